"""Drawing a trial, and judging a result.

A trial passes if its result is right. A warning excuses nothing. It fails for the first of:

    refused   an error, where the frames hold the answer; or a result, where they do not
    false     a pixel with no fringes has a height
    wild      a pixel is off by 0.5 rad and by six times its stated error
    lost      over 3% of the sound pixels are NaN
    ripple    the error is over ``Kind.allowed`` times that of the same scan without the fault
    untrue    the error is over 1.5 times the stated one
    vague     the stated error is over three times the actual one
    warned    a scan with no fault got a warning

Errors are RMS, less piston and tilt. The scan without the fault is solved by least squares at its
true steps. Pairs of faults are allowed the product of their allowances.
"""

import warnings
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import phasestep as ps

from .faults import KINDS, PAIRED
from .scan import Scan

NAMES = [*KINDS, "pairs"]
SETUPS = (3, 120), (4, 90), (5, 90), (6, 60), (7, 90), (8, 45), (13, 45)


class Trial(NamedTuple):
    scan: Scan
    frames: np.ndarray
    options: dict
    least: float
    allowed: float | None
    title: str


def draw(name: str, seed: int) -> Trial:
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    names = list(rng.choice(PAIRED, 2, replace=False)) if name == "pairs" else [name]
    kinds = [KINDS[each] for each in names]
    fewest = max(each.frames for each in kinds) + 2 * (len(kinds) - 1)
    count, step = rng.choice([s for s in SETUPS if fewest <= s[0] <= kinds[0].most_frames])
    fringes = rng.choice([f for f in (0.3, 2, 4, 9) if f >= max(each.fringes for each in kinds)])
    scan = Scan(rng, count, step, fringes)
    least = scan.least_error()
    for each in kinds:
        each.spoil(scan)
    option = rng.choice(["step", "nominal", None] if fringes >= 2 else ["step", "nominal"])
    allowed = kinds[0].allowed and np.prod([each.allowed for each in kinds])
    title = f"{'+'.join(names)} seed {seed}: {count} x {step} deg, {fringes} fringes"
    title += f", {scan.outline}, {option}"
    return Trial(scan, scan.record(), {option: scan.step} if option else {}, least, allowed, title)


def measure(frames: np.ndarray, **options: float) -> tuple:
    found = ps.measure(frames, **options)
    return found.unwrapped, found.phase_std, found.warnings


def judge(trial: Trial, is_clean: bool, measure: Callable = measure) -> tuple[str, str] | None:
    """Give the name of the failure with its figure, or None."""
    scan = trial.scan
    try:
        with warnings.catch_warnings(action="ignore"):
            unwrapped, std, said = measure(trial.frames, **trial.options)
    except ValueError as error:
        return ("refused", str(error)[:70]) if trial.allowed else None
    if not trial.allowed:
        return "refused", "a result where there is none"
    valid = np.isfinite(unwrapped)
    if (false := valid & ~scan.lit).any():
        return "false", f"{false.sum()} pixels"
    if not valid.any():
        return "lost", "100%"
    error = scan.misfit(unwrapped, valid)
    # A method that can state no error is credited with that of the scan without the fault.
    std = np.full(valid.shape, trial.least) if std is None else std
    if (wild := abs(error) > np.fmax(0.5, 6 * std[valid])).any():
        return "wild", f"{wild.sum()} pixels"
    needed = scan.lit & ~scan.excused
    if (lost := (needed & ~valid).sum()) > 0.03 * needed.sum():
        return "lost", f"{lost / needed.sum():.0%}"
    actual, stated = error.std(), np.sqrt(np.mean(std[valid] ** 2))
    if actual > trial.allowed * trial.least:
        return "ripple", f"{actual / trial.least:.1f} times the least"
    if not actual <= 1.5 * stated:
        return "untrue", f"{actual:.3f} rad, stated {stated:.3f}"
    if stated > 3 * actual:
        return "vague", f"{actual:.3f} rad, stated {stated:.3f}"
    return ("warned", said[0][:70]) if is_clean and said else None
