"""Dividing what a fit leaves into the camera's noise and what differs from place to place.

    r(x) = P(x)·(ε(x) + Σ_c ξ_c(x)·u_c(x))

P takes out what the pixel's own a, b and φ absorb. The noise ε has a variance that is linear in the
intensity. Each disturbance has a known pattern u in the frames, and an amplitude ξ that neighbours
share: a shift of each frame (vibration), a shift that grows through the scan (air), and harmonics.
An algorithm may reject a disturbance that fills the residual, so none may pass for noise.

In a small cell of the image ξ is constant, so there a disturbance is a short series in the phase,
and noise is what a fit of that series leaves. The variance of each ξ is found by the method of
moments: from the products of its sums over the two halves of a cell, to which noise adds nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Indices
from .model import Fitted, Local, project_out, unit_drift
from .sample import CELL_PIXELS, LEAST_CELLS, Sample
from .statistics import RIDGE, quantile

# The cause under which each disturbance counts, in the order of ``patterns``.
DISTURBANCES = ("steps", "steps", "harmonics", "harmonics")
# Of the series in a cell, and a ridge for those in which the phase hardly varies.
_ORDERS, _CELL_RIDGE = (1, 2, 3), 1e-3
# A pattern or a sample that leaves less than this share of its power in the residual says nothing.
_LEAST_VISIBLE = 0.01
# In deviations. A disturbance that is there by chance adds under 1% to the error of a pixel.
_EVIDENT = 3.0
# A sample counts for at most this many times its variance, since its pixel may be hot.
_MOST_SQUARE = 25.0
_REWEIGHTINGS = 3
# The share of the intensities that lie beyond each end of the range that is fitted, and the least
# variance at one end against that at the other.
_BEYOND, _LEAST_RATIO = 0.005, 1e-3


class Noise(NamedTuple):
    """A sample I has the variance ``constant + per_count·I``, and at least ``least``."""

    constant: float
    per_count: float
    least: float
    # Between pixels that are side by side, as after compression or demosaicking.
    correlation: float = 0.0


class Scatter(NamedTuple):
    # None if the frames do not show it.
    noise: Noise | None
    # Of each disturbance.
    variances: Floats

    @classmethod
    def of(cls, sample: Sample, fitted: Fitted, angles: Floats, harmonics: Floats) -> Scatter:
        """``angles`` are the phase and the shift, with a row for each pixel.

        The second and third harmonic vary by no more than the amplitudes ``harmonics``.
        """
        none = np.zeros(len(DISTURBANCES))
        if angles.shape[1] == 3:
            return cls(_between_neighbours(sample, fitted), none)
        cells = sample.small_cells(np.arange(len(angles)))
        if len(cells) < LEAST_CELLS:
            return cls(_noise(fitted, fitted.residual, np.ones(len(angles))), none)
        most = np.r_[np.inf, np.inf, harmonics**2]
        return cls(_noise_in_cells(sample, fitted, cells), _variances(fitted, angles, cells, most))


def patterns(local: Local, angles: Floats) -> Floats:
    """u for each disturbance. The first has an amplitude for each frame."""
    shifted = -np.sin(angles)
    waves = [shifted, shifted * unit_drift(angles.shape[1]), np.cos(2 * angles), np.cos(3 * angles)]
    return np.asarray(local.modulation[:, None] * np.array(waves))


def _without_spikes(residual: Floats) -> Floats:
    squares = np.einsum("pn,pn->p", residual, residual)
    return np.where((squares > _MOST_SQUARE * quantile(squares, 0.9))[:, None], 0, residual)


def _variances(fitted: Fitted, angles: Floats, cells: Indices, most: Floats) -> Floats:
    """Zero for those that are not evident."""
    from scipy.optimize import lsq_linear

    unit = patterns(fitted.local, angles)

    def products(values: Floats) -> Floats:
        """A row for each disturbance and a column for each cell."""
        halves = (unit * values)[:, cells.reshape(-1, CELL_PIXELS // 2)].sum(axis=2)
        left, right = halves[:, ::2], halves[:, 1::2]
        by_frame = np.einsum("cn,cn->c", left[0], right[0])
        return np.vstack([by_frame, left[1:].sum(axis=2) * right[1:].sum(axis=2)])

    # One draw of a vibration stands for its mean effect.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], angles.shape)
    signs[cells] = signs[cells[:, :1]]
    visible = np.array(
        [project_out(fitted.tangents, each) for each in (signs * unit[0], *unit[1:])]
    )
    expected = np.column_stack([products(each).sum(axis=1) for each in visible])
    seen = products(_without_spikes(fitted.residual))
    is_seen = (visible**2).sum(axis=(1, 2)) > _LEAST_VISIBLE * (unit**2).sum(axis=(1, 2))
    is_seen &= seen.sum(axis=1) > _EVIDENT * np.linalg.norm(seen, axis=1)
    is_seen &= (expected.diagonal() > 0) & (most > 0)
    variances = np.zeros(len(unit))
    if is_seen.any():
        sizes = np.sqrt(expected.diagonal()[is_seen])
        matrix = expected[np.ix_(is_seen, is_seen)] / np.outer(sizes, sizes)
        scale = np.linalg.norm(target := seen.sum(axis=1)[is_seen] / sizes)
        found = lsq_linear(matrix, target / scale, (0, most[is_seen] * sizes / scale), "bvls").x
        variances[is_seen] = found * scale / sizes
    return variances


def _noise_in_cells(sample: Sample, fitted: Fitted, cells: Indices) -> Noise:
    _, modulation, phase = fitted.local
    waves = [wave(k * phase) for k in _ORDERS for wave in (np.cos, np.sin)]
    terms = np.vstack([np.ones_like(phase), modulation / modulation.max() * np.array(waves)])
    terms = terms.T[cells]
    normal = terms.swapaxes(1, 2) @ terms + _CELL_RIDGE * np.eye(terms.shape[2])
    # From the residuals of a cell to what its series leaves of them.
    leaves = np.eye(CELL_PIXELS) - terms @ np.linalg.solve(normal, terms.swapaxes(1, 2))
    rest = leaves @ fitted.residual[cells]

    # The fit takes more of noise that neighbours share, and makes them seem less alike.
    is_beside = abs(sample.pixels[cells][:, :, None] - sample.pixels[cells][:, None]) == 1
    alone, shared = leaves @ leaves, leaves @ is_beside @ leaves
    correlation = 0.0
    if is_beside.any():
        clean = _without_spikes(rest.reshape(cells.size, -1)).reshape(rest.shape)
        seen = clean @ clean.swapaxes(1, 2)
        moments = np.array(
            [[np.einsum("cpp->", x), x[is_beside].sum()] for x in (alone, shared, seen)]
        )
        white, common = np.linalg.solve(moments[:2].T, moments[2])
        correlation = float(np.clip(common / white, 0, 1)) if white > 0 else 0.0
    residual, kept = np.zeros_like(fitted.residual), np.zeros(len(phase))
    residual[cells], kept[cells] = rest, np.einsum("cpp->cp", alone + correlation * shared)
    return _noise(fitted, residual, kept)._replace(correlation=correlation)


def _noise(fitted: Fitted, residual: Floats, kept: Floats) -> Noise:
    """Each pixel's ``residual`` has that share of the variance that its own fit left."""
    tangents = fitted.tangents
    leverage = (tangents**2).sum(axis=0)

    def left_of(variance: Floats) -> Floats:
        """The diagonal of ``P·diag(variance)·P``."""
        inner = np.einsum("jpn,kpn->pjk", tangents * variance, tangents)
        spread = np.einsum("pjk,jpn,kpn->pn", inner, tangents, tangents)
        return np.asarray(variance * (1 - 2 * leverage) + spread)

    ends, shares = _ends(fitted.model.values)
    terms = np.array([(kept[:, None] * left_of(share)).ravel() for share in shares])
    return _fitted(ends, terms, residual.ravel() ** 2)


