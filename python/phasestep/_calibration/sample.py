"""Choosing the pixels to calibrate on, so that the work does not grow with the image."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._support.clipping import LEAST_PIXELS, Levels
from .._support.sampling import (
    FOR_A_CHOICE,
    FOR_A_FIT,
    FOR_A_RANK,
    Box,
    area,
    box_round,
    jittered,
    lattice,
)
from .._support.types import Floats, Indices, Mask
from .source import Source
from .statistics import quantile

# The pixels to check given steps on. A scan of more frames than the second figure has fewer.
FEW_PIXELS, _MOST_FRAMES = 1 << 13, 256
_SAMPLES_KEPT = 1 << 17
# Pixels that vary less than this share of the strongest fringes carry next to no information.
FAINT = 0.12
# The strongest fringes are taken at this rank of the peak-to-peak values, below a few hot pixels.
TOP_RANK = 0.997
# Samples are scaled to b ≈ 1, and no fringe spans more than this from peak to peak.
MOST_RANGE = 4.0
# Clipped pixels are left out only while this share remains; otherwise clipping is a waveform.
LEAST_KEPT = 0.25
# Fringes that fill less than this share of the frame are sampled again, if that gives this many
# times as many pixels of them.
_SPARSE, _WORTH_IT = 1 / 8, 4
_LEAST_SIDE = 10
_CELLS_A_SIDE = 6
# In a small cell; and the fewest such that tell noise from what neighbours share.
CELL_PIXELS, LEAST_CELLS = 32, 4
# A mask makes the lattice denser by at most the inverse of this.
_LEAST_FILL = 1 / 64


class UncalibratableError(ValueError):
    """The frames hold no shifts to find, as against a bad argument or a bug."""


class NoPhaseError(UncalibratableError):
    """The frames hold no phase, whatever steps are given."""


class Sample(NamedTuple):
    # A row for each frame and a column for each pixel.
    values: Floats
    # Flat pixel numbers in an image of this width.
    pixels: Indices
    width: int
    # One unit of the values, in the unit of the frames.
    unit: float = 1.0
    # Among the values as they were recorded.
    clipping: Levels = Levels()
    # The known flux of each frame, if it has been divided out.
    flux: Floats | None = None

    def of_pixels(self, chosen: Mask | Indices) -> Sample:
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        values = _core.pick(self.values, index.astype(np.uintp)).reshape(
            len(self.values), len(index)
        )
        return self._replace(values=values, pixels=self.pixels[index])

    def of_frames(self, frames: list[int]) -> Sample:
        if len(frames) == len(self.values):
            return self
        flux = None if self.flux is None else self.flux[frames]
        return self._replace(values=self.values[frames], flux=flux)

    def without_flux(self, flux: Floats) -> Sample:
        return self._replace(values=self.values / flux[:, None], flux=flux)

    def recorded(self) -> Floats:
        """The values with their known flux, which is how they were clipped."""
        if self.flux is None:
            return self.values
        # Rounded, so that those that were equal are so again.
        return (self.values * self.flux[:, None]).astype(np.float32).astype(np.float64)

    def scaled(self, unit: float) -> Sample:
        """Divided in place, so that no square overflows or vanishes."""
        np.divide(self.values, unit, out=self.values)
        return self._replace(unit=float(self.unit * unit))

    def peak_to_peak(self) -> Floats:
        """The range of each pixel's values; zero unless all are finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            ranges = np.ptp(self.values, axis=0)
        return np.where(np.isfinite(ranges), ranges, 0)

    def is_clipped(self) -> Mask:
        return self.clipping.reached_by(self.recorded())

    def spread(self, most: int, among: Mask) -> Indices:
        """At most so many of these columns."""
        return in_pairs(np.flatnonzero(among), most)

    def thinned(self, most: int) -> Sample:
        count = len(self.pixels)
        return self if count <= most else self.of_pixels(jittered(count, most))

    def unclipped(self, most: int) -> Sample:
        """At most so many pixels: those that are never clipped, if there are enough."""
        sample = self.thinned(round(most / LEAST_KEPT))
        clear = ~sample.is_clipped()
        chosen = np.flatnonzero(clear if clear.mean() > LEAST_KEPT else np.ones_like(clear))
        return sample.of_pixels(chosen[jittered(len(chosen), min(most, len(chosen)))])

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

    def cells(self) -> Indices:
        """For each pixel, its cell in a coarse grid. Errors are taken to be alike within one."""
        row, column = np.minimum((self.position() + 1) * _CELLS_A_SIDE / 2, _CELLS_A_SIDE - 1)
        return np.asarray(row.astype(np.intp) * _CELLS_A_SIDE + column.astype(np.intp))

    def small_cells(self) -> Indices:
        """Give a row of columns for each cell, from left to right. Cells are cut from bands."""
        count = len(self.pixels) // CELL_PIXELS
        place = np.arange(count * CELL_PIXELS)
        chosen = place * len(self.pixels) // max(len(place), 1)
        band = place // (CELL_PIXELS * max(round(np.sqrt(count)), 1))
        order = np.argsort(band * self.width + self.pixels[chosen] % self.width, kind="stable")
        return chosen[order].reshape(count, CELL_PIXELS)

    def places(self) -> Indices:
        """Give the rows and the columns of the pixels."""
        return np.array(np.divmod(self.pixels, self.width))

    def position(self) -> Floats:
        """Row and column of each pixel, scaled to [−1, 1]."""
        place = self.places().astype(np.float64)
        place -= place.min(axis=1, keepdims=True)
        scaled: Floats = 2 * place / np.maximum(place.max(axis=1, keepdims=True), 1) - 1
        return scaled


