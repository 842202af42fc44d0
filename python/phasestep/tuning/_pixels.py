"""The pixels that the fit is made on."""

import numpy as np

from .._calibration.sample import FAINT, MOST_RANGE, draw
from .._calibration.source import Source
from .._support.clipping import Levels
from .._support.types import Floats, Indices

_FEWEST = 32
_STRONGEST_RANK = 0.99


def fringed_pixels(source: Source) -> tuple[Floats, Indices]:
    """A column for each, scaled to about 1, and their flat numbers."""
    sample = draw(source)
    values, pixels = sample.values, sample.pixels
    highest, lowest = values.max(axis=0), values.min(axis=0)
    usable = np.isfinite(highest) & np.isfinite(lowest) & (highest > lowest)
    if usable.any():
        peak_to_peak = np.subtract(highest, lowest, out=np.zeros(len(usable)), where=usable)
        strongest = np.quantile(peak_to_peak[usable], _STRONGEST_RANK)
        # Fainter pixels add only noise, and wilder ones are faults of the camera.
        usable = (peak_to_peak > FAINT * strongest) & (peak_to_peak < MOST_RANGE / 2 * strongest)
        # Clipped pixels stop at the extremes. If most do, the misfit will tell.
        extremes = Levels(lowest[usable].min(), highest[usable].max())
        unclipped = usable & ~extremes.reached_by(np.stack([lowest, highest]))
        usable = unclipped if 2 * unclipped.sum() > max(usable.sum(), 2 * _FEWEST) else usable
    if usable.sum() < _FEWEST:
        raise ValueError(
            f"only {usable.sum()} pixels change during the sweep, and {_FEWEST} are needed; check "
            "the frames, axis and where"
        )
    chosen, scale = np.flatnonzero(usable), max(highest[usable].max(), -lowest[usable].min())
    # In place, since a second copy would take longer to get than the fit does.
    for row in values:
        row[: len(chosen)] = row[chosen] / scale
    return values[:, : len(chosen)], pixels[chosen]
