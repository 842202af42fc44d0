"""The beam that lights the part.

The logarithm of its modulation is a quadratic, as for a Gaussian, less a term in r⁴ for a flat top.
The part ends where the modulation falls well below the beam, however dim that is there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.sampling import jittered
from ..._support.types import Floats, Mask
from .morphology import joined_to, near
from .tiles import Tiles

# A lit tile has this share of the beam. Ghosts that joined the part would draw the fit down.
_LIT = 0.6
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


def fit_beam(tiles: Tiles, significant: Mask) -> Beam:
    bright = tiles.bright
    beam = Beam(np.ones(bright.shape), bright)
    for _ in range(_MOST_FITS):
        # Tiles on the edge are partly outside, so they serve only where the others are too few.
        inner = ~near(~beam.lit)
        fitted = inner if np.count_nonzero(inner) >= _LEAST_FITTED else beam.lit
        if np.count_nonzero(fitted) < _LEAST_FITTED:
            break
        modulation = _profile(tiles.modulation, fitted)
        lit = joined_to(bright, bright | (significant & (tiles.modulation > _LIT * modulation)))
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
    values = np.log(modulation[rows, columns])
    coefficients = np.linalg.lstsq(terms, values, None)[0]
    # A positive term would rise again beyond the tiles.
    if coefficients[-1] > 0 or len(values) < _LEAST_FOR_A_FLAT_TOP:
        coefficients = np.linalg.lstsq(terms[:, :-1], values, None)[0]
    logarithm = sum(map(np.multiply, coefficients, _terms(x, y[:, None])))
    beam: Floats = np.exp(np.minimum(logarithm, 0))
    return beam


def _terms(x: Floats, y: Floats) -> list[Floats]:
    return [np.ones(1), x, x * x, y, y * y, x * y, np.square(x * x + y * y)]
