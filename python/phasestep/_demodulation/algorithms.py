"""From whatever names an algorithm to a PSA, without designing the same one twice."""

from __future__ import annotations

import functools
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import catalog, design
from .._psa import PSA
from .._shift_field import ShiftField
from .._support.warnings import PhasestepWarning, capture, emit


class _HasPSA(Protocol):
    """A ShiftField, or a Calibration, which is not known at this layer."""

    @property
    def psa(self) -> PSA: ...


Algorithm: TypeAlias = PSA | _HasPSA | str | ArrayLike

# Designs that are remembered: enough for a loop over a few sets of shifts.
_REMEMBERED = 32
_PLAIN_NUMBERS = {float, int, np.float64}


def field_of(algorithm: Any) -> ShiftField | None:
    field = getattr(algorithm, "field", algorithm)
    return field if isinstance(field, ShiftField) else None


def as_psa(algorithm: Any) -> PSA:
    """Of a field, the algorithm at its centre."""
    if isinstance(algorithm, PSA):
        return algorithm
    if isinstance(algorithm, str):
        return _named(algorithm)
    # Designs are found by value, so a changed array is noticed.
    if type(algorithm) is np.ndarray and algorithm.ndim == 1 and algorithm.dtype.kind in "iuf":
        psa, warnings = _designed(algorithm.tobytes(), algorithm.dtype)
    elif isinstance(algorithm, list | tuple) and _PLAIN_NUMBERS.issuperset(map(type, algorithm)):
        psa, warnings = _designed(tuple(algorithm), None)
    elif isinstance(own := getattr(algorithm, "psa", None), PSA):
        return own
    elif np.isscalar(algorithm) or not hasattr(algorithm, "__len__"):
        raise TypeError(
            "algorithm must be a PSA, a ShiftField, a Calibration, a catalog name or a shift for "
            f"each frame, not {type(algorithm).__name__}"
        )
    else:
        return design.recommended(algorithm)
    if warnings:
        emit(warnings)
    return psa


_named = functools.lru_cache(_REMEMBERED)(catalog.get)


@functools.lru_cache(_REMEMBERED)
def _designed(shifts: Any, dtype: np.dtype[Any] | None) -> tuple[PSA, list[PhasestepWarning]]:
    """``shifts`` are numbers, or else the bytes of an array of ``dtype``."""
    with capture() as warnings:
        values = shifts if dtype is None else np.frombuffer(shifts, dtype)
        return design.recommended(values), warnings
