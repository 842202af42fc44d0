"""Taking the multiple reflections out of the sampled pixels.

Where a cavity shows few fringes, they mimic a periodic error of the sweep, and no number of pixels
averages that away. But for clear surfaces, 1/(1 − reflectance) holds only the cavities' tones and
their differences. So with F the cavities' fringes and B a beat of each two of them, what is left is
B, F², F·B and F³, with real coefficients that all pixels share. For glass, the next terms are below
0.1% of the fringes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.sampling import random_columns
from .._support.types import Array, Floats
from ._model import Model
from ._spectrum import residual_projector

# Pixels that are enough to fix the coefficients, and few enough to stay in the cache.
_BLOCK = 512
# A beat that keeps less of its power once the cavities are fitted is as good as one of them.
_DISTINCT = 0.02
# The reflections also change the fringes that they are predicted from. Each pass leaves a tenth of
# that error: these many fit the coefficients, and these many apply them.
_FITTING_PASSES, _PASSES = 3, 2


class _Parts(NamedTuple):
    """Of some pixels. Single precision is enough for so small a correction, and twice as fast."""

    # At unit modulation: the fringes, and the complex amplitude of each beat.
    fringes: Array
    products: Array
    modulation: Array


class _Series:
    def __init__(self, model: Model) -> None:
        self._flux = model.flux[:, None]
        self._unlit = (model.basis[:, 1:] / self._flux).astype(np.float32)
        rest = residual_projector(np.column_stack([model.basis, np.ones(len(model.flux))]))
        self._weighted = rest / np.sqrt(model.noisiness)[:, None]
        lower, upper = np.triu_indices(len(model.tones), 1)
        beats = np.exp(1j * np.outer(model.sweep, model.tones[upper] - model.tones[lower]))
        distinct = np.mean(abs(rest @ beats) ** 2, axis=0) > _DISTINCT
        self._lower, self._upper, self._beats = lower[distinct], upper[distinct], beats[:, distinct]
        # Of F², F³ and F·B, and the matrix that makes B from the beats' amplitudes.
        self._coefficients = [0.0, 0.0, 0.0]
        self._mixing = np.zeros((len(model.flux), 2 * distinct.sum()), np.float32)

    def parts(self, amplitudes: Floats) -> _Parts:
        modulation = np.linalg.norm(amplitudes, axis=0)
        unit = (amplitudes / modulation).astype(np.float32)
        analytic = unit[: len(unit) // 2] - 1j * unit[len(unit) // 2 :]
        products = analytic[self._upper] * analytic[self._lower].conj()
        return _Parts(self._unlit @ unit, products, modulation.astype(np.float32))

    def fit(self, parts: _Parts, values: Floats) -> None:
        """F·B is taken with the beats of the fit before."""
        fringes, square = parts.fringes, parts.fringes * parts.fringes
        terms = [square, square * fringes, fringes * self._all_beats(parts)]
        lit = self._weighted * self._flux.T
        terms = [lit.astype(np.float32) @ term for term in terms]
        beats = (lit @ self._beats).T
        terms += [np.outer(*pair).real for pair in zip(beats, parts.products, strict=True)]
        design = np.array([(term * parts.modulation).ravel() for term in terms], np.float64)
        wanted = design @ (self._weighted @ values).ravel()
        solution = np.linalg.lstsq(design @ design.T, wanted, rcond=None)[0]
        self._coefficients, beats = solution[:3].tolist(), self._beats * solution[3:]
        self._mixing = np.hstack([beats.real, -beats.imag]).astype(np.float32)

    def unlit(self, parts: _Parts) -> Array:
        """The reflections at unit flux."""
        (square, cube, cross), beats = self._coefficients, self._all_beats(parts)
        series: Array = cube * parts.fringes
        series += square
        series *= parts.fringes
        series += cross * beats
        series *= parts.fringes
        series += beats
        series *= parts.modulation
        return series

    def _all_beats(self, parts: _Parts) -> Array:
        beats: Array = self._mixing @ np.vstack([parts.products.real, parts.products.imag])
        return beats


def remove_reflections(model: Model, values: Floats) -> None:
    """Changes ``values``, a column for each pixel, to what single reflections would give."""
    series, estimator = _Series(model), model.estimator[1:]
    of_unlit = (estimator * model.flux).astype(np.float32)

    def reflections(block: Floats, *, fitting: bool) -> Array:
        amplitudes = recorded = estimator @ block
        for _ in range(_FITTING_PASSES if fitting else _PASSES):
            parts = series.parts(amplitudes)
            if fitting:
                series.fit(parts, block)
            amplitudes = recorded - of_unlit @ (found := series.unlit(parts))
        return found

    reflections(random_columns(values, _BLOCK), fitting=True)
    for start in range(0, values.shape[1], _BLOCK):
        block = values[:, start : start + _BLOCK]
        block -= reflections(block, fitting=False) * model.flux[:, None]
