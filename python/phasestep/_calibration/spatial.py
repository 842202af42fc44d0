"""What the image says about the parameters, given that a and b do not follow the fringes.

Wrong shifts, flux, contrast or offsets print the fringes through into the fitted background and
modulation. That print-through is measured by generalised least squares, and compared with what
the model predicts. The blemishes that could mimic it are measured too, at each scale of the image.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Floats
from .model import ORDERS, Linearised, Local, Parameters, Term
from .sample import Sample
from .source import Indices
from .statistics import Likelihood, chi_squared_limit, quantile
from .surfaces import Surfaces

# Pixels with less than this share of the median modulation are left out: a rim is not smooth.
_RIM = 0.6
_DEGREE = 10
_CELLS_A_SIDE = 6
# Blemishes larger than a cell bias neighbouring cells alike, so that scatter beyond noise
# understates their variance: by this factor if they span two cells each way.
_CELLS_A_BLEMISH = 4
# Against the fringe amplitude: the most print-through to expect, and the best it can be known.
_MOST_PRINTED, _LEAST_ERROR = 0.3, 3e-5
_REWEIGHTINGS = 4
# A wrong model shows in only a few amplitudes: those of two orders in one channel.
_INDEPENDENT_ERRORS = 4
_RING = np.linspace(0, 2 * np.pi, 32, endpoint=False)
# The cosine and sine of each order under the envelope, and of the fundamental without it.
_WAVES = 2 * (len(ORDERS) + 2)
_LOW_WAVES = slice(4)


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

    def __init__(self, sample: Sample, modulation: Floats) -> None:
        sample = sample.of_pixels(modulation >= _RIM * quantile(modulation, 0.5))
        position = sample.position()
        row, column = np.minimum((position + 1) * _CELLS_A_SIDE / 2, _CELLS_A_SIDE - 1).astype("u1")
        cell = row * _CELLS_A_SIDE + column
        order = np.argsort(cell, kind="stable")
        self.values = sample.values.take(order, axis=1)
        self.cell_starts = np.unique(cell[order], return_index=True)[1]
        self.surfaces = Surfaces(position[:, order], _DEGREE)


class SpatialEvidence:
    """The print-through in the maps that a sinusoid's fit at ``reference`` gives.

    The maps are mixed into two channels whose noise is independent. Uneven light, speckle and dust
    scale a and b alike, so they cancel in the first channel, which shows only the visibility.
    """

    def __init__(self, image: Image, reference: Parameters) -> None:
        self.reference = reference
        self._weights = weights = reference.sinusoid_fit()
        fit = weights @ image.values - (weights @ reference.offset)[:, None]
        maps, direction = _polar(fit)
        envelope = image.surfaces.fit(maps[1:])[0]
        rows = _waves(direction, envelope, spare=3)
        rows[_WAVES], rows[-2:] = envelope, maps
        means = rows[-3:].mean(axis=1)
        self._amplitude = float(means[0])

        bands, rest = image.surfaces.split(rows)
        products = [band @ band.T for band in (*bands, rest)]
        # The line a = black + ratio·b, with the waves as covariates.
        total = sum(products)
        ridge = np.diag(np.diag(total) * 1e-9 + 1e-9 * means[0] ** 2)
        covariates = [*range(_WAVES), -1]
        ratio = np.linalg.solve((total + ridge)[covariates][:, covariates], total[covariates, -2])[
            -1
        ]
        # Under white noise, b has twice the variance of a.
        self._channels = np.array([[1, -ratio], [2 * ratio, 1]])
        # Two brightnesses with the mean and variance of the envelope stand in for all.
        spread = max(envelope.std(), 0.01 * means[0]) * np.array([-1, 1])
        self._levels = (means[1] + ratio * spread, means[0] + spread)

        freedom = [*image.surfaces.freedom, rest.shape[1] - sum(image.surfaces.freedom) - 1]
        self._measured = []
        for index, channel in enumerate(self._channels):
            # The envelope takes up the error of the ratio, which the second channel does not have.
            mix = np.zeros((_WAVES + 2, _WAVES + 3))
            mix[:_WAVES, :_WAVES] = np.eye(_WAVES)
            mix[_WAVES, _WAVES], mix[-1, -2:] = index == 0, channel
            regression = _Regression(
                mix @ np.array(products) @ mix.T, np.array(freedom), float(np.hypot(*channel))
            )
            residual = (np.append(-regression.solve(1.0)[0], 1) @ mix) @ rest
            clustering = _clustering(rest[_LOW_WAVES], residual, image.cell_starts)
            self._measured.append(regression.amplitudes(clustering))

    def readings(self, parameters: Parameters, noise: float, model_error: float) -> Readings:
        """Measured less predicted print-through.

        ``noise`` is the variance of a sample, and ``model_error`` that of the amplitudes' errors
        that no number of pixels averages out.
        """
        predicted, slope, bias = self._prediction(parameters)
        floor = _LEAST_ERROR**2 + model_error + noise**2 * np.mean(bias**2)
        slopes, misfits = [], []
        for channel, (axes, amplitudes, variances) in zip(
            self._channels, self._measured, strict=True
        ):
            deviation = np.sqrt(variances + floor * channel @ channel)
            misfits.append((amplitudes - axes @ (channel @ (predicted + noise * bias))) / deviation)
            slopes.append(axes @ np.tensordot(channel, slope, 1) / deviation[:, None])
        return Readings(np.vstack(slopes), np.concatenate(misfits))

    def _prediction(self, parameters: Parameters) -> tuple[Floats, Floats, Floats]:
        """For each map: the amplitudes that the model gives, their slope, and the bias of noise."""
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
        nudge = 1e-6
        turned = (_waves(direction * np.exp(1j * nudge), envelope) - waves[:_WAVES]) / nudge
        by_frame = np.stack(np.broadcast_arrays(weights[0], on_signal.real), axis=1)
        by_frame -= (amplitudes @ turned / maps[1]).T[:, :, None] * on_signal.imag[:, None]
        slope = regress @ model.jacobian().weighted(by_frame).transpose(1, 0, 2)
        for term in (Term.SHIFT, Term.FLUX, Term.CONTRAST, Term.OFFSET):
            # A change that all frames share is taken up by the pixels, and prints nothing.
            columns = slope[:, :, parameters.place(term)]
            columns -= columns.mean(axis=2, keepdims=True)

        # At uneven shifts, noise in a and b is correlated with that in φ. This is to second order.
        bias = np.array([(on_signal @ weights[0]).real, 0.75 * (on_signal**2).sum(axis=1).real])
        return amplitudes, slope, bias / maps[1] @ regress.T


class _Regression:
    """Feasible generalised least squares, with a variance for each band of the image's detail."""

    def __init__(self, products: Floats, freedom: Floats, scale: float) -> None:
        # For each band, the inner products of the regressors and, last, the channel.
        self._products = products
        self._freedom = freedom
        self._prior = np.eye(products.shape[1] - 1) / (_MOST_PRINTED * scale) ** 2
        self._least = (_LEAST_ERROR * scale) ** 2
        self._variances = np.full(
            len(freedom), products[:, -1, -1].sum() / freedom.sum() + self._least
        )
        for _ in range(_REWEIGHTINGS):
            self._reweigh()

    def _normal(self, clustering: float) -> Floats:
        variances = np.maximum(self._variances, clustering * self._variances[-1])
        return np.tensordot(1 / variances, self._products, 1)

    def solve(self, clustering: float) -> tuple[Floats, Floats]:
        normal = self._normal(clustering)
        covariance = np.linalg.inv(normal[:-1, :-1] + self._prior)
        return covariance @ normal[:-1, -1], covariance

    def _reweigh(self) -> None:
        """A step of restricted maximum likelihood. No band is quieter than a finer one."""
        estimate, covariance = self.solve(1.0)
        residual = np.append(-estimate, 1)
        leverage = (self._products[:, :-1, :-1] * covariance).sum(axis=(1, 2)) / self._variances
        variances = self._products @ residual @ residual / np.maximum(self._freedom - leverage, 0.5)
        self._variances = np.maximum.accumulate(np.maximum(variances, self._least)[::-1])[::-1]

    def amplitudes(self, clustering: float) -> tuple[Floats, Floats, Floats]:
        """The combinations of waves that the image shows, their amplitudes and their variances."""
        normal = self._normal(clustering)
        nuisance = normal[_WAVES]
        normal = normal - np.outer(nuisance, nuisance) / (nuisance[_WAVES] + self._prior[0, 0])
        information, axes = np.linalg.eigh(normal[:_WAVES, :_WAVES])
        shown = information > self._prior[0, 0]
        axes, variances = axes.T[shown], 1 / information[shown]
        return axes, axes @ normal[:_WAVES, -1] * variances, variances


