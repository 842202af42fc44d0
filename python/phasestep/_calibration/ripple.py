"""The ripple of harmonics that the steps alias onto the fringes, as gamma has in few frames.

With n steps to a turn, no algorithm rejects the orders n − 1 and n + 1. They make the measured
phase ψ a function of the true one, which is therefore

    φ = ψ + Σ_m Re(c_m·exp(imnψ))

A surface is smooth over a ripple or two. So the c_m are those that make the fourth differences of
φ least, at a lag of half a ripple, with Cauchy weights against edges. Harmonics ripple the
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
from .statistics import LEAST_NOISE, REWEIGHTINGS, SIGNIFICANT, quantile

# With more steps to a turn, the orders that are aliased are too weak to matter.
_MOST_STEPS = 5
_MULTIPLES = np.arange(1, 5)
_DIFFERENCE = np.array([1, -4, 6, -4, 1])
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
        true = measured + self._correction(measured)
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
    waves = _DIFFERENCE @ _waves(orders, angles)
    # The first ripple alone is enough to tell that there is none.
    first, _, spread = _robust_fit(waves[:: len(orders)], -_DIFFERENCE @ angles)
    noise, size = spread / np.linalg.norm(_DIFFERENCE), math.hypot(*first)
    in_modulation = _robust_fit(waves[:: len(orders)], _DIFFERENCE @ np.log(strengths / usual))[0]
    if (
        size < math.sqrt(2) * max(_OF_NOISE * noise, _LEAST)
        or math.hypot(*in_modulation) < size / 3
    ):
        return None
    amounts, variances, _ = _robust_fit(waves, -_DIFFERENCE @ angles)
    if size**2 < SIGNIFICANT**2 * variances[:: len(orders)].sum():
        return None
    ripple = Ripple(orders, amounts, float(variances.sum() / 2))
    turn = np.linspace(-np.pi, np.pi, FOR_A_CHOICE)
    return ripple if (np.diff(turn + ripple._correction(turn)) > 0).all() else None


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
        along = places[axis] + offsets[:, None]
        index = along.clip(0, length - 1), places[1 - axis]
        values = image[index[::-1] if axis else index].astype(np.float64)
        return np.where((along >= 0) & (along < length), values, np.nan)

    lags = np.unique(np.geomspace(1, max(length // 4, 1), 24).round()).astype(np.intp)
    few = read(images[0], places[:, :: places.shape[1] // 64 + 1], np.r_[0, lags])
    rises = abs(wrap(few[1:] - few[0]))
    is_reached = (rises > half).sum(axis=1) > (rises <= half).sum(axis=1)
    lag = lags[is_reached.argmax()]
    phase, modulation = (read(image, places, lag * np.arange(-2, 3)) for image in images)
    rises = wrap(np.diff(phase, axis=0))
    # A steady slope leaves out steps in the surface, which a correction could flatten.
    is_steady = ((rises > 0).all(axis=0) | (rises < 0).all(axis=0)) & is_reached.any()
    usable = is_steady & (abs(rises.mean(axis=0)) > half / 2) & (modulation > least).all(axis=0)
    return np.array([np.vstack([phase[:1], rises]).cumsum(axis=0), modulation])[..., usable]


def _robust_fit(terms: Floats, values: Floats) -> tuple[Floats, Floats, float]:
    """Fit with Cauchy weights, and give the amounts, their variances and the scale of the rest."""
    rest = values
    for _ in range(REWEIGHTINGS):
        # The median of |x| is 0.6745 standard deviations, and 2.385 of those keep 95% efficiency.
        scale = max(quantile(abs(rest), 0.5) / 0.6745, LEAST_NOISE)
        weighted = terms / (1 + (rest / (2.385 * scale)) ** 2)
        inverse = np.linalg.inv(weighted @ terms.T + LEAST_NOISE * np.eye(len(terms)))
        amounts = inverse @ weighted @ values
        rest = values - amounts @ terms
    return amounts, scale**2 * inverse.diagonal(), scale
