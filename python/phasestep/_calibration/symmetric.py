"""Solutions and eigenvectors of symmetric matrices, whose size grows with the frames.

As with ``products``, the core does them because NumPy's threads are slow on busy cores. NumPy still
gets what the core cannot do, and raises its usual errors.
"""

from __future__ import annotations

import numpy as np

from .. import _core
from .._support.types import Floats
from .products import table

# With more rows than these, LAPACK gains more than its threads can lose.
_LARGE_TO_SOLVE, _LARGE_TO_DIAGONALISE = 512, 256
# With no more rows than these, it diagonalises on one thread.
_SMALL_TO_DIAGONALISE = 25


def solve(matrix: Floats, right: Floats) -> Floats:
    """``numpy.linalg.solve``, for a matrix that should be positive definite."""
    if 0 < len(matrix) <= _LARGE_TO_SOLVE and right.size:
        solved = _core.solve_positive(table(matrix), table(right.reshape(len(right), -1)))
        if np.isfinite(solved).all():
            return solved.reshape(right.shape)
    return np.asarray(np.linalg.solve(matrix, right))


def eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """``numpy.linalg.eigh``: the eigenvalues in rising order, and a column for each."""
    if _SMALL_TO_DIAGONALISE < len(matrix) <= _LARGE_TO_DIAGONALISE:
        rows = _core.eigenvectors(table(matrix)).reshape(-1, len(matrix))
        if np.isfinite(rows).all():
            order = rows[0].argsort()
            return rows[0, order], rows[1 + order].T
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors
