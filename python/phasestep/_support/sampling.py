"""Choosing some of an image's pixels, so that work does not grow with its size.

A grid keeps the picture, for drawing and for statistics that fringes do not bias. A jittered or a
random choice is in step with no fringe period, and is for fitting. Each is the same on every run.
"""

import functools
import math
from typing import Any, TypeAlias

import numpy as np

from .types import Array, Floats, Indices, Mask

# Rows and columns of an image.
Box: TypeAlias = tuple[slice, slice]

# Enough for a percentile or a level, and quick to take.
_FOR_A_LEVEL = 1 << 14
# The pixels that settle a fit, a rank or a variance, and a choice between fits.
FOR_A_FIT, FOR_A_RANK, FOR_A_CHOICE = 1 << 16, 4096, 1024


def box_round(valid: Mask) -> Box:
    """These pixels; or all, if there are none."""
    rows, columns = (
        slice(int(line.argmax()), len(line) - int(line[::-1].argmax()))
        for line in (np.asarray(valid.any(axis=axis)) for axis in (1, 0))
    )
    return rows, columns


def area(box: Box) -> int:
    return math.prod(int(span.stop - span.start) for span in box)


def stride(image: Array) -> int:
    """Rows and columns this far apart give a fair sample. It is odd, so it misses no mosaic."""
    return int(max(math.sqrt(image.size / _FOR_A_LEVEL), max(image.shape) / _FOR_A_LEVEL)) | 1


def grid(box: Box, most: float) -> Box:
    """At most about so many pixels of the box. The step is odd, as no projector's period is."""
    step = math.ceil(math.sqrt(area(box) / max(most, 1))) | 1
    return slice(box[0].start, box[0].stop, step), slice(box[1].start, box[1].stop, step)


def thumbnail(image: Any, side: int) -> Array:
    """A copy with from ``side`` to twice as many pixels a side, if the image has them."""
    step = max(1, math.isqrt(math.prod(image.shape[:2])) // side)
    return np.atleast_2d(np.array(image[(slice(None, None, step),) * min(image.ndim, 2)]))


def lattice(box: Box, width: int, count: int) -> Indices:
    """About ``count`` pixels in side-by-side pairs, on few rows, which keeps the reading short."""
    (top, rows), (left, columns) = ((span.start, span.stop - span.start) for span in box)
    if rows * columns <= count:
        every: Indices = np.add.outer((top + np.arange(rows)) * width, left + np.arange(columns))
        return every.ravel()
    down = int(np.clip(round(math.sqrt(count * rows / columns)), 1, min(rows, count // 2)))
    across = min(columns // 2, count // (2 * down))
    starts: Indices = (top + jittered(rows, down))[:, None] * width + left
    if across == 0:
        return starts.ravel()
    dither = np.random.default_rng(0).random((down, across))
    firsts = starts + 2 * jittered(columns // 2, across, dither)
    return (firsts[:, :, None] + np.arange(2)).ravel()


def jittered(length: int, count: int, dither: Floats | None = None) -> Indices:
    """One index from each of ``count`` equal parts."""
    dither = _uniform(1 << count.bit_length())[:count] if dither is None else dither
    edges = np.arange(count + 1) * length // count
    indices: Indices = edges[:-1] + (dither * np.diff(edges)).astype(np.intp)
    return indices


@functools.cache
def _uniform(count: int) -> Floats:
    return np.random.default_rng(1).random(count)


def random_pixels(values: Array, most: int = FOR_A_RANK) -> Floats:
    """The same ones of any map of this size. Some may recur, which saves shuffling them all."""
    if values.size <= most:
        return values.ravel().astype(np.float64)
    picked = values.flat[np.random.default_rng(0).integers(values.size, size=most)]
    return np.asarray(picked, dtype=np.float64)


def random_columns(values: Floats, most: int) -> Floats:
    """A copy of at most so many, each once."""
    chosen = np.random.default_rng(0).permutation(values.shape[1])[:most]
    return values[:, np.sort(chosen)]
