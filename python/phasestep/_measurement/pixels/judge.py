"""Judging each pixel by its own samples, against the fit and the noise of its scan.

The core screens every sample at the maps that were demodulated. A pixel whose raw samples do not
vary has no phase. One with a clipped or a wild sample is fitted again without it.
"""

from __future__ import annotations

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._calibration.fit import ScanFit
from ..._calibration.model import ORDERS
from ..._calibration.sample import LEAST_KEPT, Sample
from ..._calibration.statistics import REWEIGHTINGS, chi_squared_limit, quantile
from ..._demodulation.algorithms import as_psa, field_of
from ..._demodulation.varying import Tables
from ..._psa import PSA
from ..._shift_field import ShiftField
from ..._support.checks import fringe_basis
from ..._support.clipping import LEAST_PIXELS, Levels
from ..._support.frames import Stack
from ..._support.sampling import FOR_A_CHOICE
from ..._support.types import Array, Complexes, Floats, Indices, Mask
from .limits import WILD, LocalLimits

# In standard deviations. Noise exceeds this once in a million.
_RARE = 4.75
# Against the fringe amplitude. Frames are taken to have this much noise, since no model is exact;
# and a harmonic below it is left out of the model.
_LEAST_NOISE = 0.003
# A smaller share of faulty pixels disturbs no fit, and is not worth a warning.
FEW_FAULTS = 0.005
# Samples that span this many times what a correction changes are not made by it.
_BEYOND_CORRECTION = 2.0
# The bits that the core gives each pixel.
VARIES, SUSPECT = 1, 2
# Those at the start of each row of a refit, before the fitted samples.
_FIGURES = 7


class Expectation(NamedTuple):
    """What the core's ``Expected`` is made from."""

    tables: Tables
    harmonics: Complexes
    # The standard deviation of a sample, and the background and modulation at which it holds.
    noise: tuple[float, float, float]
    clipping: Levels
    limit: float = WILD

    def in_unit(self, unit: float) -> Expectation:
        frames = self.tables.frames.copy()
        frames[:, 0] /= unit
        deviation, background, modulation = (each / unit for each in self.noise)
        return self._replace(
            tables=self.tables._replace(frames=frames),
            noise=(deviation, background, modulation),
            clipping=Levels(*(level / unit for level in self.clipping)),
        )


class Refits(NamedTuple):
    """Pixels that were fitted again. The phase is NaN where too little was left."""

    pixels: Indices
    phase: Floats
    modulation: Floats
    background: Floats
    # The factor by which the variance of the phase has grown.
    inflation: Floats
    is_wild: Mask
    # Counted among those in use.
    worst_frame: Floats


