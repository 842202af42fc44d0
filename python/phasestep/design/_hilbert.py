"""The exact design that comes nearest to a one-sided filter."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._psa import PSA, from_coefficients
from .._support import checks
from .._support.docstrings import documented
from .._support.types import Floats
from ._conditions import Constraints, conditions
from ._exact import explain_failure, real_solution, warn_if_noisy
from ._windows import warn_if_out_of_band

# The design takes time N³.
_MAX_FRAMES = 2000
# About what a Hann window keeps.
_DEFAULT_GAIN_SHARE = 2 / 3


@documented
def hilbert(shifts: ArrayLike, *, min_gain: float | None = None) -> PSA:
    """Exact real weights whose transfer function has the least energy on ``[−π, 0]``.

    Parameters
    ----------
    {shifts}
    min_gain : float, optional
        The least SNR gain to keep; by default two thirds of that of ``exact``.

    {exact design}

    Notes
    -----
    It minimises ``∫|H(ω)|² dω`` over the stop band, with ``R(0) = R(−1) = 0``. The empty band keeps
    smooth shift errors from causing ripple, though not piston. Falling shifts mirror the band. The
    limit is 2,000 frames.

    {paper}

    Examples
    --------
    >>> ps.design.hilbert(ps.shifts.polynomial(13, [0.35 * np.pi, 0.0175 * np.pi]), min_gain=9)
    <PSA: 13 frames, steps 66.15° to 135.4°, SNR gain 9>
    """
    theta = checks.usable_shifts(shifts)
    if len(theta) > _MAX_FRAMES:
        raise ValueError(
            f"shifts has {len(theta)} frames, over the limit of {_MAX_FRAMES} for design.hilbert; "
            "use design.gaussian"
        )
    start = real_solution(theta, Constraints())
    if start is None:
        raise ValueError(explain_failure(theta, Constraints()))
    reference = _core.reference(np.ones_like(theta), theta)
    weights = (start / reference).real
    least_norm = float(np.sum(weights**2))
    best_gain = 4 / least_norm
    gain = _DEFAULT_GAIN_SHARE * best_gain
    if min_gain is not None:
        gain = checks.number("min_gain", min_gain, least=0)
    if gain > best_gain * (1 + 1e-12):
        raise ValueError(
            f"min_gain is {gain:g}, but exact real weights reach at most {best_gain:.6g} at these "
            "shifts; lower it or take more frames"
        )
    warn_if_out_of_band(theta)

    # Moves that keep the conditions are orthogonal to the least-norm weights, so norms add.
    wanted = conditions(theta, Constraints())
    _, singular, directions = np.linalg.svd((wanted.rows * reference).real)
    free = directions[np.count_nonzero(singular > wanted.precision * singular[0]) :].T
    energy = _stop_band_energy(theta)
    curvature, modes = np.linalg.eigh(free.T @ energy @ free)
    slope = modes.T @ (free.T @ (energy @ weights))
    room = 4 / gain * (1 - 1e-12) - least_norm if gain else np.inf
    weights = weights + free @ (modes @ _bounded_move(np.maximum(curvature, 0), slope, room))
    return warn_if_noisy(from_coefficients(theta, weights * reference), "raise min_gain")


def _stop_band_energy(shifts: Floats) -> Floats:
    """Q such that ``w·Q·w`` is the integral of ``|H(ω)|²`` over the stop band."""
    rising = shifts if shifts[-1] >= shifts[0] else -shifts
    lag = np.subtract.outer(np.arange(len(shifts)), np.arange(len(shifts)))
    angle = np.subtract.outer(rising, rising) + np.pi / 2 * lag
    energy: Floats = np.pi * np.sinc(lag / 2) * np.cos(angle)
    return energy


def _bounded_move(curvature: Floats, slope: Floats, room: float) -> Floats:
    """The x with ``x·x ≤ room`` that minimises ``Σ curvature·x² + 2·slope·x``."""
    if room <= 0:
        return np.zeros_like(slope)
    low, high = 1e-14, 1e14
    for _ in range(60):
        damping = np.sqrt(low * high)
        fits = np.sum((slope / (curvature + damping)) ** 2) <= room
        low, high = (low, damping) if fits else (damping, high)
    return -slope / (curvature + high)
