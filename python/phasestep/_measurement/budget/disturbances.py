"""What differs from place to place, and is left in the residual of a fit:

    r(x) = P(x)·(noise + Σ_c ξ_c(x)·u_c(x))

P takes out what the pixel's own a, b and φ absorb. Each disturbance has a known pattern u in the
frames, and an amplitude ξ that neighbours share: a shift of each frame (vibration), a shift that
grows through the scan (air), and harmonics. The variance of each ξ is found by the method of
moments: from the products of its sums over the two halves of small cells, to which noise adds
nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._calibration.effects import Effects
from ..._calibration.model import unit_drift
from ..._calibration.points import Fitted, project_out
from ..._calibration.sample import CELL_PIXELS, LEAST_CELLS
from ..._support.types import Floats, Indices
from .bounded import bounded_fit
from .noise import LEAST_VISIBLE, without_spikes
from .patches import Patches

# The cause under which each disturbance counts, in the order of ``_patterns``.
_CAUSES = np.array(["steps", "steps", "harmonics", "harmonics"])
ORDERS = (2, 3)
# In deviations. A disturbance that is there by chance adds under 1% to the error of a pixel.
_EVIDENT = 3.0


class Disturbances(NamedTuple):
    # Of each ξ; zero unless it is evident.
    variances: Floats
    # Where they are strong.
    patches: Patches | None = None

    @classmethod
    def of(
        cls, fitted: Fitted, angles: Floats, places: Indices, cells: Indices, harmonics: Floats
    ) -> Disturbances:
        """``angles`` are the phase and the shift, with a row for each pixel.

        The harmonics of ``ORDERS`` vary by no more than these amplitudes.
        """
        variances, unit = np.zeros(len(_CAUSES)), _patterns(fitted.local.modulation, angles)
        if len(cells) < LEAST_CELLS:
            return cls(variances)
        # One draw of a vibration stands for its mean effect.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], angles.shape)
        signs[cells] = signs[cells[:, :1]]
        drawn = signs * unit[0], *unit[1:]
        visible = np.array([project_out(fitted.tangents, each) for each in drawn])
        expected = np.column_stack([_products(unit, each, cells).sum(axis=1) for each in visible])
        seen = _products(unit, without_spikes(fitted.residual), cells)

        most = np.r_[np.inf, np.inf, harmonics**2]
        is_seen = (visible**2).sum(axis=(1, 2)) > LEAST_VISIBLE * (unit**2).sum(axis=(1, 2))
        is_seen &= seen.sum(axis=1) > _EVIDENT * np.linalg.norm(seen, axis=1)
        if not (is_seen := is_seen & (expected.diagonal() > 0) & (most > 0)).any():
            return cls(variances)
        sizes = np.sqrt(expected.diagonal()[is_seen])
        matrix = expected[np.ix_(is_seen, is_seen)] / np.outer(sizes, sizes)
        scale = np.linalg.norm(target := seen.sum(axis=1)[is_seen] / sizes)
        found = bounded_fit(matrix.T, target / scale, most[is_seen] * sizes / scale)
        variances[is_seen] = found * scale / sizes

        # Whatever is shared shows in the first row, which grows as the fourth power of the fringes.
        power = np.mean(fitted.local.modulation[cells] ** 2, axis=1) ** 2
        strength = np.maximum(seen[0], 0) / (power + LEAST_VISIBLE * power.mean())
        if not (usual := np.average(strength, weights=power)):
            return cls(variances)
        return cls(variances, Patches(places[:, cells], strength / usual))

    def ripple_variance(self, effects: Effects, cause: str) -> float:
        """What is left on average over the phase is a real change of the cavity, and no error."""
        responses = effects.sensitivity * _patterns(effects.local.modulation, effects.angles)
        spreads = [responses[0].var(axis=0).sum(), *responses[1:].sum(axis=2).var(axis=1)]
        return float((self.variances * spreads)[cause == _CAUSES].sum())


def _patterns(modulation: Floats, angles: Floats) -> Floats:
    """u for each disturbance. The first has an amplitude for each frame."""
    shifted = -np.sin(angles)
    waves = [shifted, shifted * unit_drift(angles.shape[1]), *(np.cos(k * angles) for k in ORDERS)]
    return np.asarray(modulation[:, None] * np.array(waves))


def _products(unit: Floats, values: Floats, cells: Indices) -> Floats:
    """A row for each disturbance and a column for each cell."""
    halves = (unit * values)[:, cells.reshape(-1, CELL_PIXELS // 2)].sum(axis=2)
    left, right = halves[:, ::2], halves[:, 1::2]
    by_frame = np.einsum("cn,cn->c", left[0], right[0])
    return np.vstack([by_frame, left[1:].sum(axis=2) * right[1:].sum(axis=2)])
