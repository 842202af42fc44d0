"""A series of frames on disk."""

from __future__ import annotations

import copy
import math
import operator
import threading
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, overload

import numpy as np

from .. import _core
from .._types import Array
from .._warnings import PhasestepWarning, warn
from ._colour import COLOURS, channel_index, liveliest_channel
from ._discovery import Sources, find
from ._layout import Frames, frames_in
from ._stored import MAX_LOADED_BYTES, MAX_SERIES_BYTES, check_size

_MAX_FRAMES = 1_000_000


class FrameSeries(Sequence[Array]):
    """Frames that are read when indexed, as ``open_frames`` returns them.

    ``calibrate`` reads such a series one frame at a time, and an ``Accumulator`` can be fed from
    it. A slice is another series. No file is held open.
    """

    def __init__(self, parts: list[Frames], chosen: slice, channel: int | None) -> None:
        count = sum(part.length for part in parts)
        if count > _MAX_FRAMES:
            raise ValueError(
                f"{parts[0].path} declares {count:,} frames; the limit is {_MAX_FRAMES:,}"
            )
        every = [(part, number) for part in parts for number in range(part.length)]
        self._frames = every[chosen]
        furthest = max(abs(chosen.start or 0), abs(chosen.stop or 0))
        if not self._frames or furthest > count:
            problem = f"reaches to {furthest}" if furthest > count else "selects none"
            raise ValueError(f"frames (--frames) {problem}; there are {count} frames")
        self._held: dict[Frames, Array] = {}
        self._first = _typical(list(dict.fromkeys(part for part, _ in self._frames)))
        self._channel = _Channel(self._frames, channel, self._held)

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that the frames come from, in order."""
        return tuple(dict.fromkeys(part.path for part, _ in self._frames))

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns."""
        return (len(self), *self._first.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that the frames are stored in, in this machine's byte order."""
        return _native(self._first)

    def __len__(self) -> int:
        return len(self._frames)

    @overload
    def __getitem__(self, index: int) -> Array: ...
    @overload
    def __getitem__(self, index: slice) -> FrameSeries: ...
    def __getitem__(self, index: int | slice) -> Array | FrameSeries:
        if isinstance(index, slice):
            part = copy.copy(self)
            part._frames = self._frames[index]
            return part
        frames, number = self._frames[operator.index(index)]
        frame = self._channel.of(frames, frames.read(number, self._held))
        return np.require(frame, self.dtype, ["C", "W"])

    def __repr__(self) -> str:
        return f"<FrameSeries: {self.shape} {self.dtype} from {len(self.files)} files>"


class _Channel:
    """The colour in use. It is chosen when first needed, and shared by the slices of a series."""

    def __init__(
        self, frames: list[tuple[Frames, int]], asked: int | None, held: dict[Frames, Array]
    ) -> None:
        count = len(frames)
        self._samples = [
            frames[n] for n in sorted({0, 1 % count, count // 3, count // 2, count - 1})
        ]
        self._held = held
        self._lock = threading.Lock()
        self._choice: tuple[int | None] | None = None
        if asked is not None:
            self._choice = (self._checked(asked),)

    @property
    def index(self) -> int | None:
        """None for grey frames."""
        with self._lock:
            if self._choice is None:
                self._choice = (self._liveliest(),)
            return self._choice[0]

    @property
    def name(self) -> str | None:
        if (index := self.index) is None:
            return None
        return str(index) if "K" in self._samples[0][0].axes else COLOURS[index]

    def of(self, part: Frames, frame: Array) -> Array:
        frame = _without_alpha(part, frame)
        return frame[:, :, (self.index or 0) if frame.shape[2] > 1 else 0]

    def _checked(self, asked: int) -> int | None:
        part, number = self._samples[0]
        count = _without_alpha(part, part.read(number, self._held)).shape[2]
        if asked >= max(count, len(COLOURS)) or asked >= count > 1:
            raise ValueError(f"channel (--channel) is {asked}, but {part.path} has only {count}")
        if count > 1:
            return asked
        warn(
            f"channel (--channel) has no effect, as {part.path.name} is grey; if it is a colour "
            "camera's raw mosaic, give its pattern too, as in bayer='RGGB' (--bayer RGGB)",
            PhasestepWarning,
        )
        return None

    def _liveliest(self) -> int | None:
        """Judged on thinned copies of a few frames, from all through the series."""
        step = max(1, math.isqrt(math.prod(self._samples[0][0].shape)) // 256)
        glimpses = [
            _without_alpha(part, part.read(number, self._held))[::step, ::step].copy()
            for part, number in self._samples
            if "C" in part.axes or "K" in part.axes
        ]
        coloured = [glimpse for glimpse in glimpses if glimpse.shape[2] > 1]
        return liveliest_channel(coloured) if coloured else None


def _without_alpha(part: Frames, frame: Array) -> Array:
    frame = np.atleast_3d(frame)
    return frame if "K" in part.axes else frame[:, :, : 3 if frame.shape[2] > 2 else 1]


def _native(frames: Frames) -> np.dtype[Any]:
    return frames.stored.dtype.newbyteorder("=")


def _typical(parts: list[Frames]) -> Frames:
    """A part with the shape and type of all; if they differ, the odd one is named."""
    kinds = [f"{part.shape[1]} × {part.shape[0]} pixels of {_native(part)}" for part in parts]
    usual = Counter(kinds).most_common(1)[0][0]
    typical = parts[kinds.index(usual)]
    for part, kind in zip(parts, kinds, strict=True):
        if kind != usual:
            raise ValueError(
                f"{part.path} has {kind}, but {typical.path.name} has {usual}; all frames must "
                "have one size and type"
            )
    return typical


def open_frames(
    source: Sources,
    *,
    channel: int | str | None = None,
    dataset: str | None = None,
    axis: int | None = None,
    frames: slice | None = None,
) -> FrameSeries:
    """Like ``read_frames``, but only headers are read now, so the series may exceed memory."""
    colour = channel_index(channel)
    if not isinstance(frames, slice | None):
        raise TypeError(f"frames must be a slice, such as slice(0, 4), not {frames!r}")
    found, folder = find(source)
    parts = [
        part
        for path, arrays in found.items()
        for part in frames_in(path, arrays, dataset, axis, alone=len(found) == 1)
    ]
    stacks = [part.path for part in parts if part.length > 1]
    if stacks and len(found) > 1 and folder:
        raise ValueError(
            f"{folder} holds more than one series: {stacks[0].name} is a whole stack; give one "
            "file in place of the folder, or a pattern to join several"
        )
    series = FrameSeries(parts, frames or slice(None), colour)
    check_size(f"the series in {series.files[0]}", size_in_bytes(series), MAX_SERIES_BYTES)
    return series


def read_frames(
    source: Sources,
    *,
    channel: int | str | None = None,
    dataset: str | None = None,
    axis: int | None = None,
    frames: slice | None = None,
) -> Array:
    """An array (frames, rows, columns) at full bit depth, of up to 8 GiB.

    ``source`` is a folder, a pattern, a list of files, or one stack file: PNG, TIFF, BMP, JPEG,
    PGM, NPY, NPZ, HDF5, MAT or FITS, recognised by content. Files are taken in natural order,
    unless they are listed in an order other than alphabetical.

    - ``channel``: "red", "green", "blue", 0, 1 or 2. By default, the one with the most fringes.
    - ``dataset``: the name of the array, in a file that holds several.
    - ``axis``: the axis of a stored stack that counts the frames.
    - ``frames``: a slice of the series.

    What is ambiguous, damaged or too large raises ValueError, which names the file and the option.
    """
    series = open_frames(source, channel=channel, dataset=dataset, axis=axis, frames=frames)
    # One frame of each scan is a series along the other axis, which nobody selects by accident.
    if 1 < (spanned := len(_by_scan(series))) < len(series):
        length = series._first.stored.scan_length
        warn(
            f"{series.files[0]} declares scans of {length} frames, and {spanned} of them were read "
            f"as one series; choose one with frames=slice(0, {length}), or give the file to "
            "phasestep.measure",
            PhasestepWarning,
        )
    return read_all(series)


def read_all(series: FrameSeries) -> Array:
    """The whole series as one array, decoded on several threads."""
    from concurrent.futures import ThreadPoolExecutor

    remedy = "; use open_frames to read it frame by frame"
    check_size(f"the series in {series.files[0]}", size_in_bytes(series), MAX_LOADED_BYTES, remedy)
    stack = np.empty(series.shape, series.dtype)

    def fill(place: int) -> None:
        part, number = series._frames[place]
        if part.is_plain:
            part.read_into(number, stack[place])
        else:
            stack[place] = series._channel.of(part, part.read(number, series._held))

    # Stacks that are decoded in one go take turns in ``_held``, so they stay on this thread.
    serial = [part.stored.whole and part.length > 1 for part, _ in series._frames]
    for place in np.flatnonzero(serial).tolist():
        fill(place)
    pool = ThreadPoolExecutor(_core.default_threads())
    try:
        list(pool.map(fill, np.flatnonzero(np.logical_not(serial)).tolist()))
    finally:
        pool.shutdown(cancel_futures=True)
        series._held.clear()
    return stack


def scans_of(series: FrameSeries) -> list[FrameSeries]:
    """A series for each scan that the files declare, if the same part of each was selected."""
    scans = _by_scan(series)
    lengths = {part.stored.scan_length for part, _ in series._frames}
    if len(scans) < 2 or len(lengths) > 1 or not (length := lengths.pop()):
        return [series]
    positions = {tuple(number % length for _, number in scan) for scan in scans}
    if len(positions) > 1 or len(scans[0]) < min(length, 3):
        return [series]
    size = len(scans[0])
    return [series[first : first + size] for first in range(0, len(series), size)]


def _by_scan(series: FrameSeries) -> list[list[tuple[Frames, int]]]:
    def scan(frame: tuple[Frames, int]) -> tuple[Frames, int] | None:
        part, number = frame
        return (part, number // part.stored.scan_length) if part.stored.scan_length else None

    return [list(frames) for _, frames in groupby(series._frames, scan)]


def channel_of(series: FrameSeries) -> str | None:
    """The colour in use, or the number of a hyperstack's channel; None for grey frames."""
    return series._channel.name


def size_in_bytes(series: FrameSeries) -> int:
    return math.prod(series.shape) * series.dtype.itemsize
