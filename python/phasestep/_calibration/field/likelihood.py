"""What single pixels say about the parameters and the field.

Where the shifts vary, pixels of like phase no longer obey one equation, and cannot be summed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Indices, Mask
from ..model import Parameters, Term
from ..pixels import DECILE, OUTLIER, RIM
from ..points import FieldUnknowns, Fitted, Points, fit_points, project_out
from ..sample import MOST_RANGE, Sample
from ..statistics import (
    LEAST_ERROR,
    LEAST_NOISE,
    Equations,
    design_effect,
    quantile,
    sum_of_squares,
)
from ..surfaces import BEAM_DEGREE, Surfaces
from ..variation import Polynomials, widened

# A mix of the waves counts for little if smooth surfaces mimic all but this share of its power.
_LEAST_DETAIL = 1e-3
# From cos φ, cos 2φ, sin φ and sin 2φ to their derivatives.
_TURNING = np.kron([[0, -1], [1, 0]], np.diag([1, 2]))


class Unknowns(NamedTuple):
    """The field's unknowns. Each is one polynomial in one pattern over the frames."""

    # Orthonormal columns, each with a sum of zero.
    patterns: Floats
    # The first pattern has so many polynomials, and each of the others so many.
    growing: int
    free: int

    def places(self) -> tuple[Indices, Indices]:
        """The pattern and the polynomial of each."""
        is_used = np.zeros((self.patterns.shape[1], self.growing), bool)
        is_used[0] = is_used[:, : self.free] = True
        pattern, polynomial = is_used.nonzero()
        return pattern, polynomial

    def of(self, terms: Floats) -> Floats:
        return np.asarray((self.patterns.T @ widened(terms, self.growing))[self.places()])

    def terms(self, values: Floats) -> Floats:
        table = np.zeros((self.patterns.shape[1], self.growing))
        table[self.places()] = values
        return self.patterns @ table


class Pixels:
    """At most so many pixels, with what stays the same from one step of the fit to the next."""

    def __init__(self, sample: Sample, most: int, polynomials: Polynomials) -> None:
        sample = sample.unclipped(most)
        self._values, self._pixels, self._polynomials = sample.values, sample.pixels, polynomials
        self._basis = np.empty((0, len(self)))
        self.position = sample.position()
        self.cells = sample.cells()
        self._smooth: tuple[Mask, Surfaces] | None = None

    def __len__(self) -> int:
        return len(self._pixels)

    def basis(self, count: int) -> Floats:
        """A row for each of the first polynomials. Most fits need only a few."""
        if count > len(self._basis):
            self._basis = self._polynomials.at(self._pixels, count)
        return self._basis[:count]

    def variation(self, terms: Floats) -> Floats:
        """δ, with a row for each frame."""
        return terms @ self.basis(terms.shape[1])

    def fitted(self, parameters: Parameters, terms: Floats) -> Fitted:
        points = Points(self._values.T, np.ones(len(self)), self.variation(terms).T)
        return fit_points(parameters, points)

    def smooth(self, modulation: Floats, weight: Floats) -> tuple[Mask, Surfaces]:
        """The pixels on which a and b should be smooth, and surfaces over those."""
        if self._smooth is None:
            inside = (modulation > RIM * abs(quantile(modulation, 0.5))) & (weight == 1)
            surfaces = Surfaces(
                self.position.compress(inside, axis=1), BEAM_DEGREE, modulation[inside]
            )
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
    # A pixel with more modulation than any fringe has shifts that give no phase.
    return np.asarray((modulation < MOST_RANGE) / np.maximum(excess, 1))


