"""The given steps against those that a calibration finds, and what the difference does."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._shift_field import ShiftField
from ..._support.angles import wrap
from ..._support.types import Floats
from ..._support.warnings import PhasestepWarning, coded
from ..diagnostics import POOR_FIT, frame_misfit, misfit_of, misfit_pixels, named
from ..estimate import Request, Selected
from ..field.score import score_test
from ..model import SUFFICIENT_FRAMES, Term
from ..points import fit_points
from ..sample import Sample
from ..screening import Screened
from ..selection import fit_uniform, with_any_field
from ..statistics import SIGNIFICANT
from ..variation import automatic
from .costs import Costs
from .leakage import MOST_RIPPLE, MOST_SHIFT_ERROR, Applied

# Half of an error in the shifts that leaves ripple is that ripple, and the residual shows the rest.
_UNSEEN = 2.0


class Verdict(NamedTuple):
    selected: Selected
    # At the given shifts, as in ``Calibration``.
    residual: float | None
    problem: PhasestepWarning | None

    def says(self, *codes: str) -> bool:
        return self.problem is not None and self.problem.code in codes

    def misfit(self) -> float:
        """The residual of the calibration itself."""
        screened, fit, _ = self.selected
        return float(np.sqrt(np.mean(frame_misfit(screened.sample, fit) ** 2)))


def verdicts(
    raw: Sample, shape: tuple[int, ...], applied: Applied, field: ShiftField | None, noise: float
) -> Iterator[Verdict]:
    """The last is the surest. One before it will do if it finds no fault, and takes less time.

    ``noise`` is the deviation of a sample, against the fringe amplitude.
    """
    request = Request(shape, {}, automatic(shape), applied.shifts)
    uniform = fit_uniform(raw, request)
    if field is None and not _may_vary_harmfully(applied, uniform):
        yield _judged(applied, None, uniform, noise)
    selected = with_any_field(raw, request, uniform)
    verdict = _judged(applied, field, selected, noise)
    # Steps that are wrong everywhere, or two scans, are best told in uniform steps.
    if field is None and selected.fit.field and (verdict.says("wrong-steps") or selected.warnings):
        verdict = _judged(applied, None, uniform, noise)
    yield verdict


def _may_vary_harmfully(applied: Applied, uniform: Selected) -> bool:
    """Whether a field could leave the ripple that gets a warning."""
    if len(uniform.screened.used) < len(applied.shifts) or not applied.shows_flaws():
        return True
    shifts = applied.shifts[:, None] + _UNSEEN * score_test(uniform).variation
    return applied.ripple(shifts) > applied.ripple(applied.shifts) + MOST_RIPPLE


class _Aligned(NamedTuple):
    sign: int
    # Found less given shifts, about their mean. NaN for a frame that does not belong.
    errors: Floats


def _aligned(found: Floats, given: Floats) -> _Aligned:
    """The direction and origin that bring the found shifts nearest to the given ones."""
    known = ~np.isnan(found)

    def towards(sign: int) -> _Aligned:
        steps = np.diff((sign * found - given)[known])
        errors = np.full(len(found), np.nan)
        errors[known] = np.cumsum([0, *wrap(steps)])
        return _Aligned(sign, errors - errors[known].mean())

    return min(towards(1), towards(-1), key=lambda a: float(np.sum(np.diff(a.errors[known]) ** 2)))


def _matched(
    screened: Screened, shifts: Floats, seen: Floats, given: Floats, assumed: Floats
) -> tuple[_Aligned, Floats]:
    """The errors of the given shifts, and how those at each pixel differ from them.

    ``seen`` and ``assumed`` are how the two sets of shifts vary. Steps that vary are right if they
    are right at the centre or at any one pixel.
    """

    def aligned(found: Floats, more: Floats) -> _Aligned:
        every = screened.for_all_frames
        return _aligned(every(shifts + found, np.nan), given + every(more, 0.0))

    sign = aligned(seen.mean(axis=0), assumed.mean(axis=0)).sign
    left = sign * seen - assumed
    places = np.vstack([np.zeros(len(shifts)), left])
    errors = sign * shifts + places - given[screened.used]
    best = places[np.argmax(abs(np.exp(1j * errors).sum(axis=1)))]
    return aligned(sign * best, 0 * best), left - best


def _judged(
    applied: Applied, field: ShiftField | None, selected: Selected, noise: float
) -> Verdict:
    screened, fit, field_warnings = selected
    given, chosen = applied.shifts, applied.frames
    used, sample = screened.used, misfit_pixels(screened.sample, fit)
    points, nothing = fit.points(sample), np.zeros(sample.values.T.shape)
    seen = nothing if points.variation is None else points.variation
    assumed = nothing if field is None else field._variation_at(sample.pixels)[:, chosen][:, used]
    found, left = _matched(screened, fit.parameters.shifts, seen, given, assumed)
    residual = None
    if len(used) > 3:
        at_given = fit.parameters.replacing(Term.SHIFT, found.sign * given[used])
        fitted = fit_points(at_given, points._replace(variation=found.sign * assumed))
        residual = float(np.sqrt(np.mean(misfit_of(fitted) ** 2)))
    if field is not None and (field_warnings or len(used) < SUFFICIENT_FRAMES):
        # These frames cannot tell their own field, so only the residual can fault the given one.
        found, left = found._replace(errors=0 * found.errors), nothing
        if residual and residual > MOST_RIPPLE + np.mean(frame_misfit(screened.sample, fit)):
            message = (
                f"the given steps miss the frames by {residual:.0%} of the fringe amplitude, which "
                "is more than uniform ones would; check how they vary across the field"
            )
            return Verdict(selected, residual, coded("steps-vary", message, "given field"))
    problem = _problem(applied, field, selected, found, left, residual or 0.0, noise)
    return Verdict(selected, residual, problem)


def _problem(
    applied: Applied,
    field: ShiftField | None,
    selected: Selected,
    found: _Aligned,
    left: Floats,
    residual: float,
    noise: float,
) -> PhasestepWarning | None:
    screened, fit, _ = selected
    shifts = applied.shifts + found.errors
    suggested = applied.steps_of(shifts)
    if screened.outliers:
        outliers = named([applied.frames[n] for n in screened.outliers])
        return coded(
            "foreign-frame",
            f"the given steps do not fit {outliers} (blank, no fringes or another scene), and the "
            f"others suggest {suggested}; check the files, or let the steps be calibrated",
        )
    costs = Costs.of(applied, field, selected, noise)
    ripple = applied.ripple(shifts)
    std = np.sqrt(abs(np.diag(fit.shift_covariance())))
    is_real = (abs(found.errors[screened.used]) > SIGNIFICANT * std).any() or screened.repeats
    is_costly = ripple > MOST_RIPPLE and costs.matter("steps")
    if is_real and (is_costly or found.errors.std() > MOST_SHIFT_ERROR):
        moved = f"and moves all of it by {abs(costs.piston):.2g} rad"
        return applied.wrong_steps(shifts, f"leaves {costs.in_words('steps')} {moved}")
    varying = applied.ripple(shifts[:, None] + screened.for_all_frames(left.T, 0.0))
    if varying > ripple + MOST_RIPPLE and costs.matter("steps"):
        return coded(
            "steps-vary",
            "the given steps fit in one place, but the steps vary across the field, as with tilt, "
            f"by {np.sqrt(left.var(axis=1).mean()):.2g} rad RMS more than is allowed for. That "
            f"leaves {costs.in_words('steps')}; calibration corrects it",
        )
    # The least component of the frames bounds the noise too, unless it is the only residual.
    bound = np.sqrt(screened.components.noise) / fit.maps.rms_modulation()
    if residual > max(POOR_FIT, min(2 * bound, SIGNIFICANT * noise)):
        return coded(
            "poor-fit",
            f"the given steps do not fit the frames, missing by {residual:.0%} of the fringe "
            f"amplitude. The frames suggest {suggested}, but not clearly; check that they are one "
            "scan of one scene, with one fringe period",
        )
    if costs.matter("flicker"):
        return coded(
            "flicker",
            "the given steps fit, but brightness or contrast changes from frame to frame, which "
            f"leaves {costs.in_words('flicker')}; calibration allows for that",
        )
    if len(shifts) > 3 and fit.harmonics() and costs.matter("harmonics"):
        return coded(
            "harmonics",
            "the given steps fit, but the fringes have harmonics that the algorithm lets through, "
            f"which leave {costs.in_words('harmonics')}; correct the gamma, or "
            "reject them with harmonics (--harmonics), which may take more frames",
        )
    return None
