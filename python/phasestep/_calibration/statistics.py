"""The distributions and the normal equations that the estimator's decisions rest on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.types import Floats

# Every test is at this many standard deviations of a normal variable: 3 in 100,000 by chance.
SIGNIFICANT = 4.0
# Against sums of order 1, this keeps normal equations regular and changes no solution.
RIDGE = 1e-12


def chi_squared_limit(freedom: float) -> float:
    """The quantile of χ² that matches ``SIGNIFICANT``, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * freedom)
    return float(freedom * (1 - variance + SIGNIFICANT * np.sqrt(variance)) ** 3)


def student_factor(freedom: Floats) -> Floats:
    """The factor on an estimated variance that makes ``SIGNIFICANT`` as rare as for a known one.

    It is from the approximation t² = ν·(exp(z²/ν) − 1), taken no further down than ν = z.
    """
    exponent = SIGNIFICANT**2 / np.maximum(freedom, SIGNIFICANT)
    return np.asarray(np.expm1(exponent) / exponent)


def quantile(values: Floats, share: float) -> float:
    """The value of that rank, which is quicker to find than ``numpy.quantile``."""
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])


class Likelihood(NamedTuple):
    """A Gaussian log-likelihood of x: ``score·x − x·information·x/2`` plus a constant."""

    information: Floats
    score: Floats

    def plus(self, other: Likelihood) -> Likelihood:
        return Likelihood(self.information + other.information, self.score + other.score)

    def about(self, origin: Floats) -> Likelihood:
        """The same likelihood, of x − origin."""
        return Likelihood(self.information, self.score - self.information @ origin)


def log_bayes_factors(information: Floats, score: Floats, scales: Floats) -> Floats:
    """For each scale τ, the evidence for independent x ~ N(0, τ²) against x = 0.

    The likelihood is given along its principal axes, so ``information`` is a vector.
    """
    variances = scales[:, None] ** 2
    gain = information * variances
    factors: Floats = (score**2 * variances / (1 + gain) - np.log1p(gain)).sum(axis=1) / 2
    return factors
