"""The estimator: Gauss–Newton steps on the temporal and spatial evidence and the priors."""

from __future__ import annotations

import numpy as np

from ..._support.types import Floats
from ..estimate import Estimate
from ..model import Parameters, Term
from ..pixels import Maps, map_pixels
from ..priors import BROAD, OPTIONAL, Choice, Posterior, Scales, Solution, favour_even_steps
from ..screening import Screened
from ..statistics import Likelihood
from .print_through import Image, PrintThrough, measure
from .spatial import spatial_evidence
from .temporal import BINNED_SHARE, Sums, TemporalEvidence, sum_by_phase

_MAX_ROUNDS = 8
_MAX_STEPS = 8
# The furthest that one step may move any parameter: a linearisation holds no further.
_TRUST_RADIUS = 0.3
# An error that is this share of a standard deviation adds 5% to it.
_NEGLIGIBLE = 0.3
# A poor estimate inflates that deviation, so this many radians are never negligible.
_MOST_LEFT = 3e-3
# The variance of a shift, against what it would be with every pixel's a, b and φ known. Below the
# first the image is not consulted, and above the second it is looked at thoroughly.
_NEAR_BOUND, _FAR_FROM_BOUND = 10.0, 40.0
# Any five frames lie on some ellipse, so it takes more to see that their contrast is constant.
_SELF_SUFFICIENT = 7
# How far a frame's parameters may move before print-through is measured again, on a quick look and
# on a thorough one.
_QUICK_RANGE, _THOROUGH_RANGE = 0.1, 0.02
_MOST_ATTENUATION = 0.9
# A factor on the variance of the spatial evidence that shows the fringes to be far from the model.
_OVERDISPERSED = 30.0


def estimate(screened: Screened, choice: Choice) -> Estimate:
    if len(screened.used) == 3:
        # Three frames leave an algorithm no freedom to cancel offsets.
        choice = choice | {Term.OFFSET: False}
    try:
        return _Estimator(screened, choice).run()
    except np.linalg.LinAlgError as error:
        raise ValueError(
            "no shifts explain these frames; are they fringes of one scene?"
        ) from error


class _Estimator:
    def __init__(self, screened: Screened, choice: Choice) -> None:
        self._sample, self._components = screened.sample, screened.components
        self._choice = choice
        self._parameters = Parameters.of(screened.start)
        self._scales: Scales = {}
        self._noise = screened.components.noise
        self._image: Image | None = None
        self._seen: PrintThrough | None = None

    def run(self) -> Estimate:
        """Pixels are summed by their phase at the current estimate, so repeat until it rests."""
        is_clipped = np.isfinite(self._sample.clipping).any()
        for _ in range(_MAX_ROUNDS):
            before = self._parameters
            maps = map_pixels(self._sample, before, self._noise)
            solution, settled = self._refine(sum_by_phase(self._sample, maps), maps)
            found = self._parameters
            # Noise in each pixel's phase looks like information in the sums, and holds the
            # estimate back by this share of its move.
            attenuation = min(self._noise / self._components.powers[1], _MOST_ATTENUATION)
            covariance = solution.shift_covariance(found) / (1 - attenuation) ** 2
            # A long move also blurs harmonics, and changes which pixels are clear of clipping.
            moved = _distance(found, before)
            left = moved * (attenuation + moved**2 * max(is_clipped, *abs(found.harmonics)))
            converged = settled and left < _NEGLIGIBLE * _typical_std(covariance)
            if converged:
                break
        harmonic_std = solution.harmonic_std(found)
        return Estimate(
            found, covariance, harmonic_std, converged, self._noise, maps, None, BINNED_SHARE
        )

    def _refine(self, sums: Sums, maps: Maps) -> tuple[Solution, bool]:
        """Step until the estimate rests on these sums, and say whether it did."""
        count = self._parameters.frames
        for _ in range(_MAX_STEPS):
            solution, excess = self._solve(sums, maps)
            self._scales, step = solution.scales, solution.admitted.step
            size = float(abs(step).max())
            taken = step * _TRUST_RADIUS / max(size, _TRUST_RADIUS)
            self._parameters = Parameters(self._parameters.vector + taken, count)
            # What a step leaves is of second order.
            left = size**2
            std = _typical_std(solution.admitted.covariance[:count, :count])
            if not self._look_again(maps, excess, size) and left < min(
                _NEGLIGIBLE * std, _MOST_LEFT
            ):
                return solution, True
        return solution, False

    def _solve(self, sums: Sums, maps: Maps) -> tuple[Solution, float]:
        """One linearised solution, and its worst shift's variance against the least possible."""
        parameters = self._parameters
        temporal = TemporalEvidence(sums, parameters)
        errors = temporal.errors()
        if errors.lack_of_fit:
            errors = temporal.errors(self._saturated_step(temporal.likelihood(errors.noise)))
        self._noise = errors.noise
        likelihood = temporal.likelihood(errors.effective)

        def rated(solution: Solution) -> tuple[Solution, float]:
            bound = 2 * errors.effective / temporal.energy
            return solution, float(np.diag(solution.shift_covariance(parameters)).max() / bound)

        if self._image is None and parameters.frames >= _SELF_SUFFICIENT:
            alone = rated(Posterior(likelihood, parameters).solve(self._scales, self._choice))
            # Part of any term that changes from frame to frame is hidden from the frames alone.
            if alone[1] < _NEAR_BOUND and max(alone[0].scales, default=0) < Term.SHIFT:
                return alone

        self._image = self._image or Image(self._sample, maps, thorough=False)
        self._seen = self._seen or measure(self._image, parameters, errors.noise)
        # Lack of fit is presumably as large in the maps as it is in the residual.
        model_error = errors.lack_of_fit / temporal.energy / parameters.frames
        spatial = spatial_evidence(self._seen, parameters, model_error)
        dispersion = spatial.dispersion(self._saturated_step(likelihood.plus(spatial.likelihood())))
        posterior = Posterior(likelihood.plus(spatial.likelihood(dispersion)), parameters)
        # Far from the solution, the misfit that harmonics leave can hide the evidence for them.
        forced: Choice = {Term.IN_PHASE: True} if dispersion > _OVERDISPERSED else {}
        solution = posterior.solve(self._scales, self._choice | forced)
        admitted, cautious = (favour_even_steps(g, parameters) for g in solution[1:3])
        return rated(solution._replace(admitted=admitted, cautious=cautious))

    def _saturated_step(self, likelihood: Likelihood) -> Floats:
        """Errors are judged with every term free, so that none hides behind its own misfit."""
        every = {term: BROAD for term in OPTIONAL if self._choice.get(term) is not False}
        return Posterior(likelihood, self._parameters).step(every)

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
