"""A series with a group of frames for each fringe period."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .. import io, surface
from .._support import checks
from .._support.types import Array, Floats
from .._support.warnings import (
    CalibrationWarning,
    PhasestepWarning,
    give,
    held_back,
    passed_on,
    warn,
)
from ..io._maps.reading import is_saved_map
from ..surface._periods import AbsolutePosition, joint_range, residual_noise, sampled, search
from .chain import Chain
from .optic import Optic
from .reading import Recording
from .reference import Reference, check_direction, errors_of, labelled, load_reference, recorded
from .result import Measurement, Run
from .scans import run_scans
from .steps import Design, Steps

_ORIGINS = np.radians(np.arange(-180, 180, 2.0))
# Another origin is taken if it leaves this many times less residual than the first frame does.
_BETTER = 1.5
# Radians. A residual below this needs no explaining.
_NEGLIGIBLE = 0.02
# Fewer seams than this, against the image's side or all leaps of half the range, are chance.
_SEAMS = 0.1
# The range is short of the scene if unwrapping in space moves this share of the pixels.
_BEYOND = 0.01
# Odds of a thousand to one. A greater margin makes a pixel no safer to unwrap through.
SURE = 14.0


def load_references(
    source: Any,
    periods: Floats,
    recording: Recording,
    steps: Steps,
    plan: Design,
    chain: Chain,
    reading: dict[str, Any],
) -> list[Reference | None]:
    """One for each period."""
    if source is None:
        return [None] * len(periods)
    with labelled():
        sources, files = _sources(source, periods, recording, reading)
    references: list[Reference | None] = []
    with _by_period() as of_period:
        for period, each in zip(periods, sources, strict=True):
            with of_period(period):
                loaded = load_reference(each, recording, steps, plan, chain, axis=None)
            references.append(loaded._replace(files=files))
    return references


def _sources(
    source: Any, periods: Floats, recording: Recording, reading: dict[str, Any]
) -> tuple[list[Any], tuple[Path, ...]]:
    """The reference's frames or phase at each period, and its files."""
    files: tuple[Path, ...] = ()
    if is_saved_map(source):
        files, source = (Path(source).expanduser().absolute(),), io.read_map(source)
    if isinstance(source, Measurement):
        files, source = source._origin.raw_files, source._maps()
    if not isinstance(source, Mapping):
        series = recorded(source, recording, reading)
        return _groups(series, len(periods)), series.raw_files
    if "position" not in source:
        raise ValueError(
            "it holds no position; with periods (--periods), give its frames, or the .npz file of "
            "a measurement with periods"
        )
    position = checks.real_array("position", source["position"])
    return [{"phase": 2 * np.pi / period * position} for period in periods], files


def _groups(recording: Recording, groups: int) -> list[Any]:
    if len(recording.scans) > 1:
        raise ValueError(f"periods (--periods) takes one scan, not {len(recording.scans)}")
    (scan,) = recording.scans
    count, spare = divmod(len(scan), groups)
    if spare or count < 3:
        raise ValueError(
            f"{len(scan)} frames do not make {groups} equal groups of three or more, one for "
            "each of the periods (--periods); choose the frames with --frames"
        )
    return [scan[start : start + count] for start in range(0, len(scan), count)]


@contextmanager
def _by_period() -> Iterator[Callable[[float], AbstractContextManager[None]]]:
    """Each warning is given once, with the periods that it concerns."""
    doubted: dict[tuple[str, type[PhasestepWarning]], list[str]] = {}

    @contextmanager
    def of_period(period: float) -> Iterator[None]:
        def note(doubts: list[PhasestepWarning]) -> None:
            for doubt in doubts:
                doubted.setdefault((str(doubt), type(doubt)), []).append(f"{period:g}")

        with passed_on(note), errors_of(f"period {period:g}"):
            yield

    try:
        yield of_period
    finally:
        for (message, kind), named in doubted.items():
            warn(f"period {', '.join(named)}: {message}", kind)


def run_periods(
    periods: Floats,
    recording: Recording,
    steps: Steps,
    plan: Design,
    chain: Chain,
    references: list[Reference | None],
    optic: Optic,
) -> Run:
    """The run of the shortest period, with the position and what follows from it."""
    wrapped_only, no_optic = chain._replace(unwrap=False), Optic(None, None, None, None)
    groups, runs = _groups(recording, len(periods)), []
    with _by_period() as of_period:
        for period, group, reference in zip(periods, groups, references, strict=True):
            with of_period(period):
                part = recording._replace(scans=[group])
                runs.append(run := run_scans(part, steps, plan, wrapped_only, reference, no_optic))
                is_directed = run.algorithm.calibration is None or steps.nominal is not None
                if reference and not is_directed:
                    check_direction(run.maps["phase"], reference.maps["phase"])

    found = _absolute(runs, periods, is_relative=references[0] is not None)
    run = runs[int(periods.argmin())]
    unwrapped = 2 * np.pi / periods.min() * found.position
    if outline := optic.located(unwrapped, chain):
        outline.check_sign(is_directed)
        unwrapped = outline.nulled(unwrapped)
    maps = run.maps | chain.finished(unwrapped, outline.pupil if outline else None)
    maps |= {"position": found.position, "margin": found.margin}
    return run._replace(maps=maps, outline=outline)


