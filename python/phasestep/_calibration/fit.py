"""The estimator: Gauss–Newton steps on the temporal and spatial evidence and the priors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Floats
from .model import ORDERS, Parameters, Points, Term
from .pixels import Maps, map_pixels
from .priors import BROAD, OPTIONAL, Gaussian, Posterior, Scales, favour_even_steps
from .sample import Sample
from .screening import Screened
from .spatial import Image, SpatialEvidence
from .statistics import SIGNIFICANT, Likelihood
from .temporal import BINNED_SHARE, TemporalEvidence, sum_by_phase

_MAX_ROUNDS = 8
_MAX_STEPS = 8
_IMAGE_PIXELS = 1 << 14
# The furthest that one step may move any parameter: a linearisation holds no further.
_TRUST_RADIUS = 0.3
# An error that is this share of a standard deviation adds 5% to it.
_NEGLIGIBLE = 0.3
# The image is not consulted if the shifts' variance is within this factor of the least possible.
_NEAR_BOUND = 10.0
# How far a frame's parameters may move before the print-through is measured again.
_LINEAR_RANGE = 0.02
# A smaller harmonic moves no phase by a milliradian, and summing by phase can leave one.
_LEAST_HARMONIC = 5e-4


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
    fit = _Fit(sample, Parameters.of(screened.start), choice, components.noise)
    # The pixels are summed by their phase at the current estimate, so repeat until it rests.
    for _ in range(_MAX_ROUNDS):
        before = fit.parameters
        maps = map_pixels(sample, before, fit.noise)
        settled = fit.refine(sum_by_phase(sample, maps), maps)
        # Noise in each pixel's phase looks like information in the sums, and holds the estimate
        # back by this share of its move. A long move also blurs the sums.
        attenuation = min(fit.noise / components.powers[1], 0.9)
        moved = abs(fit.parameters.vector - before.vector).max()
        covariance = fit.shift_covariance() / (1 - attenuation) ** 2
        left = moved * (attenuation + moved**2)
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

    def refine(self, sums: Points, maps: Maps) -> bool:
        """Step until the estimate rests on these sums, and say whether it did."""
        for _ in range(_MAX_STEPS):
            self._update(sums, maps)
            step = self._admitted.step
            size = float(abs(step).max())
            vector = self.parameters.vector + step * _TRUST_RADIUS / max(_TRUST_RADIUS, size)
            self.parameters = Parameters(vector, self.parameters.frames)
            # What a Gauss–Newton step leaves is of second order.
            if _SECOND_ORDER * size**2 < _NEGLIGIBLE * _typical_std(
                self._of_shifts(self._admitted)
            ):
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

    def _update(self, sums: Points, maps: Maps) -> None:
        parameters = self.parameters
        temporal = TemporalEvidence(sums, parameters)
        # Errors are judged with every term in the model, so that none hides behind its own misfit.
        errors = temporal.errors(
            self._saturated_step(temporal.likelihood(temporal.errors().noise or np.inf))
        )
        self.noise = errors.noise
        likelihood = temporal.likelihood(errors.effective)
        if self._image is None:
            self._solve(likelihood)
            # With every pixel's a, b and φ known, a shift would have this variance.
            bound = 2 * errors.effective / temporal.energy
            if np.diag(self.shift_covariance()).max() < _NEAR_BOUND * bound < np.inf:
                return
            chosen = self._sample.spread(_IMAGE_PIXELS, maps.reliable)
            self._image = Image(self._sample.of_pixels(chosen), maps.modulation[chosen])
            self._scales = {}
        if self._spatial is None or _distance(parameters, self._spatial.reference) > _LINEAR_RANGE:
            self._spatial = SpatialEvidence(self._image, parameters)
        # Lack of fit is presumably as large in the maps as it is in the residual.
        model_error = errors.lack_of_fit * len(sums.values) / temporal.energy / parameters.frames
        readings = self._spatial.readings(parameters, errors.noise, model_error)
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


_SECOND_ORDER = 3


def _typical_std(covariance: Floats) -> float:
    return float(np.sqrt(abs(np.diag(covariance)).mean()))


def _distance(first: Parameters, second: Parameters) -> float:
    per_frame = slice(first.place(Term.SHIFT).start, None)
    return float(abs(first.vector - second.vector)[per_frame].max())
