"""The misfit that adjacent pixels share, as after vibration or a change of scene, but not noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Mask
from ..points import Fitted
from ..sample import Sample
from ..statistics import RIDGE, SIGNIFICANT, quantile

# A still scene changes by less than the first share of its own variance across the image. What
# changes in it has an amplitude that varies by more than the second share of its power.
_STILL, _UNSTEADY = 0.05, 0.03
# A pixel is torn if it misses by this share of the fringe amplitude, and by so many times the
# usual misfit. It is then judged by itself, and does not count here.
_TORN, _TORN_RATIO = 0.12, 6.0


class Faults(NamedTuple):
    """How far the frames miss a fit, against the fringe amplitude."""

    # The RMS misfit of a sample; and the part of it that adjacent pixels share, if any.
    misfit: float = 0.0
    shared: float = 0.0

    @property
    def is_white(self) -> bool:
        """Whether there is a misfit to judge by, and it is only noise."""
        return bool(self.misfit and not self.shared)

    @classmethod
    def of(cls, sample: Sample, fitted: Fitted, is_ordinary: Mask) -> Faults:
        freedom, pairs = len(sample.values) - 3, sample.pairs()
        if not freedom or not is_ordinary.any():
            return cls()
        residual, powers = fitted.residual, fitted.local.modulation**2
        squares = np.einsum("pn,pn->p", residual, residual)
        power = powers.mean(where=is_ordinary) + RIDGE
        misfit = squares.mean(where=is_ordinary) / freedom / power

        # Noise may grow with the light.
        usual = quantile(squares, 0.5) * np.maximum(powers / power, 1)
        is_torn = squares > np.maximum(_TORN**2 * power, _TORN_RATIO**2 * usual)
        # Clipping has its own warning, and cameras keep metadata in the first or the last row.
        rows = sample.pixels // sample.width
        is_inner = (rows.min() < rows) & (rows < rows.max()) | (np.ptp(rows) < 2)
        counts = is_inner & ~sample.is_clipped()

        # A black frame clips nearly every pixel, and must not pass for that.
        counts = (counts if counts.mean() > 1 / 2 else is_inner) & is_ordinary & ~is_torn
        sound = pairs[counts[pairs] & counts[pairs + 1]]
        products = np.einsum("pn,pn->p", residual[sound], residual[sound + 1])
        is_shared = products.sum() > SIGNIFICANT * np.linalg.norm(products)
        shared = products.mean() / freedom / power if is_shared else 0.0
        return cls(float(misfit**0.5), float(shared**0.5))


def looks_still(sample: Sample, shared: float) -> bool:
    """Tell whether the frames may be one still scene, with jitter, flicker or a codec's noise.

    Faint fringes on a textured scene change as little, but they have a steady visibility, and
    no ``shared`` misfit.
    """
    means, pairs = sample.values.mean(axis=0), sample.pairs()
    if sample.values.var(axis=0).mean() > _STILL * means.var() or not len(pairs):
        return False
    changes = sample.values - means
    amplitudes = np.hypot(*np.linalg.svd(changes, full_matrices=False)[0][:, :2].T @ changes)
    rest = amplitudes - np.polynomial.Polynomial.fit(means, amplitudes, 1)(means)
    # Adjacent pixels share all of it but the noise.
    unsteady = np.mean(rest[pairs] * rest[pairs + 1]) / np.mean(amplitudes**2)
    return bool(unsteady + shared**2 > _UNSTEADY)
