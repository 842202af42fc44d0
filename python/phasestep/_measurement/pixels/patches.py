"""Finding the patches in which wild samples are dense, as where a frame is torn.

Along some fringes of a patch the wrong sample is nearly right by chance, and is not seen to be wild.
So a patch takes in what lies round those that are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._support.types import Indices, Mask
from ...surface._morphology import near

# The image is cut into cells, so many along its longer side and each at least so many pixels wide.
_CELLS, _LEAST_SIDE = 32, 8
# A cell is in a patch if this share of its pixels are wild, and at least so many.
_DENSE, _LEAST_WILD = 0.2, 3


class TornPatches(NamedTuple):
    cells: Mask
    side: int
    shape: tuple[int, int]

    @classmethod
    def of(cls, wild: Indices, shape: tuple[int, int], among: Indices | None = None) -> TornPatches:
        """Find them from the flat numbers of the wild pixels, ``among`` some or all."""
        side = max(max(shape) // _CELLS, _LEAST_SIDE)
        empty = cls(np.zeros([math.ceil(length / side) for length in shape], bool), side, shape)
        counts, area = empty._counts(wild), side * min(side, shape[0])
        is_dense = counts > _DENSE * (area if among is None else empty._counts(among))
        return empty._replace(cells=near(is_dense & (counts >= _LEAST_WILD)))

    def holds(self, pixels: Indices) -> Mask:
        return np.asarray(self.cells.flat[self._cell_of(pixels)])

    def as_image(self) -> Mask:
        rows, columns = (np.arange(length) // self.side for length in self.shape)
        return np.asarray(self.cells[rows][:, columns])

    def _cell_of(self, pixels: Indices) -> Indices:
        rows, columns = np.divmod(pixels, self.shape[1])
        return np.asarray(rows // self.side * self.cells.shape[1] + columns // self.side)

    def _counts(self, pixels: Indices) -> Indices:
        counts = np.bincount(self._cell_of(pixels), minlength=self.cells.size)
        return counts.reshape(self.cells.shape)
