"""The time that memory alone takes: read the frames once, write up to three maps once."""

import ctypes
import functools
import statistics
import subprocess
import sysconfig
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from peers import POOL, THREADS

LINE = 64
# Cache lines read from one frame before turning to the next. The last reads each frame whole.
SPANS = (2, 4, 16, 64, 1024, 1 << 30)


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
    lines = frames[0].nbytes // LINE
    addresses = (ctypes.c_void_p * 3)(*(values.ctypes.data for values in maps))
    size = ctypes.c_size_t
    head = (ctypes.c_void_p(frames.ctypes.data), size(len(frames)), size(lines), addresses)
    loop = functools.partial(_library().read_and_write, *head, size(maps[0].nbytes // LINE))
    shares = [
        (size(lines * t // THREADS), size(lines * (t + 1) // THREADS)) for t in range(THREADS)
    ]

    def run(span: int) -> None:
        helpers = [POOL.submit(loop, *share, size(span)) for share in shares[1:]]
        loop(*shares[0], size(span))
        for helper in helpers:
            helper.result()

    times: dict[int, list[float]] = {span: [] for span in SPANS}
    for span in SPANS * 7:
        start = time.perf_counter()
        run(span)
        times[span].append(time.perf_counter() - start)
    return functools.partial(run, min(SPANS, key=lambda span: statistics.median(times[span])))
