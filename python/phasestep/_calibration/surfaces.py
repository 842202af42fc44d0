"""Smooth surfaces that are orthonormal over a sample of pixels."""

import itertools

import numpy as np

from .._support.types import Floats

_PIXELS_A_TERM = 8
# Surfaces of this degree follow a beam and its slow blemishes, but not fringes.
BEAM_DEGREE = 6
# Of one that need only take away the slope and curve of the light.
SMOOTH_DEGREE = 4


class Surfaces:
    """A constant, and polynomials times the Gaussian beam that is nearest to ``light``.

    They go up to an even ``degree``, or to a lower one if the pixels are few.
    """

    def __init__(self, position: Floats, degree: int, light: Floats | None = None) -> None:
        count = position.shape[1]
        # A line of pixels has terms in one coordinate only.
        axes = [_chebyshev(axis, degree) for axis in position if axis.min() < axis.max()]
        sizes = [1 + d * (len(axes) - 1) for d in range(degree + 1)]
        ends = [sum(sizes[: d + 1]) for d in range(0, degree + 1, 2)]
        ends = [end for end in ends if end == 1 or _PIXELS_A_TERM * end <= count]
        self._terms = np.empty((ends[-1] + 1, count))
        self._terms[0], polynomials = 1, self._terms[1:]
        for d in range(2 * len(ends) - 1):
            other = axes[1][: d + 1] if len(axes) > 1 else 1
            block = polynomials[sum(sizes[:d]) : sum(sizes[: d + 1])]
            np.multiply(axes[0][d::-1][: sizes[d]], other, out=block)
        if light is not None:
            low = polynomials[: sum(sizes[:3])]
            exponent = np.linalg.lstsq(low @ low.T, np.inner(low, np.log(light)), rcond=None)[0]
            polynomials *= np.exp(exponent @ low)
        overlap = self._terms @ self._terms.T
        # The ridge drops terms that these pixels cannot tell apart.
        ridge = 1e-11 * count * np.eye(len(overlap))
        self._whiten = np.linalg.inv(np.linalg.cholesky(overlap + ridge))
        kept = ((self._whiten @ overlap) * self._whiten).sum(axis=1)
        # Degrees go in pairs, because a symmetric beam has no odd ones.
        self._bands = [slice(first + 1, last + 1) for first, last in itertools.pairwise(ends)]
        # The dimensions of each band above degree 0, and last of what the bands leave.
        self.freedom = np.array([*(kept[band].sum() for band in self._bands), count - kept.sum()])

    def coefficients(self, rows: Floats) -> Floats:
        return np.asarray(rows @ self._terms.T @ self._whiten.T)

    def evaluate(self, coefficients: Floats) -> Floats:
        return coefficients @ self._whiten @ self._terms

    def rough(self, rows: Floats) -> Floats:
        """What the surfaces leave of them."""
        smooth = self.evaluate(self.coefficients(rows))
        return np.subtract(rows, smooth, out=smooth)

    def products(self, rows: Floats, coefficients: Floats) -> Floats:
        """The rows' inner products within each band, and last in what the bands leave."""
        bands = [coefficients[:, band] @ coefficients[:, band].T for band in self._bands]
        return np.array([*bands, rows @ rows.T - coefficients @ coefficients.T])


def _chebyshev(x: Floats, degree: int) -> Floats:
    rows = np.empty((degree + 1, len(x)))
    rows[0], rows[1], twice = 1, x, 2 * x
    for k in range(2, degree + 1):
        np.subtract(twice * rows[k - 1], rows[k - 2], out=rows[k])
    return rows
