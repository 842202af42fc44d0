"""From frames to a surface: ``python benches/surface.py [WORD]``, for the parts that name WORD."""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import phasestep as ps
import tifffile
from peers import whole_measurement
from skimage.restoration import unwrap_phase
from stacks import ANNULUS, SIDE, X, Y, annulus
from timing import machine, medians

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from reference import bowl, noisy, share_wrong


def scikit_image(phase: np.ndarray) -> Callable[[], np.ndarray]:
    masked = np.ma.masked_array(np.nan_to_num(phase).astype(float), np.isnan(phase))
    return lambda: unwrap_phase(masked, rng=0).filled(np.nan)


def other_flows(phase: np.ndarray) -> dict[str, Callable[[], np.ndarray]]:
    import kamui
    import whirlwind

    # The true coherence at noise 0.8: signal over signal and noise, in amplitude.
    coherence = np.full(phase.shape, (1 + 2 * 0.8**2) ** -0.5, np.float32)
    field = np.exp(1j * phase).astype(np.complex64)
    return {
        "whirlwind-insar": lambda: whirlwind.unwrap(field, coherence, 1.0)[0],
        "kamui": partial(kamui.unwrap_dimensional, phase),
    }


def timed(contenders: dict[str, Callable[[], object]], rounds: int = 3) -> tuple[dict, dict]:
    """The median seconds of each, and its last answer."""
    answers: dict[str, object] = {}
    keeping = {
        name: lambda name=name, run=run: answers.update({name: run()})
        for name, run in contenders.items()
    }
    return medians(keeping, rounds), answers


def unwrapping(case: str, build: Callable[[], np.ndarray], noise: float) -> None:
    truth = build()
    phase = noisy(truth, noise)
    contenders = {
        "phasestep": partial(ps.surface.unwrap, phase),
        "scikit-image": scikit_image(phase),
    }
    seconds, answers = timed(contenders | (other_flows(phase) if len(phase) < SIDE else {}))
    unit = seconds.pop("phasestep")
    wrong = {name: f"{share_wrong(answer, truth):.2%} wrong" for name, answer in answers.items()}
    peers = ", ".join(
        f"{name} {time / unit:.3g}× ({wrong[name]})" for name, time in seconds.items()
    )
    print(f"| {case} | {unit * 1e3:.0f} ms ({wrong['phasestep']}) | {peers} |", flush=True)


def chain() -> None:
    stack = annulus()
    whole = partial(ps.measure, stack, wavelength=633e-9, remove="power")
    found = whole()
    assert (np.isfinite(found.height) == ANNULUS).all()
    maps = ps.demodulate(stack, found.psa)
    seconds, answers = timed(
        {
            "`ps.measure`": whole,
            "calibrate": partial(ps.calibrate, stack),
            "demodulate": partial(ps.demodulate, stack, found.psa),
            "mask": partial(ps.surface.fringe_mask, maps.phase, maps.modulation),
            "unwrap": partial(ps.surface.unwrap, found.phase, weights=found.modulation**2),
            "remove power": partial(ps.surface.remove, found.unwrapped, "power"),
            "height": partial(ps.surface.height, found.unwrapped, 633e-9),
            "smooth, σ = 2": partial(ps.surface.smooth, found.phase, 2),
            "tuned NumPy and scikit-image": partial(whole_measurement, stack, 1.0, 633e-9),
        }
    )
    np.testing.assert_allclose(answers["tuned NumPy and scikit-image"], found.height, atol=1e-9)
    for stage, time in seconds.items():
        print(
            f"| {stage} | {time * 1e3:.0f} ms | {time / seconds['`ps.measure`']:.2f} |", flush=True
        )


def command() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "frames"
        folder.mkdir()
        for number, frame in enumerate(annulus()):
            tifffile.imwrite(folder / f"{number}.tif", frame)
        options = ["measure", folder, "--wavelength", "633nm", "--remove", "power", "--force", "-o"]
        run = partial(subprocess.run, check=True, capture_output=True)
        saved, report = Path(name) / "b.npz", ["--report", Path(name) / "b.png"]
        program = [sys.executable, "-m", "phasestep"]
        contenders = {
            "the command": partial(run, [*program, *options, saved]),
            "with a report": partial(run, [*program, *options, saved, *report]),
            "start-up": partial(run, [*program, "--version"]),
            "read": partial(ps.io.read_frames, folder),
            "write": partial(
                ps.measure(folder, wavelength=1).save, Path(name) / "a.npz", overwrite=True
            ),
        }
        seconds = medians(contenders, 5)
    for stage, time in seconds.items():
        print(
            f"| {stage} | {time * 1e3:.0f} ms | {time / seconds['the command']:.2f} |", flush=True
        )


MAPS = {
    "2048², noise 0.05, annular pupil": (lambda: np.where(ANNULUS, bowl(SIDE), np.nan), 0.05),
    "2048², noise 0.8": (partial(bowl, SIDE), 0.8),
    "512², noise 0.8": (partial(bowl, 512), 0.8),
    "2048², pure noise": (partial(bowl, SIDE), 1e3),
    "2048², shear of 20 turns": (lambda: bowl(SIDE) + 20 * np.pi * X * (Y > 0), 0.05),
    "2048², undersampled": (lambda: 15 * bowl(SIDE), 0.05),
}
PARTS = {f"unwrap {case}": partial(unwrapping, case, *map_) for case, map_ in MAPS.items()}
PARTS |= {"chain": partial(chain), "command": partial(command)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ps.SurfaceWarning)
    print(machine())
    for title, part in PARTS.items():
        if "".join(sys.argv[1:]) in title:
            part()
