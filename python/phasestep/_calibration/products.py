"""Matrix products of tables that have few rows, and a column for each pixel.

NumPy gives these to a BLAS whose threads wait for each other, which takes many times as long when
other programs keep the cores busy. So the core does them.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._support.types import Array, Floats, Indices

# With more multiply-adds than this, BLAS gains more than its threads can lose.
_LARGE = 1 << 29


def table(values: Floats) -> Floats:
    """As the core takes it: dense, with all but the last axis as rows."""
    rows = math.prod(values.shape[:-1])
    return np.ascontiguousarray(values, np.float64).reshape(rows, values.shape[-1])


def inner(left: Floats, right: Floats | None = None) -> Floats:
    """``numpy.inner``: the sums over the last axis. By default, of ``left`` with itself."""
    other = left if right is None else right
    if left.size * math.prod(other.shape[:-1]) > _LARGE:
        return np.asarray(np.inner(left, other))
    sums = _core.inner_products(table(left), None if right is None else table(right))
    return sums.reshape(left.shape[:-1] + other.shape[:-1])


def mixed(amounts: Array, rows: Floats) -> Floats:
    """``amounts @ rows``."""
    if amounts.size * rows.shape[1] > _LARGE:
        return amounts @ rows
    return _core.combine_rows(table(amounts), table(rows)).reshape(
        *amounts.shape[:-1], rows.shape[1]
    )


def class_sums(rows: Floats, factors: Floats, classes: Indices) -> tuple[Floats, float]:
    """Of ``rows * factors``: the sums, with a row for each class, and the sum of the squares."""
    sums = _core.class_sums(table(rows), table(factors), classes.astype(np.uintp))
    return sums[len(rows) :].reshape(-1, len(rows)), float(sums[: len(rows)].sum())


def sum_of_squares(values: Floats) -> float:
    flat = values.ravel(order="K")
    return float(np.einsum("i,i", flat, flat))
