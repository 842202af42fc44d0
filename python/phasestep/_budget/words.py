"""A budget as it is shown, with what would help most."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._support.units import Axis, Scale
from .errors import KEYS

_PIXEL_CAUSES = KEYS[:-1]
# For each cause: if the steps were given, and if they were calibrated.
_REMEDIES = {
    "noise": ("more light or frames, smoothing, or the mean of several scans",) * 2,
    "steps": ("calibrating the steps", "less vibration, more fringes or more frames"),
    "harmonics": (
        "an algorithm that rejects harmonics (--harmonics), or a linear camera",
        "more frames, at steps that do not divide a turn, or a linear camera",
    ),
    "flicker": (
        "calibrating the steps, or giving the flux",
        "a steadier source, more fringes, or giving the flux",
    ),
}


class Statement(NamedTuple):
    # In radians, as in ``Measurement.budget``.
    sizes: dict[str, float]
    scale: Scale
    is_calibrated: bool

    @property
    def total(self) -> float:
        """Of the causes that are known, which must include the noise."""
        known = [self.sizes[key] for key in _PIXEL_CAUSES if not math.isnan(self.sizes[key])]
        return math.nan if math.isnan(self.sizes["noise"]) else math.hypot(*known)

    @property
    def is_whole(self) -> bool:
        return not any(math.isnan(self.sizes[key]) for key in _PIXEL_CAUSES)

    def advice(self) -> str:
        """What would help most."""
        if not self.is_whole:
            return "5 to 1,000 frames, with a few clear fringes, to show what is unknown"
        largest = max(_PIXEL_CAUSES, key=self.sizes.__getitem__)
        return _REMEDIES[largest][self.is_calibrated]

    def of_pixels(self) -> str:
        if math.isnan(self.total):
            return "unknown"
        return f"{'' if self.is_whole else 'at least '}{self._in_every_unit(self.total)} RMS"

    def of_causes(self) -> str:
        return ", ".join(f"{key} {_shown(self.sizes[key])}" for key in _PIXEL_CAUSES)

    def of_piston(self) -> str:
        piston = self.sizes["piston"]
        return "unknown" if math.isnan(piston) else f"±{self._in_every_unit(piston)}"

    def table(self) -> list[str]:
        """In the columns of a report's other figures."""
        rows = {key: self.sizes[key] for key in _PIXEL_CAUSES}
        rows |= {"in all" if self.is_whole else "at least": self.total}
        rows |= {"piston": self.sizes["piston"]}
        axes = self._axes()
        lines = [f"{'Error, RMS':12}" + "".join(f"{axis.unit:>10}" for axis in axes)]
        for name, size in rows.items():
            cells = "".join(f"{_shown(size * axis.factor):>10}" for axis in axes)
            lines.append(f"  {name:10}{cells}")
        return [*lines, ""]

    def _axes(self) -> list[Axis]:
        """From radians to each unit."""
        radians, height = Axis.vertical("rad"), Axis.vertical("m")
        if metres := self.scale.metres_per_radian:
            return [radians, height._replace(factor=height.factor * metres)]
        return [radians]

    def _in_every_unit(self, radians: float) -> str:
        return " = ".join(f"{_shown(radians * axis.factor)} {axis.unit}" for axis in self._axes())


def _shown(size: float) -> str:
    """To two digits, as an error bar deserves."""
    if math.isnan(size):
        return "unknown"
    return f"{size:.0f}" if round(size, 1) >= 10 else f"{size:#.2g}"
