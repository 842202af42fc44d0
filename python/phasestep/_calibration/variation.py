"""How the shifts vary across the field: ``δ_n = Σ t_nk·P_k(x, y)``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._psa import PSA
from .._shift_field import ShiftField, Variation, assemble_field
from .._support.types import Floats, Indices
from .sample import TOP_RANK
from .statistics import RIDGE

# Fringes that span this share of the frame are measured from the frame's centre, not their own.
_FILLED = 0.8
# The share of a sphere's curvature that is plain power. Drifting air has about a fifth.
_ROUND = 0.95


class Degrees(NamedTuple):
    """The highest degree of terms that are always fitted, and of those that may be."""

    forced: int
    # Of terms that each frame has for itself; and of those that grow with the shift.
    free: int
    growing: int


UNIFORM = Degrees(0, 0, 0)
# It takes the eighth degree to follow the cosine of the angle in a fast spherical cavity.
AUTOMATIC = Degrees(0, 4, 8)


def automatic(shape: tuple[int, ...]) -> Degrees:
    """Only lines and images can have a field."""
    return AUTOMATIC if len(shape) in (1, 2) else UNIFORM


class Polynomials:
    """The P_k: orthonormal over ``pixels`` about their means, and zero at the centre."""

    def __init__(self, shape: tuple[int, ...], pixels: Indices, degree: int) -> None:
        self.shape = shape
        # Rows come before columns throughout.
        place = np.array(np.divmod(pixels, shape[-1]))
        last = np.array((1, *shape)[-2:]) - 1
        # A few pixels may stray beyond each side of the pupil.
        low, high = np.quantile(place, [1 - TOP_RANK, TOP_RANK], axis=1)
        is_central = abs(low + high - last) <= (1 - _FILLED) * last
        if (is_central & (high - low >= _FILLED * np.minimum(min(last[last > 0]), last))).all():
            low, high = np.zeros(2), last
        self.centre, reach = (low + high) / 2, (high - low) / 2
        self.radius = float(min(reach[reach > 0], default=1))
        self._reach = np.maximum(reach, self.radius)
        rows, columns = (np.count_nonzero(np.bincount(axis)) for axis in place)
        powers = [(i, d - i) for d in range(1, degree + 1) for i in range(d + 1)]
        self._powers = np.array([(i, j) for i, j in powers if i < rows and j < columns]).T
        self.degrees: Indices = self._powers.sum(axis=0)
        # The product of two monomials is a third, so their covariances are among these means.
        means = np.inner(*self._axis_powers(pixels, 2 * degree)) / len(pixels)
        own = means[*self._powers]
        overlap = means[*(self._powers[:, :, None] + self._powers[:, None])] - np.outer(own, own)
        overlap *= len(pixels) / (len(pixels) - 1)
        # The ridge drops terms that these pixels cannot tell apart.
        self._whiten = np.linalg.inv(np.linalg.cholesky(overlap + RIDGE * np.eye(len(overlap))))

    def position(self, pixels: Indices) -> Floats:
        """Row and column, from −1 to 1 across the pupil."""
        place = np.array(np.divmod(pixels, self.shape[-1]))
        return np.asarray((place - self.centre[:, None]) / self._reach[:, None])

    def count(self, degree: int) -> int:
        return int(np.count_nonzero(self.degrees <= degree))

    def at(self, pixels: Indices, count: int) -> Floats:
        """A row for each of the first so many."""
        y, x = self._axis_powers(pixels, self.degrees[:count].max(initial=0))
        monomials = np.empty((count, len(pixels)))
        for row, (down, across) in zip(monomials, self._powers.T, strict=False):
            np.multiply(y[down], x[across], out=row)
        return self._whiten[:count, :count] @ monomials

    def _axis_powers(self, pixels: Indices, degree: int) -> Floats:
        position, powers = self.position(pixels), np.empty((2, degree + 1, len(pixels)))
        powers[:, 0] = 1
        for k in range(degree):
            np.multiply(powers[:, k], position, out=powers[:, k + 1])
        return powers

    def table(self, terms: Floats) -> Floats:
        """For each row of terms, the coefficient of yⁱ·xʲ, with x and y in units of the radius."""
        count = terms.shape[1]
        powers = self._powers[:, :count]
        side = self.degrees[:count].max(initial=1) + 1
        table = np.zeros((len(terms), side, side))
        scale = ((self.radius / self._reach[:, None]) ** powers).prod(axis=0)
        table[:, *powers] = terms @ self._whiten[:count, :count] * scale
        return table


class Field(NamedTuple):
    polynomials: Polynomials
    # t, with a row for each frame and a column for each of the first polynomials.
    terms: Floats

    def at(self, pixels: Indices) -> Floats:
        """δ, with a row for each pixel."""
        return (self.terms @ self.polynomials.at(pixels, self.terms.shape[1])).T

    def size(self) -> float:
        """The RMS of δ about its means over the pixels and over the frames."""
        return float(np.sqrt(self.terms.var(axis=0).sum()))

    def referred(self, shifts: Floats, pixels: Indices) -> Field:
        """Less what all frames share, which is part of the phase.

        Tilt is counted from the first frame, and so is a sphere's part, which grows with the
        shifts. Any other curved part is air or vibration, whose mean is the best guess at zero.
        """
        terms, along = self.terms - self.terms.mean(axis=0), shifts - shifts.mean()
        is_curved = self.polynomials.degrees[: terms.shape[1]] > 1
        growth = is_curved * (along @ terms) / (along @ along)
        origin = np.where(is_curved, 0, terms[0])
        if self._is_spherical(growth, pixels):
            origin += along[0] * growth
        return self._replace(terms=terms - origin)

    def _is_spherical(self, growth: Floats, pixels: Indices) -> bool:
        """Whether the step falls with the square of the distance from some point."""
        step = growth @ self.polynomials.at(pixels, len(growth))
        place = np.divmod(pixels, self.polynomials.shape[-1]) - self.polynomials.centre[:, None]
        place /= self.polynomials.radius
        basis = np.vstack([np.ones(len(pixels)), place, (place**2).sum(axis=0)])
        sizes = np.linalg.lstsq(basis @ basis.T, np.inner(basis, step), rcond=None)[0]
        return bool(sizes[-1] < 0 and np.var(sizes @ basis) > _ROUND * np.var(step))

    def assembled(
        self, psa: PSA, offset: Floats, harmonics: tuple[tuple[int, float], ...]
    ) -> ShiftField:
        shape, (row, column) = self.polynomials.shape, self.polynomials.centre
        table, radius = self.polynomials.table(self.terms), self.polynomials.radius
        return assemble_field(
            psa, *Variation(shape, (column, row), radius, table, 0.0, offset, harmonics)
        )


def widened(terms: Floats, width: int) -> Floats:
    """With zeros for any further polynomials, up to so many."""
    return np.hstack([terms, np.zeros((len(terms), max(width - terms.shape[1], 0)))])
