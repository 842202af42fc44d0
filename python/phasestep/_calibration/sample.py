"""Choosing the pixels to calibrate on, so that the work does not grow with the image."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Mask
from .source import Indices, Source
from .statistics import quantile

_PIXELS = 1 << 16
_VALUES = 1 << 23
# Pixels that vary less than this share of the strongest fringes carry next to no information.
FAINT = 0.12
# The strongest fringes are taken at this rank of the pixels' swings, below a few hot ones.
TOP_RANK = 0.997
LEAST_PIXELS = 12
# Fringes that fill less than this share of the frame are sampled again, if that gives this many
# times as many pixels of them.
_SPARSE, _WORTH_IT = 1 / 8, 4
_LEAST_SIDE = 10
_TRIAL_PIXELS = 4096
# A mask makes the lattice denser by at most the inverse of this.
_LEAST_FILL = 1 / 64

# First row, last row, first column and last column, all included.
_Box = tuple[int, int, int, int]


class Sample(NamedTuple):
    # A row for each frame and a column for each pixel.
    values: Floats
    # Flat pixel numbers in an image of this width.
    pixels: Indices
    width: int
    # One unit of the values, in the unit of the frames.
    unit: float = 1.0
    # The black and white levels at which values are clipped.
    clipping: tuple[float, float] = (-np.inf, np.inf)

    def of_pixels(self, chosen: Mask | Indices) -> Sample:
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return self._replace(values=self.values.take(index, axis=1), pixels=self.pixels[index])

    def of_frames(self, frames: list[int]) -> Sample:
        return (
            self if len(frames) == len(self.values) else self._replace(values=self.values[frames])
        )

    def scaled(self, unit: float) -> Sample:
        """Divided in place, so that no square overflows or vanishes."""
        np.divide(self.values, unit, out=self.values)
        return self._replace(unit=float(self.unit * unit))

    def swing(self) -> Floats:
        """The range of each pixel's values; zero unless all are finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            swing = np.ptp(self.values, axis=0)
        return np.where(np.isfinite(swing), swing, 0)

    def is_clipped(self) -> Mask:
        black, white = self.clipping
        clipped: Mask = (self.values.min(axis=0) <= black) | (self.values.max(axis=0) >= white)
        return clipped

    def spread(self, most: int, among: Mask) -> Indices:
        """At most so many of these columns, in runs of two, in step with no fringe period."""
        columns = np.flatnonzero(among)
        if len(columns) <= most:
            return columns
        firsts = 2 * _jittered(len(columns) // 2, most // 2, _dither(most // 2))
        return columns.take((firsts[:, None] + np.arange(2)).ravel())

    def thinned(self, most: int) -> Sample:
        count = len(self.pixels)
        return self if count <= most else self.of_pixels(_jittered(count, most, _dither(most)))

    def pairs(self) -> Indices:
        """The columns whose next column is the pixel beside them."""
        return np.flatnonzero(np.diff(self.pixels) == 1)

    def quarters(self) -> Indices:
        """For each pixel, which quarter of the image it lies in."""
        # In floating point, because integer division is slow.
        rows = (self.pixels + 0.5) / self.width
        columns = rows - np.floor(rows)
        lower = np.arange(len(columns)) >= len(columns) // 2
        quarters: Indices = 2 * lower + (columns > columns.mean())
        return quarters

    def position(self) -> Floats:
        """Row and column of each pixel, scaled to [−1, 1]."""
        place = np.array(np.divmod(self.pixels, self.width), dtype=np.float64)
        place -= place.min(axis=1, keepdims=True)
        scaled: Floats = 2 * place / np.maximum(place.max(axis=1, keepdims=True), 1) - 1
        return scaled


def draw(source: Source, frames: list[int], most: int = _PIXELS) -> Sample:
    """Pixels spread over the frame, or over the part with fringes if that is small."""
    shape = source.shape
    # Frames of any rank are seen as the squarest image that their axes allow.
    sizes = [(math.prod(shape[:cut]), math.prod(shape[cut:])) for cut in range(len(shape) + 1)]
    height, width = min(sizes, key=max)
    budget = min(most, _VALUES // source.frames)
    keep = None if source.keep is None else source.keep.reshape(height, width)
    if height * width == 0 or (keep is not None and not keep.any()):
        raise ValueError("there are no pixels to calibrate on; check the frames and where")

    def read(box: _Box) -> Sample:
        inside = None if keep is None else keep[box[0] : box[1] + 1, box[2] : box[3] + 1]
        fill = 1.0 if inside is None else max(np.count_nonzero(inside) / inside.size, _LEAST_FILL)
        pixels = _lattice(box, width, int(budget / fill))
        pixels = pixels if keep is None else pixels[keep.flat[pixels]]
        return Sample(source.read(frames, pixels), pixels, width)

    box = (0, height - 1, 0, width - 1)
    if keep is not None:
        rows, columns = np.flatnonzero(keep.any(axis=1)), np.flatnonzero(keep.any(axis=0))
        box = (rows[0], rows[-1], columns[0], columns[-1])
    sample = read(box)
    if _area(box) <= _WORTH_IT * budget or not len(sample.pairs()):
        return sample
    swing = sample.thinned(_TRIAL_PIXELS).swing()
    if quantile(swing, 1 - _SPARSE) >= FAINT * swing.max():
        return sample
    # A hot pixel varies alone, so the fringes are where pixels vary beside each other.
    swing, pairs = sample.swing(), sample.pairs()
    together = np.minimum(swing[pairs], swing[pairs + 1])
    lit = sample.pixels[pairs[together > FAINT * quantile(together, TOP_RANK)]]
    if LEAST_PIXELS <= len(lit) < _SPARSE * len(pairs):
        # Percentiles, so that a few stray pixels do not hold the box open.
        low, high = np.percentile(np.divmod(lit, width), [2, 98], axis=1).astype(int)
        closer = (low[0], high[0], low[1], high[1])
        # A strip of a few rows is more likely a camera's metadata.
        if (high - low >= _LEAST_SIDE).all() and _area(closer) < _area(box) / _WORTH_IT:
            return read(closer)
    return sample


def _lattice(box: _Box, width: int, count: int) -> Indices:
    """About ``count`` pixels in side-by-side pairs, on few rows, which keeps the reading short."""
    top, bottom, left, right = box
    rows, columns = bottom - top + 1, right - left + 1
    if rows * columns <= count:
        return (np.arange(top, bottom + 1)[:, None] * width + np.arange(left, right + 1)).ravel()
    down = int(np.clip(round(math.sqrt(count * rows / columns)), 1, min(rows, count // 2)))
    across = min(columns // 2, count // (2 * down))
    starts = (top + _jittered(rows, down, _dither(down)))[:, None] * width + left
    if across == 0:
        return starts.ravel()
    dither = np.random.default_rng(0).random((down, across))
    firsts = starts + 2 * _jittered(columns // 2, across, dither)
    return (firsts[:, :, None] + np.arange(2)).ravel()


def _jittered(length: int, count: int, dither: Floats) -> Indices:
    """One index from each of ``count`` equal parts. A regular grid could alias the fringes."""
    edges = np.arange(count + 1) * length // count
    indices: Indices = edges[:-1] + (dither * np.diff(edges)).astype(np.intp)
    return indices


def _dither(count: int) -> Floats:
    return _uniform(1 << count.bit_length())[:count]


@functools.cache
def _uniform(count: int) -> Floats:
    return np.random.default_rng(1).random(count)


def _area(box: _Box) -> int:
    return int(box[1] - box[0] + 1) * int(box[3] - box[2] + 1)
