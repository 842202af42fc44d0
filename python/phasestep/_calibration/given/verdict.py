"""Weighing the residual against the calibration, so that a warning names the likeliest cause."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._shift_field import ShiftField
from ..._support.types import Floats
from ..._support.warnings import PhasestepWarning, coded
from ..diagnostics import POOR_FIT
from ..pixels import NULLED
from ..sample import LEAST_PIXELS, Sample, UncalibratableError
from ..statistics import SIGNIFICANT
from ..three_frames import harmonics_in_image
from .comparison import Verdict, verdicts
from .faults import Tear, is_gross, unexplained
from .leakage import Applied
from .null import Null, share_of_one_phase
from .residual import SLIGHT, Residual, Split, deviation, is_far_above

# Shares of the fringe power that the mean pixel has. Above the first, about half a fringe, it is
# checked. Above the second, a sixth of a fringe, calibration cannot tell one cause from another.
_NEAR_NULL, _AT_NULL = 0.4, 0.9
# Noise alone leaves a residual as large as the fringes that are fitted to it.
_SURELY_FRINGES = 0.5
# Against the fringe amplitude, and times the visibility: a third of the least residual that is left
# by steps or flicker which cost enough for a warning.
_HARMLESS = 0.005


class Judgement(NamedTuple):
    residual: float | None
    problems: list[PhasestepWarning]


def judge(
    raw: Sample, shape: tuple[int, ...], applied: Applied, field: ShiftField | None
) -> Judgement:
    if len(applied.frames) == 3:
        return Judgement(None, _of_three_frames(raw, shape, applied, field))
    residual = Residual.of(raw, applied, field)
    split = Split.of(residual) if residual else None
    height = math.prod(shape) // raw.width
    if residual and split and _is_confirmed(applied, residual, split, height):
        return Judgement(residual.rms(), [])
    try:
        for verdict in verdicts(raw, shape, applied, field, split.noise if split else np.inf):
            rms, problem = verdict.residual, verdict.problem
            if residual:
                problem = _Evidence(applied, residual, split, verdict).likeliest(height)
                if problem and problem is not verdict.problem:
                    # The calibration passed over the pixels that misfit, or explained them away.
                    rms = residual.rms()
            if problem is None:
                break
    except UncalibratableError as failure:
        if residual is None or not _has_fringes(residual):
            return Judgement(None, [])
        evidence = _Evidence(applied, residual, split, None)
        problem = evidence.likeliest(height)
        if problem is None and not evidence.confirms():
            problem = _unchecked(str(failure))
        rms = residual.rms() if len(residual.ordinary) >= LEAST_PIXELS else None
    return Judgement(rms, [problem] if problem else [])


def _is_confirmed(applied: Applied, residual: Residual, split: Split, height: int) -> bool:
    """Whether the residual alone shows that the steps are right, which spares a calibration."""
    if not applied.shows_flaws() or split.beyond_noise > _HARMLESS * residual.visibility():
        return False
    evidence = _Evidence(applied, residual, split, None)
    return not evidence.is_near_null() and evidence.likeliest(height) is None


def _of_three_frames(
    raw: Sample, shape: tuple[int, ...], applied: Applied, field: ShiftField | None
) -> list[PhasestepWarning]:
    try:
        (((screened, fit, _), _, problem),) = verdicts(raw, shape, applied, field, np.inf)
    except UncalibratableError as failure:
        residual = Residual.of(raw, applied, field)
        # At a null, no calibration could have faulted them.
        if residual and _has_fringes(residual) and share_of_one_phase(residual) < _NEAR_NULL:
            return [_unchecked(str(failure))]
        return []
    harmonics = harmonics_in_image(screened.sample, fit.maps, applied.shifts)
    return [each for each in (problem, harmonics) if each]


class _Evidence:
    """Of four frames or more. ``verdict`` is None if they could not be calibrated."""

    def __init__(
        self, applied: Applied, residual: Residual, split: Split | None, verdict: Verdict | None
    ) -> None:
        self._applied, self._residual = applied, residual
        self._split, self._verdict = split, verdict
        self._nulled = share_of_one_phase(residual, split.noise if split else 0.0)
        self._null = Null.of(residual, applied) if self._nulled > _NEAR_NULL else None

    def likeliest(self, height: int) -> PhasestepWarning | None:
        """Each cause can pass for those that come after it."""
        calibrated = self._calibrated()
        return (
            self._torn(height, calibrated) or self._at_null() or calibrated or self._unexplained()
        )

    def is_near_null(self) -> bool:
        return self._null is not None

    def confirms(self) -> bool:
        """Whether the residual alone shows that the steps are right."""
        return self._null.fits() if self._null else self._residual.rms() <= SLIGHT

    def _calibrated(self) -> PhasestepWarning | None:
        """What the calibration says, unless the residual contradicts it."""
        verdict, split = self._verdict, self._split
        if verdict is None:
            return None
        if self._null and self._null.fits():
            # A frame at the dark fringe looks blank, its noise can pass for other flaws, and two
            # frames may well be identical.
            is_spurious = verdict.says("foreign-frame", "poor-fit", "harmonics")
            is_spurious |= verdict.says("flicker") and self._nulled > _AT_NULL
            if is_spurious or verdict.selected.screened.repeats:
                return None
        if split and verdict.says("flicker"):
            rest = self._rest(split)
            if self._is_unexplained(max(verdict.misfit(), deviation(rest)), split):
                return unexplained(rest, self._residual, self._applied)
        return verdict.problem

    def _torn(self, height: int, calibrated: PhasestepWarning | None) -> PhasestepWarning | None:
        residual, split, verdict = self._residual, self._split, self._verdict
        if not (split and (tear := Tear.find(residual, split, height))):
            return None
        is_about_steps = calibrated and verdict and not verdict.says("flicker", "harmonics")
        if is_about_steps and not tear.is_distinct:
            return None
        if verdict and tear.is_explained_by(verdict.selected, residual, split):
            return None
        return tear.warning(residual, split, self._applied)

    def _at_null(self) -> PhasestepWarning | None:
        null, verdict = self._null, self._verdict
        if not (null and null.is_contradicted()):
            return None
        known = None
        if verdict and (verdict.says("foreign-frame") or self._nulled < _AT_NULL):
            known = verdict.problem
        return (
            null.other_steps(self._applied) or known or null.warning(self._residual, self._applied)
        )

    def _unexplained(self) -> PhasestepWarning | None:
        residual, split, verdict = self._residual, self._split, self._verdict
        if split is None:
            # More frames show their noise in time.
            if verdict and len(residual.values) == 4 and residual.rms() > POOR_FIT:
                return _unchecked("the pixels are too few to tell their large residual from noise")
            return None
        # At a null, what differs from place to place can pass for following the fringes.
        if self._null and self._nulled > NULLED:
            varying = self._null.varying()
            if is_far_above(deviation(varying), split.noise):
                return unexplained(varying, residual, self._applied)
        misfit = min(deviation(rest := self._rest(split)), residual.rms())
        if verdict and is_far_above(misfit, split.noise):
            # A field that does no harm may explain it.
            misfit = verdict.misfit()
        if self._is_unexplained(misfit, split):
            return unexplained(rest, residual, self._applied)
        return None

    def _is_unexplained(self, misfit: float, split: Split) -> bool:
        return is_far_above(misfit, split.noise) or is_gross(self._residual, split)

    def _rest(self, split: Split) -> Floats:
        return split.overall.compress(self._residual.ordinary, axis=1)


def _unchecked(reason: str) -> PhasestepWarning:
    return coded(
        "unchecked-steps",
        f"the given steps could not be checked ({reason}), so the phase may be wrong; confirm "
        "them on a scan with a few clear fringes",
    )


def _has_fringes(residual: Residual) -> bool:
    """Unless the pixels are enough to show that they vary as noise does."""
    if len(residual.ordinary) < LEAST_PIXELS:
        return True
    if len(residual.values) > 3 and residual.rms() < _SURELY_FRINGES:
        return True
    frames, pairs = residual.frames(), residual.sample.of_pixels(residual.ordinary).pairs()
    frames -= frames.mean(axis=0)
    products = np.einsum("np,np->p", frames[:, pairs], frames[:, pairs + 1])
    return bool(abs(products.sum()) > SIGNIFICANT * np.linalg.norm(products))
