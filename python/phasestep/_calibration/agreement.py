"""Telling cheaply that a scan needs no fit before it is demodulated.

Both tests can only confirm. A scan that fails one is fitted, and may yet prove to be sound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._psa import PSA
from .._support.checks import fringe_basis
from .._support.sampling import FOR_A_RANK
from .._support.types import Floats
from .fit import ScanFit
from .model import ORDERS, SELF_SUFFICIENT
from .sample import Sample
from .statistics import RIDGE

# A longer scan has frames to spare for its harmonics, and is compared by only so many.
_FRAMES = 48
# No component of a white residual has more than this many times the power that chance gives. One
# just below it leaves a ripple of about half the noise.
_WHITE = 1.15
# Against the fringe amplitude, the noise up to which frames surely have fringes.
_MOST_NOISE = 0.2
# An algorithm rejects a harmonic if its response is below this.
_REJECTED = 0.05
# A shift that is off by δ changes the products of frames by about δ, and leaves a ripple of δ/3 or
# less. So this limit keeps the ripple under 0.005 rad. Flicker and vibration change the products
# only to second order, so the levels and the misfit have limits of their own.
_MOST_PRODUCT, _MOST_LEVEL, _MOST_MISFIT = 0.015, 0.007, 0.01


def is_confirmed(assumed: ScanFit, psa: PSA) -> bool:
    """Tell whether the assumed fit leaves only white noise, and harmonics that ``psa`` rejects.

    Errors in the steps or the flux that leave ripple also add a wave at twice or three times the
    shifts. So the residual proves nothing at shifts that alias those waves onto the fringes.
    """
    shifts = assumed.parameters.shifts
    waves = np.exp(1j * np.outer(shifts, [2, 3]))
    absorbed = np.linalg.qr(fringe_basis(shifts))[0].T @ waves
    is_aliased = (abs(absorbed) ** 2).mean(axis=0).max() > len(shifts) / 6
    if len(shifts) < SELF_SUFFICIENT or is_aliased or assumed.faults.misfit > _MOST_NOISE:
        return False
    fitted = assumed.fitted(assumed.typical(FOR_A_RANK))
    residual, freedom = fitted.residual, len(shifts) - 3
    if len(shifts) > _FRAMES:
        rejected = [k for k in ORDERS.tolist() if abs(psa.response([k, -k])).max() < _REJECTED]
        basis = np.linalg.qr(fringe_basis(shifts, harmonics=rejected))[0]
        residual, freedom = residual - residual @ basis @ basis.T, freedom - 2 * len(rejected)
    # Each pixel counts alike, whatever its light.
    residual = residual / (np.linalg.norm(residual, axis=1, keepdims=True) + RIDGE)
    products = residual.T @ residual if freedom < len(residual) else residual @ residual.T
    # The edge of the Marchenko–Pastur distribution.
    chance = (1 + math.sqrt(len(residual) / freedom)) ** 2
    return bool(np.linalg.eigvalsh(products)[-1] < _WHITE * chance)


class Fingerprint(NamedTuple):
    """Moments of each pixel's departure from its mean, by which two scans are compared."""

    # The mean product of each pair of frames, and the mean of each frame.
    products: Floats
    levels: Floats
    # The RMS beyond the two components that fringes with uniform steps have.
    misfit: float

    @classmethod
    def of(cls, raw: Sample) -> Fingerprint | None:
        """Take the fingerprint of a scan; None if no pixel varies."""
        sample = raw.thinned(FOR_A_RANK)
        if not (ranges := sample.peak_to_peak()).any():
            return None
        values = sample.values[:, ranges > 0] / ranges.max()
        values -= values.mean(axis=0)
        values /= values.std()
        some = values[:: math.ceil(len(values) / _FRAMES)]
        products = some @ some.T / some.shape[1]
        misfit = abs(np.linalg.eigvalsh(products)[:-2].sum() / len(some))
        return cls(products, values.mean(axis=1), math.sqrt(misfit))

    def is_like(self, earlier: Fingerprint) -> bool:
        """Tell whether this scan has the steps of an earlier one, and no other faults."""
        # The power of noise differs by a tenth by chance.
        return bool(
            abs(self.misfit**2 - earlier.misfit**2) < _MOST_MISFIT**2 + earlier.misfit**2 / 10
            and abs(self.levels - earlier.levels).max() < _MOST_LEVEL
            and abs(self.products - earlier.products).max() < _MOST_PRODUCT
        )
