"""Allocating result maps, and checking those that the caller supplies."""

import math
from typing import Any

import numpy as np

from .._support.types import Array

_CACHE_LINE = 64
# From this size on, a frame or a map is worth aligning, copying on all threads, and single
# precision.
LARGE_BYTES = 1 << 20


def memory_order(array: Array) -> tuple[int, ...]:
    """The axes from the outermost in memory to the innermost. Broadcast axes count as outermost."""
    return tuple(sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]) or -np.inf))


def allocate(frame: Array, dtype: np.dtype[Any], count: int, *, by_rows: bool) -> list[Array]:
    """Maps laid out like ``frame``, so that one walk through memory suits both, or ``by_rows``."""
    if by_rows or frame.flags.c_contiguous:
        return [_aligned(frame.shape, dtype) for _ in range(count)]
    order = memory_order(frame)
    shape, back = tuple(frame.shape[axis] for axis in order), np.argsort(order)
    return [_aligned(shape, dtype).transpose(back) for _ in range(count)]


def _aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """NumPy allocates, since it asks for huge pages; but its large arrays straddle cache lines."""
    size = math.prod(shape) * dtype.itemsize
    if size < LARGE_BYTES:
        return np.empty(shape, dtype)
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % _CACHE_LINE)


def checked(maps: list[Any], shape: tuple[int, ...], dtype: np.dtype[Any]) -> list[Array]:
    """The core checks the rest: that they are writable and dense, and overlap nothing."""
    remedy = "pass an earlier result of the same call"
    for values in maps:
        if not isinstance(values, np.ndarray) or hasattr(values, "mask"):
            raise TypeError(f"out must hold plain arrays, not {type(values).__name__}; {remedy}")
        if values.shape != shape:
            raise ValueError(f"out has shape {values.shape}, but a frame has {shape}; {remedy}")
        if values.dtype != dtype:
            raise ValueError(f"out has dtype {values.dtype}, but the result is {dtype}; {remedy}")
    return maps
