"""Joining islands whose whole turns a smooth surface settles.

One polynomial is fitted to all islands, with a piston for each. An island is joined to the largest
if the polynomials of two degrees both put it near the same whole number of turns from that.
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
# What a polynomial misses is not noise, so the pixels count as only so many independent ones.
_INDEPENDENT = 256


@one_blas_thread()
def settled_turns(values: Floats, labels: Indices) -> tuple[Indices, Mask]:
    """Find the turns by which each label is above label 1, and whether they are settled.

    Label 0 marks the pixels that have no say.
    """
    count = labels.max() + 1
    box = grid(box_round(labels > 0), 4 * FOR_A_RANK)
    rows, columns = labels[box].nonzero()
    owner, turns = labels[box][rows, columns], values[box][rows, columns] / math.tau
    sizes = np.bincount(owner, minlength=count)
    if not sizes[1]:
        return np.zeros(count, np.intp), np.arange(count) == 1
    y, x = (2 * (each - each.min()) / max(np.ptp(each), 1) - 1 for each in (rows, columns))
    highest = max(_DEGREES)
    terms = np.polynomial.legendre.legvander2d(y, x, [highest, highest])
    degrees = np.add.outer(np.arange(highest + 1), np.arange(highest + 1))
    # A line has no terms across it.
    is_used = np.outer(*([True] + [np.ptp(each) > 0] * highest for each in (y, x))) & (degrees > 0)
    pistons, is_settled = [], sizes > 0
    for degree in _DEGREES:
        table = np.column_stack([terms[:, (is_used & (degrees <= degree)).ravel()], turns])
        means = np.array([np.bincount(owner, each, count) for each in table.T]).T
        means /= np.maximum(sizes, 1)[:, None]
        within, between = table - means[owner], means - means[1]
        normal = within.T @ within
        inverse = np.linalg.inv(
            normal[:-1, :-1] + np.finfo(np.float32).eps * np.eye(len(normal) - 1)
        )
        amounts = np.r_[-inverse @ normal[:-1, -1], 1]
        misfits = np.bincount(owner, (within @ amounts) ** 2, count) / np.maximum(sizes, 1)
        leverage = ((between[:, :-1] @ inverse) * between[:, :-1]).sum(axis=1)
        variances = misfits @ sizes * leverage / min(_INDEPENDENT, len(owner))
        is_settled &= (np.maximum(misfits, misfits[1]) < _SMOOTH**2) & (variances < _NEAR**2)
        pistons.append(between @ amounts)
    whole = np.round(pistons[0])
    is_settled &= (abs(np.array(pistons) - whole) < _NEAR).all(axis=0)
    is_settled[1] = True
    return (whole * is_settled).astype(np.intp), is_settled