def pixels_for(frames: int, effort: int = 1) -> int:
    """Give the pixels that one step of a fit takes, at this multiple of the least effort."""
    return effort * max(FOR_A_RANK // frames, FOR_A_CHOICE // 4)


def most_kept(frames: int) -> int:
    """Give the pixels that a result keeps of a scan. A long one has fewer, to bound its memory."""
    return int(np.clip(_SAMPLES_KEPT // frames, CELL_PIXELS, FOR_A_RANK))


def in_pairs(indices: Indices, most: int) -> Indices:
    """At most so many, in step with no fringe period; in twos, which tell fringes from noise."""
    if len(indices) <= most:
        return indices
    firsts = 2 * jittered(len(indices) // 2, max(most // 2, 1))
    return indices.take((firsts[:, None] + np.arange(2)).ravel())


def draw(source: Source, most: int = FOR_A_FIT) -> Sample:
    """Pixels spread over the frame, or over the part with fringes if that is small."""
    shape = source.shape
    # Frames of any rank are seen as the squarest image that their axes allow.
    sizes = [(math.prod(shape[:cut]), math.prod(shape[cut:])) for cut in range(len(shape) + 1)]
    height, width = min(sizes, key=max)
    budget = max(most * _MOST_FRAMES // max(source.frames, _MOST_FRAMES), LEAST_PIXELS)
    keep = None if source.keep is None else source.keep.reshape(height, width)
    if height * width == 0 or (keep is not None and not keep.any()):
        raise NoPhaseError("there are no pixels to calibrate on; check the frames and the mask")

    def read(box: Box) -> Sample:
        inside = None if keep is None else keep[box]
        fill = 1.0 if inside is None else max(np.count_nonzero(inside) / inside.size, _LEAST_FILL)
        pixels = lattice(box, width, int(budget / fill))
        pixels = pixels if keep is None else pixels[keep.flat[pixels]]
        return Sample(source.read(pixels), pixels, width)

    box = (slice(0, height), slice(0, width)) if keep is None else box_round(keep)
    sample = read(box)
    if area(box) <= _WORTH_IT * budget or not len(sample.pairs()):
        return sample
    ranges = sample.thinned(FOR_A_RANK).peak_to_peak()
    if quantile(ranges, 1 - _SPARSE) >= FAINT * ranges.max():
        return sample
    # A hot pixel varies alone, so the fringes are where pixels vary beside each other.
    ranges, pairs = sample.peak_to_peak(), sample.pairs()
    together = np.minimum(ranges[pairs], ranges[pairs + 1])
    lit = sample.pixels[pairs[together > FAINT * quantile(together, TOP_RANK)]]
    if LEAST_PIXELS <= len(lit) < _SPARSE * len(pairs):
        # Percentiles, so that a few stray pixels do not hold the box open.
        low, high = np.percentile(np.divmod(lit, width), [2, 98], axis=1).astype(int)
        closer = slice(low[0], high[0] + 1), slice(low[1], high[1] + 1)
        # A strip of a few rows is more likely a camera's metadata.
        if (high - low >= _LEAST_SIDE).all() and area(closer) < area(box) / _WORTH_IT:
            return read(closer)
    return sample
