"""The algorithm for a scan: named, designed for given steps, or calibrated."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks, catalog, design, io, shifts
from .._calibration.calibrate import Calibration, calibrate
from .._psa import PSA, from_used_frames
from .._types import Floats, Mask

DESIGNS: dict[str, Callable[..., PSA]] = {
    "recommended": design.recommended,
    "exact": design.exact,
    "least-squares": design.least_squares,
    "gaussian": design.gaussian,
    "hilbert": design.hilbert,
}


class Design(NamedTuple):
    """How to make an algorithm from shifts. It is false if every choice was left open."""

    name: str | None
    constraints: dict[str, Any]

    @classmethod
    def checked(
        cls,
        name: str | None,
        harmonics: Iterable[float] | None,
        shift_error: int | None,
        drift: int | None,
    ) -> Design:
        if name not in (None, *DESIGNS):
            raise ValueError(f"design is {name!r}; it must be one of {', '.join(DESIGNS)}")
        orders = list(harmonics) if isinstance(harmonics, Iterable) else harmonics
        every = {"harmonics": orders, "shift_error": shift_error, "drift": drift}
        constraints = {key: value for key, value in every.items() if value}
        if name in ("gaussian", "hilbert") and constraints:
            raise ValueError(
                f"design {name} takes no harmonics, shift_error or drift (--harmonics, "
                "--shift-error, --drift)"
            )
        return cls(name, constraints)

    def __bool__(self) -> bool:
        return bool(self.name or self.constraints)

    def at(self, theta: Floats) -> PSA:
        return DESIGNS[self.name or "recommended"](theta, **self.constraints)


class Steps(NamedTuple):
    """What the user knows of the steps: at most one of the first four."""

    psa: Any = None
    shifts: Any = None
    step: Any = None
    nominal: Any = None
    unit: Any = None

    def checked(self, algorithm: Any = None) -> Steps:
        """With ``algorithm`` in the place of ``psa`` or ``shifts``."""
        options = {"algorithm": algorithm} | self._asdict()
        if options.pop("unit") not in (None, "deg", "rad"):
            raise ValueError(f"unit is {self.unit!r}; it must be 'deg' or 'rad'")
        if len(given := [name for name, value in options.items() if value is not None]) > 1:
            raise ValueError(f"{given[0]} and {given[1]} both say what the steps are; give one")
        if isinstance(algorithm, PSA | Calibration | str | os.PathLike):
            return self._replace(psa=algorithm)
        if algorithm is not None and np.ndim(algorithm) == 0:
            raise TypeError(
                f"algorithm is {algorithm!r}; it must be a PSA, a catalog name or a shift for each "
                "frame. For even steps, pass step"
            )
        return self if algorithm is None else self._replace(shifts=algorithm)

    def files(self) -> list[Any]:
        return [item for item in (self.psa, self.shifts) if isinstance(item, str | os.PathLike)]

    def given(self, plan: Design, count: int | None) -> PSA | None:
        """The algorithm for ``count`` frames; None if it is to be calibrated."""
        if self.psa is not None:
            if plan:
                raise ValueError(
                    "psa (--psa) is a finished algorithm; design options need step or shifts "
                    "(--step, --shifts)"
                )
            psa = _finished(self.psa)
        elif isinstance(self.shifts, str | os.PathLike):
            psa = plan.at(io.read_shifts(self.shifts, unit=self.unit))
        elif self.shifts is not None:
            psa = plan.at(self._radians("shifts", self.shifts))
        elif self.step is not None:
            if count is None:
                raise ValueError("--step needs --count, the number of frames")
            psa = plan.at(shifts.linear(count, self._radians("step", self.step)))
        else:
            return None
        if count is not None and len(psa) != count:
            name = next(iter(self.files()), "the algorithm")
            raise ValueError(f"{name} is for {len(psa)} frames, but there are {count}")
        return psa

    def calibrated(self, plan: Design, frames: Any, mask: Mask | None) -> tuple[PSA, Calibration]:
        nominal = None if self.nominal is None else self._radians("nominal", self.nominal)
        calibration = calibrate(frames, nominal=nominal, where=mask)
        psa = calibration.psa
        if plan:
            used = [n for n in range(len(psa)) if n not in psa._skipped]
            psa = from_used_frames(
                psa.shifts, used, plan.at(psa.shifts[used]).coefficients, psa.flux
            )
        return psa, calibration

    def _radians(self, name: str, angles: Any) -> Any:
        values = _checks.finite_array(name, angles)[()]
        return np.radians(values) if self.unit == "deg" else values


def _finished(psa: Any) -> PSA:
    if isinstance(psa, PSA | Calibration):
        return psa if isinstance(psa, PSA) else psa.psa
    if not isinstance(psa, str | os.PathLike):
        raise TypeError(f"psa must be a PSA, a catalog name or a file, not {type(psa).__name__}")
    if isinstance(psa, str) and not (Path(psa).is_file() or any(mark in psa for mark in "./\\")):
        return catalog.get(psa)
    return PSA.load(psa)
