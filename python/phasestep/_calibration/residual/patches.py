"""Where in the image a variance is larger than elsewhere."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Array, Floats, Indices

# The weight of a factor of 1, against that of a cell at its centre. It prevails far from any.
_PRIOR = 1e-4


class Patches(NamedTuple):
    # The rows and the columns of each cell's pixels, and the factor on the variance there.
    places: Indices
    factors: Floats

    def at_every_pixel(self, shape: tuple[int, ...]) -> Array:
        """A Gaussian mean of the factors, in a window about as wide as a cell."""
        weights = []
        for length, places in zip(shape, self.places, strict=True):
            width = max(2 * places.std(axis=1).mean(), 1)
            distances = np.subtract.outer(np.arange(length), places.mean(axis=1))
            exponents = -0.5 * (distances / width).astype(np.float32) ** 2
            # Tiny numbers are slow to make and to multiply.
            is_near = exponents > np.log(_PRIOR**2)
            weights.append(np.exp(exponents, out=np.zeros_like(exponents), where=is_near))
        down, across = weights
        summed = down * self.factors.astype(np.float32) @ across.T
        return np.asarray((summed + _PRIOR) / (down @ across.T + _PRIOR))
