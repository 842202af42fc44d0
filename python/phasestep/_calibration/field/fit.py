"""The fit of a field. Gauss–Newton steps in the shared parameters p and the terms t minimise

    χ²(p, t) = Σ_pixels w·min_{a,b,φ} |I − model|² / (E·σ²)    the frames, in ``likelihood``
             + Σ_waves (print-through)² / (D·v)                the image, likewise
             + Σ_groups |t_group|² / τ²                        the field, in ``priors``

plus the priors on p that a uniform fit has. Each step estimates the weights w, the design effect E,
the dispersion D, and the terms with their scales, afresh.
"""

from __future__ import annotations

import numpy as np

from ..._support.angles import wrap
from ..._support.types import Floats
from ..estimate import Estimate, Request
from ..model import PER_FRAME, Parameters, Term
from ..pixels import FAINT_MODULATION, Maps
from ..plan import StepPrior
from ..points import Points, fit_points
from ..priors import BROAD, HARMFUL, Scales, Solution, TermSelection, every_term
from ..sample import LEAST_KEPT, TOP_RANK, Sample
from ..screening import Screened
from ..statistics import MAX_STEPS, TRUST_RADIUS, Likelihood, quantile
from ..variation import Field, widened
from .likelihood import FieldLikelihood, Pixels, Unknowns, robust_weights
from .priors import FieldPrior, Groups, Joint

# A step is the last when what it leaves adds less than this share of the noise to the residual.
_SETTLED = 0.002
# The scatter that steps are allowed at a null while every term is free, in radians.
_LEAST_UNEVENNESS = 0.03
# Shifts that bunch together fit anything, with wild amplitudes. So the fit has diverged unless this
# share of the pixels has a tame one.
_LEAST_TAME = 0.8
# The terms that are free while a field is sought, and the step after which it is near.
_SEARCH_DEGREE, _NEAR = 2, 0.15


class DivergedError(ArithmeticError):
    """The fit is so far astray that its pixels have no phase, or its equations no solution."""


