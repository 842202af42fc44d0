"""Calls that allocate their maps, each in a new process: ``python benches/fresh.py``.

A process that has freed such maps before may get them back without paying for the pages.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
import phasestep as ps
from cases import STACKS, against_peers, stack
from timing import machine

ROUNDS = 5
CONTENDERS = {"phasestep": ps.demodulate, **peers.PEERS}


def first_call(name: str, file: str) -> float:
    frames = np.load(file)
    psa = ps.catalog.n_step(len(frames))
    # Compiles, and starts the threads, on a stack whose maps are far too small to be reused.
    CONTENDERS[name](frames[:, :128].copy(), psa)
    start = time.perf_counter()
    maps = CONTENDERS[name](frames, psa)
    seconds = time.perf_counter() - start
    del maps
    return seconds


def main(word: str = "") -> None:
    print(machine())
    for shape in STACKS:
        if word not in (case := "{} × {}² {}".format(*shape)):
            continue
        against_peers(*shape)
        times: dict[str, list[float]] = {name: [] for name in CONTENDERS}
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder) / "frames.npy", stack(*shape)[0])
            for name in [*CONTENDERS] * ROUNDS:
                times[name].append(
                    float(subprocess.check_output([sys.executable, __file__, name, file]))
                )
        unit, *others = map(statistics.median, times.values())
        ratios = ", ".join(
            f"{name} {seconds / unit:.1f}"
            for name, seconds in zip(peers.PEERS, others, strict=True)
        )
        print(f"| {case} | {unit * 1e3:.3g} ms | {ratios} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(first_call(*sys.argv[1:]))
    else:
        main(*sys.argv[1:])
