"""Neighbourhoods and connected regions in maps of tiles. SciPy's would be slow to import."""

import math

import numpy as np

from .. import _core
from .._support.types import Array, Floats, Indices, Mask

# An island with no more than this share of the area of the largest is a speck.
_SPECK = 0.02


def throughout(tiles: Mask, rows: int, columns: int) -> Mask:
    """Whether all of the block of this size are true, for each place where one fits."""
    for length in (rows, columns):
        fits = len(tiles) - length + 1
        tiles = np.logical_and.reduce([tiles[first : first + fits] for first in range(length)]).T
    return tiles


def least_around(values: Floats, reach: int = 1) -> Floats:
    """Of the tiles up to so many away along each axis."""
    return _around(values, reach, np.minimum)


def greatest_around(values: Array, reach: int = 1) -> Array:
    return _around(values, reach, np.maximum)


def sum_around(values: Array, reach: int = 1) -> Array:
    """Add up the tiles that lie up to so many away along each axis."""
    for _ in range(2):
        sums = np.pad(values, [(reach + 1, reach), (0, 0)]).cumsum(axis=0)
        values = (sums[2 * reach + 1 :] - sums[: len(values)]).T
    return values


def near(tiles: Mask, reach: int = 1) -> Mask:
    return _around(tiles, reach, np.logical_or)


def inner(tiles: Mask, reach: int = 1) -> Mask:
    """Those with no others so near."""
    return ~near(~tiles, reach)


def _around(values: Array, reach: int, combine: np.ufunc) -> Array:
    combined = values.copy()
    for lines in (combined, combined.T):
        for _ in range(reach):
            pairs = combine(lines[:-1], lines[1:])
            lines[:-1] = pairs
            combine(lines[1:], pairs, out=lines[1:])
    return combined


def regions(tiles: Mask) -> Indices:
    """A number above zero for each connected region, and zero elsewhere."""
    return _core.label_regions(np.ascontiguousarray(tiles)).reshape(tiles.shape).astype(np.intp)


def joined_to(seeds: Mask, tiles: Mask) -> Mask:
    """The regions that hold a seed."""
    labels = regions(tiles)
    is_joined = np.zeros(tiles.size + 1, bool)
    is_joined[labels[seeds & tiles]] = True
    return is_joined[labels]


def filled(tiles: Mask) -> Mask:
    """With the holes that they enclose."""
    border = np.ones(tiles.shape, bool)
    border[1:-1, 1:-1] = False
    return ~joined_to(border, ~tiles)


def drop_specks(kept: Mask, most_pixels: float = math.inf) -> None:
    """In place, from a map of pixels."""
    _core.drop_specks(kept, _SPECK, most_pixels)
