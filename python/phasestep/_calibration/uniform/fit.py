"""The fit of uniform shifts. Gauss–Newton steps in the shared parameters p minimise

    χ²(p) = Σ_sums min_{a,b,φ} |I − model|² / s²       the frames, in ``temporal``
          + Σ_waves (measured − predicted)² / (D·v)    the image, in ``spatial``
          + Σ_terms |p_term|² / τ²                     the error terms, in ``priors``
          + (Δθ − m)ᵀ·C⁻¹·(Δθ − m)                     the intended steps m, in ``plan``

Each step estimates the variances s² and D, and the terms with their scales, afresh.
"""

from __future__ import annotations

import numpy as np

from ..._support.types import Floats
from ..estimate import Estimate
from ..model import SELF_SUFFICIENT, Parameters, Term
from ..pixels import NULLED, Maps, map_pixels
from ..plan import StepPrior
from ..priors import Choice, Scales, Solution, TermSelection, every_term
from ..screening import Screened
from ..statistics import MAX_STEPS, TRUST_RADIUS, Likelihood
from .print_through import Image, PrintThrough, measure
from .spatial import spatial_equations
from .temporal import BINNED_SHARE, Sums, TemporalLikelihood, sum_by_phase

# An error that is this share of a standard deviation adds 5% to it.
_NEGLIGIBLE = 0.3
# A poor estimate inflates that deviation, so this many radians are never negligible.
_MOST_LEFT = 3e-3
# The variance of a shift, against what it would be with every pixel's a, b and φ known. Below the
# first the image is not consulted, and above the second it is looked at thoroughly.
_NEAR_BOUND, _FAR_FROM_BOUND = 10.0, 40.0
# How far a frame's parameters may move before print-through is measured again, on a quick look and
# on a thorough one.
_QUICK_RANGE, _THOROUGH_RANGE = 0.1, 0.02
# Noise is never taken to hold an estimate back by more than this share of its move.
_MOST_ATTENUATION = 0.9
# Absurd error terms can explain any air at a null. With this share of its variance, only those of a
# likely size are credited with explaining the misfit.
_PLAUSIBLE = 1 / 30
# A dispersion of the print-through that shows the fringes to be far from the model.
_OVERDISPERSED = 30.0


