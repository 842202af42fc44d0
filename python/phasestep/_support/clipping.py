"""Finding the levels at which a camera clips, which need not be the ends of its type's range.

Samples have a row for each frame and a column for each pixel.
"""

from typing import NamedTuple

import numpy as np

from .sampling import jittered
from .types import Floats, Indices, Mask

# Clipping of less than this share does no harm.
MOST_CLIPPED = 0.01
# The peak of a quantised sinusoid puts up to 1/(√2 − 1) times as many samples on its last level as
# on the one before. More than this is clipping, if by so many deviations of the count.
_PILE_UP, _DEVIATIONS = 3.0, 4.0
# So many levels are compared, since a whole number of pixels to a fringe puts samples in clumps.
_WINDOW = 8
# Fewer pixels than this show nothing.
LEAST_PIXELS = 12


class Levels(NamedTuple):
    """Each is infinite if nothing is clipped there."""

    black: float = -np.inf
    white: float = np.inf

    @classmethod
    def of(cls, samples: Floats, budget: int = 1 << 14) -> "Levels":
        """Where they pile up, judged on about ``budget`` of them."""
        frames, pixels = samples.shape
        if pixels > (most := max(budget // frames, LEAST_PIXELS)):
            samples = samples[:, jittered(pixels, most)]
        levels, counts = np.unique(samples, return_counts=True)
        return cls(-_pile_up(-levels[::-1], counts[::-1]), _pile_up(levels, counts))

    def reached_by(self, samples: Floats) -> Mask:
        """For each pixel."""
        clipped: Mask = (samples.min(axis=0) <= self.black) | (samples.max(axis=0) >= self.white)
        return clipped


def _pile_up(levels: Floats, counts: Indices) -> float:
    """The rising level near the top that holds far more samples than any just before it."""
    before = np.lib.stride_tricks.sliding_window_view(np.pad(counts, (_WINDOW, 0)), _WINDOW)
    # The counts are Poisson. A few samples, as from hot pixels, may lie beyond the level.
    last = np.flatnonzero(2 * (counts.sum() - np.cumsum(counts)) < counts)
    expected = _PILE_UP * before[last].max(axis=1)
    piled = (counts[last] > expected + _DEVIATIONS * np.sqrt(expected)) & (last > 1)
    return float(levels[last[piled]].min(initial=np.inf))
