"""What the frames say about the parameters with no assumption about the image.

Pixels of like phase obey one equation, linear in their a and b, so their sum does too. A few
hundred sums therefore stand in for all the pixels, and lose next to nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Indices
from ..model import ORDERS, Parameters, Points, fit_points, project_out
from ..pixels import Maps
from ..sample import Sample
from ..statistics import LEAST_NOISE, SIGNIFICANT, Likelihood

_PHASE_BINS = 48
# What is left of each harmonic in a sum over the width of a bin, against the fundamental.
BINNED_SHARE = np.sinc(ORDERS / _PHASE_BINS) / np.sinc(1 / _PHASE_BINS)
_QUARTERS = 4
# Lack of fit is smooth in the phase, so round a whole turn it amounts to only about this many
# independent errors: the cosine and sine of the first few orders.
_INDEPENDENT_ERRORS = 8


class Errors(NamedTuple):
    # The variance of white noise in a sample.
    noise: float
    # The variance of the lack of fit in a sample, added up over the pixels.
    lack_of_fit: float
    # The variance of independent errors that would move the estimate as far as the noise and the
    # lack of fit do together.
    effective: float


class Sums(NamedTuple):
    points: Points
    # The phase bin of each.
    sector: Indices


def sum_by_phase(sample: Sample, maps: Maps) -> Sums:
    """Sums with the noise of one pixel, in order of phase within each class of pixels.

    Dim and bright pixels are summed apart, which tells offset from flux. So are the quarters of
    the image, so that shifts that vary across it show as lack of fit.
    """
    weight = maps.modulation * maps.reliable
    bright = maps.background > maps.background @ weight / weight.sum()
    sector = ((maps.phase + np.pi) * (_PHASE_BINS / (2 * np.pi))).astype(np.intp)
    bins = np.minimum(sector, _PHASE_BINS - 1) + _PHASE_BINS * (2 * sample.quarters() + bright)
    energy = np.bincount(bins, weight * weight)
    filled = energy > 0
    sums = np.array([np.bincount(bins, weight * frame) for frame in sample.values]).T
    norm = np.sqrt(energy[filled])
    points = Points(sums[filled] / norm[:, None], np.bincount(bins, weight)[filled] / norm)
    return Sums(points, np.flatnonzero(filled) % _PHASE_BINS)


class TemporalEvidence:
    """Variable projection: least squares on the sums, with their own a, b and φ eliminated."""

    def __init__(self, sums: Sums, parameters: Parameters) -> None:
        self._fitted = fitted = fit_points(parameters, sums.points)
        self._jacobian = jacobian = fitted.model.jacobian()
        rows = np.stack([*fitted.tangents, fitted.residual], axis=1)
        projected = jacobian.weighted(rows)
        absorbed = projected[:, :3].reshape(-1, projected.shape[2])
        self._normal = jacobian.gram() - absorbed.T @ absorbed
        self._gradient = projected[:, 3].sum(axis=0)
        # The sum of b² over the pixels.
        self.energy = float(np.sum(fitted.local.modulation**2))
        self._least = LEAST_NOISE**2 * self.energy / float(np.sum(sums.points.weight**2))
        self._beyond_model = self.energy * _next_harmonic(parameters) ** 2 / 2
        # From the sums to one for each phase, again with the noise of one pixel.
        pooling = (np.unique(sums.sector)[:, None] == sums.sector) * fitted.local.modulation
        self._pooling = pooling / np.linalg.norm(pooling, axis=1, keepdims=True)

    def likelihood(self, variance: float) -> Likelihood:
        """Of a step in the parameters."""
        return Likelihood(self._normal / variance, self._gradient / variance)

    def errors(self, step: Floats | None = None) -> Errors:
        """What the residual shows, now or once ``step`` has been taken."""
        residual = self._fitted.residual
        if residual.shape[1] == 3:
            return Errors(0.0, 0.0, np.inf)
        if step is not None:
            residual = residual - project_out(self._fitted.tangents, self._jacobian.times(step))
        noise, in_quarters = _noise_and_lack_of_fit(residual)
        _, everywhere = _noise_and_lack_of_fit(self._pooling @ residual)
        noise = max(noise, self._least)
        lack_of_fit = everywhere + max(in_quarters - everywhere, 0) / _QUARTERS
        lack_of_fit = max(lack_of_fit, self._beyond_model)
        return Errors(noise, lack_of_fit, noise + lack_of_fit / _INDEPENDENT_ERRORS)


def _next_harmonic(parameters: Parameters) -> float:
    """The size of the first order beyond the model, if they go on falling as they began.

    Few frames can absorb it in their shifts, and then the residual does not show it.
    """
    sizes = abs(parameters.harmonics)
    if not sizes[1] < sizes[0]:
        return 0.0
    ratio = sizes[1] / sizes[0]
    return float(min(sizes[0] * ratio ** len(sizes), sizes[-1] * ratio))


def _noise_and_lack_of_fit(residual: Floats) -> tuple[float, float]:
    """The variance of noise in one sum, and the variance of lack of fit added up over all.

    Noise is independent from one sum to the next and lack of fit is not, so the covariance of
    neighbours tells them apart, as in the Durbin–Watson test.
    """
    count, frames = residual.shape
    freedom = max((count - 1) * (frames - 3), 1)
    total = float(np.vdot(residual, residual)) / freedom
    shared = float(np.vdot(residual[1:], residual[:-1])) / freedom
    shared = shared if shared > SIGNIFICANT * total / np.sqrt(freedom) else 0.0
    return total - shared, shared * count
