"""The errors of a finished map that serves as a reference."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._budget.errors import PhaseErrors
from .._budget.window import Window
from .._support.types import Array, Mask
from .._topography.surface import Surface
from .budgets import Budgets, image_of


class Stated(NamedTuple):
    """A map's deviation does not say what causes it, so it counts as noise."""

    # A surface is asked for its own only when that is needed.
    std: Array | Surface
    # From its unit to radians.
    factor: float

    def errors(self, scan: int, valid: Mask, window: Window | None) -> PhaseErrors:
        if (std := self.std.std if isinstance(self.std, Surface) else self.std) is None:
            return PhaseErrors.of_noise(0.0)
        variance = np.nan_to_num(self.factor * image_of(std, scan)) ** 2
        return PhaseErrors.of_noise(window.noise(variance) if window else variance)


class Measured(NamedTuple):
    budgets: Budgets
    # From its radians to those of this wavelength.
    factor: float

    def errors(self, scan: int, valid: Mask, window: Window | None) -> PhaseErrors:
        return self.budgets.errors(scan, valid, window).times(self.factor)
