"""Polynomials that are orthonormal over a sample of pixels."""

import itertools

import numpy as np
from numpy.polynomial import legendre

from .._types import Floats

_PIXELS_A_TERM = 8


class Surfaces:
    """Those up to an even ``degree``, or up to a lower one if the pixels are few."""

    def __init__(self, position: Floats, degree: int) -> None:
        count = position.shape[1]
        # A line of pixels has terms in one coordinate only.
        is_line = bool((position.min(axis=1) == position.max(axis=1)).any())
        powers = [(i, d - i) for d in range(degree + 1) for i in range(1 if is_line else d + 1)]
        degrees = np.array([sum(pair) for pair in powers])
        ends = [int(np.sum(degrees <= d)) for d in range(0, degree + 1, 2)]
        ends = [end for end in ends if end == 1 or _PIXELS_A_TERM * end <= count]
        down, across = (
            legendre.legvander(axis, degree).T
            for axis in position[np.argsort(np.ptp(position, axis=1) > 0, kind="stable")]
        )
        self._terms = np.empty((ends[-1], count))
        for term, (i, j) in zip(self._terms, powers, strict=False):
            np.multiply(down[i], across[j], out=term)
        overlap = self._terms @ self._terms.T
        # The ridge drops terms that these pixels cannot tell apart.
        self._whiten = np.linalg.inv(np.linalg.cholesky(overlap + 1e-11 * count * np.eye(ends[-1])))
        kept = ((self._whiten @ overlap) * self._whiten).sum(axis=1)
        # Degrees go in pairs, because a symmetric beam has no odd ones.
        self._bands = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.freedom = [float(kept[band].sum()) for band in self._bands]

    def fit(self, rows: Floats) -> Floats:
        """The surface nearest to each row."""
        return self._surface(self._coefficients(rows))

    def split(self, rows: Floats) -> tuple[list[Floats], Floats]:
        """Each row's coefficients in every band above the constant, and what is left of it."""
        coefficients = self._coefficients(rows)
        rest = self._surface(-coefficients)
        rest += rows
        return [coefficients[:, band] for band in self._bands], rest

    def _coefficients(self, rows: Floats) -> Floats:
        return rows @ self._terms.T @ self._whiten.T

    def _surface(self, coefficients: Floats) -> Floats:
        return coefficients @ self._whiten @ self._terms
