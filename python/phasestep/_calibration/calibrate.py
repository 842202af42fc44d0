"""The public face of calibration."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._psa import PSA, from_used_frames
from .._types import Floats
from .._warnings import CalibrationWarning, warn
from ..design._conditions import Constraints
from .algorithm import Fringes, adapted, best_coefficients
from .diagnostics import diagnose, frame_misfit
from .fit import Estimate, estimate, with_clipping
from .model import Term
from .sample import Sample, draw
from .screening import screen
from .sequence import unroll
from .source import Source
from .statistics import SIGNIFICANT

_MAX_FRAMES = 1000
_AMPLITUDE_PIXELS = 2048
# Pixels with less than this share of the usual modulation count as dark, however low the noise.
_DARK = 0.05
_LEAST_NOISE = 1e-5


@dataclass(frozen=True, eq=False)
class Calibration:
    """What ``calibrate`` found. The arrays have a value for each frame.

    - ``shifts``: radians, rising from 0 unless ``nominal`` said otherwise.
    - ``shift_std``: the standard deviation of each against the first. It is infinite for a frame
      that does not belong, whose shift is only interpolated.
    - ``flux``: relative brightness, with mean 1. All ones unless it was found to vary.
    - ``harmonics``: the amplitude of each order found, relative to the fundamental.
    - ``residual``: the RMS misfit of a sample, noise included, relative to the fringe amplitude.
    - ``psa``: the recommended design at these shifts, with the flux applied, and harmonics rejected
      where that lowers the expected error. It skips repeated frames and those that do not belong.
    """

    shifts: Floats
    shift_std: Floats
    flux: Floats
    harmonics: dict[int, float]
    residual: float
    psa: PSA
    contrast: Floats = None
    offset: Floats = None


def calibrate(
    frames: ArrayLike | Sequence[ArrayLike],
    *,
    axis: int | str = 0,
    nominal: ArrayLike | None = None,
    where: ArrayLike | None = None,
    flux: Literal["auto"] | bool | ArrayLike = "auto",
    contrast: Literal["auto"] | bool = "auto",
) -> Calibration:
    """Estimate the shifts of 3 to 1,000 frames from the frames themselves.

    ``frames``, ``axis`` and ``where`` are as in ``demodulate``. It samples about 65,536 pixels, and
    those that are NaN, dead, hot, clipped or without fringes are passed over.

    - ``nominal``: the intended shifts, or one intended step. It settles only what the frames
      cannot: the direction, whole turns, and the first shift.
    - ``flux``: "auto" models changes of brightness if there is evidence for them; True always and
      False never does. Known factors, one for each frame, are taken as they are.

    Frames without usable fringes raise ValueError. A CalibrationWarning names the frames that are
    repeated, do not belong or fit poorly, and says when an assumption was needed.

    >>> y, x = np.mgrid[:100, :100] / 100
    >>> frames = ps.simulate(20 * x + 9 * y**2, [0, 1.2, 2.1, 3.6, 4.4, 5.9], noise=0.01, rng=0)
    >>> ps.calibrate(frames).shifts.round(2).tolist()
    [0.0, 1.2, 2.1, 3.6, 4.4, 5.9]
    """
    source = Source.of(frames, axis, where)
    count = source.frames
    if not 3 <= count <= _MAX_FRAMES:
        raise ValueError(
            f"frames has {count} frames along axis {axis}, and calibration takes 3 to "
            f"{_MAX_FRAMES}; check axis, or calibrate a longer series in overlapping parts"
        )
    if nominal is not None and np.ndim(nominal) == 0:
        nominal = _checks.number("nominal", nominal) * np.arange(count)
    plan = None if nominal is None else _checks.radians("nominal", nominal, count)
    known_flux = _checks.flux_factors(flux, count) if np.ndim(flux) else None
    model_flux = known_flux is None and _choice("flux", flux, ", False or a factor per frame")
    model_contrast = _choice("contrast", contrast)

    raw = draw(source)
    if known_flux is not None:
        raw = raw._replace(values=raw.values / known_flux[:, None])
    screened = screen(raw)
    choice = {Term.FLUX: model_flux, Term.CONTRAST: model_contrast, Term.OFFSET: model_contrast}
    fit = estimate(screened, choice)
    used, found = screened.used, fit.parameters

    shifts = unroll(screened.for_all_frames(found.shifts, np.nan), plan)
    variance = np.diag(fit.covariance) + fit.covariance[0, 0] - 2 * fit.covariance[0]
    shift_std = screened.for_all_frames(np.sqrt(np.maximum(variance, 0)), np.inf)
    gains = screened.for_all_frames(found.flux / found.flux.mean(), 1.0)
    # An offset in proportion to the flux is part of the background.
    offset = screened.for_all_frames(found.offset - found.offset.mean() * gains[used], 0.0)
    offset *= screened.sample.unit
    if known_flux is not None:
        gains, offset = known_flux, offset * known_flux
    contrasts = screened.for_all_frames(found.contrast / found.contrast.mean(), 1.0)
    harmonics = fit.harmonics()
    misfit = frame_misfit(screened.sample, fit.maps, found)
    residual = float(np.sqrt(np.mean(misfit**2)))

    amplitude = _typical_amplitude(raw.of_frames(used), screened.sample.unit, fit)
    noise = max(residual, _LEAST_NOISE) * fit.maps.rms_modulation() / amplitude
    fringes = Fringes(
        shifts[used],
        gains[used] / gains[used].mean(),
        contrasts[used],
        (offset / gains)[used] / (amplitude * screened.sample.unit),
        noise**2,
    )
    solution = best_coefficients(fringes, with_clipping(screened.sample, fit), fit.covariance)
    if solution is None:
        raise ValueError("the frames hold fewer than three distinct shifts of one scene")
    psa = from_used_frames(shifts, used, solution, gains, contrasts)
    for message in diagnose(screened, fit, misfit, shift_std[used]):
        warn(message, CalibrationWarning)
    return Calibration(
        psa.shifts, shift_std, psa.flux, harmonics, residual, psa, psa._contrast, offset
    )


def redesign(calibration: Calibration, design: Callable[..., PSA], **constraints: Any) -> PSA:
    """``design(shifts, **constraints)``, made to suit the calibrated frames as ``.psa`` does."""
    psa = calibration.psa
    used = [n for n in range(len(psa)) if n not in psa._skipped]
    coefficients = design(psa.shifts[used], **constraints).coefficients
    if calibration._fringes is not None:
        wanted = Constraints.checked(**Constraints()._asdict() | constraints)
        coefficients = adapted(coefficients, wanted, calibration._fringes)
    return from_used_frames(psa.shifts, used, coefficients, psa.flux, psa._contrast)


def _choice(name: str, value: Any, others: str = "") -> bool | None:
    """Whether to model a term, with None for "on evidence"."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value == "auto":
        return None
    raise ValueError(f'{name} is {value!r}; it must be "auto", True{others or " or False"}')


def _typical_amplitude(raw: Sample, unit: float, fit: Estimate) -> float:
    """The modulation at which the phase variance is its mean over all pixels that have a phase."""
    values = raw.thinned(_AMPLITUDE_PIXELS).values / unit
    weights = fit.parameters.sinusoid_fit[1:]
    with np.errstate(invalid="ignore", over="ignore"):
        power = ((weights @ (values - fit.parameters.offset[:, None])) ** 2).sum(axis=0)
    usual = fit.maps.rms_modulation() ** 2
    least = max(SIGNIFICANT**2 * fit.noise * np.sum(weights**2) / 2, (_DARK**2) * usual)
    return float(np.mean(1 / np.append(power[power > least], usual)) ** -0.5)
