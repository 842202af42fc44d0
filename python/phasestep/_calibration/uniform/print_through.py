"""Measuring how the fringes print through into the fitted background and modulation.

Each map is regressed on waves in the fitted phase. The blemishes that could mimic those waves are
measured too, at each scale of the image, and weight the regression.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Complexes, Floats
from ..model import ORDERS, Parameters
from ..pixels import RIM, Maps
from ..sample import Sample
from ..statistics import LEAST_ERROR, design_effect, quantile
from ..surfaces import BEAM_DEGREE, Surfaces
from .regression import Amplitudes, Regression, without_noise

# The waves are the cosine and sine of each of these orders, under the envelope but for the last.
WAVE_ORDERS = np.array([1, *ORDERS, 1])
WAVES = 2 * len(WAVE_ORDERS)
# From the waves to their derivatives by the phase.
DERIVATIVE = np.kron(np.diag(WAVE_ORDERS), [[0, -1], [1, 0]])
# Errors in a frame's parameters print mostly at once and twice the phase.
_LOW_WAVES = slice(4)
# The rows that follow the waves.
_ENVELOPE, _BACKGROUND, _MODULATION = range(WAVES, WAVES + 3)
# The most print-through to expect, against the fringe amplitude.
_MOST_PRINTED = 0.3
# The pixels that a thorough look takes. A quick one takes fewer, the more frames there are.
_THOROUGH_PIXELS = 20_000
# The noise in the waves is summed over one pixel in so many.
_STRIDE = 5
# Against the fringe amplitude. A correction for more noise would discard the third order.
_MOST_NOISE = 0.06
# Where waves could stand in for b, this ridge on them leaves the credit with b.
_WAVE_RIDGE = 0.01


class Image:
    """The pixels on which print-through is measured."""

    def __init__(self, sample: Sample, maps: Maps, *, thorough: bool) -> None:
        inside = maps.modulation >= RIM * quantile(maps.modulation[maps.steady], 0.5)
        most = _THOROUGH_PIXELS if thorough else 2 * _THOROUGH_PIXELS // min(len(sample.values), 8)
        chosen = sample.spread(most, inside & maps.steady)
        self.is_thorough = thorough or np.count_nonzero(inside & maps.steady) <= most
        sample = sample.of_pixels(chosen)
        self.values, self.cells = sample.values, sample.cells()
        degree = BEAM_DEGREE + 2 * thorough
        self.surfaces = Surfaces(sample.position(), degree, maps.modulation[chosen])


class PrintThrough(NamedTuple):
    """The waves in the maps that a sinusoid's fit at ``reference`` gives.

    The maps are mixed into two channels with independent noise. Uneven light, speckle and dust
    scale a and b alike, so they cancel in the first, which shows the visibility. The second shows
    the light.
    """

    reference: Parameters
    # A row for each channel: how much it takes of a and of b.
    channels: Floats
    amplitudes: list[Amplitudes]
    # The a and b of a dim and a bright pixel, with the mean and variance of the whole image.
    backgrounds: Floats
    modulations: Floats


def measure(image: Image, reference: Parameters, noise: float) -> PrintThrough:
    """Measure it. ``noise`` is the variance of a sample, or zero if that is not known."""
    surfaces, weights = image.surfaces, reference.sinusoid_fit
    maps, direction = polar(weights @ image.values - (weights @ reference.offset)[:, None])
    envelope = surfaces.evaluate(surfaces.coefficients(maps[1]))
    rows = waves(direction, envelope, spare=3)
    rows[_ENVELOPE], rows[_BACKGROUND:] = envelope, maps
    smooth = surfaces.coefficients(rows)
    products, freedom = surfaces.products(rows, smooth), surfaces.freedom

    ratio = _background_per_modulation(
        products[-1] + smooth[:, 1:] @ smooth[:, 1:].T, len(envelope)
    )
    # Under white noise, b has twice the variance of a.
    channels = np.array([[1, -ratio], [2 * ratio, 1]])
    if not noise:
        # Three frames do not show their noise, but it is no more than the visibility's roughness.
        roughness = (
            _unexplained(products[-1], _BACKGROUND) / freedom[-1] / (weights[0] @ weights[0])
        )
        noise = min(roughness, _MOST_NOISE**2 * np.mean(maps[1] ** 2))
    power, cross = _noise_in_products(weights, direction, rows[:WAVES], maps[1])

    mix = np.eye(WAVES + 1, WAVES + 3)
    # On part of a fringe, some mix of the waves is the envelope itself, and would explain b.
    mix[:WAVES, _ENVELOPE] = np.inner(rows[:WAVES], envelope) / -(envelope @ envelope)
    amplitudes = []
    for channel, is_visibility in zip(channels, (True, False), strict=True):
        mix[-1, _ENVELOPE:] = 0, *channel
        of_channel = mix @ products @ mix.T
        of_channel[-1] = without_noise(of_channel[-1], noise * power, noise * channel @ cross)
        # The beam was fitted to b, so the coarsest band says nothing about the light.
        bands = slice(int(len(of_channel) > 1 and not is_visibility), None)
        scale = float(np.hypot(*channel))
        fit = Regression(
            of_channel[bands], freedom[bands], LEAST_ERROR * scale, _MOST_PRINTED * scale
        )
        residual = fit.residual @ mix @ rows - surfaces.evaluate(fit.residual @ mix @ smooth)
        amplitudes.append(fit.amplitudes(design_effect(rows[_LOW_WAVES], residual, image.cells)))

    # Even light is given a little spread, so that the two pixels differ.
    spread = max(envelope.std(), envelope.mean() / 100) * np.array([-1, 1])
    return PrintThrough(
        reference, channels, amplitudes, maps[0].mean() + ratio * spread, envelope.mean() + spread
    )


def polar(fit: Floats) -> tuple[Floats, Complexes]:
    """From a, b·cos φ and b·sin φ to the maps a and b, and exp(iφ)."""
    modulation = np.sqrt(fit[1] ** 2 + fit[2] ** 2 + np.finfo(float).tiny)
    return np.array([fit[0], modulation]), fit[1] / modulation + 1j * (fit[2] / modulation)


def waves(direction: Complexes, envelope: Floats, spare: int) -> Floats:
    """The regressors, followed by ``spare`` unset rows."""
    rows = np.empty((WAVES + spare, len(envelope)))
    power = envelope * direction
    for row in range(0, WAVES - 2, 2):
        rows[row], rows[row + 1] = power.real, power.imag
        power *= direction
    # An offset prints through equally where the fringes are weak and where they are strong.
    rows[WAVES - 2], rows[WAVES - 1] = direction.real, direction.imag
    return rows


def _noise_in_products(
    weights: Floats, direction: Complexes, rows: Floats, modulation: Floats
) -> tuple[Floats, Floats]:
    """Find what unit noise adds to the waves' products with each other, and with each map.

    At uneven shifts, b·δφ is correlated with the noise in a and b, which would pass for
    print-through.
    """
    signal = weights[1] + 1j * weights[2]
    anisotropy = signal @ signal * direction.conj() ** 2
    across = abs(np.vdot(signal, signal).real - anisotropy.real) / 2
    with_maps = np.array([(signal @ weights[0] * direction.conj()).imag, anisotropy.imag / 2])
    moved = rows[:, ::_STRIDE] * np.sqrt(across[::_STRIDE]) / modulation[::_STRIDE]
    power = _STRIDE * DERIVATIVE @ (moved @ moved.T) @ DERIVATIVE.T
    return power, np.inner(with_maps / modulation, rows) @ DERIVATIVE.T


def _background_per_modulation(products: Floats, pixels: int) -> float:
    """The slope of the line ``a = black + ratio·b``, with the waves as covariates."""
    covariates = [*range(WAVES), _MODULATION]
    normal = products[np.ix_(covariates, covariates)]
    normal += LEAST_ERROR**2 * pixels * np.eye(len(normal))
    normal[range(WAVES), range(WAVES)] *= 1 + _WAVE_RIDGE
    return float(np.linalg.solve(normal, products[covariates, _BACKGROUND])[-1])


def _unexplained(products: Floats, row: int) -> float:
    """The sum of squares that is left when one row is regressed on all the others."""
    ridge = LEAST_ERROR**2 * (products.trace() / len(products) + 1) * np.eye(len(products))
    return float(1 / np.linalg.inv(products + ridge)[row, row])
