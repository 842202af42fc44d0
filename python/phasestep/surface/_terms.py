"""The low-order shapes that can be taken out of a map."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _core
from .._types import Floats, Mask
from ._maps import cleaned

# Shapes that the valid pixels cannot tell apart give eigenvalues below this share of the largest.
_DEGENERATE = 1e-12


def check_term(name: str, term: object) -> None:
    if term not in ("piston", "tilt", "power"):
        raise ValueError(f"{name} is {term!r}; it must be 'piston', 'tilt' or 'power'")


def remove(values: ArrayLike, term: Literal["piston", "tilt", "power"]) -> Floats:
    """Subtract the best-fitting constant, plane, or plane and paraboloid of revolution.

    Parameters
    ----------
    values : array
        Heights or unwrapped phases, on square pixels.
    term : {"piston", "tilt", "power"}
        Each includes those before it.

    Returns
    -------
    array
        float64: the residual of a least-squares fit to the finite values, and NaN elsewhere.

    Raises
    ------
    ValueError
        If ``term`` is none of these.

    Examples
    --------
    >>> abs(ps.surface.remove([1.0, 2.0, np.nan, 4.0], "tilt")).round(9).tolist()
    [0.0, 0.0, nan, 0.0]
    """
    check_term("term", term)
    array = np.atleast_1d(_checks.real_array("values", values))
    valid = np.isfinite(array)
    if not valid.any():
        return cleaned(array)
    *outer, x = _coordinates(valid)
    image = array.reshape(-1, len(x))

    # In each row, every shape is a polynomial in x: these are its three coefficients.
    places = [place.ravel() for place in np.meshgrid(*outer, indexing="ij")]
    zero, one = np.zeros(len(image)), np.ones(len(image))
    plane = [[one, zero, zero], [zero, one, zero], *([place, zero, zero] for place in places)]
    bowl = [sum((place**2 for place in places), zero), zero, one]
    shapes = np.array({"piston": plane[:1], "tilt": plane, "power": [*plane, bowl]}[term])

    powers = np.vander(x, 5, increasing=True).T.copy()
    sums = _core.project_rows(image, powers, 3).reshape(len(image), 8).T
    moments = sums[np.add.outer(range(3), range(3))]
    gram = np.einsum("skr,tkr->st", shapes, np.einsum("klr,tlr->tkr", moments, shapes))
    amounts = np.linalg.lstsq(gram, np.einsum("skr,kr->s", shapes, sums[5:]), _DEGENERATE)[0]
    fitted = np.ascontiguousarray(np.einsum("s,skr->rk", amounts, shapes))
    return _core.subtract_rows(image, powers[:3], fitted).reshape(array.shape)


def _coordinates(valid: Mask) -> list[Floats]:
    """Along each axis, from the middle of the valid pixels, and on one scale that brings them
    within ±1."""
    axes = range(valid.ndim)
    used = [np.flatnonzero(valid.any(axis=tuple(set(axes) - {axis}))) for axis in axes]
    scale = max(1, *((lines[-1] - lines[0]) / 2 for lines in used))
    return [
        (np.arange(length) - (lines[0] + lines[-1]) / 2) / scale
        for length, lines in zip(valid.shape, used, strict=True)
    ]
