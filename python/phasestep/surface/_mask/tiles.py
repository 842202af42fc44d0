"""An image of fringes as square tiles, each a plane wave with noise; and maps of those tiles."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._support.angles import wrap
from ..._support.sampling import stride
from ..._support.types import Array, Floats, Indices, Mask
from .morphology import throughout

# The part ends at this share of its fringes' modulation, which is midway down a blurred edge.
EDGE = 0.5
# Fewer valid pixels in a sample say little of the level, so all are looked at.
_LEAST_SAMPLED = 100
_SPLITTING_ROUNDS = 10
# The bright fringes are so many tiles across, so that magnification changes nothing. A tile still
# needs enough pixels to show its slope in noise, and to outreach the grain of that noise.
_TILES_ACROSS, _LEAST_SIDE = 64, 6
# The coherence of fringes with a phase noise of about 0.8 rad, and of 0.5 rad, which is as much as
# unwrapping bears.
_LEAST_COHERENCE, USABLE = 0.5, 0.75
# Tiles along a block, and the radians within which they must meet. Noise does so in one block of
# thousands. The first finds small patches, and the second noisy ones.
_BLOCKS = (2, 0.2), (3, 1.0)


class Tiles(NamedTuple):
    """Modulation and noise are in units of the level."""

    # The modulation of the bright fringes.
    level: float
    # Pixels along a tile.
    side: int
    modulation: Floats
    # Radians a pixel, down and across.
    slopes: Floats
    # At the centre.
    phase: Floats
    # Of neighbouring pixels, from 0 to 1.
    coherence: Floats
    noise: Floats

    @classmethod
    def of(cls, phase: Array, modulation: Array) -> Tiles | None:
        """None if no pixel is valid."""
        if not (sample := _sampled(phase, modulation))[0].size:
            return None
        strengths, step = sample
        level = _bright_level(strengths)
        across = step * math.sqrt(np.count_nonzero(strengths > EDGE * level))
        side = max(_LEAST_SIDE, round(across / _TILES_ACROSS))
        shape = [math.ceil(pixels / side) for pixels in phase.shape]
        figures = _core.describe_tiles(phase, modulation, level, side).reshape(*shape, -1)
        maps = np.ascontiguousarray(np.moveaxis(figures, -1, 0))
        return cls(level, side, maps[0], maps[1:3], *maps[3:])

    @property
    def bright(self) -> Mask:
        return self.modulation > EDGE

    def mismatch(self, first: Any, second: Any, axis: int, apart: int) -> Floats:
        """How far the second tiles' phase is from where the slopes lead, so many tiles along."""
        slopes = self.slopes[axis]
        mean_slope = slopes[first] + wrap(slopes[second] - slopes[first]) / 2
        return wrap(self.phase[second] - self.phase[first] - apart * self.side * mean_slope)

    def significant(self) -> Mask:
        """Those in a block whose fringes run on from each tile to the next.

        Neighbouring pixels alone would not tell: compression and demosaicking make noise smooth.
        """
        coherent = self.coherence > _LEAST_COHERENCE
        down = abs(self.mismatch(np.s_[:-1], np.s_[1:], 0, 1))
        across = abs(self.mismatch(np.s_[:, :-1], np.s_[:, 1:], 1, 1))
        found = np.zeros(coherent.shape, bool)
        for side, tolerance in _BLOCKS:
            # In a strip, a block is as much longer as it is narrower.
            narrow = min(side, *coherent.shape)
            rows, columns = narrow, side * side // narrow
            if len(coherent) > coherent.shape[1]:
                rows, columns = columns, rows
            if rows > len(coherent) or columns > coherent.shape[1]:
                continue
            blocks = throughout(coherent, rows, columns)
            if rows > 1:
                blocks &= throughout(down < tolerance, rows - 1, columns)
            if columns > 1:
                blocks &= throughout(across < tolerance, rows, columns - 1)
            padded = np.pad(blocks, [(rows - 1,), (columns - 1,)])
            found |= ~throughout(~padded, rows, columns)
        return found

    def centres(self, pixels: Mask) -> Mask:
        """A map of pixels, at the centre of each tile."""
        rows, columns = (
            np.minimum(np.arange(0, length, self.side) + self.side // 2, length - 1)
            for length in pixels.shape
        )
        at_centres: Mask = pixels[np.ix_(rows, columns)]
        return at_centres

    def counts(self, pixels: Mask) -> Indices:
        """How many of these pixels each tile has."""
        rows, columns = (np.arange(0, length, self.side) for length in pixels.shape)
        counts: Indices = np.add.reduceat(np.add.reduceat(pixels, rows, 0, np.intp), columns, 1)
        return counts


def _sampled(phase: Array, modulation: Array) -> tuple[Floats, int]:
    """The local modulation at valid pixels, and how far apart they are."""
    step = stride(phase)
    rows, columns = _valid(phase, modulation, np.s_[::step, ::step]).nonzero()
    if len(rows) < _LEAST_SAMPLED:
        step, (rows, columns) = 1, _valid(phase, modulation, ...).nonzero()
    # The median of 3 × 3 pixels round each, so that no hot pixel sets the level.
    down, across = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    height, width = phase.shape
    index = (step * rows + down).clip(0, height - 1), (step * columns + across).clip(0, width - 1)
    around = np.where(_valid(phase, modulation, index), modulation[index], 0).astype(np.float64)
    local: Floats = np.sort(around, axis=0)[4]
    return local if local.any() else around[4], step


def _valid(phase: Array, modulation: Array, index: Any) -> Mask:
    values = modulation[index]
    valid: Mask = np.isfinite(phase[index]) & np.isfinite(values) & (values > 0)
    return valid


def _bright_level(strengths: Floats) -> float:
    """The median of the upper of two classes, split midway between their means."""
    upper = strengths >= strengths.mean()
    for _ in range(_SPLITTING_ROUNDS):
        if upper.all() or not upper.any():
            return float(strengths.mean())
        upper = strengths > (strengths[upper].mean() + strengths[~upper].mean()) / 2
    return float(np.sort(strengths[upper])[np.count_nonzero(upper) // 2])