class Judge(NamedTuple):
    """The model of the samples of one scan, in the unit of its frames."""

    used: list[int]
    expected: Expectation
    # A finished algorithm is applied as it is, so its pixels are kept or dropped, but not changed.
    may_refit: bool
    # Those of the frames in use; None for a field, whose own differ at every pixel.
    coefficients: Complexes | None
    # Pixels with fringes, and the share of them that a fit should not be given as they are.
    typical: Indices
    faulty: float = 0.0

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
        psa, unit = as_psa(algorithm), fit.sample.unit
        used = [n for n in range(len(psa)) if n not in psa._skipped]
        offsets = fit.plan.for_all_frames(fit.parameters.net_offset() * unit, 0.0)
        harmonics = _notable(fit.parameters.harmonics * (len(used) > 3))
        columns = fit.typical(FOR_A_CHOICE)
        background, modulation, _ = fit.fitted(columns).local
        usual = quantile(abs(modulation), 0.5) * unit or unit
        noise = usual, max(quantile(abs(background), 0.5) * unit, usual), usual
        # Rounding must not put a level beyond the samples that are at it.
        black, white = (level * unit for level in fit.sample.clipping)
        clipping = Levels(
            black * (1 + 1e-12 * np.sign(black)), white * (1 - 1e-12 * np.sign(white))
        )
        typical = fit.sample.pixels[columns]
        if earlier:
            clipping, typical = earlier.expected.clipping, earlier.typical
        tables = _tables(algorithm, shape, offsets, used)
        coefficients = None if field_of(algorithm) else psa.coefficients[used]
        expected = Expectation(tables, harmonics, noise, clipping)
        judge = cls(used, expected, may_refit, coefficients, typical)
        values = raw.values[:, np.searchsorted(raw.pixels, typical)]
        if len(harmonics) and judge._clipped(values).any(axis=0).mean() > 1 - LEAST_KEPT:
            judge = judge._with_unclipped_harmonics(values, algorithm)
        return judge._with_noise(values, fit)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.expected.tables.y), len(self.expected.tables.x)

    def changed(self, **expected: Any) -> Judge:
        return self._replace(expected=self.expected._replace(**expected))

    def _with_unclipped_harmonics(self, values: Floats, algorithm: PSA | ShiftField) -> Judge:
        """Fit the harmonics to the samples that are not clipped.

        If nearly every pixel has one that is, the fit of the scan took clipping for the waveform.
        """
        _, flux, amplitude, _, shifts = self.expected.tables.frames[:, :5].T
        if field := field_of(algorithm):
            shifts = shifts + field._variation_at(self.typical)[:, self.used]
        sizes, kept = np.zeros(len(ORDERS)), ~self._clipped(values).T
        for _ in range(REWEIGHTINGS):
            rows = self.changed(harmonics=sizes + 0j)._rows(values, self.typical, np.inf)
            rest = np.nan_to_num(values[self.used].T / self.expected.noise[2] - rows[:, _FIGURES:])
            angles = np.nan_to_num(rows[:, :1]) + shifts
            weights = kept * np.isfinite(rows[:, :1])
            own = fringe_basis(angles, flux, amplitude / flux) * weights[..., None]
            waves = np.nan_to_num(rows[:, 1:2]) * amplitude * weights
            waves = waves[..., None] * np.cos(angles[..., None] * ORDERS)
            waves = (waves - own @ (np.linalg.pinv(own) @ waves)).reshape(-1, len(ORDERS))
            # What the samples do not show is drawn to zero, and high orders the most.
            ridge = _LEAST_NOISE**2 * len(waves) * np.diag(ORDERS**2.0)
            score = waves.T @ (rest * weights).ravel() - ridge @ sizes
            sizes += np.linalg.solve(waves.T @ waves + ridge, score)
        return self.changed(harmonics=_notable(sizes + 0j))

    def _with_noise(self, values: Floats, fit: ScanFit) -> Judge:
        """Take the noise from the median of each pixel's greatest residual."""
        guess, *usual = self.expected.noise
        misfits, is_clipped = self._rows(values, self.typical, np.inf)[:, 5], self._clipped(values)
        freedom = (len(self.used) - 3 - is_clipped.sum(axis=0))[is_checked := misfits > 0]
        deviation = 0.0
        if len(self.used) > 3 and len(freedom) >= LEAST_PIXELS:
            median = NormalDist().inv_cdf((1 + 0.5 ** (1 / max(freedom.mean(), 1))) / 2)
            deviation = guess * quantile(misfits[is_checked], 0.5) / median
        elif camera := fit.brief.noise:
            variance = camera.constant + camera.per_count * usual[0] / fit.sample.unit
            deviation = max(variance, camera.least) ** 0.5 * fit.sample.unit
        # Coarse counts may leave most residuals at zero, and yet be off by half a count.
        count = np.diff(np.unique(values[self.used, : FOR_A_CHOICE // 8])).min(initial=guess)
        deviation = max(deviation, _LEAST_NOISE * guess, count / 2)
        is_faulty = misfits * guess > WILD * deviation
        is_faulty |= self.may_refit & is_clipped.any(axis=0)
        return self.changed(noise=(float(deviation), *usual))._replace(
            faulty=float(is_faulty.mean())
        )

    def within(self, box: tuple[slice, ...]) -> Judge:
        """Give the judge of a part of the frames."""
        tables, (rows, columns) = self.expected.tables, (slice(None), *box)[-2:]
        tables = tables._replace(x=tables.x[columns], y=tables.y[rows])
        return self.changed(tables=tables)

    def screen(self, frames: Any, numbers: list[int], maps: list[Array]) -> Array:
        """Give the bits of each pixel, from some frames and the phase, modulation and background."""
        tables, data = self.expected.tables, Stack.of(frames).data
        offsets, flux = np.ptp(tables.frames[:, :2], axis=0) * _BEYOND_CORRECTION
        tables = tables._replace(frames=tables.frames[np.searchsorted(self.used, numbers)])
        # The core walks in C order, and only a field cares which way that is.
        is_turned = not maps[0].flags.c_contiguous and tables.is_uniform
        if is_turned:
            data, maps = [frame.T for frame in data], [each.T for each in maps]
            tables = tables._replace(x=tables.y, y=tables.x)
        is_plain = tables.is_uniform and not (flux or offsets or len(self.expected.harmonics))
        is_plain &= numbers == self.used and np.isinf(self.expected.clipping).all()
        quick = self._glance() if is_plain else None
        flags = _core.screen(
            data, self.expected._replace(tables=tables), maps, (flux, offsets), quick
        )
        return flags.reshape(maps[0].shape).T if is_turned else flags.reshape(maps[0].shape)

    def _glance(self) -> tuple[Floats, float, tuple[float, float]]:
        """Give the core's quick test, which all but one sound pixel in a million pass."""
        _, flux, amplitude, _, shifts = self.expected.tables.frames[:, :5].T
        basis, sizes = np.linalg.qr(fringe_basis(shifts, flux, amplitude / flux))
        deviation, background, modulation = self.expected.noise
        most = max(WILD**2, chi_squared_limit(max(len(flux) - 3, 1), _RARE)) * deviation * deviation
        power = float(np.sum(sizes[1:] ** 2)) / 2 * modulation * modulation
        return basis, most, (float(abs(sizes[0, 0])) * background, power)

    def refitted(self, values: Floats, pixels: Indices, limits: Floats | float = WILD) -> Refits:
        """Fit pixels again, and give those that change. ``values`` has a row for each frame."""
        rows, is_clipped = self._rows(values, pixels, limits), self._clipped(values).any(axis=0)
        is_wild = rows[:, 4] > 0
        phase, modulation, background, inflation = rows[:, :4].T
        if not self.may_refit:
            phase = np.full_like(phase, np.nan)
        elif self.coefficients is not None:
            # The phase is then the algorithm's own, with the same ripple as at any other pixel.
            real, imaginary = (
                rows[:, _FIGURES:] @ part(self.coefficients) for part in (np.real, np.imag)
            )
            phase = np.where(np.isnan(phase), np.nan, np.arctan2(imaginary, real))
        unit, changes = self.expected.noise[2], is_wild | (is_clipped & self.may_refit)
        every = pixels, phase, modulation * unit, background * unit, inflation, is_wild, rows[:, 6]
        return Refits(*(each[changes] for each in every))

    def mended(self, raw: Sample) -> Sample:
        """Drop the pixels of a sample that are wild, and fill in the samples that are clipped.

        Those get noise too, so that a fit sees as much of it as ever.
        """
        rows, values = self._rows(raw.values, raw.pixels), raw.values.copy()
        wild = rows[:, 4] > 0
        limits = LocalLimits.of(raw.pixels[wild], rows[wild, 6], self.shape, raw.pixels).at(
            raw.pixels
        )
        if (is_noisy := limits > WILD).any():
            rows[is_noisy] = self._rows(values[:, is_noisy], raw.pixels[is_noisy], limits[is_noisy])
        is_clipped = self._clipped(values) & self.may_refit
        deviation, _, unit = self.expected.noise
        filled = np.random.default_rng(0).normal(rows[:, _FIGURES:].T[is_clipped] * unit, deviation)
        frames, columns = is_clipped.nonzero()
        values[np.take(self.used, frames), columns] = filled
        is_wild = (rows[:, 4] > 0) | (limits < WILD)
        values[:, is_wild | (is_clipped.any(axis=0) & np.isnan(rows[:, 0]))] = np.nan
        return raw._replace(values=values)

    def _clipped(self, values: Floats) -> Mask:
        (black, white), own = self.expected.clipping, values[self.used]
        return np.asarray((own <= black) | (own >= white))

    def _rows(self, values: Floats, pixels: Indices, limits: Floats | float = WILD) -> Floats:
        """Give the core's row for each pixel, in the unit of the usual modulation."""
        unit = self.expected.noise[2]
        scaled = np.divide(values[self.used].T, unit, order="C")
        rows = _core.refit(
            scaled,
            pixels.astype(np.uintp),
            np.full(len(pixels), limits),
            self.expected.in_unit(unit),
        )
        return rows.reshape(len(pixels), _FIGURES + len(self.used))


def _notable(harmonics: Complexes) -> Complexes:
    """Leave out the highest orders, as far as they are too weak to matter."""
    return harmonics[: np.flatnonzero(abs(harmonics) > _LEAST_NOISE).max(initial=-1) + 1]


def _tables(
    algorithm: PSA | ShiftField, shape: tuple[int, ...], offsets: Floats, used: list[int]
) -> Tables:
    """Describe the frames in use, with shifts that suit the phase that the algorithm gives."""
    if field := field_of(algorithm):
        tables = Tables.of(field)
    else:
        psa, (rows, columns) = as_psa(algorithm), (1, *shape)[-2:]
        terms = offsets, psa.flux, psa.flux * psa._contrast, 0 * offsets, psa.shifts - psa.piston()
        tables = Tables(np.zeros(columns), np.zeros(rows), np.column_stack(terms), 0.0, ())
    return tables._replace(frames=tables.frames[used])
