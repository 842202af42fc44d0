"""From whatever ``measure`` is given to scans with the frame axis first."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _core, io
from .._support import checks
from .._support.extras import require
from .._support.frames import Stack, chunked_stack, is_chunked, is_labelled
from .._support.labels import Labels
from .._support.types import Array, Mask
from ..io._masks import read_mask
from ..io._series import channel_of, raw_files_of, read_all, scans_of, size_in_bytes

# A larger scan is read a few frames at a time, however much memory there seems to be.
MAX_HELD_BYTES = 256 << 20
_KEPT_PIXELS, _KEPT_SAMPLES = 1 << 16, 1 << 22
# A last axis this short, after those of an image, holds colours.
_MAX_CHANNELS = 4


class Recording(NamedTuple):
    # Each is an array, a list of arrays, a Dask array or a series on disk.
    scans: list[Any]
    # Of the results: any axes that count scans, then those of a frame.
    shape: tuple[int, ...]
    # The pixels to keep, with that shape.
    mask: Mask | None
    files: tuple[Path, ...] = ()
    # With those of the series that were not selected.
    raw_files: tuple[Path, ...] = ()

    @property
    def channel(self) -> str | None:
        """The colour in use, if the frames come from files that have several."""
        return channel_of(self.scans[0]) if self.files else None

    def loaded(self) -> Iterator[tuple[Any, Mask | None]]:
        """The frames and mask of each scan in turn."""
        for scan, index in zip(self.scans, np.ndindex(self.shape[:-2]), strict=True):
            if isinstance(scan, io.FrameSeries):
                scan = read_all(scan) if size_in_bytes(scan) <= MAX_HELD_BYTES else Streamed(scan)
            yield scan, None if self.mask is None else self.mask[index]


class Streamed(Sequence[Array]):
    """A series that is decoded a frame to a thread, and shows its progress on a terminal.

    It keeps the pixels in ``box`` of each frame that it has read, for the checks and the report.
    """

    def __init__(self, series: io.FrameSeries) -> None:
        self._series = series
        fitting = MAX_HELD_BYTES * len(series) // size_in_bytes(series)
        self._batch = max(1, min(_core.default_threads(), fitting))
        self._held: dict[int, Array] = {}
        self._bar: Any = None
        _, rows, columns = series.shape
        kept = min(_KEPT_PIXELS, max(1, _KEPT_SAMPLES / len(series)))
        # Odd, so that it is in step with no projector's power of two.
        step = math.ceil(math.sqrt(rows * columns / kept)) | 1
        self.box = slice(0, rows, step), slice(0, columns, step)
        shape = len(range(0, rows, step)), len(range(0, columns, step))
        self.kept = np.zeros((len(series), *shape), series.dtype)

    def __len__(self) -> int:
        return len(self._series)

    def __getitem__(self, index: Any) -> Any:
        number = range(len(self))[index]
        if number not in self._held:
            self._held.clear()
            end = number + self._batch
            batch = read_all(self._series[number:end], has_more=end < len(self))
            self._held.update(enumerate(batch, number))
            self.kept[number:end] = [frame[self.box] for frame in batch]
            self._show(number + len(batch))
        return self._held[number]

    def _show(self, done: int) -> None:
        if sys.stderr is None or not sys.stderr.isatty():
            return
        if self._bar is None:
            tqdm = require("tqdm", "io").tqdm
            self._bar = tqdm(total=len(self), desc="reading", unit="frame", leave=False, delay=0.3)
        self._bar.update(done - self._bar.n)
        if done == len(self):
            self._bar = self._bar.close()


def open_recording(frames: Any, mask: Any, axis: Any, **file_options: Any) -> Recording:
    """``file_options`` are those of ``open_frames``."""
    given = [name for name, value in file_options.items() if value is not None]
    if isinstance(frames, Iterator):
        frames = list(frames)
    if names_files(frames):
        return _on_disk(io.open_frames(frames, axis=axis, **file_options), mask)
    is_series = isinstance(frames, io.FrameSeries)
    if given := given + ["axis"] * (is_series and axis is not None):
        raise ValueError(
            f"{given[0]} says how to read files, but frames is a {type(frames).__name__}; "
            "leave it out, or give the files"
        )
    return _on_disk(frames, mask) if is_series else _in_memory(frames, mask, axis or 0)


def names_files(frames: Any) -> bool:
    first = frames[0] if isinstance(frames, list | tuple) and frames else frames
    return isinstance(first, str | os.PathLike)


def _on_disk(series: io.FrameSeries, mask: Any) -> Recording:
    scans = scans_of(series)
    _check_count(len(scans[0]), str(series.files[0]) if len(series.files) == 1 else "the series")
    shape = series.shape[1:] if len(scans) == 1 else (len(scans), *series.shape[1:])
    return Recording(list(scans), shape, _mask(mask, shape), series.files, raw_files_of(series))


def _in_memory(frames: Any, mask: Any, axis: Any) -> Recording:
    if is_labelled(frames):
        labels = Labels(frames, axis)
        frames, mask, axis = frames.data, labels.strip("mask", mask), labels.axis
    if is_chunked(frames):
        data = chunked_stack(frames, axis)
        shape = data.shape[1:]
        keep = _mask(mask, shape)
    else:
        stack = Stack.of(frames, axis)
        data, shape = stack.data, stack.shape
        keep = stack.keep(_mask(mask, shape))
    _check_count(len(data), "frames")
    if 0 in shape or not shape:
        raise ValueError(f"each frame has shape {shape}; measure needs lines or images of pixels")
    if len(shape) > 2 and shape[-1] <= _MAX_CHANNELS:
        raise ValueError(
            f"each frame has shape {shape}, which looks like colour; choose one channel, as in "
            "frames[..., 1]"
        )
    scans = [
        [frame[index] for frame in data] if isinstance(data, list) else data[:, *index]
        for index in np.ndindex(shape[:-2])
    ]
    return Recording(scans, shape, keep)


def _check_count(count: int, source: str) -> None:
    if count < 3:
        raise ValueError(f"{source} gives {count} of the 3 or more frames needed")


def _mask(mask: Any, shape: tuple[int, ...]) -> Mask | None:
    if isinstance(mask, str | os.PathLike):
        mask = read_mask(Path(mask), shape[-2:])
    return None if mask is None else checks.pixel_mask(mask, shape, "mask")
