"""What the parameters, and errors in them, do to the phase of the pixels that were seen."""

from __future__ import annotations

import numpy as np

from .._support.types import Complexes, Floats
from .estimate import Estimate
from .model import Parameters, Term, fit_points
from .sample import Sample

_PIXELS = 128
# A correction is made only if it is this many times its own deviation.
_SURE = 3.0
# Patterns that move the phase by less than this share of what the worst one does are harmless.
_HARMLESS = 0.1


def expected_ripple(sample: Sample, fit: Estimate, coefficients: Complexes | None) -> float:
    """In radians RMS, from errors in the parameters. Without coefficients, for least squares."""
    slopes = _phase_slopes(sample, fit, coefficients)[:, fit.errors.free]
    return float(np.sqrt(abs(np.vdot(slopes @ fit.errors.covariance, slopes))))


def without_guesses(sample: Sample, fit: Estimate) -> Estimate:
    """Less each pattern of flux, contrast and offset that moves the phase, but is not sure.

    At a null, flicker at the step's own frequency looks like the fringes. To correct a guess at it
    would make the phase worse than a plain formula's almost as often as better.
    """
    found, (covariance, free) = fit.parameters, fit.errors
    among = (free >= found.place(Term.FLUX).start) & (found.vector[free] != 0)
    if not among.any():
        return fit
    _, effects, patterns = np.linalg.svd(
        _phase_slopes(sample, fit, None)[:, free[among]], full_matrices=False
    )
    amounts = patterns @ found.vector[free[among]]
    variances = (patterns @ covariance[np.ix_(among, among)] * patterns).sum(axis=1)
    is_guess = (effects > _HARMLESS * effects[0]) & (amounts**2 < _SURE**2 * variances)
    change = np.zeros_like(found.vector)
    change[free[among]] = -(is_guess * amounts) @ patterns
    return fit._replace(
        parameters=Parameters(found.vector + change, found.frames),
        errors=fit.errors._replace(covariance=covariance + np.outer(change[free], change[free])),
    )


def _phase_slopes(sample: Sample, fit: Estimate, coefficients: Complexes | None) -> Floats:
    """From a change in the parameters to a vector whose length is the RMS ripple that it leaves."""
    found, few = fit.parameters, sample.of_pixels(sample.spread(_PIXELS, fit.maps.reliable))
    fitted = fit_points(found, fit.points(few))
    _, modulation, phase = fitted.local
    if coefficients is None:
        weights = np.einsum("kp,kpn->pn", fitted.inverse()[2], fitted.tangents)
    else:
        # They may be for shifts of the other sense, and with another origin.
        signal = found.flux * found.contrast * np.exp(1j * found.shifts) / 2
        aligned = max(coefficients, coefficients.conj(), key=lambda c: abs(c @ signal))
        weights = np.outer(np.exp(-1j * phase) / modulation, aligned / (aligned @ signal)).imag
    slopes = fitted.model.jacobian().weighted(weights[:, None])[:, 0]
    # Harmonics are the algorithm's business.
    slopes[:, : found.place(Term.SHIFT).start] = 0
    share = modulation**2 / np.sum(modulation**2)
    return np.asarray(np.sqrt(share)[:, None] * (slopes - share @ slopes))