class FieldFit:
    """The parameters and the field of the frames that ``screened`` uses, as they are refined."""

    def __init__(
        self,
        screened: Screened,
        request: Request,
        parameters: Parameters,
        field: Field,
        is_nulled: bool,
    ) -> None:
        self.screened, self._request = screened, request
        self.parameters, self.field = parameters, field
        self._every = every_term(request.choice)
        if is_nulled:
            # The frames hardly hold the shifts, which would wander off and bunch together.
            scatter = StepPrior(screened.plan, parameters.shifts).scatter
            self._every[Term.SHIFT] = max(scatter, _LEAST_UNEVENNESS)
        self._scales: Scales = {}
        self._groups: Groups = []
        # The RMS deviation of δ; and the variance of a sample, as it is and against b².
        self.posterior_std = self.variance = self.relative_variance = np.inf
        self._solution: Solution | None = None
        self._settled = False

    def approach(self, pixels: Pixels) -> None:
        """Step with every low term free, until the solution is near."""
        degree = min(_SEARCH_DEGREE, self._request.degrees.free)
        for _ in range(MAX_STEPS // 2):
            if self._advance(pixels, degree, degree, selecting=False) < _NEAR:
                return

    def settle(self, pixels: Pixels) -> bool:
        """Step with the terms that the frames call for, and say whether they came to rest."""
        for _ in range(MAX_STEPS):
            reach = self._reach()
            # What a step leaves is of second order.
            left = self._advance(pixels, *reach, selecting=True) ** 2
            is_enough = all(np.less_equal(self._reach(), reach))
            self._settled = is_enough and left**2 < _SETTLED * self.relative_variance
            if self._settled:
                break
        return self._settled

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
        angles = self.parameters.shifts + terms @ np.inner(pixels.basis(terms.shape[1]), power)
        shifts = self.screened.plan.unrolled(angles).shifts[self.screened.used]
        known = np.column_stack([np.ones_like(angles), shifts])
        return Unknowns(np.linalg.qr(known, mode="complete")[0][:, 1:], count(growing), count(free))

    def _advance(self, pixels: Pixels, growing: int, free: int, *, selecting: bool) -> float:
        """Take one step with terms up to these degrees, and give its size."""
        try:
            with np.errstate(divide="raise", over="raise", invalid="raise"):
                return self._step(pixels, growing, free, selecting)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            raise DivergedError from error

    def _step(self, pixels: Pixels, growing: int, free: int, selecting: bool) -> float:
        parameters = self.parameters
        fitted = pixels.fitted(parameters, self.field.terms)
        weight = robust_weights(fitted)
        if np.count_nonzero(weight) < _LEAST_TAME * len(weight):
            raise DivergedError
        power = weight * fitted.local.modulation**2
        unknowns = self._unknowns(pixels, power / power.sum(), growing, free)
        steps = StepPrior(self.screened.plan, parameters.shifts)
        current, prior = unknowns.of(self.field.terms), FieldPrior(unknowns, self.field.polynomials)
        frames = FieldLikelihood(pixels, fitted, weight, unknowns)
        if not np.isfinite(frames.temporal.information).all():
            raise DivergedError

        def saturated(likelihood: Likelihood) -> Floats:
            """Errors are judged with every term free, so that none hides behind its own misfit."""
            joint = Joint(likelihood, parameters, current, prior, steps)
            step = joint.of_parameters().step(self._every)
            return np.concatenate([step, joint.unknowns_after(step) - current])

        # Far from the solution, a step would seem to explain misfit that is of second order.
        self.variance, effect = frames.errors(
            saturated(frames.temporal.over(frames.variance)) if selecting else None
        )
        self.relative_variance = self.variance / power.mean()
        temporal = frames.temporal.over(self.variance * effect)
        seen = frames.spatial(self.variance)
        dispersion = seen.dispersion(saturated(temporal.plus(seen.likelihood())))
        joint = Joint(temporal.plus(seen.likelihood(dispersion)), parameters, current, prior, steps)
        if selecting:
            likelihood = joint.of_field(self._every)
            self._groups = prior.select(likelihood, self._request.degrees.forced, self._groups)
            self.posterior_std = prior.posterior_std(likelihood)
            posterior = joint.of_parameters()
            self._solution = self._solved(posterior, effect)
            self._scales, step = self._solution.scales, self._solution.fitted.step
        else:
            step = joint.of_parameters().step(self._every)
        return self._move(step, unknowns.terms(joint.unknowns_after(step)), pixels, power)

    def _solved(self, posterior: TermSelection, effect: float) -> Solution:
        """With the terms that are admitted, and hidden ones that would do harm."""
        admitted, hidden = posterior.select(self._scales, self._request.choice)
        if Term.CONTRAST in self._every:
            # Turbulence that the field cannot follow dims each frame by its mean square misfit.
            dimming = min(self.relative_variance * (1 - 1 / effect), BROAD)
            if dimming > HARMFUL:
                hidden[Term.CONTRAST] = max(hidden.get(Term.CONTRAST, 0), dimming)
        return posterior.solution(admitted, hidden, PER_FRAME[1:])

    def _move(self, step: Floats, terms: Floats, pixels: Pixels, power: Floats) -> float:
        """Go by ``step`` and towards ``terms``, as far as is safe, and say how far that asked."""
        count, width = self.parameters.frames, max(terms.shape[1], self.field.terms.shape[1])
        before, after = widened(self.field.terms, width), widened(terms, width)
        moves = Parameters(step, count)
        shifted = moves.shifts[:, None] + pixels.variation(after - before)
        moved = max(
            float(np.sqrt(np.inner(shifted**2, power) / power.sum()).max()),
            float(abs(moves.replacing(Term.SHIFT, 0.0).vector).max()),
        )
        share = TRUST_RADIUS / max(moved, TRUST_RADIUS)
        self.parameters = Parameters(self.parameters.vector + share * step, count)
        terms = (1 - share) * before + share * after
        needed = np.flatnonzero(terms.any(axis=0)).max(initial=-1) + 1
        self.field = self.field._replace(terms=terms[:, :needed])
        return moved

    def estimate(self, sample: Sample) -> Estimate:
        assert self._solution is not None
        maps = field_maps(sample, self.parameters, self.field)
        errors = self._solution.posterior()
        return Estimate(self.parameters, errors, self._settled, self.variance, maps, self.field)


def field_maps(sample: Sample, parameters: Parameters, field: Field) -> Maps:
    points = Points(sample.values.T, np.ones(len(sample.pixels)), field.at(sample.pixels))
    fitted = fit_points(parameters, points)
    background, modulation, phase = fitted.local
    reliable = (robust_weights(fitted) == 1) & (modulation > 0)
    if not reliable.any():
        raise DivergedError
    clear = reliable & ~sample.is_clipped()
    reliable = clear if clear.mean() > LEAST_KEPT else reliable
    reliable &= modulation > FAINT_MODULATION * quantile(modulation[reliable], TOP_RANK)
    return Maps(background, modulation, wrap(phase), reliable, reliable)
