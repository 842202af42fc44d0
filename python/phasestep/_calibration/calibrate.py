"""The public face of calibration."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._psa import PSA, from_used_frames
from .._shift_field import ShiftField
from .._support import checks
from .._support.frames import is_labelled
from .._support.labels import Labels
from .._support.notebook import card
from .._support.types import Floats
from .._support.warnings import emit
from ..design._conditions import Constraints
from .algorithm import (
    Fringes,
    Unknown,
    adapted,
    best_coefficients,
    best_ridges,
    expected_harmonics,
    typical_amplitude,
)
from .belief import Belief
from .consequences import Consequences
from .diagnostics import diagnose, frame_misfit, listed, named
from .estimate import Request
from .flux import known_flux
from .model import Term, unit_drift
from .products import inner, mixed
from .sample import UncalibratableError, draw
from .selection import select_model
from .sequence import unroll
from .source import Source
from .statistics import LEAST_NOISE
from .variation import AUTOMATIC, UNIFORM, Degrees, automatic

MAX_FRAMES = 1000
# The shifts at the centre stand for the mean ones, unless that adds this share to the misfit.
_OFF_CENTRE = 0.02
_UNSET: Any = None


@dataclass(frozen=True, eq=False)
class Calibration:
    """What ``calibrate`` found, for frames ``offset + flux·(a + contrast·b·f(φ + shifts))``.

    Attributes
    ----------
    shifts : ndarray
        Of each frame in radians, rising from 0 unless ``nominal`` said otherwise.
    shift_std : ndarray
        The standard deviation of each against the first. It is infinite for a frame that does not
        belong, whose shift is only interpolated.
    flux : ndarray
        Relative brightness, with mean 1. All ones unless it was found to vary.
    harmonics : dict
        The amplitude of each order of f that was found, relative to the fundamental.
    residual : float
        The RMS misfit of a sample, noise included, relative to the fringe amplitude. Three frames
        always fit exactly, and give 0.
    psa : PSA
        The algorithm with the least expected phase error on these frames. It allows for flux,
        contrast, offset and harmonics, resists the errors that the shifts may still have, and skips
        repeated frames and those that do not belong.
    contrast : ndarray
        Relative fringe contrast, with mean 1. All ones unless it was found to vary.
    offset : ndarray
        What is added to all pixels of a frame, in the unit of the frames, with mean 0. All zeros
        unless it was found to vary. Changes of flux over a black level show here too.
    field : ShiftField or None
        The algorithm for shifts that vary across the field, if they were found to. ``demodulate``
        then uses it when given this calibration. ``shifts`` and ``psa`` are then the best that one
        shift for each frame can do, and the other attributes describe the fit with the field.
    """

    shifts: Floats
    shift_std: Floats
    flux: Floats
    harmonics: dict[int, float]
    residual: float
    psa: PSA
    contrast: Floats = _UNSET
    offset: Floats = _UNSET
    field: ShiftField | None = None

    def __post_init__(self) -> None:
        for name, neutral in (("contrast", 1.0), ("offset", 0.0)):
            if getattr(self, name) is _UNSET:
                vars(self)[name] = np.full(np.shape(self.shifts), neutral)

    def __getstate__(self) -> dict[str, Any]:
        # A pickle must open in every later release, so it names as little as it can.
        return {name: value for name, value in vars(self).items() if name != "_belief"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles have no contrast, offset or field.
        vars(self).update({"field": None} | state)
        self.__post_init__()

    def _repr_html_(self) -> str:
        steps = [f"{step:.1f}°" for step in np.degrees(np.diff(self.shifts))]
        worst = np.degrees(np.max(self.shift_std, where=np.isfinite(self.shift_std), initial=0))
        rows = {
            "Steps": listed(steps),
            "Shifts known to": f"±{worst:.2g}°",
            "Residual": f"{self.residual:.1%}",
            "SNR gain": f"{self.psa.snr_gain():.2f} of {len(self.psa)}",
        }
        rows |= {f"Harmonic {order}": f"{size:.1%}" for order, size in self.harmonics.items()}
        for name, factors in (("Flux", self.flux), ("Contrast", self.contrast)):
            if np.ptp(factors):
                rows[name] = f"varies by {np.ptp(factors):.1%}"
        if self.field:
            rows["Field"] = "the steps vary across it, which is corrected"
        if self.psa._skipped:
            rows["Left out"] = named(list(self.psa._skipped))
        return card(f"Calibration of {len(self.psa)} frames", rows)


def calibrate(
    frames: ArrayLike | Sequence[ArrayLike],
    *,
    axis: int | str = 0,
    nominal: ArrayLike | None = None,
    where: ArrayLike | None = None,
    flux: Literal["auto"] | bool | ArrayLike = "auto",
    contrast: Literal["auto"] | bool = "auto",
    field: Literal["auto"] | bool | int = "auto",
) -> Calibration:
    """Estimate the shifts of 3 to 1,000 frames from the frames themselves.

    Parameters
    ----------
    frames : array_like or sequence of array_like
        A stack, a list of frames, a lazy series, or a Dask or xarray array. About 65,536 pixels
        are sampled, and those that are NaN, dead, hot, clipped or without fringes are passed over.
    axis : int or str
        The frame axis, or its name in a DataArray.
    nominal : float or array_like, optional
        The intended shifts, or one intended step, in radians. It settles the direction, whole
        turns and the first shift. It is also a prior, which prevails where the frames say little,
        as at a null, and gives way where they contradict it. By default the prior is even steps.
    where : array_like of bool, optional
        The pixels to use.
    flux : "auto", bool or array_like
        "auto" models changes of brightness if there is evidence for them; True always and False
        never does. Known factors, one for each frame, are taken as they are. A boolean map marks
        pixels with light and no fringes, at which the flux is read, whatever ``where`` says.
    contrast : "auto" or bool
        The same choice for changes of fringe contrast, and of an offset that is added to a frame.
    field : "auto", bool or int
        Whether the shifts vary across the field, as with vibration, a piezo that tips or a fast
        sphere. "auto" fits tilt and higher terms if there is evidence for them. True always fits
        tilt, and False nothing. A degree up to 4 fits every term of such a polynomial to each
        frame, and no others. It takes 5 frames or more, each a line or an image.

    Returns
    -------
    Calibration
        The shifts with their deviations, what else was found, and an algorithm to suit.

    Raises
    ------
    ValueError
        If the frames have no usable fringes, or fewer than three distinct shifts.

    Warns
    -----
    CalibrationWarning
        If frames are repeated, do not belong or fit poorly; if the shifts are poorly determined,
        bunched, far from ``nominal`` or of doubtful direction; if they vary across the field, or
        the flux varies, in a way that these frames cannot tell; and for fewer than five frames.

    Notes
    -----
    The model is ``I_n = d_n + g_n·(a + c_n·b·f(φ + θ_n))``, where each pixel has its own a, b and
    φ, and f is a cosine with harmonics up to the sixth. It is fitted by variable projection [1]_.
    What the frames leave open is settled by the prior on the steps, and by requiring that a and b
    do not follow the fringes. Flux g, contrast c, offset d and harmonics enter only when a Bayes
    factor calls for them. So do the terms of a polynomial in the pixel's position that is added to
    each θ.

    References
    ----------
    .. [1] G. H. Golub and V. Pereyra, SIAM J. Numer. Anal. 10, 413 (1973). doi:10.1137/0710036

    Examples
    --------
    >>> y, x = np.mgrid[:100, :100] / 100
    >>> frames = ps.simulate(20 * x + 9 * y**2, [0, 1.2, 2.1, 3.6, 4.4, 5.9], noise=0.01, rng=0)
    >>> ps.calibrate(frames).shifts.round(2).tolist()
    [0.0, 1.2, 2.1, 3.6, 4.4, 5.9]
    """
    source = Source.of(frames, axis, where)
    count = source.frames
    if not 3 <= count <= MAX_FRAMES:
        raise ValueError(
            f"frames has {count} frames along axis {axis}, and calibration takes 3 to "
            f"{MAX_FRAMES}; check axis, or calibrate a longer series in overlapping parts"
        )
    if nominal is not None and np.ndim(nominal) == 0:
        nominal = checks.number("nominal", nominal) * np.arange(count)
    plan = None if nominal is None else checks.radians("nominal", nominal, count)
    if is_labelled(frames) and np.asarray(flux).dtype == bool:
        flux = Labels(frames, axis).strip("flux", flux)
    factors = known_flux(flux, source)
    model_flux = factors is None and _choice("flux", flux)
    model_contrast = _choice("contrast", contrast)
    degrees = _degrees(field, source.shape)

    raw = draw(source, list(range(count)))
    if factors is not None:
        raw = raw.without_flux(factors)
    choice = {Term.FLUX: model_flux, Term.CONTRAST: model_contrast, Term.OFFSET: model_contrast}
    screened, fit, field_warnings = select_model(raw, Request(source.shape, choice, degrees, plan))
    used, found = screened.used, fit.parameters

    shifts, sense, order_warnings = unroll(screened.for_all_frames(found.shifts, np.nan), plan)
    shift_std = screened.for_all_frames(fit.shift_std(), np.inf)
    gains = screened.for_all_frames(found.flux / found.flux.mean(), 1.0)
    # An offset in proportion to the flux is part of the background.
    offset = screened.for_all_frames(found.offset - found.offset.mean() * gains[used], 0.0)
    offset *= screened.sample.unit
    if factors is not None:
        gains, offset = factors, offset * factors
    contrasts = screened.for_all_frames(found.contrast / found.contrast.mean(), 1.0)
    harmonics = fit.harmonics()
    misfit = frame_misfit(screened.sample, fit)
    residual = float(np.sqrt(np.mean(misfit**2)))

    amplitude = typical_amplitude(raw.of_frames(used), screened.sample.unit, fit)
    fringes = Fringes(
        shifts[used],
        gains[used] / gains[used].mean(),
        contrasts[used],
        (offset / gains)[used] / (amplitude * screened.sample.unit),
        (max(residual, LEAST_NOISE) * fit.maps.rms_modulation() / amplitude) ** 2,
    )
    expected = expected_harmonics(screened.sample, fit)

    def algorithm(at: Floats, drift: float = fit.drift) -> PSA:
        there = fringes._replace(shifts=at[used])
        solution = best_coefficients(there, expected, Unknown.of(fit)._replace(drift=drift))
        if solution is None:
            raise UncalibratableError(
                "the frames hold fewer than three distinct shifts of one scene"
            )
        return from_used_frames(at, used, solution, gains, contrasts)

    psa = central = algorithm(shifts)
    shift_field = None
    if fit.field is not None:
        pixels = screened.sample.pixels[fit.maps.reliable]
        varying = fit.field._replace(terms=sense * fit.field.terms).referred(shifts[used], pixels)
        varying = varying._replace(terms=screened.for_all_frames(varying.terms, 0.0))
        variation = varying.at(pixels)
        ridges = best_ridges(fringes, variation[:, used], expected)
        shift_field = varying.assembled(central, offset, ridges)
        mean, drift = _mean_and_drift(variation, fit.maps.modulation[fit.maps.reliable] ** 2)
        psa = algorithm(shifts + mean, drift)
        fringes = fringes._replace(shifts=psa.shifts[used])
    coefficients = psa.coefficients[used] * (1 if factors is None else factors[used])
    consequences = Consequences.of(screened.sample, fit, None if shift_field else coefficients)
    emit([*order_warnings, *diagnose(screened, fit, misfit, consequences), *field_warnings])
    calibration = Calibration(
        psa.shifts,
        shift_std,
        psa.flux,
        harmonics,
        residual,
        psa,
        psa._contrast,
        offset,
        shift_field,
    )
    vars(calibration).update(_fringes=fringes, _belief=Belief.of(screened, fit))
    return calibration


def _mean_and_drift(variation: Floats, power: Floats) -> tuple[Floats, float]:
    """One shift for each frame does best at a field's mean, if it resists what drifts about that.

    ``variation`` has a row for each pixel, and bright ones count most.
    """
    weights, count = power / power.sum(), variation.shape[1]
    mean = inner(variation.T, weights)
    drift = float(inner(weights, mixed(unit_drift(count) / count, (variation - mean).T) ** 2))
    is_off_centre = np.sum(mean**2) > _OFF_CENTRE * np.sum(inner(variation.T**2, weights))
    return mean if is_off_centre else np.zeros_like(mean), drift


def redesign(calibration: Calibration, design: Callable[..., PSA], **constraints: Any) -> PSA:
    """``design(shifts, **constraints)``, made to suit the calibrated frames as ``.psa`` does."""
    psa = calibration.psa
    used = [n for n in range(len(psa)) if n not in psa._skipped]
    coefficients = design(psa.shifts[used], **constraints).coefficients
    if fringes := vars(calibration).get("_fringes"):
        wanted = Constraints.checked(**Constraints()._asdict() | constraints)
        coefficients = adapted(coefficients, wanted, fringes)
    return from_used_frames(psa.shifts, used, coefficients, psa.flux, psa._contrast)


def _choice(name: str, value: Any) -> bool | None:
    """Whether to model a term, with None for "on evidence"."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value == "auto":
        return None
    raise ValueError(f'{name} is {value!r}; it must be "auto", True or False')


def _degrees(field: Any, shape: tuple[int, ...]) -> Degrees:
    if isinstance(field, str) and field == "auto":
        return automatic(shape)
    if isinstance(field, bool | np.bool_):
        degrees = AUTOMATIC._replace(forced=1) if field else UNIFORM
    elif isinstance(field, int | np.integer) and 0 <= field <= AUTOMATIC.free:
        degrees = Degrees(int(field), int(field), int(field))
    else:
        raise ValueError(
            f'field is {field!r}; it must be "auto", True, False or a degree up to {AUTOMATIC.free}'
        )
    if degrees.forced and automatic(shape) == UNIFORM:
        raise ValueError(f"each frame has shape {shape}, but a field needs lines or images")
    return degrees
