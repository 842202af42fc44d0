"""Telling fringes from noise and stray light."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._support import checks
from .._support.sampling import stride
from .._support.types import Array, Floats, Mask

# Fewer valid pixels in a sample say little of the level, so all are looked at.
_LEAST_SAMPLED = 100
_SPLITTING_ROUNDS = 10


def fringe_mask(phase: ArrayLike, modulation: ArrayLike) -> Mask:
    """Find where an image has fringes: where they are strong, or dim but clean.

    This is a heuristic for when no threshold is known; otherwise use ``min_modulation`` or
    ``where`` when demodulating.

    Parameters
    ----------
    phase, modulation : 2-D array
        As ``demodulate`` gives them.

    Returns
    -------
    boolean array
        True where there are fringes.

    Raises
    ------
    ValueError
        If the two are not images of one shape.

    Notes
    -----
    A pixel is kept if it has half the modulation of the bright fringes; a fifth, if they enclose
    it; or 2%, if slope and modulation are steady over 7 × 7 pixels. Specks, under 2% of the area
    of the largest patch, are dropped.

    Examples
    --------
    >>> modulation = np.pad(np.ones((20, 30)), 10)
    >>> int(ps.surface.fringe_mask(np.zeros((40, 50)), modulation).sum())
    600
    """
    angle = checks.real_array("phase", phase)
    strength = checks.real_array("modulation", modulation)
    if angle.ndim != 2 or angle.shape != strength.shape:
        raise ValueError(
            f"phase has shape {angle.shape} and modulation {strength.shape}; both must be one image"
        )
    step = stride(angle)
    rows, columns = (
        step * places for places in _valid(angle, strength, np.s_[::step, ::step]).nonzero()
    )
    if len(rows) < _LEAST_SAMPLED:
        rows, columns = _valid(angle, strength, ...).nonzero()
    if not len(rows):
        return np.zeros(angle.shape, bool)
    level = _bright_level(_local_strengths(angle, strength, rows, columns))
    return _core.fringe_mask(angle, strength, level).view(bool).reshape(angle.shape)


def _valid(angle: Array, strength: Array, index: Any) -> Mask:
    values = strength[index]
    valid: Mask = np.isfinite(angle[index]) & np.isfinite(values) & (values > 0)
    return valid


def _local_strengths(angle: Array, strength: Array, rows: Array, columns: Array) -> Floats:
    """The median of 3 × 3 pixels round each, so that no hot pixel sets the level."""
    down, across = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    index = (rows + down).clip(0, len(angle) - 1), (columns + across).clip(0, angle.shape[1] - 1)
    around = np.where(_valid(angle, strength, index), strength[index], 0).astype(np.float64)
    local: Floats = np.sort(around, axis=0)[4]
    return local if local.any() else around[4]


def _bright_level(strengths: Floats) -> float:
    """The median of the upper of two classes, split midway between their means."""
    upper = strengths >= strengths.mean()
    for _ in range(_SPLITTING_ROUNDS):
        if upper.all() or not upper.any():
            return float(strengths.mean())
        upper = strengths > (strengths[upper].mean() + strengths[~upper].mean()) / 2
    return float(np.sort(strengths[upper])[np.count_nonzero(upper) // 2])
