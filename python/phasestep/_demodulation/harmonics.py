"""Tells the harmonics in a residual from its noise.

What a sinusoid leaves of a pixel of phase φ and modulation b is

    r = Σ A_k·u_k + noise,    u_k = cos(k·(φ + θ) + α_k) less its own best sinusoid.

Each harmonic is tied to the pixel's phase, so it has one unknown there, and A_k/b varies over the
image with a mean h_k and a variance τ_k². A fixed sample of pixels decides which orders are
present, and gives their α_k, h_k and τ_k and the typical noise σ, by maximum likelihood. Two
things that the likelihood cannot see are supplied:

- At a null, an order cannot be told from those that the steps alias to it. The lower one stands in
  for them, with a second u_k in quadrature.
- Where the u_k fill the residual, as the second order does with four frames, σ comes from runs of
  neighbouring pixels, along which A_k/b is smooth and noise is not.

The core then takes the likeliest A_k of every pixel. With ``V = 1 + Σ (τ_k·b/σ)²·u_k·u_kᵀ``, that
leaves ``V⁻¹·(r − b·Σ h_k·u_k)`` as the pixel's own noise, with ``trace V⁻¹`` degrees of freedom:
an order costs none if it is the same everywhere, and one if it varies by far more than the noise.
σ makes up any shortfall from one degree of freedom. The phase's variance is what that noise
causes, plus the square of the error that the algorithm makes on those harmonics.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from .._psa import PSA
from .._support.types import Complexes, Floats, Indices, Mask
from .sample import HIGHEST_ORDER, RUN, Pixels, Sample

# The standard errors that show a harmonic. Noise reaches this once in 16,000 times.
_SIGNIFICANT = 4.0
# The share of a wave's power that must be its own. With less, a fit would magnify any misfit.
_DISTINCT = 0.03
# At a null, as a share of its order's larger part. What little sets a wave apart there is noise in
# φ, or a trend that a change of amplitude can mimic.
_DISTINCT_AT_NULL = 0.5
# The share of the residual's variance that harmonics must explain. Less hardly shows in a standard
# deviation, and shot noise can feign it, as it ties the residual to the noise in φ.
_NOTABLE = 0.05
# Equations this nearly dependent, as those of waves that repeat each other, count as one.
_DEPENDENT = 1e-9
# A pixel's misfit counts for at most so many medians, so that a hot one cannot decide the fit.
_OUTLYING = 100.0
# Up to this share of such pixels do not count at all. More are a region with harmonics of its own.
_FAULTY = 0.03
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
# An order with no mean is left out if it adds less than this share to one degree of freedom.
_SLIGHT = 0.3
# Pixels with so many times the variance that their neighbours show prove that figure wrong. A
# slight error in α can account for less.
_CONTRADICTION = 3.0


class Harmonics(NamedTuple):
    """The fitted model, as the core takes it."""

    # For each order, rising: k, α, h, and τ/σ.
    terms: tuple[tuple[int, float, float, float], ...]
    # σ².
    noise: float
    # The greatest τ·b/σ to use.
    limit: float
    # A factor for the variance of each pixel's noise.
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

    # The τ_k·b/σ, and the u_k times them.
    scales: Floats
    waves: Floats
    # The inverse of one plus their Gram matrix.
    inverse: Floats

    @classmethod
    def of(cls, pixels: Pixels, waves: Floats, variances: Floats) -> _Covariance:
        """``variances`` are the τ_k², then σ²."""
        scales = np.outer(pixels.modulation, np.sqrt(variances[:-1] / variances[-1]))
        scales = np.minimum(scales, _greatest_scale(pixels))
        scaled = waves * scales[..., None]
        matrix = np.eye(waves.shape[1]) + scaled @ _columns(scaled)
        return cls(scales, scaled, np.linalg.inv(matrix))

    def solve(self, rows: Floats) -> Floats:
        return rows - rows @ _columns(self.waves) @ self.inverse @ self.waves

    def trace(self, power: Literal[1, 2]) -> Floats:
        """Of the inverse or its square, within the residual."""
        _, count, frames = self.waves.shape
        other = self.inverse if power == 2 else np.eye(count)
        return np.asarray(frames - 3 - count + np.einsum("...ij,...ij", self.inverse, other))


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


class _Estimate(NamedTuple):
    terms: _Terms
    # The τ_k², and σ².
    spreads: Floats
    noise: float
    covariance: _Covariance
    # Of each pixel: the residual less the mean harmonics, and how much it counts.
    rest: Floats
    weights: Floats


def fit(sample: Sample) -> Harmonics | None:
    """None if the sample shows no harmonics."""
    pixels = sample.pixels()
    # Above N − 2, even steps alias an order to the signal or the background.
    orders = np.arange(2, min(pixels.freedom + 1, HIGHEST_ORDER) + 1)
    parts = pixels.waves(orders)
    found = _estimate(pixels, parts, partial(_noise_between_neighbours, sample, orders))
    if found is None:
        return None
    terms, own = found.terms, orders[found.terms.indices]
    listed = zip(
        own.tolist(),
        (np.angle(terms.turns) - own * sample.piston).tolist(),
        terms.means.tolist(),
        (np.sqrt(found.spreads / found.noise) / sample.unit).tolist(),
        strict=True,
    )
    kept = tuple(term for term in listed if any(term[2:]))
    slopes = terms._replace(turns=1j * own * terms.turns).waves(parts)
    correction = _correction(found, pixels, slopes * np.sqrt(sample.noise_gain))
    noise = found.noise * sample.unit * sample.unit
    return Harmonics(kept, noise, _greatest_scale(pixels), correction) if kept else None


def _estimate(
    pixels: Pixels, parts: Floats, between_neighbours: Callable[[], float | None] | None
) -> _Estimate | None:
    """Finds the means at fixed variances, and the variances at fixed means, in turn."""
    modulation, residual = pixels.modulation[:, None], pixels.residual[:, None]
    rows = np.concatenate([parts * modulation[..., None], residual], axis=1)
    freedom, power = len(rows) * pixels.freedom, pixels.power * np.mean(modulation**2)
    weights = _weights(_dot(residual, residual)[:, 0])
    normal = _products(rows, rows, weights)
    distinct, is_confounded = _distinct(normal[:-1, :-1] / (power * weights.sum()), pixels.is_null)
    means = _means(normal, distinct, freedom)
    # Where φ is confounded, shot noise too is larger in some directions than in others.
    varying = _varies(rows, rows, residual, weights, normal[-1, -1] / freedom)
    varying &= distinct[::2] & (not is_confounded)
    if not varying.any() and means.view(float) @ normal[:-1, -1] <= _NOTABLE * normal[-1, -1]:
        return None
    # Until its spread is known, a trend across the image can pass for an α. So start from zero.
    is_provisional = bool(means.imag.any())
    if is_provisional:
        in_phase = _means(normal, distinct & np.resize([True, False], len(distinct)), freedom)
        means = in_phase if in_phase.any() else means
    # Strong orders can make others seem to vary, so those wait for the second round.
    varying, untried = varying & (not means.any()), distinct[::2]
    # The τ² of each order's wave, and of the one in quadrature with it.
    spreads, noise = np.zeros((len(varying), 2)), 0.0
    known: float | None = None
    for _ in range(_MOST_ROUNDS):
        present = varying | (means != 0)
        if not present.any():
            return None
        if is_confounded:
            # An order that stands in for others has no one phase, and they may cancel its mean.
            present = distinct[::2] | distinct[1::2]
        indices, sides = np.nonzero(np.outer(present, [True, is_confounded]))
        turns = np.exp(1j * np.angle(means))[indices] * 1j**sides
        terms = _Terms(indices, turns, abs(means)[indices] * (sides == 0))
        waves = terms.waves(parts)
        rest = residual - (modulation * terms.means)[:, None] @ waves
        if between_neighbours and len(indices) >= pixels.freedom:
            known, between_neighbours = between_neighbours(), None
        noise = known or noise or float(weights @ _dot(rest, rest)[:, 0]) / freedom
        noise = max(noise, _LEAST_VARIANCE)
        lowest = noise if known else max(noise / _FASTEST_FALL, _LEAST_VARIANCE)

        before = np.append(spreads[indices, sides], noise)
        covariance = _Covariance.of(pixels, waves, before)
        after = _variances(covariance, waves * modulation[..., None], rest, lowest, bool(known))
        spreads[:] = 0
        spreads[indices, sides], noise = after[:-1], float(after[-1])

        covariance = _Covariance.of(pixels, waves, after)
        solved, left = covariance.solve(rows), covariance.solve(rest)
        weights = _weights(_dot(rest, left)[:, 0])
        added = _varies(rows, solved, left, weights, noise) & untried & ~present
        # A spread matters only beside the noise in the amplitude of one pixel.
        varying, untried = added | (spreads[:, 0] > _SLIGHT * noise / power), untried & ~added
        margin = _SETTLED * (after + np.append(np.full(len(indices), noise / power), 0))
        if (abs(after - before) <= margin).all() and not (added.any() or is_provisional):
            break
        means = _means(_products(rows, solved, weights), distinct, freedom)
        is_provisional = False
    # Neighbours miss what they share: a JPEG's noise, or wrong shifts. Many phases show that.
    own = weights @ _dot(left, left)[:, 0] / covariance.trace(2).sum()
    if known and not is_confounded and own > _CONTRADICTION * noise:
        return _estimate(pixels, parts, None)
    return _Estimate(terms, after[:-1], noise, covariance, rest, weights)


def _correction(found: _Estimate, pixels: Pixels, slopes: Floats) -> float:
    """A factor against two biases of the variances that the sample's pixels get.

    They fall short of σ² where orders vary together, and grow as the noise in φ turns every wave.
    ``slopes`` are by how much noise of unit variance does so, for harmonics as large as the signal.
    """
    covariance, weights = found.covariance, found.weights
    left, freedom = covariance.solve(found.rest), covariance.trace(1)
    own = weights * _dot(left, left)[:, 0] / found.noise
    average = np.mean((own + np.maximum(1 - freedom, 0)) / np.maximum(freedom, 1))
    deviations = _dot(covariance.waves, left) * covariance.scales / pixels.modulation[:, None]
    turned = covariance.solve((found.terms.means + deviations)[:, None] @ slopes)
    excess = weights @ _dot(turned, turned)[:, 0] / covariance.trace(2).sum()
    # Frames with no noise at all leave nothing to compare.
    return float(1 / ((1 + excess) * (min(average, 1) if found.noise > _LEAST_VARIANCE else 1)))


def _greatest_scale(pixels: Pixels) -> float:
    return float(np.sqrt(_MOST_STRETCH / pixels.power))


def _distinct(products: Floats, is_null: bool) -> tuple[Mask, bool]:
    """The parts that the sample can tell from lower ones, and whether it confounds any others.

    At a null, any order can pass for some below it. Those are the likelier, and stand in for it.
    """
    left, distinct = products.copy(), np.zeros(len(products), bool)
    least = np.full(len(products), _DISTINCT)
    if is_null:
        larger = products.diagonal().reshape(-1, 2).max(axis=1)
        least = np.maximum(least, _DISTINCT_AT_NULL * larger.repeat(2))
    for index in range(len(left)):
        if left[index, index] > least[index]:
            distinct[index] = True
            left -= np.outer(left[index], left[index] / left[index, index])
    return distinct, is_null or bool((products.diagonal()[~distinct] > 2 * _DISTINCT).any())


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
        found, inverse = (
            found - shares * found[weakest],
            inverse - np.outer(shares, inverse[weakest]),
        )
        kept[weakest] = False
    means[chosen[kept]] = found[kept]
    return means[::2] + 1j * means[1::2]


def _varies(rows: Floats, solved: Floats, left: Floats, weights: Floats, noise: float) -> Mask:
    """The orders of which more is left in phase than in quadrature, beyond what noise leaves.

    That shows one whose sign changes over the image, as the third's does at a gamma of 2.
    """
    squares = (weights[:, None] * _dot(rows, left) ** 2 - noise * _dot(rows, solved))[:, :-1]
    excess = squares[:, ::2] - squares[:, 1::2]
    return np.asarray(excess.sum(axis=0) > _SIGNIFICANT * np.linalg.norm(excess, axis=0))


def _variances(
    covariance: _Covariance,
    waves: Floats,
    rest: Floats,
    least_noise: float,
    is_noise_fixed: bool,
) -> Floats:
    """The τ_k², then σ², after one step of Fisher's scoring. ``waves`` are the ``b·u_k``."""
    solved, left = covariance.solve(waves), covariance.solve(rest)
    weights = _weights(_dot(rest, left)[:, 0])
    observed = weights @ np.column_stack([_dot(waves, left) ** 2, _dot(left, left)])
    information = np.empty((len(observed), len(observed)))
    information[:-1, :-1] = np.square(solved @ _columns(waves)).sum(axis=0)
    information[-1, :-1] = information[:-1, -1] = _dot(solved, solved).sum(axis=0)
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


