"""Lazy demodulation of Dask arrays."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask.array
import numpy as np

from .._support import checks
from .._support.frames import Stack, chunked_stack, is_chunked
from .._support.types import Array, Floats
from .operation import MAPS, Operation

da: Any = dask.array

# Partial sums are larger than the frames they come from, so few are held at once.
_SUMS_PER_TASK = 4


def apply(operation: Operation, frames: Any, axis: Any, where: Any) -> list[Any]:
    frames = chunked_stack(frames, axis, len(operation.psa))
    # Dask already runs a task on every core.
    operation = operation._replace(threads=operation.threads or 1)
    operation.check_shape(frames.shape[1:])
    if (operation.kind == "uncertainty" or operation.field) and frames.numblocks[0] > 1:
        # The residual needs each pixel's samples twice, and a field's sums cost as much as its fit.
        frames = frames.rechunk({0: -1} | dict.fromkeys(range(1, frames.ndim), "auto"))
    task: Callable[..., Array]
    if frames.numblocks[0] == 1:
        source, task = frames, _whole
    else:
        source, task = _sums(operation, frames), partial(_finish, frames=frames.dtype)
    axes = tuple(range(frames.ndim))
    mask: tuple[Any, ...] = () if where is None else (_mask(where, frames), axes[1:])
    if operation.field is not None:
        task, mask = _part_of_field, (*(mask or (None, None)), *_lines(frames, axes[1:]))
    count, dtype = len(MAPS[operation.kind]), operation.dtype(frames.dtype)
    maps = da.blockwise(
        partial(task, operation),
        axes,
        source,
        axes,
        *mask,
        adjust_chunks={0: count},
        meta=np.empty((0,) * frames.ndim, dtype),
        token=f"phasestep-{operation.kind}",
    )
    return [maps[index] for index in range(count)]


def _mask(where: Any, frames: Any) -> Any:
    shape = frames.shape[1:]
    if not is_chunked(where):
        return da.from_array(checks.pixel_mask(where, shape), chunks=frames.chunks[1:])
    # A stand-in of the same type and shape gets the same errors without computing anything.
    checks.pixel_mask(np.broadcast_to(np.zeros((), where.dtype), where.shape), shape)
    return da.broadcast_to(where, shape).rechunk(frames.chunks[1:])


def _lines(frames: Any, axes: tuple[int, ...]) -> Iterator[Any]:
    """For each of these axes, the numbers of a chunk's lines, as arguments of ``blockwise``."""
    for axis in axes:
        yield da.arange(frames.shape[axis], chunks=(frames.chunks[axis],))
        yield (axis,)


def _part_of_field(operation: Operation, chunk: Array, where: Any, *lines: Array) -> Array:
    rows, columns = (np.arange(1), *lines)[-2:]
    return _whole(operation._replace(window=(rows, columns)), chunk, where)


def _sums(operation: Operation, frames: Any) -> Any:
    """The three sums over all frames, added up as a tree from those of each chunk."""
    firsts = da.from_array(np.cumsum([0, *frames.chunks[0][:-1]]), chunks=1)
    axes = tuple(range(frames.ndim + 1))
    parts = da.blockwise(
        partial(_partial_sums, operation),
        axes,
        frames,
        (0, *axes[2:]),
        firsts,
        (0,),
        new_axes={1: 3},
        adjust_chunks={0: 1},
        align_arrays=False,
        meta=np.empty((0,) * len(axes)),
        token="phasestep-sums",
    )
    return parts.sum(axis=0, split_every=_SUMS_PER_TASK)


def _partial_sums(operation: Operation, chunk: Array, first: Array) -> Floats:
    sums = np.zeros((1, 3, *chunk.shape[1:]))
    if len(chunk):
        operation.add(Stack.of(chunk), int(first[0]), sums[0])
    return sums


def _whole(operation: Operation, chunk: Array, where: Any = None) -> Array:
    return np.stack(operation.apply(Stack.of(chunk), where))


def _finish(
    operation: Operation, sums: Floats, where: Any = None, *, frames: np.dtype[Any]
) -> Array:
    return np.stack(operation.finish(sums, frames, Stack.of(sums).keep(where)))
