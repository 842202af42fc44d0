"""This installation against another: ``python benches/release.py OTHER_PYTHON [WORD]``.

Each runs in a process of its own, and they take turns.
"""

import itertools
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import phasestep as ps
from resident import peak_of
from stacks import annulus, folder, mirror, shaken

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from reference import wrap

ROUNDS, TURN_SECONDS = 9, 0.3
# Idle BLAS threads spin for a while, which would slow whoever runs next.
SETTLE_SECONDS = 0.2
# Radians RMS, for releases that calibrate and smooth a little differently.
AGREEMENT = 0.03
# Only the calls are timed, and not what it takes to make them.
Calls = Iterator[Callable[[], Any]]


def again(function: Callable, *arguments: object, **options: object) -> Calls:
    return itertools.repeat(partial(function, *arguments, **options))


def reports() -> Calls:
    """Of a new result each time, so that it pays for whatever is computed on demand."""
    frames = mirror("mirror-6")
    with tempfile.TemporaryDirectory() as place:
        for n in itertools.count():
            yield partial(ps.measure(frames, wavelength=654e-9).report, f"{place}/{n}.png")


def commands() -> Calls:
    """From JPEG files to a saved map and a report, in a new process."""
    with tempfile.TemporaryDirectory() as place:
        command = [sys.executable, "-m", "phasestep", "measure", folder("mirror-6"), "--force"]
        command += ["--wavelength", "654nm", "-o", f"{place}/a.npz", "--report", f"{place}/a.png"]
        yield from again(subprocess.run, command, check=True, capture_output=True)


CASES: dict[str, Callable[[], Calls]] = {
    "measure mirror-6": lambda: again(ps.measure, mirror("mirror-6")),
    "measure mirror-12, steps given": lambda: again(
        ps.measure, mirror("mirror-12"), step=np.pi / 3
    ),
    "measure 13 × 2048²": lambda: again(ps.measure, annulus(), wavelength=633e-9, remove="power"),
    "measure 13 × 2048², steps given": lambda: again(
        ps.measure, annulus(), ps.shifts.polynomial(13, [1.0, 0.01])
    ),
    "smooth 2048²": lambda: again(ps.surface.smooth, ps.measure(annulus()).phase, 2),
    "report mirror-6": reports,
    "the command on mirror-6": commands,
    "calibrate mirror-6": lambda: again(ps.calibrate, mirror("mirror-6")),
    "calibrate 13 × 2048²": lambda: again(ps.calibrate, annulus()),
    "calibrate 32 × 256², with tilt": lambda: again(ps.calibrate, shaken(32)),
    "a loop on one core": lambda: again(sum, range(5_000_000)),
}
UNDER_LOAD = [case for case in CASES if case.startswith(("calibrate", "a loop"))]


@cache
def calls(case: str) -> Calls:
    return CASES[case]()


def turn(case: str) -> float:
    """The median seconds of a few calls."""
    times: list[float] = []
    while sum(times) < TURN_SECONDS:
        call = next(calls(case))
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    time.sleep(SETTLE_SECONDS)
    return statistics.median(times)


def phase(case: str) -> np.ndarray | None:
    result = next(calls(case))()
    return result if isinstance(result, np.ndarray) else getattr(result, "phase", None)


def peak(case: str) -> float:
    """The megabytes that the first call adds to the resident memory, on Linux."""
    return peak_of(next(calls(case)))


def serve() -> None:
    warnings.simplefilter("ignore", ps.PhasestepWarning)
    while sys.stdin.buffer.peek():
        question, case = pickle.load(sys.stdin.buffer)
        pickle.dump(question(case), sys.stdout.buffer)
        sys.stdout.buffer.flush()


@contextmanager
def worker(python: str) -> Iterator[Callable[..., Any]]:
    def ask(question: Callable[[str], object], case: str) -> Any:
        pickle.dump((question, case), process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([python, __file__], **pipes) as process:
        yield ask


@contextmanager
def busy(cores: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(cores):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(loop.kill)
        yield


def compare(case: str, pythons: list[str]) -> str:
    with worker(pythons[0]) as theirs, worker(pythons[1]) as ours:
        peaks = [ask(peak, case) for ask in (theirs, ours)]
        before, now = theirs(phase, case), ours(phase, case)
        if before is not None:
            difference = (before - now)[np.isfinite(before - now)]
            assert np.std(wrap(difference)) < AGREEMENT, case
        loads = [0, 1, os.cpu_count()] if case in UNDER_LOAD else [0]
        seconds = np.empty((ROUNDS, len(loads), 2))
        for n, (column, cores) in itertools.product(range(ROUNDS), enumerate(loads)):
            with busy(cores):
                seconds[n, column] = theirs(turn, case), ours(turn, case)
    quiet, *loaded = np.median(seconds, axis=0)
    cells = [case, *(f"{each * 1e3:.0f} ms" for each in quiet), f"{quiet[0] / quiet[1]:.2f}"]
    cells.append("{:.0f} → {:.0f} MB".format(*peaks))
    cells.append("; ".join("{:.2f} → {:.2f}".format(*each / quiet) for each in loaded))
    return f"| {' | '.join(cells)} |"


def main(other: str, word: str = "") -> None:
    from timing import machine

    print(machine(), "", sep="\n")
    print("| call | other | this | as fast | peak | as slow with one core busy; with all |")
    print("| --- " * 6 + "|")
    for case in CASES:
        if word in case:
            print(compare(case, [other, sys.executable]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else serve()
