"""The algorithm that suits a calibration."""

import itertools

import numpy as np

from .._types import Complexes, Floats
from ..design._conditions import Constraints
from ..design._exact import recommended_solution

# Variances within this factor are a tie. It goes to the least ripple, which does not average out.
_TIE = 1.05


def best_coefficients(
    shifts: Floats, flux: Floats, harmonics: dict[int, float], noise: float
) -> Complexes | None:
    """The recommended design, rejecting the set of harmonics that gives the least expected error.

    ``noise`` is the deviation of a sample against the fringe amplitude.
    """

    def ripple(coefficients: Complexes) -> float:
        phases = np.multiply.outer(np.outer(list(harmonics), [1j, -1j]), shifts)
        leaks = abs(np.exp(phases) @ coefficients).T / 2 * list(harmonics.values())
        return float(np.sum(leaks**2) / 2)

    def variance(coefficients: Complexes) -> float:
        return float(noise**2 * np.sum(abs(coefficients / flux) ** 2) / 2) + ripple(coefficients)

    # Every order costs two complex conditions, and the plain design three.
    sizes = range(min(len(harmonics), max(len(shifts) - 3, 0) // 2) + 1)
    choices = (orders for size in sizes for orders in itertools.combinations(harmonics, size))
    solutions = (recommended_solution(shifts, Constraints(orders)) for orders in choices)
    designs = [(variance(c), c) for c in solutions if c is not None]
    if not designs:
        return None
    least = min(error for error, _ in designs)
    return min((c for error, c in designs if error <= _TIE * least), key=ripple)
