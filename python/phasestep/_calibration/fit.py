"""The estimator: Gauss–Newton steps on the temporal and spatial evidence and the priors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Floats
from .model import ORDERS, Parameters, Term
from .pixels import Maps, map_pixels
from .priors import BROAD, OPTIONAL, Gaussian, Posterior, Scales, favour_even_steps
from .sample import Sample
from .screening import Screened
from .spatial import Image, SpatialEvidence
from .statistics import SIGNIFICANT, Likelihood
from .temporal import BINNED_SHARE, Sums, TemporalEvidence, sum_by_phase

_MAX_ROUNDS = 8
_MAX_STEPS = 8
# The furthest that one step may move any parameter: a linearisation holds no further.
_TRUST_RADIUS = 0.3
# An error that is this share of a standard deviation adds 5% to it.
_NEGLIGIBLE = 0.3
# The image is not consulted if the shifts' variance is within this factor of the least possible.
_NEAR_BOUND = 10.0
# Any five frames lie on some ellipse, so it takes more to see that their contrast is constant.
_SELF_SUFFICIENT = 7
# How far a frame's parameters may move before the print-through is measured again.
_LINEAR_RANGE = 0.1
# A smaller harmonic moves no phase by a milliradian, and summing by phase can leave one.
_LEAST_HARMONIC = 1e-3


class Estimate(NamedTuple):
    parameters: Parameters
    # Of the shifts, about their mean.
    covariance: Floats
    harmonic_std: Floats
    converged: bool
    # The variance of white noise in a sample; zero for three frames, which do not show it.
    noise: float
    maps: Maps

    def harmonics(self) -> dict[int, float]:
        """The amplitude of each order that is significant."""
        sizes = abs(self.parameters.harmonics) / BINNED_SHARE
        found = sizes > np.maximum(SIGNIFICANT * self.harmonic_std, _LEAST_HARMONIC)
        return dict(zip(ORDERS[found].tolist(), sizes[found].tolist(), strict=True))


def estimate(screened: Screened, choice: dict[Term, bool | None]) -> Estimate:
    """``choice`` forces terms in or out. None, or no entry, leaves a term to the evidence."""
    sample, components = screened.sample, screened.components
    if len(screened.used) == 3:
        # Three frames leave an algorithm no freedom to cancel offsets.
        choice = choice | {Term.OFFSET: False}
    fit = _Fit(sample, Parameters.of(screened.start), choice, components.noise)
    # The pixels are summed by their phase at the current estimate, so repeat until it rests.
    for _ in range(_MAX_ROUNDS):
        before = fit.parameters
        maps = map_pixels(sample, before, fit.noise)
        settled = fit.refine(sum_by_phase(sample, maps), maps)
        # Noise in each pixel's phase looks like information in the sums, and holds the estimate
        # back by this share of its move. A long move also blurs the sums.
        attenuation = min(fit.noise / components.powers[1], 0.9)
        moved = _distance(fit.parameters, before)
        covariance = fit.shift_covariance() / (1 - attenuation) ** 2
        blur = 1.0 if np.isfinite(sample.clipping).any() else abs(fit.parameters.harmonics).max()
        left = moved * (attenuation + blur * moved**2)
        if converged := settled and left < _NEGLIGIBLE * _typical_std(covariance):
            break
    return Estimate(fit.parameters, covariance, fit.harmonic_std(), converged, fit.noise, maps)


class _Fit:
    def __init__(
        self, sample: Sample, start: Parameters, choice: dict[Term, bool | None], noise: float
    ) -> None:
        self.parameters = start
        self.noise = noise
        self._sample = sample
        self._choice = choice
        self._saturated = {term: BROAD for term in OPTIONAL if choice.get(term) is not False}
        self._scales: Scales = {}
        self._image: Image | None = None
        self._spatial: SpatialEvidence | None = None

    def refine(self, sums: Sums, maps: Maps) -> bool:
        """Step until the estimate rests on these sums, and say whether it did."""
        damping, previous = 1.0, np.zeros_like(self.parameters.vector)
        for _ in range(_MAX_STEPS):
            self._update(sums, maps)
            step = self._admitted.step
            size = float(abs(step).max())
            # A step that undoes most of the last one shows that they overshoot.
            damping /= 2 if step @ previous < -(previous @ previous) / 2 else 1
            previous = step * min(damping, _TRUST_RADIUS / max(size, _TRUST_RADIUS))
            self.parameters = Parameters(self.parameters.vector + previous, self.parameters.frames)
            # What a full step leaves is of second order.
            left = size**2 + (1 - damping) * abs(step[self.parameters.place(Term.SHIFT)]).max()
            several = sum(term > Term.SHIFT for term in self._scales) > 1
            if self._image and several and not self._image.is_thorough and size < _LINEAR_RANGE:
                self._image, self._spatial = Image(self._sample, maps, thorough=True), None
            elif left < _NEGLIGIBLE * _typical_std(self._of_shifts(self._admitted)):
                return True
        return False

    def shift_covariance(self) -> Floats:
        """The mean square error of the shifts, given that terms left out may be there."""
        shifts = self.parameters.place(Term.SHIFT)
        bias = (self._cautious.step - self._admitted.step)[shifts]
        return self._of_shifts(self._cautious) + np.outer(bias, bias)

    def harmonic_std(self) -> Floats:
        variances = np.zeros(len(self.parameters.vector))
        variances[self._admitted.free] = np.diag(self._admitted.covariance)
        parts = Parameters(variances, self.parameters.frames)
        return np.sqrt(abs(parts[Term.IN_PHASE] + parts[Term.QUADRATURE]))

    def _of_shifts(self, posterior: Gaussian) -> Floats:
        return posterior.covariance[: self.parameters.frames, : self.parameters.frames]

    def _update(self, sums: Sums, maps: Maps) -> None:
        parameters = self.parameters
        temporal = TemporalEvidence(sums, parameters)
        errors = temporal.errors()
        if errors.lack_of_fit:
            # Judge it with every term in the model, so that none hides behind its own misfit.
            errors = temporal.errors(self._saturated_step(temporal.likelihood(errors.noise)))
        self.noise = errors.noise
        likelihood = temporal.likelihood(errors.effective)
        if self._image is None:
            if parameters.frames >= _SELF_SUFFICIENT:
                self._solve(likelihood)
                # With every pixel's a, b and φ known, a shift would have this variance.
                bound = 2 * errors.effective / temporal.energy
                if np.diag(self.shift_covariance()).max() < _NEAR_BOUND * bound:
                    return
            self._image = Image(self._sample, maps, thorough=False)
        if self._spatial is None or _distance(parameters, self._spatial.reference) > _LINEAR_RANGE:
            self._spatial = SpatialEvidence(self._image, parameters, errors.noise)
        # Lack of fit is presumably as large in the maps as it is in the residual.
        model_error = errors.lack_of_fit / temporal.energy / parameters.frames
        readings = self._spatial.readings(parameters, model_error)
        dispersion = readings.dispersion(
            self._saturated_step(likelihood.plus(readings.likelihood()))
        )
        self._solve(likelihood.plus(readings.likelihood(dispersion)))
        self._admitted = favour_even_steps(self._admitted, parameters)
        self._cautious = favour_even_steps(self._cautious, parameters)

    def _saturated_step(self, likelihood: Likelihood) -> Floats:
        return Posterior(likelihood, self.parameters).step(self._saturated)

    def _solve(self, likelihood: Likelihood) -> None:
        posterior = Posterior(likelihood, self.parameters)
        self._scales, possible = posterior.select(self._scales, self._choice)
        self._admitted = posterior.gaussian(self._scales)
        self._cautious = posterior.gaussian(possible)


def _typical_std(covariance: Floats) -> float:
    return float(np.sqrt(abs(np.diag(covariance)).mean()))


def _distance(first: Parameters, second: Parameters) -> float:
    per_frame = slice(first.place(Term.SHIFT).start, None)
    return float(abs(first.vector - second.vector)[per_frame].max())
