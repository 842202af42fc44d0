"""Which of the field's terms are needed, and how large they are, in the manner of ``priors``."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from .._support.types import Floats, Mask
from .field import Polynomials
from .field_evidence import Unknowns
from .model import Parameters
from .priors import DECISIVE, Posterior, Scales
from .statistics import Likelihood, log_bayes_factors

# The scale τ of a group of terms, in radians RMS. Each is as likely beforehand as the next.
_SCALES = np.geomspace(1e-4, 10, 21)
# The scale of tilt before it is known. Each further degree has this share of the last.
_BROAD_TILT, _DECAY = 1.0, 0.3
# A term that is not decisive, but cannot be ruled out at this scale, is kept and shrunk.
HARMFUL = 3e-3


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

    def doubt(self, likelihood: Likelihood) -> float:
        """The posterior deviation of δ, in RMS over the pixels and the frames."""
        covariance = np.linalg.inv(self.normal(likelihood.information, self.deviations > 0))
        return float(np.sqrt(abs(covariance.trace()) / self._frames))

    def normal(self, information: Floats, among: Mask) -> Floats:
        return np.asarray(information[np.ix_(among, among)] + np.diag(self.deviations[among] ** -2))

    def _test(self, likelihood: Likelihood, own: Mask) -> tuple[float, float]:
        """The log Bayes factor for some unknowns given the others, and their posterior scale."""
        information, score = likelihood
        others = (self.deviations > 0) & ~own
        mixed = information[np.ix_(others, own)]
        explained = np.linalg.solve(self.normal(information, others), mixed).T
        strengths, axes = np.linalg.eigh(information[np.ix_(own, own)] - explained @ mixed)
        scores = (score[own] - explained @ score[others]) @ axes
        factors = log_bayes_factors(np.maximum(strengths, 0), scores, _SCALES * self._unit[own][0])
        weights = np.exp(factors - factors.max())
        scale = np.exp(weights @ np.log(_SCALES) / weights.sum())
        return float(factors.max() + np.log(weights.mean())), float(scale)


class Joint:
    """The likelihood of a step in the parameters and, after them, of the field's unknowns."""

    def __init__(self, likelihood: Likelihood, parameters: Parameters, current: Floats) -> None:
        """``likelihood`` is of a step in both, and the unknowns are now at ``current``."""
        self._parameters, self._size = parameters, len(parameters.vector)
        self._whole = likelihood.about(np.r_[np.zeros(self._size), -current])

    def of_field(self, scales: Scales) -> Likelihood:
        """Of the unknowns, with the parameters free at these scales."""
        (information, score), size = self._whole, self._size
        head = Posterior(Likelihood(information[:size, :size], score[:size]), self._parameters)
        return head.marginal(scales, self._whole)

    def of_parameters(self, prior: FieldPrior) -> tuple[Posterior, Floats]:
        """With the unknowns eliminated; and the matrix that gives them from ``[1, *step]``."""
        (information, score), size, kept = self._whole, self._size, prior.deviations > 0
        mixed = information[size:, :size]
        solved = np.zeros((len(kept), 1 + size))
        solved[kept] = np.linalg.solve(
            prior.normal(information[size:, size:], kept),
            np.column_stack([score[size:], -mixed])[kept],
        )
        explained = mixed.T @ solved
        rest = Likelihood(
            information[:size, :size] + explained[:, 1:], score[:size] - explained[:, 0]
        )
        return Posterior(rest, self._parameters), solved
