"""From angles on a circle to a sequence of shifts: direction, whole turns and origin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.angles import wrap
from .._support.types import Floats
from .._support.warnings import PhasestepWarning, coded

# Beyond this a step's sign means little, since one that is a little over π looks like one back.
_NEARLY_PI = 0.9 * np.pi
# The direction is in doubt if the shifter went back by more than this share of its way forward.
_MOST_BACKWARDS = 0.25
# A step is taken to lie within π of the typical step, or of this if that is less.
_MOST_EXPECTED = 0.4
# The RMS difference from the nominal steps, in radians, at which they settle nothing.
_FAR_FROM_NOMINAL = 1.0


class Unrolled(NamedTuple):
    # They equal ``sense·angles`` plus a constant, modulo 2π.
    shifts: Floats
    sense: int
    warnings: list[PhasestepWarning]


def unroll(angles: Floats, nominal: Floats | None) -> Unrolled:
    """NaN angles are filled in."""
    frames, warnings = np.arange(len(angles)), []
    known = np.flatnonzero(~np.isnan(angles))
    steps, gaps = wrap(np.diff(angles[known])), np.diff(known)
    if nominal is None:
        single = steps[gaps == gaps.min()]
        votes = single[abs(single) < _NEARLY_PI]
        sense = 1 if (votes if votes.size else np.sin(single)).sum() >= 0 else -1
        back, forward = sorted(abs(votes[side].sum()) for side in (votes < 0, votes > 0))
        if back > _MOST_BACKWARDS * forward:
            message = (
                f"the steps go both ways ({forward:.2g} rad forward and {back:.2g} back in all), "
                "so the sign of the phase is a guess; check the frame order, or pass nominal"
            )
            warnings.append(coded("direction", message))
        typical = np.angle(np.exp(1j * sense * single).sum()) / gaps.min()
        typical = typical + 2 * np.pi if typical < -_NEARLY_PI else typical
        # A step a little over π is likelier than one nearly as far backwards.
        expected = np.where(gaps == 1, np.clip(typical, 0, _MOST_EXPECTED), typical * gaps)
        plan = typical * (frames - known[0])
    else:
        plan, expected = nominal, np.diff(nominal[known])
        misses = [np.mean(wrap(sign * steps - expected) ** 2) for sign in (1, -1)]
        sense = 1 if misses[0] <= misses[1] else -1
        if min(misses) > _FAR_FROM_NOMINAL**2:
            message = (
                f"the estimated steps differ from nominal by {np.sqrt(min(misses)):.2g} rad RMS; "
                "direction and whole turns are in doubt, so check nominal and the frame order"
            )
            warnings.append(coded("far-from-nominal", message))
    steps = expected + wrap(sense * steps - expected)
    found = plan[known[0]] + np.concatenate([[0], np.cumsum(steps)])
    shifts: Floats = plan + np.interp(frames, known, found - plan[known])
    shifts[known] = found
    return Unrolled(shifts, sense, warnings)
