"""Which terms the model needs, and how large they are: Gaussian priors of estimated scale.

A term is absent, or its values are drawn from N(0, τ²) with τ unknown. It is admitted when the
Bayes factor between the two is decisive. One that is not admitted may still be there, hidden by
the noise, and the covariance allows for that. The term of the shifts is the unevenness of their
steps, as in ``plan``.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._support.types import Floats, Indices
from .model import ORDERS, PER_FRAME, SUFFICIENT_FRAMES, Parameters, Term
from .plan import StepPrior
from .statistics import SIGNIFICANT, Likelihood, Principal

# The scale τ of each term in a model.
Scales: TypeAlias = dict[Term, float]
# True forces a term in and False out. None, or no entry, leaves it to the frames.
Choice: TypeAlias = dict[Term, bool | None]

OPTIONAL = (Term.IN_PHASE, Term.FLUX, Term.OFFSET, Term.CONTRAST, Term.QUADRATURE)
# The values of τ run from too small to matter to as large as the fringes, or for the steps to as
# large as a step. Those well below ``BROAD`` are equally likely beforehand, and others less so.
_SCALES, _STEP_SCALES = np.geomspace(3e-4, 0.3, 13), np.geomspace(3e-4, 1.7, 16)
BROAD = 0.1
DECISIVE = 1000.0
# The odds on a term beforehand. Errors come together, so they are higher once one is found.
# Too few frames could rule none out, and are warned that their shifts rest on an assumption.
_PRIOR_ODDS, _ODDS_IF_ANOTHER = 0.05, 1.0
# A term whose variance is below this share of the least that could be measured changes nothing,
# and would only take time.
_IMPERCEPTIBLE = 1e-4
# A hidden term does harm if it may be as large as this.
HARMFUL = 3e-3
# Harmonics of gamma, clipping and multiple reflections fall about this fast with the order.
_HARMONIC_SHAPE = (2 / ORDERS) ** 3
# A smaller harmonic moves no phase by a milliradian, and summing by phase can leave one.
_LEAST_HARMONIC = 1e-3
# The deviation of a change in the shifts, in radians. It only keeps the equations regular.
_SHIFT_CHANGE = 1.0


def every_term(choice: Choice) -> Scales:
    """The saturated model, in which no term can hide behind its own misfit."""
    return {term: BROAD for term in OPTIONAL if choice.get(term) is not False}


class Gaussian(NamedTuple):
    """A posterior: the step to its mean, and the covariance of the parameters at ``free``.

    The shifts come first among those.
    """

    step: Floats
    covariance: Floats
    free: Indices


class Posterior(NamedTuple):
    """The mean products of the errors in the parameters at ``free``, the shifts first."""

    covariance: Floats
    free: Indices

    def harmonic_std(self, of: Parameters) -> Floats:
        variances = Parameters(np.zeros_like(of.vector), of.frames)
        variances.vector[self.free] = abs(np.diag(self.covariance))
        return np.sqrt(variances[Term.IN_PHASE] + variances[Term.QUADRATURE])

    def harmonics(self, of: Parameters) -> dict[int, float]:
        """Give the amplitude of each order that is significant."""
        sizes = abs(of.harmonics)
        found = sizes > np.maximum(SIGNIFICANT * self.harmonic_std(of), _LEAST_HARMONIC)
        return dict(zip(ORDERS[found].tolist(), sizes[found].tolist(), strict=True))


class Solution(NamedTuple):
    # Of the terms that are admitted; and of all that may be there, as large as they could hide.
    scales: Scales
    possible: Scales
    # With the terms that are fitted; and with all that may be there.
    fitted: Gaussian
    cautious: Gaussian

    def posterior(self) -> Posterior:
        """The mean square error of the fitted parameters, given that other terms may be there."""
        step, covariance, free = self.cautious
        bias = (step - self.fitted.step)[free]
        return Posterior(covariance + np.outer(bias, bias), free)


class _Test(NamedTuple):
    # Of the Bayes factor for a term, given the others.
    log_factor: float
    # Its posterior RMS scale if it is there; and that allowing for the chance that it is not.
    scale: float
    hidden_scale: float


class TermSelection:
    """The likelihood of a step from ``parameters``, under any choice of terms.

    The shifts are free unless their term has a scale, which takes ``steps``.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        parameters: Parameters,
        steps: StepPrior | None = None,
        *,
        is_nulled: bool = False,
    ) -> None:
        """``likelihood`` may go on to further unknowns, after the parameters."""
        self._parameters, self._steps, self._is_nulled = parameters, steps, is_nulled
        self._even: Scales = {Term.SHIFT: _STEP_SCALES[0]} if steps else {}
        # The origin is the ideal model at the current shifts, on which the other priors centre.
        self._origin = -parameters.replacing(Term.SHIFT, 0.0).vector
        further = np.zeros(len(likelihood.score) - len(self._origin))
        self._likelihood = likelihood.about(np.concatenate([self._origin, further]))
        every, even = np.arange(len(self._origin)), np.ones(parameters.frames)
        self._places = [every[parameters.place(term)] for term in Term]
        self._shapes = [even if term in PER_FRAME else _HARMONIC_SHAPE for term in Term]

    def step(self, scales: Scales) -> Floats:
        free, prior = self._prior(scales)
        return self._from_origin(free, self._likelihood.of(free).plus(prior).mode())

    def of_further(self, scales: Scales) -> Likelihood:
        """Of the further unknowns, with the parameters free at these scales."""
        further = np.arange(len(self._origin), len(self._likelihood.score))
        return self._likelihood.marginal(further, *self._prior(scales))

    def solve(self, scales: Scales, choice: Choice) -> Solution:
        """Select the terms, beginning with ``scales``."""
        return self.solution(*self.select(scales, choice))

    def solution(self, admitted: Scales, hidden: Scales, also: Iterable[Term] = ()) -> Solution:
        """The hidden terms in ``also`` are fitted too, if they would do harm.

        So is any unevenness, except at a null, where it would mostly follow the air. There the
        harmonics are fitted instead.
        """
        likely = (Term.IN_PHASE, *also) if self._is_nulled else also
        kept = {term: hidden[term] for term in likely if hidden.get(term, 0) > HARMFUL}
        if Term.SHIFT in hidden and not self._is_nulled:
            kept[Term.SHIFT] = hidden[Term.SHIFT]
        fitted, possible = self._even | kept | admitted, hidden | admitted
        return Solution(admitted, possible, self.gaussian(fitted), self.gaussian(possible))

    def gaussian(self, scales: Scales) -> Gaussian:
        free, prior = self._prior(scales)
        normal, score = self._likelihood.of(free).plus(prior)
        # Multiplying by the inverse would lose the step to rounding when the noise is low.
        solved = np.linalg.solve(normal, np.column_stack([score, np.eye(len(free))]))
        return Gaussian(
            self._from_origin(free, np.asarray(solved[:, 0])), np.asarray(solved[:, 1:]), free
        )

    def select(self, scales: Scales, choice: Choice) -> tuple[Scales, Scales]:
        """By a stepwise search from ``scales``: the admitted terms, and the hidden ones."""
        terms = [term for term in OPTIONAL if choice.get(term) is not False]
        terms += [Term.SHIFT] if self._steps else []
        scales = {term: scale for term, scale in scales.items() if term in terms}
        for _ in range(2 * len(terms)):
            tests = self._tests(terms, scales)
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
        return scales, {t: test.hidden_scale for t, test in tests.items() if test.hidden_scale}

    def _tests(self, terms: list[Term], scales: Scales) -> dict[Term, _Test]:
        """At a null, the harmonics that real fringes have could pass for any other term.

        So there the others must be decisive beside whatever harmonics cannot be ruled out.
        """
        harmonics, beside = self._test(Term.IN_PHASE, scales, {}), {}
        if self._is_nulled and harmonics.hidden_scale:
            beside = {Term.IN_PHASE: harmonics.hidden_scale}
        return {
            t: harmonics if t == Term.IN_PHASE else self._test(t, scales, beside) for t in terms
        }

    def _test(self, term: Term, scales: Scales, beside: Scales) -> _Test:
        grid = _STEP_SCALES if term == Term.SHIFT else _SCALES
        others = {t: s for t, s in (self._even | beside | scales).items() if t != term}
        marginal = self._likelihood_of(term, others)
        factors, prior = marginal.log_bayes_factors(grid), 1 / (1 + (grid / BROAD) ** 2)
        weights = prior * np.exp(factors - factors.max())
        log_factor = float(factors.max() + np.log(weights.sum() / prior.sum()))
        variance = float(weights @ grid**2 / weights.sum())
        if term == Term.SHIFT:
            # No shifter is perfect.
            return _Test(log_factor, variance**0.5, variance**0.5)
        has_another = scales.keys() - {Term.SHIFT} and self._parameters.frames >= SUFFICIENT_FRAMES
        is_likely = has_another or (self._is_nulled and term == Term.IN_PHASE)
        odds = _ODDS_IF_ANOTHER if is_likely else _PRIOR_ODDS
        hidden = variance * np.exp(-np.logaddexp(0, -log_factor - np.log(odds)))
        is_perceptible = hidden * marginal.information.max() > _IMPERCEPTIBLE
        return _Test(log_factor, variance**0.5, float(np.sqrt(hidden)) * is_perceptible)

    def _likelihood_of(self, term: Term, others: Scales) -> Principal:
        """The likelihood of a term, with the others free."""
        if self._steps and term == Term.SHIFT:
            step, covariance, free = self.gaussian(others)
            count = self._parameters.frames
            return self._steps.of_unevenness(step[free[:count]], covariance[:count, :count])
        marginal = self._likelihood.marginal(self._places[term], *self._prior(others))
        return marginal.principal(self._shapes[term])

    def _prior(self, scales: Scales) -> tuple[Indices, Likelihood]:
        """The places of the free parameters, and their prior."""
        unevenness, count = scales.get(Term.SHIFT), self._parameters.frames
        scales = {Term.SHIFT: _SHIFT_CHANGE} | {t: s for t, s in scales.items() if t != Term.SHIFT}
        if Term.IN_PHASE in scales and Term.CONTRAST in scales:
            # A harmonic that a detector makes grows as a power of the contrast.
            scales[Term.COUPLING] = 2 * scales[Term.IN_PHASE]
        free = np.concatenate([self._places[term] for term in scales])
        information, score = prior = Likelihood.centred(
            np.concatenate([scale * self._shapes[term] for term, scale in scales.items()])
        )
        if self._steps and unevenness:
            information[:count, :count], score[:count] = self._steps.likelihood(unevenness)
        # A change that all frames share cannot be seen, so it is pinned.
        total = self._likelihood.information.diagonal()[free] + information.diagonal()
        first = 0
        for term in scales:
            block = slice(first, first := first + len(self._shapes[term]))
            if term >= Term.SHIFT:
                information[block, block] += total[block].sum() / count
        return free, prior

    def _from_origin(self, free: Indices, solution: Floats) -> Floats:
        step = self._origin.copy()
        step[free] += solution
        return step
