"""The algorithm that suits a calibration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._shift_field import MAX_HARMONICS
from .._support.checks import fringe_basis
from .._support.types import Complexes, Floats
from ..design._conditions import Constraints, conditions
from ..design._exact import recommended_solution
from .estimate import Estimate
from .model import ORDERS, Term, fit_points, project_out
from .sample import Sample
from .statistics import RIDGE, SIGNIFICANT

# Variances within this factor are a tie. It goes to an exact design with the least ripple, which
# does not average out. Among the ridges of a field, a tie is 5% in RMS.
_TIE, _FIELD_TIE = 1.05, 1.1
_PIXELS = 1024
# Pixels with less than this share of the usual modulation count as dark, however low the noise.
_DARK = 0.05
# An order that leaves less than this share of its power in the residual counts as aliased.
_ALIASED = 0.01
# A field leaves out a harmonic with less than this share of the power of the noise.
_SLIGHT = 0.01
# Of the ridges with the least error, which are the variance of the noise over that of an amplitude.
_RIDGE_SHARES = 4.0 ** np.arange(-4, 1)
_RIDGE_PIXELS = 128


class Fringes(NamedTuple):
    """The frames in use, once their flux is divided out. Sizes are against the fringe amplitude."""

    shifts: Floats
    flux: Floats
    contrast: Floats
    offset: Floats
    # The variance of a sample before that division.
    noise: float


def typical_amplitude(raw: Sample, unit: float, fit: Estimate) -> float:
    """The modulation at which the phase variance is its mean over all pixels that have a phase."""
    if fit.field is not None:
        return float(np.mean(fit.maps.modulation[fit.maps.reliable] ** -2) ** -0.5)
    values = raw.thinned(_PIXELS).values / unit
    weights = fit.parameters.sinusoid_fit[1:]
    with np.errstate(invalid="ignore", over="ignore"):
        power = ((weights @ (values - fit.parameters.offset[:, None])) ** 2).sum(axis=0)
    usual = fit.maps.rms_modulation() ** 2
    least = max(SIGNIFICANT**2 * fit.noise * np.sum(weights**2) / 2, _DARK**2 * usual)
    return float(np.mean(1 / np.append(power[power > least], usual)) ** -0.5)


def expected_harmonics(sample: Sample, fit: Estimate) -> dict[int, float]:
    """The RMS amplitude of each harmonic, once the pixels that are clipped count too."""
    harmonics = fit.harmonics()
    sample = sample.thinned(_PIXELS)
    clipped = sample.is_clipped()
    if fit.parameters.frames == 3 or not clipped.any():
        return harmonics
    fitted = fit_points(fit.parameters, fit.points(sample.of_pixels(clipped)))
    waves = fitted.model.jacobian().by_harmonic[fit.parameters.place(Term.IN_PHASE)]
    visible = np.array([project_out(fitted.tangents, wave).ravel() for wave in waves])
    # The ridge passes over orders that the steps alias onto the signal or the background.
    normal = visible @ visible.T + _ALIASED * np.vdot(waves[0], waves[0]) * np.eye(len(ORDERS))
    sizes = fit.parameters[Term.IN_PHASE] + np.linalg.solve(
        normal, visible @ fitted.residual.ravel()
    )
    powers = clipped.mean() * sizes**2 + (~clipped).mean() * abs(fit.parameters.harmonics) ** 2
    return dict(zip(ORDERS.tolist(), np.sqrt(powers).tolist(), strict=True))


def best_ridges(
    fringes: Fringes, variation: Floats, harmonics: dict[int, float]
) -> tuple[tuple[int, float], ...]:
    """The harmonics for a field to fit at each pixel, and their ridges.

    ``variation`` has a row of δ for each of some pixels. A tie again goes to the least ripple.
    """
    notable = [k for k, size in harmonics.items() if size**2 > _SLIGHT * fringes.noise]
    orders = sorted(notable, key=lambda k: -harmonics[k])[:MAX_HARMONICS]
    if not orders:
        return ()
    shifts = fringes.shifts + variation[:: len(variation) // _RIDGE_PIXELS + 1]
    basis = fringe_basis(shifts, fringes.flux, fringes.contrast, orders).transpose(0, 2, 1)
    normal = basis @ basis.transpose(0, 2, 1)
    powers = np.array([harmonics[k] ** 2 / 2 for k in orders])

    def error(ridges: Floats) -> float:
        diagonal = np.diag([0, 0, 0, *np.repeat(ridges, 2)]) + RIDGE * np.eye(basis.shape[1])
        weights = np.linalg.solve(normal + diagonal, basis)[:, 1:3]
        leaks = weights @ basis[:, 3:].transpose(0, 2, 1)
        return float(fringes.noise * np.sum(weights**2) + np.sum(leaks**2 * np.repeat(powers, 2)))

    best = fringes.noise / powers
    ridges = next(s * best for s in _RIDGE_SHARES if error(s * best) <= _FIELD_TIE * error(best))
    return tuple(zip(orders, ridges.tolist(), strict=True))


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
    fringes: Fringes, harmonics: dict[int, float], shift_std: float
) -> Complexes | None:
    """The design with the least expected phase error, from noise and ripple together."""
    # Every order costs two complex conditions, and the plain design three.
    strongest = sorted(harmonics, key=lambda k: -harmonics[k])[: (len(fringes.shifts) - 3) // 2]
    designs = []
    for count in range(len(strongest) + 1):
        constraints = Constraints(tuple(strongest[:count]))
        if (solution := recommended_solution(fringes.shifts, constraints)) is None:
            break
        designs.append(adapted(solution, constraints, fringes))
    if not designs or not harmonics:
        return next(iter(designs), None)

    # Twice the phase variance is c*·(ripple + random)·c.
    orders = np.array([sign * k for k in (1, *harmonics) for sign in (1, -1)])
    sizes = np.repeat([1, *harmonics.values()], 2)
    waves = sizes[:, None] / 2 * fringes.contrast * np.exp(1j * np.outer(orders, fringes.shifts))
    rows = np.vstack([waves[:2], np.ones(len(fringes.shifts))])
    # A harmonic that the steps alias onto the signal or the background cannot be rejected, though
    # it would seem so by way of the errors in the shifts.
    apart = np.linalg.norm(waves - waves @ np.linalg.pinv(rows) @ rows, axis=1)
    blurred = np.minimum(SIGNIFICANT * shift_std * (abs(orders) + 1), _ALIASED**0.5)
    blurred *= np.linalg.norm(waves, axis=1)
    leaks = np.vstack([waves[2:][(apart > blurred)[2:]], fringes.offset])
    ripple, random = leaks.conj().T @ leaks, np.diag(fringes.noise / fringes.flux**2)

    # The minimum itself, with R(1) = 1 and R(−1) = R(0) = 0, weakens harmonics but cancels none.
    directions = np.linalg.solve(ripple + random, rows.conj().T)
    compromise = directions @ np.linalg.solve(rows @ directions, [1, 0, 0])

    def error(form: Complexes, coefficients: Complexes) -> float:
        return float(np.vdot(coefficients, form @ coefficients).real)

    least = error(ripple + random, compromise)
    good = [c for c in designs if error(ripple + random, c) <= _TIE * least]
    return min(good, key=lambda c: error(ripple, c), default=compromise)
