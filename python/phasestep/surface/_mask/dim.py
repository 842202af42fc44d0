"""Whether fringes far below the beam are a dark patch of the part, or stray light.

A patch continues the part's fringes: its phase meets theirs, or it has the same carrier. Each
region is judged whole, since one chance likeness would let a flood fill leak into the ghosts.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._support.angles import wrap
from ..._support.types import Array, Complexes, Floats, Indices, Mask
from .._morphology import inner, joined_to, near, regions
from .beam import Beam
from .tiles import EDGE, Tiles

# Of the part's modulation. Ghosts have up to a quarter of it, and glare in a lens a few per cent.
ABOVE_GHOSTS, GLARE = 0.3, 0.02
# The phase meets if its jumps along the border average to under this, in radians, and their phasors
# to more than this length. Speckle makes each jump noisy, but not the mean.
_MEETS, _MEETS_CLOSELY = (0.35, 0.5), (0.15, 0.9)
# The slant of a face may change the carrier by this share.
_SAME_CARRIER = 0.4
# A slope of fewer fringes across the part is no carrier, and ghosts may have it by chance.
_CARRIER_FRINGES = 2
# With this share of the part's area, a region is more than a stray reflection.
_LARGE = 0.25
# Pairs of tiles across a border are so far apart, since one between them may be half of each side.
_APART = 2, 3
# A border along a third of a pupil's rim has so many pairs for each tile of its radius.
_ROUND_THE_RIM = 8
# Radians across a tile. Slopes that differ by more meet only by chance.
_KINK = 1.0
# Across a border, a fade keeps this share of the modulation.
_FADE = 0.6


def dark_patches(tiles: Tiles, dim: Mask, beam: Beam, pupil: Mask | None) -> Mask:
    """Those of the ``dim`` tiles that belong to the part. ``pupil`` is given if that is round."""
    lit = beam.lit
    if pupil is None:
        # A strip between lit tiles may be too narrow to prove significant by itself.
        dim = dim | (~near(lit) & inner(near(lit, 2), 2))
    dim = dim & (tiles.modulation > GLARE * beam.modulation)
    if not dim.any():
        return dim
    found = _Regions(tiles, _labels(dim, pupil), lit)
    is_within = inner(dim | near(lit))
    is_apart = ~joined_to(lit, lit | (tiles.modulation > ABOVE_GHOSTS / 2))

    # Glare is flat, and may meet the part's phase along a side that follows a fringe.
    belongs = found.meet(*_MEETS) & found.mostly(tiles.modulation > 2 * GLARE * beam.modulation)
    belongs |= found.have_carrier & (found.length > 0)
    belongs |= found.are_large & (found.have_carrier | found.mostly(tiles.clean()))
    belongs |= found.mostly((tiles.modulation > ABOVE_GHOSTS) & (is_apart | is_within))
    if pupil is not None:
        belongs &= ~found.may_be_ghosts_round(pupil)
    patches: Mask = dim & belongs[found.labels]
    return patches


def _labels(dim: Mask, pupil: Mask | None) -> Indices:
    if pupil is None:
        return regions(dim)
    # A patch at the rim must not share the fate of the ghosts beyond it.
    inside, outside = regions(dim & pupil), regions(dim & ~pupil)
    return np.where(outside > 0, outside + inside.max(), inside)


class _Border(NamedTuple):
    """Pairs of tiles across it, from the lit side."""

    labels: Indices
    # Of the phase.
    jumps: Floats
    is_kink: Mask
    fades: Mask


class _Regions:
    """Each array but ``labels`` has a value for each region. Areas and lengths are in tiles."""

    def __init__(self, tiles: Tiles, labels: Indices, lit: Mask) -> None:
        self.labels, self._lit_area = labels, np.count_nonzero(lit)
        self._border = border = _border(tiles, labels, lit)
        self.area = np.bincount(labels.ravel())
        self.length = self._count(border.labels)
        self.are_large = self.area > _LARGE * self._lit_area
        self.have_carrier = _have_carrier(tiles, labels, lit)
        smooth = ~border.is_kink
        self._jump = _phasors(border.labels[smooth], border.jumps[smooth], len(self.area))

    def mostly(self, holds: Mask) -> Mask:
        return self._count(self.labels[holds]) > self.area / 2

    def meet(self, most_jump: float, least_agreement: float) -> Mask:
        is_small = abs(np.angle(self._jump)) < most_jump
        meet: Mask = is_small & (abs(self._jump) > least_agreement * self.length)
        return meet

    def may_be_ghosts_round(self, pupil: Mask) -> Mask:
        """Those may be clean, and may meet its phase in places or at a null."""
        are_beside = self._count(self.labels[near(pupil, max(_APART)) & ~pupil]) > 0
        # A rim is a step in the modulation, unlike a contour of a fade that happens to be round.
        fade = self._count(self._border.labels[self._border.fades]) > self.length / 2
        encircle = self.length > _ROUND_THE_RIM * math.sqrt(self._lit_area / math.pi)
        go_on = (self.meet(*_MEETS_CLOSELY) & encircle) | (self.have_carrier & self.are_large)
        ghosts: Mask = are_beside & ~fade & ~go_on
        return ghosts

    def _count(self, labels: Indices) -> Indices:
        return np.bincount(labels, minlength=len(self.area))


def _phasors(labels: Indices, angles: Array, count: int) -> Complexes:
    """The sum of ``exp(i·angle)`` for each label."""
    real, imaginary = (np.bincount(labels, part(angles), count) for part in (np.cos, np.sin))
    return real + 1j * imaginary


def _have_carrier(tiles: Tiles, labels: Indices, lit: Mask) -> Mask:
    """For each region, whether its mean slope is that of the lit tiles."""
    # The lit tiles take the label that no region has.
    chosen, count = lit | (labels > 0), labels.max() + 1
    slopes = np.angle([_phasors(labels[chosen], each[chosen], count) for each in tiles.slopes])
    carrier = np.hypot(*slopes[:, 0])
    fringes = carrier * tiles.side * math.sqrt(np.count_nonzero(lit)) / (2 * np.pi)
    difference = np.hypot(*wrap(slopes - slopes[:, :1]))
    is_same: Mask = (difference < _SAME_CARRIER * carrier) & (fringes > _CARRIER_FRINGES)
    return is_same


def _border(tiles: Tiles, labels: Indices, lit: Mask) -> _Border:
    pairs = []
    for axis, way, apart in itertools.product((0, 1), (1, -1), _APART):
        is_across = labels > 0
        for between in range(1, apart):
            # Across a gap without fringes, it would be no border.
            is_across &= np.roll(tiles.modulation, way * between, axis) > EDGE * tiles.modulation
        first = np.array((lit & np.roll(is_across, -way * apart, axis)).nonzero())
        second = first + way * apart * (np.arange(2) == axis)[:, None]
        # Rolled tiles come round from the far side, so those pairs are left out.
        fits = (second[axis] >= 0) & (second[axis] < lit.shape[axis])
        own, other = tuple(first[:, fits]), tuple(second[:, fits])
        jumps = tiles.mismatch(own, other, axis, way * apart)
        bend = np.hypot(*wrap(tiles.slopes[:, *other] - tiles.slopes[:, *own]))
        is_kink = bend * tiles.side > _KINK
        fades = tiles.modulation[other] > _FADE * tiles.modulation[own]
        pairs.append(_Border(labels[other], jumps, is_kink, fades))
    return _Border(*map(np.concatenate, zip(*pairs, strict=True)))
