"""Weighing the residual against the calibration, so that a warning names the likeliest cause."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._shift_field import ShiftField
from ..._support.warnings import PhasestepWarning, coded
from ..sample import LEAST_PIXELS, Sample, UncalibratableError
from ..statistics import SIGNIFICANT
from ..three_frames import harmonics_in_image
from .comparison import Verdict, compare
from .faults import Tear, gross_misfit, unexplained
from .leakage import Applied
from .null import Null, share_of_one_phase
from .residual import SLIGHT, Residual, Split, deviation, is_far_above

# Shares of the fringe power that the mean pixel has. Above the first, about half a fringe, it is
# checked. Above the second, a sixth of a fringe, calibration cannot tell one cause from another.
_NEAR_NULL, _AT_NULL = 0.4, 0.9
# Noise alone leaves a residual as large as the fringes that are fitted to it.
_SURELY_FRINGES = 0.5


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
    try:
        verdict = compare(raw, shape, applied, field, split.noise if split else np.inf)
    except UncalibratableError as failure:
        if residual is None or not _has_fringes(residual):
            return Judgement(None, [])
        problem = _likeliest(residual, split, applied, raw, None)
        if problem is None and not _confirms(residual, applied):
            problem = _unchecked(failure)
        rms = residual.rms() if len(residual.ordinary) >= LEAST_PIXELS else None
        return Judgement(rms, [problem] if problem else [])
    if residual is None:
        return Judgement(verdict.residual, [verdict.problem] if verdict.problem else [])
    problem = _likeliest(residual, split, applied, raw, verdict)
    if problem is None or problem is verdict.problem:
        return Judgement(verdict.residual, [problem] if problem else [])
    # The calibration passed over the pixels that misfit, or explained them away.
    return Judgement(residual.rms(), [problem])


def _of_three_frames(
    raw: Sample, shape: tuple[int, ...], applied: Applied, field: ShiftField | None
) -> list[PhasestepWarning]:
    try:
        (screened, fit, _), _, problem = compare(raw, shape, applied, field, np.inf)
    except UncalibratableError as failure:
        residual = Residual.of(raw, applied, field)
        # At a null, no calibration could have faulted them.
        if residual and _has_fringes(residual) and share_of_one_phase(residual) < _AT_NULL:
            return [_unchecked(failure)]
        return []
    harmonics = harmonics_in_image(screened.sample, fit.maps, applied.shifts)
    return [each for each in (problem, harmonics) if each]


def _likeliest(
    residual: Residual, split: Split | None, applied: Applied, raw: Sample, verdict: Verdict | None
) -> PhasestepWarning | None:
    """Each cause can pass for those that come after it."""
    calibrated = verdict.problem if verdict else None
    tear = Tear.find(residual, split, int(raw.pixels[-1]) // raw.width + 1) if split else None
    if split and tear and verdict and tear.is_explained_by(verdict.selected, residual, split):
        tear = None
    if split and tear and (tear.is_distinct or not calibrated):
        return tear.warning(residual, split, applied)

    nulled = share_of_one_phase(residual, split.noise if split else 0.0)
    null = Null.of(residual, applied) if nulled > _NEAR_NULL else None
    if null and null.is_contradicted():
        if problem := null.other_steps(applied):
            return problem
        is_known = verdict and (verdict.says("foreign-frame") or nulled < _AT_NULL)
        return calibrated if calibrated and is_known else null.warning(residual, applied)
    if null and null.fits() and verdict:
        # A frame at the dark fringe looks blank, and its noise can pass for other flaws.
        flaws = [
            "foreign-frame",
            "poor-fit",
            "harmonics",
            *(["flicker"] if nulled > _AT_NULL else []),
        ]
        calibrated = None if verdict.says(*flaws) else calibrated
    if (
        split
        and verdict
        and verdict.says("flicker")
        and is_far_above(verdict.misfit(), split.noise)
    ):
        return unexplained(split.rest[:, residual.ordinary], residual, applied)
    if calibrated or not split:
        return calibrated
    if null and (problem := null.across_the_field(residual, applied, split.noise)):
        return problem

    rest = split.rest[:, residual.ordinary]
    misfit = min(deviation(rest), residual.rms())
    if verdict and is_far_above(misfit, split.noise):
        # A field that does no harm may explain it.
        misfit = verdict.misfit()
    if is_far_above(misfit, split.noise) or gross_misfit(residual, split):
        return unexplained(rest, residual, applied)
    return None


def _confirms(residual: Residual, applied: Applied) -> bool:
    if share_of_one_phase(residual) > _NEAR_NULL:
        return Null.of(residual, applied).fits()
    return residual.rms() <= SLIGHT


def _unchecked(failure: UncalibratableError) -> PhasestepWarning:
    return coded(
        "unchecked-steps",
        "the given steps could not be checked, so the phase may be wrong; confirm them on a scan "
        f"with a few clear fringes. These frames cannot be calibrated: {failure}",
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
