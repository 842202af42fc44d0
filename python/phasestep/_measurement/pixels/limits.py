"""How far a sample may miss the fit in each part of the image, where wild ones are common.

If they are dense, and neighbours have them in one frame, that frame is torn there. Along some
fringes its wrong sample is nearly right by chance, so a far smaller residual is then enough. If
they are in any frame, the place is only noisier than the rest, and its limit grows to suit.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..._calibration.sample import FEW_PIXELS, LEAST_KEPT, Sample
from ..._support.clipping import LEAST_PIXELS
from ..._support.types import Array, Floats, Indices
from ...surface._morphology import greatest_around, near

# In standard deviations: anywhere, and in a torn patch. Noise has the first once in 500 million.
WILD, _WILD_IF_TORN = 6.0, 2.5
# The image is cut into cells, so many along its longer side and each at least so many pixels wide.
_CELLS, _LEAST_SIDE = 32, 8
# Fewer wild pixels in a cell are chance. It is torn if the first share of its pixels are wild, and
# the second share of those that are side by side have one worst frame.
_LEAST_WILD, _DENSE, _ALIKE = 3, 0.2, 0.6


class LocalLimits(NamedTuple):
    # In standard deviations.
    of_cells: Floats
    side: int
    shape: tuple[int, int]

    @classmethod
    def of(
        cls, wild: Indices, frames: Array, shape: tuple[int, int], among: Indices | None = None
    ) -> LocalLimits:
        """Find them from the wild pixels ``among`` some or all, and the worst frame of each."""
        side = max(max(shape) // _CELLS, _LEAST_SIDE)
        if among is not None:
            # A cell must hold enough of a sample.
            side = max(side, round(math.sqrt(_LEAST_SIDE**2 / 2 * math.prod(shape) / len(among))))
        grid = cls(np.full([math.ceil(length / side) for length in shape], WILD), side, shape)
        counts = grid._sums(wild)
        if counts.max() < _LEAST_WILD:
            return grid
        shares = counts / (side * min(side, shape[0]) if among is None else grid._sums(among) + 1)
        shares[counts < _LEAST_WILD] = 0
        pairs = np.flatnonzero(np.diff(wild) == 1)
        is_alike = grid._sums(wild[pairs], np.diff(frames)[pairs] == 0) > _ALIKE * grid._sums(
            wild[pairs]
        )
        is_torn = is_alike & (shares > _DENSE)
        shares[is_alike] = 0
        # The noise at which that share of the pixels would pass the usual limit.
        tails = (np.minimum(shares, 1) / 4).clip(NormalDist().cdf(-WILD))
        growth = WILD / -np.vectorize(NormalDist().inv_cdf)(tails)
        limits = np.where(near(shares > 0), WILD * greatest_around(growth), WILD)
        return grid._replace(of_cells=np.where(near(is_torn), _WILD_IF_TORN, limits))

    def at(self, pixels: Indices) -> Floats:
        """Give the limit at flat pixel numbers."""
        return np.asarray(self.of_cells.flat[self._cell_of(pixels)])

    def torn_pixels(self) -> Indices:
        """Give the flat numbers of all pixels in torn patches."""
        if (self.of_cells >= WILD).all():
            return np.zeros(0, np.intp)
        rows, columns = (np.arange(length) // self.side for length in self.shape)
        return np.flatnonzero((self.of_cells < WILD)[rows][:, columns])

    def _cell_of(self, pixels: Indices) -> Indices:
        rows, columns = np.divmod(pixels, self.shape[1])
        return np.asarray(rows // self.side * self.of_cells.shape[1] + columns // self.side)

    def _sums(self, pixels: Indices, weights: Array | None = None) -> Array:
        sums = np.bincount(self._cell_of(pixels), weights, self.of_cells.size)
        return sums.reshape(self.of_cells.shape)


def without_stale_rows(raw: Sample) -> Sample:
    """Drop the rows of a sample in which a frame is still an exact copy of the one before.

    A fit would take so large a tear for a short step, or a tilt, and then see no wild sample.
    """
    some = np.s_[:: len(raw.pixels) // FEW_PIXELS | 1]
    rows, values = raw.pixels[some] // raw.width, raw.values[:, some]
    if not len(starts := np.flatnonzero(np.diff(rows, prepend=-1))):
        return raw
    changes = np.add.reduceat(values[1:] != values[:-1], starts, axis=1, dtype=np.intp)
    has_fringes = changes.max(axis=0) >= LEAST_PIXELS
    is_stale = (changes == 0) & has_fringes
    # A frame that is a copy nearly throughout is left out as a whole.
    is_partial = is_stale.sum(axis=1) < (1 - LEAST_KEPT) * has_fringes.sum()
    if not (is_dropped := is_stale[is_partial].any(axis=0)).any():
        return raw
    dropped = np.isin(raw.pixels // raw.width, rows[starts[is_dropped]])
    return raw._replace(values=np.where(dropped, np.nan, raw.values))
