"""Telling cheaply that one scan has the steps of another, and no more faults."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._calibration.sample import draw
from .._calibration.source import Source
from .._support.types import Floats, Mask

_PIXELS, _FRAMES = 2048, 48
# Each limit keeps the ripple under about 0.005 rad. A shift that is off by δ changes the
# correlations by about δ, and leaves a ripple of δ/3 or less.
_MOST_CORRELATION = 0.015
# Flicker and vibration change the correlations only to second order, so they have their own.
_MOST_LEVEL, _MOST_MISFIT = 0.007, 0.01
# The share by which the power of noise differs by chance, between samples of this size.
_CHANCE = 0.1


class Fingerprint(NamedTuple):
    """Of each pixel's departure from its mean, against the RMS of that."""

    # Between frames.
    correlations: Floats
    # The mean of each frame.
    levels: Floats
    # The power beyond the two components that fringes with uniform steps have.
    misfit: float

    @classmethod
    def of(cls, frames: Any, mask: Mask | None) -> Fingerprint | None:
        """None if no pixel varies."""
        source = Source.of(frames, 0, mask)
        if mask is not None and not mask.any():
            return None
        sample = draw(source, list(range(source.frames)), _PIXELS)
        ranges = sample.peak_to_peak()
        if not ranges.any():
            return None
        values = sample.values[:, ranges > 0] / ranges.max()
        values -= values.mean(axis=0)
        values /= values.std()
        some = values[:: math.ceil(len(values) / _FRAMES)]
        correlations = some @ some.T / some.shape[1]
        misfit = np.linalg.eigvalsh(correlations)[:-2].sum() / len(some)
        return cls(correlations, values.mean(axis=1), float(misfit))

    def is_like(self, earlier: Fingerprint) -> bool:
        """False proves nothing: with few fringes, a change of piston is enough."""
        return bool(
            abs(self.misfit - earlier.misfit) < _MOST_MISFIT**2 + _CHANCE * earlier.misfit
            and abs(self.levels - earlier.levels).max() < _MOST_LEVEL
            and abs(self.correlations - earlier.correlations).max() < _MOST_CORRELATION
        )
