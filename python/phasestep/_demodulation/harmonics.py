"""Tells the harmonics in a residual from its noise.

What a sinusoid leaves of a pixel of phase φ and modulation b is

    r = Σ A_k·u_k + noise,    u_k = cos(k·(φ + θ) + α_k) less its own best sinusoid.

Each harmonic is tied to the pixel's phase, so it has one unknown there, and A_k/b varies over the
image with a mean h_k and a variance τ_k². A fixed sample of pixels decides which orders are
present, and gives their α_k, h_k and τ_k and the typical noise σ, by maximum likelihood.

The core then takes the likeliest A_k of every pixel. With ``V = 1 + Σ (τ_k·b/σ)²·u_k·u_kᵀ``, that
leaves ``V⁻¹·(r − b·Σ h_k·u_k)`` as the pixel's own noise, with ``trace V⁻¹`` degrees of freedom:
an order costs none if it is the same everywhere, and one if it varies by far more than the noise.
σ makes up any shortfall from one degree of freedom. The phase's variance is what that noise
causes, plus the square of the error that the algorithm makes on those harmonics.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._psa import PSA
from .._support.types import Complexes, Floats, Indices, Mask
from .sample import RUN, Sample

# No fringe shape short of a square wave has a notable order above this.
_HIGHEST_ORDER = 24
# The standard errors that show a harmonic. Noise reaches this once in 16,000 times.
_SIGNIFICANT = 4.0
# The share of a wave's power that must be its own. With less, a fit would magnify any misfit.
_DISTINCT = 0.03
# Equations this nearly dependent, as those of waves that repeat each other, count as one.
_DEPENDENT = 1e-9
# A pixel's misfit counts for at most so many medians, so that a hot one cannot decide the fit.
_OUTLYING = 100.0
# The most that V may stretch a direction, which single precision can still undo.
_MOST_STRETCH = 1e4
# Of a sample, in the unit of the modulation. What is less may be the rounding of this fit.
_LEAST_VARIANCE = 1e-18
# A round may divide the noise's variance by this at most, since a step from afar overshoots zero.
_FASTEST_FALL = 16.0
# Harmonics of 1,000 times the noise take five such rounds, and a few more to settle.
_MOST_ROUNDS = 10
# A change of the variances, as a share, that no longer shows in a standard deviation.
_SETTLED = 0.1


class Harmonics(NamedTuple):
    """The fitted model, as the core takes it."""

    # For each order, rising: k, α, h, and τ/σ.
    terms: tuple[tuple[int, float, float, float], ...]
    # σ².
    noise: float
    # The greatest τ·b/σ to use.
    limit: float
    # The noise in φ turns every u_k, which adds to the noise that is left. This factor undoes it.
    correction: float


class Waves(NamedTuple):
    """For shifts that all pixels share: each order's ``cos(kθ + α)`` and ``−sin(kθ + α)``."""

    # What a sinusoid leaves of them, in columns.
    residuals: Floats
    products: Floats
    # For each, the real and imaginary part of the z that the algorithm makes of it.
    responses: Floats

    @classmethod
    def of(cls, harmonics: Harmonics, psa: PSA, used: slice | list[int], basis: Floats) -> Waves:
        angles = [order * psa.shifts[used] + angle for order, angle, _, _ in harmonics.terms]
        parts = np.column_stack([part for each in angles for part in (np.cos(each), -np.sin(each))])
        parts *= (psa.flux * psa._contrast)[used, None]
        residuals = parts - basis @ (basis.T @ parts)
        return cls(residuals, residuals.T @ residuals, parts.T @ psa._weights[used, :2])


class _Covariance(NamedTuple):
    """V, of each pixel. Vectors of frames are rows."""

    # The u_k, each times τ_k·b/σ.
    waves: Floats
    # The inverse of one plus their Gram matrix.
    inverse: Floats

    @classmethod
    def of(cls, waves: Floats, scales: Floats) -> _Covariance:
        scaled = waves * scales[..., None]
        return cls(scaled, np.linalg.inv(np.eye(waves.shape[1]) + scaled @ _columns(scaled)))

    def solve(self, rows: Floats) -> Floats:
        return rows - rows @ _columns(self.waves) @ self.inverse @ self.waves

    def trace(self, freedom: int, power: int) -> Floats:
        """Of V to minus the first or second power, in a residual with so many dimensions."""
        other = self.inverse if power == 2 else np.eye(self.waves.shape[1])
        return np.asarray(freedom - self.waves.shape[1] + (self.inverse * other).sum(axis=(1, 2)))


class _Terms(NamedTuple):
    """The u_k of a model."""

    # Places in the list of orders.
    indices: Indices
    # exp(iα).
    turns: Complexes
    means: Floats

    def waves(self, parts: Floats) -> Floats:
        """From the two parts of every order."""
        real, imaginary = self.turns.real[:, None], self.turns.imag[:, None]
        return parts[:, 2 * self.indices] * real + parts[:, 2 * self.indices + 1] * imaginary


