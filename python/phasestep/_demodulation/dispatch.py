"""Sends an operation to NumPy, Dask or xarray, by the type of the frames."""

from typing import Any

import numpy as np

from .. import _core
from .._support.frames import Stack, is_chunked, is_labelled
from .._support.labels import Labels
from .algorithms import Algorithm, as_psa, field_of
from .operation import MAPS, Operation


def run_plain(frames: Any, algorithm: Algorithm, axis: Any, count: int) -> list[Any]:
    """``count`` maps for a call without options, by a shorter way for small, plain arrays."""
    psa, field = as_psa(algorithm), field_of(algorithm)
    is_plain = type(frames) is np.ndarray and type(axis) is int and axis == 0
    if is_plain and field is None and not psa._skipped:
        maps = _core.demodulate_small(frames, psa._weights.tobytes(), count)
        if maps is not None:
            return maps
    kind: Any = "phase" if count == 1 else "demodulate"
    return run(Operation(kind, psa, field), frames, axis, None, None)


def run(
    operation: Operation, frames: Any, axis: Any, where: Any, out: list[Any] | None
) -> list[Any]:
    if is_labelled(frames):
        labels = Labels(frames, axis, len(operation.psa))
        bare = None if out is None else [labels.strip("out", values) for values in out]
        maps = run(operation, frames.data, labels.axis, labels.strip("where", where), bare)
        return out or list(map(labels.attach, MAPS[operation.kind], maps))
    if is_chunked(frames):
        if out is not None:
            raise ValueError("out cannot be used with Dask frames; store the lazy result instead")
        from . import chunked

        return chunked.apply(operation, frames, axis, where)
    return operation.apply(Stack.of(frames, axis, len(operation.psa)), where, out)
