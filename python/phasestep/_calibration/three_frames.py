"""Harmonics in three frames, which fit any fringes exactly and so leave no residual.

A second or fourth harmonic h turns the signal into ``b·exp(iφ)·(1 + h·exp(∓3iφ))``. That ripples
the modulation as much as the phase, at three times the fringe frequency. Wrong steps print through
at twice that frequency and flicker at once, and a third harmonic goes into the background.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Indices
from .._support.warnings import PhasestepWarning, coded
from .model import Parameters
from .pixels import Maps
from .sample import Sample
from .statistics import Equations, Likelihood, chi_squared_limit, quantile
from .uniform.print_through import WAVE_ORDERS, Image, PrintThrough, measure, waves

# In radians, the peak ripple that gets a warning. Wrong steps may leave as much.
_MOST_RIPPLE = 0.02
# The deviations of print-through beforehand, against the fringe amplitude: up to the third order,
# and above it.
_LOW_ORDERS, _HIGH_ORDERS = 0.3, 0.03
# The unknowns are the waves in the background, and then those in the modulation.
_ORDERS = np.tile(np.repeat(WAVE_ORDERS, 2), 2)
_IN_BACKGROUND, _IN_MODULATION = np.flatnonzero(_ORDERS == 3).reshape(2, 2)
_SIGNIFICANT_WAVE = chi_squared_limit(2)
# Against the fringe amplitude. A correction for more noise would discard the third order.
_MOST_NOISE = 0.06
# Noise that follows the fringes, as shot noise does, prints through by about this many times the
# variance that it gives the visibility.
_NOISE_BIAS = 4.0
_PAIRS = 1024


def harmonics_in_image(sample: Sample, maps: Maps, shifts: Floats) -> PhasestepWarning | None:
    """``maps`` choose the pixels, and need not be for quite these shifts."""
    reference = Parameters.of(shifts)
    image = Image(sample, maps, thorough=False)
    seen = measure(image, reference, 0.0, (_MOST_NOISE * maps.rms_modulation()) ** 2)
    posterior = _posterior(seen, _NOISE_BIAS * _noise(sample, maps, seen))
    wave = _Wave.of(posterior, _IN_MODULATION)
    if _Wave.of(posterior, _IN_BACKGROUND).chi_squared < min(wave.chi_squared, _SIGNIFICANT_WAVE):
        # A background with no such wave can stand for the texture in the modulation.
        wave = _Wave.of(posterior, _IN_MODULATION, held=_IN_BACKGROUND)
    if wave.size <= _MOST_RIPPLE or wave.chi_squared <= _SIGNIFICANT_WAVE:
        return None
    return coded(
        "harmonics",
        "the fringes are not sinusoidal: the modulation ripples at three times their frequency. "
        f"Three frames cannot reject harmonics, which leave about {wave.size:.2g} rad of ripple "
        f"in the phase; correct the gamma, or take five frames or more",
    )


def _noise(sample: Sample, maps: Maps, seen: PrintThrough) -> float:
    """The median square of the noise in the visibility, against the fringe amplitude.

    Texture cancels there, so neighbours differ only by noise and by the waves.
    """
    pairs = sample.pairs()
    if not len(pairs):
        return 0.0
    pairs = pairs[:: len(pairs) // _PAIRS + 1]
    both = np.concatenate([pairs, pairs + 1])
    rows = waves(np.exp(1j * maps.phase[both]), maps.modulation[both], spare=1)
    channel = seen.channels[0] / np.hypot(*seen.channels[0])
    rows[-1] = channel @ [maps.background[both], maps.modulation[both]]
    differences = rows[:, : len(pairs)] - rows[:, len(pairs) :]
    regressors, visibility = differences[:-1].T, differences[-1]
    left = visibility - regressors @ np.linalg.lstsq(regressors, visibility, rcond=None)[0]
    return quantile(left**2, 0.5) / 2 / maps.rms_modulation() ** 2


def _posterior(seen: PrintThrough, bias: float) -> Likelihood:
    posterior = Likelihood.centred(np.where(_ORDERS <= 3, _LOW_ORDERS, _HIGH_ORDERS))
    for channel, (axes, values, variances) in zip(seen.channels, seen.amplitudes, strict=True):
        deviation = np.sqrt(variances + bias**2 * channel @ channel)
        equations = Equations(values / deviation, np.kron(channel, axes) / deviation[:, None])
        posterior = posterior.plus(equations.likelihood())
    return posterior


class _Wave(NamedTuple):
    size: float
    chi_squared: float

    @classmethod
    def of(cls, posterior: Likelihood, wave: Indices, held: Indices | None = None) -> _Wave:
        """Whatever the other waves are, but for those that are ``held`` at zero."""
        free = np.setdiff1d(np.arange(len(_ORDERS)), wave if held is None else [wave, held])
        own = posterior.marginal(wave, free, Likelihood(np.zeros(1), np.zeros(1)))
        return cls(float(np.hypot(*own.mode())), float(own.mode() @ own.score))
