"""What single pixels say about the parameters and the field.

Where the shifts vary, pixels of like phase no longer obey one equation, and cannot be summed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Indices, Mask
from ..model import Fitted, Jacobian, Parameters, Points, fit_points, project_out
from ..pixels import DECILE, OUTLIER, RIM
from ..sample import Sample
from ..statistics import (
    LEAST_ERROR,
    LEAST_NOISE,
    Equations,
    Likelihood,
    design_effect,
    quantile,
)
from ..surfaces import Surfaces
from ..variation import Polynomials

# Samples are scaled to b ≈ 1, so a pixel with more than this has shifts that give no phase.
_WILD = 4.0
_SECTORS = 24
_SURFACE_DEGREE = 6
# A mix of the waves counts for little if smooth surfaces mimic all but this share of its power.
_LEAST_DETAIL = 1e-3


class Unknowns(NamedTuple):
    """The field's unknowns. Each is one polynomial in one pattern over the frames."""

    # Orthonormal columns, each with a sum of zero.
    patterns: Floats
    # The first pattern has so many polynomials, and each of the others so many.
    growing: int
    free: int

    def places(self) -> tuple[Indices, Indices]:
        """The pattern and the polynomial of each."""
        others = np.indices((self.patterns.shape[1] - 1, self.free)).reshape(2, -1)
        return np.r_[np.zeros(self.growing, int), others[0] + 1], np.r_[: self.growing, others[1]]

    def of(self, terms: Floats) -> Floats:
        padded = np.pad(terms, ((0, 0), (0, max(self.growing - terms.shape[1], 0))))
        return np.asarray((self.patterns.T @ padded)[self.places()])

    def terms(self, values: Floats) -> Floats:
        table = np.zeros((self.patterns.shape[1], self.growing))
        table[self.places()] = values
        return self.patterns @ table


class Pixels:
    """At most so many pixels, with what stays the same from one step of the fit to the next."""

    def __init__(self, sample: Sample, most: int, polynomials: Polynomials) -> None:
        sample = sample.unclipped(most)
        self.values = np.ascontiguousarray(sample.values.T)
        self.basis = polynomials.at(sample.pixels, len(polynomials.degrees))
        self.position = sample.position()
        self.cells = sample.cells()
        self._smooth: tuple[Mask, Surfaces] | None = None

    def fitted(self, parameters: Parameters, terms: Floats) -> Fitted:
        variation = self.basis[:, : terms.shape[1]] @ terms.T
        return fit_points(parameters, Points(self.values, np.ones(len(self.values)), variation))

    def smooth(self, modulation: Floats, weight: Floats) -> tuple[Mask, Surfaces]:
        """The pixels on which a and b should be smooth, and surfaces over those."""
        if self._smooth is None:
            inside = (modulation > RIM * abs(quantile(modulation, 0.5))) & (weight == 1)
            surfaces = Surfaces(self.position[:, inside], _SURFACE_DEGREE, modulation[inside])
            self._smooth = inside, surfaces
        return self._smooth


def robust_weights(fitted: Fitted) -> Floats:
    """1 for most pixels, and less for outliers, which the field may yet come to explain."""
    modulation = abs(fitted.local.modulation) + np.finfo(float).eps
    misfit = np.einsum("pn,pn->p", fitted.residual, fitted.residual) + LEAST_NOISE**2
    relative = misfit / modulation**2
    excess = np.minimum(
        misfit / (OUTLIER * quantile(misfit, DECILE)), relative / quantile(relative, DECILE)
    )
    return np.asarray((modulation < _WILD) / np.maximum(excess, 1))


