"""Zernike polynomials of unit RMS, on a disc or an annulus, with their numbers and names."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import count, islice
from typing import Any, TypeAlias

import numpy as np

from .._support import checks
from .._support.types import Floats

# The degree n, and the azimuthal order m, which is negative for a sine.
Mode: TypeAlias = tuple[int, int]

MAX_DEGREE = 40
# In Fringe order, these end with (MAX_DEGREE, 0).
_MAX_COUNT = (MAX_DEGREE // 2 + 1) ** 2
# The Fringe set proper ends out of turn, with this as its 37th term.
_LAST_FRINGE, _FRINGE_COUNT = (12, 0), 37
_FAMILIES = ("spherical", "coma", "astigmatism", "trefoil", "tetrafoil", "pentafoil", "hexafoil")
_RANKS = ("", "secondary ", "tertiary ", "quaternary ", "quinary ")


def checked_terms(name: str, terms: Any) -> list[Mode]:
    """From a count in Fringe order, or from pairs."""
    if isinstance(terms, str) or not isinstance(terms, Iterable):
        return fringe_terms(checks.integer(name, terms, least=1, most=_MAX_COUNT))
    pairs = list(dict.fromkeys(checked_term(name, term) for term in terms))
    if not pairs:
        raise ValueError(f"{name} is empty; give a count, or pairs (n, m)")
    return pairs


def checked_term(name: str, term: Any) -> Mode:
    if np.shape(term) != (2,) or np.asarray(term).dtype.kind not in "iu":
        raise TypeError(f"{name} has {term!r}; a Zernike term is a pair of integers (n, m)")
    n, m = map(int, term)
    if not abs(m) <= n <= MAX_DEGREE or (n - m) % 2:
        raise ValueError(
            f"{name} has ({n}, {m}), which is no Zernike term: n − |m| must be even and not "
            f"negative, and n at most {MAX_DEGREE}"
        )
    return n, m


def fringe_terms(how_many: int) -> list[Mode]:
    regular = (term for term in _by_fringe_group() if term != _LAST_FRINGE)
    terms = list(islice(regular, how_many))
    terms.insert(_FRINGE_COUNT - 1, _LAST_FRINGE)
    return terms[:how_many]


def _by_fringe_group() -> Iterator[Mode]:
    for group in count():
        for m in range(group, 0, -1):
            yield from ((2 * group - m, m), (2 * group - m, -m))
        yield 2 * group, 0


def numbers(term: Mode) -> dict[str, int | None]:
    """Fringe and Noll count from 1, and ANSI from 0. Fringe stops at 37."""
    n, m = term
    fringe = fringe_terms(_FRINGE_COUNT)
    noll = n * (n + 1) // 2 + abs(m)
    # Cosines get the even numbers.
    noll += m == 0 or noll % 2 != (m < 0)
    return {
        "fringe": fringe.index(term) + 1 if term in fringe else None,
        "noll": noll,
        "ansi": (n * (n + 2) + m) // 2,
    }


def name_of(term: Mode) -> str:
    """Empty for a term that has no common name."""
    n, m = term
    order = abs(m)
    rank = (n - order) // 2 - {0: 2, 1: 1}.get(order, 0)
    if order >= len(_FAMILIES) or rank >= len(_RANKS):
        return ""
    family = ("piston", "tilt", "power")[n] if rank < 0 else _RANKS[rank] + _FAMILIES[order]
    if order < 2:
        return family + {0: "", 1: " x", -1: " y"}[m]
    return f"{family} {0 if m > 0 else 90 / order:g}°"


def evaluate(terms: Sequence[Mode], x: Floats, y: Floats, obstruction: float) -> Floats:
    """A row for each term, at points given in units of the pupil's radius."""
    rows = {term: row for row, term in enumerate(terms)}
    values = np.empty((len(terms), len(x)))
    square, turn, wave = x * x + y * y, x + 1j * y, np.ones(len(x), complex)
    degrees = {abs(m): n for n, m in sorted(terms)}
    for order in range(max(degrees) + 1):
        highest = degrees.get(order, -1)
        before, radial = np.zeros(len(x)), np.ones(len(x))
        steps = _recurrence(order, obstruction)
        for n, (norm, centre) in zip(range(order, highest + 1, 2), steps, strict=False):
            radial /= norm
            if (n, order) in rows:
                np.multiply(radial, wave.real, out=values[rows[n, order]])
            if order and (n, -order) in rows:
                np.multiply(radial, wave.imag, out=values[rows[n, -order]])
            before, radial = radial, (square - centre) * radial - norm * before
        wave *= turn
    return values


def radial_quadrature(obstruction: float) -> tuple[Floats, Floats]:
    """Values of ρ² and weights that average any product of two terms over the pupil exactly."""
    nodes, weights = _gauss_legendre()
    return obstruction**2 + (1 - obstruction**2) * (nodes + 1) / 2, weights / 2


@lru_cache(1)
def _gauss_legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(MAX_DEGREE // 2 + 2)


@lru_cache(4 * MAX_DEGREE)
def _recurrence(order: int, obstruction: float) -> list[tuple[float, float]]:
    """Stieltjes's procedure, for the polynomials in ρ² that multiply ``ρ^m·cos mθ``."""
    square, weights = radial_quadrature(obstruction)
    weights = weights * square**order / (2 if order else 1)
    before, radial, steps = np.zeros_like(square), np.ones_like(square), []
    for _ in range(order, MAX_DEGREE + 1, 2):
        norm = float(np.sqrt(weights @ radial**2))
        radial = radial / norm
        centre = float(weights @ (square * radial**2))
        steps.append((norm, centre))
        before, radial = radial, (square - centre) * radial - norm * before
    return steps
