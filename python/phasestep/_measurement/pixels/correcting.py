"""Applying the judge and the correction of ripple to the maps of a scan."""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._budget.corrections import Corrections
from ..._calibration.ripple import find_ripple
from ..._demodulation.outputs import memory_order
from ..._demodulation.results import Demodulation
from ..._psa import PSA
from ..._support.angles import wrap
from ..._support.types import Array, Mask, RealMap
from ..._support.warnings import warn
from ..scans import Scan
from .judge import FEW_FAULTS, SUSPECT, VARIES, Judge, Refits


def correct(maps: Demodulation[RealMap], scan: Scan, judge: Judge, psa: PSA) -> Corrections:
    """Make each pixel right or NaN in place, and say what that does to its errors."""
    flags = scan.screened(judge, list(vars(maps).values()))
    if not (varies := (flags & VARIES).view(bool)).all():
        drop_unkept(maps.phase, varies)
    usual = judge.expected.noise[2]
    ripple = None
    if judge.may_refit:
        ripple = find_ripple(maps.phase, maps.modulation, psa, judge.typical, usual)
    if ripple:
        # Before the refits, whose model has the harmonics.
        ripple.remove(maps.phase)
    if flags.max() < VARIES | SUSPECT:
        return Corrections(ripple)
    suspects = np.flatnonzero(flags == VARIES | SUSPECT)
    parts = [judge.refitted(*batch) for batch in scan.samples_at(suspects)]
    refits = Refits(*map(np.concatenate, zip(*parts, strict=True)))
    is_kept = np.isfinite(refits.phase)
    maps.phase.flat[refits.pixels] = wrap(refits.phase)
    maps.modulation.flat[refits.pixels[is_kept]] = refits.modulation[is_kept]
    maps.background.flat[refits.pixels[is_kept]] = refits.background[is_kept]
    _check_wild(refits, np.count_nonzero(maps.modulation > usual / 2))
    return Corrections(ripple, refits.pixels[is_kept], refits.inflation[is_kept].astype(np.float32))


def drop_unkept(phase: Array, kept: Mask) -> None:
    """Make the other pixels NaN in place."""
    order = memory_order(phase)
    _core.drop_unkept(phase.transpose(order), kept.transpose(order))


def _check_wild(refits: Refits, count: int) -> None:
    """Warn if many of about ``count`` pixels with fringes had a wild sample."""
    if (wild := np.count_nonzero(refits.is_wild)) > FEW_FAULTS * count:
        lost = np.isnan(refits.phase[refits.is_wild]).mean()
        warn(
            "poor-fit",
            f"in {min(wild / max(count, 1), 1):.1%} of the pixels with fringes, a sample misses the "
            f"fit far more than in the rest; {1 - lost:.0%} of them were fitted without it, and any "
            "others are NaN. A frame is torn, or something moved",
            variant="torn",
        )
