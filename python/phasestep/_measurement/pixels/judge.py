"""Judging each pixel by its own samples, against the fit and the noise of its scan.

A pixel whose raw samples do not vary has no phase. One with a clipped or a wild sample is fitted
again without it. The noise is what the fit leaves at the median pixel, so it takes in whatever
vibration and harmonics all pixels have.
"""

from __future__ import annotations

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..._calibration.fit import ScanFit
from ..._calibration.model import ORDERS
from ..._calibration.sample import LEAST_KEPT, Sample
from ..._calibration.statistics import REWEIGHTINGS, quantile
from ..._demodulation.algorithms import as_psa, field_of
from ..._psa import PSA
from ..._shift_field import ShiftField
from ..._support.clipping import LEAST_PIXELS, MOST_CLIPPED, Levels
from ..._support.sampling import FOR_A_CHOICE
from ..._support.types import Complexes, Floats, Indices, Mask
from .expectation import Expectation, Scatter, tables_of
from .limits import WILD, LocalLimits

# Against the fringe amplitude. Frames are taken to have this much noise, since no model is exact;
# and a harmonic below it is left out of the model.
_LEAST_NOISE = 0.003
# A smaller share of faulty pixels disturbs no fit, and is not worth a warning.
FEW_FAULTS = 0.005
_FULL_SCALES = 2.0 ** np.array([8, 10, 12, 14, 16]) - 1


class Refits(NamedTuple):
    """The pixels that a fit has changed, by their flat numbers, as in ``PixelFits``."""

    pixels: Indices
    phase: Floats
    modulation: Floats
    background: Floats
    inflation: Floats
    is_wild: Mask
    worst_frame: Floats

    def where(self, chosen: Mask) -> Refits:
        return Refits._make(np.asarray(each)[chosen] for each in self)


class Judge(NamedTuple):
    used: list[int]
    expected: Expectation
    # A finished algorithm is applied as it is, so its pixels are kept or dropped, but not changed.
    may_refit: bool
    # Those of the frames in use; None for a field, whose own differ at every pixel.
    coefficients: Complexes | None
    # Pixels with fringes, and the share of them that a fit should not be given as they are.
    typical: Indices
    faulty: float

    @classmethod
    def of(
        cls,
        fit: ScanFit,
        algorithm: PSA | ShiftField,
        raw: Sample,
        shape: tuple[int, ...],
        *,
        may_refit: bool,
        earlier: Judge | None = None,
    ) -> Judge:
        """Measure the noise on ``raw``. ``earlier`` is the judge that mended the fit's sample."""
        psa, field = as_psa(algorithm), field_of(algorithm)
        used = [n for n in range(len(psa)) if n not in psa._skipped]
        columns = fit.typical(FOR_A_CHOICE)
        typical = earlier.typical if earlier else fit.sample.pixels[columns]
        # The fit may be that of another scan, which was sampled elsewhere.
        places = np.searchsorted(raw.pixels, typical).clip(max=len(raw.pixels) - 1)
        typical, values = raw.pixels[places], raw.values[:, places][used]

        offsets = fit.plan.for_all_frames(fit.parameters.net_offset() * fit.sample.unit, 0.0)
        expected = Expectation(
            tables_of(algorithm, shape, offsets),
            _notable(fit.parameters.harmonics * (len(used) > 3)),
            _usual_pixel(fit, columns),
            earlier.expected.clipping if earlier else _levels(fit, values),
        )
        is_clipped = expected.clipped(values).any(axis=0)
        if len(expected.harmonics) and np.mean(is_clipped) > 1 - LEAST_KEPT:
            variation = field._variation_at(typical)[:, used] if field else 0
            shifts = expected.tables.shifts + variation
            expected = expected._replace(harmonics=_unclipped(expected, values, typical, shifts))
        misfits = expected.fit(values, typical, np.inf).misfit * expected.noise.deviation
        deviation = _deviation(misfits, expected, values, fit)
        expected = expected._replace(noise=expected.noise._replace(deviation=deviation))
        faulty = float(np.mean((misfits > WILD * deviation) | (may_refit & is_clipped)))
        coefficients = None if field else psa.coefficients[used]
        return cls(used, expected, may_refit, coefficients, typical, faulty)

    def refitted(self, values: Floats, pixels: Indices, limits: Floats | float = WILD) -> Refits:
        """Fit pixels again, and give those that change. ``values`` has a row for every frame."""
        values, unit = values[self.used], self.expected.noise.modulation
        fits = self.expected.fit(values, pixels, limits)
        phase, is_wild = fits.phase, fits.wild_samples > 0
        if not self.may_refit:
            phase = np.full_like(phase, np.nan)
        elif self.coefficients is not None:
            # The phase is then the algorithm's own, with the same ripple as at any other pixel.
            parts = fits.fitted @ self.coefficients.imag, fits.fitted @ self.coefficients.real
            phase = np.where(np.isnan(phase), np.nan, np.arctan2(*parts))
        maps = phase, fits.modulation * unit, fits.background * unit
        every = Refits(pixels, *maps, fits.inflation, is_wild, fits.worst_frame)
        return every.where(is_wild | (self.may_refit & self.expected.clipped(values).any(axis=0)))

    def mended(self, raw: Sample) -> Sample:
        """Drop the pixels of a sample that are wild, and fill in the samples that are clipped.

        Those get noise too, so that a fit sees as much of it as ever.
        """
        expected, own = self.expected, raw.values[self.used]
        fits = expected.fit(own, raw.pixels)
        wild = fits.wild_samples > 0
        local = LocalLimits.of(raw.pixels[wild], fits.worst_frame[wild], expected.shape, raw.pixels)
        if ((limits := local.at(raw.pixels)) > WILD).any():
            fits = expected.fit(own, raw.pixels, limits)
        is_clipped = expected.clipped(own) & self.may_refit
        filled = fits.fitted.T[is_clipped] * expected.noise.modulation
        own[is_clipped] = np.random.default_rng(0).normal(filled, expected.noise.deviation)
        is_lost = (fits.wild_samples > 0) | (limits < WILD)
        is_lost |= is_clipped.any(axis=0) & np.isnan(fits.phase)
        values = raw.values.copy()
        values[self.used], values[:, is_lost] = own, np.nan
        return raw._replace(values=values)


