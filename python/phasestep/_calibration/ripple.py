"""The ripple of harmonics that the steps alias onto the fringes, as gamma has in few frames.

With n steps to a turn, no algorithm rejects the orders n − 1 and n + 1. They make the measured
phase ψ a function of the true one, which is therefore

    φ = ψ + Σ_m Re(c_m·exp(imnψ))

A surface is smooth over a ripple or two. So the c_m are those that make the fourth differences of
φ least, at a lag of half a ripple, with weights that reject edges. Harmonics ripple the
modulation about as much as the phase, which waves on the surface do not.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._psa import PSA
from .._support.angles import wrap
from .._support.sampling import FOR_A_CHOICE
from .._support.types import Array, Floats, Indices
from .statistics import LEAST_NOISE, MAX_STEPS, REWEIGHTINGS, SIGNIFICANT, quantile

# With more steps to a turn, the orders that are aliased are too weak to matter.
_MOST_STEPS = 5
_MULTIPLES = np.arange(1, 7)
_DIFFERENCE = np.array([1, -4, 6, -4, 1])
# In half ripples.
_LAGS = 0.35, 0.5, 0.7, 0.9, 1.1
# Fringes dimmer than this share of the usual may be noise or stray light.
_DIM = 0.3
# A ripple matters if it is over this share of the noise, and so many radians.
_OF_NOISE, _LEAST = 1 / 3, 1e-3
# The entries of a table over one turn. Its steps are then far below any noise.
_ENTRIES = 1 << 16


class Ripple(NamedTuple):
    orders: Indices
    # Of the cosines, and then the sines.
    amounts: Floats
    # What the errors in those leave in the phase.
    variance: float

    def remove(self, phase: Array) -> None:
        """Correct a wrapped phase in place."""
        table = self._correction(np.linspace(-np.pi, np.pi, _ENTRIES + 1)).astype(phase.dtype)
        with np.errstate(invalid="ignore"):
            entries = (phase * (_ENTRIES / math.tau) + (_ENTRIES + 1) / 2).astype(np.int32)
        # The correction at ±π is small, but may carry the phase over the end.
        phase += table.take(entries, mode="clip")
        beyond = abs(phase) > np.pi
        phase[beyond] = wrap(phase[beyond])

    def noise_gain(self, phase: Array) -> Array:
        """Give the factor on the variance of the noise, at a phase that has been corrected."""
        measured = np.linspace(-math.tau, math.tau, FOR_A_CHOICE)
        true = np.maximum.accumulate(measured + self._correction(measured))
        return np.asarray(np.interp(phase, true, np.gradient(true, measured) ** 2), np.float32)

    def _correction(self, measured: Floats) -> Floats:
        return np.asarray(self.amounts @ _waves(self.orders, measured))


def find_ripple(
    phase: Array, modulation: Array, psa: PSA, pixels: Indices, usual: float
) -> Ripple | None:
    """Estimate it round these flat pixel numbers, whose modulation is about ``usual``.

    None if there is no such ripple, or too few fringes to show it.
    """
    shifts = np.delete(psa.shifts, psa._skipped)
    step = float(np.median(abs(wrap(np.diff(shifts)))))
    if not 3 <= (count := round(math.tau / max(step, math.tau / len(shifts)))) <= _MOST_STEPS:
        return None
    images, places = np.atleast_2d(phase, modulation), np.array(np.divmod(pixels, phase.shape[-1]))
    found = [_stencils(images, places, axis, math.pi / count, _DIM * usual) for axis in (0, 1)]
    angles, strengths = np.concatenate(found, axis=2)
    orders = count * _MULTIPLES
    if angles.shape[1] < FOR_A_CHOICE // 8:
        return None
    # The first order alone is enough to tell that there is none.
    first, in_phase = _DIFFERENCE @ _waves(orders[:1], angles), -_DIFFERENCE @ angles
    amounts, variances, scale = _robust_fit(first, in_phase, REWEIGHTINGS)
    size, noise = math.hypot(*amounts) / math.sqrt(2), scale / np.linalg.norm(_DIFFERENCE)
    if size < max(_OF_NOISE * noise, _LEAST, SIGNIFICANT * math.sqrt(variances.sum())):
        return None
    in_modulation = _robust_fit(first, _DIFFERENCE @ np.log(strengths / usual), REWEIGHTINGS)[0]
    if math.hypot(*in_modulation) < size / 2:
        return None
    # Each multiple is weaker than the last by about the steepness of the ripple.
    prior = np.tile(size * min(2 * count * size, 1) ** (_MULTIPLES - 1), 2)
    amounts, variances, _ = _robust_fit(
        _DIFFERENCE @ _waves(orders, angles), in_phase, MAX_STEPS, prior
    )
    return Ripple(orders, amounts, float(variances.sum() / 2))


def _waves(orders: Indices, angles: Floats) -> Floats:
    multiples = np.multiply.outer(orders, angles)
    return np.concatenate([np.cos(multiples), np.sin(multiples)])


def _stencils(
    images: tuple[Array, ...], places: Indices, axis: int, half: float, least: float
) -> Floats:
    """Give the unwrapped phase and the modulation at five pixels in a line round each place.

    They are about ``half`` a ripple apart. The axes are (map, pixel of the line, place).
    """
    length = images[0].shape[axis]

    def read(image: Array, places: Indices, offsets: Indices) -> Floats:
        along = places[axis] + offsets
        index = along.clip(0, length - 1), places[1 - axis]
        values = image[index[::-1] if axis else index].astype(np.float64)
        return np.where((along >= 0) & (along < length), values, np.nan)

    lags = np.unique(np.geomspace(1, max(length // 4, 1), 24).round()).astype(np.intp)
    few = read(images[0], places[:, :: places.shape[1] // 64 + 1], np.r_[0, lags][:, None])
    rises = abs(wrap(few[1:] - few[0]))
    is_reached = (rises > half).sum(axis=1) > (rises <= half).sum(axis=1)
    # At just half a ripple, its even multiples would not show.
    lag = np.ceil(lags[is_reached.argmax()] * np.resize(_LAGS, places.shape[1])).astype(np.intp)
    phase, modulation = (read(image, places, lag * np.arange(-2, 3)[:, None]) for image in images)
    rises = wrap(np.diff(phase, axis=0))
    # A steady slope leaves out steps in the surface, which a correction could flatten.
    is_steady = ((rises > 0).all(axis=0) | (rises < 0).all(axis=0)) & is_reached.any()
    usable = is_steady & (abs(rises.mean(axis=0)) > half / 4) & (modulation > least).all(axis=0)
    return np.array([np.vstack([phase[:1], rises]).cumsum(axis=0), modulation])[..., usable]


def _robust_fit(
    terms: Floats, values: Floats, rounds: int, prior: Floats | float = 1.0
) -> tuple[Floats, Floats, float]:
    """Give the amounts of the terms, their variances, and the scale of the rest.

    The weights are Geman and McClure's. Relief that is as fine as the ripple would draw a gentler
    fit towards zero.
    """
    rest = values
    for _ in range(rounds):
        # The median of |x| is 0.6745 standard deviations.
        scale = max(quantile(abs(rest), 0.5) / 0.6745, LEAST_NOISE)
        weighted = terms / (1 + (rest / (2 * scale)) ** 2) ** 2
        inverse = np.linalg.inv(weighted @ terms.T + np.eye(len(terms)) * (scale / prior) ** 2)
        amounts = inverse @ weighted @ values
        rest = values - amounts @ terms
    return amounts, scale**2 * inverse.diagonal(), scale
