"""Weighing the residual against the calibration, so that a warning names the likeliest cause."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._shift_field import ShiftField
from ..._support.warnings import PhasestepWarning, coded
from ..diagnostics import frame_misfit
from ..sample import LEAST_PIXELS, Sample, UncalibratableError
from ..statistics import SIGNIFICANT
from .comparison import Verdict, compare
from .faults import Tear, gross_misfit, unexplained
from .harmonics import harmonics_in_image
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
    residual = Residual.of(raw, applied, field)
    split = Split.of(residual) if residual else None
    try:
        verdict = compare(raw, shape, applied, field, split.noise if split else np.inf)
    except UncalibratableError as failure:
        if residual is None or not _has_fringes(residual):
            return Judgement(None, [])
        return _without_calibration(residual, split, applied, raw, failure)
    if residual is None:
        problem = verdict.problem
    elif len(applied.frames) == 3:
        harmonics = harmonics_in_image(verdict.selected.screened.sample, applied)
        return Judgement(None, [each for each in (verdict.problem, harmonics) if each])
    else:
        problem = _likeliest(residual, split, applied, raw, verdict)
    return Judgement(verdict.residual, [problem] if problem else [])


def _likeliest(
    residual: Residual, split: Split | None, applied: Applied, raw: Sample, verdict: Verdict | None
) -> PhasestepWarning | None:
    """Each cause can pass for those that come after it."""
    calibrated = verdict.problem if verdict else None
    tear = Tear.find(residual, split, int(raw.pixels[-1]) // raw.width + 1) if split else None
    if tear and verdict and tear.is_explained_by(verdict.selected, residual):
        tear = None
    if split and tear and (tear.is_distinct or not calibrated):
        return tear.warning(residual, split, applied)

    nulled = share_of_one_phase(residual)
    null = Null.of(residual, applied) if nulled > _NEAR_NULL else None
    if null and null.is_contradicted() and (nulled > _AT_NULL or not calibrated):
        foreign = calibrated if verdict and verdict.says("foreign-frame") else None
        return null.other_steps(applied) or foreign or null.warning(residual, applied)
    if calibrated or not split:
        return calibrated
    if null and (problem := null.across_the_field(residual, applied, split.noise)):
        return problem

    rest = split.rest[:, residual.ordinary]
    misfit = min(deviation(rest), residual.rms())
    if verdict and is_far_above(misfit, split.noise):
        # A field that does no harm may explain it.
        screened, fit, _ = verdict.selected
        misfit = float(np.sqrt(np.mean(frame_misfit(screened.sample, fit) ** 2)))
    if is_far_above(misfit, split.noise) or gross_misfit(residual, split):
        return unexplained(rest, residual, applied)
    return None


def _without_calibration(
    residual: Residual,
    split: Split | None,
    applied: Applied,
    raw: Sample,
    failure: UncalibratableError,
) -> Judgement:
    """The steps pass only if the residual confirms them."""
    is_nulled = share_of_one_phase(residual) > _NEAR_NULL
    if len(applied.frames) == 3:
        # No calibration could have faulted three frames at a null.
        return Judgement(None, [] if is_nulled else [_unchecked(failure)])
    rms = residual.rms() if len(residual.ordinary) >= LEAST_PIXELS else None
    if problem := _likeliest(residual, split, applied, raw, None):
        return Judgement(rms, [problem])
    is_confirmed = Null.of(residual, applied).fits() if is_nulled else residual.rms() <= SLIGHT
    return Judgement(rms, [] if is_confirmed else [_unchecked(failure)])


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
