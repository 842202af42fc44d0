"""Checks on each scan: for clipping, and of any steps that were not found from that scan."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._calibration.checking import check_steps
from .._calibration.sample import draw
from .._calibration.source import Source
from .._support.types import Floats, Mask
from .._support.warnings import PhasestepWarning, capture, emit, reworded
from .recording import Recording
from .scans import Scan
from .steps import ChosenAlgorithm, Steps

# Two scans have the same steps if their correlations between frames differ by less than this. A
# shift that is off by δ changes them by about δ, and leaves a ripple of δ/3 or less.
_ALIKE = 0.03
_FROM_THE_FIRST = (
    "The steps given to it are the first scan's; to calibrate it by itself, select its frames "
    "(--frames)"
)
_FROM_THE_MOSAIC = "The given steps are the mosaic's; to calibrate them, give nominal (--nominal)"
_PIXELS, _FRAMES = 2048, 48


class CheckedSteps:
    """One algorithm serves every scan of a recording: as given, or calibrated on the first."""

    def __init__(self, recording: Recording, steps: Steps) -> None:
        self._steps, self._has_more = steps, len(recording.scans) > 1
        self._of_mosaic = steps.of_mosaic(recording.mosaic_shifts)
        self._algorithm = self._of_mosaic or steps.given(len(recording.scans[0]))
        # A check takes as long as a calibration, so a scan like an earlier one gets its verdict.
        self._verdicts: list[tuple[Floats, list[PhasestepWarning]]] = []

    def algorithm(self, scan: Scan) -> ChosenAlgorithm:
        if self._algorithm is None:
            self._algorithm = self._steps.calibrated(scan.frames, scan.mask)
        return self._algorithm

    def check(self, scan: Scan, valid: Mask) -> ChosenAlgorithm:
        """After the scan was demodulated. The result has the residual of the first one."""
        scan.check_clipping(valid)
        algorithm, excerpt = self.algorithm(scan), scan.to_check()
        frames, mask = excerpt.frames, excerpt.of_mask(scan.mask)
        pattern = _correlations(frames, mask) if self._has_more else np.empty(0)
        for earlier, warnings in self._verdicts:
            if (abs(pattern - earlier) < _ALIKE).all():
                emit(warnings)
                return algorithm
        with capture() as warnings:
            if self._verdicts or algorithm.calibration is None:
                residual = check_steps(frames, excerpt.of_algorithm(algorithm.applied), where=mask)
                if not self._verdicts:
                    self._algorithm = algorithm = algorithm._replace(residual=residual)
        if algorithm.calibration:
            warnings = [reworded(each, f"{each}. {_FROM_THE_FIRST}") for each in warnings]
        elif self._of_mosaic:
            warnings = [reworded(each, f"{each}. {_FROM_THE_MOSAIC}") for each in warnings]
        self._verdicts.append((pattern, warnings))
        emit(warnings)
        return algorithm


def _correlations(frames: Any, mask: Mask | None) -> Floats:
    """Between frames, of each pixel's departure from its mean. NaN if there is none."""
    source = Source.of(frames, 0, mask)
    chosen = list(range(0, source.frames, -(-source.frames // _FRAMES)))
    try:
        sample = draw(source, chosen, _PIXELS)
    except ValueError:
        return np.array(np.nan)
    values = sample.values[:, sample.peak_to_peak() > 0]
    with np.errstate(all="ignore"):
        values = values - values.mean(axis=0)
        products: Floats = values @ values.T
        return products / np.float64(products.diagonal().mean())
