"""What sinusoids at the given shifts leave of the frames, against noise. It takes no calibration.

Each pixel is fitted by itself, and its residual is split in two:

    r(x) = Σ_k p_k·f_k(x) + u(x),    f = 1, a, b·exp(iφ), b·exp(2iφ) …

The first part follows the pixel's own fringes in the same way everywhere. Wrong steps, flicker and
harmonics do that, and an algorithm may well tolerate them. The rest, u, is noise unless a frame is
torn or something moved. Neighbours share such a fault, however steep or speckled their fringes: so
noise is what remains when each small cell of the image has a p of its own. The cells are wider than
the grain that compression and demosaicking give to noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._shift_field import ShiftField
from ..._support.clipping import Levels
from ..._support.types import Floats, Indices, Mask
from ..model import Parameters, Term
from ..pixels import with_fringes
from ..points import Points, fit_points
from ..products import mixed
from ..sample import CELL_PIXELS, LEAST_CELLS, LEAST_KEPT, Sample
from ..statistics import SIGNIFICANT, quantile
from .leakage import Applied

# Against the fringe amplitude. Bare glass and a quiet room leave less, and are no fault.
SLIGHT = 0.05
_HIGHEST_ORDER = 4
# The terms that each cell has for itself, which come first: 1, a and b·exp(iφ).
_OWN_TERMS = 4
# p is fitted to the cells whose RMS misfit is within this factor of that at this rank. So a tear
# may cover most of the image.
_ALIKE, _SOUND_RANK = 2.5, 0.25
# Smaller misfits are all alike, so that frames with no noise are judged as others are.
_NEGLIGIBLE = 0.003
# The factor in each round. Those that fit best lead, since harmonics hide a tear at first.
_REFITS = (1.0, 1.0, _ALIKE, _ALIKE)
# Ridges on the coefficients: one that only keeps them regular, and one for p. At a null the terms
# hardly vary but in a tear, which they must not fit away.
_RIDGE, _SHARED_RIDGE = 1e-4, 3e-3
# A tear also changes a pixel's a and b as much as its residual, whereas flicker is a tenth of a at
# most. So the terms in a and b, which are the second and the last four, get this one.
_FIRM_RIDGE, _FIRM_TERMS = 0.03, [1, -4, -3, -2, -1]
# Pixels that misfit more than those at this rank count as those, since they may be hot.
_CAPPED_RANK = 0.97
# The RMS over the pixels by which the first part varies, if there is more to it than a constant.
_FOLLOWS = 0.005
_PIXELS_FOR_LEVELS = 2048
# The share of its variance by which the noise may be overrated: one term of a cell may fit nothing.
_NOISE_DOUBT = 1 / (CELL_PIXELS - _OWN_TERMS)


def is_far_above(misfit: float, noise: float) -> bool:
    return misfit > max(SLIGHT, SIGNIFICANT * noise)


class Residual(NamedTuple):
    """Of the pixels that vary, against their RMS fringe amplitude, with a row for each frame."""

    sample: Sample
    # The others vary far more than the fringes do: they are hot, or badly torn.
    ordinary: Mask
    # Each pixel's a, b·cos φ and b·sin φ, the frames that a unit of each gives, and what is left.
    fit: Floats
    basis: Floats
    values: Floats

    @classmethod
    def of(cls, raw: Sample, applied: Applied, field: ShiftField | None) -> Residual | None:
        """None if no pixel varies."""
        fringes = with_fringes(raw)
        if not len(fringes.pixels):
            return None
        ordinary, ranges = np.zeros(len(raw.pixels), bool), raw.peak_to_peak()
        ordinary[np.searchsorted(raw.pixels, fringes.pixels)] = True
        chosen = (ranges >= ranges[ordinary].min()) & ~_is_clipped(raw, ordinary)
        sample, ordinary = raw.of_pixels(chosen).scaled(ranges[ordinary].max()), ordinary[chosen]

        given = Parameters.of(applied.shifts).replacing(Term.CONTRAST, np.log(applied.contrast))
        if field is None:
            fit = mixed(given.sinusoid_fit, sample.values)
            values = sample.values - mixed(given.sinusoid(), fit)
        else:
            variation = field._variation_at(sample.pixels)[:, applied.frames]
            fitted = fit_points(given, Points(sample.values.T, np.ones(len(variation)), variation))
            (background, modulation, phase), values = fitted.local, fitted.residual.T
            fit = np.array([background, modulation * np.cos(phase), modulation * np.sin(phase)])
        # Steps that are quite wrong put the fringes in the residual.
        powers = (fit[1:] ** 2).sum(axis=0), (values**2).mean(axis=0)
        amplitude = np.sqrt(max(power[ordinary].mean() for power in powers))
        return cls(sample, ordinary, fit / amplitude, given.sinusoid(), values / amplitude)

    def frames(self) -> Floats:
        """The ordinary pixels, as they would be without the given field."""
        return np.asarray(
            (mixed(self.basis, self.fit) + self.values).compress(self.ordinary, axis=1)
        )

    def projector(self) -> Floats:
        """From any frames to their residual."""
        return np.asarray(np.eye(len(self.basis)) - self.basis @ np.linalg.pinv(self.basis))

    def visibility(self) -> float:
        return 1 / max(float(abs(self.fit[0, self.ordinary]).mean()), 1)

    def rms(self) -> float:
        """As the deviation of the noise that would leave it."""
        return deviation(self.values[:, self.ordinary])


def deviation(residual: Floats) -> float:
    """The same, of any such residual."""
    squares = np.einsum("np,np->p", residual, residual)
    capped = np.minimum(squares, quantile(squares, _CAPPED_RANK))
    return float(np.sqrt(capped.mean() / (len(residual) - 3)))


def _is_clipped(raw: Sample, ordinary: Mask) -> Mask:
    """Clipping has a warning of its own, and is a waveform if it leaves few pixels."""
    black, white = Levels.of(raw.of_pixels(raw.spread(_PIXELS_FOR_LEVELS, ordinary)).recorded())
    clipped = np.zeros_like(ordinary)
    if np.isfinite([black, white]).any():
        recorded = raw.recorded()
        for hits in (recorded == black, recorded == white):
            # A level that only one frame reaches may be a tear.
            if np.count_nonzero(hits[:, ordinary].any(axis=1)) > 1:
                clipped |= hits.any(axis=0)
    return clipped if clipped[ordinary].mean() < 1 - LEAST_KEPT else np.zeros_like(clipped)


class Split(NamedTuple):
    """A residual less what follows the fringes, against the fringe amplitude."""

    # u, with a row for each frame: if p is fitted to the sound cells, and if to all.
    rest: Floats
    overall: Floats
    # Its size, less what may come from extrapolating p beyond the cells that it was fitted to.
    least_misfit: Floats
    # Of the cells that fit alike: the deviation of u, its RMS in each frame, and that of b.
    usual: float
    usual_by_frame: Floats
    usual_amplitude: float
    # The deviation of a sample.
    noise: float
    # The most that is not noise, in RMS.
    beyond_noise: float

    @classmethod
    def of(cls, residual: Residual) -> Split | None:
        """None if the pixels are too few to tell. It takes four frames."""
        freedom = len(residual.values) - 3
        if np.count_nonzero(residual.ordinary) < LEAST_CELLS * CELL_PIXELS:
            return None
        cells = residual.sample.small_cells(np.flatnonzero(residual.ordinary))
        terms = _terms(residual)
        local, values = terms.T[cells], residual.values.T[cells]
        normal, products = local.swapaxes(1, 2) @ local, local.swapaxes(1, 2) @ values
        ridges = np.full(len(terms), _SHARED_RIDGE)
        ridges[_FIRM_TERMS] = _FIRM_RIDGE
        rest, own = values, slice(_OWN_TERMS)
        own_normal = normal[:, own, own] + _RIDGE * CELL_PIXELS * np.eye(_OWN_TERMS)

        def shared_by(chosen: Indices) -> Floats:
            pooled = normal[chosen].sum(axis=0) + len(chosen) * CELL_PIXELS * np.diag(ridges)
            return np.asarray(np.linalg.solve(pooled, products[chosen].sum(axis=0)))

        for factor in _REFITS:
            shared = shared_by(_sound(rest, factor))
            rest = values - local @ shared
        sound = _sound(rest, _ALIKE)
        robust = residual.values - mixed(shared.T, terms)
        overall = residual.values - mixed(shared_by(np.arange(len(cells))).T, terms)

        # p is extrapolated badly, so a misfit must outlast the fits to every cell that p calls for:
        # one to follow harmonics, and one with no ridge for steps that are far off.
        least = np.minimum(abs(robust), abs(residual.values))
        followed = (values - rest)[sound]
        if followed.var(axis=(0, 1)).mean() > _FOLLOWS**2:
            least = np.minimum(least, abs(overall))
        if np.mean(followed**2) > SLIGHT**2:
            plain = np.linalg.solve(own_normal.sum(axis=0), products[:, own].sum(axis=0))
            plain = residual.values - mixed(plain.T, terms[own])
            if deviation(plain) < deviation(overall):
                least = np.minimum(least, abs(plain))

        left = rest - local[..., own] @ np.linalg.solve(
            own_normal, local[..., own].swapaxes(1, 2) @ rest
        )
        noises = _squares(left) / (CELL_PIXELS - _OWN_TERMS)
        excess = _squares(values).mean() / CELL_PIXELS - (1 - _NOISE_DOUBT) * noises.mean()
        return cls(
            robust,
            overall,
            least,
            float(np.sqrt(_squares(rest)[sound].mean() / CELL_PIXELS / freedom)),
            np.sqrt(np.mean(rest[sound] ** 2, axis=(0, 1))),
            float(np.sqrt(_squares(local[sound, :, 2:_OWN_TERMS]).mean() / CELL_PIXELS)),
            float(np.sqrt(quantile(noises, 0.5) / freedom)),
            float(np.sqrt(max(excess, 0) / len(residual.values))),
        )


def _sound(rest: Floats, factor: float) -> Indices:
    squares = _squares(rest)
    least = _NEGLIGIBLE**2 * rest[0].size
    return np.flatnonzero(squares <= factor**2 * max(quantile(squares, _SOUND_RANK), least))


def _squares(by_cell: Floats) -> Floats:
    return np.asarray(np.einsum("cpn,cpn->c", by_cell, by_cell))


def _terms(residual: Residual) -> Floats:
    fit = residual.fit
    signal = fit[1] + 1j * fit[2]
    modulation = abs(signal) + np.finfo(float).eps
    turn, background = signal / modulation, fit[0] - fit[0, residual.ordinary].mean()
    waves = [signal]
    for _ in range(1, _HIGHEST_ORDER):
        waves.append(waves[-1] * turn)
    # A nonlinear detector distorts strong fringes more than weak ones, and dim ones than bright.
    waves += [waves[1] * (modulation - 1), waves[1] * background]
    parts = (part for wave in waves for part in (wave.real, wave.imag))
    return np.array([np.ones_like(background), background, *parts])
