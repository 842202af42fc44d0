"""The estimator with a field: Gauss–Newton steps on single pixels, with terms on evidence."""

from __future__ import annotations

import numpy as np

from ..._support.types import Floats
from ..._support.warnings import capture
from ..estimate import Estimate, Request
from ..model import Parameters, Points, Term, fit_points
from ..pixels import FAINT_MODULATION, LEAST_KEPT, Maps
from ..priors import BROAD, OPTIONAL, Posterior, Scales, Solution
from ..sample import TOP_RANK, Sample
from ..screening import Screened
from ..sequence import unroll
from ..statistics import Likelihood, quantile
from ..variation import Field
from .evidence import FieldEvidence, Pixels, Unknowns, robust_weights
from .priors import HARMFUL, FieldPrior, Groups, Joint

# The furthest that one step may move a parameter, or any frame's shift in RMS over the pixels.
_TRUST_RADIUS = 0.4
# A step is the last when what it leaves adds less than this share of the noise to the residual.
_SETTLED = 0.002
_MAX_STEPS = 12
# The terms that are free while a field is sought, and the step after which it is near.
_SEARCH_DEGREE, _NEAR = 2, 0.15


class FieldFit:
    """The parameters and the field of the frames that ``screened`` uses, as they are refined."""

    def __init__(
        self, screened: Screened, request: Request, parameters: Parameters, field: Field
    ) -> None:
        self.screened, self._request = screened, request
        self.parameters, self.field = parameters, field
        self._every = {t: BROAD for t in OPTIONAL if request.choice.get(t) is not False}
        self._scales: Scales = {}
        self._groups: Groups = []
        # The RMS deviation of δ; and the variance of a sample, as it is and against b².
        self.posterior_std = self.variance = self.relative_variance = np.inf
        self._solution: Solution | None = None
        self._settled = False

    def approach(self, pixels: Pixels) -> None:
        """Step with every low term free, until the solution is near."""
        degree = min(_SEARCH_DEGREE, self._request.degrees.free)
        for _ in range(_MAX_STEPS // 2):
            if self._step(pixels, degree, degree, selecting=False) < _NEAR:
                return

    def settle(self, pixels: Pixels) -> bool:
        """Step with the terms that the evidence calls for, and say whether they came to rest."""
        for _ in range(_MAX_STEPS):
            reach = self._reach()
            # What a step leaves is of second order.
            left = self._step(pixels, *reach, selecting=True) ** 2
            is_enough = all(np.less_equal(self._reach(), reach))
            self._settled = is_enough and left**2 < _SETTLED * self.relative_variance
            if self._settled:
                break
        return self._settled

    def is_curved(self) -> bool:
        """Whether frames have terms of their own beyond tilt."""
        return any(group.degree > 1 and not group.grows for group in self._groups)

    def _reach(self) -> tuple[int, int]:
        """The degrees to try, which lie beyond those admitted. A sphere has only even ones."""
        most = self._request.degrees
        free = max((group.degree for group in self._groups if not group.grows), default=0)
        growing = max((group.degree for group in self._groups), default=0)
        free = min(max(free + 1, _SEARCH_DEGREE, most.forced), most.free)
        return max(min(growing // 2 * 2 + 2, most.growing), free), free

    def _unknowns(self, pixels: Pixels, power: Floats, growing: int, free: int) -> Unknowns:
        """The first pattern follows the mean shifts, with their whole turns."""
        terms, count = self.field.terms, self.field.polynomials.count
        angles = self.parameters.shifts + terms @ (power @ pixels.basis)[: terms.shape[1]]
        with capture():
            shifts = unroll(self.screened.for_all_frames(angles, np.nan), self._request.nominal)
        known = np.column_stack([np.ones_like(angles), shifts[self.screened.used]])
        return Unknowns(np.linalg.qr(known, mode="complete")[0][:, 1:], count(growing), count(free))

    def _step(self, pixels: Pixels, growing: int, free: int, *, selecting: bool) -> float:
        """Take one step with terms up to these degrees, and give its size."""
        parameters = self.parameters
        fitted = pixels.fitted(parameters, self.field.terms)
        weight = robust_weights(fitted)
        power = weight * fitted.local.modulation**2
        unknowns = self._unknowns(pixels, power / power.sum(), growing, free)
        current, prior = unknowns.of(self.field.terms), FieldPrior(unknowns, self.field.polynomials)
        evidence = FieldEvidence(pixels, fitted, weight, unknowns)

        def saturated(likelihood: Likelihood) -> Floats:
            """Errors are judged with every term free, so that none hides behind its own misfit."""
            joint = Joint(likelihood, parameters, current, prior)
            step = joint.of_parameters().step(self._every)
            return np.concatenate([step, joint.unknowns_after(step) - current])

        # Far from the solution, a step would seem to explain misfit that is of second order.
        self.variance, effect = evidence.errors(
            saturated(evidence.temporal(evidence.variance)) if selecting else None
        )
        self.relative_variance = self.variance / power.mean()
        temporal, seen = evidence.temporal(self.variance * effect), evidence.spatial(self.variance)
        dispersion = seen.dispersion(saturated(temporal.plus(seen.likelihood())))
        joint = Joint(temporal.plus(seen.likelihood(dispersion)), parameters, current, prior)
        if selecting:
            likelihood = joint.of_field(self._every)
            self._groups = prior.select(likelihood, self._request.degrees.forced, self._groups)
            self.posterior_std = prior.posterior_std(likelihood)
        posterior = joint.of_parameters()
        if selecting:
            self._solution = self._solved(posterior, effect)
            step = self._solution.admitted.step
        else:
            step = posterior.step(self._every)
        return self._move(step, unknowns.terms(joint.unknowns_after(step)), pixels, power)

    def _solved(self, posterior: Posterior, effect: float) -> Solution:
        """With the terms that are admitted, and those that would do harm if they were hidden."""
        solution = posterior.solve(self._scales, self._request.choice)
        self._scales, possible = solution.scales, dict(solution.possible)
        if Term.CONTRAST in self._every:
            # Turbulence that the field cannot follow dims each frame by its mean square misfit.
            dimming = min(self.relative_variance * (1 - 1 / effect), BROAD)
            if dimming > HARMFUL:
                possible[Term.CONTRAST] = max(possible.get(Term.CONTRAST, 0), dimming)
        harmful = {t: scale for t, scale in possible.items() if t > Term.SHIFT and scale > HARMFUL}
        return posterior.solution(self._scales | harmful, possible)

    def _move(self, step: Floats, terms: Floats, pixels: Pixels, power: Floats) -> float:
        """Go by ``step`` and towards ``terms``, as far as is safe, and say how far that asked."""
        count, width = self.parameters.frames, max(terms.shape[1], self.field.terms.shape[1])
        before, after = (
            np.pad(t, ((0, 0), (0, width - t.shape[1]))) for t in (self.field.terms, terms)
        )
        moves = Parameters(step, count)
        shifted = moves.shifts + pixels.basis[:, :width] @ (after - before).T
        moved = max(
            float(np.sqrt(power @ shifted**2 / power.sum()).max()),
            float(abs(moves.replacing(Term.SHIFT, 0.0).vector).max()),
        )
        share = _TRUST_RADIUS / max(moved, _TRUST_RADIUS)
        self.parameters = Parameters(self.parameters.vector + share * step, count)
        terms = (1 - share) * before + share * after
        needed = np.flatnonzero(terms.any(axis=0)).max(initial=-1) + 1
        self.field = self.field._replace(terms=terms[:, :needed])
        return moved

    def estimate(self, sample: Sample) -> Estimate:
        assert self._solution is not None
        found, solution = self.parameters, self._solution
        points = Points(sample.values.T, np.ones(len(sample.pixels)), self.field.at(sample.pixels))
        fitted = fit_points(found, points)
        modulation, reliable = fitted.local.modulation, robust_weights(fitted) == 1
        clear = reliable & ~sample.is_clipped()
        reliable = clear if clear.mean() > LEAST_KEPT else reliable
        reliable &= modulation > FAINT_MODULATION * quantile(modulation[reliable], TOP_RANK)
        phase = np.angle(np.exp(1j * fitted.local.phase))
        return Estimate(
            found,
            solution.shift_covariance(found),
            solution.harmonic_std(found),
            self._settled,
            self.variance,
            Maps(*fitted.local[:2], phase, reliable, reliable),
            self.field,
        )
