"""The stated error against the actual one: ``python benches/budget.py [TRIALS] [FIRST_SEED]``."""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import phasestep as ps

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import budgets
import cavity

HEAD = [
    "steps",
    "trials",
    "median ratio",
    "0.7 to 1.4",
    "piston within 2σ",
    "worst ratio with no warning",
]


def _trial(kind: str, seed: int, count: int, fringes: float, disturbance: str) -> list[float]:
    scan = cavity.record(seed, count, fringes, disturbance)
    with warnings.catch_warnings(action="ignore"):
        found = ps.measure(scan.frames, unwrap=False, **budgets.steps_of(scan, kind, seed))
    seen = budgets.compare(found, scan.phase, tilt=budgets.is_tilt_an_error(disturbance))
    return [
        seen.ratios[0],
        seen.is_within(0.7, 1.4),
        abs(seen.piston) <= 2 * found.budget["piston"],
        0 if found.warnings else seen.ratios.max(),
    ]


def main(trials: int = 20, first: int = 3000) -> None:
    print(f"| {' | '.join(HEAD)} |", "| --- " * len(HEAD) + "|", sep="\n")
    for kind in ("calibrated", "right", "wrong"):
        cases = range(first, first + trials), cavity.TEXTBOOK, (0, 0.3, 4), cavity.DISTURBANCES
        rows = np.array([_trial(kind, *case) for case in itertools.product(*cases)])
        ratio, is_near, has_piston, silent = rows.T
        cells = [kind, str(len(rows)), f"{np.median(ratio):.2f}", f"{is_near.mean():.1%}"]
        cells += [f"{has_piston.mean():.1%}", f"{silent.max():.2f}" if silent.any() else "all warn"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