def _between_neighbours(sample: Sample, fitted: Fitted) -> Noise | None:
    """Three frames leave no residual, but neighbours have one visibility, whatever the texture."""
    if len(pairs := sample.pairs()) < LEAST_CELLS * CELL_PIXELS:
        return None
    background, modulation, _ = fitted.local
    both = np.array([background, modulation])
    differences = both[:, pairs + 1] - both[:, pairs]
    # How a and b follow each sample.
    weights = np.einsum("jkp,kpn->jpn", fitted.inverse()[:2], fitted.tangents)[:, pairs]
    covariance = np.einsum("jpn,kpn->jk", weights, weights)
    usual = _without_spikes(differences.T)
    sizes, mixes = np.linalg.eig(np.linalg.solve(covariance, usual.T @ usual))
    steadiest = mixes[:, sizes.real.argmin()].real
    ends, shares = _ends(fitted.model.values[pairs])
    terms = 2 * (np.tensordot(steadiest, weights, 1) ** 2 * shares).sum(axis=2)
    return _fitted(ends, terms, (steadiest @ differences) ** 2)


def _ends(light: Floats) -> tuple[Floats, Floats]:
    """A low and a high intensity, and the share of each in every sample."""
    low, high = (quantile(light.ravel(), rank) for rank in (_BEYOND, 1 - _BEYOND))
    high = max(high, low + RIDGE)
    upper = np.clip((light - low) / (high - low), 0, 1)
    return np.array([low, high]), np.array([1 - upper, upper])


def _fitted(ends: Floats, terms: Floats, squares: Floats) -> Noise:
    """Each square has the mean ``variances @ terms``, for the variances at the ends."""
    from scipy.optimize import nnls

    # A sample that the others do not check says nothing.
    is_checked = (freedom := terms.sum(axis=0)) > _LEAST_VISIBLE * freedom.max()
    terms, squares = terms[:, is_checked], squares[is_checked]
    if not (scale := quantile(squares / freedom[is_checked], 0.9)):
        return Noise(0.0, 0.0, 0.0)
    squares, variances = squares / scale, np.ones(2)
    for _ in range(_REWEIGHTINGS):
        mean = variances @ terms + RIDGE
        variances = nnls((terms / mean).T, np.minimum(squares / mean, _MOST_SQUARE))[0]
        variances = np.maximum(variances, _LEAST_RATIO * variances.max())
    (low, high), (first, last) = ends, scale * variances
    per_count = (last - first) / (high - low)
    return Noise(first - per_count * low, per_count, min(first, last))
