"""Joining islands whose whole turns a smooth surface settles.

One polynomial is fitted to all islands, with a piston for each. An island is joined to the largest
if the polynomials of two degrees both put it near the same whole number of turns from that, and if
it would fit hardly better with a tilt of its own.
"""

from __future__ import annotations

import math

import numpy as np

from ..._support.blas import one_blas_thread
from ..._support.sampling import FOR_A_RANK, box_round, grid
from ..._support.types import Floats, Indices, Mask

_DEGREES = 6, 8
# In turns: how near to a whole number a piston must be, and how closely the surface must fit.
_NEAR, _SMOOTH = 0.2, 0.1
# An island has a tilt of its own if that explains this share of its misfit, and so many turns RMS.
_OF_MISFIT, _LEAST_TILT = 0.2, 0.005
# What a polynomial misses is not noise, so the pixels count as only so many independent ones.
_INDEPENDENT = 256
_RIDGE = 1e-7


@one_blas_thread()
def settled_turns(values: Floats, labels: Indices) -> tuple[Indices, Mask]:
    """Find the turns by which each label is above label 1, and whether they are settled.

    Label 0 marks the pixels that have no say.
    """
    box = grid(box_round(labels > 0), 4 * FOR_A_RANK)
    rows, columns = labels[box].nonzero()
    islands = _Islands(labels[box][rows, columns], labels.max() + 1)
    is_settled, is_largest = islands.sizes > 0, np.arange(len(islands.sizes)) == 1
    if not is_settled[1]:
        return np.zeros(len(is_settled), np.intp), is_largest
    y, x = (2 * (each - each.min()) / max(np.ptp(each), 1) - 1 for each in (rows, columns))
    turns, pistons = values[box][rows, columns] / math.tau, []
    for degree in _DEGREES:
        table = np.vstack([_terms(y, x, degree), turns])
        means = islands.means(table)
        within, between = table - means[:, islands.owner], means - means[:, 1:2]
        amounts, inverse = _fit(within)
        (misfits,) = islands.means([(amounts @ within) ** 2])
        leverage = (inverse @ between[:-1] * between[:-1]).sum(axis=0)
        variances = misfits @ islands.sizes * leverage / min(_INDEPENDENT, len(turns))
        is_settled &= (np.maximum(misfits, misfits[1]) < _SMOOTH**2) & (variances < _NEAR**2)
        pistons.append(amounts @ between)
    untilted = islands.without_tilts(within, y, x)
    gains = misfits - islands.means([(_fit(untilted)[0] @ untilted) ** 2])[0]
    is_settled &= gains < np.maximum(_OF_MISFIT * misfits, _LEAST_TILT**2)
    whole = np.round(pistons[0])
    is_settled &= (abs(np.array(pistons) - whole) < _NEAR).all(axis=0)
    return (whole * is_settled).astype(np.intp), is_settled | is_largest


class _Islands:
    """Sums over the sampled pixels of each island. Tables have a column for each pixel."""

    def __init__(self, owner: Indices, count: int) -> None:
        self.owner, self.sizes = owner, np.bincount(owner, minlength=count)

    def means(self, table: Floats | list[Floats]) -> Floats:
        sums = np.array([np.bincount(self.owner, row, len(self.sizes)) for row in table])
        return np.asarray(sums / np.maximum(self.sizes, 1))

    def without_tilts(self, table: Floats, y: Floats, x: Floats) -> Floats:
        """Take each island's own slopes out of a table that has no means."""
        table = np.vstack([[y, x] - self.means([y, x])[:, self.owner], table])
        for _ in range(2):
            slopes = self.means(table[0] * table)
            table = table[1:] - table[0] * (slopes[1:] / (slopes[0] + _RIDGE))[:, self.owner]
        return table


def _terms(y: Floats, x: Floats, degree: int) -> Floats:
    """Give a row for each polynomial but the constant. A line has none across it."""
    down, across = (np.polynomial.legendre.legvander(each, degree).T for each in (y, x))
    rows, columns = (degree * int(np.ptp(each) > 0) + 1 for each in (y, x))
    orders = [(i, j) for i, j in np.ndindex(rows, columns) if 0 < i + j <= degree]
    return np.array([down[i] * across[j] for i, j in orders]).reshape(len(orders), len(y))


def _fit(table: Floats) -> tuple[Floats, Floats]:
    """Fit the last row by the others. Give the mix of all that is the residual, and the inverse."""
    normal = table @ table.T
    inverse = np.linalg.inv(normal[:-1, :-1] + _RIDGE * np.eye(len(normal) - 1))
    return np.r_[-inverse @ normal[:-1, -1], 1], np.asarray(inverse)
