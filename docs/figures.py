"""Redraws every picture of the manual: ``python docs/figures.py``."""

import contextlib
import doctest
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import phasestep as ps
from phasestep._cli.main import main

DOCS = Path(__file__).resolve().parent


def redraw(page: Path) -> None:
    """The pictures that a page's own examples save."""
    text = page.read_text("utf-8")
    pictures = [name for name in re.findall(r"!\[.*?\]\((.+?)\)", text) if f'"{name}"' in text]
    if not pictures:
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        names: dict[str, object] = {}
        for language, code in re.findall(r"^```(python|pycon)\n(.*?)^```", text, re.M | re.S):
            exec(code if language == "python" else doctest.script_from_examples(code), names)
        for name in pictures:
            shutil.copy(name, DOCS)


def redraw_demo(*names: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        main(["demo", "-o", folder])
        for name in names:
            shutil.copy(Path(folder, name), DOCS)


def draw_result() -> None:
    """The README's picture: one simulated mirror, by a textbook formula and by ``measure``."""
    y, x = np.mgrid[-1.05:1.05:400j, -1.05:1.05:400j]
    radius = np.hypot(x, y)
    pupil = (radius < 1) & (radius > 0.2)
    nanometres = 14 * np.exp(-30 * ((x - 0.4) ** 2 + (y + 0.35) ** 2)) - 5 * np.cos(7 * radius)
    phase = 4 * np.pi * nanometres / 633 + 20 * x + 9 * y
    shifts = np.radians([0, 76, 138, 216, 276, 358])
    frames = ps.simulate(phase, shifts, modulation=0.8 * pupil, noise=0.005, rng=0)
    textbook = np.where(pupil, ps.phase(frames, ps.catalog.n_step(6)), np.nan)
    heights = {
        "textbook formula": ps.surface.height(
            ps.surface.remove(ps.surface.unwrap(textbook), "tilt"), 633e-9
        ),
        "ps.measure": ps.measure(frames, wavelength=633e-9, remove="tilt").height,
    }
    figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="compressed")
    axes[0].imshow(frames[0], cmap="gray")
    for ax, height in zip(axes[1:], heights.values(), strict=True):
        image = ax.imshow(1e9 * height, cmap="RdBu_r", vmin=-15, vmax=15)
    for ax, title in zip(axes, ["one of six frames", *heights], strict=True):
        ax.set_title(title)
        ax.set_axis_off()
    figure.colorbar(image, ax=axes, label="height, nm")
    figure.savefig(DOCS / "result.png", dpi=90)


def draw_budget() -> None:
    """The scan of the first example in uncertainty.md."""
    y, x = np.mgrid[-1:1:201j, -1:1:201j]
    psa, beam = ps.catalog.n_step(4), np.exp(-(x**2) - y**2)
    frames = ps.simulate(9 * x, 1.04 * psa.shifts, modulation=0.8 * beam, noise=0.005, rng=0)
    with warnings.catch_warnings(action="ignore", category=ps.CalibrationWarning):
        found = ps.measure(frames, psa)
    error = np.angle(np.exp(1j * (found.phase - 9 * x)))
    maps = {
        "actual error, less piston": abs(error - np.nanmean(error)),
        "phase_std": found.phase_std,
    }
    figure, (*axes, bars) = plt.subplots(1, 3, figsize=(9.5, 2.9), layout="constrained")
    for ax, (title, values) in zip(axes, maps.items(), strict=True):
        image = ax.imshow(values, cmap="magma", vmin=0, vmax=0.05)
        ax.set_title(title)
        ax.set_axis_off()
    figure.colorbar(image, ax=axes, label="rad")
    bars.bar_label(bars.barh(*zip(*found.budget.items(), strict=True)), fmt="%.3f", padding=2)
    bars.set(title="budget", xlabel="rad RMS", xlim=(0, 0.12))
    bars.invert_yaxis()
    figure.savefig(DOCS / "budget.png", dpi=90)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for path in sorted(DOCS.glob("*.md")):
        redraw(path)
    redraw_demo("overview.png", "plate.png")
    draw_result()
    draw_budget()
