"""Without ``noise`` or ``gain``, ``uncertainty`` states what ``measure`` does."""

import weakref

import dask
import dask.array as da
import numpy as np
import phasestep as ps
import pytest
import xarray
from measuring import error, measured, rms

Y, X = np.mgrid[-1:1:72j, -1:1:80j]
PHASE, LIGHT = 25 * X + 9 * Y**2, 1000 - 200 * (X**2 + Y**2)
NINE, JITTER = ps.catalog.n_step(9), np.random.default_rng(0).normal(size=(9, 3))
FIELD = ps.ShiftField(NINE, X.shape, tilts=0.1 * JITTER[:, 1:], harmonics=(2, 3))


def record(shifts, gamma=1, flux=1, noise=5):
    """``shifts`` may be a map for each frame."""
    angle = PHASE + (shifts if shifts.ndim == 3 else shifts[:, None, None])
    frames = np.reshape(flux, (-1, 1, 1)) * LIGHT * (1 + 0.8 * np.cos(angle)) ** gamma
    return np.random.default_rng(7).normal(50 + frames, noise)


CASES = {
    "noise": (record(NINE.shifts), NINE),
    "three frames": (record(ps.catalog.n_step(3).shifts), ps.catalog.n_step(3)),
    "long steps": (record(1.1 * NINE.shifts), NINE),
    "flicker": (record(NINE.shifts, flux=1 + 0.05 * JITTER[:, 0]), NINE),
    "rejected harmonics": (record(NINE.shifts, gamma=2.2), NINE),
    "harmonics that leak": (record(np.arange(5.0), 2.2), ps.design.least_squares(np.arange(5.0))),
    "field": (record(FIELD.shift_maps(), gamma=1.5), FIELD),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_that_of_measure_and_is_true(name):
    frames, algorithm = CASES[name]
    std = ps.uncertainty(frames, algorithm).phase_std
    np.testing.assert_allclose(std, measured(frames, algorithm)[0].phase_std, rtol=0.02)
    assert 0.8 < error(ps.phase(frames, algorithm), PHASE) / rms(std) < 1.25


def test_each_scan_has_its_own():
    frames = np.stack([record(NINE.shifts), record(1.1 * NINE.shifts), 0 * record(NINE.shifts)], 1)
    std = ps.uncertainty(frames, NINE).phase_std
    np.testing.assert_allclose(std[1], ps.uncertainty(frames[:, 1], NINE).phase_std)
    assert rms(std[1]) > 3 * rms(std[0]) and np.isinf(std[2]).all()


@pytest.mark.parametrize("name", ["rejected harmonics", "field"])
def test_any_route_gives_the_same_map(name):
    frames, algorithm = CASES[name][0].astype("u2"), CASES[name][1]
    options = {"where": X + Y < 1, "saturation": 3600, "min_modulation": 700}
    expected = ps.uncertainty(frames, algorithm, threads=1, **options).phase_std
    for same in (frames, np.asfortranarray(frames), list(frames), xarray.DataArray(frames)):
        found = ps.uncertainty(same, algorithm, threads=3, **options).phase_std
        np.testing.assert_allclose(found, expected, rtol=1e-4)
    for chunks in [(-1, 20, 33), (2, 72, 7), (-1, (1, 0, 71), -1)]:
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
            lazy = ps.uncertainty(da.from_array(frames, chunks), algorithm, **options).phase_std
        np.testing.assert_allclose(lazy.compute(), expected, rtol=1e-3)


def test_chunks_do_not_wait_in_memory_for_the_fit():
    frames, loaded, held = CASES["noise"][0], [], []

    def load(chunk):
        loaded.append(weakref.ref(copy := chunk.copy()))
        held.append(sum(each() is not None for each in loaded))
        return copy

    lazy = da.from_array(frames, (9, 3, -1)).map_blocks(load, meta=frames[:0, :0, :0])
    with dask.config.set(scheduler="synchronous"):
        ps.uncertainty(lazy, NINE).phase_std.compute()
    assert max(held) < lazy.npartitions / 2


@pytest.mark.parametrize("spike", [4000, 60_000])
def test_invalid_and_hot_pixels_do_not_spoil_the_others(spike):
    frames = record(NINE.shifts)
    expected = ps.uncertainty(frames, NINE).phase_std
    chance = np.random.default_rng(0).random(X.shape)
    spoiled = frames.copy()
    spoiled[3, chance < 0.02], spoiled[5, chance > 0.99] = np.nan, spike
    found = ps.uncertainty(spoiled, NINE).phase_std
    np.testing.assert_array_equal(np.isnan(found), chance < 0.02)
    others = (chance >= 0.02) & (chance <= 0.99)
    assert rms(found[others] - expected[others]) < 0.1 * rms(expected)
    # What lies under a mask has no say at all.
    masked = [ps.uncertainty(each, NINE, where=others).phase_std for each in (frames, spoiled)]
    np.testing.assert_array_equal(*masked)