def describe_position(position: Array, periods: list[float], is_relative: bool) -> str:
    (low, high), extent = np.nanquantile(position, [_BEYOND, 1 - _BEYOND]), joint_range(periods)
    text = f"mostly {low:.6g} to {high:.6g}; the periods repeat after {extent:.6g}"
    is_beyond = high > extent * (0.5 if is_relative else 1)
    return text + ", so its zero may be off by a multiple of that" * bool(is_beyond)


def _absolute(runs: list[Run], periods: Floats, *, is_relative: bool) -> AbsolutePosition:
    """Against a reference, the range lies on both sides of zero."""
    phases = [run.maps["phase"] for run in runs]
    valid = np.isfinite(sum(phases))
    if not valid.any():
        raise ValueError("no pixel has fringes at every period; check the frames and the mask")
    with np.errstate(divide="ignore"):
        stds = [1 / (run.maps["modulation"] * run.algorithm.psa.snr_gain() ** 0.5) for run in runs]
    some_phases, some_stds = ([sampled(each[valid]) for each in maps] for maps in (phases, stds))
    origin, noise = _origin(some_phases, periods, some_stds)
    start = -joint_range(periods) / 2 if is_relative else 0.0
    zeros = (origin + 2 * np.pi * start / periods) % (2 * np.pi)
    moved = [phase - zero for phase, zero in zip(phases, zeros.tolist(), strict=True)]
    found = surface.unwrap_periods(moved, periods, std=[noise * std for std in stds])
    position = start + _beyond_the_range(found, float(periods.min()))
    return AbsolutePosition(position, found.margin, found.range)


def _origin(phases: list[Floats], periods: Floats, stds: list[Floats]) -> tuple[float, float]:
    """The phase that all periods have at position zero, and the factor that ``stds`` lack.

    Calibration counts the shifts from each group's first frame, but a projector may count them
    from another, such as the middle one.
    """

    def noise(origin: float) -> float:
        moved = [phase - origin for phase in phases]
        return residual_noise(moved, periods, stds, search(moved, periods, stds).position)

    radians = float(np.median(stds))
    plain = max(noise(0), 1e-6 / radians)
    if plain * radians < _NEGLIGIBLE:
        return 0.0, plain
    noises = np.array([noise(origin) for origin in _ORIGINS])
    if plain < _BETTER * noises.min():
        return 0.0, plain
    # Origins that fit alike differ only by a constant in the position.
    is_dip = (noises <= np.roll(noises, 1)) & (noises <= np.roll(noises, -1))
    best = np.argmin(np.where(is_dip & (noises <= _BETTER * noises.min()), abs(_ORIGINS), np.inf))
    warn(
        f"the periods agree only if each group's shifts are moved by "
        f"{np.degrees(_ORIGINS[best]):.0f}°, so the position may be off by a constant; to fix its "
        "zero, give the shifts as the projector counts them (--shifts)",
        CalibrationWarning,
    )
    return float(_ORIGINS[best]), float(noises[best])


def _beyond_the_range(found: AbsolutePosition, shortest: float) -> Floats:
    """The position, unwrapped in space if it runs smoothly over the end of the range."""
    position, extent = found.position, found.range
    image = np.atleast_2d(position)
    # A seam is where neighbours on either side of the end are under half a fringe apart.
    seams = leaps = 0
    for axis in (0, 1):
        differences = abs(np.diff(image, axis=axis))
        seams += int(np.count_nonzero(differences > extent - shortest / 2))
        leaps += int(np.count_nonzero(differences > extent / 2))
    if seams < _SEAMS * max(min(image.shape), leaps):
        return position
    with held_back() as doubts:
        phase = 2 * np.pi * (position / extent - 0.5)
        weights = np.minimum(found.margin, SURE)
        turns = np.round((surface.unwrap(phase, weights=weights) - phase) / (2 * np.pi))
    is_inner = abs(position - extent / 2) < (extent - shortest / 2) / 2
    if not (known := turns[is_inner & np.isfinite(turns)]).size:
        return position
    lowest, highest = np.quantile(known, [_BEYOND, 1 - _BEYOND], method="nearest")
    unwrapped: Floats = position + extent * (turns - lowest)
    if lowest == highest:
        # The scene only touches an end, where noise put some pixels at the other.
        return np.where(
            abs(unwrapped - extent / 2) < extent / 2 + shortest / 4, unwrapped, position
        )
    give(doubts)
    return unwrapped
