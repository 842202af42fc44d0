"""Which terms the model needs, and how large they are: Gaussian priors of estimated scale.

A term is absent, or its values are drawn from N(0, τ²) with τ unknown. It is admitted when the
Bayes factor between the two is decisive. One that is not admitted may still be there, hidden from
the evidence, and the covariance of the shifts allows for that.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from .._support.angles import wrap
from .._support.types import Floats, Indices
from .model import ORDERS, SUFFICIENT_FRAMES, Parameters, Term
from .statistics import Likelihood

# The scale τ of each term in a model.
Scales: TypeAlias = dict[Term, float]
# True forces a term in and False out. None, or no entry, leaves it to the evidence.
Choice: TypeAlias = dict[Term, bool | None]

OPTIONAL = (Term.IN_PHASE, Term.FLUX, Term.OFFSET, Term.CONTRAST, Term.QUADRATURE)
# The values of τ run from too small to matter to as large as the fringes. Those well below
# ``BROAD`` are equally likely beforehand, and larger ones less so.
_SCALES = np.geomspace(3e-4, 0.3, 13)
BROAD = 0.1
_SCALE_PRIOR = 1 / (1 + (_SCALES / BROAD) ** 2)
DECISIVE = 1000.0
# The odds on a term beforehand. Flaws come together, so they are higher once one has been found.
# Too few frames could rule none out, and are warned that their shifts rest on an assumption.
_PRIOR_ODDS, _ODDS_IF_FLAWED = 0.05, 1.0
# A term whose variance is below this share of the least that could be measured changes nothing.
_IMPERCEPTIBLE = 1e-4
# Harmonics of gamma, clipping and multiple reflections fall about this fast with the order.
_HARMONIC_SHAPE = (2 / ORDERS) ** 3
# The deviation of a step in the shifts, in radians. It only keeps the equations regular.
_SHIFT_STEP = 1.0
# The scatter of the steps about their mean, in radians, each as likely beforehand as the next.
_UNEVENNESS = np.geomspace(1e-3, 1, 13)


class Gaussian(NamedTuple):
    """A posterior: the step to its mean, and the covariance of the parameters at ``free``.

    The shifts come first among those.
    """

    step: Floats
    covariance: Floats
    free: Indices


class Solution(NamedTuple):
    scales: Scales
    # With the admitted terms; and with the others too, at the scales that they could hide at.
    admitted: Gaussian
    cautious: Gaussian
    # The scales of that second solution.
    possible: Scales

    def shift_covariance(self, parameters: Parameters) -> Floats:
        """The mean square error of the admitted shifts, given that other terms may be there."""
        bias = (self.cautious.step - self.admitted.step)[parameters.place(Term.SHIFT)]
        return self.cautious.covariance[: len(bias), : len(bias)] + np.outer(bias, bias)

    def harmonic_std(self, parameters: Parameters) -> Floats:
        variances = Parameters(np.zeros_like(parameters.vector), parameters.frames)
        variances.vector[self.admitted.free] = abs(np.diag(self.admitted.covariance))
        return np.sqrt(variances[Term.IN_PHASE] + variances[Term.QUADRATURE])


class _Test(NamedTuple):
    # Of the Bayes factor for a term, given the others.
    log_factor: float
    # Its posterior RMS scale if it is there; and that allowing for the chance that it is not.
    scale: float
    hidden_scale: float


class Posterior:
    """The likelihood of a step from ``parameters``, under any choice of terms."""

    def __init__(self, likelihood: Likelihood, parameters: Parameters) -> None:
        """``likelihood`` may go on to further unknowns, after the parameters."""
        self._parameters = parameters
        # The origin is the ideal model at the current shifts, on which all the priors are centred.
        self._origin = -parameters.replacing(Term.SHIFT, 0.0).vector
        further = np.zeros(len(likelihood.score) - len(self._origin))
        self._likelihood = likelihood.about(np.r_[self._origin, further])

    def step(self, scales: Scales) -> Floats:
        free, prior = self._prior(scales)
        return self._from_origin(free, self._likelihood.of(free).plus(prior).mode())

    def of_further(self, scales: Scales) -> Likelihood:
        """Of the further unknowns, with the parameters free at these scales."""
        further = np.arange(len(self._origin), len(self._likelihood.score))
        return self._likelihood.marginal(further, *self._prior(scales))

    def _gaussian(self, scales: Scales) -> Gaussian:
        free, prior = self._prior(scales)
        normal, score = self._likelihood.of(free).plus(prior)
        # Multiplying by the inverse would lose the step to rounding when the noise is low.
        solved = np.linalg.solve(normal, np.column_stack([score, np.eye(len(free))]))
        return Gaussian(
            self._from_origin(free, np.asarray(solved[:, 0])), np.asarray(solved[:, 1:]), free
        )

    def solve(self, scales: Scales, choice: Choice) -> Solution:
        return self.solution(*self._select(scales, choice))

    def solution(self, admitted: Scales, possible: Scales) -> Solution:
        return Solution(admitted, self._gaussian(admitted), self._gaussian(possible), possible)

    def _select(self, scales: Scales, choice: Choice) -> tuple[Scales, Scales]:
        """By a stepwise search from ``scales``: the admitted terms, and all that may be there."""
        terms = [term for term in OPTIONAL if choice.get(term) is not False]
        for _ in range(2 * len(terms)):
            tests = {term: self._test(term, scales) for term in terms}
            needed = {t for t in terms if choice.get(t) or tests[t].log_factor > np.log(DECISIVE)}
            # Of terms that can stand in for each other, as flux, contrast and offset can under
            # even light, the smallest goes first.
            spare = min(scales.keys() - needed, key=scales.__getitem__, default=None)
            new = max(needed - scales.keys(), key=lambda t: tests[t].log_factor, default=None)
            scales = {term: tests[term].scale for term in scales if term != spare}
            if spare is None and new is None:
                break
            if spare is None and new is not None:
                scales[new] = tests[new].scale
        hidden = {term: test.hidden_scale for term, test in tests.items() if test.hidden_scale}
        return scales, hidden | scales

    def _test(self, term: Term, scales: Scales) -> _Test:
        others = self._prior({t: s for t, s in scales.items() if t != term})
        marginal = self._likelihood.marginal(self._places(term), *others)
        evidence = marginal.principal(self._shape(term))
        factors = evidence.log_bayes_factors(_SCALES)
        weights = _SCALE_PRIOR * np.exp(factors - factors.max())
        log_factor = float(factors.max() + np.log(weights.sum() / _SCALE_PRIOR.sum()))
        variance = float(weights @ _SCALES**2 / weights.sum())
        is_flawed = scales and self._parameters.frames >= SUFFICIENT_FRAMES
        hidden = variance * np.exp(
            -np.logaddexp(0, -log_factor - np.log(_ODDS_IF_FLAWED if is_flawed else _PRIOR_ODDS))
        )
        is_perceptible = hidden * evidence.information.max() > _IMPERCEPTIBLE
        return _Test(log_factor, variance**0.5, float(np.sqrt(hidden)) * is_perceptible)

    def _places(self, term: Term) -> Indices:
        return np.arange(len(self._origin))[self._parameters.place(term)]

    def _shape(self, term: Term) -> Floats:
        return _HARMONIC_SHAPE if term < Term.SHIFT else np.ones(self._parameters.frames)

    def _prior(self, scales: Scales) -> tuple[Indices, Likelihood]:
        """The places of the free parameters, and their prior."""
        scales = {Term.SHIFT: _SHIFT_STEP, **scales}
        if Term.IN_PHASE in scales and Term.CONTRAST in scales:
            # A harmonic that a detector makes grows as a power of the contrast.
            scales[Term.COUPLING] = 2 * scales[Term.IN_PHASE]
        free = np.concatenate([self._places(term) for term in scales])
        prior = Likelihood.centred(np.concatenate([s * self._shape(t) for t, s in scales.items()]))
        # A change that all frames share cannot be seen, so it is pinned.
        total = self._likelihood.information.diagonal()[free] + prior.information.diagonal()
        first = 0
        for term in scales:
            block = slice(first, first := first + len(self._shape(term)))
            if term >= Term.SHIFT:
                prior.information[block, block] += total[block].mean()
        return free, prior

    def _from_origin(self, free: Indices, solution: Floats) -> Floats:
        step = self._origin.copy()
        step[free] += solution
        return step


def favour_even_steps(posterior: Gaussian, parameters: Parameters) -> Gaussian:
    """The posterior once the steps are taken to scatter about their mean, by an unknown amount.

    The differences between steps that are well measured show how uneven the shifter is, and that
    bounds those that are not. The result is the Bayesian average over ``_UNEVENNESS``.
    """
    count = parameters.frames
    shifts = parameters.shifts + posterior.step[parameters.place(Term.SHIFT)]
    steps = np.diff(shifts)
    unevenness = wrap(steps - np.angle(np.exp(1j * steps).sum()))
    # An orthonormal basis of the ways in which steps can differ from their mean.
    ways = np.linalg.qr(np.ones((count - 1, 1)), mode="complete")[0][:, 1:].T
    cross = ways @ np.diff(posterior.covariance[:count], axis=0)
    variances, axes = np.linalg.eigh(np.diff(cross[:, :count], axis=1) @ ways.T)
    innovation, cross = axes.T @ ways @ unevenness, axes.T @ cross

    totals = np.maximum(variances, 0) + _UNEVENNESS[:, None] ** 2
    scaled = innovation / totals
    log_weights = -(np.log(totals) + innovation * scaled).sum(axis=1) / 2
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    mean = weights @ scaled
    gained = np.diag(weights @ (1 / totals)) - (weights * (scaled - mean).T) @ (scaled - mean)
    step = posterior.step.copy()
    step[posterior.free] -= mean @ cross
    return Gaussian(step, posterior.covariance - cross.T @ gained @ cross, posterior.free)
