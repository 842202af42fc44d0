import os
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import phasestep as ps
import pytest
from phasestep import _core
from processes import run_script

PSA = ps.catalog.n_step(13)
FRAMES = np.random.default_rng(0).integers(0, 4096, (13, 701, 503), dtype="u2")
# Half a minute of work or more, in a few megabytes.
LONG_CALL = """
import numpy as np, phasestep as ps
psa = ps.catalog.n_step(20_000)
frames = np.broadcast_to(np.ones(1, ">f8"), (20_000, 2000, 2000))
"""


@pytest.mark.parametrize(
    "frames", [FRAMES, np.asfortranarray(FRAMES), FRAMES[:, :, ::2].astype("f8")]
)
@pytest.mark.parametrize("function", [ps.demodulate, ps.uncertainty])
def test_any_thread_count_gives_the_same_bits(level, function, frames):
    alone = vars(function(frames, PSA, threads=1))
    for threads in (None, 2, 3, 17):
        for name, values in vars(function(frames, PSA, threads=threads)).items():
            assert values.tobytes() == alone[name].tobytes()


def test_several_python_threads_at_once():
    stacks = [np.roll(FRAMES, n, axis=0) for n in range(6)] * 3
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda frames: ps.phase(frames, PSA, threads=3), stacks))
    for frames, result in zip(stacks, results, strict=True):
        np.testing.assert_array_equal(result, ps.phase(frames, PSA, threads=1))


def test_the_gil_is_released():
    psa = ps.catalog.n_step(500)
    frames = np.broadcast_to(np.arange(500.0)[:, None], (500, 2_000_000))
    out = np.full(2_000_000, np.nan)
    worker = threading.Thread(
        target=ps.phase, args=(frames, psa), kwargs={"out": out, "threads": 1}
    )
    worker.start()
    seen_half_done = False
    while worker.is_alive():
        seen_half_done |= not np.isnan(out[0]) and np.isnan(out[-1])
    assert seen_half_done


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_long_call(threads):
    script = f"""
        import signal, threading
        out = np.full((2000, 2000), np.nan)
        def interrupt():
            while np.isnan(out[0, 0]):
                pass
            signal.raise_signal(signal.SIGINT)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt).start()
        try:
            ps.phase(frames, psa, out=out, threads={threads})
        except KeyboardInterrupt:
            print("unfinished:", np.isnan(out[1000:]).all())
    """
    assert "unfinished: True" in run_script(LONG_CALL + textwrap.dedent(script))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_child_gets_its_own_pool():
    script = """
        import multiprocessing, numpy as np, phasestep as ps
        frames = np.random.default_rng(0).random((13, 600, 600))
        def work(_):
            return ps.phase(frames, "zygo-13", threads=3)
        expected = work(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            results = pool.map_async(work, range(4)).get(60)
        print(all(np.array_equal(result, expected) for result in results))
    """
    assert run_script(textwrap.dedent(script)) == "True\n"


@pytest.mark.skipif(sys.platform != "linux", reason="uses CPU affinity")
def test_the_default_follows_affinity_and_then_the_environment(monkeypatch):
    for name in ("RAYON_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    cores, allowed = _core.default_threads(), os.sched_getaffinity(0)
    monkeypatch.setenv("OMP_NUM_THREADS", "1,4")
    assert _core.default_threads() == 1
    monkeypatch.setenv("RAYON_NUM_THREADS", "1000")
    assert _core.default_threads() == cores
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert _core.default_threads() == 1
    finally:
        os.sched_setaffinity(0, allowed)
