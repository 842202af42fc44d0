"""The figures that sum a map up."""

from typing import Any, NamedTuple

import numpy as np

from .._support.types import Array


class Figures(NamedTuple):
    """In metres for a height, and otherwise in radians."""

    valid_pixels: int
    pv: float
    rms: float
    mean: float

    @classmethod
    def of(cls, values: Array) -> "Figures":
        valid = values[np.isfinite(values)].astype(np.float64, copy=False)
        if not valid.size:
            return cls(0, 0.0, 0.0, 0.0)
        mean = float(valid.mean())
        valid -= mean
        return cls(
            valid.size, float(np.ptp(valid)), float(np.sqrt(valid @ valid / valid.size)), mean
        )

    def describe(self, quantity: str, removed: Any) -> str:
        scale, unit = (1e9, "nm") if quantity == "height" else (1, "rad")
        last = removed_in_words(removed) if removed else f"mean {self.mean * scale:.5g} {unit}"
        return f"PV {self.pv * scale:.5g} {unit}, RMS {self.rms * scale:.5g} {unit}, {last}"


def removed_in_words(removed: Any) -> str:
    if isinstance(removed, str):
        return f"up to {removed} removed"
    names = dict.fromkeys(map(str, ["piston", *removed] if removed else ["nothing"]))
    return f"{', '.join(names)} removed"


def first_scan(values: Array) -> Array:
    scan: Array = values[(0,) * (values.ndim - 2)]
    return scan
