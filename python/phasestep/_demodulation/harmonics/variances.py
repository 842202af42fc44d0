"""How much each harmonic varies beside the noise, and what follows for a pixel."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from ..._support.types import Floats
from .sample import Pixels

# Equations this nearly dependent, as those of waves that repeat each other, count as one.
_DEPENDENT = 1e-9
# A pixel's misfit counts for at most so many medians, so that a hot one cannot decide the fit.
_OUTLYING = 100.0
# Up to this share of such pixels do not count at all. More are a region with harmonics of its own.
_FAULTY = 0.03
# The most that V may stretch a direction, which single precision can still undo.
_MOST_STRETCH = 1e4
# Of a sample, in the unit of the modulation. What is less may be the rounding of this fit.
LEAST_VARIANCE = 1e-18


class Covariance(NamedTuple):
    """V, of each pixel. Vectors of frames are rows."""

    # The τ_k·b/σ, and the u_k times them.
    scales: Floats
    waves: Floats
    # The inverse of one plus their Gram matrix.
    inverse: Floats

    @classmethod
    def of(cls, pixels: Pixels, waves: Floats, variances: Floats) -> Covariance:
        """``variances`` are the τ_k², then σ²."""
        scales = np.outer(pixels.modulation, np.sqrt(variances[:-1] / variances[-1]))
        scales = np.minimum(scales, greatest_scale(pixels))
        scaled = waves * scales[..., None]
        matrix = np.eye(waves.shape[1]) + scaled @ as_columns(scaled)
        return cls(scales, scaled, np.linalg.inv(matrix))

    def solve(self, rows: Floats) -> Floats:
        return rows - rows @ as_columns(self.waves) @ self.inverse @ self.waves

    def trace(self, power: Literal[1, 2]) -> Floats:
        """Of the inverse or its square, within the residual."""
        _, count, frames = self.waves.shape
        other = self.inverse if power == 2 else np.eye(count)
        return np.asarray(frames - 3 - count + np.einsum("...ij,...ij", self.inverse, other))


def greatest_scale(pixels: Pixels) -> float:
    return float(np.sqrt(_MOST_STRETCH / pixels.power))


def next_variances(
    covariance: Covariance,
    waves: Floats,
    rest: Floats,
    least_noise: float,
    is_noise_fixed: bool,
) -> Floats:
    """The τ_k², then σ², after one step of Fisher's scoring. ``waves`` are the ``b·u_k``."""
    solved, left = covariance.solve(waves), covariance.solve(rest)
    weights = robust_weights(dot(rest, left)[:, 0])
    observed = weights @ np.column_stack([dot(waves, left) ** 2, dot(left, left)])
    information = np.empty((len(observed), len(observed)))
    information[:-1, :-1] = np.square(solved @ as_columns(waves)).sum(axis=0)
    information[-1, :-1] = information[:-1, -1] = dot(solved, solved).sum(axis=0)
    information[-1, -1] = covariance.trace(2).sum()
    lowest = np.zeros(len(observed))
    lowest[-1] = least_noise
    free = information.diagonal() > 0
    free[-1] = not is_noise_fixed
    observed -= information @ lowest
    scale = np.sqrt(information.diagonal()[free])
    balanced = information[np.ix_(free, free)] / np.outer(scale, scale)
    lowest[free] += _nonnegative(balanced, observed[free] / scale) / scale
    return lowest


def _nonnegative(matrix: Floats, right: Floats) -> Floats:
    """Solves normal equations of unit diagonal. Unknowns that would be negative are zero."""
    free, found = np.ones(len(right), bool), np.zeros(len(right))
    matrix = matrix + _DEPENDENT * np.eye(len(right))
    while free.any():
        found[free] = np.linalg.solve(matrix[np.ix_(free, free)], right[free])
        if found.min() >= 0:
            break
        free[found.argmin()] = False
        found[:] = 0
    return found


def weighted_products(first: Floats, second: Floats, weights: Floats) -> Floats:
    return np.tensordot(first * weights[:, None, None], second, ([0, 2], [0, 2]))


def robust_weights(squares: Floats) -> Floats:
    """How much each pixel counts, given the square of its misfit."""
    ordered = np.sort(squares)
    most = max(_OUTLYING * ordered[len(ordered) // 2], np.finfo(float).tiny)
    is_faulty = squares > max(most, ordered[-1 - int(_FAULTY * len(ordered))])
    return np.where(is_faulty, 0, most / np.maximum(squares, most))


def dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("...n,...n->...", first, second))


def as_columns(rows: Floats) -> Floats:
    # Stacks of small matrices multiply faster when they are dense.
    return np.ascontiguousarray(rows.swapaxes(1, 2))
