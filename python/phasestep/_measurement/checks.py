"""Checks on each scan: for clipping, and of any steps that were not found from that scan."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._calibration.checking import check_clipping, check_steps
from .._calibration.sample import draw
from .._calibration.source import Source
from .._support.types import Array, Floats, Mask
from .._support.warnings import PhasestepWarning, give, held_back
from .misfit import Sample
from .reading import Recording, Streamed
from .steps import Algorithm, Design, Steps

# Two scans have the same steps if their correlations between frames differ by less than this. A
# shift that is off by δ changes them by about δ, and leaves a ripple of δ/3 or less.
_ALIKE = 0.03
_FROM_THE_FIRST = (
    "The steps given to it are the first scan's; to calibrate it by itself, select its frames "
    "(--frames)"
)
_PIXELS, _FRAMES = 2048, 48


class CheckedSteps:
    """One algorithm serves every scan of a recording: as given, or calibrated on the first."""

    def __init__(self, recording: Recording, steps: Steps, plan: Design) -> None:
        self._steps, self._plan = steps, plan
        self._has_more = len(recording.scans) > 1
        self._algorithm = steps.given(plan, len(recording.scans[0]))
        # A check takes as long as a calibration, so a scan like an earlier one gets its verdict.
        self._verdicts: list[tuple[Floats, list[PhasestepWarning]]] = []

    def algorithm(self, frames: Any, mask: Mask | None) -> Algorithm:
        if self._algorithm is None:
            self._algorithm = self._steps.calibrated(self._plan, frames, mask)
        return self._algorithm

    def check(self, frames: Any, mask: Mask | None, phase: Array) -> Algorithm:
        """After the frames gave this phase. The result has the residual of the first scan."""
        algorithm, valid = self.algorithm(frames, mask), np.isfinite(phase)
        applied = algorithm.applied
        if isinstance(frames, Streamed):
            frames, box = sample = Sample(frames.kept, frames.box)
            mask, valid = None if mask is None else mask[box], valid[box]
            applied = sample.part_of(algorithm.field) if algorithm.field else applied
        check_clipping(frames, where=valid)
        pattern = _correlations(frames, mask) if self._has_more else np.empty(0)
        for earlier, doubts in self._verdicts:
            if (abs(pattern - earlier) < _ALIKE).all():
                give(doubts)
                return algorithm
        with held_back() as doubts:
            if self._verdicts or algorithm.calibration is None:
                residual = check_steps(frames, applied, where=mask)
                if not self._verdicts:
                    self._algorithm = algorithm = algorithm._replace(residual=residual)
        if algorithm.calibration:
            doubts = [type(doubt)(f"{doubt}. {_FROM_THE_FIRST}") for doubt in doubts]
        self._verdicts.append((pattern, doubts))
        give(doubts)
        return algorithm


def _correlations(frames: Any, mask: Mask | None) -> Floats:
    """Between frames, of each pixel's departure from its mean. NaN if there is none."""
    source = Source.of(frames, 0, mask)
    chosen = list(range(0, source.frames, -(-source.frames // _FRAMES)))
    try:
        sample = draw(source, chosen, _PIXELS)
    except ValueError:
        return np.array(np.nan)
    values = sample.values[:, sample.swing() > 0]
    with np.errstate(all="ignore"):
        values = values - values.mean(axis=0)
        products: Floats = values @ values.T
        return products / np.float64(products.diagonal().mean())
