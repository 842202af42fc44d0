"""Calibration of shifts that vary across the field: ``python benches/field.py [TRIALS]``.

The speed of applying a field is among the cases of ``ratios.py``.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import phasestep as ps
from timing import machine

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import cavity
import scenes


def main(trials: str = "8") -> None:
    warnings.simplefilter("ignore", ps.CalibrationWarning)
    head = "| scene | frames | `field=False` | default | worst | fields found |"
    print(machine(), "", head, "| --- " * 6 + "|", sep="\n")
    for name, (scene, _) in scenes.FIELD_ROWS.items():
        orders = (1, 2) if scene.second_harmonic else (1,)
        results: dict[object, list] = {False: [], "auto": []}
        fields = 0
        for seed in range(5000, 5000 + int(trials)):
            truth = scenes.shaken(scene, seed)
            for option, outcomes in results.items():
                start = time.process_time()
                try:
                    found = ps.calibrate(truth.frames, field=option)
                except ValueError:
                    if option:
                        raise
                    # With that much tilt, no uniform steps give a phase.
                    continue
                seconds = time.process_time() - start
                error = scenes.excess_error(ps.phase(truth.frames, found), truth, orders)
                outcomes.append((error, seconds))
                fields += found.field is not None
        cells = [name, " to ".join(map(str, sorted(set(scene.counts))))]
        for outcomes in results.values():
            errors, seconds = np.reshape(outcomes, (-1, 2)).T
            if refused := int(trials) - len(errors):
                cells.append(f"{refused} refused")
            else:
                cells.append(f"{np.quantile(errors, 0.9):.2f}×, {np.median(seconds) * 1e3:.0f} ms")
        print("|", " | ".join([*cells, f"{errors.max():.2f}×", str(fields)]), "|", flush=True)
    _long_series(int(trials) // 4)
    _turbulence(int(trials) // 2)


def _long_series(trials: int) -> None:
    print("", "| frames | median | worst | time |", "| --- " * 4 + "|", sep="\n")
    for count in (200, 500, 1000):
        errors, seconds = [], []
        for seed in range(5000, 5000 + trials):
            truth = scenes.shaken(scenes.Shaken((count, count)), seed, (128, 128))
            start = time.process_time()
            found = ps.calibrate(truth.frames)
            seconds.append(time.process_time() - start)
            errors.append(scenes.excess_error(ps.phase(truth.frames, found), truth))
        cells = f"{np.median(errors):.2f}× | {max(errors):.2f}× | {np.median(seconds):.1f} s"
        print(f"| {count} | {cells} |", flush=True)


def _turbulence(trials: int) -> None:
    print("", "| frames | 1 fringe | 4 fringes |", "| --- " * 3 + "|", sep="\n")
    for count in (13, 32, 64):
        cells = [str(count)]
        for fringes in (1, 4):
            errors = []
            for seed in range(5000, 5000 + trials):
                scan = cavity.record(seed, count, fringes, "turbulence", step=np.pi / 2)
                phases = ps.measure(scan.frames).phase, cavity.hann(scan.frames, np.pi / 2)
                errors.append([cavity.error(phase, scan.phase) for phase in phases])
            ours, theirs = np.median(errors, axis=0)
            cells.append(f"{ours * 1e3:.0f} mrad, {ours / theirs:.2f}×")
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
