"""Given steps at a null, where a calibration can explain any misfit away, or fails.

With one phase in the field, wrong steps, flicker and harmonics all look alike. So the frames pass
only if a harmless cause explains them: steps that are too long or short by no more than the
algorithm tolerates, and harmonics that it rejects. The mean of the pixels is then a fringe too, and
has next to no noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.checks import fringe_basis
from ..._support.types import Floats
from ..._support.warnings import PhasestepWarning, coded
from ..model import SUFFICIENT_FRAMES
from ..statistics import RIDGE
from .faults import suspects
from .leakage import MOST_RIPPLE, MOST_SHIFT_ERROR, Applied
from .residual import SLIGHT, Residual, is_far_above

# Harmonics are allowed for if the algorithm lets less than this share of them through, and if they
# leave so many degrees of freedom. Larger ones than this are steps of twice the size.
_REJECTED, _LEAST_FREEDOM, _MOST_HARMONIC = 0.1, 3, 0.5
_ORDERS = (2, 3)
# So many factors on the steps are tried: among the harmless, and from this factor up to steps of π.
_HARMLESS_FACTORS, _FACTORS, _LEAST_FACTOR = 21, 720, 0.1
# Other steps are named if they leave less than this share of the misfit.
_CLEARLY_BETTER = 0.25
# The least share of the power that is taken to be fringes, since the noise is known only roughly.
_LEAST_SIGNAL = 0.1


class Null(NamedTuple):
    """Frames against their fringe amplitude, less the harmless cause that explains them best."""

    # A value for each frame, of the mean pixel.
    mean: Floats
    # A row for each frame and a column for each pixel.
    left: Floats

    @classmethod
    def of(cls, residual: Residual, applied: Applied) -> Null:
        frames = residual.frames()
        mean, count = frames.mean(axis=1), len(frames)
        errors = MOST_SHIFT_ERROR * np.linspace(-1, 1, _HARMLESS_FACTORS)
        trials = np.outer(1 + errors / applied.shifts.std(), applied.shifts)
        most = MOST_RIPPLE + applied.ripple(applied.shifts)
        trials = trials[applied.ripples(trials.T) <= most]

        orders = [k for k in _ORDERS if applied.leak(k, applied.shifts) < _REJECTED]
        orders = orders[: max(count - 3 - _LEAST_FREEDOM, 0) // 2]
        fit = _best(mean, trials, applied, orders)
        if orders:
            fundamental, harmonics = map(np.linalg.norm, (fit.amounts[1:3], fit.amounts[3:]))
            # Part of a fringe can pass for a whole one with harmonics.
            is_wrong = _at_any_step(mean, applied).misfit < fit.misfit
            if is_wrong or harmonics > _MOST_HARMONIC * fundamental:
                fit = _best(mean, trials, applied, [])
        return cls(mean, frames - fit.basis @ (np.linalg.pinv(fit.basis) @ frames))

    def misfit(self) -> float:
        """That of the mean pixel, in RMS over the frames."""
        return float(np.sqrt(np.mean(self.left.mean(axis=1) ** 2)))

    def fits(self) -> bool:
        return self.misfit() <= SLIGHT

    def is_contradicted(self) -> bool:
        """A few pixels do not average their noise away, and one does not show it."""
        pixels = self.left.shape[1]
        scatter = self.left.var(axis=1).mean()
        return pixels > 1 and is_far_above(self.misfit(), np.sqrt(scatter / (pixels - 1)))

    def other_steps(self, applied: Applied) -> PhasestepWarning | None:
        """Four frames fit some step whatever is wrong with them."""
        if len(self.mean) < SUFFICIENT_FRAMES:
            return None
        fit = _at_any_step(self.mean, applied)
        if fit.misfit > _CLEARLY_BETTER * self.misfit():
            return None
        return applied.wrong_steps(fit.shifts, "shifts and distorts the phase")

    def warning(self, residual: Residual, applied: Applied) -> PhasestepWarning:
        frame = suspects(residual.values.mean(axis=1, keepdims=True), residual, applied)
        return coded(
            "poor-fit",
            f"the given steps do not fit {frame or 'the frames'}, missing by {self.misfit():.0%} "
            "of the fringe amplitude, so the phase may be far off. With under a fringe in the "
            "field, wrong steps cannot be told from flicker, harmonics or a faulty frame; tilt in "
            "a few fringes and measure again",
            variant="null",
        )

    def varying(self) -> Floats:
        """What the pixels leave, about their mean."""
        return np.asarray(self.left - self.left.mean(axis=1, keepdims=True))


def share_of_one_phase(residual: Residual, noise: float = 0.0) -> float:
    """The share of the fringe power that the mean pixel has: 1 at a null, 0 with many fringes."""
    frames = residual.frames()
    frames -= frames.mean(axis=0)
    power = np.einsum("np,np->p", frames, frames) / (len(frames) - 1)
    weights, signal = np.sqrt([power, np.maximum(power - noise**2, _LEAST_SIGNAL * power)])
    return float((frames @ weights).var(ddof=1) / (weights @ signal) ** 2)


class _Fit(NamedTuple):
    shifts: Floats
    basis: Floats
    # Of each column of the basis.
    amounts: Floats
    misfit: float


def _at_any_step(series: Floats, applied: Applied) -> _Fit:
    steps = abs(np.diff(applied.shifts) / np.diff(applied.frames))
    factors = np.linspace(_LEAST_FACTOR, np.pi / steps.mean(), _FACTORS, endpoint=False)
    return _best(series, np.outer(factors, applied.shifts), applied, [])


def _best(series: Floats, trials: Floats, applied: Applied, harmonics: list[int]) -> _Fit:
    """``trials`` has a row for each set of shifts."""
    bases = fringe_basis(trials, 1.0, applied.contrast, harmonics)
    normal = bases.swapaxes(1, 2) @ bases + RIDGE * np.eye(bases.shape[2])
    amounts = np.linalg.solve(normal, (series @ bases)[:, :, None])
    misfits = np.sqrt(np.mean((series - (bases @ amounts)[:, :, 0]) ** 2, axis=1))
    best = misfits.argmin()
    return _Fit(trials[best], bases[best], amounts[best].ravel().astype(np.float64), misfits[best])
