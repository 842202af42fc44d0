"""TIFF, with the axes that ImageJ and OME declare."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.extras import require
from ..._support.paths import SOFTWARE
from ..._support.types import Array
from .._stored import Caveat, RefusedError, Stored, read_pages, undecodable

_MOSAIC = Caveat("mosaic", "is a raw colour mosaic; give its pattern with mosaic (--mosaic)")
_reading = ContextVar("reading", default=False)


def _raise_errors(record: logging.LogRecord) -> bool:
    """tifffile only logs a broken chain of pages, and carries on with fewer frames."""
    if _reading.get() and record.levelno >= logging.ERROR:
        raise OSError(record.getMessage())
    return not _reading.get()


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    logging.getLogger("tifffile").addFilter(_raise_errors)
    token = _reading.set(True)
    try:
        # An OME file may describe its neighbours too; those are read as files of their own.
        with require("tifffile", "io").TiffFile(path, _multifile=False, is_mmstack=False) as file:
            yield file
    finally:
        _reading.reset(token)


def tiff(path: Path) -> list[Stored]:
    with _opened(path) as file:
        if file.pages.first.software == SOFTWARE:
            return []
        pages = [page for page in file.pages if not (page.is_reduced or page.is_mask)]
        _check_kind(path, file, pages)
        _check_pages(path, pages, file.filehandle.size)
        first = pages[0]
        is_dark = first.photometric.name == "MINISWHITE"
        # ImageJ's look-up tables only colour the display; its numbers are the intensities. And
        # tifffile labels every array of booleans as darkness.
        is_literal = file.is_imagej or (file.is_shaped and first.dtype == bool)
        shown = "MINISBLACK" if is_literal else first.photometric.name
        decode = partial(_as_shown, shown, first.bitspersample, first.colormap)
        sample = decode(np.zeros((), first.dtype))
        raw_type = first.dtype.newbyteorder(file.byteorder)
        starts = _starts(file, pages)
        numbers, scan_length = _arranged(file, len(starts))
        is_plain = shown == "MINISBLACK" and all(page.is_final for page in pages)
        places, page_shape = [page.offset for page in pages], first.shape
        axes = first.axes.replace("S", "C").replace("Z", "F") + "C" * sample.ndim

    def read_page(number: int) -> Array:
        if len(starts) > len(places):
            count = math.prod(page_shape)
            values = np.fromfile(path, raw_type, count, offset=starts[number])
            return decode(values.reshape(page_shape))
        with _opened(path) as file:
            # Asking by number would walk the chain of pages from its start for every frame.
            file.filehandle.seek(places[number])
            return decode(require("tifffile", "io").TiffPage(file, index=0).asarray())

    outer = "".join(letter for letter, n in zip("FK", numbers.shape, strict=True) if n > 1)
    numbers = numbers.squeeze()
    is_plain &= raw_type.isnative and len(page_shape) == 2 and "K" not in outer
    return [
        Stored(
            "",
            (*numbers.shape, *page_shape, *sample.shape),
            sample.dtype,
            partial(read_pages, read_page, numbers),
            outer + axes,
            whole=not outer,
            scan_length=scan_length,
            offsets=starts if is_plain else (),
            shown_inverted=is_dark and is_literal,
            caveat=_MOSAIC if shown == "CFA" else None,
        )
    ]


def _check_kind(path: Path, file: Any, pages: list[Any]) -> None:
    first = file.pages.first
    # Cameras put a preview where the image would be.
    if first.is_dng and (not pages or pages[0].photometric.name not in ("CFA", "LINEAR_RAW")):
        raise undecodable(path, "a camera's raw file (DNG)")
    if not pages:
        raise undecodable(path, "a camera's raw file, or a TIFF file of previews")
    compression = pages[0].compression
    if compression != 1 and compression not in require("tifffile", "io").TIFF.DECOMPRESSORS:
        name = getattr(compression, "name", compression)
        raise undecodable(path, f"a {'DNG' if first.is_dng else 'TIFF'} file in compression {name}")


def _check_pages(path: Path, pages: list[Any], size: int) -> None:
    for page in pages:
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > size:
            raise OSError(f"page {page.index} runs past the end of the file")
        if (page.shape, page.dtype) != (pages[0].shape, pages[0].dtype):
            raise RefusedError(
                f"page {page.index} of {path} is {page.shape} {page.dtype}, but page "
                f"{pages[0].index} is {pages[0].shape} {pages[0].dtype}; frames must be alike"
            )


def _starts(file: Any, pages: list[Any]) -> list[int] | range:
    """Where the data of each image starts."""
    first = pages[0]
    starts: list[int] | range = [page.dataoffsets[0] for page in pages]
    if len(pages) == 1 and (file.is_imagej or file.is_shaped or file.is_stk) and not file.is_ome:
        # ImageJ writes one page for a stack over 4 GB, with the frames end to end.
        end = starts[0] + file.series[0].size * first.dtype.itemsize
        if len(starts := range(starts[0], end, first.nbytes)) > 1 and end > file.filehandle.size:
            raise OSError("its frames run past the end of the file")
    declared = 0 if file.is_ome else (file.imagej_metadata or {}).get("images", 0)
    if len(starts) < declared:
        raise OSError(f"it declares {declared} frames and holds fewer")
    return starts


def _arranged(file: Any, count: int) -> tuple[Array, int | None]:
    """The number of the image for each frame and channel, and the length of a scan."""
    numbers = np.arange(count)
    if count == 1 or not (file.is_ome or file.is_imagej or file.is_shaped):
        return numbers[:, None], None
    # OME keeps each position of the stage as a series of its own.
    series = file.series if file.is_ome else file.series[:1]
    declared = zip(series[0].axes, series[0].shape, strict=True)
    outer = [("R", len(series)), *((a, n) for a, n in declared)]
    outer = [(axis, n) for axis, n in outer[: -len(series[0].keyframe.shape)] if n > 1]
    if math.prod(n for _, n in outer) != count:
        return numbers[:, None], None
    numbers = numbers.reshape([n for _, n in outer])
    letters = [axis for axis, _ in outer]
    if "C" in letters:
        numbers = np.moveaxis(numbers, letters.index("C"), -1)
    lengths = [n for axis, n in outer if axis != "C"]
    return numbers.reshape(math.prod(lengths), -1), lengths[-1] if len(lengths) > 1 else None


def _as_shown(photometric: str, bits: int, colormap: Array | None, values: Array) -> Array:
    """Brightness, where the file stores palette numbers or darkness."""
    if photometric == "PALETTE" and colormap is not None:
        # Eight-bit palettes are stored times 256 or 257.
        is_narrow = not (colormap % 257).any() or not (colormap % 256).any()
        table = (colormap >> 8).astype(np.uint8) if is_narrow else colormap
        return np.asarray(table.T.take(values, axis=0))
    if photometric == "MINISWHITE" and values.dtype.kind in "bu":
        return np.asarray(values.dtype.type((1 << bits) - 1) ^ values)
    return values
