"""Generalised least squares on an image whose blemishes have a variance for each scale.

Everything here works on inner products: for one band of detail, the matrix of those between the
regressors and, in the last row and column, the map that is regressed on them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats
from ..statistics import REWEIGHTINGS, student_factor

# A mix of regressors is not used if noise makes up more than this share of its power.
_MOST_NOISE = 0.1
_RIDGE = 1e-10


class Amplitudes(NamedTuple):
    """Independent estimates of ``axes @ amplitudes``."""

    axes: Floats
    values: Floats
    variances: Floats


class Regression:
    """The variances are found by restricted maximum likelihood.

    The bands run from coarse to fine, and ``freedom`` counts the dimensions of each. The
    regressors' amplitudes are expected to be within ``most``, and no deviation is below ``least``.
    """

    def __init__(self, products: Floats, freedom: Floats, least: float, most: float) -> None:
        self._products = products
        self._precision = most**-2
        self._variances = np.full(
            len(freedom), products[:, -1, -1].sum() / freedom.sum() + least**2
        )
        for _ in range(REWEIGHTINGS):
            normal = self._normal(1.0)
            covariance = np.linalg.inv(normal[:-1, :-1] + self._precision * np.eye(len(normal) - 1))
            # The combination of rows that is the residual.
            self.residual: Floats = np.append(-covariance @ normal[:-1, -1], 1)
            leverage = (products[:, :-1, :-1] * covariance).sum(axis=(1, 2)) / self._variances
            squares = products @ self.residual @ self.residual
            self._variances = np.maximum(squares / np.maximum(freedom - leverage, 0.5), least**2)
        self._variances *= student_factor(freedom - leverage)

    def _normal(self, design_effect: float) -> Floats:
        variances = np.maximum(self._variances, design_effect * self._variances[-1])
        normal: Floats = np.einsum("b,bij->ij", 1 / variances, self._products)
        return normal

    def amplitudes(self, design_effect: float) -> Amplitudes:
        normal = self._normal(design_effect)
        information, axes = np.linalg.eigh(normal[:-1, :-1])
        shown = information > self._precision
        axes, variances = axes.T[shown], 1 / information[shown]
        return Amplitudes(axes, axes @ normal[:-1, -1] * variances, variances)


def without_noise(products: Floats, power: Floats, cross: Floats) -> Floats:
    """Correct for errors in the regressors, given what those add to the products.

    They add ``power`` to the regressors' own, and ``cross`` to those with the map.
    """
    count = len(cross)
    strengths, axes = np.linalg.eigh(products[:count, :count])
    # Rounding can leave a mix that is as smooth as the surfaces with less than no power.
    least = _RIDGE * abs(products.trace()) + _RIDGE**2 - 2 * min(strengths[0], 0)
    whiten = (axes / np.sqrt(strengths + least)).T
    noise_share, axes = np.linalg.eigh(whiten @ power @ whiten.T)
    whiten = axes.T @ whiten
    # As independent observations: a row of regressors and a value for each.
    rows = whiten @ products[:count]
    squares = max(products[-1, -1] - rows[:, -1] @ rows[:, -1], np.finfo(float).tiny)
    rows[:, -1] -= whiten @ cross
    corrected: Floats = rows.T * (noise_share < _MOST_NOISE) @ rows
    corrected[-1, -1] += squares
    return corrected
