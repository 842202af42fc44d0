"""The spectrum of tones along a sweep, and the smooth sweeps that make it sharpest.

A sweep is the wavenumber of each frame, in mean steps. A tone is in radians for each such step.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import legendre

from .._support.types import Floats

# The search covers steps that differ from their mean by this share, through each polynomial term.
_MOST_CHIRP = 0.6
_DEGREE = 5
# In steps. It misplaces a tone at the Nyquist limit by 0.4 rad at most.
_SEARCH_GRID = 0.25
# A wavy sweep can make a false chirp the sharpest, so the next sharpest are tried too.
_STARTS = 3


def resolution(sweep: Floats) -> float:
    """The difference of two tones that drift apart by one cycle over the sweep."""
    return float(2 * np.pi / np.ptp(sweep))


def polynomials(count: int, degree: int) -> Floats:
    """Legendre polynomials over ``count`` frames, as columns."""
    return np.asarray(legendre.legvander(np.linspace(-1, 1, count), degree), dtype=np.float64)


def residual_projector(columns: Floats) -> Floats:
    """The matrix that takes away a least-squares fit of these columns."""
    projector: Floats = np.eye(len(columns)) - columns @ np.linalg.pinv(columns)
    return projector


def periodogram(moments: Floats, fineness: int) -> Callable[[Floats], tuple[Floats, Floats]]:
    """From a sweep to tones below 2π and their mean square amplitudes.

    The power is ``Σ moments[n, m]·cos(ω·(s_n − s_m))``, so one FFT gives it once the lags are
    rounded to ``1/fineness`` of a step. There are ``fineness/4`` tones to a resolution.
    """
    count = len(moments)
    later, earlier = np.tril_indices(count, -1)
    products, diagonal = 2 * moments[later, earlier], np.trace(moments)
    tones = fineness // 4 * (1 << (count - 1).bit_length())

    def along(sweep: Floats) -> tuple[Floats, Floats]:
        places = np.rint(fineness * sweep).astype(np.intp)
        by_lag = np.bincount(abs(places[later] - places[earlier]), products)
        power = diagonal + np.fft.rfft(by_lag, fineness * tones)[:tones].real
        return 2 * np.pi / tones * np.arange(tones, dtype=np.float64), power * (2 / count) ** 2

    return along


def without_background(moments: Floats) -> Floats:
    detrend = residual_projector(polynomials(len(moments), 1))
    return detrend @ moments @ detrend


def sharpest_sweeps(moments: Floats) -> Iterator[Floats]:
    """Polynomial sweeps to start a fit from, the likeliest first."""
    count = len(moments)
    spectrum, terms = periodogram(without_background(moments), 8), polynomials(count, _DEGREE)

    def scan(sweep: Floats, degree: int) -> tuple[Floats, Floats]:
        reach = int(_MOST_CHIRP * count / (degree * (degree + 1)) / _SEARCH_GRID)
        trials = sweep + _SEARCH_GRID * np.arange(-reach, reach + 1)[:, None] * terms[:, degree]
        # Above the Nyquist limit are mirror images, which are sharp for any even sweep.
        powers = (power[tones < np.pi] for tones, power in map(spectrum, trials))
        return trials, np.array([power @ power for power in powers])

    chirps, sharpness = scan(np.arange(count, dtype=np.float64), 2)
    padded = np.pad(sharpness, 1)
    peaks = np.flatnonzero((sharpness >= padded[:-2]) & (sharpness > padded[2:]))
    for peak in peaks[np.argsort(-sharpness[peaks])][:_STARTS]:
        sweep = chirps[peak]
        for degree in (3, 2, *range(4, _DEGREE + 1), 3, 2):
            trials, scores = scan(sweep, degree)
            sweep = trials[scores.argmax()]
        yield sweep
