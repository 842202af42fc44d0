"""Arithmetic on the circle."""

import numpy as np

from .types import Floats


def wrap(angle: Floats) -> Floats:
    """The same angles in [−π, π]."""
    wrapped: Floats = angle - 2 * np.pi * np.rint(angle / (2 * np.pi))
    return wrapped
