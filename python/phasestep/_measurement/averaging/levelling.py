"""Combining maps that each have their own piston and tilt, and their own valid pixels.

The terms are fitted to a map's difference from the others. Fitted to the map itself, they would
take in some of the figure, more or less as its pixels differ, and leave steps in the mean.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support.types import Array, Floats
from ..._support.warnings import warn
from ...surface._polynomials import Mode
from ...surface._pupil import Pupil
from ...surface._terms import _terms_of, remove_terms
from ...surface._tiles import Problem, solve, synthesise

# The first median is of maps that were levelled against one of them, which may be a bad one.
_MEDIANS = 2


class Levelling(NamedTuple):
    removal: str | list[str | Mode] | None
    pupil: Pupil

    @property
    def terms(self) -> list[Mode]:
        return _terms_of(self.removal) if self.removal else []

    def rest(self, values: Floats) -> Floats:
        """Less the terms."""
        return remove_terms(values, self.removal, self.pupil) if self.removal else values

    def aligned(self, values: Floats, reference: Floats) -> Floats:
        """With the terms of the reference, also at pixels that the reference lacks."""
        if not self.removal:
            return values
        difference = values - reference
        valid, shared = np.isfinite(values), np.isfinite(difference)
        if np.array_equal(valid, shared):
            return reference + self.rest(difference)
        if not shared.any():
            warn(
                "islands",
                "some scans share no pixel with the others, so their heights against each other "
                "are unknown; let them overlap, or keep their pistons with remove=None",
            )
            return self.rest(values)
        amounts = solve(Problem(shared, self.terms, self.pupil), difference).coefficients
        return values - synthesise(Problem(valid, self.terms, self.pupil), amounts)

    def stitched(self, maps: Sequence[Floats]) -> Floats:
        """The largest, extended by those that overlap it most."""
        valid = {place: np.isfinite(values) for place, values in enumerate(maps)}
        whole = self.rest(maps[max(valid, key=lambda place: np.count_nonzero(valid[place]))])
        while True:
            has = np.isfinite(whole)
            valid = {place: own for place, own in valid.items() if (own & ~has).any()}
            if not valid:
                return whole
            best = max(valid, key=lambda place: np.count_nonzero(valid[place] & has))
            whole = np.where(has, whole, self.aligned(maps[best], whole))

    def consensus(self, maps: Sequence[Floats]) -> Floats:
        """Their median, which a minority of bad maps cannot sway."""
        centre = self.stitched(maps)
        for _ in range(_MEDIANS if len(maps) > 1 else 0):
            offsets = [(self.aligned(each, centre) - centre).astype(np.float32) for each in maps]
            centre = centre + median(offsets)
        return centre


class Sum:
    """Of maps, over the pixels that each has."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.total, self.count = np.zeros(shape), np.zeros(shape, np.float32)

    def add(self, values: Floats, weight: Array | float | None = None) -> None:
        valid = np.isfinite(values)
        weighted = values if weight is None else weight * values
        np.add(self.total, weighted, out=self.total, where=valid)
        np.add(self.count, 1 if weight is None else weight, out=self.count, where=valid)

    @property
    def mean(self) -> Floats:
        return self.total / np.where(self.count > 0, self.count, np.nan)


def median(maps: Sequence[Array]) -> Floats:
    """As ``numpy.nanmedian``, but many times as fast, and silent where no map has a pixel."""
    ordered = np.stack(maps, axis=-1)
    ordered.sort(axis=-1)
    count = np.count_nonzero(np.isfinite(ordered), axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, -1) for at in ((count - 1) // 2, count // 2))
    return np.asarray((low + high)[..., 0] / 2, np.float64)


def rms(values: Array) -> float:
    """About zero, over the valid pixels. It is 0 if there are none."""
    valid = values[np.isfinite(values)].astype(np.float64, copy=False)
    return math.sqrt(valid @ valid / max(valid.size, 1))
