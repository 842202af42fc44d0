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
from typing import NamedTuple

import numpy as np

from ..._support.types import Complexes, Floats, Indices
from .orders import distinct_parts, mean_amplitudes, varying_orders
from .sample import HIGHEST_ORDER, RUN, Pixels, Sample
from .tables import Harmonics
from .variances import (
    LEAST_VARIANCE,
    Covariance,
    as_columns,
    dot,
    greatest_scale,
    next_variances,
    robust_weights,
    weighted_products,
)

# The share of the residual's variance that harmonics must explain. Less hardly shows in a standard
# deviation, and shot noise can feign it, as it ties the residual to the noise in φ.
_NOTABLE = 0.05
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
    covariance: Covariance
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
    return Harmonics(kept, noise, greatest_scale(pixels), correction) if kept else None


def _estimate(
    pixels: Pixels, parts: Floats, between_neighbours: Callable[[], float | None] | None
) -> _Estimate | None:
    """Finds the means at fixed variances, and the variances at fixed means, in turn."""
    modulation, residual = pixels.modulation[:, None], pixels.residual[:, None]
    rows = np.concatenate([parts * modulation[..., None], residual], axis=1)
    freedom, power = len(rows) * pixels.freedom, pixels.power * np.mean(modulation**2)
    weights = robust_weights(dot(residual, residual)[:, 0])
    normal = weighted_products(rows, rows, weights)
    distinct, is_confounded = distinct_parts(
        normal[:-1, :-1] / (power * weights.sum()), pixels.is_null
    )
    means = mean_amplitudes(normal, distinct, freedom)
    # Where φ is confounded, shot noise too is larger in some directions than in others.
    varying = varying_orders(rows, rows, residual, weights, normal[-1, -1] / freedom)
    varying &= distinct[::2] & (not is_confounded)
    if not varying.any() and means.view(float) @ normal[:-1, -1] <= _NOTABLE * normal[-1, -1]:
        return None
    # Until its spread is known, a trend across the image can pass for an α. So start from zero.
    is_provisional = bool(means.imag.any())
    if is_provisional:
        in_phase = mean_amplitudes(
            normal, distinct & np.resize([True, False], len(distinct)), freedom
        )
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
        noise = known or noise or float(weights @ dot(rest, rest)[:, 0]) / freedom
        noise = max(noise, LEAST_VARIANCE)
        lowest = noise if known else max(noise / _FASTEST_FALL, LEAST_VARIANCE)

        before = np.append(spreads[indices, sides], noise)
        covariance = Covariance.of(pixels, waves, before)
        after = next_variances(covariance, waves * modulation[..., None], rest, lowest, bool(known))
        spreads[:] = 0
        spreads[indices, sides], noise = after[:-1], float(after[-1])

        covariance = Covariance.of(pixels, waves, after)
        solved, left = covariance.solve(rows), covariance.solve(rest)
        weights = robust_weights(dot(rest, left)[:, 0])
        added = varying_orders(rows, solved, left, weights, noise) & untried & ~present
        # A spread matters only beside the noise in the amplitude of one pixel.
        varying, untried = added | (spreads[:, 0] > _SLIGHT * noise / power), untried & ~added
        margin = _SETTLED * (after + np.append(np.full(len(indices), noise / power), 0))
        if (abs(after - before) <= margin).all() and not (added.any() or is_provisional):
            break
        means = mean_amplitudes(weighted_products(rows, solved, weights), distinct, freedom)
        is_provisional = False
    # Neighbours miss what they share: a JPEG's noise, or wrong shifts. Many phases show that.
    own = weights @ dot(left, left)[:, 0] / covariance.trace(2).sum()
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
    own = weights * dot(left, left)[:, 0] / found.noise
    average = np.mean((own + np.maximum(1 - freedom, 0)) / np.maximum(freedom, 1))
    deviations = dot(covariance.waves, left) * covariance.scales / pixels.modulation[:, None]
    turned = covariance.solve((found.terms.means + deviations)[:, None] @ slopes)
    excess = weights @ dot(turned, turned)[:, 0] / covariance.trace(2).sum()
    # Frames with no noise at all leave nothing to compare.
    return float(1 / ((1 + excess) * (min(average, 1) if found.noise > LEAST_VARIANCE else 1)))


def _noise_between_neighbours(sample: Sample, orders: Indices) -> float | None:
    """The variance that is left if both parts of each order are straight lines along a run.

    None if too few runs are valid.
    """
    pixels = sample.runs()
    if pixels is None:
        return None
    frames, unknowns = pixels.residual.shape[1], 4 * len(orders)
    level = as_columns(pixels.waves(orders) * pixels.modulation[:, None, None])
    level = level.reshape(-1, RUN, *level.shape[1:])
    slope = level * np.linspace(-1, 1, RUN)[:, None, None]
    system = np.concatenate([level, slope, pixels.residual.reshape(-1, RUN, frames, 1)], axis=-1)
    # In the residual's own coordinates, each column takes one dimension even if it repeats others.
    system = pixels.complement().reshape(-1, RUN, pixels.freedom, frames) @ system
    triangles = np.asarray(np.linalg.qr(system.reshape(len(system), -1, unknowns + 1), "r"))
    squares = triangles[:, -1, -1] ** 2
    return float(np.mean(robust_weights(squares) * squares)) / (RUN * pixels.freedom - unknowns)
