"""The time that memory alone takes: read the frames once, write up to three maps once."""

import ctypes
import functools
import itertools
import statistics
import subprocess
import sysconfig
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from peers import THREADS

LINE = 64
# What is tried, with lengths in cache lines. The kernel's own choices are among them.
TILES, GROUPS, SPANS, AHEADS = (256, 2048), (4, 8), (1, 2, 4, 64), (4, 8, 16)
# The slower half is dropped after so many runs of each, until one is left.
RUNS = 3


class Job(ctypes.Structure):
    _fields_ = (
        ("frames", ctypes.c_void_p),
        ("maps", ctypes.c_void_p * 3),
        *((name, ctypes.c_size_t) for name in ("count", "frame_lines", "map_lines")),
        *((name, ctypes.c_size_t) for name in ("tile", "group", "span", "ahead")),
    )


@functools.cache
def _library() -> ctypes.CDLL:
    here = Path(__file__).parent
    built = here.parent / "target" / f"floor{sysconfig.get_config_var('EXT_SUFFIX')}"
    built.parent.mkdir(exist_ok=True)
    flags = ["--edition=2024", "--crate-type=cdylib", "-Copt-level=3", "-Ctarget-cpu=native"]
    subprocess.run(["rustc", *flags, here / "floor.rs", "-o", built], check=True)
    return ctypes.CDLL(str(built))


def floor(frames: np.ndarray, maps: list[np.ndarray]) -> Callable[[], None]:
    """The loop, in whichever order of reading is fastest for this stack."""
    arrays = frames.ctypes.data, tuple(values.ctypes.data for values in maps)
    sizes = len(frames), frames[0].nbytes // LINE, maps[0].nbytes // LINE
    loop, threads = _library().read_and_write, ctypes.c_size_t(THREADS)
    times: dict[Callable[[], None], list[float]] = {
        functools.partial(loop, ctypes.byref(Job(*arrays, *sizes, *order)), threads): []
        for order in itertools.product(TILES, GROUPS, SPANS, AHEADS)
    }
    runs = list(times)
    while len(runs) > 1:
        for run in runs * RUNS:
            start = time.perf_counter()
            run()
            times[run].append(time.perf_counter() - start)
        runs = sorted(runs, key=lambda run: statistics.median(times[run]))[: len(runs) // 2]
    return runs[0]
