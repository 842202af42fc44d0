"""How well fringes at the steps explain the frames, on a sample of pixels that the report draws."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._demodulation.functions import demodulate
from .._demodulation.uncertainty import uncertainty
from .._shift_field import ShiftField, assemble_field
from .._support.checks import fringe_basis
from .._support.types import Array, Floats
from .reading import Streamed
from .steps import Algorithm

_MOST_SAMPLES, _MOST_PIXELS = 1 << 20, 1 << 16
_WORST_CONDITION = 10


class Sample(NamedTuple):
    frames: Array
    # The rows and columns that it was taken from.
    box: tuple[slice, slice]

    @classmethod
    def of(cls, frames: Any, phase: Array) -> Sample | None:
        """None for a Dask array, which would have to be computed again."""
        if isinstance(frames, Streamed):
            return cls(frames.kept, frames.box)
        if not isinstance(frames, np.ndarray | list) or not isinstance(frames[0], np.ndarray):
            return None
        rows, columns = box_round(np.atleast_2d(phase))
        pixels = (rows.stop - rows.start) * (columns.stop - columns.start)
        step = math.ceil(math.sqrt(pixels / min(_MOST_PIXELS, max(1, _MOST_SAMPLES / len(frames)))))
        box = slice(rows.start, rows.stop, step), slice(columns.start, columns.stop, step)
        return cls(np.array([np.atleast_2d(frame)[box] for frame in frames]), box)

    def misfit(self, algorithm: Algorithm) -> Floats | None:
        """The RMS residual over the fringe amplitude. Three frames leave none."""
        psa, calibration = algorithm.psa, algorithm.calibration
        used = [n for n in range(len(psa)) if n not in psa._skipped]
        if len(used) <= 3:
            return None
        if algorithm.field:
            return self._misfit_across(self.part_of(algorithm.field))
        basis = fringe_basis(psa.shifts[used])
        for order in calibration.harmonics if calibration else ():
            wider = np.hstack([basis, fringe_basis(order * psa.shifts[used])[:, 1:]])
            # A harmonic is modelled only if it leaves a residual, and the amplitude well fixed.
            if wider.shape[1] < len(used) and np.linalg.cond(wider) < _WORST_CONDITION:
                basis = wider
        values = self.frames[used].reshape(len(used), -1).astype(np.float64)
        if calibration:
            basis[:, 1:] *= calibration.contrast[used, None]
            values -= calibration.offset[used, None]
        with np.errstate(all="ignore"):
            values /= psa.flux[used, None]
            parts = np.linalg.pinv(basis) @ values
            variance = np.square(values - basis @ parts).sum(axis=0) / (len(used) - len(parts))
            misfit: Floats = np.sqrt(variance) / np.hypot(parts[1], parts[2])
        return misfit.reshape(self.frames.shape[1:])

    def part_of(self, field: ShiftField) -> ShiftField:
        """The field at these pixels."""
        (rows, columns), (column, row) = self.box, field.centre
        coarse = field._variation._replace(
            shape=self.frames.shape[1:],
            centre=((column - columns.start) / columns.step, (row - rows.start) / rows.step),
            radius=field.radius / rows.step,
        )
        return assemble_field(field.psa, *coarse)

    def _misfit_across(self, field: ShiftField) -> Floats:
        residual, maps = uncertainty(self.frames, field).residual, demodulate(self.frames, field)
        with np.errstate(all="ignore"):
            return np.asarray(residual / maps.modulation, np.float64)


def box_round(image: Array) -> tuple[slice, slice]:
    """The valid pixels; or all, if there are none."""
    valid: Any = np.isfinite(image)
    rows, columns = (
        slice(int(line.argmax()), len(line) - int(line[::-1].argmax()))
        for line in (valid.any(axis=1), valid.any(axis=0))
    )
    return rows, columns
