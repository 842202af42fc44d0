"""Which surfaces, one behind another, would beat at the tones that were found."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._support.types import Floats

MOST_SURFACES = 5
# In resolutions. Two tones that are fitted as one lie this near to it, or they would be told apart.
_TOLERANCE = 0.15


class Layout(NamedTuple):
    # The tone of each surface with the first. The frames cannot tell it from its mirror image.
    positions: Floats
    # For each pair of surfaces, the number of its tone.
    pairs: dict[tuple[int, int], int]

    @classmethod
    def in_a_row(cls, tones: Floats) -> "Layout":
        """Surfaces of which only neighbours give a tone."""
        return cls(np.cumsum([0, *tones]), {(n, n + 1): n for n in range(len(tones))})

    @property
    def is_distinct(self) -> bool:
        return len(set(self.pairs.values())) == len(self.pairs)


def layout(tones: Floats, resolution: float) -> Layout | None:
    """The fewest surfaces whose pairs give these rising tones and no other, if there are any.

    Of the two mirror images, it is the one whose first cavity is shorter than its last.
    """
    for count in range(2, MOST_SURFACES + 1):
        pairs = list(combinations(range(count), 2))
        best, least = None, _TOLERANCE * resolution
        for inner in combinations(tones[:-1], count - 2) if len(pairs) >= len(tones) else ():
            positions = np.array([0, *inner, tones[-1]])
            if positions[1] > positions[-1] - positions[-2]:
                positions = positions[-1] - positions[::-1]
            beats = np.array([positions[far] - positions[near] for near, far in pairs])
            if len(beats) == len(tones):
                numbers = beats.argsort().argsort()
            else:
                numbers = abs(beats[:, None] - tones).argmin(axis=1)
            mismatch = abs(beats - tones[numbers]).max()
            if mismatch < least and len(set(numbers)) == len(tones):
                best = Layout(positions, dict(zip(pairs, numbers.tolist(), strict=True)))
                least = mismatch
        if best is not None:
            return best
    return None
