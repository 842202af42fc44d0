"""Choosing between uniform shifts and a field."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._support.sampling import FOR_A_RANK, jittered
from .._support.warnings import coded
from .estimate import Estimate, Request, Selected, frame_misfit
from .field.fit import DivergedError
from .field.framewise import extended
from .field.refinement import refined
from .field.score import Explicable, score_test
from .field.search import rough_fit
from .model import PER_FRAME, SELF_SUFFICIENT, SLIGHT
from .pixels import NULLED
from .points import fit_points
from .sample import Sample, UncalibratableError
from .screening import screen
from .statistics import RIDGE, SIGNIFICANT
from .surfaces import SMOOTH_DEGREE, Surfaces
from .uniform.search import estimate

# The work of fitting a field to all frames at once grows with their cube. So in a longer series it
# is fitted to so many key frames, and extended to the others.
_MOST_AT_ONCE, _KEY_FRAMES = 100, 32
# Shares of the residual variance. A field that explains less than the first is not worth its cost.
# Above the second the shifts plainly vary, and the user is told if no field can be found.
_MATERIAL, _PLAIN = 0.05, 0.25
# Against the fringe amplitude: the least variation that is worth fitting, and that which the user
# is told of.
_IMPERCEPTIBLE, _NOTABLE = 1e-3, 0.08
# At a null a field is hard to tell from other error terms. Below this, an algorithm that resists
# drift does better without one.
_SLIGHT_AT_A_NULL = 0.05
# A change of the field between two frames is abrupt at this many radians RMS, and at this many
# times any other.
_ABRUPT, _ABRUPT_RATIO = 1.0, 5.0


def select_model(raw: Sample, request: Request) -> Selected:
    """Screen and fit the frames: with uniform shifts, or with a field if they call for one."""
    is_long = len(raw.values) > _MOST_AT_ONCE and request.degrees.free > 0
    if is_long and (selected := _from_key_frames(raw, request)):
        return _with_jumps(selected)
    screened = screen(raw, request.nominal)
    return _with_any_field(raw, request, Selected(screened, estimate(screened, request)))


def _from_key_frames(raw: Sample, request: Request) -> Selected | None:
    """They are irregularly spaced, so that no step can give them all one shift."""
    keys = jittered(len(raw.values), _KEY_FRAMES).tolist()
    # The whole series may still have shifts to find.
    with suppress(UncalibratableError):
        base = select_model(raw.of_frames(keys), request._replace(nominal=None))
        if base.fit.field is not None:
            return extended(raw, request, base, [keys[n] for n in base.screened.used])
    return None


def _with_any_field(raw: Sample, request: Request, uniform: Selected) -> Selected:
    """The fit with a field, if the frames call for one."""
    screened = uniform.screened
    if not request.degrees.free:
        return uniform
    is_enough = len(screened.used) > 3
    share, size = score_test(uniform) if is_enough else Explicable()
    # Given steps yield only to ripple near the noise, which enough frames show plainly.
    is_firm = request.is_given and len(screened.used) >= SELF_SUFFICIENT and _is_nominal(uniform)
    is_called_for = share > (_PLAIN if is_firm else _MATERIAL) and size > _least_size(uniform.fit)
    is_called_for |= bool(request.degrees.forced) or not is_enough
    if (is_called_for or screened.outliers) and (
        varying := _with_field(raw, request, uniform, is_called_for)
    ):
        return _with_jumps(varying)
    if not (request.degrees.forced or (share > _PLAIN and size > _NOTABLE)):
        return uniform
    message = (
        "the steps are taken to be uniform. They may vary across the field, but these frames "
        "cannot tell how; use more fringes, or more frames"
    )
    return uniform._replace(warnings=(coded("steps-vary", message),))


def _is_nominal(uniform: Selected) -> bool:
    """Tell whether the steps have the intended size. Those of a spherical cavity fall short."""
    if (plan := uniform.screened.plan).nominal is None:
        return True
    nominal = plan.nominal[plan.used] - plan.nominal[plan.used].mean()
    found = plan.unrolled(uniform.fit.parameters.shifts).shifts[plan.used]
    return bool(abs(found @ nominal / (nominal @ nominal) - 1) < SLIGHT)


def _least_size(fit: Estimate) -> float:
    # Error terms that were admitted may be a larger field in disguise.
    is_steady = not any(fit.parameters[term].any() for term in PER_FRAME[1:])
    if is_steady and fit.maps.nulled() > NULLED:
        return _SLIGHT_AT_A_NULL
    # Four frames hardly fix a small field, and its fit would take long to fail.
    return SLIGHT if fit.parameters.frames == 4 else _IMPERCEPTIBLE


def _with_field(
    raw: Sample, request: Request, uniform: Selected, is_called_for: bool
) -> Selected | None:
    """If a field is not called for, it is sought only to explain frames that were left out."""
    if len(raw.values) > _MOST_AT_ONCE:
        # The key frames missed it, as they may a few jolts.
        varying = extended(raw, request, uniform, uniform.screened.used) if is_called_for else None
        return varying if varying and _is_better(varying, uniform) else None
    if not (fit := rough_fit(raw, request, uniform, is_called_for)):
        return None
    try:
        varying = refined(raw, fit)
    except DivergedError:
        return None
    is_real = fit.field.size() > SIGNIFICANT * fit.posterior_std
    return varying if request.degrees.forced or (is_real and _is_better(varying, uniform)) else None


def _is_better(varying: Selected, uniform: Selected) -> bool:
    """Tell whether a field explains more than uniform steps do, and leaves no more ripple."""
    if not (varying.fit.converged and uniform.screened.used == varying.screened.used):
        return varying.fit.converged
    # On the same pixels.
    sample, fits = (
        uniform.screened.sample,
        (uniform.fit, varying.fit._replace(maps=uniform.fit.maps)),
    )
    before, after = (np.mean(frame_misfit(sample, fit) ** 2) for fit in fits)
    if before - after < _MATERIAL * before:
        return False
    without, with_field = (_roughness(sample, fit) for fit in fits)
    # Ripple of half the noise is a tie.
    return bool(with_field - without < after / (2 * len(sample.values)))


def _roughness(sample: Sample, fit: Estimate) -> float:
    """Find the variance of the visibility about a smooth surface, against the fringe amplitude.

    Whatever ripples the phase ripples the visibility as much. So this tells a true field from one
    that mimics changes of light or contrast, which the residual cannot.
    """
    sample = sample.of_pixels(sample.spread(FOR_A_RANK, fit.maps.reliable))
    background, modulation, _ = fit_points(fit.parameters, fit.points(sample)).local
    maps = Surfaces(sample.position(), SMOOTH_DEGREE).rough(np.array([background, modulation]))
    (own, shared), (_, total) = maps @ maps.T
    # Only a rising line counts: wrong shifts can make b fall where a rises.
    return float((total - max(shared, 0) ** 2 / (own + RIDGE)) / (modulation @ modulation))


def _with_jumps(varying: Selected) -> Selected:
    """Two scans with different fringes can pass for one whose shifts tilt."""
    assert varying.fit.field is not None
    changes = np.linalg.norm(np.diff(varying.fit.field.terms, axis=0), axis=1)
    n, used = int(changes.argmax()), varying.screened.used
    # A frame that jumps and comes back was only jolted.
    if changes[n] <= max(_ABRUPT, _ABRUPT_RATIO * np.sort(changes)[-2]):
        return varying
    message = (
        f"the fringes change abruptly between frames {used[n]} and {used[n + 1]}, by "
        f"{changes[n]:.2g} rad RMS, which is fitted as tilt; check that they are one scan"
    )
    return varying._replace(warnings=(coded("fringes-jump", message),))
