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
from .beam import Beam
from .morphology import joined_to, near, regions
from .tiles import EDGE, USABLE, Tiles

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
# In tiles. A smaller region may be a scrap of the stray light that it borders on.
_SCRAP = 16
# Pairs of tiles across a border are so far apart, since one between them may be half of each side.
_APART = 2, 3
# A border along a third of a pupil's rim has so many pairs for each tile of its radius.
_ROUND_THE_RIM = 8
# Radians across a tile. Slopes that differ by more meet only by chance.
_KINK = 1.0
# Across a border, a fade keeps this share of the modulation.
_FADE = 0.6


class _Border(NamedTuple):
    """Pairs of tiles across it, from the lit side."""

    regions: Indices
    # Of the phase.
    jumps: Floats
    is_kink: Mask
    fades: Mask


def dark_patches(tiles: Tiles, dim: Mask, beam: Beam, pupil: Mask | None) -> Mask:
    """Those of the ``dim`` tiles that belong to the part. ``pupil`` is given if that is round."""
    if pupil is None:
        # A strip between lit tiles may be too narrow to prove significant by itself.
        dim = dim | (~near(beam.lit) & ~near(~near(beam.lit, 2), 2))
    dim = dim & (tiles.coherence > USABLE) & (tiles.modulation > GLARE * beam.modulation)
    if not dim.any():
        return dim
    labels, beside_pupil = regions(dim), np.zeros(dim.shape, bool)
    is_within = ~near(~dim & ~near(beam.lit))
    if pupil is not None:
        is_within |= pupil
        # A patch at the rim must not share the fate of the ghosts beyond it.
        inner, outer = regions(dim & pupil), regions(dim & ~pupil)
        labels = np.where(outer > 0, outer + inner.max(), inner)
        beside_pupil = near(pupil, max(_APART)) & ~pupil
    count, lit_area = labels.max() + 1, np.count_nonzero(beam.lit)
    area = np.bincount(labels.ravel(), minlength=count)

    def mostly(holds: Mask) -> Mask:
        return np.bincount(labels[holds], minlength=count) > area / 2

    border = _border(tiles, labels, beam.lit)
    length = np.bincount(border.regions, minlength=count)
    jump = _phasors(border.regions[~border.is_kink], border.jumps[~border.is_kink], count)
    meets, meets_closely = (
        (abs(np.angle(jump)) < most_jump) & (abs(jump) > least_agreement * length)
        for most_jump, least_agreement in (_MEETS, _MEETS_CLOSELY)
    )
    has_carrier, is_large = _has_carrier(tiles, labels, beam.lit), area > _LARGE * lit_area
    # Glare is flat, and may meet the part's phase along a side that follows a fringe.
    belongs = meets & mostly(tiles.modulation > 2 * GLARE * beam.modulation)
    belongs |= has_carrier & (length > 0)
    belongs |= is_large & (has_carrier | mostly(tiles.clean()))
    is_apart = ~joined_to(beam.lit, beam.lit | (tiles.modulation > ABOVE_GHOSTS / 2))
    belongs |= mostly((tiles.modulation > ABOVE_GHOSTS) & (is_apart | is_within))
    belongs &= (area >= _SCRAP) | mostly(is_within)
    # Ghosts lie round a pupil. They may be clean, and in places or at a null may meet its phase.
    is_beside_pupil = np.bincount(labels[beside_pupil], minlength=count) > 0
    encircles = length > _ROUND_THE_RIM * math.sqrt(lit_area / math.pi)
    # A rim is a step in the modulation, unlike a contour of a fade that happens to be round.
    is_beside_pupil &= np.bincount(border.regions[border.fades], minlength=count) <= length / 2
    belongs &= ~is_beside_pupil | (meets_closely & encircles) | (has_carrier & is_large)
    patches: Mask = dim & belongs[labels]
    return patches


def _phasors(labels: Indices, angles: Array, count: int) -> Complexes:
    """The sum of ``exp(i·angle)`` for each label."""
    real, imaginary = (np.bincount(labels, part(angles), count) for part in (np.cos, np.sin))
    return real + 1j * imaginary


def _has_carrier(tiles: Tiles, labels: Indices, lit: Mask) -> Mask:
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
        inner, outer = tuple(first[:, fits]), tuple(second[:, fits])
        jumps = tiles.mismatch(inner, outer, axis, way * apart)
        bend = np.hypot(*wrap(tiles.slopes[:, *outer] - tiles.slopes[:, *inner]))
        is_kink = bend * tiles.side > _KINK
        fades = tiles.modulation[outer] > _FADE * tiles.modulation[inner]
        pairs.append(_Border(labels[outer], jumps, is_kink, fades))
    return _Border(*map(np.concatenate, zip(*pairs, strict=True)))
