"""The few pixels that show which harmonics a stack has. Its shape alone says where they lie."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._psa import PSA
from ..._shift_field import ShiftField
from ..._support import checks
from ..._support.sampling import jittered
from ..._support.types import Complexes, Floats, Indices

# No fringe shape short of a square wave has a notable order above this.
HIGHEST_ORDER = 24
# Neighbours that are picked together: a level and a slope for both parts of every order take as
# many unknowns as four pixels give.
RUN = 5
_MIDDLE = RUN // 2
# Pixels that are looked at: enough to find fringes that cover a hundredth of the image.
_DRAWN = 4096
# The degrees of freedom that are fitted, which give a variance to 3%.
_FREEDOM = 2048
# But so many pixels in any case, for harmonics that only a part of the image has.
_PIXELS = 192
# Long scans get fewer pixels, to keep each table to a few megabytes.
_MOST_NUMBERS = 1 << 19
# Fewer pixels cannot tell a harmonic from chance.
_FEWEST = 16
# A pixel has fringes if it has this share of the modulation that the `_FEWEST` best ones have.
_DIMMEST = 0.2
# One with more than this multiple is a spike or a glint, which would outweigh all others.
_BRIGHTEST = 2.0
# Those best ones must have this share of their variance in the sinusoid. A spike has at most 2/3.
_PURE = 0.7
# A sample of so many modulations has no digits left for fringes, and could overflow the fit.
_ABSURD = 1e16
# A mean of exp(iφ) above this is a null: φ varies by under 0.3 rad RMS, and shows no order's tie.
_NULL = 0.95
# The ridge, as a share of the background's power, that the core gives a field's harmonics at least.
_LEAST_RIDGE = 1e-4


@functools.lru_cache(maxsize=8)
def positions(shape: tuple[int, ...], frames: int) -> Indices:
    """Flat pixel numbers, in runs that lie side by side. Callers share the array."""
    size, width = math.prod(shape), (1, *shape)[-1]
    if size < _FEWEST:
        return np.zeros((0, RUN), np.intp)
    middles = jittered(size, min(size, _affordable(_DRAWN, RUN * frames)))
    firsts = np.clip(middles - _MIDDLE, 0, size - RUN)
    if width >= RUN:
        firsts = middles - middles % width + np.clip(middles % width - _MIDDLE, 0, width - RUN)
    return np.unique(firsts)[:, None] + np.arange(RUN)


def _affordable(pixels: int, numbers_each: int) -> int:
    return min(pixels, max(_MOST_NUMBERS // numbers_each, 4 * _FEWEST))


class Pixels(NamedTuple):
    """Pixels along the first axis, and frames along the last."""

    residual: Floats
    modulation: Floats
    # exp(iφ), and exp(i·(φ + θ)).
    turns: Complexes
    phasors: Complexes
    # Of the fringes in each frame.
    amplitude: Floats
    # Orthonormal columns that span a sinusoid: for all pixels, or for each.
    basis: Floats

    @property
    def freedom(self) -> int:
        return len(self.amplitude) - 3

    @property
    def is_null(self) -> bool:
        return bool(abs(self.turns.mean()) > _NULL)

    @property
    def power(self) -> float:
        """The sum of the squares of a harmonic of unit amplitude, on average."""
        return float(self.amplitude @ self.amplitude) / 2

    def complement(self) -> Floats:
        """For each pixel, orthonormal rows that span its residual."""
        rows = np.linalg.qr(self.basis, "complete")[0][..., 3:].swapaxes(-1, -2)
        return np.broadcast_to(rows, (len(self.residual), *rows.shape[-2:]))

    def waves(self, orders: Indices) -> Floats:
        """What ``cos k(φ + θ)`` and ``−sin k(φ + θ)`` leave in the residual, order by order."""
        waves = np.empty((len(self.phasors), len(orders), 2, len(self.amplitude)))
        power = self.amplitude * self.phasors
        # Orders run from the second without a gap.
        for index in range(len(orders)):
            power *= self.phasors
            waves[:, index, 0], waves[:, index, 1] = power.real, -power.imag
        return _residual(waves.reshape(len(waves), -1, len(self.amplitude)), self.basis)


class Sample(NamedTuple):
    """Valid pixels with fringes, each in the middle of its run."""

    psa: PSA
    field: ShiftField | None
    places: Indices
    # By place, pixel and frame that is used, in multiples of ``unit``. NaN where invalid.
    values: Floats
    unit: float

    @classmethod
    def of(
        cls,
        psa: PSA,
        field: ShiftField | None,
        places: Indices,
        picked: Floats,
        min_modulation: float | None,
        saturation: float | None,
    ) -> Sample | None:
        """From what ``Stack.pick`` gave at these ``positions``; None if too few of them will do."""
        used = np.delete(np.arange(len(psa)), psa._skipped)
        values = picked.reshape(len(psa), -1, RUN)
        highest = np.inf if saturation is None else saturation
        offset = np.zeros(len(used)) if field is None else field._variation.offset[used]
        with np.errstate(all="ignore"):
            middles = values[used, :, _MIDDLE]
            modulation = np.hypot(*psa._weights[used, :2].T @ (middles - offset[:, None]))
            valid = np.isfinite(modulation) & (middles.max(axis=0) < highest)
            # Rounding gives some modulation even to a pixel that never changes.
            valid &= (modulation >= (min_modulation or 0)) & (np.ptp(middles, axis=0) > 0)
            pure = valid & (modulation > np.sqrt(2 * _PURE) * middles.std(axis=0))
        if valid.sum() < _FEWEST:
            return None
        unit = float(
            np.partition(modulation[pure if pure.sum() >= _FEWEST else valid], -_FEWEST)[-_FEWEST]
        )
        if unit == 0:
            return None
        lit = np.flatnonzero(
            valid & (modulation >= _DIMMEST * unit) & (modulation <= _BRIGHTEST * unit)
        )
        wanted = max(
            _FREEDOM // (len(used) - 3), _affordable(_PIXELS, 2 * HIGHEST_ORDER * len(used))
        )
        lit = lit[jittered(len(lit), min(len(lit), wanted))]
        values = values[:, lit][used].transpose(1, 2, 0)
        values = np.where(
            (abs(values) < _ABSURD * unit) & (values < highest), values - offset, np.nan
        )
        usable = np.isfinite(values[:, _MIDDLE]).all(axis=1)
        if field is not None:
            # Beyond its aperture a spherical cavity has no shifts.
            (x, y), aperture = field._coordinates(), field._variation.numerical_aperture
            radii = np.hypot(x[places[lit] % len(x)], y[places[lit] // len(x)])
            usable &= (aperture * radii <= 1).all(axis=1)
        lit, values = lit[usable], values[usable]
        return cls(psa, field, places[lit], values / unit, unit) if len(lit) >= _FEWEST else None

    @property
    def noise_gain(self) -> float:
        """The variance of ``b·φ`` over that of a sample."""
        return float(np.sum(abs(self.psa.coefficients) ** 2)) / 2

    @property
    def piston(self) -> float:
        return self.psa.piston() if self.field is None else 0.0

    def pixels(self) -> Pixels:
        return self._fitted(self.places[:, _MIDDLE], self.values[:, _MIDDLE])

    def runs(self) -> Pixels | None:
        """The pixels of the runs that are valid throughout; None if those are few."""
        whole = np.flatnonzero(np.isfinite(self.values).all(axis=(1, 2)))
        if len(whole) < _FEWEST:
            return None
        # A run costs more than its pixels do alone.
        whole = whole[jittered(len(whole), min(len(whole), max(len(self.values) // 4, _FEWEST)))]
        values = self.values[whole]
        return self._fitted(self.places[whole].ravel(), values.reshape(-1, values.shape[2]))

    def _fitted(self, places: Indices, values: Floats) -> Pixels:
        psa, field = self.psa, self.field
        used = np.delete(np.arange(len(psa)), psa._skipped)
        shifts, flux, contrast = psa.shifts[used], psa.flux[used], psa._contrast[used]
        if field is None:
            model, z = psa._model[used], values @ psa.coefficients[used]
        else:
            # The harmonics must be tied to the phase that the core will find.
            shifts = shifts + field._variation_at(places)[:, used]
            ridges = dict(field._variation.harmonics)
            model = checks.fringe_basis(shifts, flux, contrast, ridges)
            added = np.maximum(np.repeat(list(ridges.values()), 2), _LEAST_RIDGE * flux @ flux)
            normal = model.swapaxes(1, 2) @ model + np.diag([0, 0, 0, *added])
            # It keeps a pixel whose shifts give no phase from ending the fit of all.
            normal += np.finfo(np.float32).eps * np.eye(model.shape[2])
            amounts = np.linalg.solve(normal, model.swapaxes(1, 2) @ values[..., None])
            z = amounts[:, 1, 0] - 1j * amounts[:, 2, 0]
        basis = np.linalg.qr(model[..., :3])[0]
        turns = np.exp(1j * (np.angle(z) - self.piston))
        phasors = turns[:, None] * np.exp(1j * shifts)
        residual = _residual(values[:, None], basis)[:, 0]
        return Pixels(residual, np.abs(z), turns, phasors, flux * contrast, basis)


def _residual(rows: Floats, basis: Floats) -> Floats:
    flat = rows if basis.ndim == 3 else rows.reshape(-1, len(basis))
    return np.asarray(flat - flat @ basis @ basis.swapaxes(-1, -2)).reshape(rows.shape)
