"""Calibration beside AIA and PCA: ``python benches/calibration.py [TRIALS]``."""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import peers
import phasestep as ps
from timing import machine, medians

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import scenes


def _usable(frames: np.ndarray) -> np.ndarray:
    """The baselines get the obvious cleaning: no NaN, constant or wild pixels."""
    flat = frames.reshape(len(frames), -1)
    peak_to_peak = np.nan_to_num(np.ptp(flat, axis=0))
    level = np.quantile(peak_to_peak, 0.98)
    return flat[:, (peak_to_peak > 0.1 * level) & (peak_to_peak < 2 * level)]


def _principal_angles(flat: np.ndarray) -> np.ndarray:
    centred = flat - flat.mean(axis=0)
    cosine, sine = np.linalg.eigh(centred @ centred.T)[1][:, -2:].T @ centred
    # The two components, at equal power, are taken for b·cos φ and b·sin φ.
    return _frame_angles(flat, np.arctan2(sine / sine.std(), cosine / cosine.std()))


def _frame_angles(flat: np.ndarray, phase: np.ndarray) -> np.ndarray:
    basis = np.stack([np.ones_like(phase), np.cos(phase), -np.sin(phase)])
    _, cosine, sine = np.linalg.solve(basis @ basis.T, basis @ flat.T)
    return np.arctan2(sine, cosine)


def pca(frames: np.ndarray) -> np.ndarray:
    """The phase from two principal components, and the shifts from a fit to that phase."""
    return _principal_angles(_usable(frames))


def aia(frames: np.ndarray) -> np.ndarray:
    """Alternating least squares over pixels and frames, started from PCA."""
    flat = _usable(frames)
    shifts = _principal_angles(flat)
    for _ in range(100):
        basis = np.stack([np.ones_like(shifts), np.cos(shifts), -np.sin(shifts)], axis=1)
        cosine, sine = np.linalg.pinv(basis)[1:] @ flat
        shifts, before = _frame_angles(flat, np.arctan2(sine, cosine)), shifts
        if _error(shifts, before) < 1e-5:
            break
    return shifts


def _error(found: np.ndarray, true: np.ndarray) -> float:
    """The largest error, forgiving direction and whole turns."""
    turns = (np.exp(1j * (sign * (found - found[0]) - (true - true[0]))) for sign in (1, -1))
    return min(abs(np.angle(turn)).max() for turn in turns)


def main(trials: str = "100") -> None:
    warnings.simplefilter("ignore", ps.CalibrationWarning)
    print(machine(), "", "| scene | frames | phasestep | within 2σ | AIA | PCA |", sep="\n")
    print("| --- " * 6 + "|")
    for name, row in scenes.ROWS.items():
        results: dict[object, list] = {ps.calibrate: [], aia: [], pca: []}
        covered = []
        for seed in range(5000, 5000 + int(trials)):
            frames, shifts = scenes.trial(row, seed)
            for method, outcomes in results.items():
                start = time.process_time()
                found = method(frames)
                seconds = time.process_time() - start
                if method is ps.calibrate:
                    covered.extend((abs(found.shifts - shifts) < 2 * found.shift_std)[1:])
                    outcomes.append((abs(found.shifts - shifts).max(), seconds))
                else:
                    outcomes.append((_error(found, shifts), seconds))
        ours, *baselines = (
            f"{np.quantile(errors, 0.9):.1e}, {np.median(seconds) * 1e3:.0f} ms"
            for errors, seconds in (np.transpose(outcomes) for outcomes in results.values())
        )
        cells = [name, "{} to {}".format(*row.counts), ours, f"{np.mean(covered):.0%}", *baselines]
        print("|", " | ".join(cells), "|", flush=True)
    print()
    for flaw in ("", "harmonics"):
        for side in (512, 2048):
            frames, shifts = scenes.trial(scenes.Row(0, (13, 13), flaw=flaw), 0, side)
            frames = (2000 * frames + 1000).astype(np.uint16)
            plain = partial(peers.plain_numpy, frames, ps.design.recommended(shifts))
            ours, theirs = medians({"ours": partial(ps.calibrate, frames), "plain": plain}).values()
            print(f"13 × {side}² {flaw}: {ours * 1e3:.0f} ms, {ours / theirs:.2f} of plain NumPy")


if __name__ == "__main__":
    main(*sys.argv[1:])
