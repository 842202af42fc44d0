"""Wavelength tuning: several cavities at once, from one sweep that need not be even."""

from ._results import Cavity, Separation
from ._separate import separate
from ._thickness import thickness

__all__ = ["Cavity", "Separation", "separate", "thickness"]
