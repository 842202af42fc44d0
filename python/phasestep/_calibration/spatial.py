"""What the image says about the parameters, given that a and b do not follow the fringes.

Wrong shifts, flux, contrast or offsets print the fringes through into the fitted background and
modulation. That print-through is measured by generalised least squares, and compared with what
the model predicts. The blemishes that could mimic it are measured too, at each scale of the image.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Complexes, Floats
from .model import ORDERS, Linearised, Local, Parameters, Term
from .pixels import Maps
from .regression import Amplitudes, Regression, design_effect, without_noise
from .sample import Sample
from .statistics import Likelihood, quantile
from .surfaces import Surfaces

# Pixels with less than this share of the median modulation are left out: a rim is not smooth.
_RIM = 0.6
# A quick look is enough unless several terms must be told apart.
_QUICK_VALUES, _LEAST_PIXELS, _MOST_PIXELS = 40_000, 5000, 20_000
_QUICK_DEGREE, _THOROUGH_DEGREE = 6, 8
_CELLS_A_SIDE = 6
_STRIDE = 5
# Against the fringe amplitude: the most print-through to expect, and the best it can be known.
_MOST_PRINTED, _LEAST_ERROR = 0.3, 6e-5
# A wrong model shows in only a few amplitudes: those of two orders in one channel.
_INDEPENDENT_ERRORS = 4
_RING = np.linspace(0, 2 * np.pi, 32, endpoint=False)
# The waves are the cosine and sine of each of these orders, under the envelope but for the last.
_WAVE_ORDERS = np.array([1, *ORDERS, 1])
_WAVES = 2 * len(_WAVE_ORDERS)
# From the waves to their derivatives by the phase.
_DERIVATIVE = np.kron(np.diag(_WAVE_ORDERS), [[0, -1], [1, 0]])
# Errors in a frame's parameters print mostly at once and twice the phase.
_LOW_WAVES = slice(4)
# The rows that follow the waves.
_ENVELOPE, _BACKGROUND, _MODULATION = range(_WAVES, _WAVES + 3)


class Readings(NamedTuple):
    """``misfit ≈ slope @ step``, with independent errors of unit variance."""

    slope: Floats
    misfit: Floats

    def likelihood(self, dispersion: float = 1.0) -> Likelihood:
        weighted = self.slope.T / dispersion
        return Likelihood(weighted @ self.slope, weighted @ self.misfit)

    def dispersion(self, step: Floats) -> float:
        """The factor on the variance that the χ² left after ``step`` calls for."""
        chi_squared = float(np.sum((self.misfit - self.slope @ step) ** 2))
        return 1 + max(chi_squared - len(self.misfit), 0) / _INDEPENDENT_ERRORS


class Image:
    """The pixels on which print-through is measured, sorted into cells."""

    def __init__(self, sample: Sample, maps: Maps, *, thorough: bool) -> None:
        inside = maps.modulation >= _RIM * quantile(maps.modulation[maps.steady], 0.5)
        most = _MOST_PIXELS if thorough else max(_QUICK_VALUES // len(sample.values), _LEAST_PIXELS)
        chosen = sample.spread(most, inside & maps.steady)
        sample = sample.of_pixels(chosen)
        self.is_thorough = thorough or len(sample.pixels) < _LEAST_PIXELS
        position = sample.position()
        row, column = np.minimum((position + 1) * _CELLS_A_SIDE / 2, _CELLS_A_SIDE - 1).astype("u1")
        cell = row * _CELLS_A_SIDE + column
        order = np.argsort(cell, kind="stable")
        self.values = sample.values.take(order, axis=1)
        self.cell_starts = np.flatnonzero(np.diff(cell[order], prepend=-1))
        degree = _THOROUGH_DEGREE if thorough else _QUICK_DEGREE
        self.surfaces = Surfaces(position[:, order], degree, maps.modulation[chosen[order]])


class SpatialEvidence:
    """The print-through in the maps that a sinusoid's fit at ``reference`` gives.

    The maps are mixed into two channels whose noise is independent. Uneven light, speckle and dust
    scale a and b alike, so they cancel in the first channel, which shows only the visibility.
    """

    def __init__(self, image: Image, reference: Parameters, noise: float) -> None:
        self.reference = reference
        self._weights = weights = reference.sinusoid_fit
        maps, direction = _polar(weights @ image.values - (weights @ reference.offset)[:, None])
        # The part of the noise in b·exp(iφ) that depends on the phase, for unit noise in a sample.
        signal = weights[1] + 1j * weights[2]
        anisotropy = signal @ signal * direction.conj() ** 2
        # Noise across the signal lengthens it.
        maps[1] += noise / 4 * anisotropy.real / maps[1]
        surfaces = image.surfaces
        envelope = surfaces.evaluate(surfaces.coefficients(maps[1]))
        rows = _waves(direction, envelope, spare=3)
        rows[_ENVELOPE], rows[_BACKGROUND:] = envelope, maps
        smooth = surfaces.coefficients(rows)
        products, freedom = surfaces.products(rows, smooth), surfaces.freedom

        about_mean = products[-1] + smooth[:, 1:] @ smooth[:, 1:].T
        ratio = _background_per_modulation(about_mean, len(envelope))
        # Under white noise, b has twice the variance of a.
        self._channels = np.array([[1, -ratio], [2 * ratio, 1]])
        # Two brightnesses with the mean and variance of the envelope stand in for all.
        spread = max(envelope.std(), envelope.mean() / 100) * np.array([-1, 1])
        self._levels = (maps[0].mean() + ratio * spread, envelope.mean() + spread)

        # Three frames do not show their noise, but it is no more than the background's roughness.
        roughness = _unexplained(products[-1], _BACKGROUND) / freedom[-1]
        noise = noise or roughness / float(weights[0] @ weights[0])
        # The waves follow each pixel's noisy phase. At uneven shifts its noise is correlated with
        # that of a and b, and would pass for print-through.
        across = np.sqrt(abs(np.vdot(signal, signal).real - anisotropy.real) / 2)
        moved = rows[:_WAVES, ::_STRIDE] * (across / maps[1])[::_STRIDE]
        power = _STRIDE * noise * _DERIVATIVE @ (moved @ moved.T) @ _DERIVATIVE.T
        with_phase = np.array([(signal @ weights[0] * direction.conj()).imag, anisotropy.imag / 2])
        cross = noise * (with_phase / maps[1]) @ rows[:_WAVES].T @ _DERIVATIVE.T

        mix = np.eye(_WAVES + 2, _WAVES + 3)
        # On part of a fringe, some mix of the waves is the envelope itself, and would explain b.
        mix[:_WAVES, _ENVELOPE] = rows[:_WAVES] @ envelope / -(envelope @ envelope)
        self._measured: list[Amplitudes] = []
        for channel, is_visibility in zip(self._channels, (True, False), strict=True):
            # As a nuisance, the envelope takes up any error in the ratio.
            mix[_ENVELOPE, _ENVELOPE], mix[-1, _BACKGROUND:] = is_visibility, channel
            mixed = mix @ products @ mix.T
            mixed[-1] = without_noise(mixed[-1], power, channel @ cross, len(envelope))
            scale = float(np.hypot(*channel))
            # The beam was fitted to b, so the coarsest band says nothing about the light.
            bands = slice(int(len(mixed) > 1 and not is_visibility), None)
            fit = Regression(
                mixed[bands], freedom[bands], _LEAST_ERROR * scale, _MOST_PRINTED * scale
            )
            residual = fit.residual @ mix @ rows - surfaces.evaluate(fit.residual @ mix @ smooth)
            effect = design_effect(rows[_LOW_WAVES], residual, image.cell_starts)
            self._measured.append(fit.amplitudes(effect))

    def readings(self, parameters: Parameters, model_error: float) -> Readings:
        """Measured less predicted print-through.

        ``model_error`` is the variance of errors in the amplitudes that pixels do not average out.
        """
        predicted, slope = self._prediction(parameters)
        slopes, misfits = [], []
        for channel, (axes, values, variances) in zip(self._channels, self._measured, strict=True):
            deviation = np.sqrt(variances + (_LEAST_ERROR**2 + model_error) * channel @ channel)
            misfits.append((values - axes @ (channel @ predicted)) / deviation)
            slopes.append(axes @ np.tensordot(channel, slope, 1) / deviation[:, None])
        return Readings(np.vstack(slopes), np.concatenate(misfits))

    def _prediction(self, parameters: Parameters) -> tuple[Floats, Floats]:
        """For each map, the amplitudes that the model gives and their slope."""
        weights = self._weights
        background, modulation = (np.repeat(level, len(_RING)) for level in self._levels)
        local = Local(background, modulation, np.tile(_RING, 2))
        model = Linearised(parameters, local, np.ones_like(background))
        maps, direction = _polar(weights @ (model.values - self.reference.offset).T)
        envelope = np.repeat(maps[1].reshape(2, -1).mean(axis=1), len(_RING))
        waves = _waves(direction, envelope, spare=2)
        waves[-2], waves[-1] = 1, envelope
        regress = np.linalg.solve(waves @ waves.T + 1e-12 * np.eye(len(waves)), waves)[:_WAVES]
        amplitudes = maps @ regress.T

        # A step changes each pixel's a and b, and also the phase at which they are read.
        on_signal = np.outer(direction.conj(), weights[1] + 1j * weights[2])
        turned = _DERIVATIVE @ waves[:_WAVES]
        by_frame = np.stack(np.broadcast_arrays(weights[0], on_signal.real), axis=1)
        by_frame -= (amplitudes @ turned / maps[1]).T[:, :, None] * on_signal.imag[:, None]
        slope = regress @ model.jacobian().weighted(by_frame).transpose(1, 0, 2)
        for term in (Term.SHIFT, Term.FLUX, Term.CONTRAST, Term.OFFSET):
            # A change that all frames share is taken up by the pixels, and prints nothing.
            columns = slope[:, :, parameters.place(term)]
            columns -= columns.mean(axis=2, keepdims=True)
        return amplitudes, slope


def _background_per_modulation(products: Floats, pixels: int) -> float:
    """The slope of the line ``a = black + ratio·b``, with the waves as covariates."""
    covariates = [*range(_WAVES), _MODULATION]
    normal = products[np.ix_(covariates, covariates)] + _LEAST_ERROR**2 * pixels * np.eye(
        _WAVES + 1
    )
    # Where waves could stand in for b, this ridge leaves the credit with b.
    normal[range(_WAVES), range(_WAVES)] *= 1.01
    return float(np.linalg.solve(normal, products[covariates, _BACKGROUND])[-1])


def _unexplained(products: Floats, row: int) -> float:
    """The sum of squares that is left when one row is regressed on all the others."""
    ridge = _LEAST_ERROR**2 * (products.trace() / len(products) + 1) * np.eye(len(products))
    return float(1 / np.linalg.inv(products + ridge)[row, row])


def _polar(fit: Floats) -> tuple[Floats, Complexes]:
    """From a, b·cos φ and b·sin φ to the maps a and b, and exp(iφ)."""
    modulation = np.sqrt(fit[1] ** 2 + fit[2] ** 2 + np.finfo(float).tiny)
    return np.array([fit[0], modulation]), fit[1] / modulation + 1j * (fit[2] / modulation)


def _waves(direction: Complexes, envelope: Floats, spare: int = 0) -> Floats:
    """The regressors, followed by ``spare`` unset rows."""
    waves = np.empty((_WAVES + spare, len(envelope)))
    power = envelope * direction
    for row in range(0, _WAVES - 2, 2):
        waves[row], waves[row + 1] = power.real, power.imag
        power *= direction
    # An offset prints through equally where the fringes are weak and where they are strong.
    waves[_WAVES - 2], waves[_WAVES - 1] = direction.real, direction.imag
    return waves
