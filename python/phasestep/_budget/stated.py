"""The error that the budget states for a stack that is demodulated as it is, with no mask."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from .._calibration.sample import FEW_PIXELS, draw
from .._calibration.source import Source
from .._demodulation.dispatch import run
from .._demodulation.operation import Operation
from .._demodulation.results import Demodulation
from .._support.blas import one_blas_thread
from .._support.frames import MAX_CHANNELS, is_chunked
from .._support.types import Array
from .scan import ScanErrors, request_for


@one_blas_thread()
def stated_std(operation: Operation, frames: Any, axis: Any, where: Any) -> Array:
    """Find the RMS error of each pixel; NaN where it is invalid, or the noise is unknown."""
    maps = run(operation._replace(kind="demodulate"), frames, axis, where, None)
    if is_chunked(frames):
        maps, where = sys.modules["dask"].compute(maps, where)
    source, shape = Source.of(frames, axis, where), maps[0].shape
    if not maps[0].size:
        return np.empty(shape, np.float32)
    # As in ``measure``, leading axes count scans. The channels of a colour image are one scan.
    has_scans = len(shape) > 2 and shape[-1] > MAX_CHANNELS
    count = math.prod(shape[:-2]) if has_scans else 1
    stacks = [each.reshape(count, -1, shape[-1] if shape else 1) for each in maps]
    std = np.full(stacks[0].shape, np.nan, np.float32)
    algorithm = operation.field or operation.psa
    for number, images in enumerate(zip(*stacks, strict=True)):
        own, valid = source.image(number) if has_scans else source, np.isfinite(images[0])
        if not valid.any():
            continue
        request = request_for(algorithm, own.shape, operation.saturation)
        errors = ScanErrors(algorithm, (draw(own, FEW_PIXELS), request))
        if found := errors.of_maps(Demodulation(*images), None):
            std[number] = found.summed(valid).std
    return std.reshape(shape)
