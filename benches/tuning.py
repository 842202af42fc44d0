"""Wavelength tuning: ``python benches/tuning.py [accuracy|time]``."""

import sys
import warnings
from pathlib import Path

import numpy as np
import phasestep as ps
from timing import machine, medians

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import fizeau

TRIALS = 6
# The gaps to draw from, against the plate's optical thickness, and the numbers of frames.
SETUPS = {
    "plate alone": ([()], (64, 128, 256)),
    "three surfaces": ([(0.3,), (1.45,), (2.5,), (3.0,), (3.7,)], (64, 128, 256)),
    "four surfaces": ([(3.0, 9.0)], (128, 256)),
}


def trial(seed: int, gaps: list, counts: tuple) -> list[float]:
    rng = np.random.default_rng(seed)
    recording = fizeau.record(
        seed,
        plate=rng.uniform(2e-3, 6e-3),
        gaps=gaps[seed % len(gaps)],
        count=counts[seed % len(counts)],
        step=rng.uniform(1.6, 2.6),
        chirp=rng.uniform(-0.15, 0.15),
        fringes=rng.uniform(1, 6),
        size=128,
    )
    frames, fits = recording.frames, [fizeau.least_squares(recording, n) for n in (False, True)]
    number, figures = np.arange(len(frames)), []
    cavities = ps.tuning.separate(frames).cavities
    for cavity, true, *known in zip(cavities, recording.phases, *fits, strict=True):
        piston, rms = fizeau.errors(ps.phase(frames, cavity.psa), true)
        even = number * cavity.psa.shifts[-1] / number[-1]
        linear = ps.PSA(even, np.hanning(len(even)) * np.exp(-1j * even))
        false_piston, _ = fizeau.errors(ps.phase(frames, linear), true)
        best = min(fizeau.errors(fit, true)[1] for fit in known)
        figures.append([abs(false_piston), abs(piston), rms / best])

    true = recording.layers[len(cavities) > 1]
    cavities = ps.tuning.separate(frames, wavelengths=recording.wavelengths).cavities
    plate = min(cavities, key=lambda cavity: abs(cavity.opd - 2 * fizeau.INDEX * true.mean()))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        phase = ps.phase(frames, plate.psa)
        found = ps.tuning.thickness(phase, plate, index=fizeau.INDEX, group_index=fizeau.INDEX)
    return [*np.max(figures, axis=0), 1e9 * np.sqrt(np.mean((found - true) ** 2)), len(caught)]


def accuracy() -> None:
    print(
        f"worst of {TRIALS} | linear piston (median) | piston | noise | thickness | order doubted"
    )
    for name, setup in SETUPS.items():
        rows = np.array([trial(seed, *setup) for seed in range(TRIALS)])
        _, piston, noise, thickness, _ = rows.max(axis=0)
        print(
            f"| {name} | {np.median(rows[:, 0]):.1f} rad | {piston:.4f} rad | {noise:.2f}× "
            f"| {thickness:.2f} nm | {rows[:, 4].sum():.0f} |",
            flush=True,
        )
        assert piston < 0.005 and noise < 1.2
        assert (rows[rows[:, 4] == 0, 3] < 0.5).all(), "a wrong thickness had no warning"


def time() -> None:
    # Even steps and whole cycles, so that the FFT gives the same phases.
    bins, tile = [8, 24, 32], 4
    step = 2 * np.pi * bins[-1] / 128
    recording = fizeau.record(count=128, size=256, step=step, chirp=0, jitter=0, ramp=0)
    frames = np.tile((40_000 * recording.frames + 500).astype("u2"), (1, tile, tile))
    cavities = ps.tuning.separate(frames).cavities

    def ours() -> list[np.ndarray]:
        return [ps.phase(frames, cavity.psa) for cavity in cavities]

    def fft() -> np.ndarray:
        """In single precision, and a few rows at a time to stay in the cache."""
        rows = (frames[:, n : n + 2].astype("f4") for n in range(0, frames.shape[1], 2))
        return np.concatenate([np.angle(np.fft.rfft(r, axis=0)[bins]) for r in rows], axis=1)

    assert all(fizeau.errors(*pair)[1] < 0.01 for pair in zip(ours(), fft(), strict=True))
    contenders = {"separate": lambda: ps.tuning.separate(frames), "phases": ours, "FFT": fft}
    seconds = medians(contenders, rounds=5)
    print(f"128 × 1024² uint16: separate {seconds['separate']:.2f} s")
    print(f"three phases {seconds['phases']:.3f} s, NumPy FFT {seconds['FFT']:.2f} s:", end=" ")
    print(f"{seconds['FFT'] / seconds['phases']:.1f}×")


if __name__ == "__main__":
    print(machine())
    for part in (accuracy, time):
        if "".join(sys.argv[1:]) in part.__name__:
            part()
