"""The camera's noise, from what a fit leaves of the frames.

Its variance is linear in the intensity, with a factor that may change slowly over the image.
Vibration, air and harmonics fill the residual too, and an algorithm may reject them, so none may
pass for noise. In a small cell of the image they are a short series in the phase. Noise is what a
fit of that series leaves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Indices
from ..model import ORDERS
from ..pixels import DECILE
from ..points import Fitted, project_out
from ..sample import CELL_PIXELS, LEAST_CELLS, TOP_RANK, Sample
from ..statistics import REWEIGHTINGS, RIDGE, quantile
from .nonnegative import nonnegative_fit
from .patches import Patches

# Of the series in a cell, and a ridge for those in which the phase hardly varies.
_ORDERS, _CELL_RIDGE = (1, 2, 3), 1e-3
# A harmonic is strong above this amplitude.
_STRONG = 0.02
# A pattern or a sample that leaves less than this share of its power in the residual says nothing.
LEAST_VISIBLE = 0.01
# Nearly every cause gives a harmonic only a cosine. Its sine is worth less of the residual, since
# the noise of real frames is not quite white, and one degree of freedom is a poor sample of it.
_FREEDOM_AFTER_SINES = 3
# Those that are tried. The last is of grains about five pixels wide.
_CORRELATIONS = np.array([0, 0.2, 0.4, 0.6, 0.75, 0.85, 0.92, 0.96])
# A correlation that counts as none, and the square of a distance at which even those are below it.
_DIED_OUT, _FAR_APART = 1e-3, 200
_TINY = np.finfo(float).tiny
# A sample counts for at most this many times its variance, since its pixel may be hot.
_MOST_SQUARE = 25.0
# The least variance at one end of the line against the other, or in a cell against the line.
_LEAST_RATIO = 1e-3


class Noise(NamedTuple):
    """A sample I has the variance ``constant + per_count·I``, and at least ``least``."""

    constant: float
    per_count: float
    least: float
    # Between pixels that are side by side, as after compression or demosaicking. It is taken to
    # fall as a Gaussian of the distance.
    correlation: float = 0.0
    patches: Patches | None = None


def noise_of(sample: Sample, fitted: Fitted, angles: Floats, harmonics: Floats) -> Noise | None:
    """Estimate the noise; None if the frames do not show it.

    ``angles`` are the phase and the shift of each sample. ``harmonics`` bounds each order, and a
    strong one is taken out of each pixel by itself, since speckle may vary it.
    """
    if fitted.residual.shape[1] == 3:
        return _between_neighbours(fitted, sample.pairs())
    places, cells = sample.places(), sample.small_cells()
    angles = angles.astype(np.float32)
    strong = [
        k * angles for k, size in zip(ORDERS.tolist(), harmonics, strict=True) if size > _STRONG
    ]
    tangents = _with_waves(fitted.tangents, np.cos(strong), freedom=1)
    tangents = _with_waves(tangents, np.sin(strong), _FREEDOM_AFTER_SINES)
    residual = without_spikes(project_out(tangents, fitted.residual))
    ends, shares = _ends(fitted.model.values)
    terms = np.array([_left_by(tangents, share) for share in shares])
    if len(cells) < LEAST_CELLS:
        return _line(ends, _variances(terms, residual**2))

    leaves, places = _leaves(fitted, cells), places[:, cells]
    rest, apart = (
        leaves @ residual[cells],
        ((places[..., None] - places[:, :, None]) ** 2).sum(axis=0),
    )
    correlation = _correlation(rest, leaves, apart)
    kept = np.einsum("cpq,cpq->cp", leaves @ _correlations(correlation, apart), leaves)
    terms = terms[:, cells] * kept[..., None]
    variances = _variances(terms, rest**2)
    patches = Patches(places, _factors(rest**2, np.tensordot(variances, terms, 1)))
    return _line(ends, variances)._replace(correlation=correlation, patches=patches)


def without_spikes(values: Floats) -> Floats:
    """Zero at the pixels that are far beyond the others. The last axis is summed over."""
    squares = (values**2).sum(axis=-1, keepdims=True)
    return np.where(squares > _MOST_SQUARE * quantile(squares.ravel(), DECILE), 0, values)


def _with_waves(tangents: Floats, waves: Floats, freedom: int) -> Floats:
    """Add as many waves to the tangents as leave each pixel these degrees of freedom."""
    count = tangents.shape[2]
    for wave in waves:
        rest = project_out(tangents, wave)
        power = np.einsum("pn,pn->p", rest, rest) + _TINY
        # The steps may alias it onto what is there already.
        if len(tangents) + freedom < count and power.mean() > LEAST_VISIBLE * count:
            tangents = np.concatenate([tangents, [rest / np.sqrt(power)[:, None]]])
    return tangents


def _left_by(tangents: Floats, variance: Floats) -> Floats:
    """The variance of each sample of white noise, once the tangents are projected out."""
    rows = np.ascontiguousarray(tangents.swapaxes(0, 1))
    spread = ((rows * variance[:, None]) @ rows.swapaxes(1, 2) @ rows * rows).sum(axis=1)
    return np.asarray(variance * (1 - 2 * (tangents**2).sum(axis=0)) + spread)


def _leaves(fitted: Fitted, cells: Indices) -> Floats:
    """For each cell, the matrix from its residuals to what its series leaves of them."""
    _, modulation, phase = fitted.local
    waves = np.array([wave(k * phase) for k in _ORDERS for wave in (np.cos, np.sin)])
    terms = np.vstack([np.ones_like(phase), modulation / modulation.max() * waves]).T[cells]
    normal = terms.swapaxes(1, 2) @ terms + _CELL_RIDGE * np.eye(terms.shape[2])
    return np.asarray(np.eye(CELL_PIXELS) - terms @ np.linalg.solve(normal, terms.swapaxes(1, 2)))


def _correlation(rest: Floats, leaves: Floats, apart: Indices) -> float:
    """That which makes neighbours as alike as they are, once the series has taken its share.

    ``apart`` has the squares of the distances within each cell.
    """

    def likeness(products: Floats, apart: Indices) -> float:
        return float(products[apart == 1].sum() / (products[apart == 0].sum() + _TINY))

    clean = without_spikes(rest)
    if (seen := likeness(clean @ clean.swapaxes(1, 2), apart)) == 0:
        return 0.0
    # What to expect differs little from cell to cell.
    some = slice(None, None, len(leaves) // LEAST_CELLS**2 + 1)
    leaves, apart = leaves[some], apart[some]
    expected = [likeness(leaves @ _correlations(c, apart) @ leaves, apart) for c in _CORRELATIONS]
    return float(np.interp(seen, np.maximum.accumulate(expected), _CORRELATIONS))


def _correlations(of_neighbours: float, apart: Indices) -> Floats:
    """From a table, since powers that underflow are slow."""
    table = of_neighbours ** np.arange(_FAR_APART + 1)
    return np.where(table > _DIED_OUT, table, 0)[np.minimum(apart, _FAR_APART)]


def _factors(squares: Floats, expected: Floats) -> Floats:
    """For each cell. They are drawn towards 1 as far as its two halves disagree."""
    seen, usual = (
        each.reshape(len(each), 2, -1).sum(axis=2) + _TINY
        for each in (np.minimum(squares, _MOST_SQUARE * expected), expected)
    )
    ratios = np.maximum(seen / usual, _LEAST_RATIO)
    reliability = 2 - np.var(np.log(ratios)) / (np.var(np.log(ratios).mean(axis=1)) + RIDGE)
    factors = ratios.mean(axis=1) ** np.clip(reliability, 0, 1)
    return np.asarray(factors * ratios.mean() / factors.mean())


def _between_neighbours(fitted: Fitted, pairs: Indices) -> Noise | None:
    """Three frames leave no residual, but neighbours have one visibility, whatever the texture."""
    if len(pairs) < LEAST_CELLS * CELL_PIXELS:
        return None
    both = np.array([fitted.local.background, fitted.local.modulation])
    differences = both[:, pairs + 1] - both[:, pairs]
    # How a and b follow each sample.
    weights = np.einsum("jkp,kpn->jpn", fitted.inverse[:2], fitted.tangents)[:, pairs]
    covariance, usual = np.einsum("jpn,kpn->jk", weights, weights), without_spikes(differences.T)
    sizes, mixes = np.linalg.eig(np.linalg.solve(covariance, usual.T @ usual))
    steadiest = mixes[:, sizes.real.argmin()].real
    ends, shares = _ends(fitted.model.values[pairs])
    terms = 2 * (np.tensordot(steadiest, weights, 1) ** 2 * shares).sum(axis=2)
    return _line(ends, _variances(terms, (steadiest @ differences) ** 2))


def _ends(light: Floats) -> tuple[Floats, Floats]:
    """A low and a high intensity, and the share of each in every sample."""
    low, high = (quantile(light.ravel(), rank) for rank in (1 - TOP_RANK, TOP_RANK))
    high = max(high, low + RIDGE * max(abs(low), 1))
    upper = np.clip((light - low) / (high - low), 0, 1)
    return np.array([low, high]), np.array([1 - upper, upper])


def _variances(terms: Floats, squares: Floats) -> Floats:
    """At the two ends, if each square has the mean ``variances @ terms``."""
    is_checked = (freedom := terms.sum(axis=0)) > LEAST_VISIBLE * freedom.max()
    terms, squares, variances = terms[:, is_checked], squares[is_checked], np.ones(2)
    if not (scale := quantile(squares / freedom[is_checked], DECILE)):
        return np.zeros(2)
    for _ in range(REWEIGHTINGS):
        mean = variances @ terms
        variances = nonnegative_fit(terms / mean, np.minimum(squares / scale / mean, _MOST_SQUARE))
        variances = np.maximum(variances, _LEAST_RATIO * variances.max())
    return scale * variances


def _line(ends: Floats, variances: Floats) -> Noise:
    (low, high), (first, last) = ends.tolist(), variances.tolist()
    per_count = (last - first) / (high - low)
    return Noise(first - per_count * low, per_count, min(first, last))