class FieldEvidence:
    """The likelihood of a step in the parameters and, after them, in the field's unknowns."""

    def __init__(self, pixels: Pixels, fitted: Fitted, weight: Floats, unknowns: Unknowns) -> None:
        self._pixels, self._fitted, self._unknowns = pixels, fitted, unknowns
        self._basis, self._weight = pixels.basis[:, : unknowns.growing], weight
        root = np.sqrt(weight)[:, None]
        self._jacobian = Jacobian(*(part * root for part in fitted.model.jacobian()))
        self._residual = fitted.residual * root
        self._freedom = weight.sum() * (pixels.values.shape[1] - 3)
        self.variance = self._variance(self._residual)

        projected = self._weighted(np.stack([*fitted.tangents, self._residual], axis=1))
        self._absorbed = np.ascontiguousarray(projected[:, :3])
        flat = self._absorbed.reshape(-1, projected.shape[2])
        self._normal = self._gram() - flat.T @ flat
        self._gradient = projected[:, 3].sum(axis=0)

    def _variance(self, residual: Floats) -> float:
        return max(float(np.vdot(residual, residual) / self._freedom), LEAST_NOISE**2)

    def _weighted(self, weights: Floats) -> Floats:
        """``weights @ J`` for each pixel."""
        by_pattern = (weights * self._jacobian.by_frame[0][:, None]) @ self._unknowns.patterns
        free = by_pattern[:, :, 1:, None] * self._basis[:, None, None, : self._unknowns.free]
        parts = by_pattern[:, :, :1] * self._basis[:, None], free.reshape(*weights.shape[:2], -1)
        return np.concatenate([self._jacobian.weighted(weights), *parts], axis=2)

    def _gram(self) -> Floats:
        """JᵀJ."""
        jacobian, (pattern, polynomial) = self._jacobian, self._unknowns.places()
        in_frames = self._unknowns.patterns[:, pattern]
        own = np.zeros((len(pattern),) * 2)
        shared = np.zeros((len(jacobian.by_harmonic), len(pattern)))
        by_frame = np.empty((len(jacobian.by_frame), *in_frames.shape))
        for n, share in enumerate(in_frames):
            rows = jacobian.by_frame[0, :, n, None] * self._basis
            own += (rows.T @ rows)[np.ix_(polynomial, polynomial)] * np.outer(share, share)
            shared += (jacobian.by_harmonic[:, :, n].copy() @ rows)[:, polynomial] * share
            by_frame[:, n] = (jacobian.by_frame[:, :, n].copy() @ rows)[:, polynomial] * share
        mixed = np.vstack([shared, *by_frame])
        return np.block([[jacobian.gram(), mixed], [mixed.T, own]])

    def temporal(self, variance: float) -> Likelihood:
        return Likelihood(self._normal / variance, self._gradient / variance)

    def errors(self, step: Floats | None) -> tuple[float, float]:
        """The variance of a sample, now or once ``step`` is taken, and its design effect.

        Lack of fit is alike in pixels that are near each other, or of like phase.
        """
        slope, residual = self._jacobian.by_frame[0], self._residual
        if step is not None:
            size = len(step) - len(self._unknowns.places()[0])
            change = self._jacobian.times(step[:size])
            change += slope * (self._basis @ self._unknowns.terms(step[size:]).T)
            residual = residual - project_out(self._fitted.tangents, change)
        sectors = (self._fitted.local.phase * (_SECTORS / (2 * np.pi)) % _SECTORS).astype(int)
        effects = (design_effect((residual * slope).T, c) for c in (self._pixels.cells, sectors))
        return self._variance(residual), max(effects)

    def spatial(self, noise: float) -> Equations:
        """For the waves that print through into a and b.

        The waves are at once and twice the phase, and may grow across the field.
        """
        background, modulation, phase = self._fitted.local
        inside, surfaces = self._pixels.smooth(modulation, self._weight)

        def rough(rows: Floats) -> Floats:
            return rows - surfaces.evaluate(surfaces.coefficients(rows))

        envelope = modulation[inside] - rough(modulation[inside])
        across = envelope * np.vstack([np.ones_like(envelope), self._pixels.position[:, inside]])
        turns = np.exp(1j * np.outer([1, 2], phase[inside]))
        waves, turned = (
            (np.vstack([z.real, z.imag])[:, None] * across).reshape(-1, len(envelope))
            for z in (turns, turns * [[1j], [2j]])
        )
        detail = rough(waves)
        ridge = _LEAST_DETAIL * np.vdot(waves, waves) / len(waves) * np.eye(len(waves))
        whiten = np.linalg.inv(np.linalg.cholesky(detail @ detail.T + ridge))
        detail, turned = whiten @ detail, whiten @ turned

        # Two mixes of a and b with independent blemishes. Uneven light cancels in one of them.
        maps = rough(np.array([background[inside], modulation[inside]]))
        variances, channels = np.linalg.eigh(maps @ maps.T / surfaces.freedom[-1])
        inverse = self._fitted.inverse()[:, :, inside]
        misfits, slopes = [], []
        for channel, variance in zip(channels.T, variances, strict=True):
            values, reading = channel @ maps, np.tensordot(channel, inverse[:2], 1)
            # Noise in φ is correlated with that in a and b, which would pass for print-through.
            bias = noise * turned @ (reading * inverse[2]).sum(axis=0)
            effect = design_effect(detail * values, self._pixels.cells[inside])
            deviation = np.sqrt(effect * abs(variance) + LEAST_ERROR**2 * len(values))
            misfits.append((detail @ values - bias) / deviation)
            slopes.append((detail[:, :, None] * reading.T).reshape(len(detail), -1) / deviation)
        absorbed = self._absorbed[inside].reshape(-1, self._absorbed.shape[2])
        return Equations(np.concatenate(misfits), np.vstack(slopes) @ absorbed)
