"""Leaving uncorrected what a fit has only guessed at a null.

There, flicker at the step's own frequency looks like the fringes. To correct a guess at it would
make the phase worse than a plain formula's almost as often as better.
"""

from __future__ import annotations

import numpy as np

from ..estimate import Estimate
from ..model import Parameters, Term
from ..points import fit_points
from ..sample import Sample, pixels_for
from ..statistics import SURE


def without_guesses(sample: Sample, fit: Estimate) -> Estimate:
    """Take out each pattern of flux, contrast and offset that is not sure."""
    found, (covariance, free) = fit.parameters, fit.posterior
    among = (free >= found.place(Term.FLUX).start) & (found.vector[free] != 0)
    if not among.any():
        return fit
    few = sample.of_pixels(sample.spread(pixels_for(found.frames), fit.maps.reliable))
    fitted = fit_points(found, fit.points(few))
    # How the least-squares phase of each pixel follows each term, about the mean of the pixels.
    weights = np.einsum("kp,kpn->pn", fitted.inverse[2], fitted.tangents)
    slopes = fitted.model.jacobian().weighted(weights)[:, free[among]]
    power = fitted.local.modulation**2
    slopes = np.sqrt(power)[:, None] * (slopes - power @ slopes / power.sum())

    patterns = np.linalg.svd(slopes, full_matrices=False)[2]
    amounts = patterns @ found.vector[free[among]]
    variances = (patterns @ covariance[np.ix_(among, among)] * patterns).sum(axis=1)
    is_guess = amounts**2 < SURE**2 * variances
    change = np.zeros_like(found.vector)
    change[free[among]] = -(is_guess * amounts) @ patterns
    widened = covariance + np.outer(change[free], change[free])
    return fit._replace(
        parameters=Parameters(found.vector + change, found.frames),
        posterior=fit.posterior._replace(covariance=widened),
    )
