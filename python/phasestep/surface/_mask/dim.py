"""Whether fringes far below the beam are a dark patch of the part, or stray light.

A region is judged whole, by a vote along its border with the part: one chance likeness would let
a flood fill leak into the ghosts.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._support.angles import wrap
from ..._support.types import Array, Floats, Indices, Mask
from .beam import Beam
from .morphology import near, regions
from .tiles import Tiles

# Slopes are alike if they differ by under this share of the steeper, as a gamma's ripple may make them.
_ALIKE = 0.7
# A slope of fewer fringes across the part is no carrier, and ghosts may have it by chance.
_CARRIER_FRINGES = 2
# The phase is seamless if its jumps along the border average to under this, in radians, and their
# phasors to more than this length. Speckle makes each jump noisy, but not the mean.
_MOST_JUMP, _LEAST_AGREEMENT = 0.35, 0.5
# Across a border, the modulation of a fade keeps this share, and that of an edge does not.
_FADE = 0.5
# The share of a border that must agree.
_MAJORITY = 0.6
# Scattered light is speckled, so its phase noise is over the 0.1 rad that this coherence means.
_CLEAN = 0.99
# Ghosts have up to a quarter of the part's modulation.
ABOVE_GHOSTS = 0.3
# Below this share of the part's modulation, fringes are light that the camera's lens scattered.
GLARE = 0.02
# With this share of the part's area, a region is more than a stray reflection.
_LARGE = 0.25
# In tiles. A smaller region may be a scrap of the stray light that it borders on.
_LEAST_OPEN = 16


class _Border(NamedTuple):
    """Pairs of tiles across it. They are two or three apart, since one between may be half of each."""

    region: Indices
    shares_carrier: Mask
    # Radians.
    jump: Floats
    fades: Mask


def dark_patches(tiles: Tiles, dim: Mask, beam: Beam, pupil: Mask | None) -> Mask:
    """Those of the ``dim`` tiles that belong to the part. ``pupil`` is given if that is round."""
    dim = dim & (tiles.modulation > GLARE * beam.modulation)
    labels, beside_pupil = regions(dim), np.zeros(dim.shape, bool)
    if pupil is not None:
        # A patch at the rim must not share the fate of the ghosts beyond it.
        inner, outer = regions(dim & pupil), regions(dim & ~pupil)
        labels = np.where(outer > 0, outer + inner.max(), inner)
        beside_pupil = near(pupil, 3) & ~pupil
    count = labels.max() + 1
    area = np.bincount(labels.ravel(), minlength=count)
    border = _border(tiles, labels, beam.lit)
    length = np.maximum(np.bincount(border.region, minlength=count), 1)

    def mostly(holds: Mask) -> Mask:
        return np.bincount(labels[holds], minlength=count) > area / 2

    def along_border(values: Array) -> Floats:
        return np.bincount(border.region, values, count) / length

    jump = along_border(np.cos(border.jump)) + 1j * along_border(np.sin(border.jump))
    is_seamless = (abs(np.angle(jump)) < _MOST_JUMP) & (abs(jump) > _LEAST_AGREEMENT)
    shares_carrier = along_border(border.shares_carrier) > _MAJORITY
    fades = along_border(border.fades) > _MAJORITY
    is_large = area > _LARGE * np.count_nonzero(beam.lit)
    is_surface = is_large & mostly(tiles.coherence > _CLEAN)
    is_surface |= mostly(tiles.modulation > ABOVE_GHOSTS * beam.modulation)
    belongs = np.where(
        np.bincount(labels[beside_pupil], minlength=count) > 0,
        # Ghosts lie round a pupil. They may be clean, and in places or at a null may match it.
        (shares_carrier & is_large) | (is_seamless & fades),
        shares_carrier | is_seamless | is_surface,
    )
    belongs &= (area >= _LEAST_OPEN) | mostly(~near(~dim & ~near(beam.lit)))
    patches: Mask = dim & belongs[labels]
    return patches


def _border(tiles: Tiles, labels: Indices, part: Mask) -> _Border:
    least_carrier = 2 * np.pi * _CARRIER_FRINGES / (tiles.side * math.sqrt(np.count_nonzero(part)))
    crossings = []
    for axis, apart in itertools.product((0, 1), (-3, -2, 2, 3)):
        first = np.array((part & np.roll(labels > 0, -apart, axis)).nonzero())
        second = first + apart * (np.arange(2) == axis)[:, None]
        # Rolled tiles come round from the far side, so those pairs are left out.
        fits = (second[axis] >= 0) & (second[axis] < part.shape[axis])
        inner, outer = tuple(first[:, fits]), tuple(second[:, fits])
        own, other = tiles.slopes[:, *inner], tiles.slopes[:, *outer]
        steeper = np.maximum(np.hypot(*own), np.hypot(*other))
        crossings.append(
            _Border(
                labels[outer],
                (steeper > least_carrier) & (np.hypot(*wrap(own - other)) < _ALIKE * steeper),
                tiles.mismatch(inner, outer, axis, apart),
                tiles.modulation[outer] > _FADE * tiles.modulation[inner],
            )
        )
    return _Border(*map(np.concatenate, zip(*crossings, strict=True)))
