"""What a fit is asked for, and what it gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.types import Floats
from .._support.warnings import PhasestepWarning
from .model import ORDERS, Parameters
from .pixels import Maps
from .points import Points
from .priors import Choice, Errors
from .sample import Sample
from .screening import Screened
from .statistics import SIGNIFICANT
from .variation import Degrees, Field

# A smaller harmonic moves no phase by a milliradian, and summing by phase can leave one.
_LEAST_HARMONIC = 1e-3


class Request(NamedTuple):
    """The shape of a frame, and what its user has asked for."""

    shape: tuple[int, ...]
    choice: Choice
    degrees: Degrees
    nominal: Floats | None = None


class Estimate(NamedTuple):
    parameters: Parameters
    errors: Errors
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

    def shift_covariance(self) -> Floats:
        """About their mean."""
        count = self.parameters.frames
        return self.errors.covariance[:count, :count]

    def shift_std(self) -> Floats:
        """Of each against the first."""
        covariance = self.shift_covariance()
        variances: Floats = np.diag(covariance) + covariance[0, 0] - 2 * covariance[0]
        return np.sqrt(np.maximum(variances, 0))

    def harmonic_std(self) -> Floats:
        return self.errors.harmonic_std(self.parameters)

    def harmonics(self) -> dict[int, float]:
        """The amplitude of each order that is significant."""
        sizes = abs(self.parameters.harmonics) / self.harmonic_share
        found = sizes > np.maximum(SIGNIFICANT * self.harmonic_std(), _LEAST_HARMONIC)
        return dict(zip(ORDERS[found].tolist(), sizes[found].tolist(), strict=True))


class Selected(NamedTuple):
    """The frames that are used, and the model that was fitted to them."""

    screened: Screened
    fit: Estimate
    # About the field.
    warnings: tuple[PhasestepWarning, ...] = ()
