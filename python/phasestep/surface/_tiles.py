"""Least squares by Zernike terms, with no design matrix.

Over a rectangle, the sum of a polynomial over the valid pixels is a weighted sum of its values at a
grid of Chebyshev nodes, and the weights follow from one pass over the rows. The terms grow steeply
outside the pupil, where a rectangle has nodes too, so it is halved until they stay moderate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from .. import _core
from .._support.blas import one_blas_thread
from .._support.types import Array, Floats, Mask
from ._polynomials import Mode, evaluate
from ._pupil import Pupil

Box: TypeAlias = tuple[slice, slice]

# How far a term may grow in a tile: first for speed, then for pixels that barely fix the terms.
_LOOSE, _TIGHT = 2e5, 1e3
# Rounding, times the square of that growth, may be this share of the least eigenvalue. It bounds
# the error of a coefficient against the highest terms.
_ROUNDING_SHARE = 1e-5
# A tile with up to this many pixels for each node is quicker to take pixel by pixel.
_PIXELS_PER_NODE = 2
# Runs of valid pixels are worth finding if they are longer than this.
_PIXELS_PER_END = 50
# Strips of this many pixels stay in the cache.
_STRIP_PIXELS = 1 << 14
# Bands of this many strips are shared among threads, if there are enough of them.
_STRIPS_A_BAND, _LEAST_THREADED_BANDS = 8, 4
# Shapes that the valid pixels cannot tell apart give eigenvalues below this share of the largest.
DEGENERATE = 1e-12


class Problem(NamedTuple):
    used: Mask
    terms: list[Mode]
    pupil: Pupil
    # Whether every finite pixel is known to be in use, which saves a pass.
    uses_all: bool = False

    @property
    def degree(self) -> int:
        return max(self.terms)[0]

    def terms_at(self, rows: Array, columns: Array) -> Floats:
        column, row, radius, obstruction = self.pupil
        x, y = (columns.ravel() - column) / radius, (rows.ravel() - row) / radius
        return evaluate(self.terms, x, y, obstruction)


class LeastSquares(NamedTuple):
    coefficients: Floats
    # The mean product of each two terms over the pixels: the identity, for a whole pupil.
    gram: Floats
    # NaN where a pixel was not used.
    residual: Floats


@one_blas_thread()
def solve(problem: Problem, image: Array) -> LeastSquares:
    for growth in (_LOOSE, _TIGHT):
        tiles = _tiles(problem, growth)
        gram, projections, peak = _normal_equations(problem, image, tiles)
        rounding = np.finfo(float).eps * peak**2
        if peak <= _TIGHT or rounding <= _ROUNDING_SHARE * np.linalg.eigvalsh(gram)[0]:
            break
    coefficients = np.linalg.lstsq(gram, projections, DEGENERATE)[0].astype(np.float64)
    if len(tiles) == 1 and isinstance(tiles[0], _Nodes):
        return LeastSquares(coefficients, gram, tiles[0].residual(problem, coefficients, image))
    residual = synthesise(problem, coefficients, tiles)
    return LeastSquares(coefficients, gram, np.subtract(image, residual, out=residual))


def _normal_equations(
    problem: Problem, image: Array, tiles: list[_Pixels | _Nodes]
) -> tuple[Floats, Floats, float]:
    """As means over the pixels, with the largest value of a term that went into them."""
    count = len(problem.terms)
    gram, projections, peak = np.zeros((count, count)), np.zeros(count), 0.0
    pixels = 0.0
    for tile in tiles:
        terms, weights, values = tile.points(problem, image)
        gram += terms * weights @ terms.T
        projections += terms @ values
        pixels += weights.sum()
        peak = max(peak, float(abs(terms).max()))
    return gram / pixels, projections / pixels, peak


@one_blas_thread()
def synthesise(
    problem: Problem, coefficients: Floats, tiles: list[_Pixels | _Nodes] | None = None
) -> Floats:
    """The sum of the terms at the pixels in use, and NaN elsewhere."""
    image = np.full(problem.used.shape, np.nan)
    for tile in tiles or _tiles(problem, _LOOSE):
        for box, fitted in tile.sums(problem, coefficients):
            np.copyto(image[box], fitted, where=problem.used[box])
    return image


class _Pixels(NamedTuple):
    box: Box

    def points(self, problem: Problem, image: Array) -> tuple[Floats, Floats, Floats]:
        """The terms at some points, and weights for them that stand for the pixels and values."""
        used = problem.used[self.box]
        terms = problem.terms_at(*np.mgrid[self.box][:, used])
        return terms, np.ones(terms.shape[1]), image[self.box][used]

    def sums(self, problem: Problem, coefficients: Floats) -> Iterator[tuple[Box, Floats]]:
        """The sum of the terms, a part of the tile at a time."""
        rows, columns = np.mgrid[self.box]
        yield self.box, (coefficients @ problem.terms_at(rows, columns)).reshape(rows.shape)


class _Nodes(NamedTuple):
    box: Box
    # Chebyshev polynomials along each side, up to the degree of a product of two terms.
    down: Floats
    across: Floats

    def points(self, problem: Problem, image: Array) -> tuple[Floats, Floats, Floats]:
        single, double = problem.degree + 1, 2 * problem.degree + 1
        used, values = problem.used[self.box], image[self.box]

        def along_rows(band: slice) -> Floats:
            filled = values[band].astype(np.float64, order="C")
            np.copyto(filled, 0, where=~used[band])
            strips = filled.reshape(-1, math.gcd(len(filled), _strip_height(used)), used.shape[1])
            return (strips @ self.across[:single].T).reshape(-1, single)

        bands = _bands(used)
        if len(bands) < _LEAST_THREADED_BANDS:
            by_row = list(map(along_rows, bands))
        else:
            with ThreadPoolExecutor(_core.default_threads()) as pool:
                by_row = list(pool.map(along_rows, bands))
        of_values = self.down[:single] @ np.concatenate(by_row)
        series = _to_series(double)
        weights = series.T @ self._moments(problem.used) @ series
        sums = series[:single].T @ of_values @ series[:single]
        return self._terms(problem, double), weights.ravel(), sums.ravel()

    def sums(self, problem: Problem, coefficients: Floats) -> Iterator[tuple[Box, Floats]]:
        count = problem.degree + 1
        along_rows = self._series(problem, coefficients) @ self.across[:count]
        for box, down in self._strips():
            yield box, down[:count].T @ along_rows

    def residual(self, problem: Problem, coefficients: Floats, image: Array) -> Floats:
        """Of the whole image, in one pass, if no pixel in use is outside this tile."""
        count, (rows, columns) = problem.degree + 1, self.box
        by_row, across = np.zeros((len(image), count)), np.zeros((count, image.shape[1]))
        by_row[rows] = np.einsum(
            "ar,ab->rb", self.down[:count], self._series(problem, coefficients)
        )
        across[:, columns] = self.across[:count]
        residual = _core.subtract_rows(image, across, by_row).reshape(image.shape)
        if not problem.uses_all:
            for band in _bands(image):
                np.copyto(residual[band], np.nan, where=~problem.used[band])
        return residual

    def _series(self, problem: Problem, coefficients: Floats) -> Floats:
        """The sum of the terms, as a Chebyshev series in rows and columns."""
        count = problem.degree + 1
        at_nodes = (coefficients @ self._terms(problem, count)).reshape(count, count)
        return _to_series(count) @ at_nodes @ _to_series(count).T

    def _moments(self, used: Mask) -> Floats:
        """The sum of each product of two Chebyshev polynomials over the pixels in use."""
        inside = used[self.box]
        gaps = max(1, inside.shape[1] - 1)
        changes = np.concatenate(
            [
                band.start * gaps + np.flatnonzero(inside[band, 1:] != inside[band, :-1])
                for band in _bands(inside)
            ]
        )
        if len(changes) * _PIXELS_PER_END > inside.size:
            parts = (down @ (used[box] @ self.across.T) for box, down in self._strips())
            return np.asarray(sum(parts))
        # Over a run of pixels, a sum is the difference of two running sums.
        rows, columns = np.divmod(changes, gaps)
        running = self.across.cumsum(axis=1)
        at_ends = np.where(inside[rows, columns], 1, -1) * running[:, columns]
        at_border = np.outer(self.down @ inside[:, -1], running[:, -1])
        return np.asarray(self.down[:, rows] @ at_ends.T + at_border)

    def _terms(self, problem: Problem, count: int) -> Floats:
        nodes = (chebyshev.chebpts1(count) + 1) / 2
        rows, columns = (span.start + (span.stop - 1 - span.start) * nodes for span in self.box)
        return problem.terms_at(rows.repeat(count), np.tile(columns, count))

    def _strips(self) -> Iterator[tuple[Box, Floats]]:
        rows, columns = self.box
        height = max(1, _STRIP_PIXELS // (columns.stop - columns.start))
        for top in range(rows.start, rows.stop, height):
            strip = slice(top, min(top + height, rows.stop))
            yield (strip, columns), self.down[:, top - rows.start :][:, :height]


def _tiles(problem: Problem, growth: float) -> list[_Pixels | _Nodes]:
    tiles: list[_Pixels | _Nodes] = []
    pending = [(0, len(problem.used), 0, problem.used.shape[1])]
    while pending:
        top, bottom, left, right = pending.pop()
        used = problem.used[top:bottom, left:right]
        down, across = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))
        if not down.size:
            continue
        top, bottom = top + int(down[0]), top + int(down[-1]) + 1
        left, right = left + int(across[0]), left + int(across[-1]) + 1
        box = slice(top, bottom), slice(left, right)
        height, width, nodes = bottom - top, right - left, 2 * problem.degree + 1
        if height * width <= _PIXELS_PER_NODE * nodes**2:
            tiles.append(_Pixels(box))
        elif _growth(problem, box) <= math.log(growth):
            tiles.append(_Nodes(box, _chebyshev(height, nodes), _chebyshev(width, nodes)))
        elif height >= width:
            middle = top + height // 2
            pending += [(top, middle, left, right), (middle, bottom, left, right)]
        else:
            middle = left + width // 2
            pending += [(top, bottom, left, middle), (top, bottom, middle, right)]
    return tiles


def _strip_height(image: Array) -> int:
    return max(1, _STRIP_PIXELS // int(image.shape[1]))


def _bands(image: Array) -> list[slice]:
    """Rows whose masks are small enough to be made without asking the system for memory."""
    height = _STRIPS_A_BAND * _strip_height(image)
    return [slice(top, top + height) for top in range(0, len(image), height)]


def _growth(problem: Problem, box: Box) -> float:
    """The logarithm of how far a polynomial in ρ² that is bounded on the pupil can grow in the box.

    It does so at a corner, or where the box comes nearest to the centre.
    """
    column, row, radius, obstruction = problem.pupil
    spans = [(s.start - c, s.stop - 1 - c) for s, c in zip(box, (row, column), strict=True)]
    farthest = sum(max(-start, end) ** 2 for start, end in spans) / radius**2
    nearest = sum(max(start, -end, 0) ** 2 for start, end in spans) / radius**2
    beyond = max(farthest - 1, obstruction**2 - nearest, 0) / (1 - obstruction**2)
    return problem.degree / 2 * math.acosh(1 + 2 * beyond)


def _chebyshev(length: int, count: int) -> Floats:
    """A row for each polynomial, over a line of pixels."""
    values = chebyshev.chebvander(np.linspace(-1, 1, length), count - 1)
    return np.ascontiguousarray(values.T, np.float64)


@lru_cache
def _to_series(count: int) -> Floats:
    """From the values at the nodes to the coefficients of a Chebyshev series."""
    at_nodes = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
    return np.asarray(np.linalg.inv(at_nodes), np.float64)
