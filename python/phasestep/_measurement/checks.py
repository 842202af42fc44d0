"""The algorithm for each scan of a recording, and the checks on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._calibration.calibrate import Calibration
from .._calibration.checking import check_levels, check_steps, sample_of
from .._calibration.sample import UncalibratableError
from .._calibration.source import Source
from .._support.types import Floats, Mask
from .._support.warnings import PhasestepWarning, capture, emit, reworded
from .budget.evidence import Evidence
from .flux import ScanFlux, estimated_flux, read_flux
from .likeness import Fingerprint
from .options import Options
from .recording import Recording
from .scans import Scan
from .steps import ChosenAlgorithm

# Radians. A scan that tells its own shifts no better than this, as a nulled one does, is better
# served by the first scan's as long as they fit.
_VAGUE = 0.01
_FROM_THE_FIRST = "It could not be calibrated by itself, so the given steps are the first scan's"
_FROM_THE_MOSAIC = "The given steps are the mosaic's; to calibrate them, give nominal (--nominal)"


class _Choice(NamedTuple):
    algorithm: ChosenAlgorithm
    warnings: list[PhasestepWarning]


class CheckedSteps:
    """Given steps serve every scan. Otherwise each is calibrated, unless an earlier one's will do.

    Call ``algorithm`` and then ``check`` for each scan in turn.
    """

    def __init__(self, recording: Recording, options: Options) -> None:
        steps = options.steps
        self._recording, self._steps, self._smooth = recording, steps, options.smooth
        self._of_mosaic = steps.of_mosaic(recording.mosaic_shifts)
        self._given = self._of_mosaic or steps.given(len(recording.scans[0]))
        self._first: ChosenAlgorithm | None = None
        # Of the scan in hand.
        self._flux = ScanFlux()
        self._own: Calibration | None = None
        # A check takes about as long as a calibration, so a scan like an earlier one has neither.
        self._earlier: list[tuple[Fingerprint, _Choice]] = []

    @property
    def first(self) -> ChosenAlgorithm:
        """That of the first scan, once it has been checked."""
        assert self._first is not None
        return self._first

    def algorithm(self, number: int, scan: Scan) -> ChosenAlgorithm:
        self._flux, self._own = self._flux_of(number, scan), None
        factors = self._flux.factors
        if self._given:
            return self._given.with_flux(factors)
        choice = self._reused_or(scan, lambda: self._calibrated(scan, factors))
        self._emit(number, choice.warnings)
        return choice.algorithm.with_flux(factors)

    def check(
        self, number: int, scan: Scan, algorithm: ChosenAlgorithm, valid: Mask
    ) -> Evidence | None:
        """After the scan was demodulated, which spares a streamed one a second reading.

        The result is what the budget needs, unless no pixel is valid.
        """
        excerpt = scan.to_check()
        source = Source.of(excerpt.frames, 0, excerpt.of_mask(valid))
        sample = sample_of(source, list(range(source.frames)))
        with self._recording.concerning_scan(number):
            if valid.any():
                self._flux.check()
            if sample:
                check_levels(sample)
            if self._given:
                choice = self._reused_or(scan, lambda: self._checked(scan, algorithm))
                if self._of_mosaic:
                    choice = _with_remark(choice, _FROM_THE_MOSAIC)
                emit(choice.warnings)
        if sample is None:
            return None
        is_own = self._own is not None and algorithm.calibration is self._own
        pixels = excerpt.in_frames(sample.pixels, width := valid.shape[-1])
        belief = vars(self._own)["_belief"] if is_own else None
        return Evidence(sample, source.shape, pixels, width, algorithm.applied, belief)

    def _flux_of(self, number: int, scan: Scan) -> ScanFlux:
        if self._given and self._steps.flux is True:
            return estimated_flux(scan, self._given)
        flux = read_flux(self._recording.flux_of_scan(number), scan)
        if len(self._recording.scans) == 1:
            flux.check()
        return flux

    def _reused_or(self, scan: Scan, find: Callable[[], _Choice]) -> _Choice:
        fingerprint = _fingerprint(scan) if len(self._recording.scans) > 1 else None
        for earlier, choice in self._earlier:
            if fingerprint and fingerprint.is_like(earlier):
                return choice
        choice = find()
        self._first = self._first or choice.algorithm
        # A field that was found may be vibration, which no other scan shares.
        if fingerprint and (self._given or not choice.algorithm.field):
            self._earlier.append((fingerprint, choice))
        return choice

    def _calibrated(self, scan: Scan, factors: Floats | None) -> _Choice:
        if self._first is None:
            with capture() as warnings:
                algorithm = self._steps.calibrated(scan.frames, scan.mask, factors)
            self._own = algorithm.calibration
            return _Choice(algorithm, warnings)
        own = self._by_itself(scan, factors)
        if own and (not _is_in_doubt(own) or (factors is None and own.algorithm.has_flicker)):
            return own
        borrowed = self._checked(scan, self._steps.repeating(self.first).with_flux(factors))
        if own and borrowed.warnings:
            return own
        return _with_remark(borrowed, _FROM_THE_FIRST)

    def _by_itself(self, scan: Scan, factors: Floats | None) -> _Choice | None:
        """In the first scan's direction and from its origin. None if the frames do not allow it."""
        steps = self._steps if self._steps.is_directed else self._steps.following(self.first)
        with capture() as warnings:
            try:
                algorithm = steps.calibrated(scan.frames, scan.mask, factors)
            except UncalibratableError:
                return None
        self._own = algorithm.calibration
        if not self._steps.is_directed:
            warnings = _against_the_first(warnings, algorithm, self.first)
        return _Choice(algorithm, warnings)

    def _checked(self, scan: Scan, algorithm: ChosenAlgorithm) -> _Choice:
        """An algorithm that was not found from this scan, with its residual there."""
        excerpt = scan.to_check()
        with capture() as warnings:
            applied, mask = excerpt.of_algorithm(algorithm.applied), excerpt.of_mask(scan.mask)
            residual = check_steps(excerpt.frames, applied, where=mask, smooth=self._smooth)
        return _Choice(algorithm._replace(residual=residual), warnings)

    def _emit(self, number: int, warnings: list[PhasestepWarning]) -> None:
        for warning in warnings:
            if warning.code == "few-frames":
                # That is true of the whole recording.
                emit([warning])
            else:
                with self._recording.concerning_scan(number):
                    emit([warning])