class FieldLikelihood:
    """The likelihood of a step in the parameters and, after them, in the field's unknowns."""

    def __init__(self, pixels: Pixels, fitted: Fitted, weight: Floats, unknowns: Unknowns) -> None:
        self._pixels, self._fitted, self._weight = pixels, fitted, weight
        pattern, polynomial = unknowns.places()
        field = FieldUnknowns(
            pixels.basis(unknowns.growing), polynomial, unknowns.patterns[:, pattern]
        )
        self._jacobian = fitted.model.jacobian(field)
        # For unit variance.
        self.temporal = self._jacobian.normal_equations(fitted, weight)
        self.variance = self._variance(fitted.residual)

    def _variance(self, residual: Floats) -> float:
        squares = np.einsum("pn,pn->p", residual, residual)
        freedom = self._weight.sum() * (residual.shape[1] - 3)
        return max(float(np.inner(self._weight, squares) / freedom), LEAST_NOISE**2)

    def errors(self, step: Floats | None) -> tuple[float, float]:
        """The variance of a sample, now or once ``step`` is taken, and its design effect.

        Lack of fit is alike in pixels that are near each other.
        """
        residual = self._fitted.residual
        if step is not None:
            residual = residual - project_out(self._fitted.tangents, self._jacobian.times(step))
        scores = (residual * self._fitted.model.slope(Term.SHIFT)).T
        return self._variance(residual), design_effect(scores, self._weight, self._pixels.cells)

    def spatial(self, noise: float) -> Equations:
        """For the waves that print through into a and b."""
        fitted = self._fitted
        inside, surfaces = self._pixels.smooth(fitted.local.modulation, self._weight)
        background, modulation, phase = (each[inside] for each in fitted.local)

        maps = surfaces.rough(np.array([background, modulation]))
        position = self._pixels.position.compress(inside, axis=1)
        # Noise in φ is correlated with that in a and b, which would pass for print-through.
        with_phase = np.einsum("jkp,kp->jp", fitted.inverse[:2], fitted.inverse[2])
        detail, biases = _detail(
            surfaces, phase, modulation - maps[1], position, with_phase.compress(inside, axis=1)
        )
        # The other pixels take a neighbour's, and no weight.
        everywhere = detail.take(np.cumsum(inside) - 1, axis=1)
        root, cells = inside * np.sqrt(self._weight), self._pixels.cells[inside]

        # Two mixes of a and b with independent blemishes. Uneven light cancels in one of them.
        blemishes = maps - maps @ detail.T @ detail
        variances, channels = np.linalg.eigh(blemishes @ blemishes.T / surfaces.freedom[-1])
        misfits, slopes = [], []
        for channel, variance in zip(channels.T, variances, strict=True):
            values = channel @ maps
            reading = np.einsum("j,jkp->kp", channel, fitted.inverse[:2])
            effect = design_effect(detail, channel @ blemishes, cells)
            deviation = np.sqrt(effect * abs(variance) + LEAST_ERROR**2 * len(values))
            misfits.append((np.inner(detail, values) - noise * biases @ channel) / deviation)
            by_frame = np.einsum("kp,kpn->pn", reading * root, fitted.tangents)
            slopes.append(self._jacobian.summed(everywhere, by_frame) / deviation)
        return Equations(np.concatenate(misfits), np.vstack(slopes))


def _detail(
    surfaces: Surfaces, phase: Floats, envelope: Floats, position: Floats, with_phase: Floats
) -> tuple[Floats, Floats]:
    """Orthonormal mixes of what smooth surfaces leave of the waves, and the bias that noise gives.

    The waves are at once and twice the phase, and may grow across the field. ``with_phase`` has
    rows of covariances with the phase, and the bias has a column for each.
    """
    across = envelope * np.vstack([np.ones_like(envelope), position])
    cos, sin = np.cos(phase), np.sin(phase)
    turns = np.array([cos, cos * cos - sin * sin, sin, 2 * cos * sin])
    waves = (turns[:, None] * across).reshape(-1, len(envelope))
    biases = np.kron(_TURNING, np.eye(len(across))) @ np.inner(waves, with_phase)
    ridge = _LEAST_DETAIL * sum_of_squares(waves) / len(waves) * np.eye(len(waves))
    waves = surfaces.rough(waves)
    whiten = np.linalg.inv(np.linalg.cholesky(waves @ waves.T + ridge))
    return whiten @ waves, whiten @ biases
