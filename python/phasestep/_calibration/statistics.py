"""The distributions and the normal equations that the estimator's decisions rest on."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._support.types import Floats, Indices

# Every test is at this many standard deviations of a normal variable: 3 in 100,000 by chance.
SIGNIFICANT = 4.0
# An estimate is acted on if it is this many times its posterior standard deviation.
SURE = 3.0
# The most Gauss–Newton steps that a fit takes, and the furthest that one may move a parameter: a
# linearisation holds no further.
MAX_STEPS, TRUST_RADIUS = 12, 0.4
# The rounds in which a fit estimates its own weights.
REWEIGHTINGS = 4
# Against sums of order 1, this keeps normal equations regular and changes no solution.
RIDGE = 1e-12
# Noise-free frames are given this much noise, against the fringe amplitude. With less, rounding in
# the normal equations would outweigh the priors.
LEAST_NOISE = 3e-5
# Against the fringe amplitude, the best that print-through can be known.
LEAST_ERROR = 6e-5
# Errors larger than a cluster bias its neighbours alike, so that scatter beyond chance understates
# their variance: by this factor if they span two cells each way.
_CLUSTERS_AN_ERROR = 4
# A wrong model shows in only a few amplitudes of print-through: those of two orders in one channel.
_INDEPENDENT_ERRORS = 4


def chi_squared_limit(freedom: float, deviations: float = SIGNIFICANT) -> float:
    """Find the quantile of χ² at so many normal deviations, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * freedom)
    return float(freedom * (1 - variance + deviations * np.sqrt(variance)) ** 3)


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


def table(values: Floats) -> Floats:
    """Lay values out as the core takes them: dense, with all but the last axis as rows."""
    rows = math.prod(values.shape[:-1])
    return np.ascontiguousarray(values, np.float64).reshape(rows, values.shape[-1])


def class_sums(rows: Floats, factors: Floats, classes: Indices) -> tuple[Floats, float]:
    """Sum ``rows * factors`` over each class, a row for each; and sum all its squares."""
    sums = _core.class_sums(table(rows), table(factors), classes.astype(np.uintp))
    return sums[len(rows) :].reshape(-1, len(rows)), float(sums[: len(rows)].sum())


def sum_of_squares(values: Floats) -> float:
    flat = values.ravel(order="K")
    return float(flat @ flat)


def design_effect(rows: Floats, factors: Floats, clusters: Indices) -> float:
    """The cluster-robust variance of ``rows @ factors``, against that for independent pixels."""
    sums, squares = class_sums(rows, factors, clusters)
    ratio = sum_of_squares(sums) / (squares + RIDGE**2)
    chance = chi_squared_limit(sums.size) / sums.size
    return max(ratio, 1.0) + (_CLUSTERS_AN_ERROR - 1) * max(ratio - chance, 0.0)


class Likelihood(NamedTuple):
    """A Gaussian log-likelihood or log-prior: ``score·x − x·information·x/2`` plus a constant."""

    information: Floats
    score: Floats

    @classmethod
    def centred(cls, deviations: Floats) -> Likelihood:
        """Of independent values about zero."""
        return cls(np.diag(deviations**-2.0), np.zeros(len(deviations)))

    def plus(self, other: Likelihood) -> Likelihood:
        return Likelihood(self.information + other.information, self.score + other.score)

    def over(self, variance: float) -> Likelihood:
        """With errors of so many times the variance."""
        return Likelihood(self.information / variance, self.score / variance)

    def about(self, origin: Floats) -> Likelihood:
        """The same likelihood, of x − origin."""
        return Likelihood(self.information, self.score - self.information @ origin)

    def of(self, chosen: Indices) -> Likelihood:
        """Of some of x, with the rest held at zero."""
        information = self.information.take(chosen, axis=0).take(chosen, axis=1)
        return Likelihood(information, self.score[chosen])

    def marginal(self, chosen: Indices, free: Indices, prior: Likelihood) -> Likelihood:
        """Of some of x, with the ``free`` ones integrated out under a prior: a Schur complement."""
        own, others = self.of(chosen), self.of(free).plus(prior)
        shared = self.information.take(free, axis=0).take(chosen, axis=1)
        explained = np.linalg.solve(others.information, shared).T
        information = own.information - explained @ shared
        return Likelihood(information, own.score - explained @ others.score)

    def mode(self) -> Floats:
        return np.asarray(np.linalg.solve(self.information, self.score))

    def principal(self, shape: Floats) -> Principal:
        """Of ``x / shape``."""
        strengths, axes = np.linalg.eigh(self.information * np.outer(shape, shape))
        return Principal(np.maximum(strengths, 0), (shape * self.score) @ axes)


class Principal(NamedTuple):
    """A likelihood along its principal axes."""

    information: Floats
    score: Floats

    def log_bayes_factors(self, scales: Floats) -> Floats:
        """Compare independent x ~ N(0, τ²) with x = 0, for each scale τ."""
        variances = scales[:, None] ** 2
        gain = self.information * variances
        return np.asarray((self.score**2 * variances / (1 + gain) - np.log1p(gain)).sum(axis=1) / 2)


class Equations(NamedTuple):
    """``misfit ≈ slope @ step``, scaled to independent errors of unit variance."""

    misfit: Floats
    slope: Floats

    def likelihood(self, dispersion: float = 1.0) -> Likelihood:
        """Of the step."""
        return Likelihood(self.slope.T @ self.slope, self.misfit @ self.slope).over(dispersion)

    def dispersion(self, step: Floats) -> float:
        """The factor on the variance that the χ² left after ``step`` calls for."""
        chi_squared = float(np.sum((self.misfit - self.slope @ step) ** 2))
        return 1 + max(chi_squared - len(self.misfit), 0) / _INDEPENDENT_ERRORS
