"""Applying the judge and the correction of ripple to the maps of a scan."""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._budget.corrections import Corrections
from ..._calibration.ripple import find_ripple
from ..._demodulation.outputs import memory_order
from ..._demodulation.results import Demodulation
from ..._psa import PSA
from ..._support.types import Array, Mask, RealMap
from ..._support.warnings import warn
from ..scans import Scan
from .judge import FEW_FAULTS, SUSPECT, VARIES, Judge, Refits
from .patches import TornPatches


def correct(maps: Demodulation[RealMap], scan: Scan, judge: Judge, psa: PSA) -> Corrections:
    """Make each pixel right or NaN in place, and say what that does to its errors."""
    flags = scan.screened(judge, list(vars(maps).values()))
    usual, corrections, highest = judge.expected.noise[2], Corrections(), flags.max()
    if highest > VARIES or not flags.all():
        drop_unkept(maps.phase, (flags & VARIES).view(bool))
    if highest == VARIES | SUSPECT:
        refits = _refitted(scan, judge, flags, np.isfinite(maps.phase))
        is_kept = np.isfinite(refits.phase)
        kept = refits.pixels[is_kept]
        np.put(maps.phase, refits.pixels, refits.phase)
        np.put(maps.modulation, kept, refits.modulation[is_kept])
        np.put(maps.background, kept, refits.background[is_kept])
        _check_wild(refits, np.count_nonzero(maps.modulation > usual / 2))
        corrections = Corrections(None, kept, refits.inflation[is_kept].astype(np.float32))
    if judge.may_refit and (
        ripple := find_ripple(maps.phase, maps.modulation, psa, judge.typical, usual)
    ):
        ripple.remove(maps.phase)
        return corrections._replace(ripple=ripple)
    return corrections


def _refitted(scan: Scan, judge: Judge, flags: Array, valid: Mask) -> Refits:
    """Fit the suspect pixels again, and then those of any torn patch more strictly."""

    def joined(parts: list[Refits]) -> Refits:
        return Refits(*map(np.concatenate, zip(*parts, strict=True)))

    suspects = np.flatnonzero((flags >= SUSPECT) & valid)
    refits = joined([judge.refitted(*batch) for batch in scan.samples_at(suspects)])
    patches = TornPatches.of(refits.pixels[refits.is_wild], judge.shape)
    if not patches.cells.any():
        return refits
    inside = np.flatnonzero(patches.as_image() & valid)
    strict = [judge.in_a_patch().refitted(*batch) for batch in scan.samples_at(inside)]
    return joined([Refits(*(each[~patches.holds(refits.pixels)] for each in refits)), *strict])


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
