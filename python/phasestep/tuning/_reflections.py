"""Taking the multiple reflections out of the sampled pixels.

Where a cavity shows few fringes, they mimic a periodic error of the sweep, and no number of pixels
averages that away. But for clear surfaces, 1/(1 − reflectance) holds only the cavities' tones and
their differences. So what is left is a power series in the fringes, and a beat of each
two cavities, with real coefficients that all pixels share.
"""

import numpy as np

from .._types import Complexes, Floats
from ._model import Model
from ._pixels import thinned
from ._spectrum import remainder

# Pixels that are enough to fix the coefficients, and few enough to stay in the cache.
_BLOCK = 512
# A beat that keeps less of its power once the cavities are fitted is as good as one of them.
_DISTINCT = 0.2
# For glass, the next term is below 0.1% of the fringes.
_DEGREE = 3


def remove_reflections(model: Model, values: Floats) -> None:
    """Changes ``values``, a column for each pixel, to what single reflections would give."""
    flux, unlit = model.flux[:, None], model.basis[:, 1:] / model.flux[:, None]
    rest = remainder(np.column_stack([model.basis, np.ones(len(flux))]))
    lower, upper = np.triu_indices(len(model.tones), 1)
    beats = np.exp(1j * np.outer(model.sweep, model.tones[upper] - model.tones[lower]))
    distinct = np.mean(abs(rest @ beats) ** 2, axis=0) > _DISTINCT
    lower, upper, beats = lower[distinct], upper[distinct], beats[:, distinct]

    def parts(block: Floats) -> tuple[Floats, Complexes, Floats]:
        """The fringes and the beats' amplitudes at unit modulation, and the modulation."""
        amplitudes = model.estimator[1:] @ block
        modulation = np.linalg.norm(amplitudes, axis=0)
        cosines, sines = np.split(amplitudes := amplitudes / modulation, 2)
        analytic = cosines - 1j * sines
        return unlit @ amplitudes, analytic[upper] * analytic[lower].conj(), modulation

    some = thinned(values, _BLOCK)
    fringes, products, modulation = parts(some)
    terms = [fringes * fringes]
    while len(terms) < _DEGREE - 1:
        terms.append(terms[-1] * fringes)
    terms += [np.outer(*pair).real for pair in zip(beats.T, products, strict=True)]
    weighted = rest / np.sqrt(model.noisiness)[:, None]
    design = np.array([(weighted * model.flux @ term * modulation).ravel() for term in terms])
    solution = np.linalg.lstsq(design @ design.T, design @ (weighted @ some).ravel(), rcond=None)[0]
    of_powers, of_beats = np.split(solution, [_DEGREE - 1])
    mixing = np.hstack([beats.real * of_beats, -beats.imag * of_beats])

    for start in range(0, values.shape[1], _BLOCK):
        block = np.s_[:, start : start + _BLOCK]
        fringes, products, modulation = parts(values[block])
        series = np.zeros_like(fringes)
        for coefficient in [*of_powers[::-1], 0]:
            series += coefficient
            series *= fringes
        series += mixing @ np.vstack([products.real, products.imag])
        series *= modulation
        series *= flux
        values[block] -= series
