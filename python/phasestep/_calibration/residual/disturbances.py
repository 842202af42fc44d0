"""What differs from place to place, and is left in the residual of a fit:

    r(x) = P(x)·(noise + Σ_c ξ_c(x)·u_c(x))

P takes out what the pixel's own a, b and φ absorb. Each disturbance has a known pattern u in the
frames, and an amplitude ξ that neighbours share: a shift of each frame (vibration), the light of
each frame (bands of flicker), a shift that grows through the scan (air), and harmonics. The
variance of each ξ is found by the method of moments: from the products of its sums over the two
halves of small cells, to which noise adds nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Array, Floats
from ..model import unit_drift
from ..pixels import NULLED, nulled
from ..points import Fitted, Local, project_out
from ..sample import CELL_PIXELS, LEAST_CELLS, Sample
from ..statistics import SURE
from .noise import LEAST_VISIBLE, without_spikes
from .nonnegative import nonnegative_fit
from .patches import Patches

# The cause under which each disturbance counts, in the order of ``_patterns``.
_CAUSES = np.array(["steps", "flicker", "steps", "harmonics", "harmonics"])
# The first so many have an amplitude for each frame.
_BY_FRAME = 2


class Disturbances(NamedTuple):
    # Of each ξ; zero unless it is evident.
    variances: Floats
    # Where they are strong.
    patches: Patches | None = None

    @classmethod
    def of(cls, sample: Sample, fitted: Fitted, angles: Floats) -> Disturbances:
        """Estimate them. ``angles`` are the phase and the shift, with a row for each pixel."""
        places, cells = sample.places(), sample.small_cells()
        variances, unit = np.zeros(len(_CAUSES)), _patterns(fitted.local, angles)
        if len(cells) < LEAST_CELLS:
            return cls(variances)
        # One draw of a vibration stands for its mean effect.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], angles.shape)
        signs[cells] = signs[cells[:, :1]]
        drawn = *(signs * unit[:_BY_FRAME]), *unit[_BY_FRAME:]
        visible = np.array([project_out(fitted.tangents, each) for each in drawn])
        halves = cells.reshape(-1, CELL_PIXELS // 2)
        both = np.array([*visible, without_spikes(fitted.residual)], np.float32)
        products = _products(unit[:, halves], both[:, halves])
        expected, seen = products[:, :-1].sum(axis=2), products[:, -1]

        is_seen = (visible**2).sum(axis=(1, 2)) > LEAST_VISIBLE * (unit**2).sum(axis=(1, 2))
        is_seen &= seen.sum(axis=1) > SURE * np.linalg.norm(seen, axis=1)
        # With under a fringe, air passes for harmonics and for flicker.
        is_seen[_CAUSES != "steps"] &= nulled(*fitted.local[1:]) < NULLED / 2
        if not (is_seen := is_seen & (expected.diagonal() > 0)).any():
            return cls(variances)
        sizes = np.sqrt(expected.diagonal()[is_seen])
        matrix = expected[np.ix_(is_seen, is_seen)] / np.outer(sizes, sizes)
        scale = np.linalg.norm(target := seen.sum(axis=1)[is_seen] / sizes)
        found = nonnegative_fit(matrix.T, target / scale)
        variances[is_seen] = found * scale / sizes

        # Whatever is shared shows in the first row, which grows as the fourth power of the fringes.
        power = np.mean(fitted.local.modulation[cells] ** 2, axis=1) ** 2
        strength = np.maximum(seen[0], 0) / (power + LEAST_VISIBLE * power.mean())
        if not (usual := np.average(strength, weights=power)):
            return cls(variances)
        return cls(variances, Patches(places[:, cells], strength / usual))

    def of_harmonics(self) -> Floats:
        """Give the variance of the second and the third harmonic."""
        return np.asarray(self.variances[_CAUSES == "harmonics"])

    def ripple_variances(self, local: Local, angles: Floats, weights: Floats) -> dict[str, float]:
        """Find their ripple by cause, if each pixel's phase follows its samples by ``weights``.

        What is left on average over the phase is a real change of the cavity, and no error.
        """
        responses = weights * _patterns(local, angles)
        by_frame, others = responses[:_BY_FRAME], responses[_BY_FRAME:].sum(axis=2)
        ripples = self.variances * np.r_[by_frame.var(axis=1).sum(axis=1), others.var(axis=1)]
        # Bands repeat across the image, so the residual shows about one draw of them in each frame,
        # and other draws make the ripple. That has the variance of Student's t.
        frames = angles.shape[1]
        ripples[_CAUSES == "flicker"] *= frames / (frames - 2)
        return {cause: float(ripples[cause == _CAUSES].sum()) for cause in _CAUSES.tolist()}


def _patterns(local: Local, angles: Floats) -> Floats:
    """Give u for each disturbance."""
    # Single precision is ample, and several times as fast.
    background, modulation, _ = np.array(local, np.float32)[:, :, None]
    angles = angles.astype(np.float32)
    shifted, light = -modulation * np.sin(angles), background + modulation * np.cos(angles)
    harmonics = (modulation * np.cos(k * angles) for k in (2, 3))
    return np.array([shifted, light, shifted * unit_drift(angles.shape[1]), *harmonics])


def _products(unit: Array, values: Array) -> Floats:
    """Multiply the sums over the two halves of each cell: (disturbances, values, cells).

    Both arguments have the axes (kinds, halves, pixels, frames).
    """
    sums = (unit.transpose(1, 3, 0, 2) @ values.transpose(1, 3, 2, 0)).astype(np.float64)
    left, right = sums[::2], sums[1::2]
    products = left.sum(axis=1) * right.sum(axis=1)
    products[:, :_BY_FRAME] = (left * right)[:, :, :_BY_FRAME].sum(axis=1)
    return np.asarray(np.moveaxis(products, 0, -1))