def _noise_between_neighbours(sample: Sample, orders: Indices) -> float | None:
    """The variance that is left if both parts of each order are straight lines along a run.

    None if too few runs are valid.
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
    system = pixels.complement().reshape(-1, RUN, pixels.freedom, frames) @ system
    triangles = np.asarray(np.linalg.qr(system.reshape(len(system), -1, unknowns + 1), "r"))
    squares = triangles[:, -1, -1] ** 2
    return float(np.mean(_weights(squares) * squares)) / (RUN * pixels.freedom - unknowns)


def _products(first: Floats, second: Floats, weights: Floats) -> Floats:
    return np.tensordot(first * weights[:, None, None], second, ([0, 2], [0, 2]))


def _weights(squares: Floats) -> Floats:
    """How much each pixel counts, given the square of its misfit."""
    ordered = np.sort(squares)
    most = max(_OUTLYING * ordered[len(ordered) // 2], np.finfo(float).tiny)
    is_faulty = squares > max(most, ordered[-1 - int(_FAULTY * len(ordered))])
    return np.where(is_faulty, 0, most / np.maximum(squares, most))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("...n,...n->...", first, second))


def _columns(rows: Floats) -> Floats:
    # Stacks of small matrices multiply faster when they are dense.
    return np.ascontiguousarray(rows.swapaxes(1, 2))
