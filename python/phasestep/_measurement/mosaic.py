"""A polarisation mosaic, whose four pixels see different points of the part.

On a slope they would differ in phase as if their shifts were wrong, and leave ripple. So each of
the four planes is interpolated to the centres of the cells, a quarter of a cell away.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import io
from .._support import checks
from .._support.clipping import Levels
from .._support.frames import result_type
from .._support.sampling import FOR_A_RANK, jittered
from .._support.types import Array, Floats, Mask
from ..io._series import polarisers_of, read_all
from ..surface._mask.tiles import EDGE
from ..surface._morphology import least_around, near


class Mosaic(NamedTuple):
    # Of each frame: twice its polariser's angle, or None if that is to be calibrated; and its site
    # in the cell, counted row by row.
    shifts: Floats | None
    sites: tuple[int, ...]

    @classmethod
    def of(cls, frames: Any) -> Mosaic | None:
        """None for other frames, and for those of one or two polarisers, which step in time."""
        if not isinstance(frames, io.FrameSeries) or not (polarisers := polarisers_of(frames)):
            return None
        angles, sites = zip(*polarisers, strict=True)
        shifts: Floats = 2 * np.radians(angles)
        return cls(shifts, sites) if checks.gives_phase(shifts) else None

    def centred(self, frames: Any, saturation: float | None) -> Array:
        """Interpolate the frames of a scan. What is made from a clipped sample is clipped too."""
        raw = read_all(frames) if isinstance(frames, io.FrameSeries) else np.asarray(frames)
        flat = raw.reshape(len(raw), -1)
        some = flat[:, jittered(flat.shape[1], min(flat.shape[1], FOR_A_RANK))].astype(np.float64)
        black, white = Levels.of(some[:, np.isfinite(some).all(axis=0)])
        white = white if saturation is None else min(white, saturation)
        centred = raw.astype(result_type(raw.dtype))
        for axis, places in enumerate(np.divmod(self.sites, 2), 1):
            lines = centred.swapaxes(1, axis)
            if lines.shape[1] < 4:
                continue
            # Seen from a plane's own site, the centre of a cell lies towards the next or the last.
            ends = _next_line(lines), _next_line(lines[:, ::-1])
            for number, place in enumerate(places):
                _advance(lines[number, :: -1 if place else 1], ends[place][number], black, white)
        return centred


def _next_line(lines: Array) -> Array:
    """Predict the line after the last in each frame, by a recurrence that any sinusoid obeys."""
    first, second, third, last = lines[:, -4:].swapaxes(0, 1).astype(np.float64)
    with np.errstate(all="ignore"):
        factor = ((last - first) * (third - second)).sum(axis=0) / ((third - second) ** 2).sum(
            axis=0
        )
    # It is 1 + 2·cos of the slope.
    return np.asarray(second + np.nan_to_num(factor, nan=3).clip(-1, 3) * (last - third))


def _advance(lines: Array, beyond: Array, black: float, white: float) -> None:
    """Move each line a quarter of the way to the next, in place."""
    following = np.concatenate([lines[1:], [beyond]], dtype=lines.dtype)
    moved = lines + (following - lines) / 4
    following[-1] = lines[-2]
    if np.isfinite(white):
        moved[np.maximum(lines, following) >= white] = white
    if np.isfinite(black):
        moved[np.minimum(lines, following) <= black] = black
    lines[...] = moved


def mixed_cells(modulation: Array, valid: Mask) -> Mask:
    """Find the cells along the edge of the part, whose planes take in unequal shares of the dark."""
    return np.asarray(near(~valid, 2) & (least_around(modulation) < EDGE * modulation))
