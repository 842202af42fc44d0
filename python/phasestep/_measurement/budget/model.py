"""The error of any pixel of a scan, from its own phase, modulation and background.

Noise is carried through the algorithm, as in ``propagation``. Ripple is a series in the phase:

    e = Σ_k Re(u_k·exp(ikφ)) + Re((u_a·a + u_d)·exp(iφ))/b

whose last terms are the background and the offsets that leak. Each cause has a u that follows from
what is believed of the scan, and a covariance from the doubt in that. Ripple that differs from
place to place at one phase, as that of vibration does, counts as a variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._calibration.effects import CAUSES, Effects
from ..._demodulation.results import Demodulation
from ..._psa import PSA
from ..._shift_field import ShiftField
from ..._support.sampling import box_round, grid
from ..._support.types import Array, Floats, Mask
from .disturbances import Disturbances
from .errors import MOST_VARIANCE, Part, PhaseErrors, with_phase
from .noise import Noise
from .patches import Patches
from .propagation import noise_variance, strips
from .window import Window

# The sixth harmonic, which is the last that calibration fits, ripples at seven times the phase.
_ORDERS = 7
# Against the diagonal. Under even light the last terms cannot be told from the first.
_RIDGE = 1e-6
# A mode with less than this share of the variance of the largest is left out.
_NEGLIGIBLE = 1e-3
# Against the usual modulation. It stands in for zero, so that the series stays finite.
_NO_FRINGES = 1e-9
_PIXELS_FOR_A_MEAN = 1 << 16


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
        ridge = _RIDGE * np.diag(normal.diagonal() + _RIDGE)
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
    ) -> PhaseErrors:
        """``maps`` are images, as the algorithm gave them."""
        with np.errstate(all="ignore"):
            scaled = (each / self.unit for each in (maps.modulation, maps.background))
            phase, modulation, background = (x.astype(np.float32) for x in (maps.phase, *scaled))
            maps = Demodulation(phase, np.maximum(modulation, _NO_FRINGES), background)
            noise = np.full(phase.shape, np.nan, np.float32)
            if self.noise:
                noise = np.fmin(noise_variance(self.noise, algorithm, maps), MOST_VARIANCE)
            coherence = window.coherence(phase) if window else None
            ripples, mean = self._ripple_maps(
                maps, coherence, with_phase(np.where(np.isnan(phase), np.nan, noise))
            )
            if self.noise and window:
                noise = np.minimum(window.noise(noise, self.noise.correlation), noise)
        whole = np.r_[1, mean]
        piston = Part(self.piston, abs(float(whole @ self.covariance @ whole)))
        return PhaseErrors({"noise": Part(0.0, noise), **ripples, "piston": piston}, self.unknown)

    def _ripple_maps(
        self, maps: Demodulation[Array], coherence: Array | None, has_phase: Mask
    ) -> tuple[dict[str, Part], Floats]:
        """With the mean of each term. What a mode adds to every pixel is part of the piston."""
        images = [each for each in (*vars(maps).values(), coherence) if each is not None]
        some = grid(box_round(np.isfinite(sum(images))), _PIXELS_FOR_A_MEAN)
        terms = _terms(*(each[some].ravel() for each in images))
        is_valid = np.isfinite(terms).all(axis=0) & has_phase[some].ravel()
        mean = terms[:, is_valid].sum(axis=1, dtype=np.float64) / max(is_valid.sum(), 1)

        shape = maps.phase.shape
        parts = {cause: np.full((2, *shape), np.nan, np.float32) for cause in self.ripples}
        for box in strips(maps.phase, len(terms)):
            terms = _terms(*(each[box] for each in images))
            for cause, (known, modes, *_) in self.ripples.items():
                values = np.tensordot(np.vstack([known, modes]).astype(np.float32), terms, 1)
                doubts = values[1:] - (modes @ mean).astype(np.float32)[:, None, None]
                parts[cause][:, *box] = values[0], np.einsum("kyx,kyx->yx", doubts, doubts)
        # Vibration, which is most of it, ripples at twice the phase.
        left = 1.0 if coherence is None else coherence ** (2 * 2**2)
        strength = self.patches.at_every_pixel(shape) if self.patches else 1.0
        for cause, (*_, scattered, disturbed) in self.ripples.items():
            parts[cause][1] += (scattered + disturbed * strength) * left
        return {cause: Part(*both) for cause, both in parts.items()}, mean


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
