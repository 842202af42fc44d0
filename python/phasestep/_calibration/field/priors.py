"""Which of the field's terms are needed, and how large they are, in the manner of ``priors``."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from ..._support.types import Floats, Indices, Mask
from ..model import Parameters
from ..plan import StepPrior
from ..priors import DECISIVE, HARMFUL, Scales, TermSelection
from ..statistics import Likelihood
from ..variation import Polynomials
from .likelihood import Unknowns

# The scale τ of a group of terms, in radians RMS. Each is as likely beforehand as the next.
_SCALES = np.geomspace(1e-4, 10, 21)
# The scale of tilt before it is known. Each further degree has this share of the last.
_BROAD_TILT, _DECAY = 1.0, 0.3


class Group(NamedTuple):
    """Terms of one degree that are admitted together."""

    # Whether they grow with the shift, as from a piezo that tips or in a spherical cavity.
    grows: bool
    degree: int


Groups: TypeAlias = list[Group]


class FieldPrior:
    """A deviation for each of the field's unknowns, or 0 for one that is absent."""

    def __init__(self, unknowns: Unknowns, polynomials: Polynomials) -> None:
        pattern, polynomial = unknowns.places()
        self._grows, self._degrees = pattern == 0, polynomials.degrees[polynomial]
        self._frames = len(unknowns.patterns)
        # A pattern has unit length, so alone its coefficient exceeds its RMS over the frames.
        self._unit = np.where(self._grows, np.sqrt(self._frames), 1)
        self.deviations: Floats = _BROAD_TILT * _DECAY ** (self._degrees - 1) * self._unit

    def select(self, likelihood: Likelihood, forced: int, before: Groups) -> Groups:
        """Set the deviations by backward elimination, and give the groups that are admitted."""
        admitted = []
        # A sphere has every even degree, however little of each these pixels show.
        is_sphere = Group(True, 2) in before and Group(False, 2) not in before
        for degree in range(int(self._degrees.max()), 0, -1):
            # Terms that are random from frame to frame have a part in every pattern.
            random = 0.0
            for grows in (False, True):
                own = (self._grows == grows) & (self._degrees == degree)
                if not own.any():
                    continue
                log_factor, scale = self._test(likelihood, own)
                is_admitted = log_factor > np.log(DECISIVE) or degree <= forced
                if is_admitted:
                    admitted.append(Group(grows, degree))
                is_expected = is_sphere and grows and degree % 2 == 0
                scale *= bool(is_admitted or is_expected or scale > HARMFUL)
                self.deviations[own] = np.maximum(scale * self._unit[own], random)
                random = scale
        return admitted

    def posterior_std(self, likelihood: Likelihood) -> float:
        """Of δ, in RMS over the pixels and the frames."""
        present, prior = self.on(self.deviations > 0)
        covariance = np.linalg.solve(
            likelihood.of(present).plus(prior).information, np.eye(len(present))
        )
        return float(np.sqrt(abs(covariance.trace()) / self._frames))

    def on(self, chosen: Mask) -> tuple[Indices, Likelihood]:
        """The places of some unknowns, and their prior."""
        return np.flatnonzero(chosen), Likelihood.centred(self.deviations[chosen])

    def _test(self, likelihood: Likelihood, own: Mask) -> tuple[float, float]:
        """The log Bayes factor for some unknowns given the others, and their posterior scale."""
        marginal = likelihood.marginal(np.flatnonzero(own), *self.on((self.deviations > 0) & ~own))
        factors = marginal.principal(self._unit[own]).log_bayes_factors(_SCALES)
        weights = np.exp(factors - factors.max())
        scale = np.exp(weights @ np.log(_SCALES) / weights.sum())
        return float(factors.max() + np.log(weights.mean())), float(scale)


class Joint:
    """The likelihood of a step in the parameters and, after them, of the field's unknowns."""

    def __init__(
        self,
        likelihood: Likelihood,
        parameters: Parameters,
        current: Floats,
        prior: FieldPrior,
        steps: StepPrior,
    ) -> None:
        """``likelihood`` is of a step in both, and the unknowns are now at ``current``."""
        self._parameters, self._prior, self._size = parameters, prior, len(parameters.vector)
        self._steps = steps
        self._whole = likelihood.about(np.append(np.zeros(self._size), -current))

    def of_field(self, scales: Scales) -> Likelihood:
        """Of the unknowns, with the parameters free at these scales."""
        return TermSelection(self._whole, self._parameters, self._steps).of_further(scales)

    def of_parameters(self) -> TermSelection:
        present, prior = self._prior.on(self._prior.deviations > 0)
        marginal = self._whole.marginal(np.arange(self._size), self._size + present, prior)
        return TermSelection(marginal, self._parameters, self._steps)

    def unknowns_after(self, step: Floats) -> Floats:
        """Their best values, once the parameters have taken this step."""
        present, prior = self._prior.on(self._prior.deviations > 0)
        values = np.zeros(len(self._prior.deviations))
        moved = self._whole.about(np.append(step, values))
        values[present] = moved.of(self._size + present).plus(prior).mode()
        return values
