"""A nulled cavity, beside the textbook formulas: ``python benches/null.py [TRIALS]``."""

import sys
import warnings
from pathlib import Path

import numpy as np
import phasestep as ps
from timing import machine

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import cavity

# A result within this many radians needs no warning.
GOOD = 5e-3


def _trial(seed: int, count: int, fringes: float, disturbance: str) -> tuple[float, ...]:
    """Both errors, whether there was a warning, and how many frames were left out."""
    scan = cavity.record(seed, count, fringes, disturbance)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = ps.measure(scan.frames, nominal=cavity.TEXTBOOK[count][0], unwrap=False)
    errors = (cavity.error(x, scan.phase) for x in (found.phase, cavity.textbook(scan.frames)))
    return *errors, bool(caught), np.isinf(found.calibration.shift_std).sum()


def main(trials: str = "25") -> None:
    head = ["frames", "fringes", *cavity.DISTURBANCES]
    print(machine(), "", f"| {' | '.join(head)} |", "| --- " * len(head) + "|", sep="\n")
    nulled = []
    for count in cavity.TEXTBOOK:
        for fringes in (0, 0.3, 4):
            cells = [str(count), str(fringes)]
            for disturbance in cavity.DISTURBANCES:
                seeds = range(5000, 5000 + int(trials))
                results = [_trial(seed, count, fringes, disturbance) for seed in seeds]
                ours, theirs, _, _ = np.transpose(results)
                cells.append(f"{np.median(ours / theirs):.2f}×, {max(ours / theirs):.2f}×")
                nulled += results if fringes < 1 else []
            print("|", " | ".join(cells), "|", flush=True)
    ours, theirs, warned, left_out = np.transpose(nulled)
    print(
        f"\nBelow one fringe: the textbook's median error is {np.median(theirs) * 1e3:.1f} mrad, "
        f"{warned[ours < GOOD].sum():.0f} of {np.sum(ours < GOOD)} results within "
        f"{GOOD * 1e3:.0f} mrad had a warning, and {left_out.sum():.0f} frames were left out."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
