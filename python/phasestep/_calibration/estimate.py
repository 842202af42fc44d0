"""What a fit is asked for, and what it gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.types import Floats
from .._support.warnings import PhasestepWarning
from .model import Parameters
from .pixels import Maps
from .points import Fitted, Points, fit_points
from .priors import Choice, Posterior
from .sample import Sample, pixels_for
from .screening import Screened
from .variation import Degrees, Field

# A frame with more leverage than this is hardly checked by the others.
_MOST_LEVERAGE = 0.95


class Request(NamedTuple):
    """The shape of a frame, and what its user has asked for."""

    shape: tuple[int, ...]
    choice: Choice
    degrees: Degrees
    nominal: Floats | None = None
    # The brightness of each frame, if it is known.
    flux: Floats | None = None
    # Pixels that reach this will be left out of the result.
    saturation: float | None = None
    # Whether ``nominal`` are the shifts of a given algorithm, and the frames that it skips.
    is_given: bool = False
    skipped: tuple[int, ...] = ()


class Estimate(NamedTuple):
    parameters: Parameters
    posterior: Posterior
    converged: bool
    # The variance of white noise in a sample; zero for three frames, which do not show it.
    noise: float
    maps: Maps
    # How the shifts vary about those of ``parameters``, which are then the ones at its centre.
    field: Field | None = None
    # How much of each harmonic is in ``parameters``: summing pixels blurs them.
    harmonic_share: Floats | float = 1.0
    # The variance through the scan of a phase that drifts differently in each place, as air does.
    drift: float = 0.0

    def points(self, sample: Sample) -> Points:
        variation = None if self.field is None else self.field.at(sample.pixels)
        return Points(sample.values.T, np.ones(len(sample.pixels)), variation)


class Selected(NamedTuple):
    """The frames that are used, and the model that was fitted to them."""

    screened: Screened
    fit: Estimate
    # About the field.
    warnings: tuple[PhasestepWarning, ...] = ()


def frame_misfit(sample: Sample, fit: Estimate) -> Floats:
    """Find ``misfit_of`` on some of the reliable pixels. Three frames have none."""
    if fit.parameters.frames == 3:
        return np.zeros(3)
    few = sample.spread(pixels_for(fit.parameters.frames), fit.maps.reliable)
    return misfit_of(fit_points(fit.parameters, fit.points(sample.of_pixels(few))))


def misfit_of(fitted: Fitted) -> Floats:
    """Find each frame's RMS residual against the fringe amplitude, corrected for its leverage."""
    leverage = np.minimum((fitted.tangents**2).sum(axis=0).mean(axis=0), _MOST_LEVERAGE)
    variance = np.mean(fitted.residual**2, axis=0) / (1 - leverage)
    misfit: Floats = np.sqrt(variance / np.mean(fitted.local.modulation**2))
    return misfit
