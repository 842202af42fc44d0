"""What is known of the steps before the frames are seen: a normal prior about the intended ones.

    Δθ = (1 + s)·m + e,    s ~ N(0, 0.1²),  e ~ N(0, τ²·I)

m is the nominal steps. Without any, they are even and their size is free. The unevenness e is a
term like those in ``priors``, so the frames set its scale τ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.types import Floats
from .sequence import Unrolled, unroll
from .statistics import RIDGE, Likelihood, Principal

# The deviation of s, as for an open-loop piezo.
_GAIN_ERROR = 0.1
# The deviation of a step about which nothing is known, in radians.
_UNKNOWN_STEP = 1.0


class Plan(NamedTuple):
    """The frames in use among so many, and the shifts that were intended for all."""

    used: list[int]
    frames: int
    nominal: Floats | None
    # From each repeated frame to the earlier one with the same data.
    repeats: dict[int, int]

    @property
    def outliers(self) -> list[int]:
        """The frames that do not belong."""
        return sorted({*range(self.frames)} - {*self.used, *self.repeats})

    def for_all_frames(self, values: Floats, missing: float) -> Floats:
        """Spread a value for each frame in use over all the frames."""
        full = np.full((self.frames, *values.shape[1:]), missing, np.float64)
        full[self.used] = values
        full[list(self.repeats)] = full[list(self.repeats.values())]
        return full

    def unrolled(self, angles: Floats) -> Unrolled:
        """For every frame, from the angles of those in use."""
        every = np.full(self.frames, np.nan)
        every[self.used] = angles
        return unroll(every, self.nominal)


class StepPrior:
    """The prior on a change in ``angles``, which may have either sense and any whole turns."""

    def __init__(self, plan: Plan, angles: Floats) -> None:
        shifts, sense, _ = plan.unrolled(angles)
        steps, gaps = sense * np.diff(shifts[plan.used]), np.diff(plan.used)
        if plan.nominal is None:
            intended = gaps * steps.sum() / gaps.sum()
            gain = _UNKNOWN_STEP * gaps
        else:
            intended = sense * np.diff(plan.nominal[plan.used])
            gain = _GAIN_ERROR * intended
        self._departure = steps - intended
        # In deviations. It widens its own prior, which gives that the tails of Student's t: so a
        # nominal step that is far off, or was given only for its sign, has no pull.
        self._gain_error = float(gain @ self._departure / max(gain @ gain, RIDGE))
        self.scatter = float(np.std(self._departure - self._gain_error * gain))
        self._gain = gain * np.sqrt(1 + self._gain_error**2)
        self._differences = _by_shift(np.diff(np.eye(len(plan.used)), axis=0))

    def likelihood(self, unevenness: float) -> Likelihood:
        """The precision of the steps is that of e, less a part along the gain: Sherman–Morrison."""
        gain, departure, variance = self._gain, self._departure, unevenness**2
        share = 1 / (variance + gain @ gain)
        along = _by_shift(gain)
        information = self._differences - share * along[:, None] * along
        score = share * (gain @ departure) * along - _by_shift(departure)
        return Likelihood(information / variance, score / variance)

    def of_unevenness(self, change: Floats, covariance: Floats) -> Principal:
        """The likelihood of e, given the change in the shifts that the frames alone call for."""
        of_steps = np.diff(np.diff(covariance, axis=0), axis=1)
        variances, axes = np.linalg.eigh(of_steps + np.outer(self._gain, self._gain))
        variances = np.maximum(variances, np.finfo(float).eps * variances.max())
        return Principal(1 / variances, (self._departure + np.diff(change)) @ axes / variances)

    def surprise(self, slight: float) -> float:
        """About −2·log of the prior at these angles. Scatter below ``slight`` costs nothing."""
        uneven = len(self._departure) * np.log1p((self.scatter / slight) ** 2)
        return float(uneven + 2 * np.log1p(self._gain_error**2))


def _by_shift(by_step: Floats) -> Floats:
    """From slopes by the steps to slopes by the shifts, along the first axis."""
    slopes = np.zeros((len(by_step) + 1, *by_step.shape[1:]))
    slopes[1:] = by_step
    slopes[:-1] -= by_step
    return slopes
