"""The limits on the budget of a scan, and the warnings that follow from them and from its fit."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._calibration.fit import ScanFit
from .._calibration.model import LEAST_GAIN
from .._support.angles import wrap
from .._support.clipping import MOST_CLIPPED
from .._support.warnings import Code, PhasestepWarning, coded, listed, named_frames
from .model import ErrorModel

# The most that passes without a warning. Ripple and piston are in radians RMS, and on a mirror
# 0.02 rad is λ/600. Bare glass and an ordinary lamp come near the limits of harmonics and flicker.
# The misfit is that which neighbours share, against the fringe amplitude.
LIMITS = {"steps": 0.02, "harmonics": 0.03, "flicker": 0.03, "piston": 0.05, "misfit": 0.2}
# Ripple below the first share of the noise gets no warning, since it adds 5% to the error. Above
# the second it is worth another algorithm, as long as it is above the last figure in radians.
_LOST_IN_NOISE, _WORTH_CHANGING, _NEGLIGIBLE = 1 / 3, 0.9, 1e-3

_REMEDIES: dict[Code, str] = {
    "wrong-steps": "check the steps, or let them be calibrated",
    "steps-vary": "let the steps be calibrated, with a field",
    "uncertain-shifts": "tilt in more fringes, take more frames, or give nominal (--nominal)",
    "poor-fit": "look for vibration, turbulence, a moving scene or light that flickers in bands",
    "flicker": "give the flux (--flux), or let it be calibrated on a few fringes",
    "harmonics": "correct the gamma, or take more frames and reject them (--harmonics)",
}


def warnings_of(
    model: ErrorModel, noise_left: float = 1.0, *, is_given: bool = False
) -> list[PhasestepWarning]:
    """Warn of each limit that an algorithm exceeds on a scan, once for each code.

    ``noise_left`` is the share of the noise that smoothing will leave.
    """
    found: dict[Code, PhasestepWarning] = {}
    for code, text in _excesses(model, noise_left, is_given):
        found.setdefault(code, coded(code, f"{text}, so {_REMEDIES[code]}"))
    return list(found.values())


def _excesses(model: ErrorModel, noise_left: float, is_given: bool) -> Iterator[tuple[Code, str]]:
    for cause in model.costs:
        if model.most(cause) <= LIMITS[cause]:
            continue
        # Clipping counts among the harmonics, and has a warning of its own.
        if cause == "harmonics" and model.fit.sample.is_clipped().mean() > MOST_CLIPPED:
            continue
        size = model.size(cause)
        if size > LIMITS[cause] and size > _LOST_IN_NOISE * noise_left * model.noise():
            code, finding = _largest_source(model, cause)
            yield code, f"{finding}; that leaves {size:.2g} rad RMS of ripple in the phase"
    if is_given and (piston := model.piston.proven) > LIMITS["piston"]:
        code, finding = _known_source(model, "piston")
        yield code, f"{finding}; that moves the whole phase by {piston:.2g} rad"
    if (piston := model.flicker_piston) > LIMITS["piston"]:
        finding = "brightness or contrast may change in a way that looks like the fringes"
        yield "flicker", f"{finding}; that may move the whole phase by {piston:.2g} rad"
    if model.fit.faults.shared > LIMITS["misfit"]:
        misfit = f"{model.fit.faults.misfit:.0%} of the fringe amplitude"
        yield "poor-fit", f"the frames miss the fit by {misfit}, and that is not noise"


def is_suspect(given: ErrorModel) -> bool:
    """Tell whether the frames prove a cost of the given steps, which may be worth avoiding."""
    proven = max(cost.proven for cost in given.costs.values())
    return proven > _NEGLIGIBLE or given.piston.proven > LIMITS["piston"]


def reason_to_replace(
    given: ErrorModel, fitted: ErrorModel, noise_left: float
) -> PhasestepWarning | None:
    """Say what was found, if the algorithm of the fit is more accurate than the given one."""
    saved = {
        cause: math.hypot(*cost) ** 2 - math.hypot(*fitted.costs[cause]) ** 2
        for cause, cost in given.costs.items()
    }
    noise = noise_left * given.noise()
    gain = sum(saved.values()) + noise**2 - (noise_left * fitted.noise()) ** 2
    least = min(_WORTH_CHANGING * noise, max(LIMITS["steps"], _LOST_IN_NOISE * noise))
    if gain > max(least, _NEGLIGIBLE) ** 2:
        code, finding = _known_source(given, max(saved, key=saved.__getitem__))
    elif given.piston.proven > LIMITS["piston"]:
        code, finding = _known_source(given, "piston")
    else:
        return None
    ripple = math.hypot(*(cost.known for cost in given.costs.values()))
    message = (
        f"{finding}; that would leave {ripple:.2g} rad RMS of ripple in the phase and move it by "
        f"{abs(given.piston.known):.2g} rad, so the algorithm was calibrated from the frames"
    )
    return coded(code, message, variant="replaced")


def warnings_of_frames(fit: ScanFit) -> Iterator[PhasestepWarning]:
    """Warn of what calibration did with the frames, whatever that costs."""
    for later, earlier in fit.plan.repeats.items():
        message = f"frame {later} repeats frame {earlier} (identical data), and is left out"
        yield coded("repeated-frame", message)
    if outliers := fit.plan.outliers:
        yield coded(
            "foreign-frame",
            f"left out {named_frames(outliers)} as not belonging (blank, no fringes or another "
            "scene); the shift given there is only interpolated",
        )
    if (gain := fit.parameters.snr_gain()) < LEAST_GAIN:
        yield coded(
            "bunched-shifts",
            f"the shifts are so bunched that the SNR gain is at most {gain:.2g}; spread them over "
            "a whole turn",
        )
    yield from fit.warnings


def _largest_source(model: ErrorModel, cause: str) -> tuple[Code, str]:
    """Name what gives most of a ripple: what is known, uncertain or unexplained."""
    known, std = model.costs[cause]
    if cause != "harmonics" and model.unexplained(cause) > max(known, std):
        return "poor-fit", "the frames miss the fit in a way that varies from place to place"
    if cause == "steps" and std > known:
        worst = model.fit.shift_std().max()
        return "uncertain-shifts", f"the shifts are poorly determined (±{worst:.2g} rad)"
    return _known_source(model, cause)


def _known_source(model: ErrorModel, cause: str) -> tuple[Code, str]:
    errors = model.shift_errors
    if cause == "harmonics":
        return "harmonics", "the fringes have harmonics that the algorithm lets through"
    if cause == "flicker" or (cause == "piston" and abs(errors).max() < model.piston.proven):
        return "flicker", "brightness or contrast changes from frame to frame"
    uniform = np.angle(np.exp(1j * errors).mean(axis=0))
    # Steps that vary are right if they are so at any one place.
    least = wrap(errors - errors[:, :1]).std(axis=1).min()
    if (varying := wrap(errors - uniform).std(axis=1).mean()) > least:
        return "steps-vary", f"the steps vary across the field, by {varying:.2g} rad RMS"
    steps = listed([f"{step:.0f}°" for step in np.degrees(np.diff(model.fit.shifts))])
    return "wrong-steps", f"the given steps do not fit the frames, which suggest steps of {steps}"
