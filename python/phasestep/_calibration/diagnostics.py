"""How well a fit explains the frames, and what its user should be warned of."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._support.types import Floats
from .._support.warnings import PhasestepWarning, coded
from .consequences import Consequences
from .estimate import Estimate
from .model import LEAST_GAIN, SUFFICIENT_FRAMES
from .points import Fitted, fit_points
from .sample import Sample
from .screening import Screened
from .statistics import SIGNIFICANT, quantile
from .three_frames import harmonics_in_image

# A frame's misfit, against the fringe amplitude, is poor above the first of these; above the second
# if noise is not the cause; and above the third if the other frames fit much better.
POOR_FIT, _UNEXPLAINED_FIT, _ODD_FIT = 0.2, 0.08, 0.04
ODD_RATIO = 2.5
# The expected ripple and piston in the phase, in radians RMS, that get a warning. On a mirror they
# are λ/600 and λ/250.
_MOST_RIPPLE, _MOST_PISTON = 0.02, 0.05
_MISFIT_VALUES = 1 << 12
_LEAST_MISFIT_PIXELS = 256
# A frame with more leverage than this is hardly checked by the others.
_MOST_LEVERAGE = 0.95
_MOST_NAMED = 12


def frame_misfit(sample: Sample, fit: Estimate) -> Floats:
    if fit.parameters.frames == 3:
        return np.zeros(3)
    return misfit_of(fit_points(fit.parameters, fit.points(misfit_pixels(sample, fit))))


def misfit_pixels(sample: Sample, fit: Estimate) -> Sample:
    most = max(_MISFIT_VALUES // fit.parameters.frames, _LEAST_MISFIT_PIXELS)
    return sample.of_pixels(sample.spread(most, fit.maps.reliable))


def misfit_of(fitted: Fitted) -> Floats:
    """Each frame's RMS residual against the fringe amplitude, corrected for its leverage."""
    leverage = np.minimum((fitted.tangents**2).sum(axis=0).mean(axis=0), _MOST_LEVERAGE)
    variance = np.mean(fitted.residual**2, axis=0) / (1 - leverage)
    misfit: Floats = np.sqrt(variance / np.mean(fitted.local.modulation**2))
    return misfit


def _poorly_fitted(screened: Screened, fit: Estimate, misfit: Floats) -> list[int]:
    noise = np.sqrt(screened.components.noise) / fit.maps.rms_modulation()
    odd = max(_ODD_FIT, ODD_RATIO * max(quantile(misfit, 0.5), noise))
    if len(misfit) <= SUFFICIENT_FRAMES:
        # Two residuals for each pixel cannot single out a frame.
        odd = np.inf
    # A field takes out the vibration that its user could cure, so noise is not held against it.
    most = POOR_FIT if fit.field is None else np.hypot(POOR_FIT, min(noise, POOR_FIT))
    poor = misfit > min(most, max(_UNEXPLAINED_FIT, SIGNIFICANT * noise), odd)
    return [screened.used[n] for n in np.flatnonzero(poor)]


def diagnose(
    screened: Screened, fit: Estimate, misfit: Floats, expected: Consequences
) -> Iterator[PhasestepWarning]:
    """``misfit`` is that of the frames in use."""
    used = screened.used
    for later, earlier in screened.repeats.items():
        yield coded(
            "repeated-frame",
            f"frame {later} repeats frame {earlier} (identical data), and is left out",
        )
    if screened.outliers:
        yield coded(
            "foreign-frame",
            f"left out {named(screened.outliers)} as not belonging (blank, no fringes or another "
            "scene); the shift given there is only interpolated",
        )
    if len(used) < SUFFICIENT_FRAMES:
        message = (
            f"{len(used)} frames cannot fix the shifts by themselves, so an assumption was needed: "
            "that background and modulation do not follow the fringes. Nor can they tell tilt, so "
            "the steps are taken to be uniform across the field"
        )
        if len(used) == 3:
            message += (
                ". Three frames also fit any fringes exactly, so the residual of 0 cannot show "
                "harmonics or the ripple that they leave in the phase; take five or more"
            )
            if harmonics_in_image(screened.sample, fit.maps, fit.parameters.shifts):
                message += ". These fringes do have harmonics: their modulation ripples"
        yield coded("few-frames", message)
    if poor := _poorly_fitted(screened, fit, misfit):
        yield coded(
            "poor-fit",
            f"the fit explains {named(poor)} poorly, missing by up to {misfit.max():.0%} of the "
            "fringe amplitude; look for vibration, a moving scene or noise",
        )
    if not fit.converged or expected.ripple > _MOST_RIPPLE:
        std = fit.shift_std()
        remedy = "tilt in more fringes, or take more frames"
        if screened.nominal is None:
            remedy = f"give the intended step as nominal (--nominal), {remedy}"
        yield coded(
            "uncertain-shifts",
            f"the shifts are poorly determined (±{std.max():.2g} rad at frame "
            f"{used[std.argmax()]}{'' if fit.converged else ', and the fit did not settle'}), "
            f"which may leave {expected.ripple:.2g} rad of ripple in the phase; {remedy}",
        )
    if expected.piston > _MOST_PISTON:
        yield coded(
            "flicker",
            "brightness or contrast may change from frame to frame in a way that these frames "
            "cannot tell from the fringes, which may move the whole phase by "
            f"{expected.piston:.2g} rad; tilt in more fringes, or give the flux (--flux)",
        )
    if (gain := fit.parameters.snr_gain()) < LEAST_GAIN:
        yield coded(
            "bunched-shifts",
            f"the shifts are so bunched that the SNR gain is at most {gain:.2g}; spread them over "
            "a whole turn",
        )


def named(frames: list[int]) -> str:
    return f"{'frames' if len(frames) > 1 else 'frame'} {listed([str(n) for n in frames])}"


def listed(words: list[str]) -> str:
    more = f" and {len(words) - _MOST_NAMED} more" if len(words) > _MOST_NAMED else ""
    return ", ".join(words[:_MOST_NAMED]) + more
