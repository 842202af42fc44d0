"""Checks on frames whose steps were given, so that a wrong step or clipping is not passed over."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._demodulation.varying import check_shape
from .._psa import PSA
from .._shift_field import ShiftField
from .._support.angles import wrap
from .._support.clipping import MOST_CLIPPED, Levels
from .._support.types import Complexes, Floats
from .._support.warnings import PhasestepWarning, coded, emit, warn
from .diagnostics import POOR_FIT, frame_misfit, listed, misfit_of, misfit_pixels, named
from .estimate import Estimate, Request, Selected
from .model import SUFFICIENT_FRAMES, Parameters, Term, fit_points
from .pixels import with_fringes
from .sample import LEAST_PIXELS, UncalibratableError, draw
from .screening import Screened
from .selection import select_model
from .source import Source
from .statistics import SIGNIFICANT
from .variation import UNIFORM, automatic

_PIXELS = 1 << 13
# A longer series is checked on this many runs of consecutive frames.
_RUNS, _RUN_LENGTH = 4, 12
# In radians: the peak ripple that wrong steps may leave, and their RMS error even if the algorithm
# tolerates it. Then the ripple that changes of brightness may leave.
_MOST_RIPPLE, _MOST_SHIFT_ERROR, _MOST_FLICKER = 0.02, 0.2, 0.05


def check_steps(
    frames: Any, psa: PSA | ShiftField, *, where: Any = None, axis: int | str = 0
) -> float | None:
    """The residual at the shifts of ``psa``, as in ``Calibration``; and a warning if they misfit.

    The result is None if the frames cannot be calibrated, or are only three. Shifts with the
    opposite sign, or another origin, fit equally well.
    """
    source = Source.of(frames, axis, where)
    field, psa = (psa, psa.psa) if isinstance(psa, ShiftField) else (None, psa)
    if source.frames != len(psa):
        raise ValueError(f"the algorithm is for {len(psa)} frames, but there are {source.frames}")
    if field is not None:
        check_shape(field, source.shape)
    chosen = _some([n for n in range(len(psa)) if n not in psa._skipped])
    request = Request(source.shape, {}, automatic(source.shape), psa.shifts[chosen])
    try:
        raw = draw(source, chosen, _PIXELS).without_flux(psa.flux[chosen])
        selected = select_model(raw, request)
        verdict = _judged(psa, field, chosen, selected)
        # Steps that are wrong everywhere, or two scans, are best told in uniform steps.
        if field is None and selected.fit.field and (verdict.is_wrong or selected.warnings):
            verdict = _judged(
                psa, None, chosen, select_model(raw, request._replace(degrees=UNIFORM))
            )
    except UncalibratableError:
        return None
    if verdict.problem:
        emit([verdict.problem])
    return verdict.residual


def check_clipping(frames: Any, *, where: Any = None, axis: int | str = 0) -> None:
    """Warn if the fringes are clipped, at whatever black or white level the camera has."""
    source = Source.of(frames, axis, where)
    try:
        raw = draw(source, _some(list(range(source.frames))), _PIXELS)
    except UncalibratableError:
        return
    # A blank frame is not clipping.
    with np.errstate(invalid="ignore"):
        varied = np.fmax.reduce(raw.values, axis=1) > np.fmin.reduce(raw.values, axis=1)
    if np.count_nonzero(varied) < 2:
        return
    sample = with_fringes(raw.of_frames(np.flatnonzero(varied).tolist()))
    if len(sample.pixels) < LEAST_PIXELS:
        return
    remedies = "raise the camera's black level", "lower the exposure"
    for name, level, remedy in zip(Levels._fields, Levels.of(sample.values), remedies, strict=True):
        share = np.mean((sample.values == level).any(axis=0))
        if share > MOST_CLIPPED:
            warn(
                "clipped",
                f"{share:.0%} of the pixels with fringes are clipped at a {name} level of "
                f"{level * sample.unit:.6g}, which leaves ripple in their phase; {remedy}",
                variant=name,
            )


def _some(frames: list[int]) -> list[int]:
    if len(frames) <= _RUNS * _RUN_LENGTH:
        return frames
    firsts = np.linspace(0, len(frames) - _RUN_LENGTH, _RUNS).astype(int)
    return [n for first in firsts for n in frames[first : first + _RUN_LENGTH]]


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


class _Verdict(NamedTuple):
    residual: float | None
    problem: PhasestepWarning | None = None

    @property
    def is_wrong(self) -> bool:
        """Whether the steps themselves are at fault."""
        return self.problem is not None and self.problem.code == "wrong-steps"


def _judged(psa: PSA, field: ShiftField | None, chosen: list[int], selected: Selected) -> _Verdict:
    screened, fit, field_warnings = selected
    given, used, sample = psa.shifts[chosen], screened.used, misfit_pixels(screened.sample, fit)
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
        if residual and residual > _MOST_RIPPLE + np.mean(frame_misfit(screened.sample, fit)):
            problem = (
                f"the given steps miss the frames by {residual:.0%} of the fringe amplitude, which "
                "is more than uniform ones would; check how they vary across the field"
            )
            return _Verdict(residual, coded("steps-vary", problem, "given field"))
    return _Verdict(residual, _problem(psa, chosen, selected, found, left, residual or 0.0))


def _problem(
    psa: PSA,
    chosen: list[int],
    selected: Selected,
    found: _Aligned,
    left: Floats,
    residual: float,
) -> PhasestepWarning | None:
    screened, fit, _ = selected
    shifts = psa.shifts[chosen] + found.errors
    steps = np.degrees(np.diff(shifts))[np.diff(chosen) == 1]
    suggested = f"steps of {listed([f'{step:.0f}°' for step in steps if np.isfinite(step)])}"
    if screened.outliers:
        return coded(
            "foreign-frame",
            f"the given steps do not fit {named([chosen[n] for n in screened.outliers])} (blank, "
            f"no fringes or another scene), and the others suggest {suggested}; check the files, "
            "or let the steps be calibrated",
        )
    # The algorithm's own flux has been divided out of the frames.
    coefficients = (psa.coefficients * psa.flux)[chosen]
    if len(chosen) < len(psa) - len(psa._skipped):
        weights = Parameters.of(psa.shifts[chosen]).sinusoid_fit
        coefficients = weights[1] + 1j * weights[2]
    on_fringes = coefficients * psa._contrast[chosen]
    ripple = _ripple(on_fringes, shifts)
    std = np.sqrt(abs(np.diag(fit.shift_covariance())))
    is_real = (abs(found.errors[screened.used]) > SIGNIFICANT * std).any() or screened.repeats
    if is_real and (ripple > _MOST_RIPPLE or found.errors.std() > _MOST_SHIFT_ERROR):
        return coded(
            "wrong-steps",
            f"the given steps do not fit the frames, which suggest {suggested}; that leaves "
            f"{ripple:.2g} rad of ripple in the phase, so check the steps or let them be "
            "calibrated",
        )
    varying = _ripple(on_fringes, shifts[:, None] + screened.for_all_frames(left.T, 0.0))
    if varying > ripple + _MOST_RIPPLE:
        return coded(
            "steps-vary",
            "the given steps fit in one place, but the steps vary across the field, as with tilt, "
            f"by {np.sqrt(left.var(axis=1).mean()):.2g} rad RMS more than is allowed for. That "
            f"leaves {varying:.2g} rad of ripple in the phase; calibration corrects it",
        )
    noise = np.sqrt(screened.components.noise) / fit.maps.rms_modulation()
    if residual > max(POOR_FIT, 2 * noise):
        return coded(
            "poor-fit",
            f"the given steps do not fit the frames, missing by {residual:.0%} of the fringe "
            f"amplitude. The frames suggest {suggested}, but not clearly; check that they are one "
            "scan of one scene, with one fringe period",
        )
    if (flicker := _flicker(coefficients, shifts, screened, fit)) > _MOST_FLICKER + ripple:
        return coded(
            "flicker",
            "the given steps fit, but brightness or contrast changes from frame to frame, which "
            f"leaves {flicker:.2g} rad of ripple in the phase; calibration allows for that",
        )
    return None


def _ripple(coefficients: Complexes, shifts: Floats) -> float:
    """The peak phase error from the conjugate, whichever way the shifts run.

    With a column of shifts for each pixel, it is the RMS of their peaks.
    """
    weak, strong = np.sort([abs(coefficients @ np.exp(k * shifts)) for k in (1j, -1j)], axis=0)
    return float(np.sqrt(np.mean(np.arcsin(weak / strong) ** 2)))


def _flicker(coefficients: Complexes, shifts: Floats, screened: Screened, fit: Estimate) -> float:
    """The same, with the flux, contrast and offsets that were found."""
    found, maps = fit.parameters, fit.maps
    flux = screened.for_all_frames(found.flux, 1.0)
    steady = flux * np.mean(maps.background, where=maps.reliable)
    steady += screened.for_all_frames(found.offset, 0.0)
    on_fringes = coefficients * flux * screened.for_all_frames(found.contrast, 1.0)
    leak = abs(coefficients @ steady) - abs(coefficients.sum() * steady.mean())
    return _ripple(on_fringes, shifts) + float(leak) / maps.rms_modulation()
