"""Finding bad pixels whose own samples fit, as any three do and a few more may by chance.

Such a pixel stands out from its neighbours in both its phase and its background. A pit in the
surface changes only the one, and a speck of texture only the other.
"""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._calibration.sample import FAINT
from ..._support.types import Array, Indices

# In standard deviations of the phase. The line through two neighbours has √6 of those.
_PHASE = 10.0
# A background stands out by this many times the spread of its neighbours', and by this share of
# the usual modulation.
_BACKGROUND, _OF_MODULATION = 4.0, 0.1
# If more of the pixels stand out in phase, the surface is rough.
_ROUGH = 0.05


def lone_pixels(maps: tuple[Array, ...], deviation: float, usual: float) -> Indices:
    """Give their flat numbers, in images of the phase, the modulation and the background.

    The phase has this standard deviation at the ``usual`` modulation.
    """
    phase, modulation, background = maps
    flags = _core.lone_pixels(phase, modulation, _PHASE * deviation, FAINT * usual)
    pixels = np.flatnonzero(flags.view(bool))
    if len(pixels) > _ROUGH * phase.size:
        return pixels[:0]
    (rows, columns), (height, width) = np.divmod(pixels, phase.shape[1]), phase.shape
    down, across = np.delete(np.mgrid[-1:2, -1:2].reshape(2, 9, 1), 4, axis=1)
    around = background[(rows + down).clip(0, height - 1), (columns + across).clip(0, width - 1)]
    # One neighbour may be as bad, so the extremes do not count.
    _, low, *_, high, _ = np.sort(around, axis=0)
    departure = abs(background[rows, columns] - (low + high) / 2)
    limit = np.maximum(_BACKGROUND * (high - low) / 2, _OF_MODULATION * usual)
    return np.asarray(pixels[departure > limit])
