import asyncio
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import phasestep as ps
import pytest
import reference
import scenes
import xarray as xr
import zarr
from dask.distributed import Client, LocalCluster
from platforms import needs_cluster

PSA = ps.design.exact(reference.CHIRP)
PHASE = scenes.wavefront(np.random.default_rng(0), 6, 300)[:, :280]
FRAMES = (
    np.random.default_rng(0).poisson(reference.fringes(PHASE, PSA.shifts, 2000, 1500)).astype("u2")
)
CHUNKINGS = [(13, 128, 100), (1, 300, 280), (5, 170, 280)]
LIMITS = {"where": np.arange(280) % 7 > 0, "saturation": 3580, "min_modulation": 1470}


def labelled(data):
    coords = {"shift": PSA.shifts, "y": np.arange(300) * 0.1, "x": np.arange(280), "run": 7}
    return xr.DataArray(data, coords, ("shift", "y", "x"))


def assert_same(found, expected):
    found = np.asarray(found)
    assert found.dtype == expected.dtype
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    difference = np.nan_to_num(abs(found - expected))
    assert np.minimum(difference, abs(difference - 2 * np.pi)).max() < 1e-6 * np.nanmax(
        abs(expected)
    )


@pytest.mark.parametrize("chunks", CHUNKINGS)
@pytest.mark.parametrize(
    "options", [{}, LIMITS, {"dtype": "f8", "where": da.from_array(PHASE > 0, 77)}]
)
def test_dask_arrays_stay_lazy_and_give_the_same_numbers(chunks, options):
    frames = da.moveaxis(da.from_array(FRAMES, chunks), 0, -1)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = [
            *vars(ps.demodulate(frames, PSA, axis=-1, **options)).values(),
            ps.phase(frames, PSA, axis=-1, **options),
            ps.analytic(frames, PSA, axis=-1, **options),
            ps.uncertainty(frames, PSA, axis=-1, **options).residual,
        ]
    expected = [
        *vars(ps.demodulate(FRAMES, PSA, **options)).values(),
        ps.phase(FRAMES, PSA, **options),
        ps.analytic(FRAMES, PSA, **options),
        ps.uncertainty(FRAMES, PSA, **options).residual,
    ]
    for found, values in zip(lazy, expected, strict=True):
        assert (type(found), found.dtype) == (da.Array, values.dtype)
        assert_same(found, values)


def test_lists_masks_and_signals_of_dask_arrays():
    masked = np.ma.masked_greater(FRAMES, 3580)
    assert_same(ps.phase(da.from_array(masked, (4, 200, 200)), PSA), ps.phase(masked, PSA))
    assert_same(ps.phase([da.from_array(frame) for frame in FRAMES], PSA), ps.phase(FRAMES, PSA))
    assert_same(ps.phase(da.from_array(FRAMES[:, 0, 0], 3), PSA), ps.phase(FRAMES[:, 0, 0], PSA))


def test_chunks_of_frames_are_never_gathered_and_use_one_thread(monkeypatch):
    calls, kernel = [], ps._core.demodulate
    monkeypatch.setattr(
        ps._core, "demodulate", lambda *a: (calls.append((len(a[0]), a[-1])), kernel(*a))
    )
    ps.demodulate(da.from_array(FRAMES, (1, 300, 280)), PSA).phase.compute()
    assert sorted(calls) == [(1, 1)] * 13 + [(3, 1)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axis": 1}, "axis=0"),
        ({"out": np.empty(1)}, "Dask"),
        ({"where": da.ones(3, dtype=bool)}, "where"),
    ],
)
def test_mistakes_show_before_anything_is_computed(options, message):
    with pytest.raises(ValueError, match=message):
        ps.phase(da.from_array(FRAMES), PSA, **options)


