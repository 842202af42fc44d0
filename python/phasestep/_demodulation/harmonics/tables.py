"""The fitted harmonics, as the core takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._psa import PSA
from ..._support.types import Floats


class Harmonics(NamedTuple):
    # For each order, rising: k, α, h, and τ/σ.
    terms: tuple[tuple[int, float, float, float], ...]
    # σ².
    noise: float
    # The greatest τ·b/σ to use.
    limit: float
    # A factor for the variance of each pixel's noise.
    correction: float


class Waves(NamedTuple):
    """For shifts that all pixels share: each order's ``cos(kθ + α)`` and ``−sin(kθ + α)``."""

    # What a sinusoid leaves of them, in columns.
    residuals: Floats
    products: Floats
    # For each, the real and imaginary part of the z that the algorithm makes of it.
    responses: Floats

    @classmethod
    def of(cls, harmonics: Harmonics, psa: PSA, used: slice | list[int], basis: Floats) -> Waves:
        angles = [order * psa.shifts[used] + angle for order, angle, _, _ in harmonics.terms]
        parts = np.column_stack([part for each in angles for part in (np.cos(each), -np.sin(each))])
        parts *= (psa.flux * psa._contrast)[used, None]
        residuals = parts - basis @ (basis.T @ parts)
        return cls(residuals, residuals.T @ residuals, parts.T @ psa._weights[used, :2])
