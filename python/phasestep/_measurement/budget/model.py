"""The error of any pixel of a scan, from its own phase, modulation and background.

Noise is carried through the algorithm, sample by sample. Ripple is a series in the phase:

    e = Σ_k Re(u_k·exp(ikφ)) + Re((u_a·a + u_d)·exp(iφ))/b

whose last terms are the background and the offsets that leak. Each cause has a u that follows from
what is believed of the scan, and a covariance from the doubt in that. Ripple that differs from
place to place at one phase, as that of vibration does, counts as a variance.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._calibration.effects import CAUSES, Effects
from ..._demodulation.algorithms import as_psa, field_of
from ..._demodulation.operation import Operation
from ..._demodulation.results import Demodulation
from ..._psa import PSA
from ..._shift_field import ShiftField, assemble_field
from ..._support.frames import Stack
from ..._support.types import Array, Floats
from .disturbances import Disturbances
from .errors import MOST_VARIANCE, Errors, Part
from .noise import Noise
from .patches import Patches
from .window import Window

# The sixth harmonic, which is the last that calibration fits, ripples at seven times the phase.
_ORDERS = 7
# Against the mean diagonal. Under even light the last terms cannot be told from the first.
_RIDGE = 1e-6
# A mode with less than this share of the variance of the largest is left out.
_NEGLIGIBLE = 1e-3
_STRIP_VALUES = 1 << 20


class _Ripple(NamedTuple):
    known: Floats
    # A row for each independent error in u, of unit variance.
    modes: Floats
    # Variances: of what the series misses, and from disturbances.
    scattered: float
    disturbed: float


class ErrorModel(NamedTuple):
    # Intensities are in this unit.
    unit: float
    noise: Noise | None
    ripples: dict[str, _Ripple]
    # Of the disturbances.
    patches: Patches | None
    # Without the mean of the ripple.
    piston: float
    # The covariance of the errors in the piston and in the u of all causes together.
    covariance: Floats
    unknown: frozenset[str]

    @classmethod
    def of(
        cls,
        effects: Effects,
        origin: Floats,
        noise: Noise | None,
        disturbances: Disturbances,
        unknown: frozenset[str],
    ) -> ErrorModel:
        belief, (background, modulation, _) = effects.belief, effects.local
        terms = np.vstack(
            [np.ones(len(modulation)), _terms(effects.measured, modulation, background)]
        )
        weights = modulation**2 / (modulation @ modulation)
        normal = terms * weights @ terms.T
        ridge = _RIDGE * np.diag(normal.diagonal())
        fit = np.linalg.solve(normal + ridge, terms * weights)
        slopes, (covariance, free) = fit @ effects.slopes(origin), belief.errors

        ripples, piston = {}, effects.piston(origin)
        places = np.arange(len(belief.parameters.vector))
        for cause, its_terms in CAUSES.items():
            known = fit @ effects.ripple[cause]
            piston += known[0]
            scattered = float(weights @ (effects.ripple[cause] - known @ terms) ** 2)
            own = np.concatenate([places[belief.parameters.place(term)] for term in its_terms])
            doubt = slopes[1:] * np.isin(free, own)
            modes = _modes(doubt @ covariance @ doubt.T)
            disturbed = disturbances.ripple_variance(effects, cause)
            ripples[cause] = _Ripple(known[1:], modes, scattered, disturbed)
        if noise is None:
            unknown = unknown | {"noise"}
        joint = slopes @ covariance @ slopes.T
        return cls(belief.unit, noise, ripples, disturbances.patches, piston, joint, unknown)

    def errors(
        self, algorithm: PSA | ShiftField, maps: Demodulation[Array], window: Window | None
    ) -> Errors:
        """``maps`` are images, as the algorithm gave them."""
        with np.errstate(all="ignore"):
            scaled = (each / np.float64(self.unit) for each in (maps.modulation, maps.background))
            phase, modulation, background = (x.astype(np.float32) for x in (maps.phase, *scaled))
            maps, noise = Demodulation(phase, modulation, background), Part(0.0, np.nan)
            if self.noise:
                variance = np.minimum(_noise_variance(self.noise, algorithm, maps), MOST_VARIANCE)
                left = window.noise(variance, self.noise.correlation) if window else variance
                noise = Part(0.0, np.minimum(left, variance) if window else left)
            ripples, mean = self._ripple_maps(maps, window.coherence(phase) if window else None)
        whole = np.r_[1, mean]
        piston = Part(self.piston, abs(float(whole @ self.covariance @ whole)))
        return Errors({"noise": noise, **ripples, "piston": piston}, self.unknown)

    def _ripple_maps(
        self, maps: Demodulation[Array], coherence: Array | None
    ) -> tuple[dict[str, Part], Floats]:
        """With the mean of each term. What a mode adds to every pixel is part of the piston."""
        valid = np.isfinite(maps.phase + maps.background / maps.modulation)
        if coherence is not None:
            valid &= np.isfinite(coherence)

        def strips() -> Iterator[tuple[slice, Array]]:
            for rows in _strips(valid.shape, 2 * _ORDERS):
                images = (maps.phase, maps.modulation, maps.background, coherence)
                yield rows, _terms(*(x[rows][valid[rows]] for x in images if x is not None))

        mean = sum(terms.sum(axis=1, dtype=np.float64) for _, terms in strips()) / valid.sum()
        parts = {cause: np.zeros((2, *valid.shape), np.float32) for cause in self.ripples}
        for rows, terms in strips():
            for cause, (known, modes, *_) in self.ripples.items():
                values = np.vstack([known, modes]).astype(np.float32) @ terms
                values[1:] -= (modes @ mean)[:, None]
                parts[cause][0, rows][valid[rows]] = values[0]
                parts[cause][1, rows][valid[rows]] = np.einsum("kp,kp->p", values[1:], values[1:])
        # Vibration, which is most of it, ripples at twice the phase.
        left = 1.0 if coherence is None else coherence ** (2 * 2**2)
        strength = self.patches.at_every_pixel(valid.shape) if self.patches else 1.0
        for cause, (*_, scattered, disturbed) in self.ripples.items():
            parts[cause][1] += (scattered + disturbed * strength) * left
        return {cause: Part(*both) for cause, both in parts.items()}, np.asarray(mean)


def _terms(
    phase: Array, modulation: Array, background: Array, coherence: Array | None = None
) -> Array:
    """A row for each real term of the series, as ``Window`` leaves it."""
    turn = np.cos(phase) + 1j * np.sin(phase)
    waves = [turn]
    for _ in range(1, _ORDERS):
        waves.append(waves[-1] * turn)
    if coherence is not None:
        waves = [wave * coherence ** (k * k) for k, wave in enumerate(waves, 1)]
    waves += [waves[0] * (background / modulation), waves[0] / modulation]
    return np.array([part for wave in waves for part in (wave.real, wave.imag)])


def _modes(covariance: Floats) -> Floats:
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > _NEGLIGIBLE * max(variances[-1], 0)
    return np.asarray((vectors[:, kept] * np.sqrt(variances[kept])).T)


def _noise_variance(noise: Noise, algorithm: PSA | ShiftField, maps: Demodulation[Array]) -> Array:
    """The kernel carries the noise through frames that are made again from the maps."""
    psa, field = as_psa(algorithm), field_of(algorithm)
    if field:
        field = assemble_field(psa, *field._variation._replace(offset=np.zeros(len(psa))))
    operation = Operation("uncertainty", psa, field, variance=(noise.constant, noise.per_count))
    flux, contrast = (x.astype(np.float32)[:, None, None] for x in (psa.flux, psa._contrast))
    height, width = maps.phase.shape
    variance = np.empty((height, width), np.float32)
    for rows in _strips(variance.shape, len(psa)):
        shifts = field._shift_maps(rows) if field else psa.shifts[:, None, None] - psa.piston()
        fringes = np.cos(maps.phase[rows] + (shifts % (2 * np.pi)).astype(np.float32))
        frames = flux * (maps.background[rows] + contrast * maps.modulation[rows] * fringes)
        window = np.arange(height)[rows], np.arange(width)
        variance[rows] = operation._replace(window=window).apply(Stack.of(frames))[0] ** 2
    # Where a pixel is darker than those that were seen, the line would fall below zero.
    least = 2 * noise.least / psa.snr_gain() / maps.modulation**2
    variance = np.where(np.isnan(maps.phase), np.nan, np.fmax(variance, least))
    if noise.patches:
        variance *= noise.patches.at_every_pixel(variance.shape)
    return variance


def _strips(shape: tuple[int, ...], depth: int) -> Iterator[slice]:
    step = max(_STRIP_VALUES // (depth * shape[1]), 1)
    return (slice(top, top + step) for top in range(0, shape[0], step))
