"""What the parameters, and errors in them, do to the phase of the pixels that were seen."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.types import Complexes, Floats
from .estimate import Estimate
from .model import Parameters, Term
from .points import fit_points
from .sample import Sample

_PIXELS = 128
# A correction is made only if it is this many times its own deviation.
_SURE = 3.0
# Patterns that move the phase by less than this share of what the worst one does are harmless.
_HARMLESS = 0.1


class Consequences(NamedTuple):
    """To be expected in the phase, in radians RMS."""

    # From errors in any parameter but the harmonics, which are the algorithm's business.
    ripple: float
    # From errors in the flux, contrast and offset.
    piston: float

    @classmethod
    def of(cls, sample: Sample, fit: Estimate, coefficients: Complexes | None) -> Consequences:
        """Without coefficients, for least squares."""
        slopes, (covariance, free) = _Slopes.of(sample, fit, coefficients), fit.errors
        ripple = slopes.ripple[:, free] * (free >= fit.parameters.place(Term.SHIFT).start)
        piston = slopes.piston[free] * (free >= fit.parameters.place(Term.FLUX).start)
        return cls(*(float(abs(np.vdot(x @ covariance, x))) ** 0.5 for x in (ripple, piston)))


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
        _Slopes.of(sample, fit, None).ripple[:, free[among]], full_matrices=False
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


class _Slopes(NamedTuple):
    """From a change in the parameters to a vector whose length is the ripple; and to the piston."""

    ripple: Floats
    piston: Floats

    @classmethod
    def of(cls, sample: Sample, fit: Estimate, coefficients: Complexes | None) -> _Slopes:
        found, few = fit.parameters, sample.of_pixels(sample.spread(_PIXELS, fit.maps.reliable))
        fitted = fit_points(found, fit.points(few))
        _, modulation, phase = fitted.local
        if coefficients is None:
            weights = np.einsum("kp,kpn->pn", fitted.inverse[2], fitted.tangents)
        else:
            # They may be for shifts of the other sense, and with another origin.
            signal = found.flux * found.contrast * np.exp(1j * found.shifts) / 2
            aligned = max(coefficients, coefficients.conj(), key=lambda c: abs(c @ signal))
            weights = np.outer(np.exp(-1j * phase) / modulation, aligned / (aligned @ signal)).imag
        slopes = fitted.model.jacobian().weighted(weights)
        share = modulation**2 / np.sum(modulation**2)
        return cls(np.sqrt(share)[:, None] * (slopes - share @ slopes), share @ slopes)
