"""Following cliffs across the stretches where they fade, in a map of tiles.

A cliff fades wherever its height passes a whole turn, and a flood fill would leak through there.
So each end that has one region on both sides is continued to the nearest shore ahead: another
cliff, or the edge of the map. If none is within reach, the cliff ends there, as at the foot of a
ramp.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Mask
from .._morphology import inner, joined_to, near, regions, sum_around

# In tiles: how far round a tile the direction of its line is taken, and how far from the line its
# two sides lie.
_WINDOW, _SIDE = 4, 3
# A tile ends a line if it is this many standard deviations along it from the centre of its window.
# The variance across a line is under the second share of that along it.
_AT_THE_END, _THIN = 1.15, 0.35
# The least cosine of the angle by which a cliff turns unseen, and its greatest length there against
# the length that is clear.
_AHEAD, _REACH = 0.7, 1.0
# An unseen stretch may bend aside by this share of its length.
_BEND = 1 / 8


class _End(NamedTuple):
    # As complex numbers, row + i·column: its place, and the unit step along which it runs out.
    place: complex
    direction: complex


def followed(torn: Mask, faint: Mask, clear: Mask, land: Mask) -> tuple[Mask, Mask]:
    """Find the cliffs that have ``torn`` tiles, with a margin; and where they are unseen.

    ``faint`` marks every tile with a line of jumps, and ``clear`` those with high ones.
    """
    # A gap that is shorter than the window leaves no ends, so it is closed first.
    bands, unseen = near(faint) | inner(near(faint, 2)), np.zeros_like(torn)
    cliffs, ends = joined_to(torn, bands), _ends(faint)
    while True:
        labels = np.pad(regions(land & ~cliffs), _SIDE + _WINDOW)
        own = [end for end in ends if cliffs[_index(end.place)]]
        ends = [end for end in ends if not cliffs[_index(end.place)]]
        if not own:
            return cliffs, unseen | (cliffs & (near(faint & ~clear) | ~near(clear)))
        shore = np.pad(~land | (faint & cliffs) | clear, 1, constant_values=True)
        rows, columns = (shore & near(~shore)).nonzero()
        places, reach = rows - 1 + 1j * (columns - 1), _REACH * np.count_nonzero(clear & cliffs)
        for end in own:
            sides = (end.place + end.direction * (way * _SIDE * 1j - 2) for way in (1, -1))
            left, right = (labels[_index(side + (_SIDE + _WINDOW) * (1 + 1j))] for side in sides)
            if left == right or not left * right:
                unseen |= _continued(end, places, reach, torn.shape)
        cliffs = joined_to(torn, bands | unseen)


def _index(place: complex) -> tuple[int, int]:
    return round(place.real), round(place.imag)


def _ends(lines: Mask) -> list[_End]:
    """Find where lines end, from the moments of their tiles in a window."""
    place = np.add.outer(np.arange(len(lines)), 1j * np.arange(lines.shape[1]))
    count, first, second, size = (
        sum_around(lines * each, _WINDOW)[lines] for each in (1, place, place**2, abs(place) ** 2)
    )
    centre = first / count
    # The sum and the difference of the variances along and across; that has twice the line's angle.
    total, excess = size / count - abs(centre) ** 2, second / count - centre**2
    along, axis = (total + abs(excess)) / 2, np.exp(0.5j * np.angle(excess))
    offset = ((place[lines] - centre) / axis).real
    is_end = (offset**2 > _AT_THE_END**2 * along) & (total - along < _THIN * along) & (count > 2)
    return list(map(_End, place[lines][is_end], (axis * np.sign(offset))[is_end]))


def _continued(end: _End, shore: Floats, reach: float, shape: tuple[int, ...]) -> Mask:
    """Mark the way from an end to the shore that is nearest and most nearly ahead."""
    way, steps = np.zeros(shape, bool), (shore - end.place) / end.direction
    steps = steps[(steps.real > _AHEAD * abs(steps)) & (abs(steps) < reach)]
    if not len(steps):
        return way
    step = steps[np.argmin(abs(steps) * (abs(steps) / steps.real) ** 4)]
    points = end.place + end.direction * step * np.linspace(0, 1, 2 * round(abs(step)) + 1)
    rows, columns = (np.round(part).astype(np.intp) for part in (points.real, points.imag))
    way[rows.clip(0, shape[0] - 1), columns.clip(0, shape[1] - 1)] = True
    return near(way, 1 + int(_BEND * abs(step)))