def _usual_pixel(fit: ScanFit, columns: Indices) -> Scatter:
    """Find the median background and modulation. The deviation is only a unit, so far."""
    local, unit = fit.fitted(columns).local, fit.sample.unit
    modulation = quantile(abs(local.modulation), 0.5) * unit or unit
    background = max(quantile(abs(local.background), 0.5) * unit, modulation)
    return Scatter(modulation, background, modulation)


def _levels(fit: ScanFit, values: Floats) -> Levels:
    """Give the levels at which the camera clips, in the unit of the frames."""
    black, white = (level * fit.sample.unit for level in fit.sample.clipping)
    if len(values) == 3 and np.isinf(white) and (values == np.rint(values)).all():
        # A glint is too small to pile up in a sample, and three frames have no residual to show it.
        full = _FULL_SCALES[values.max() <= _FULL_SCALES].min(initial=np.inf)
        white = full if np.mean(values == full) < MOST_CLIPPED else white
    # Rounding must not put a level beyond the samples that are at it.
    return Levels(black * (1 + 1e-12 * np.sign(black)), white * (1 - 1e-12 * np.sign(white)))


def _notable(harmonics: Complexes) -> Complexes:
    """Leave out the highest orders, as far as they are too weak to matter."""
    return harmonics[: np.flatnonzero(abs(harmonics) > _LEAST_NOISE).max(initial=-1) + 1]


def _unclipped(expected: Expectation, values: Floats, pixels: Indices, shifts: Floats) -> Complexes:
    """Fit the harmonics to the samples that are not clipped, by variable projection.

    If nearly every pixel has one that is, the fit of the scan took clipping for the waveform.
    """
    sizes, amplitude = np.zeros(len(ORDERS), np.complex128), expected.tables.frames[:, 2]
    for _ in range(REWEIGHTINGS):
        fits = expected._replace(harmonics=sizes).fit(values, pixels, np.inf)
        weights = ~expected.clipped(values).T & np.isfinite(fits.phase)[:, None]
        rest = np.nan_to_num(values.T / expected.noise.modulation - fits.fitted) * weights
        angles = np.nan_to_num(fits.phase)[:, None] + shifts
        own = expected.sinusoid(angles) * weights[..., None]
        strength = np.nan_to_num(fits.modulation)[:, None] * amplitude * weights
        waves = strength[..., None] * np.cos(angles[..., None] * ORDERS)
        waves = (waves - own @ (np.linalg.pinv(own) @ waves)).reshape(-1, len(ORDERS))
        # What the samples do not show is drawn to zero, and high orders the most.
        ridge = _LEAST_NOISE**2 * len(waves) * np.diag(ORDERS**2.0)
        sizes += np.linalg.solve(waves.T @ waves + ridge, rest.ravel() @ waves - ridge @ sizes)
    return _notable(sizes)


def _deviation(misfits: Floats, expected: Expectation, values: Floats, fit: ScanFit) -> float:
    """Find the noise of a sample, from the greatest residual of each pixel if it has any."""
    _, background, modulation = expected.noise
    freedom = (len(values) - 3 - expected.clipped(values).sum(axis=0))[is_checked := misfits > 0]
    deviation = 0.0
    if len(values) > 3 and len(freedom) >= LEAST_PIXELS:
        # The median of the greatest of so many normal deviates.
        median = NormalDist().inv_cdf((1 + 0.5 ** (1 / max(freedom.mean(), 1))) / 2)
        deviation = quantile(misfits[is_checked], 0.5) / median
    elif camera := fit.brief.noise:
        variance = camera.constant + camera.per_count * background / fit.sample.unit
        deviation = max(variance, camera.least) ** 0.5 * fit.sample.unit
    # Coarse counts may leave most residuals at zero, and yet be off by half a count.
    count = np.diff(np.unique(values[:, : FOR_A_CHOICE // 8])).min(initial=modulation)
    return float(max(deviation, _LEAST_NOISE * modulation, count / 2))
