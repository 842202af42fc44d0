"""Scans with no fringes, which are set aside so that they cannot sway the steps or the turns.

A camera's noise is independent from frame to frame, so it has equal power along every direction of
the space of frames, whereas fringes have theirs along two. Three frames leave only two directions,
which steps of 120° fill alike, so there a phase that runs smoothly from pixel to pixel counts too.
Neither test needs the steps.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._support.frames import is_chunked
from .._support.sampling import box_round, jittered
from .._support.types import Array, Floats, Mask
from .._support.warnings import warn
from .budget.evidence import Evidence
from .options import Options
from .recording import Recording, each_scan, some_scans, stacked
from .wrapped import Reference, Wrapped, wrapped_phase

# At this clarity the phase has a radian or so of noise. A blank scan is below it, and as far below
# the clearest scan, so that a recording of weak fringes or speckle loses none.
_UNCLEAR = 1 / 3
_FRAMES, _PIXELS = 16, 1 << 14
# So many of the pixels that vary most are judged in turn, since a pupil may be of any size.
_JUDGED = (32, 128, 512, 4096)
# Pixels this far apart have their own noise, even after demosaicing.
_APART = 3
# So many pixels' worth of noise is assumed along each direction, so that a few prove nothing.
_PRIOR_PIXELS = 2.0


def without_blanks(recording: Recording) -> Recording:
    """If all are blank, they stay, and it is for later stages to say why."""
    if len(recording.scans) == 1:
        return recording
    masks = [None] * len(recording.scans) if recording.mask is None else each_scan(recording.mask)
    clarities = [_clarity(_excerpt(*scan)) for scan in zip(recording.scans, masks, strict=True)]
    least = min(_UNCLEAR, max(each or 0 for each in clarities) - _UNCLEAR)
    live = [n for n, clarity in enumerate(clarities) if clarity is not None and clarity >= least]
    return recording.only(live) if 0 < len(live) < len(clarities) else recording


def warn_of_blanks(live: Recording, whole: Recording) -> None:
    for number in _blanks(live, whole):
        with whole.concerning_scan(number):
            warn("blank-scan", "no pixel has fringes; check the frames and mask (--mask)")


def _blanks(live: Recording, whole: Recording) -> list[int]:
    return [] if live is whole else sorted(set(range(len(whole.scans))) - set(live.numbers))


def among_blanks(scans: list[Array], live: Recording, whole: Recording) -> Array:
    """The maps of the ``live`` scans, with NaN for the others."""
    if live is whole:
        return stacked(scans, whole.shape)
    maps = np.full((len(whole.scans), *whole.shape[-2:]), np.nan, scans[0].dtype)
    for number, scan in zip(live.numbers, scans, strict=True):
        maps[number] = scan
    return maps.reshape(whole.shape)


def for_every_scan(
    evidence: list[Evidence | None], live: Recording, whole: Recording
) -> list[Evidence | None]:
    if live is whole:
        return evidence
    by_number = dict(zip(live.numbers, evidence, strict=True))
    return [by_number.get(number) for number in range(len(whole.scans))]


def wrapped_around_blanks(
    recording: Recording, reference: Reference | None, options: Options
) -> Wrapped:
    live = without_blanks(recording)
    if live is recording:
        return wrapped_phase(recording, reference, options)
    numbers = list(live.numbers)
    if reference:
        reference = Reference(*(some_scans(m, numbers) for m in reference if m is not None))
    found = wrapped_phase(live, reference, options)
    warn_of_blanks(live, recording)
    phase, modulation, background = (
        among_blanks(list(maps), live, recording)
        for maps in (found.phase, found.modulation, found.background)
    )
    # They show whether the light or only the fringes were lost.
    blank = recording.only(_blanks(live, recording))
    for number, scan in zip(blank.numbers, blank.loaded(), strict=True):
        maps = scan.demodulate(found.algorithm.psa, options.limits)
        index = np.unravel_index(number, recording.shape[:-2])
        modulation[index], background[index] = maps.modulation, maps.background
    own = found.own_phase
    return found._replace(
        phase=phase,
        modulation=modulation,
        background=background,
        evidence=for_every_scan(found.evidence, live, recording),
        own_phase=None if own is None else among_blanks(list(own), live, recording),
    )


def _excerpt(frames: Any, mask: Mask | None) -> Floats:
    """Whole rows of some frames, end to end, with NaN outside the mask."""
    numbers = jittered(len(frames), min(len(frames), _FRAMES)).tolist()
    height, width = frames[0].shape if isinstance(frames, list) else frames.shape[1:]
    rows = slice(0, height) if mask is None else box_round(mask)[0]
    rows = slice(rows.start, rows.stop, math.ceil((rows.stop - rows.start) * width / _PIXELS))
    if is_chunked(frames):
        values = np.array(frames[numbers][:, rows], np.float64)
    else:
        values = np.array([np.array(frames[n][rows], np.float64) for n in numbers])
    if mask is not None:
        values[:, ~mask[rows]] = np.nan
    return values.reshape(len(values), -1)


def _clarity(values: Floats) -> float | None:
    """From 0 for noise to 1 for clean fringes. None if no pixel varies over three frames."""
    is_known = np.isfinite(values)
    values = np.where(is_known, values, np.nan)
    # From a sample and not the mean, so that a constant pixel leaves no rounding error.
    values = np.nan_to_num(values - np.fmax.reduce(values))
    values -= is_known * values.sum(axis=0) / is_known.sum(axis=0).clip(min=1)
    if not values.any() or np.count_nonzero(is_known.any(axis=1)) < 3:
        return None
    values = values[is_known.any(axis=1)] / abs(values).max()
    sizes = np.linalg.norm(values, axis=0)
    # Each pixel has one vote, however hot it is.
    directions = values / np.where(sizes, sizes, 1)
    clarities = [_in_time(directions, judged) for judged in _strongest(sizes)]
    if len(values) == 3:
        weakest = np.min([np.roll(sizes, side) for side in (-_APART, 0, _APART)], axis=0)
        clarities += [_in_space(directions, judged) for judged in _strongest(weakest)]
    return max(0.0, *clarities)


def _strongest(sizes: Floats) -> list[Array]:
    # Rounding must not break the ties among whole counts, or it would favour some frames.
    ranked = np.argsort(-sizes.astype(np.float32), kind="stable")[: np.count_nonzero(sizes)]
    return [ranked[:count] for count in _JUDGED if ranked.size]


def _in_time(directions: Floats, judged: Array) -> float:
    """The share of the power along the strongest directions that the others do not explain."""
    votes = directions[:, judged]
    # The weakest is the mean, which was taken out.
    powers = np.linalg.eigvalsh(votes @ votes.T)[1:] + _PRIOR_PIXELS
    # Marchenko and Pastur's bound on how far the strongest stands out by chance.
    chance = (1 + math.sqrt(len(powers) / len(judged))) ** 2
    fringes = min(2, len(powers) - 1)
    return float(1 - chance * powers[:-fringes].mean() / powers[-fringes:].mean())


def _in_space(directions: Floats, judged: Array) -> float:
    """The mean cosine of the phase's second difference, which no slope lowers."""
    weights = np.exp(-2j * np.pi / 3 * np.arange(len(directions))) / math.sqrt(1.5)
    # As a matrix product, this would wake BLAS's threads.
    phasors = (weights[:, None] * directions).sum(axis=0)
    left, right = (phasors.take(judged + side, mode="wrap") for side in (-_APART, _APART))
    # About twice the standard deviation for noise.
    chance = 1.5 / math.sqrt(len(judged))
    return float(np.mean(left * right * phasors[judged].conj() ** 2).real) - chance
