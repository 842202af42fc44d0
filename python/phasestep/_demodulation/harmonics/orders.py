"""Which orders a sample can tell apart, and which of those it shows."""

from __future__ import annotations

import numpy as np

from ..._support.types import Complexes, Floats, Mask
from .variances import LEAST_VARIANCE, dot

# The standard errors that show a harmonic. Noise reaches this once in 16,000 times.
_SIGNIFICANT = 4.0
# The share of a wave's power that must be its own. With less, a fit would magnify any misfit.
_DISTINCT = 0.03
# At a null, as a share of its order's larger part. What little sets a wave apart there is noise in
# φ, or a trend that a change of amplitude can mimic.
_DISTINCT_AT_NULL = 0.5


def distinct_parts(products: Floats, is_null: bool) -> tuple[Mask, bool]:
    """The parts that the sample can tell from lower ones, and whether it confounds any others.

    At a null, any order can pass for some below it. Those are the likelier, and stand in for it.
    """
    left, distinct = products.copy(), np.zeros(len(products), bool)
    least = np.full(len(products), _DISTINCT)
    if is_null:
        larger = products.diagonal().reshape(-1, 2).max(axis=1)
        least = np.maximum(least, _DISTINCT_AT_NULL * larger.repeat(2))
    for index in range(len(left)):
        if left[index, index] > least[index]:
            distinct[index] = True
            left -= np.outer(left[index], left[index] / left[index, index])
    return distinct, is_null or bool((products.diagonal()[~distinct] > 2 * _DISTINCT).any())


def mean_amplitudes(normal: Floats, distinct: Mask, freedom: int) -> Complexes:
    """The ``h·exp(iα)`` of every order, without the parts that could be chance.

    ``normal`` holds the products of the parts and, last, of the residual.
    """
    chosen, means = np.flatnonzero(distinct), np.zeros(len(distinct))
    inverse = np.linalg.inv(normal[np.ix_(chosen, chosen)])
    found = inverse @ normal[chosen, -1]
    unexplained = (normal[-1, -1] - found @ normal[chosen, -1]) / (freedom - len(chosen))
    least = _SIGNIFICANT**2 * max(unexplained, LEAST_VARIANCE)
    kept = np.ones(len(chosen), bool)
    while kept.any():
        losses = np.divide(found**2, inverse.diagonal(), where=kept, out=np.full(len(kept), np.inf))
        weakest = losses.argmin()
        if losses[weakest] > least:
            break
        shares = inverse[weakest] / inverse[weakest, weakest]
        found, inverse = (
            found - shares * found[weakest],
            inverse - np.outer(shares, inverse[weakest]),
        )
        kept[weakest] = False
    means[chosen[kept]] = found[kept]
    return means[::2] + 1j * means[1::2]


def varying_orders(
    rows: Floats, solved: Floats, left: Floats, weights: Floats, noise: float
) -> Mask:
    """The orders of which more is left in phase than in quadrature, beyond what noise leaves.

    That shows one whose sign changes over the image, as the third's does at a gamma of 2.
    """
    squares = (weights[:, None] * dot(rows, left) ** 2 - noise * dot(rows, solved))[:, :-1]
    excess = squares[:, ::2] - squares[:, 1::2]
    return np.asarray(excess.sum(axis=0) > _SIGNIFICANT * np.linalg.norm(excess, axis=0))
