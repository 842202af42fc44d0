"""A cheap test of whether a uniform fit leaves a residual that a field would explain."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..estimate import Selected
from ..model import Term
from ..points import fit_points
from ..sample import pixels_for
from ..statistics import LEAST_NOISE, RIDGE, chi_squared_limit, sum_of_squares


class Explicable(NamedTuple):
    """There is none unless it is significant."""

    # Of the residual's variance.
    share: float = 0.0
    # Its RMS against the fringe amplitude.
    size: float = 0.0


def score_test(uniform: Selected) -> Explicable:
    """Find how much of the residual is explained if the shift is a quadratic in each frame.

    Each frame is tested as if the others stayed as they are, which makes it cheap.
    """
    sample, fit = uniform.screened.sample, uniform.fit
    count = fit.parameters.frames
    sample = sample.of_pixels(sample.spread(pixels_for(count), fit.maps.reliable))
    fitted = fit_points(fit.parameters, fit.points(sample))
    y, x = sample.position()
    basis = np.array([np.ones_like(x), x, y, x * x, x * y, y * y])
    slope = fitted.model.slope(Term.SHIFT)
    visible = slope**2 * (1 - (fitted.tangents**2).sum(axis=0))
    information = ((basis[:, None] * basis) @ visible).T + RIDGE * len(x) * np.eye(len(basis))
    scores = (basis @ (slope * fitted.residual)).T
    amounts = np.linalg.solve(information, scores[:, :, None])[:, :, 0]
    gain = np.vdot(scores, amounts)
    gain -= np.sum(scores[:, 0] ** 2 / information[:, 0, 0])
    total = sum_of_squares(fitted.residual) + LEAST_NOISE**2 * fitted.residual.size
    freedom, terms = len(x) * (count - 3), (len(basis) - 1) * count
    if gain / total * freedom < chi_squared_limit(terms):
        return Explicable()
    share = float(gain / total - terms / freedom)
    power = np.mean(fitted.local.modulation**2)
    return Explicable(share, float(np.sqrt(share * total / freedom / power)))