@pytest.mark.parametrize("data", [FRAMES, da.from_array(FRAMES, (1, 300, 280))], ids=type)
def test_xarray_keeps_the_other_coordinates(data):
    frames = labelled(data).transpose("y", "shift", "x")
    where = (frames.x > 9) & (frames.y < 20)
    result = ps.demodulate(frames, PSA, axis="shift", where=where).phase
    assert (result.dims, set(result.coords), type(result.data)) == (
        ("y", "x"),
        {"y", "x", "run"},
        type(data),
    )
    xr.testing.assert_identical(result.y, frames.y)
    assert_same(result, ps.phase(FRAMES, PSA, where=where.values.T))
    assert_same(
        ps.phase(frames, PSA, axis=1, where=frames.y < 20),
        ps.phase(FRAMES, PSA, where=(frames.y.values < 20)[:, None]),
    )


def test_chunks_of_unknown_size_are_named():
    frames = da.from_array(FRAMES[:, 0])
    frames = frames[:, frames[0] > 2000]
    for call in (ps.calibrate, lambda lazy: ps.phase(lazy, PSA)):
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            call(frames)


def test_xarray_out_and_mistakes():
    frames = labelled(FRAMES)
    out = ps.phase(frames[::-1], PSA)
    assert ps.phase(frames, PSA, out=out) is out
    assert_same(out, ps.phase(FRAMES, PSA))
    with pytest.raises(ValueError, match="dimensions of frames"):
        ps.phase(frames, PSA, axis="time")
    with pytest.raises(ValueError, match="other coordinates"):
        ps.phase(frames, PSA, where=(frames.x > 3)[::-1])


@pytest.mark.parametrize("chunks", CHUNKINGS)
def test_calibrate_takes_both(chunks):
    expected, lazy = ps.calibrate(FRAMES).psa, da.from_array(FRAMES, chunks)
    assert ps.calibrate(lazy).psa == expected
    for data in (FRAMES, lazy):
        assert (
            ps.calibrate(labelled(data).transpose("y", "x", "shift"), axis="shift").psa == expected
        )


def test_neither_library_is_imported_for_numpy_input():
    script = (
        "import sys, numpy as np, phasestep as ps\n"
        "frames = ps.simulate(np.linspace(0, 30, 900), np.arange(7))\n"
        "ps.demodulate(frames, ps.calibrate(frames).psa)\n"
        "print({'dask', 'xarray', 'scipy', 'matplotlib', 'hypothesis'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def slowly(chunk):
    time.sleep(0.05)
    return chunk


def own_threads():
    names = []
    for task in Path("/proc/self/task").iterdir() if sys.platform == "linux" else ():
        # It may have ended since.
        with suppress(FileNotFoundError, ProcessLookupError):
            names.append((task / "comm").read_text())
    return [name for name in names if name.startswith("phasestep")]


@needs_cluster
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_on_a_cluster_that_loses_a_worker(tmp_path):
    frames = np.tile(FRAMES, (1, 6, 6))
    expected = ps.phase(frames, PSA)
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**settings, local_directory=tmp_path) as cluster, Client(cluster) as client:
        for name, chunks in [("tiles", (13, 450, 420)), ("frames", (1, 900, 840))]:
            zarr.create_array(tmp_path / name, data=frames, chunks=chunks)
            stored = da.from_zarr(tmp_path / name)
            ps.phase(stored, PSA).to_zarr(tmp_path / f"{name}-phase")
            assert_same(zarr.open_array(tmp_path / f"{name}-phase")[...], expected)
        assert ps.calibrate(stored).psa == ps.calibrate(frames).psa
        assert not any(client.run(own_threads).values())

        lazy = ps.phase(stored.map_blocks(slowly, meta=stored._meta), PSA)
        writing = client.compute(lazy.to_zarr(tmp_path / "survived", compute=False))
        victim = cluster.workers[0]
        while not any("sum" in str(key) for key in client.has_what()[victim.worker_address]):
            assert not writing.done()
            time.sleep(0.01)
        assert not writing.done()
        client.sync(lambda: asyncio.ensure_future(victim.close()))
        writing.result(timeout=120)
        assert len(client.nthreads()) == 1
        assert_same(zarr.open_array(tmp_path / "survived")[...], expected)
