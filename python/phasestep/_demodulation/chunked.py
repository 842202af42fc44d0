"""Lazy demodulation of Dask arrays."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.graph_manipulation import clone

from .._support import checks
from .._support.frames import Stack, chunked_stack, is_chunked
from .._support.types import Array, Floats, Indices
from . import sample
from .operation import MAPS, Operation

da: Any = dask.array
delayed: Any = dask.delayed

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
    keep = None if where is None else _mask(where, frames)
    mask: tuple[Any, ...] = () if keep is None else (keep, axes[1:])
    if operation.field is not None:
        task, mask = _part_of_field, (*(mask or (None, None)), *_lines(frames))
    shared: tuple[Any, ...] = ()
    if operation.needs_harmonics:
        task, shared = partial(_unboxed, task), (_with_harmonics(operation, frames, keep), ())
    else:
        task = partial(task, operation)
    count, dtype = len(MAPS[operation.kind]), operation.dtype(frames.dtype)
    maps = da.blockwise(
        task,
        axes,
        *shared,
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


def _with_harmonics(operation: Operation, frames: Any, keep: Any) -> Any:
    """``Operation.with_harmonics`` as a lazy scalar, from the same pixels as in memory."""
    places = sample.positions(frames.shape[1:], len(frames))
    numbers = np.zeros(places.size, np.intp)
    inside = np.zeros(places.size, np.intp)
    indices = np.unravel_index(places.ravel(), frames.shape[1:]) if places.size else ()
    for index, lengths in zip(indices, frames.chunks[1:], strict=False):
        edges = np.cumsum([0, *lengths])
        block = np.searchsorted(edges, index, "right") - 1
        numbers = numbers * len(lengths) + block
        inside = inside * np.diff(edges)[block] + index - edges[block]
    # Chunks are read twice: shared with the maps, all would wait in memory for the fit.
    chunks = clone(frames).to_delayed().ravel()
    masks = [None] * len(chunks) if keep is None else clone(keep).to_delayed().ravel()
    order = np.argsort(numbers, kind="stable")
    blocks, starts = np.unique(numbers[order], return_index=True)
    picks = [
        delayed(_pick, pure=True)(chunks[block], masks[block], pixels)
        for block, pixels in zip(blocks, np.split(inside[order], starts[1:]), strict=False)
    ]
    fitted = delayed(partial(_joined, operation, places, np.argsort(order)), pure=True)(picks)
    # Dask fails to fuse a rechunking with a task that takes a bare `Delayed`.
    return da.from_delayed(fitted, (), meta=np.empty((), object))


def _pick(chunk: Array, where: Any, pixels: Indices) -> Floats:
    stack = Stack.of(chunk)
    return sample.pick(stack._replace(unmasked=stack.keep(where)), pixels)


def _joined(operation: Operation, places: Indices, order: Indices, picks: list[Floats]) -> Array:
    box = np.empty((), object)
    box[()] = operation.with_harmonics(places, np.hstack(picks)[:, order]) if picks else operation
    return box


def _unboxed(task: Callable[..., Array], box: Array, *arguments: Any) -> Array:
    return task(box.item(), *arguments)


def _lines(frames: Any) -> Iterator[Any]:
    """For each axis of a frame, the numbers of a chunk's lines, as arguments of ``blockwise``."""
    for axis in range(1, frames.ndim):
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
