"""Peak memory on Linux: ``python benches/memory.py``. It needs 4 GB of temporary space."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import peers
import phasestep as ps
import tifffile
from cases import stack
from resident import peak_of

SERIES_FRAMES = 500


def _contender(name: str) -> Callable[[], object]:
    frames, psa = stack(13, 2048, "uint16")
    if name in peers.PEERS:
        peers.PEERS[name](frames[:, :64].copy(), psa)
        return partial(peers.PEERS[name], frames, psa)
    layouts = {"phasestep": np.asarray, "phasestep, Fortran order": np.asfortranarray}
    layouts["phasestep, big-endian"] = lambda frames: frames.astype(">u2")
    return partial(ps.demodulate, layouts[name](frames), psa)


def _long_series(folder: Path) -> None:
    shifts = ps.shifts.polynomial(SERIES_FRAMES, [0.5, 1e-3])
    y, x = np.ogrid[-1:1:2048j, -1:1:2048j]
    phase, rng = (30 * x + 20 * (x * x + y * y)).astype(np.float32), np.random.default_rng(0)
    for n, shift in enumerate(shifts):
        frame = 2000 + 1500 * np.cos(phase + np.float32(shift)) + 30 * rng.random(phase.shape, "f4")
        tifffile.imwrite(folder / f"frame{n}.tif", frame.astype(np.uint16))
    # A small parent in between, since a child's peak starts from its parent's size.
    watch = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    output = folder / "surface.npz"
    command = ["-m", "phasestep", "measure", folder, "--wavelength", "633nm", "-o", output]
    command += ["--report", folder / "report.png", "--remove", "piston"]
    start = time.perf_counter()
    lines = subprocess.check_output(
        [sys.executable, "-c", watch, sys.executable, *command], text=True
    )
    seconds = time.perf_counter() - start
    with np.load(output) as saved:
        assert abs(saved["shifts"] - shifts).max() < 1e-3
        assert (saved["unwrapped"] - phase).std() < 1e-3
    size = sum(os.path.getsize(file) for file in folder.glob("*.tif"))
    peak = int(lines.split()[-1]) * 1024
    print(f"measure on {size / 1e9:.1f} GB of frames: peak {peak / 1e6:.0f} MB, {seconds:.0f} s")


def main() -> None:
    print("13 × 2048² uint16; the three float32 maps are 50 MB", flush=True)
    for name in ("phasestep", "phasestep, Fortran order", "phasestep, big-endian", *peers.PEERS):
        # A new process for each, so that none reuses memory that another freed.
        subprocess.run([sys.executable, __file__, name], check=True)
    with tempfile.TemporaryDirectory() as folder:
        _long_series(Path(folder))


if __name__ == "__main__":
    if sys.argv[1:]:
        print(f"{sys.argv[1]}: {peak_of(_contender(sys.argv[1])):.0f} MB")
    else:
        main()
