"""The algorithm that suits a calibration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._shift_field import MAX_HARMONICS
from .._support.checks import fringe_basis, gives_phase
from .._support.sampling import FOR_A_CHOICE
from .._support.types import Complexes, Floats
from ..design._conditions import Constraints, conditions
from .fit import ScanFit
from .model import ORDERS, SLIGHT, Parameters, Term, unit_drift
from .points import project_out
from .sample import FAINT
from .statistics import LEAST_NOISE, RIDGE, SIGNIFICANT, sum_of_squares

# Variances within this factor are a tie, which is 5% in RMS. It goes to the design with the least
# ripple, since that does not average out over a patch of so many pixels as the noise does.
_TIE, _PATCH = 1.1, 256
# A harmonic is rejected outright if that raises the variance by no more than this factor.
_FREE = 1.05
_RIPPLE_WEIGHTS = np.geomspace(1, _PATCH, 5)
# An order that leaves less than this share of its power in the residual counts as aliased.
_ALIASED = 0.01
# Of the ridges with the least error, which are the variance of the noise over that of an amplitude.
_RIDGE_SHARES = 4.0 ** np.arange(-4, 1)


class Fringes(NamedTuple):
    """The frames in use, once their flux is divided out. Sizes are against the fringe amplitude.

    Stored pickles of ``Calibration`` name this class, so it must keep its name and five fields.
    """

    shifts: Floats
    flux: Floats
    contrast: Floats
    offset: Floats
    # The variance of a sample before that division.
    noise: float

    @classmethod
    def of(cls, fit: ScanFit) -> Fringes:
        found = fit.parameters
        powers = fit.fitted(fit.typical(FOR_A_CHOICE)).local.modulation ** 2
        # At this modulation, the variance of the phase is its mean over the pixels.
        amplitude = np.mean(1 / np.maximum(powers, FAINT**2 * powers.mean())) ** -0.5
        return cls(
            found.shifts,
            found.flux / found.flux.mean(),
            found.contrast / found.contrast.mean(),
            found.net_offset() / found.flux / amplitude,
            float(max(fit.residual, LEAST_NOISE) ** 2 * powers.mean() / amplitude**2),
        )


class Unknown(NamedTuple):
    """What a fit leaves open, and an algorithm should resist."""

    shift_covariance: Floats
    harmonic_std: Floats
    # As in ``Estimate``.
    drift: float

    @classmethod
    def of(cls, fit: ScanFit, drift: float) -> Unknown:
        count, posterior = fit.parameters.frames, fit.posterior
        covariance = posterior.covariance[:count, :count]
        variances = posterior.harmonic_std(fit.parameters) ** 2
        if fit.faults.shared:
            # A harmonic that changes sign across the part averages out of the parameters.
            varying = fit.brief.disturbances.of_harmonics()
            variances[: len(varying)] += varying
        return cls(covariance, np.sqrt(variances), drift)


def expected_harmonics(fit: ScanFit) -> dict[int, float]:
    """Find the RMS amplitude of each harmonic, once the pixels that are clipped count too."""
    few = fit.typical(FOR_A_CHOICE)
    clipped = fit.sample.of_pixels(few).is_clipped()
    if fit.parameters.frames == 3 or not clipped.any():
        return fit.posterior.harmonics(fit.parameters)
    fitted = fit.fitted(few[clipped])
    jacobian, nothing = fitted.model.jacobian(), Parameters.of(0 * fit.parameters.shifts)
    waves = [jacobian.times(nothing.replacing(Term.IN_PHASE, k == ORDERS).vector) for k in ORDERS]
    visible = np.array([project_out(fitted.tangents, wave).ravel() for wave in waves])
    # The ridge passes over orders that the steps alias onto the signal or the background.
    normal = visible @ visible.T + _ALIASED * sum_of_squares(waves[0]) * np.eye(len(ORDERS))
    sizes = fit.parameters[Term.IN_PHASE] + np.linalg.solve(
        normal, np.inner(visible, fitted.residual.ravel())
    )
    powers = clipped.mean() * sizes**2 + (~clipped).mean() * abs(fit.parameters.harmonics) ** 2
    return dict(zip(ORDERS.tolist(), np.sqrt(powers).tolist(), strict=True))


def best_ridges(
    fringes: Fringes, variation: Floats, harmonics: dict[int, float]
) -> tuple[tuple[int, float], ...]:
    """The harmonics for a field to fit at each pixel, and their ridges.

    ``variation`` has a row of δ for each of some pixels. A tie again goes to the least ripple.
    """
    # Each order costs time at every pixel.
    notable = [k for k, size in harmonics.items() if size**2 > SLIGHT * fringes.noise]
    orders = sorted(notable, key=lambda k: -harmonics[k])[:MAX_HARMONICS]
    if not orders:
        return ()
    shifts = fringes.shifts + variation
    basis = fringe_basis(shifts, fringes.flux, fringes.contrast, orders).transpose(0, 2, 1)
    normal = basis @ basis.transpose(0, 2, 1)
    powers = np.array([harmonics[k] ** 2 / 2 for k in orders])

    def error(ridges: Floats) -> float:
        diagonal = np.diag([0, 0, 0, *np.repeat(ridges, 2)]) + RIDGE * np.eye(basis.shape[1])
        weights = np.linalg.solve(normal + diagonal, basis)[:, 1:3]
        leaks = weights @ basis[:, 3:].transpose(0, 2, 1)
        return float(fringes.noise * np.sum(weights**2) + np.sum(leaks**2 * np.repeat(powers, 2)))

    best = fringes.noise / powers
    ridges = next(s * best for s in _RIDGE_SHARES if error(s * best) <= _TIE * error(best))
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


class _ExpectedError:
    """Twice the variance of the phase that coefficients c give is ``c*·(ripple + noise)·c``.

    The ripple is that of the harmonics and offsets that were found, and that to be expected from
    what is still unknown: errors in the shifts, hidden harmonics, and air that drifts.
    """

    def __init__(self, fringes: Fringes, harmonics: dict[int, float], unknown: Unknown) -> None:
        def wave(order: int) -> Complexes:
            return np.asarray(fringes.contrast / 2 * np.exp(1j * order * fringes.shifts))

        # The responses to these must be 1, 0 and 0.
        self._rows = np.array([wave(1), wave(-1), np.ones(len(fringes.shifts))])
        orders = np.r_[ORDERS, -ORDERS]
        waves = np.array([wave(order) for order in orders])
        # A harmonic that the steps alias onto the signal or the background cannot be rejected,
        # though it would seem so by way of the errors in the shifts.
        apart = np.linalg.norm(waves - waves @ np.linalg.pinv(self._rows) @ self._rows, axis=1)
        shift_std = np.sqrt(2 * abs(np.diag(unknown.shift_covariance)).max())
        blurred = SIGNIFICANT * shift_std * (abs(orders) + 1)
        is_apart = apart > np.minimum(blurred, _ALIASED**0.5) * np.linalg.norm(waves, axis=1)
        self._apart = {
            k: waves[abs(orders) == k] for k in (2, 3) if is_apart[abs(orders) == k].all()
        }
        sizes = np.hypot(
            [harmonics.get(order, 0) for order in ORDERS.tolist()], unknown.harmonic_std
        )
        drift = wave(-1) * unit_drift(len(fringes.shifts)) * np.sqrt(unknown.drift)
        leaks = np.vstack([waves * (np.tile(sizes, 2) * is_apart)[:, None], fringes.offset, drift])
        self._ripple = (
            leaks.conj().T @ leaks + np.outer(wave(1), wave(-1)) * unknown.shift_covariance
        )
        self._noise = np.diag(fringes.noise / fringes.flux**2)

    def of(self, coefficients: Complexes, weight: float = 1.0) -> float:
        """With the ripple counted so many times."""
        form = weight * self._ripple + self._noise
        return float(np.vdot(coefficients, form @ coefficients).real)

    def least(self, weight: float) -> Complexes:
        """The coefficients that minimise that. They weaken the ripple but cancel none."""
        directions = np.linalg.solve(weight * self._ripple + self._noise, self._rows.conj().T)
        return np.asarray(directions @ np.linalg.solve(self._rows @ directions, [1, 0, 0]))

    def rejecting_more(self, coefficients: Complexes) -> Complexes:
        """Reject the second and the third harmonic too, if that costs almost nothing.

        Nearly every camera and cavity has them, whether or not the fit can see them.
        """
        rows, form = self._rows, _PATCH * self._ripple + self._noise
        for waves in self._apart.values():
            if len(more := np.vstack([rows, waves])) > len(coefficients):
                break
            directions = np.linalg.solve(form, more.conj().T)
            leaks = np.r_[np.zeros(len(rows)), waves @ coefficients]
            amounts = np.linalg.lstsq(more @ directions, leaks, rcond=None)[0]
            changed = coefficients - directions @ amounts
            is_exact = np.allclose(more @ (coefficients - changed), leaks)
            if is_exact and all(
                self.of(changed, weight) <= _FREE * self.of(coefficients, weight)
                for weight in (1, _PATCH)
            ):
                rows, coefficients = more, changed
        return coefficients


def best_coefficients(
    fringes: Fringes, harmonics: dict[int, float], unknown: Unknown
) -> Complexes | None:
    """Of the designs that tie for the least error in a pixel, find that with the least in a patch.

    None if the shifts cannot give a phase.
    """
    if not gives_phase(fringes.shifts):
        return None
    error = _ExpectedError(fringes, harmonics, unknown)
    designs = [error.least(weight) for weight in _RIPPLE_WEIGHTS]
    tied = [each for each in designs if error.of(each) <= _TIE * error.of(designs[0])]
    return error.rejecting_more(tied[-1])
