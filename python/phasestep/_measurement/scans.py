"""One scan's frames, which may be in memory, on disk or in Dask. No stage needs to know which."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core, io
from .._calibration.checking import check_clipping
from .._demodulation.accumulator import Accumulator
from .._demodulation.functions import demodulate
from .._demodulation.results import Demodulation
from .._psa import PSA
from .._shift_field import ShiftField, assemble_field
from .._support.frames import is_chunked
from .._support.progress import Progress
from .._support.sampling import Box, box_round, grid
from .._support.types import Array, Indices, Mask, RealMap
from ..io._series import read_all, size_in_bytes
from .options import Limits

# A larger scan is read a few frames at a time, however much memory there seems to be.
MAX_HELD_BYTES = 256 << 20
# Of an excerpt. A result keeps the report's for good, so that has fewer samples.
_PIXELS, _SAMPLES_TO_CHECK, _SAMPLES_TO_DRAW = 1 << 16, 1 << 22, 1 << 20


class Excerpt(NamedTuple):
    """Every frame, at a grid of its pixels."""

    frames: Any
    # None for all.
    box: Box | None

    def of_mask(self, mask: Mask | None) -> Mask | None:
        return mask if mask is None or self.box is None else mask[self.box]

    def of_algorithm(self, algorithm: PSA | ShiftField) -> PSA | ShiftField:
        if isinstance(algorithm, PSA) or self.box is None:
            return algorithm
        (rows, columns), (column, row) = self.box, algorithm.centre
        coarse = algorithm._variation._replace(
            shape=self.frames.shape[1:],
            centre=((column - columns.start) / columns.step, (row - rows.start) / rows.step),
            radius=algorithm.radius / rows.step,
        )
        return assemble_field(algorithm.psa, *coarse)

    def in_frames(self, pixels: Indices, width: int) -> Indices:
        """From its own flat pixel numbers to those in frames of this width."""
        if self.box is None:
            return pixels
        (rows, columns), (row, column) = self.box, np.divmod(pixels, self.frames.shape[2])
        return np.asarray(
            (rows.start + row * rows.step) * width + columns.start + column * columns.step
        )


class Scan:
    """Frames in memory, with the frame axis first, and the pixels to keep."""

    def __init__(self, frames: Any, mask: Mask | None) -> None:
        self.frames, self.mask = frames, mask

    def demodulate(self, algorithm: PSA | ShiftField, limits: Limits) -> Demodulation[RealMap]:
        return demodulate(self.frames, algorithm, where=self.mask, **limits._asdict())

    def to_check(self) -> Excerpt:
        """What can be read again and again at little cost."""
        return Excerpt(self.frames, None)

    def to_draw(self, valid: Mask) -> Excerpt | None:
        """A small copy, for the report."""
        most = min(_PIXELS, _SAMPLES_TO_DRAW / len(self.frames))
        box = grid(box_round(np.atleast_2d(valid)), most)
        return Excerpt(np.array([np.atleast_2d(frame)[box] for frame in self.frames]), box)

    def check_clipping(self, valid: Mask) -> None:
        excerpt = self.to_check()
        check_clipping(excerpt.frames, where=excerpt.of_mask(valid))


class _DaskScan(Scan):
    def demodulate(self, algorithm: PSA | ShiftField, limits: Limits) -> Demodulation[RealMap]:
        import dask

        (maps,) = dask.compute(vars(super().demodulate(algorithm, limits)))
        return Demodulation(**maps)

    def to_draw(self, valid: Mask) -> None:
        """The frames would have to be computed again."""


class _StreamedScan(Scan):
    def demodulate(self, algorithm: PSA | ShiftField, limits: Limits) -> Demodulation[RealMap]:
        accumulator = Accumulator(algorithm, where=self.mask, **limits._asdict())
        for frame in self.frames:
            accumulator.add(frame)
        return accumulator.result()

    def to_check(self) -> Excerpt:
        return Excerpt(self.frames.kept(), self.frames.box)

    def to_draw(self, valid: Mask) -> Excerpt:
        return self.to_check()


def load_scan(frames: Any, mask: Mask | None) -> Scan:
    """From an array, a list of arrays, a Dask array or a series on disk."""
    if not isinstance(frames, io.FrameSeries):
        return _DaskScan(frames, mask) if is_chunked(frames) else Scan(frames, mask)
    if size_in_bytes(frames) <= MAX_HELD_BYTES:
        return Scan(read_all(frames), mask)
    return _StreamedScan(_Stream(frames), mask)


class _Stream(Sequence[Array]):
    """A series that is decoded a frame to a thread, and shows its progress on a terminal.

    It keeps the pixels in ``box`` of each frame that it has read, for the checks and the report.
    """

    def __init__(self, series: io.FrameSeries) -> None:
        self._series = series
        fitting = MAX_HELD_BYTES * len(series) // size_in_bytes(series)
        self._batch = max(1, min(_core.default_threads(), fitting))
        self._held: dict[int, Array] = {}
        self._progress = Progress("frame")
        _, rows, columns = series.shape
        most = min(_PIXELS, _SAMPLES_TO_CHECK / len(series))
        self.box = grid((slice(0, rows), slice(0, columns)), most)
        shape = len(range(rows)[self.box[0]]), len(range(columns)[self.box[1]])
        self._kept = np.zeros((len(series), *shape), series.dtype)
        self._is_kept = np.zeros(len(series), bool)

    def kept(self) -> Array:
        """The pixels in ``box``. Frames that have not been read yet are read now."""
        for number in np.flatnonzero(~self._is_kept).tolist():
            self[number]
        return self._kept

    def __len__(self) -> int:
        return len(self._series)

    def __getitem__(self, index: Any) -> Any:
        number = range(len(self))[index]
        if number not in self._held:
            self._held.clear()
            end = number + self._batch
            batch = read_all(self._series[number:end], has_more=end < len(self))
            self._held.update(enumerate(batch, number))
            self._kept[number:end] = [frame[self.box] for frame in batch]
            self._is_kept[number:end] = True
            self._progress.show("reading", number + len(batch), len(self))
        return self._held[number]
