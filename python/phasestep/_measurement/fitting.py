"""Fitting each scan of a recording once, and choosing its algorithm from the fit.

Without steps, the algorithm is that of the fit. ``step``, ``shifts`` and a mosaic's angles are a
firm prior, which gives way only where the fit shows that it costs accuracy. A finished algorithm
or a named design is applied as it is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._budget.limits import is_suspect, reason_to_replace, warnings_of, warnings_of_frames
from .._budget.model import ErrorModel
from .._budget.scan import ScanErrors, fit_given, request_for, suited_fit
from .._calibration.agreement import Fingerprint, is_confirmed
from .._calibration.estimate import Request
from .._calibration.fit import ScanFit, assumed_fit, fit_scan
from .._calibration.model import SLIGHT, Term
from .._calibration.pixels import check_clipping
from .._calibration.sample import FEW_PIXELS, NoPhaseError, Sample, UncalibratableError, draw
from .._calibration.source import Source
from .._calibration.statistics import SIGNIFICANT, quantile
from .._demodulation.results import Demodulation
from .._support.blas import one_blas_thread
from .._support.clipping import LEAST_PIXELS
from .._support.sampling import random_pixels
from .._support.types import Floats, Mask, RealMap
from .._support.warnings import PhasestepWarning, capture, emit, named_frames, warn
from .calibration import check_count
from .flux import read_flux
from .options import Options
from .pixels.judge import FEW_FAULTS, Judge
from .pixels.limits import without_stale_rows
from .recording import Recording
from .scans import Scan
from .steps import ChosenAlgorithm

# Fringes in less than this share of the frame may lie between the pixels that are drawn.
_SMALL_PART = 0.005


class FittedScan(NamedTuple):
    algorithm: ChosenAlgorithm
    # None if the frames hold no phase.
    errors: ScanErrors | None
    judge: Judge | None = None
    # Those that do not hold if the ripple of harmonics can be removed.
    unless_corrected: Sequence[PhasestepWarning] = ()

    @property
    def leaves_out_clipping(self) -> bool:
        judge = self.judge
        return bool(judge and judge.may_refit and np.isfinite(judge.expected.clipping).any())


class _Choice(NamedTuple):
    algorithm: ChosenAlgorithm
    fit: ScanFit
    # Whether a quick test confirmed the algorithm, so that the fit is assumed or another scan's.
    is_confirmed: bool = False
    warnings: Sequence[PhasestepWarning] = ()

    @property
    def has_own_field(self) -> bool:
        """Whether a field was found. It may be vibration, which no other scan shares."""
        return bool(self.algorithm.calibration and self.algorithm.field)


class ScanFitter:
    """Fits the scans of a recording in turn."""

    def __init__(self, recording: Recording, options: Options) -> None:
        steps = options.steps
        self._recording, self._options, self._steps = recording, options, steps
        self.given = steps.of_mosaic(
            recording.mosaic.shifts if recording.mosaic else None
        ) or steps.given(len(recording.scans[0]))
        self._may_refit = (
            not (self.given and steps.is_finished) and options.limits.min_modulation != 0
        )
        # That of the first scan that is not blank.
        self.first: ChosenAlgorithm | None = None
        self._earlier: list[tuple[Fingerprint, _Choice]] = []
        # A Gaussian window averages 2√π·σ pixels along each axis.
        width = max(2 * math.sqrt(math.pi) * (options.smooth or 0), 1)
        self._noise_left = width ** (-len(recording.shape[-2:]) / 2)

    def scans(self) -> Iterator[tuple[int, Scan, FittedScan | None]]:
        """Yield each scan with its number and its fit. Blank ones come last, and have none."""
        recording, blanks = self._recording, dict[int, str]()
        for number in range(len(recording.scans)):
            scan = recording.loaded(number, self._options.limits.saturation)
            with recording.concerning_scan(number):
                try:
                    fitted = self._fitted(number, scan)
                except NoPhaseError as error:
                    if len(recording.scans) == 1:
                        raise
                    blanks[number] = str(error)
                    warn("blank-scan", f"no pixel has fringes, so the scan is NaN ({error})")
                    continue
            yield number, scan, fitted
        if self.first is None:
            raise ValueError(f"no scan has fringes; in the first, {blanks[0]}")
        for number in blanks:
            yield number, recording.loaded(number, self._options.limits.saturation), None

    def first_algorithm(self) -> ChosenAlgorithm:
        """Fit the first scan that is not blank, and no other, for an algorithm used alone."""
        self._may_refit = False
        _, _, fitted = next(self.scans())
        assert fitted is not None
        emit(fitted.unless_corrected)
        return fitted.algorithm

    def blank_maps(self, scan: Scan) -> Demodulation[RealMap]:
        """Demodulate a blank scan, to show whether the light or only the fringes were lost."""
        assert self.first is not None
        maps = scan.demodulate(self.first.psa, self._options.limits)
        maps.phase[...] = np.nan
        return maps

    @one_blas_thread()
    def _fitted(self, number: int, scan: Scan) -> FittedScan:
        factors, flux_error = read_flux(self._recording.flux_of_scan(number), scan)
        is_alone = len(self._recording.scans) == 1
        if flux_error and is_alone:
            raise flux_error
        given = self.given and self.given.with_flux(factors)
        if given:
            scan.expect(given.applied, self._options.limits)
        try:
            fitted = self._within(scan, scan.mask, given, factors)
        except NoPhaseError:
            if given and self._options.limits.min_modulation == 0 and is_alone:
                # The user has asked for every pixel, whatever it holds.
                self.first = given
                return FittedScan(given, None)
            if not given or not 0 < (valid := self._fringes(scan, given)).mean() < _SMALL_PART:
                raise
            if np.count_nonzero(valid[..., 1:] & valid[..., :-1]) < LEAST_PIXELS:
                raise
            fitted = self._within(scan, valid, given, factors)
        if flux_error:
            raise flux_error
        return fitted

    def _fringes(self, scan: Scan, given: ChosenAlgorithm) -> Mask:
        """Find the pixels whose modulation is far above that of most."""
        modulation = scan.demodulate(given.applied, self._options.limits).modulation
        usual = quantile(np.nan_to_num(random_pixels(modulation)), 0.5)
        return np.asarray(modulation > SIGNIFICANT * usual)

    def _within(
        self, scan: Scan, mask: Mask | None, given: ChosenAlgorithm | None, factors: Floats | None
    ) -> FittedScan:
        source = Source.of(scan.frames, 0, mask)
        if not given:
            check_count(source.frames)
        raw = draw(source, FEW_PIXELS) if given else draw(source)
        request = self._request(source.shape, source.frames, given, factors)
        fingerprint = Fingerprint.of(raw) if len(self._recording.scans) > 1 else None
        alike = (
            choice for each, choice in self._earlier if fingerprint and fingerprint.is_like(each)
        )
        mended = without_stale_rows(raw)
        if reused := next(alike, None):
            algorithm = reused.algorithm.with_flux(factors)
            choice = reused._replace(algorithm=algorithm, is_confirmed=True)
        else:
            choice = self._captured(mended, request, given)
        judge_of = partial(Judge.of, raw=raw, shape=source.shape, may_refit=self._may_refit)
        judge = judge_of(choice.fit, choice.algorithm.applied)
        if judge.faulty > FEW_FAULTS:
            # Clipped and wild samples disturb the fit, and would count in the budget. Without them
            # too little may be left to fit, and the first fit then stands.
            with capture(), suppress(UncalibratableError):
                choice = self._captured(better := judge.mended(mended), request, given)
                mended = better
            judge = judge_of(choice.fit, choice.algorithm.applied, earlier=judge)
        elif fingerprint and not reused and not choice.has_own_field:
            self._earlier.append((fingerprint, choice))
        applied = choice.algorithm.applied
        if np.isfinite(judge.expected.clipping).any():
            check_clipping(raw.of_frames(judge.used), is_left_out=self._may_refit)
        held = [each for each in choice.warnings if each.code == "harmonics" and not each._variant]
        emit(each for each in choice.warnings if each not in held)
        self.first = self.first or choice.algorithm
        later = mended, request_for(applied, source.shape, request.saturation)
        errors = ScanErrors(applied, later if choice.is_confirmed else choice.fit)
        return FittedScan(choice.algorithm, errors, judge, held)

    def _captured(self, raw: Sample, request: Request, given: ChosenAlgorithm | None) -> _Choice:
        with capture() as warnings:
            choice = self._chosen(raw, request, given)
        return choice._replace(warnings=warnings)

    def _request(
        self,
        shape: tuple[int, ...],
        count: int,
        given: ChosenAlgorithm | None,
        factors: Floats | None,
    ) -> Request:
        steps, saturation = self._steps, self._options.limits.saturation
        if self.first and not given and not steps.is_directed:
            steps = steps.following(self.first)
        request = steps.request(shape, count, factors)._replace(saturation=saturation)
        if given is None:
            return request
        checking = request_for(given.applied, shape, saturation)
        if steps.flux is True:
            # Given steps can take no other correction, which must not stand in for the flux.
            others = dict.fromkeys((Term.CONTRAST, Term.OFFSET), False)
            return checking._replace(choice=request.choice | others, degrees=request.degrees)
        if steps.is_finished:
            return checking
        return checking._replace(choice=request.choice, degrees=request.degrees)

    def _chosen(self, raw: Sample, request: Request, given: ChosenAlgorithm | None) -> _Choice:
        if given:
            if self._noise_left == 1 and self._steps.flux is not True:
                assumed = assumed_fit(raw, given.applied, request.saturation)
                if is_confirmed(assumed, given.psa):
                    return _Choice(given._replace(residual=assumed.faults.misfit), assumed, True)
            return self._given_unless_worse(given, fit_given(raw, request), raw, request)
        if self.first is None:
            return self._calibrated(fit_scan(raw, request))
        fit = fit_given(raw, request)
        runs_alike = fit and (np.diff(fit.shifts) * np.diff(self.first.psa.shifts) > 0).all()
        if fit and runs_alike and not self._steps.is_directed:
            # The user gave no nominal, so steps of another size are no fault.
            others = tuple(each for each in fit.warnings if each.code != "far-from-nominal")
            fit = replace(fit, warnings=others)
        if fit and fit.shift_std().max() < SLIGHT:
            return self._calibrated(fit)
        # A scan that says little of its shifts, as a nulled one does, has the first's as a prior.
        borrowed = self._steps.repeating(self.first).with_flux(request.flux)
        return self._given_unless_worse(borrowed, fit, raw, request)

    def _calibrated(self, fit: ScanFit) -> _Choice:
        algorithm = self._steps.calibrated(fit)
        emit(warnings_of_frames(fit))
        emit(warnings_of(ErrorModel(fit, algorithm.applied), self._noise_left))
        return _Choice(algorithm, fit)

    def _given_unless_worse(
        self, given: ChosenAlgorithm, fit: ScanFit | None, raw: Sample, request: Request
    ) -> _Choice:
        if self._steps.flux is True:
            if fit is None:
                warn("flicker", "these frames do not show their flux; give it as flux (--flux)")
            given = given.with_flux(fit.flux if fit else None)
        foreign = sorted({*fit.plan.outliers} - {*given.psa._skipped}) if fit else []
        if foreign and assumed_fit(raw, given.applied, request.saturation).faults.is_white:
            # In strong noise, the frame at the dark fringe of a null can look blank.
            fit, foreign = None, []
        is_prior = not (self.given and self._steps.is_finished)
        if fit and is_prior and foreign:
            return self._calibrated(fit)
        model = ErrorModel(suited_fit(fit, raw, request, given.applied), given.applied)
        if fit and is_prior and is_suspect(model):
            with capture() as warnings:
                own = self._calibrated(fit)
            fitted = ErrorModel(fit, own.algorithm.applied)
            if reason := reason_to_replace(model, fitted, self._noise_left):
                # A later scan has its own steps as a matter of course.
                emit([reason, *warnings] if self.given and not fit.plan.repeats else warnings)
                return own
        if foreign:
            warn(
                "foreign-frame",
                f"the algorithm uses {named_frames(foreign)}, which is blank, has no fringes or "
                "shows another scene, so the phase is far off; give step or shifts to leave it out",
            )
        else:
            if fit is None:
                model.fit.require_phase()
            emit(each for each in model.fit.warnings if each.code == "fringes-jump")
            emit(warnings_of(model, self._noise_left, is_given=True))
        return _Choice(given._replace(residual=model.fit.residual_at(given.applied)), model.fit)
