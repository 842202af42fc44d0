"""The limits on the budget of a scan, and the warnings that follow from them and from its fit."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._calibration.fit import ScanFit
from .._calibration.model import LEAST_GAIN
from .._calibration.statistics import SURE
from .._support.warnings import Code, PhasestepWarning, coded, listed, named_frames
from .model import ErrorModel

# In radians RMS, the ripple of each cause and the known piston that get a warning. On a mirror,
# 0.02 rad is λ/600. Bare glass and an ordinary lamp come near the limits for harmonics and flicker.
LIMITS = {"steps": 0.02, "harmonics": 0.03, "flicker": 0.03, "piston": 0.05}
# Ripple below the first share of the noise gets no warning, since it adds 5% to the error. Above
# the second it is worth another algorithm, however small it is, unless it is below the last figure.
_LOST_IN_NOISE, _WORTH_CHANGING, _NEGLIGIBLE = 1 / 3, 0.7, 1e-3
# Against the fringe amplitude, the misfit that neighbours share in a poor fit.
_POOR_FIT = 0.2

_REMEDIES: dict[Code, str] = {
    "wrong-steps": "check the steps, or let them be calibrated",
    "steps-vary": "let the steps be calibrated, with a field",
    "uncertain-shifts": "tilt in more fringes, take more frames, or give nominal (--nominal)",
    "poor-fit": "look for vibration, turbulence, a moving scene or light that flickers in bands",
    "flicker": "steady the source, give the flux (--flux), or let it be calibrated",
    "harmonics": "correct the gamma, or take more frames and reject them (--harmonics)",
}


def warnings_of(
    model: ErrorModel, noise_left: float = 1.0, *, is_given: bool = False
) -> Iterator[PhasestepWarning]:
    """Warn of each limit that an algorithm exceeds on a scan.

    ``noise_left`` is the share of the noise that smoothing will leave. Only a given algorithm can
    have a piston that calibration would avoid.
    """
    faults, said = model.fit.faults, set[Code]()
    if faults.torn:
        said.add("poor-fit")
        yield coded(
            "poor-fit",
            f"in about {max(faults.torn, 0.01):.0%} of the pixels with fringes, the frames miss "
            "the fit far more than in the rest, so the phase there is wrong. A frame is torn, or "
            "something moved; record the scan again, or mask that part",
            variant="torn",
        )
    elif faults.shared > _POOR_FIT:
        said.add("poor-fit")
        yield coded(
            "poor-fit",
            f"the frames miss the fit by {faults.misfit:.0%} of the fringe amplitude, and that is "
            f"not noise; {_REMEDIES['poor-fit']}",
        )
    for cause, limit in LIMITS.items():
        if cause == "piston" and not is_given:
            continue
        if model.may_exceed(cause, limit) and model.size(cause) > max(
            limit, _LOST_IN_NOISE * noise_left * model.noise()
        ):
            code, finding = _finding(model, cause)
            if code not in said:
                said.add(code)
                cost = f"leaves {model.size(cause):.2g} rad RMS of ripple in the phase"
                if cause == "piston":
                    cost = f"moves the whole phase by {model.size(cause):.2g} rad"
                yield coded(code, f"{finding}; that {cost}, so {_REMEDIES[code]}")


def is_suspect(given: ErrorModel) -> bool:
    """Tell whether the frames show a cost of the given steps, which another algorithm may avoid."""
    return given.size("piston") > LIMITS["piston"] or any(
        cost.known > max(_NEGLIGIBLE, SURE * cost.std) for cost in given.costs.values()
    )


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
    cause = max(saved, key=saved.__getitem__)
    if gain <= max(least, _NEGLIGIBLE) ** 2:
        if given.size("piston") <= LIMITS["piston"]:
            return None
        cause = "piston"
    code, finding = _finding(given, cause, is_known=True)
    ripple = math.hypot(*(cost.known for cost in given.costs.values()))
    return coded(
        code,
        f"{finding}; that would leave {ripple:.2g} rad RMS of ripple in the phase and move it by "
        f"{abs(given.piston.known):.2g} rad, so the algorithm was calibrated from the frames",
        variant="replaced",
    )


def warnings_of_frames(fit: ScanFit) -> Iterator[PhasestepWarning]:
    """Warn of what calibration did with the frames, whatever that costs."""
    for later, earlier in fit.plan.repeats.items():
        yield coded(
            "repeated-frame", f"frame {later} repeats frame {earlier} exactly, and is left out"
        )
    if outliers := fit.plan.outliers:
        message = f"{named_frames(outliers)} as not belonging (blank, no fringes or another scene)"
        yield coded("foreign-frame", f"left out {message}; the shift there is only interpolated")
    if (gain := fit.parameters.snr_gain()) < LEAST_GAIN:
        yield coded(
            "bunched-shifts",
            f"the shifts are so bunched that the SNR gain is at most {gain:.2g}; spread them over "
            "a whole turn",
        )
    yield from fit.warnings


def _finding(model: ErrorModel, cause: str, *, is_known: bool = False) -> tuple[Code, str]:
    """Name the largest source of a cause: what is known, uncertain or unexplained."""
    fit, errors = model.fit, model.shift_errors
    if cause == "piston":
        cause, is_known = (
            "steps" if abs(errors.mean()) > abs(model.piston.known) / 2 else "flicker",
            True,
        )
    known, std = model.costs[cause]
    if cause == "harmonics":
        return "harmonics", "the fringes have harmonics that the algorithm lets through"
    if not is_known and model.unexplained(cause) > max(known, std):
        return "poor-fit", "the frames differ from the fit in a way that varies from place to place"
    if cause == "flicker":
        return "flicker", "brightness or contrast changes from frame to frame"
    if not is_known and std > known:
        worst = fit.shift_std().max()
        return "uncertain-shifts", f"the shifts are poorly determined (±{worst:.2g} rad)"
    varying = errors.std(axis=1).mean(), (errors - errors.mean(axis=0)).std(axis=1).mean()
    if varying[1] > varying[0] / math.sqrt(2):
        return "steps-vary", f"the steps vary across the field, by {varying[1]:.2g} rad RMS"
    steps = listed([f"{step:.0f}°" for step in np.degrees(np.diff(fit.shifts))])
    return "wrong-steps", f"the given steps do not fit the frames, which suggest steps of {steps}"
