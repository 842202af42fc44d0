"""Applying the judge and the correction of ripple to the maps of a scan."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._budget.corrections import Corrections
from .._calibration.ripple import find_ripple
from .._demodulation.outputs import memory_order
from .._demodulation.results import Demodulation
from .._psa import PSA
from .._support.blas import one_blas_thread
from .._support.types import Array, Mask, RealMap
from .._support.warnings import warn
from .pixels.expectation import SUSPECT, VARIES
from .pixels.judge import FEW_FAULTS, Judge, Refits
from .pixels.limits import WILD, LocalLimits
from .pixels.lone import lone_pixels
from .scans import Scan

# With so many frames, a bad pixel's samples hardly ever fit.
_TELLING_FRAMES = 8


@one_blas_thread()
def correct(maps: Demodulation[RealMap], scan: Scan, judge: Judge, psa: PSA) -> Corrections:
    """Make each pixel right or NaN in place, and say what that does to its errors."""
    flags = scan.screened(judge, list(vars(maps).values()))
    usual, corrections, highest = judge.expected.noise.modulation, Corrections(), flags.max()
    if highest > VARIES or not flags.all():
        drop_unkept(maps.phase, (flags & VARIES).view(bool))
    if highest == VARIES | SUSPECT:
        refits = _refitted(scan, judge, flags, maps)
        kept = refits.where(np.isfinite(refits.phase))
        np.put(maps.phase, refits.pixels, refits.phase)
        np.put(maps.modulation, kept.pixels, kept.modulation)
        np.put(maps.background, kept.pixels, kept.background)
        corrections = Corrections(None, kept.pixels, kept.inflation.astype(np.float32))
    if judge.may_refit:
        ripple = find_ripple(maps.phase, maps.modulation, psa, judge.typical, usual)
        corrections = corrections._replace(ripple=ripple)
        if ripple:
            ripple.remove(maps.phase)
    if len(judge.used) < _TELLING_FRAMES or len(corrections.refitted):
        deviation = judge.expected.noise.deviation / usual * math.sqrt(2 / len(judge.used))
        images = np.atleast_2d(*vars(maps).values())
        np.put(maps.phase, lone_pixels(images, deviation, usual), np.nan)
    return corrections


def _refitted(scan: Scan, judge: Judge, flags: Array, maps: Demodulation[RealMap]) -> Refits:
    """Fit the suspect pixels again; and once more, where that shows another limit to be right."""
    valid = np.isfinite(maps.phase)
    suspects = np.flatnonzero((flags >= SUSPECT) & valid)
    refits = _joined([judge.refitted(*batch) for batch in scan.samples_at(suspects)])
    wild = refits.pixels[refits.is_wild]
    limits = LocalLimits.of(wild, refits.worst_frame[refits.is_wild], judge.expected.shape)
    if (limits.of_cells == WILD).all():
        return refits
    torn, own = limits.torn_pixels(), limits.at(refits.pixels)
    again = np.concatenate([torn[valid.flat[torn]], refits.pixels[own > WILD]])
    parts = [judge.refitted(values, at, limits.at(at)) for values, at in scan.samples_at(again)]
    in_patches = np.count_nonzero(limits.at(wild) < WILD)
    count = int(np.count_nonzero(maps.modulation > judge.expected.noise.modulation / 2))
    if in_patches > FEW_FAULTS * count:
        warn(
            "poor-fit",
            f"in about {min(in_patches / max(count, 1), 1):.1%} of the pixels with fringes, one "
            "frame misses the fit far more than in the rest, so it is torn or something moved. "
            "They were fitted without it, or are NaN if it could not be told from the others",
            variant="torn",
        )
    return _joined([refits.where(own == WILD), *parts])


def _joined(parts: list[Refits]) -> Refits:
    return Refits(*map(np.concatenate, zip(*parts, strict=True)))


def drop_unkept(phase: Array, kept: Mask) -> None:
    """Make the other pixels NaN in place."""
    order = memory_order(phase)
    _core.drop_unkept(phase.transpose(order), kept.transpose(order))
