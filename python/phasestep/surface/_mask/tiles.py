"""An image of fringes as square tiles, each a plane wave with noise."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._support.angles import wrap
from ..._support.sampling import stride
from ..._support.types import Array, Floats, Indices, Mask
from .._maps import LEAST_SAMPLED
from .._morphology import throughout
from .._pupil import Pupil

# The part ends at this share of its fringes' modulation, which is midway down a blurred edge.
EDGE = 0.5
_SPLITTING_ROUNDS = 10
# The bright fringes are so many tiles across, so that magnification changes nothing. A tile still
# needs enough pixels to show its slope in noise, and to outreach the grain of that noise.
_TILES_ACROSS, _LEAST_SIDE = 64, 6
# The coherence of fringes with a phase noise of 0.5 rad, which is as much as unwrapping bears.
USABLE = 0.75


class _Block(NamedTuple):
    """So many tiles a side, whose fringes run on from each to the next."""

    side: int
    least_coherence: float
    # Radians.
    most_mismatch: float


# Noise makes one of these in thousands. The first finds small patches, and the second those with a
# phase noise of up to 0.8 rad.
_SMALL, _NOISY = _Block(2, 0.5, 0.2), _Block(3, 0.5, 1.0)
# Scattered light is speckled, so its phase wanders by more than the 0.1 rad that this allows.
_CLEAN = _Block(3, 0.99, 0.1)


class Tiles(NamedTuple):
    """Modulation and noise are in units of the level."""

    # The modulation of the bright fringes.
    level: float
    # Pixels along a tile.
    side: int
    # At some bright pixels, the modulation over the median of those round them.
    dips: Floats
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
        strengths, own, step = _sampled(phase, modulation)
        if not strengths.size:
            return None
        level = _bright_level(strengths)
        across = step * math.sqrt(np.count_nonzero(is_bright := strengths > EDGE * level))
        side = max(_LEAST_SIDE, round(across / _TILES_ACROSS))
        shape = [math.ceil(pixels / side) for pixels in phase.shape]
        figures = _core.describe_tiles(phase, modulation, level, side).reshape(*shape, -1)
        maps = np.ascontiguousarray(np.moveaxis(figures, -1, 0))
        return cls(
            level, side, own[is_bright] / strengths[is_bright], maps[0], maps[1:3], *maps[3:]
        )

    @property
    def bright(self) -> Mask:
        return self.modulation > EDGE

    def mismatch(self, first: Any, second: Any, axis: int, apart: int) -> Floats:
        """How far the second tiles' phase is from where the slopes lead, so many tiles along."""
        slopes = self.slopes[axis]
        mean_slope = slopes[first] + wrap(slopes[second] - slopes[first]) / 2
        return wrap(self.phase[second] - self.phase[first] - apart * self.side * mean_slope)

    def significant(self) -> Mask:
        """Neighbouring pixels would not tell, since compression and demosaicking smooth noise."""
        mismatches = self._mismatches()
        return self._in_blocks(_SMALL, *mismatches) | self._in_blocks(_NOISY, *mismatches)

    def clean(self) -> Mask:
        return self._in_blocks(_CLEAN, *self._mismatches())

    def _mismatches(self) -> tuple[Floats, Floats]:
        """Their sizes between neighbours, down and across."""
        down = self.mismatch(np.s_[:-1], np.s_[1:], 0, 1)
        return abs(down), abs(self.mismatch(np.s_[:, :-1], np.s_[:, 1:], 1, 1))

    def _in_blocks(self, block: _Block, down: Floats, across: Floats) -> Mask:
        height, width = self.phase.shape
        # In a strip, a block is as much longer as it is narrower.
        narrow = min(block.side, height, width)
        rows, columns = sorted((narrow, block.side**2 // narrow), reverse=height > width)
        if rows > height or columns > width:
            return np.zeros((height, width), bool)
        blocks = throughout(self.coherence > block.least_coherence, rows, columns)
        if rows > 1:
            blocks &= throughout(down < block.most_mismatch, rows - 1, columns)
        if columns > 1:
            blocks &= throughout(across < block.most_mismatch, rows, columns - 1)
        return ~throughout(~np.pad(blocks, [(rows - 1,), (columns - 1,)]), rows, columns)

    def within(self, circle: Pupil, shape: tuple[int, ...]) -> Mask:
        """Those whose middle pixel is in the circle, for an image of this shape."""
        rows, columns = (
            np.minimum(np.arange(0, length, self.side) + self.side // 2, length - 1)
            for length in shape
        )
        squares = (rows[:, None] - circle.row) ** 2 + (columns - circle.column) ** 2
        inside: Mask = squares <= (circle.radius * (1 + 1e-12)) ** 2
        return inside

    def counts(self, pixels: Mask) -> Indices:
        """How many of these pixels each tile has."""
        rows, columns = (np.arange(0, length, self.side) for length in pixels.shape)
        counts: Indices = np.add.reduceat(np.add.reduceat(pixels, rows, 0, np.intp), columns, 1)
        return counts


def _sampled(phase: Array, modulation: Array) -> tuple[Floats, Floats, int]:
    """Give the local and the own modulation at some valid pixels, and how far apart those are."""
    if not phase.size:
        return np.empty(0), np.empty(0), 1
    for step in (stride(phase), 1):
        # A median, so that no hot pixel sets the level.
        local = _core.sample_modulation(phase, modulation, step)
        if np.count_nonzero(valid := ~np.isnan(local)) >= LEAST_SAMPLED:
            break
    own = modulation[::step, ::step].ravel()[valid].astype(np.float64)
    # Every pixel may stand alone.
    return local[valid] if local[valid].any() else own, own, step


def _bright_level(strengths: Floats) -> float:
    """The median of the upper of two classes, split midway between their means."""
    upper = strengths >= strengths.mean()
    for _ in range(_SPLITTING_ROUNDS):
        if upper.all() or not upper.any():
            return float(strengths.mean())
        before, upper = upper, strengths > (strengths[upper].mean() + strengths[~upper].mean()) / 2
        if (upper == before).all():
            break
    return float(np.sort(strengths[upper])[np.count_nonzero(upper) // 2])
