"""Validation of the arguments that many functions share."""

import math
import operator
import reprlib
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .types import Array, Floats, Mask
from .warnings import warn

# The least singular value of [1, cos θ, sin θ], against the largest, that still gives a phase.
_DEGENERATE = 1e-7


def integer(name: str, value: Any, *, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    number = operator.index(value)
    if number < least:
        raise ValueError(f"{name} is {number}; it must be at least {least}")
    if most is not None and number > most:
        raise ValueError(f"{name} is {number}; it must be at most {most}")
    return number


def number(name: str, value: Any, *, least: float = -math.inf, finite: bool = True) -> float:
    if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"{name} must be one real number, not {reprlib.repr(value)}")
    result = float(value)
    if math.isnan(result) or (finite and math.isinf(result)):
        raise ValueError(f"{name} is {result}; it must be a finite number")
    if result < least:
        raise ValueError(f"{name} is {result}; it must be at least {least:g}")
    return result


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} is {result}; it must be positive")
    return result


def is_instance(value: object, module: str, name: str) -> bool:
    """``isinstance`` without importing the module, which another thread may be half way through."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def mask_of(values: Any) -> Mask | None:
    """The mask of a masked array. ``numpy.ma`` is slow to import, so it is only looked up."""
    if not is_instance(values, "numpy.ma", "MaskedArray"):
        return None
    return None if values.mask is np.ma.nomask else np.asarray(values.mask)


def rectangular(name: str, values: ArrayLike) -> Array:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is ragged; its rows must have equal lengths") from error


def real_array(name: str, values: ArrayLike) -> Array:
    """``values`` as a plain array of real numbers, with NaN where they were masked."""
    array = rectangular(name, values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}: {reprlib.repr(values)}")
    mask = mask_of(values)
    return array if mask is None else np.where(mask, np.nan, array)


def finite_array(name: str, values: ArrayLike) -> Floats:
    """A new C-ordered float64 array without NaN or infinity."""
    array = np.array(real_array(name, values), dtype=np.float64, order="C")
    if not np.isfinite(array).all():
        index = np.flatnonzero(~np.isfinite(array))[0]
        raise ValueError(f"{name} must be finite, but element {index} is {array.flat[index]}")
    return array


def vector(name: str, values: ArrayLike, count: int | None = None) -> Floats:
    """A new finite 1-D array, with a value for each of ``count`` frames if that is given."""
    array = finite_array(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}; it must be one-dimensional")
    if count is not None and len(array) != count:
        raise ValueError(f"{name} has {len(array)} values for {count} frames; give one for each")
    return array


def flux_factors(values: ArrayLike, count: int) -> Floats:
    flux = vector("flux", values, count)
    if flux.min() <= 0:
        raise ValueError(f"flux must be positive, but frame {flux.argmin()} has {flux.min()}")
    return flux


def radians(name: str, values: ArrayLike, count: int | None = None) -> Floats:
    """Shifts as a vector, with a warning if they look like degrees."""
    shifts = vector(name, values, count)
    steps = np.abs(np.diff(shifts))
    if steps.size and steps.max() > math.pi:
        typical = np.sort(steps)[len(steps) // 2]
        # Shifts reduced modulo 2π step by up to 2π, but not by whole numbers.
        if typical > 2 * math.pi or (typical > math.pi and not (shifts % 0.5).any()):
            warn(
                "degrees",
                f"{name} step by about {typical:.4g}, which looks like degrees; angles are "
                "radians, so convert them with numpy.radians",
            )
    return shifts


def fringe_basis(
    shifts: Floats, flux: ArrayLike = 1.0, contrast: ArrayLike = 1.0, harmonics: Iterable[int] = ()
) -> Floats:
    """The columns g, g·c·cos θ and g·c·sin θ that span a pixel, and two more for each harmonic.

    ``shifts`` may have leading axes, for a basis at each of several pixels.
    """
    amplitude = np.multiply(flux, contrast)
    waves = (amplitude * wave(k * shifts) for k in (1, *harmonics) for wave in (np.cos, np.sin))
    return np.stack(np.broadcast_arrays(flux, *waves), axis=-1)


def gives_phase(shifts: Floats) -> bool:
    if len(shifts) < 3:
        return False
    spread = np.linalg.svd(fringe_basis(shifts), compute_uv=False)
    return bool(spread[2] > _DEGENERATE * spread[0])


def usable_shifts(values: ArrayLike) -> Floats:
    """Shifts from which a phase can be had."""
    shifts = radians("shifts", values)
    if not gives_phase(shifts):
        shown = np.array2string(shifts, precision=4, threshold=8)
        raise ValueError(
            f"shifts {shown} cannot give a phase: at least three must be distinct modulo 2π"
        )
    return shifts


def pixel_mask(where: ArrayLike, shape: tuple[int, ...], name: str = "where") -> Mask:
    """``where`` as a boolean view with the shape of a frame."""
    keep = np.asarray(where)
    if keep.dtype.kind not in "biu":
        raise TypeError(f"{name} must be boolean, not {keep.dtype}; compare it with a threshold")
    keep = keep.astype(bool, copy=False)
    if (hidden := mask_of(where)) is not None:
        keep = keep & ~hidden
    try:
        return np.broadcast_to(keep, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {keep.shape}, which does not fit frames of shape {shape}"
        ) from None
