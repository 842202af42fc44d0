"""The chain, run on each scan of a recording in turn."""

from __future__ import annotations

import numpy as np

from .._support.types import Array
from .._support.warnings import PhasestepWarning, give, held_back, passed_on, warn
from .chain import Chain
from .checks import CheckedSteps
from .figures import first_scan
from .misfit import Sample
from .optic import Optic
from .reading import Recording
from .reference import Reference, check_direction
from .result import Run, glimpse
from .steps import Design, Steps

_SCANS_NAMED = 8


def run_upright(
    recording: Recording,
    steps: Steps,
    plan: Design,
    chain: Chain,
    reference: Reference | None,
    optic: Optic,
) -> Run:
    """Frames do not tell the sign of the surface. A conic can, and a reference must share it."""
    with passed_on() as doubts:
        run = run_scans(recording, steps, plan, chain, reference, optic)
        is_directed = run.algorithm.calibration is None or steps.nominal is not None
        if run.outline and run.outline.is_inverted and not (is_directed or reference):
            doubts.clear()
            backwards = steps._replace(nominal=-run.algorithm.psa.shifts, unit=None)
            run = run_scans(recording, backwards, plan, chain, reference, optic)
    if run.outline:
        run.outline.check_sign(is_directed)
    if reference and not is_directed:
        check_direction(first_scan(run.maps["phase"]), reference.of_scan(0)["phase"])
    return run


def run_scans(
    recording: Recording,
    steps: Steps,
    plan: Design,
    chain: Chain,
    reference: Reference | None,
    optic: Optic,
) -> Run:
    checked = CheckedSteps(recording, steps, plan)
    results: list[dict[str, Array]] = []
    doubts: dict[int, list[PhasestepWarning]] = {}
    unwrapped = outline = None
    for number, (frames, mask) in enumerate(recording.loaded()):
        if number == 0:
            first_frame = glimpse(frames[0])
        applied = checked.algorithm(frames, mask).applied
        with held_back() as doubts[number]:
            maps = chain.wrapped(
                frames, applied, mask, reference.of_scan(number) if reference else None
            )
            algorithm = checked.check(frames, mask, maps["phase"])
            if number == 0:
                sample = Sample.of(frames, maps["phase"])
            if np.isnan(maps["phase"]).all():
                problem = "no pixel has fringes; check the frames, mask (--mask) and the limits"
                if len(recording.scans) == 1:
                    raise ValueError(problem)
                warn(problem, PhasestepWarning)
            if chain.unwrap:
                unwrapped = chain.unwrapped(maps, unwrapped)
            outline = outline or optic.located(
                maps["phase"] if unwrapped is None else unwrapped, chain
            )
            if unwrapped is not None:
                nulled = outline.nulled(unwrapped) if outline else unwrapped
                maps |= chain.finished(nulled, outline.pupil if outline else None)
        results.append(maps)
    if len(results) == 1:
        give(doubts[0])
    else:
        _give_by_scan(doubts)
        maps = {name: np.stack([scan.pop(name) for scan in results]) for name in list(maps)}
        if np.isnan(maps["phase"]).all():
            raise ValueError("no scan has fringes; check the frames, mask (--mask) and the limits")
    shaped = {name: values.reshape(recording.shape) for name, values in maps.items()}
    return Run(shaped, algorithm, first_frame, sample, outline)


def _give_by_scan(doubts: dict[int, list[PhasestepWarning]]) -> None:
    """One warning of each kind, in the words of the first scan that has it."""
    kinds: dict[str, dict[int, PhasestepWarning]] = {}
    for number, held in doubts.items():
        for warning in held:
            kind = "".join(filter(str.isalpha, str(warning)))
            kinds.setdefault(kind, {})[number] = warning
    for (first, warning), *others in (kind.items() for kind in kinds.values()):
        also = ", ".join(str(number) for number, _ in others[:_SCANS_NAMED])
        also += f" and {len(others) - _SCANS_NAMED} more" * (len(others) > _SCANS_NAMED)
        warn(f"scan {first}{also and f' (likewise {also})'}: {warning}", type(warning))