def _clustering(waves: Floats, residual: Floats, cell_starts: Indices) -> float:
    """The cluster-robust variance of the amplitudes, against that for independent pixels."""
    scores = np.add.reduceat(waves * residual, cell_starts, axis=1)
    independent = np.vdot(waves, waves) * np.mean(residual**2)
    ratio = float(np.vdot(scores, scores) / (independent + np.finfo(float).tiny))
    chance = chi_squared_limit(scores.size) / scores.size
    return max(ratio, 1.0) + (_CELLS_A_BLEMISH - 1) * max(ratio - chance, 0.0)


def _polar(fit: Floats) -> tuple[Floats, Floats]:
    """From a, b·cos φ and b·sin φ to the maps a and b, and exp(iφ)."""
    modulation = np.sqrt(fit[1] ** 2 + fit[2] ** 2 + np.finfo(float).tiny)
    return np.array([fit[0], modulation]), fit[1] / modulation + 1j * (fit[2] / modulation)


def _waves(direction: Floats, envelope: Floats, spare: int = 0) -> Floats:
    """The regressors, followed by ``spare`` unset rows."""
    waves = np.empty((_WAVES + spare, len(envelope)))
    power = envelope * direction
    for row in range(0, _WAVES - 2, 2):
        waves[row], waves[row + 1] = power.real, power.imag
        power *= direction
    # An offset prints through equally where the fringes are weak and where they are strong.
    waves[_WAVES - 2], waves[_WAVES - 1] = direction.real, direction.imag
    return waves
