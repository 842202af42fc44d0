"""What was done to the phase of a scan after its algorithm, which changes its errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._calibration.ripple import Ripple
from .._support.types import Array, Indices


class Corrections(NamedTuple):
    # That which was removed.
    ripple: Ripple | None = None
    # The flat numbers of the pixels that were fitted to fewer samples, and the factor on the
    # variance of each.
    refitted: Indices = np.zeros(0, np.intp)
    inflation: Array = np.zeros(0, np.float32)

    def inflated(self, variance: Array) -> Array:
        """Apply those factors to an image, in place."""
        variance.flat[self.refitted] *= self.inflation
        return variance
