"""The errors of a phase map, in a form that can be added, subtracted and smoothed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._calibration.sample import FAINT
from .._calibration.statistics import quantile
from .._support.sampling import random_pixels
from .._support.types import Array, Mask
from .effects import CAUSES

KEYS = ("noise", *CAUSES, "piston")
# That of a phase about which nothing is known.
MOST_VARIANCE = math.pi**2 / 3
# The noise of the bright pixels is at this rank. Far fainter ones may have only false fringes.
_BRIGHT_RANK = 0.05


class Part(NamedTuple):
    """An error in radians. What is known of it keeps its sign, since it may cancel another."""

    known: Array | float = 0.0
    variance: Array | float = 0.0

    def plus(self, other: Part) -> Part:
        return Part(self.known + other.known, self.variance + other.variance)

    def times(self, factor: Array | float) -> Part:
        return Part(self.known * factor, self.variance * factor**2)


class PhaseErrors(NamedTuple):
    """Of one scan. The piston is a number, and the others are images or numbers."""

    parts: dict[str, Part]
    # The causes that the frames cannot show, or not in full.
    unknown: frozenset[str] = frozenset()

    @classmethod
    def of_noise(cls, variance: Array | float) -> PhaseErrors:
        return cls(dict.fromkeys(KEYS, Part()) | {"noise": Part(0.0, variance)})

    def plus(self, other: PhaseErrors) -> PhaseErrors:
        parts = {key: part.plus(other.parts[key]) for key, part in self.parts.items()}
        return PhaseErrors(parts, self.unknown | other.unknown)

    def minus(self, other: PhaseErrors) -> PhaseErrors:
        return self.plus(other.times(-1))

    def times(self, factor: Array | float) -> PhaseErrors:
        parts = {key: part.times(factor) for key, part in self.parts.items()}
        return self._replace(parts=parts | {"piston": self.parts["piston"].times(_mean(factor))})

    def summed(self, valid: Mask) -> Budget:
        """Ripple is counted from its mean over the ``valid`` pixels, which goes into the piston."""
        total, piston, sizes = np.zeros(valid.sum(), np.float32), self.parts["piston"], {}
        has_phase = with_phase(np.broadcast_to(self.parts["noise"].variance, valid.shape)[valid])
        for key in KEYS[:-1]:
            known, variance = (np.broadcast_to(x, valid.shape)[valid] for x in self.parts[key])
            mean = _mean(known[has_phase])
            square = np.minimum((known - mean) ** 2 + variance, MOST_VARIANCE)
            total += square
            sizes[key], piston = math.sqrt(_mean(square)), piston.plus(Part(mean))
        piston = piston.plus(Part(0.0, np.nan_to_num(sizes["noise"]) ** 2 / max(len(total), 1)))
        std = np.full(valid.shape, np.nan, np.float32)
        std[valid] = np.sqrt(np.minimum(total, MOST_VARIANCE))
        offset = math.remainder(piston.known, math.tau)
        sizes["piston"] = math.sqrt(min(offset**2 + piston.variance, MOST_VARIANCE))
        sizes |= dict.fromkeys(self.unknown, math.nan)
        return Budget(std, sizes)


class Budget(NamedTuple):
    """In radians."""

    std: Array
    sizes: dict[str, float]


def with_phase(noise: Array) -> Mask:
    """From variances, the pixels that count in a mean: all, if the noise is unknown."""
    known = random_pixels(noise)
    known = known[np.isfinite(known)]
    most = quantile(known, _BRIGHT_RANK) / FAINT**2 if known.size else np.inf
    return ~(noise > most)


def _mean(values: Array | float) -> float:
    finite = np.isfinite(values)
    return float(np.mean(values, where=finite, dtype=np.float64)) if finite.any() else math.nan
