"""Naming the cause of a demodulator's wrong phase."""

import numpy as np

from .._support.types import Floats

# Visibility of the probe's fringes.
PROBE_VISIBILITY = 0.5
# Irregular, so that no sample falls where a formula divides by zero.
PROBE_PHASE = np.linspace(-np.pi, np.pi, 64, endpoint=False).reshape(8, 8) + 0.0137

_UNKNOWN = "no known fault fits; the function is not a linear filter of the frames at each pixel"


def diagnose(estimate: Floats, atol: float) -> list[str]:
    """The faults that explain ``estimate``, a function's answer for ``PROBE_PHASE``."""
    if not np.isfinite(estimate).all():
        return ["the result is not finite for ordinary fringes"]
    if np.ptp(estimate) < 1e-9:
        return ["the result does not depend on the phase of the fringes"]
    if np.ptp(estimate) > 50:
        return ["the result looks like degrees; return radians"]
    fitted = _fit_filter(estimate.ravel())
    if fitted is None:
        return [_UNKNOWN]
    (offset, signal, conjugate), half_turns = fitted
    faults = []
    if half_turns:
        faults.append("arctan for arctan2: the phase is off by π in two quadrants")
    if abs(conjugate) > abs(signal):
        faults.append(
            "flipped sign: it returns −φ for frames a + b·cos(φ + θ); negate the numerator"
        )
        signal, conjugate = conjugate, signal
    piston = np.angle(signal**2) / 2 if half_turns else np.angle(signal)
    leak, ripple = abs(offset / signal), abs(conjugate / signal)
    sizes = {
        "constant piston of {:.4g} rad: its phase origin is not where the shifts are 0": float(
            piston
        ),
        "background leak of {:.3g} rad at visibility 0.5: its weights do not sum to zero": leak,
        "conjugate ripple of {:.3g} rad, at twice the phase: its weights suit other steps": ripple,
    }
    # A fault below atol here can still pass it at lower visibility, or added to the others.
    noticeable = max(atol / 5, 1e-4 * max(map(abs, sizes.values())), 1e-6 if faults else 0)
    faults += [text.format(size) for text, size in sizes.items() if abs(size) > noticeable]
    return faults or ["it is right for typical fringes, and wrong for this example"]


def _fit_filter(estimate: Floats) -> tuple[tuple[complex, complex, complex], bool] | None:
    """α, β and γ with ``estimate = arg(α + β·exp(iφ) + γ·exp(−iφ))``, as any linear filter gives.

    The fit holds modulo π; the flag says whether some of the estimates are that half turn off.
    """
    terms = np.exp(1j * (np.outer(PROBE_PHASE.ravel(), [0, 1, -1]) - estimate[:, None]))
    _, singular, directions = np.linalg.svd(np.hstack([terms.imag, terms.real]))
    if singular[-1] > 1e-2 * singular[-2]:
        return None
    weights = directions[-1, :3] + 1j * directions[-1, 3:]
    forward = (terms @ weights).real > 0
    offset, signal, conjugate = weights if forward.any() else -weights
    return (offset, signal, conjugate), bool(forward.any() and not forward.all())