def fit(sample: Sample) -> Harmonics | None:
    """None if the sample shows no harmonics."""
    pixels = sample.pixels()
    count, frames = pixels.residual.shape
    freedom, modulation = frames - 3, pixels.modulation[:, None]
    # Above N − 2, even steps alias an order to the signal or the background.
    orders = np.arange(2, min(frames - 2, _HIGHEST_ORDER) + 1)
    parts, residual = pixels.waves(orders), pixels.residual[:, None]
    rows = np.concatenate([parts * modulation[..., None], residual], axis=1)
    limit = np.sqrt(_MOST_STRETCH / pixels.power)
    power = pixels.power * np.mean(modulation**2)

    solved, rest, weights = rows, residual, _weights(_dot(residual, residual)[:, 0])
    normal = _products(rows, solved, weights)
    distinct, is_confounded = _distinct(normal[:-1, :-1] / (power * weights.sum()))
    varying = np.zeros(len(orders), bool)
    # The τ² of each order's wave, and of the one in quadrature with it.
    spreads, noise = np.zeros((len(orders), 2)), 0.0
    between: float | None = None
    for _ in range(_MOST_ROUNDS):
        means = _means(normal, distinct, count * freedom)
        present = varying | (means != 0)
        if not present.any():
            return None
        if is_confounded:
            present = distinct.reshape(-1, 2).any(axis=1)
        indices, sides = np.nonzero(np.outer(present, [True, is_confounded]))
        turns = np.exp(1j * np.angle(means))[indices] * 1j**sides
        terms = _Terms(indices, turns, abs(means)[indices] * (sides == 0))
        waves = terms.waves(parts)
        rest = residual - (modulation * terms.means)[:, None] @ waves
        noise = noise or max(weights @ _dot(rest, rest)[:, 0] / (count * freedom), _LEAST_VARIANCE)
        if len(indices) >= freedom and between is None:
            between = _noise_between_neighbours(sample, orders)

        before = np.append(spreads[indices, sides], noise)
        covariance = _Covariance.of(waves, np.minimum(modulation * np.sqrt(before[:-1] / noise), limit))
        after = _variances(covariance, waves * modulation[..., None], rest, freedom, noise, between)
        spreads[:] = 0
        spreads[indices, sides], noise = after[:-1], max(after[-1], _LEAST_VARIANCE)
        scales = np.minimum(modulation * np.sqrt(after[:-1] / noise), limit)
        covariance = _Covariance.of(waves, scales)
        solved, left = covariance.solve(rows), covariance.solve(rest)
        weights = _weights(_dot(rest, left)[:, 0])
        normal = _products(rows, solved, weights)
        added = _varies(rows[:, :-1], left, weights) & distinct[::2] & ~present
        varying |= added | (spreads[:, 0] * power > noise)
        # A spread matters only beside the noise in the amplitude of one pixel.
        margin = _SETTLED * (after + np.append(np.full(len(indices), noise / power), 0))
        if (abs(after - before) <= margin).all() and not added.any():
            break

    # How the harmonics of each pixel change with its phase.
    found = (rest @ _columns(covariance.waves) @ covariance.inverse)[:, 0] * scales
    sizes = terms.means + np.divide(found, modulation, where=found != 0, out=found)
    slopes = (sizes * orders[indices])[:, None] @ terms._replace(turns=1j * turns).waves(parts)
    turned = covariance.solve(slopes)
    own = covariance.trace(freedom, 2).sum()
    correction = own / (own + sample.noise_gain * weights @ _dot(turned, turned)[:, 0])
    listed = zip(
        orders[indices].tolist(),
        (np.angle(turns) - orders[indices] * sample.piston).tolist(),
        terms.means.tolist(),
        (np.sqrt(after[:-1] / noise) / sample.unit).tolist(),
        strict=True,
    )
    kept = tuple(term for term in listed if any(term[2:]))
    return Harmonics(kept, noise * sample.unit**2, limit, correction) if kept else None


def _distinct(products: Floats) -> tuple[Mask, bool]:
    """The parts that the sample can tell from lower ones, and whether it confounds any others.

    At a null, any order can pass for some below it. Those are the likelier, and stand in for it.
    """
    left, distinct = products.copy(), np.zeros(len(products), bool)
    for index in range(len(left)):
        if left[index, index] > _DISTINCT:
            distinct[index] = True
            left -= np.outer(left[index], left[index] / left[index, index])
    return distinct, bool((products.diagonal()[~distinct] > 2 * _DISTINCT).any())


