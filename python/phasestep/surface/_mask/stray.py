"""Telling a dark patch of the part from stray light, by the odds of the one against the other.

Stray light is faint and speckled, and its fringes are unrelated to the part's. So each likeness to
the part counts as the logarithm of how rare it is by chance, and a region belongs if their sum
reaches the prior odds against it. Regions are judged whole, since one chance likeness would let a
flood fill leak into the ghosts.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..._support.angles import wrap
from ..._support.types import Array, Complexes, Floats, Indices, Mask
from .._morphology import inner, joined_to, near, regions
from .beam import Beam
from .tiles import EDGE, Tiles

# Of the part's modulation. Ghosts have up to a quarter of it, and glare in a lens a few per cent.
ABOVE_GHOSTS, GLARE = 0.3, 0.035
# The prior odds of stray light: anywhere, and just outside a round pupil, where ghosts are usual.
_ODDS, _ODDS_AT_A_RIM = 6.0, 20.0
# Radians. A phase is not known to meet more closely, and tiles whose slopes differ by more than the
# second figure across their width meet only by chance.
_CLOSEST, _KINK = 0.05, 1.0
# With this share of the part's area, a region is more than a stray reflection.
_LARGE = 0.25
# Pairs of tiles across a border are so far apart, since one between them may be half of each side.
_APART = 2, 3


def dark_patches(tiles: Tiles, dim: Mask, beam: Beam, pupil: Mask | None) -> Mask:
    """Choose the ``dim`` tiles that belong to the part. ``pupil`` is given if that is round."""
    lit = beam.lit
    if pupil is None:
        # A strip between lit tiles may be too narrow to prove significant by itself.
        dim = dim | (~near(lit) & inner(near(lit, 2), 2))
    if not (dim := dim & (tiles.modulation > GLARE * beam.modulation)).any():
        return dim
    outside = np.zeros_like(dim) if pupil is None else ~pupil
    # A patch at the rim must not share the fate of the ghosts beyond it.
    labels = regions(dim & ~outside) + (regions(dim & outside) + dim.size) * (dim & outside)
    labels = np.unique(labels, return_inverse=True)[1].reshape(dim.shape)

    def count(chosen: Mask) -> Indices:
        return np.bincount(labels[chosen], minlength=labels.max() + 1)

    width = math.sqrt(area := max(int(np.count_nonzero(lit)), 1))
    at_rim = count(outside & near(~outside, max(_APART))) > 0
    owners, phasors = _border(tiles, labels, lit)
    # A short stretch of a rim may meet ghosts by chance, so there the whole rim counts.
    pairs = np.maximum(np.bincount(owners, minlength=len(at_rim)), 1 + at_rim * 4 * width)
    meeting = _sums(owners, phasors, len(at_rim)) / pairs
    evidence = abs(meeting) ** 2 * np.log(np.pi / np.maximum(abs(np.angle(meeting)), _CLOSEST))
    # A stray reflection of the part has its carrier and is clean, but is small and lies apart.
    are_large = count(dim) > _LARGE * area
    adjoins = np.isin(np.arange(len(are_large)), owners)
    likeness = _carrier_likeness(tiles, labels, lit, math.tau / (width * tiles.side))
    evidence += 2 * np.log(likeness) * (adjoins | are_large)
    evidence += np.log1p(_ODDS * count(tiles.clean()) / (_LARGE * area)) * ~at_rim
    # Ghosts that are brighter than usual adjoin the part, but are not enclosed by it.
    is_free = inner(dim | near(lit)) | ~joined_to(lit, lit | (tiles.modulation > ABOVE_GHOSTS / 2))
    is_bright = 2 * count((tiles.modulation > ABOVE_GHOSTS) & is_free) > count(dim)
    prior = np.where(at_rim, _ODDS_AT_A_RIM, np.where(is_bright, 1, _ODDS))
    return np.asarray(dim & (evidence >= np.log(prior))[labels])


def _sums(labels: Indices, values: Array, count: int) -> Complexes:
    return np.bincount(labels, values.real, count) + 1j * np.bincount(labels, values.imag, count)


def _carrier_likeness(tiles: Tiles, labels: Indices, lit: Mask, one_fringe: float) -> Floats:
    """Divide the lit tiles' mean slope by how far each region's is from it; at least 1."""
    # The lit tiles take the label that no region has.
    chosen, count = lit | (labels > 0), labels.max() + 1
    slopes = np.angle([_sums(labels[chosen], np.exp(1j * x[chosen]), count) for x in tiles.slopes])
    difference = np.maximum(np.hypot(*wrap(slopes - slopes[:, :1])), one_fringe)
    return np.asarray(np.maximum(np.hypot(*slopes[:, 0]) / difference, 1))


def _border(tiles: Tiles, labels: Indices, lit: Mask) -> tuple[Indices, Complexes]:
    """Give the region of each pair of tiles across its border, and ``exp(i·jump)``; 0 at a kink."""
    owners, phasors = [], []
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
        bend = np.hypot(*wrap(tiles.slopes[:, *other] - tiles.slopes[:, *own]))
        jumps = tiles.mismatch(own, other, axis, way * apart)
        owners.append(labels[other])
        phasors.append(np.exp(1j * jumps) * (bend * tiles.side < _KINK))
    return np.concatenate(owners), np.concatenate(phasors)
