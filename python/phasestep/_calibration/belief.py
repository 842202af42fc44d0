"""What is known of how a scan was recorded, apart from the pixels that showed it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.clipping import Levels
from .._support.types import Floats, Indices
from .estimate import Estimate
from .model import Parameters, Term
from .priors import Errors
from .screening import Screened
from .variation import Field


class Belief(NamedTuple):
    """The parameters are for the ``used`` frames as they were recorded, over ``unit``."""

    parameters: Parameters
    errors: Errors
    field: Field | None
    used: list[int]
    # From each repeated frame to the earlier one with the same data.
    repeats: dict[int, int]
    unit: float
    clipping: Levels = Levels()

    @classmethod
    def of(cls, screened: Screened, fit: Estimate) -> Belief:
        found, known = fit.parameters, screened.sample.flux
        for term in (Term.IN_PHASE, Term.QUADRATURE, Term.COUPLING):
            found = found.replacing(term, found[term] / fit.harmonic_share)
        if known is not None:
            found = found.replacing(Term.FLUX, found[Term.FLUX] + np.log(known))
            found = found.replacing(Term.OFFSET, found.offset * known)
        unit, clipping = screened.sample.unit, screened.sample.clipping
        return cls(found, fit.errors, fit.field, screened.used, screened.repeats, unit, clipping)

    def harmonic_bounds(self) -> Floats:
        """An amplitude that each order is unlikely to exceed."""
        return abs(self.parameters.harmonics) + self.errors.harmonic_std(self.parameters)

    def variation_at(self, pixels: Indices) -> Floats | None:
        return None if self.field is None else self.field.at(pixels)
