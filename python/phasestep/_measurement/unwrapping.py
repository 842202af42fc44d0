"""Adding whole turns to the scans of a recording: in space, or by several periods."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.types import Floats
from ..surface._maps import is_blank
from ..surface._unwrapping import unwrap, unwrap_fringes
from .options import Options
from .periods import absolute_position
from .recording import Recording, each_scan
from .turns import follow_turns
from .wrapped import Wrapped


class Unwrapped(NamedTuple):
    # Of the shortest period, if there are several.
    wrapped: Wrapped
    # The phase of each; none if unwrapping was declined.
    scans: list[Floats]
    position: Floats | None = None
    margin: Floats | None = None


def unwrap_groups(
    groups: list[Wrapped], recording: Recording, options: Options, *, is_relative: bool
) -> Unwrapped:
    if (periods := options.periods) is None:
        (only,) = groups
        return Unwrapped(only, _in_space(only, recording, options) if options.unwrap else [])
    found = absolute_position(groups, periods, is_relative=is_relative)
    phase = 2 * np.pi / periods.min() * found.position
    return Unwrapped(groups[periods.argmin()], [phase], found.position, found.margin)


def _in_space(wrapped: Wrapped, recording: Recording, options: Options) -> list[Floats]:
    scans: list[Floats] = []
    for phase, modulation in zip(*map(each_scan, (wrapped.phase, wrapped.modulation)), strict=True):
        if is_blank(phase):
            scans.append(np.full(phase.shape, np.nan))
            continue
        with recording.concerning_scan(len(scans)):
            # A smoothed phase no longer has the noise of its own pixel.
            scans.append(unwrap(phase) if options.smooth else unwrap_fringes(phase, modulation))
    # Every removal takes out the piston, and the whole turns with it.
    if not options.remove:
        follow_turns(scans)
    return scans
