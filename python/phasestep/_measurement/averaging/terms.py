"""The normal equations for the Zernike terms of a part and its stand, from maps with holes."""

from __future__ import annotations

import math

import numpy as np

from ..._support.types import Floats
from ...surface._polynomials import Mode
from ...surface._pupil import pixels_of
from ...surface._tiles import DEGENERATE, Problem, solve, synthesise
from .turntable import DEGREE, Turntable

# The ridge on a term of the highest degree if noise is as large as the stand, and the power of the
# degree by which it falls. Where a hole leaves the stand open, low terms then continue it.
_RIDGE, _STEEPNESS = 100.0, 8
# Against the stand. Interpolation alone leaves about so much.
_LEAST_NOISE = 1e-3


class TermFit:
    """The unknowns are the part's terms, then the stand's separable ones."""

    def __init__(self, table: Turntable, own_terms: list[Mode], shape: tuple[int, ...]) -> None:
        """Each map has ``own_terms`` of its own."""
        self._table, self._inside = table, pixels_of(table.pupil, shape)
        self._own = np.array([term in own_terms for term in table.terms])
        self._separable = np.array([table.contrast(m) > 0 for _, m in table.terms])
        count = len(table.terms) + self._separable.sum()
        self._normal, self._right = np.zeros((count, count)), np.zeros(count)

    def add(self, values: Floats, angle: float, scans: int) -> None:
        table, valid = self._table, np.isfinite(values)
        if not valid.any():
            return
        amounts, gram, _ = solve(Problem(valid, table.terms, table.pupil), values)
        own = gram[:, self._own]
        gram = gram - own @ np.linalg.pinv(own[self._own], DEGENERATE) @ own.T
        gram *= scans / len(table.angles) * np.count_nonzero(valid) / np.count_nonzero(self._inside)
        design = np.hstack([_turning(table.terms, angle), np.eye(len(gram))[:, self._separable]])
        self._normal += design.T @ gram @ design
        self._right += design.T @ gram @ amounts

    def stand(self, noise: float) -> Floats:
        """Over the whole pupil. ``noise`` is the misfit as a share of the stand."""
        terms = self._table.terms
        ridge = _RIDGE * (np.array([max(n, 1) for n, _ in terms]) / DEGREE) ** _STEEPNESS
        ridge *= max(noise, _LEAST_NOISE) ** 2
        ridges = np.diag([*ridge, *ridge[self._separable]])
        amounts = np.zeros(len(terms))
        amounts[self._separable] = np.linalg.solve(self._normal + ridges, self._right)[len(terms) :]
        return synthesise(Problem(self._inside, terms, self._table.pupil), amounts)


def _turning(terms: list[Mode], angle: float) -> Floats:
    """From the amounts of the terms to those of the same map, turned."""
    matrix = np.diag([math.cos(m * angle) for _, m in terms])
    for column, (n, m) in enumerate(terms):
        if m:
            matrix[terms.index((n, -m)), column] = math.sin(m * angle)
    return matrix
