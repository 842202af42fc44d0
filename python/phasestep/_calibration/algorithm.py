"""The algorithm that suits a calibration."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from .._types import Complexes, Floats
from ..design._conditions import Constraints, conditions
from ..design._exact import recommended_solution

# Variances within this factor are a tie. It goes to the least ripple, which does not average out.
_TIE = 1.05


class Fringes(NamedTuple):
    """The frames in use, once their flux is divided out. Sizes are against the fringe amplitude."""

    shifts: Floats
    flux: Floats
    contrast: Floats
    offset: Floats
    # The variance of a sample before that division.
    noise: float


def adapted(coefficients: Complexes, constraints: Constraints, fringes: Fringes) -> Complexes:
    """The nearest coefficients that respond to these frames as the given do to ideal ones.

    Offsets are cancelled with the freedom that is left, as far as that lowers the expected error.
    """
    if (fringes.contrast == 1).all() and not fringes.offset.any():
        return coefficients
    ideal = conditions(fringes.shifts, constraints).rows
    actual = conditions(fringes.shifts, constraints, contrast=fringes.contrast)
    matrix = np.hstack([actual.rows.real, -actual.rows.imag])
    inverse = np.linalg.pinv(matrix, actual.precision)
    parts = np.concatenate([coefficients.real, coefficients.imag])
    parts += inverse @ ((ideal - actual.rows) @ coefficients).real

    # Minimise |Σ c·d|² + noise·|change|² over the changes that keep the conditions.
    leaks = np.kron(np.eye(2), fringes.offset)
    free = leaks - leaks @ inverse @ matrix
    damping = (fringes.noise + np.finfo(float).eps) * np.eye(2)
    parts -= free.T @ np.linalg.solve(free @ free.T + damping, leaks @ parts)
    real, imaginary = np.split(parts, 2)
    return np.asarray(real + 1j * imaginary)


def best_coefficients(
    fringes: Fringes, harmonics: dict[int, float], covariance: Floats
) -> Complexes | None:
    """The recommended design, rejecting the set of harmonics that gives the least expected error.

    ``covariance`` is that of the shifts. Without it, a harmonic that aliases onto the signal would
    seem to be rejected by way of the shifts' own errors.
    """
    orders = np.array([sign * k for k in (1, *harmonics) for sign in (1, -1)])
    sizes = np.repeat([1, *harmonics.values()], 2)
    waves = sizes[:, None] / 2 * fringes.contrast * np.exp(1j * np.outer(orders, fringes.shifts))

    def ripple(coefficients: Complexes) -> float:
        leaks = np.sum(abs(waves[2:] @ coefficients) ** 2) + abs(fringes.offset @ coefficients) ** 2
        return float(leaks / 2)

    def variance(coefficients: Complexes) -> float:
        by_shift = (orders[:, None] * waves * coefficients)[1:]
        from_shifts = np.vdot(by_shift, by_shift @ covariance).real
        from_noise = fringes.noise * np.sum(abs(coefficients / fringes.flux) ** 2)
        return float(from_noise + from_shifts) / 2 + ripple(coefficients)

    # Every order costs two complex conditions, and the plain design three.
    counts = range(min(len(harmonics), (len(fringes.shifts) - 3) // 2) + 1)
    designs = []
    for rejected in (c for count in counts for c in itertools.combinations(harmonics, count)):
        constraints = Constraints(rejected)
        if (solution := recommended_solution(fringes.shifts, constraints)) is not None:
            solution = adapted(solution, constraints, fringes)
            designs.append((variance(solution), solution))
    if not designs:
        return None
    least = min(error for error, _ in designs)
    return min((c for error, c in designs if error <= _TIE * least), key=ripple)