def _means(normal: Floats, distinct: Mask, freedom: int) -> Complexes:
    """The ``h·exp(iα)`` of every order, without the parts that could be chance.

    ``normal`` holds the products of the parts and, last, of the residual.
    """
    chosen, means = np.flatnonzero(distinct), np.zeros(len(distinct))
    inverse = np.linalg.inv(normal[np.ix_(chosen, chosen)])
    found = inverse @ normal[chosen, -1]
    unexplained = (normal[-1, -1] - found @ normal[chosen, -1]) / (freedom - len(chosen))
    least = _SIGNIFICANT**2 * max(unexplained, _LEAST_VARIANCE)
    kept = np.ones(len(chosen), bool)
    while kept.any():
        losses = np.divide(found**2, inverse.diagonal(), where=kept, out=np.full(len(kept), np.inf))
        weakest = losses.argmin()
        if losses[weakest] > least:
            break
        shares = inverse[weakest] / inverse[weakest, weakest]
        found, inverse = found - shares * found[weakest], inverse - np.outer(shares, inverse[weakest])
        kept[weakest] = False
    means[chosen[kept]] = found[kept]
    return means[::2] + 1j * means[1::2]


def _varies(parts: Floats, left: Floats, weights: Floats) -> Mask:
    """The orders of which more is left in phase than in quadrature.

    That shows one whose sign changes over the image, as the third's does at a gamma of 2.
    """
    squares = weights[:, None] * _dot(parts, left) ** 2
    excess = squares[:, ::2] - squares[:, 1::2]
    return np.asarray(excess.sum(axis=0) > _SIGNIFICANT * np.linalg.norm(excess, axis=0))


def _variances(
    covariance: _Covariance,
    waves: Floats,
    rest: Floats,
    freedom: int,
    noise: float,
    between: float | None,
) -> Floats:
    """The τ_k², then σ², after one step of Fisher's scoring. ``waves`` are the ``b·u_k``."""
    solved, left = covariance.solve(waves), covariance.solve(rest)
    weights = _weights(_dot(rest, left)[:, 0])
    observed = weights @ np.column_stack([_dot(waves, left) ** 2, _dot(left, left)])
    information = np.empty((len(observed), len(observed)))
    information[:-1, :-1] = np.square(solved @ _columns(waves)).sum(axis=0)
    information[-1, :-1] = information[:-1, -1] = _dot(solved, solved).sum(axis=0)
    information[-1, -1] = covariance.trace(freedom, 2).sum()
    lowest = np.zeros(len(observed))
    lowest[-1] = noise / _FASTEST_FALL if between is None else between
    free = information.diagonal() > 0
    free[-1] = between is None
    observed -= information @ lowest
    scale = np.sqrt(information.diagonal()[free])
    balanced = information[np.ix_(free, free)] / np.outer(scale, scale)
    lowest[free] += _nonnegative(balanced, observed[free] / scale) / scale
    return lowest


def _nonnegative(matrix: Floats, right: Floats) -> Floats:
    """Solves normal equations of unit diagonal; unknowns that would be negative are held at zero."""
    free, found = np.ones(len(right), bool), np.zeros(len(right))
    matrix = matrix + _DEPENDENT * np.eye(len(right))
    while free.any():
        found[free] = np.linalg.solve(matrix[np.ix_(free, free)], right[free])
        if found.min() >= 0:
            break
        free[found.argmin()] = False
        found[:] = 0
    return found


def _noise_between_neighbours(sample: Sample, orders: Indices) -> float | None:
    """The variance that is left if each order's two parts are straight lines along a run of pixels.

    Where the harmonics fill the residual, as the second does with four frames, no pixel alone can
    tell them from noise.
    """
    pixels = sample.runs()
    if pixels is None:
        return None
    frames, unknowns = pixels.residual.shape[1], 4 * len(orders)
    level = _columns(pixels.waves(orders) * pixels.modulation[:, None, None])
    level = level.reshape(-1, RUN, *level.shape[1:])
    slope = level * np.linspace(-1, 1, RUN)[:, None, None]
    system = np.concatenate([level, slope, pixels.residual.reshape(-1, RUN, frames, 1)], axis=-1)
    # In the residual's own coordinates, each column takes one dimension even if it repeats others.
    system = pixels.complement().reshape(-1, RUN, frames - 3, frames) @ system
    squares = np.linalg.qr(system.reshape(len(system), -1, unknowns + 1), "r")[:, -1, -1] ** 2
    return float(np.mean(_weights(squares) * squares)) / (RUN * (frames - 3) - unknowns)


def _products(first: Floats, second: Floats, weights: Floats) -> Floats:
    return np.tensordot(first * weights[:, None, None], second, ([0, 2], [0, 2]))


def _weights(squares: Floats) -> Floats:
    most = max(_OUTLYING * float(np.median(squares)), np.finfo(float).tiny)
    return np.asarray(most / np.maximum(squares, most))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("...n,...n->...", first, second))


def _columns(rows: Floats) -> Floats:
    # Stacks of small matrices multiply faster when they are dense.
    return np.ascontiguousarray(rows.swapaxes(1, 2))
