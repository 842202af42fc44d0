"""The beam that lights the part.

The logarithm of its modulation is a quadratic, as for a Gaussian, with a term in r⁴ for a flat top.
The part ends where the modulation falls well below the beam, however dim that is there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.sampling import jittered
from ..._support.types import Floats, Mask
from .._morphology import inner, joined_to
from .tiles import Tiles

# Shares of the beam that a tile needs to be lit, and to be fitted. Without speckle's dips the
# fit would stay too high, and with ghosts it would be drawn down to them.
_LIT, _FITTED = 0.6, 0.45
# Each fit reaches further into the dim rim. Few are needed unless the beam is far from Gaussian.
_MOST_FITS = 8
# Tiles that fix six coefficients in spite of speckle, and as many as are worth the time.
_LEAST_FITTED, _MOST_FITTED = 12, 1024
# With fewer, speckle could bend the term in r⁴ down to the ghosts.
_LEAST_FOR_A_FLAT_TOP = 200


class Beam(NamedTuple):
    # In each tile, in units of the level.
    modulation: Floats
    # The tiles of the part that follow it, or are bright.
    lit: Mask


def fit_beam(tiles: Tiles, usable: Mask) -> Beam:
    bright = tiles.bright
    # Tiles on an edge are partly outside, and a ghost's few bright ones must lead nowhere.
    core = inner(bright)
    seeds = core if core.any() else bright

    def above(modulation: Floats) -> Mask:
        return bright | (usable & (tiles.modulation > modulation))

    beam = Beam(np.ones(bright.shape), bright)
    for _ in range(_MOST_FITS):
        fitted = joined_to(seeds, inner(above(_FITTED * beam.modulation)))
        if np.count_nonzero(fitted) < _LEAST_FITTED:
            fitted = beam.lit
        if np.count_nonzero(fitted) < _LEAST_FITTED:
            break
        modulation = _profile(tiles.modulation, fitted)
        lit = bright | joined_to(seeds, above(_LIT * modulation))
        is_settled = (lit == beam.lit).all()
        beam = Beam(modulation, lit)
        if is_settled:
            break
    return beam


def _profile(modulation: Floats, fitted: Mask) -> Floats:
    """Where it is brighter than the level, the level serves."""
    rows, columns = fitted.nonzero()
    some = jittered(len(rows), min(len(rows), _MOST_FITTED))
    rows, columns = rows[some], columns[some]
    y, x = (
        (np.arange(length) - places.mean()) / (1 + places.std())
        for length, places in zip(fitted.shape, (rows, columns), strict=True)
    )
    terms = np.stack(np.broadcast_arrays(*_terms(x[columns], y[rows])), axis=1)
    if len(terms) < _LEAST_FOR_A_FLAT_TOP:
        terms = terms[:, :-1]
    coefficients = np.linalg.lstsq(terms, np.log(modulation[rows, columns]), None)[0]
    logarithm = sum(map(np.multiply, coefficients, _terms(x, y[:, None])))
    beam: Floats = np.exp(np.minimum(logarithm, 0))
    return beam


def _terms(x: Floats, y: Floats) -> list[Floats]:
    return [np.ones(1), x, x * x, y, y * y, x * y, np.square(x * x + y * y)]