def _fingerprint(scan: Scan) -> Fingerprint | None:
    excerpt = scan.to_check()
    return Fingerprint.of(excerpt.frames, excerpt.of_mask(scan.mask))


def _with_remark(choice: _Choice, remark: str) -> _Choice:
    warnings = [reworded(warning, f"{warning}. {remark}") for warning in choice.warnings]
    return choice._replace(warnings=warnings)


def _is_in_doubt(own: _Choice) -> bool:
    assert own.algorithm.calibration is not None
    shift_std = own.algorithm.calibration.shift_std[own.algorithm.used]
    return shift_std.max() > _VAGUE or any(each.code != "few-frames" for each in own.warnings)


def _against_the_first(
    warnings: list[PhasestepWarning], own: ChosenAlgorithm, first: ChosenAlgorithm
) -> list[PhasestepWarning]:
    """The user gave no nominal, and steps of another size are no fault if they run the same way."""
    far = [each for each in warnings if each.code == "far-from-nominal"]
    others = [each for each in warnings if each not in far]
    if (np.diff(own.psa.shifts) * np.diff(first.psa.shifts) > 0).all():
        return others
    message = (
        "its steps are far from the first scan's and do not all run the same way, so the sign of "
        "its phase is a guess; check the frame order"
    )
    return others + [reworded(each, message) for each in far]
