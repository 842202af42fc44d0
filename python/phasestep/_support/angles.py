"""Arithmetic on the circle."""

import numpy as np

from .types import Floats


def wrap(angle: Floats) -> Floats:
    """The same angles in [−π, π]."""
    wrapped: Floats = np.angle(np.exp(1j * angle))
    return wrapped