class UniformFit:
    """The parameters of the frames that ``screened`` uses, as they are refined from ``start``."""

    def __init__(self, screened: Screened, choice: Choice, start: Floats) -> None:
        self._sample, self._components = screened.sample, screened.components
        self._plan, self._choice = screened.plan, choice
        self._parameters = Parameters.of(start)
        self._scales: Scales = {}
        self._noise, self._drift = screened.components.noise, 0.0
        self._image: Image | None = None
        self._seen: PrintThrough | None = None

    def run(self, *, is_patient: bool) -> Estimate:
        """Pixels are summed by their phase at the current estimate, so repeat until it rests.

        Unless ``is_patient``, give up as soon as the steps do not settle on one set of sums.
        """
        is_clipped, count = np.isfinite(self._sample.clipping).any(), self._parameters.frames
        for _ in range(MAX_STEPS // 2):
            before = self._parameters
            maps = map_pixels(self._sample, before, self._noise)
            solution, settled = self._refine(sum_by_phase(self._sample, maps), maps)
            found, errors = self._parameters, solution.posterior()
            # A long move also blurs harmonics, and changes which pixels are clear of clipping.
            moved = _distance(found, before)
            left = moved * (self._attenuation() + moved**2 * max(is_clipped, *abs(found.harmonics)))
            std = _typical_std(errors.covariance[:count, :count])
            converged = settled and left < _NEGLIGIBLE * std
            if converged or not (settled or is_patient):
                break
        return Estimate(
            found, errors, converged, self._noise, maps, None, BINNED_SHARE, self._drift
        )

    def _attenuation(self) -> float:
        """Noise in each pixel's phase looks like information in the sums.

        It holds the estimate back by this share of its move.
        """
        return float(min(self._noise / self._components.powers[1], _MOST_ATTENUATION))

    def _refine(self, sums: Sums, maps: Maps) -> tuple[Solution, bool]:
        """Step until the estimate rests on these sums, and say whether it did."""
        count, taken = self._parameters.frames, np.zeros_like(self._parameters.vector)
        for _ in range(MAX_STEPS):
            solution, excess = self._solve(sums, maps)
            self._scales, step = solution.scales, solution.fitted.step
            size = float(abs(step).max())
            # A step that undoes most of the last one has overshot, and the solution is between.
            share = 0.5 if step @ taken < -0.5 * taken @ taken else 1.0
            taken = step * min(share, TRUST_RADIUS / max(size, TRUST_RADIUS))
            self._parameters = Parameters(self._parameters.vector + taken, count)
            # What a step leaves is of second order.
            std = _typical_std(solution.cautious.covariance[:count, :count])
            is_small = size**2 < min(_NEGLIGIBLE * std, _MOST_LEFT)
            if not self._look_again(maps, excess, size) and is_small:
                return solution, True
        return solution, False

    def _solve(self, sums: Sums, maps: Maps) -> tuple[Solution, float]:
        """One linearised solution, and its worst shift's variance against the least possible."""
        parameters, nulled = self._parameters, maps.nulled()
        temporal = TemporalLikelihood(sums, parameters, self._components.scatter(), nulled)
        variances = temporal.variances()
        self._drift = temporal.drift()
        if variances.lack_of_fit or variances.mistaken:
            trusted = temporal.likelihood(variances.noise, _PLAUSIBLE * variances.mistaken)
            step = self._saturated_step(trusted)
            variances = temporal.variances(step)
        self._noise = variances.noise
        widening = (1 - self._attenuation()) ** -2
        likelihood = temporal.likelihood(widening * variances.effective, variances.mistaken)
        steps = StepPrior(self._plan, parameters.shifts)

        def posterior_of(likelihood: Likelihood) -> TermSelection:
            return TermSelection(likelihood, parameters, steps, is_nulled=nulled > NULLED)

        def excess(covariance: Floats) -> float:
            bound = 2 * widening * variances.effective / temporal.energy
            return float(np.diag(covariance)[: parameters.frames].max() / bound)

        if self._image is None and parameters.frames >= SELF_SUFFICIENT:
            posterior = posterior_of(likelihood)
            alone = posterior.solve(self._scales, self._choice)
            # Part of any term that changes from frame to frame is hidden from the frames alone.
            if max(alone.scales, default=0) <= Term.SHIFT:
                others: Scales = {t: s for t, s in alone.possible.items() if t != Term.SHIFT}
                if (unaided := excess(posterior.gaussian(others).covariance)) < _NEAR_BOUND:
                    return alone, unaided

        self._image = self._image or Image(self._sample, maps, thorough=False)
        self._seen = self._seen or measure(self._image, parameters, variances.noise)
        # Lack of fit is presumably as large in the maps as it is in the residual.
        model_error = variances.lack_of_fit / temporal.energy / parameters.frames
        spatial = spatial_equations(self._seen, parameters, model_error)
        dispersion = spatial.dispersion(self._saturated_step(likelihood.plus(spatial.likelihood())))
        posterior = posterior_of(likelihood.plus(spatial.likelihood(dispersion)))
        # Far from the solution, the misfit that harmonics leave can keep them from being admitted.
        forced: Choice = {Term.IN_PHASE: True} if dispersion > _OVERDISPERSED else {}
        solution = posterior.solve(self._scales, self._choice | forced)
        return solution, excess(solution.posterior().covariance)

    def _saturated_step(self, likelihood: Likelihood) -> Floats:
        return TermSelection(likelihood, self._parameters).step(every_term(self._choice))

    def _look_again(self, maps: Maps, excess: float, step: float) -> bool:
        """Discard the measured print-through if it is out of date or too rough, and say so."""
        if self._image is None or self._seen is None:
            return False
        # Much rests on the image if the frames say little, or several terms must be told apart.
        is_needed = excess > _FAR_FROM_BOUND or sum(term > Term.SHIFT for term in self._scales) > 1
        moved = _distance(self._parameters, self._seen.reference)
        if is_needed and not self._image.is_thorough and step < _QUICK_RANGE:
            self._image, self._seen = Image(self._sample, maps, thorough=True), None
        elif moved > (_THOROUGH_RANGE if is_needed else _QUICK_RANGE):
            self._seen = None
        return self._seen is None


def _typical_std(covariance: Floats) -> float:
    return float(np.sqrt(abs(np.diag(covariance)).mean()))


def _distance(first: Parameters, second: Parameters) -> float:
    per_frame = slice(first.place(Term.SHIFT).start, None)
    return float(abs(first.vector - second.vector)[per_frame].max())
