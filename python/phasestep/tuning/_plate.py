"""The faces and the thickness of a plate, from the cavities that it is part of."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import surface
from .._support.types import Array, Floats
from .._support.warnings import warn
from ..surface._unwrapping import settle, unwrap_fringes
from ._direction import runs_backwards
from ._results import Cavity, Separation, describe
from ._thickness import thickness


class Roles(NamedTuple):
    plate: Cavity
    # Between the reference and the plate; None for a plate alone.
    gap: Cavity | None

    def of(self, cavity: Cavity) -> str | None:
        return {self.gap: "gap", self.plate: "plate"}.get(cavity)


def roles(found: Separation, gap: str | None) -> Roles:
    """``gap`` says whether the first cavity is "longer" or "shorter" than the last.

    Frames cannot tell, since the surfaces would give the same tones in reverse order.
    """
    layout, cavities = found._layout, found.cavities
    if layout is None or not layout.is_distinct or len(layout.positions) > 4:
        raise ValueError(
            f"the cavities that were found ({', '.join(map(describe, cavities))}) are not those of "
            "a plate alone, behind a flat (where its front may be coated) or between two"
        )
    row = [cavities[layout.pairs[n, n + 1]] for n in range(len(layout.positions) - 1)]
    if len(row) == 1:
        return Roles(row[0], None)
    if len(row) == 3 and gap is None:
        warn(
            "gap-assumed",
            "the longer gap is taken to be in front of the plate; if it is behind, the two faces "
            "are exchanged. Say which with --gap longer or --gap shorter",
        )
    row = row if gap == "shorter" else row[::-1]
    return Roles(plate=row[1], gap=row[0])


def plate_maps(
    parts: Roles,
    phase_of: Callable[[Cavity], Array],
    wavelength: float | None,
    index: float,
    group_index: float | None,
) -> dict[str, Floats]:
    """Metres, or without a wavelength the radians that a round trip through as much air takes.

    Both faces are heights towards the reference, about their means. So is the thickness about its
    mean, unless the cavities have path differences.
    """

    backwards: list[Cavity] = []

    def relief(cavity: Cavity) -> Floats:
        continuous, regions = unwrap_fringes(phase_of(cavity), None)
        if regions:
            settle(continuous, regions)
        unwrapped = surface.remove(continuous, "piston")
        if cavity.opd is None and runs_backwards(unwrapped, cavity._survey):
            backwards.append(cavity)
        return unwrapped if wavelength is None else surface.height(unwrapped, wavelength)

    if parts.plate.opd is None:
        depth = relief(parts.plate) / index
    else:
        depth = thickness(phase_of(parts.plate), parts.plate, index=index, group_index=group_index)
    maps = {"thickness": depth}
    if parts.gap is not None:
        front = -relief(parts.gap)
        back = front - depth
        maps = {"front": front, "thickness": depth, "back": back - np.nanmean(back)}
    if backwards:
        warn(
            "upside-down",
            "the maps are probably upside down: across the field, the tones get longer where the "
            "phases get smaller. If the wavelength rose, give rising (--rising); otherwise leave "
            "it out",
        )
    return maps
