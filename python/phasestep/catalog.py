"""Classic algorithms for even steps.

Shifts are centred on the sequence, so the phase refers to its middle. ``n_step`` alone starts at 0.
"""

import math
from typing import NamedTuple

import numpy as np

from . import _core
from ._psa import PSA, from_coefficients
from ._support import checks
from ._support.docstrings import documented
from ._support.types import Floats

__all__ = ["get", "larkin_oreb", "n_step", "names", "surrel"]


class _Formula(NamedTuple):
    steps_per_turn: int
    numerator: tuple[int, ...]
    denominator: tuple[int, ...]
    numerator_scale: float = 1.0


_FORMULAS = {
    "three-step": _Formula(3, (1, 0, -1), (-1, 2, -1), math.sqrt(3)),
    "schwider-hariharan": _Formula(4, (0, 2, 0, -2, 0), (-1, 0, 2, 0, -1)),
    "schmit-creath-5": _Formula(4, (-1, 4, 0, -4, 1), (-1, -2, 6, -2, -1)),
    "hibino-6": _Formula(6, (-5, 6, 17, -17, -6, 5), (1, -26, 25, 25, -26, 1), math.sqrt(3)),
    "de-groot-7": _Formula(4, (-1, 0, 7, 0, -7, 0, 1), (0, -4, 0, 8, 0, -4, 0)),
    "zygo-13": _Formula(
        8,
        (-3, -4, 0, 12, 21, 16, 0, -16, -21, -12, 0, 4, 3),
        (0, -4, -12, -12, 0, 16, 24, 16, 0, -12, -12, -4, 0),
    ),
}


def names() -> list[str]:
    """List the classic algorithms.

    Returns
    -------
    list of str
        The names that ``get``, and every ``algorithm`` argument, accept.

    Examples
    --------
    >>> ps.catalog.names()[:2]
    ['three-step', 'schwider-hariharan']
    """
    return list(_FORMULAS)


def get(name: str) -> PSA:
    """A classic algorithm by its name.

    Parameters
    ----------
    name : str
        One of ``names()``, in any case.

    Returns
    -------
    PSA
        With shifts that are centred on the sequence.

    Raises
    ------
    ValueError
        If there is none of that name. It suggests the nearest.

    References
    ----------
    - ``three-step``, 120°: Creath, Progress in Optics 26, 349 (1988).
    - ``schwider-hariharan``, 90°: Schwider et al., Appl. Opt. 22, 3421 (1983); Hariharan, Oreb and
      Eiju, Appl. Opt. 26, 2504 (1987).
    - ``schmit-creath-5``, 90°: Schmit and Creath, Appl. Opt. 34, 3610 (1995).
    - ``hibino-6``, 60°: Hibino, Oreb, Farrant and Larkin, J. Opt. Soc. Am. A 14, 918 (1997).
    - ``de-groot-7``, 90°: de Groot, Appl. Opt. 34, 4723 (1995).
    - ``zygo-13``, 45°: de Groot, Appl. Opt. 39, 2658 (2000).

    Examples
    --------
    >>> ps.catalog.get("Schwider-Hariharan")
    <PSA: 5 frames, steps 90°, SNR gain 4.571>
    """
    if not isinstance(name, str):
        raise TypeError(f"name must be a string such as 'three-step', not {name!r}")
    key = "-".join(name.casefold().replace("_", " ").split())
    if key not in _FORMULAS:
        import difflib

        near = difflib.get_close_matches(key, _FORMULAS, cutoff=0.5)
        advice = f"did you mean {' or '.join(near)}?" if near else f"it has {', '.join(_FORMULAS)}"
        raise ValueError(f"the catalog has no algorithm named {name!r}; {advice}")
    steps_per_turn, numerator, denominator, scale = _FORMULAS[key]
    coefficients = np.array(denominator) + 1j * scale * np.array(numerator)
    return from_coefficients(_centred(len(numerator), steps_per_turn), coefficients)


@documented
def n_step(n: int) -> PSA:
    """n frames at steps of 2π/n from 0, equally weighted. It rejects harmonics up to n − 2.

    {n}

    Notes
    -----
    ``c_m = (2/n)·exp(−2πim/n)``.

    References
    ----------
    Bruning et al., Appl. Opt. 13, 2693 (1974).

    Examples
    --------
    >>> ps.catalog.n_step(4)
    <PSA: 4 frames, steps 90°, SNR gain 4>
    """
    n = checks.integer("n", n, least=3)
    shifts = 2 * np.pi / n * np.arange(n, dtype=np.float64)
    return from_coefficients(shifts, _core.reference(np.ones(n), shifts))


@documented
def surrel(n: int) -> PSA:
    """2n − 1 frames at steps of 2π/n under a triangular window, which doubles every zero.

    {n}

    References
    ----------
    Surrel, Appl. Opt. 35, 51 (1996).

    Examples
    --------
    >>> ps.catalog.surrel(4)
    <PSA: 7 frames, steps 90°, SNR gain 5.818>
    """
    n = checks.integer("n", n, least=3)
    shifts = _centred(2 * n - 1, n)
    return from_coefficients(shifts, _core.reference(np.convolve(np.ones(n), np.ones(n)), shifts))


@documented
def larkin_oreb(n: int) -> PSA:
    """n + 1 frames at steps of 2π/n, with a double zero at the conjugate.

    {n}

    References
    ----------
    Larkin and Oreb, J. Opt. Soc. Am. A 9, 1740 (1992).

    Examples
    --------
    >>> ps.catalog.larkin_oreb(4)
    <PSA: 5 frames, steps 90°, SNR gain 4.571>
    """
    n = checks.integer("n", n, least=3)
    shifts = _centred(n + 1, n)
    weights = np.ones(n + 1, np.complex128)
    # The end frames are a turn apart, so their difference changes slopes and no zero moves.
    tilt = 0.5j / math.tan(2 * math.pi / n)
    weights[[0, -1]] = 0.5 + tilt, 0.5 - tilt
    return from_coefficients(shifts, weights * np.exp(-1j * shifts))


def _centred(count: int, steps_per_turn: int) -> Floats:
    return 2 * np.pi / steps_per_turn * (np.arange(count, dtype=np.float64) - (count - 1) / 2)
