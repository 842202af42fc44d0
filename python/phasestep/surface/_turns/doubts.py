"""The tiles of an unwrapped map across which whole turns cannot be followed.

The jump at an edge is the part of its difference that those before and after it do not explain. An
edge is torn if it jumps by over half a turn. Turns are lost in noise, where many edges are torn; at
a fold, where undersampled fringes reverse their slope; and at a cliff, which is a line of jumps
that is torn somewhere. A line that is nowhere torn is a step, and has the least height that fits.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._support.types import Array, Floats, Mask
from .._morphology import near, regions, sum_around
from .cliffs import followed

# A cliff jumps by over a fifth of a turn. Once found, it is followed down to a fiftieth.
CLIFF_HEIGHT, _FAINT_HEIGHT = math.tau / 5, math.tau / 50
# Edges that mark a tile: most of a line across it. And marked tiles that must touch, since dust and
# dead pixels mark fewer.
_LINE_EDGES, _LINE_TILES = 5, 4
# The share of torn edges at which one pixel in a thousand is a turn off.
_NOISY_EDGES = 0.04
# A tile with no more than this share of its pixels is on an edge of the map.
_LAND = 0.75
# A line scan has so few edges that pure noise may leave none torn in this many tiles.
_UNSEEN_NOISE = 8
# A cliff's shadow reaches up to so small a part of the map from where the cliff is seen.
_SHADOWS_ACROSS = 16


class _Tallies(NamedTuple):
    """The core's counts in each tile."""

    pixels: Array
    edges: Array
    torn: Array
    cliffs: Array
    folds: Array
    # Lines that are torn across a few missing pixels. A mask tends to hide a cliff in that way.
    seams: Array

    @classmethod
    def of(cls, values: Floats, height: float) -> _Tallies:
        shape = [math.ceil(length / _core.TILE) for length in values.shape]
        return cls(*np.moveaxis(_core.tally_tiles(values, height).reshape(*shape, -1), -1, 0))

    @property
    def on_cliff(self) -> Mask:
        return np.asarray(self.cliffs + self.seams >= _LINE_EDGES)


class Doubts(NamedTuple):
    """Maps of tiles. Lines have a margin of one tile, which holds their corners."""

    noise: Mask
    folds: Mask
    cliffs: Mask
    # Those of the cliffs that hardly show, or not at all.
    unseen: Mask

    @classmethod
    def of(cls, values: Floats) -> Doubts | None:
        """Find them in an image; None if there are none."""
        tallies = _Tallies.of(values, CLIFF_HEIGHT)
        if not tallies.torn.any() and np.max([tallies.folds, tallies.seams]) < _LINE_EDGES:
            return None
        is_torn = tallies.on_cliff & (sum_around(tallies.torn + tallies.seams) >= _LINE_EDGES)
        faint = tallies.on_cliff
        if is_torn.any():
            low = _Tallies.of(values, _FAINT_HEIGHT).on_cliff
            # Faint jumps all round are roughness, or the blocks of a codec.
            is_rough = sum_around(low, _LINE_TILES) >= _LINE_TILES * (2 * _LINE_TILES + 1)
            faint = faint | (low & ~is_rough)
        faint = _long(faint)
        clear = tallies.on_cliff & faint
        noise = _noisy(tallies.torn * ~clear, tallies.edges, is_line=len(values) == 1)
        # Unwrapping through noise leaves short cuts behind, which go no further than it does.
        cliffs = unseen = is_torn & clear & ~noise
        if cliffs.any():
            is_land = tallies.pixels > _LAND * _core.TILE**2
            cliffs, unseen = followed(cliffs, faint, clear, is_land & ~noise)
            # A cliff also runs on through its shadow, so no narrow contact or short step there
            # joins anything.
            beside = near(cliffs, max(cliffs.shape) // _SHADOWS_ACROSS)
            cliffs |= beside & near(~is_land | (tallies.on_cliff & ~clear)) & (tallies.pixels > 0)
        found = cls(noise, near(_long(tallies.folds >= _LINE_EDGES)), cliffs, unseen)
        return found if np.any(found) else None


def _noisy(torn: Array, edges: Array, *, is_line: bool) -> Mask:
    """Find the noisy tiles. Where they are more than a few, so are those round them."""
    noise: Mask = (torn > 0) & (sum_around(torn) > _NOISY_EDGES * sum_around(edges))
    return near(noise, _UNSEEN_NOISE) if is_line else noise | near(_long(noise))


def _long(marked: Mask) -> Mask:
    """Keep the marked tiles that form lines, which may run diagonally."""
    labels = regions(marked | np.roll(marked, 1, axis=1)) * marked
    return np.asarray(marked & (np.bincount(labels.ravel()) >= _LINE_TILES)[labels])
