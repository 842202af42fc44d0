"""Checking maps and their weights, without copying them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.sampling import stride
from .._support.types import Array, Floats, Mask

# Fewer valid pixels in a sample say little about the others, so all are looked at.
LEAST_SAMPLED = 100


def as_image(values: Array) -> Array:
    """A view with two axes, of an array that has at most two longer than one."""
    return np.atleast_2d(values.squeeze())


def cleaned(values: Array) -> Floats:
    """A new float64 array, with NaN wherever there is no finite value."""
    array = np.array(values, dtype=np.float64)
    array[np.isinf(array)] = np.nan
    return array


def valid_sample(values: Array) -> tuple[Mask, int]:
    """Which of a grid of the values are finite, and its step. It has some, if the map has any."""
    step = stride(values)
    valid = np.isfinite(values[(slice(None, None, step),) * values.ndim])
    return (valid, step) if np.count_nonzero(valid) >= LEAST_SAMPLED else (np.isfinite(values), 1)


def is_blank(values: Array) -> bool:
    return not valid_sample(values)[0].any()


def weights_for(phase: Array, weights: ArrayLike) -> tuple[Array, float]:
    """The weights as an image like that of ``phase``, and the greatest. NaN counts as zero."""
    array = checks.real_array("weights", weights)
    try:
        image = as_image(np.broadcast_to(array, phase.shape))
    except ValueError:
        raise ValueError(
            f"weights has shape {array.shape}, which does not fit phase of shape {phase.shape}"
        ) from None
    least, greatest = (float(pick.reduce(array, axis=None)) for pick in (np.fmin, np.fmax))
    if least < 0 or math.isinf(greatest):
        raise ValueError(
            f"weights range from {least:g} to {greatest:g}; they must be finite and not negative"
        )
    if not greatest > 0:
        raise ValueError("weights has no positive value; leave it out to weigh all pixels alike")
    return image, greatest
