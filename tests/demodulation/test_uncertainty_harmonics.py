"""Harmonics in the residual are not noise: only what the algorithm lets through is error."""

import weakref

import dask
import dask.array as da
import numpy as np
import phasestep as ps
import pytest
import reference
import xarray

Y, X = np.mgrid[-1:1:72j, -1:1:80j]
PHASES = {"fringes": 25 * X + 9 * Y**2, "null": 0.9 + 0.03 * X * Y}
MODULATION = 1000 - 200 * (X**2 + Y**2)
PROFILE = 0.6 + 0.4 * np.sin(2 * X + Y)
NINE = ps.catalog.n_step(9)
JITTER = np.random.default_rng(0).normal(size=(20, 3))
UNEVEN = 2 * np.pi * np.arange(11) / 11 + 0.12 * JITTER[:11, 0]
FIELD = ps.ShiftField(UNEVEN, X.shape, tilts=0.1 * JITTER[:11, 1:], harmonics=(2, 3))
# Each with orders that it rejects.
ALGORITHMS = {
    **{f"{n}-step": (ps.catalog.n_step(n), range(2, n - 1)) for n in (4, 5, 6, 9, 12)},
    "schwider-hariharan": (ps.catalog.get("schwider-hariharan"), [2]),
    "zygo-13": (ps.catalog.get("zygo-13"), [4]),
    "uneven": (ps.design.least_squares(UNEVEN, harmonics=(2, 3, 4)), [2, 3, 4]),
    "field": (FIELD, [2, 3]),
    "long field": (
        ps.ShiftField(0.7 * np.arange(20), X.shape, tilts=0.1 * JITTER[:, 1:], harmonics=(2, 3)),
        [2, 3],
    ),
}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def angles(algorithm, phase):
    if isinstance(algorithm, ps.ShiftField):
        return phase + algorithm.shift_maps()
    return phase + algorithm.shifts[:, None, None]


def fringes(algorithm, phase, orders, size, offset=0.0):
    angle = angles(algorithm, phase)
    overtones = sum(size * np.cos(k * angle + offset * k**2) for k in orders)
    return 2000 + MODULATION * (np.cos(angle) + overtones)


def noisy(frames, noise=0.5):
    return frames + noise * np.random.default_rng(7).normal(size=frames.shape)


def error(frames, algorithm, truth):
    return reference.wrap(ps.phase(frames, algorithm) - truth)


@pytest.mark.parametrize(("size", "offset"), [(0.0005, 0), (0.005, 0.4), (0.05, 0)])
@pytest.mark.parametrize("scene", PHASES)
@pytest.mark.parametrize("name", ALGORITHMS)
def test_rejected_harmonics_are_not_counted(name, scene, size, offset):
    (algorithm, orders), phase = ALGORITHMS[name], PHASES[scene]
    frames = noisy(fringes(algorithm, phase, orders, size * PROFILE, offset))
    found, actual = ps.uncertainty(frames, algorithm), rms(error(frames, algorithm, phase))
    assert 0.85 < rms(found.phase_std) / actual < 1.2
    # With one degree of freedom, the median of an honest figure is 0.67.
    assert (0.6 if len(algorithm) < 6 else 0.7) < np.median(found.phase_std) / actual < 1.3
    plain = ps.uncertainty(frames, algorithm, noise=1)
    np.testing.assert_array_equal(found.residual, plain.residual)


@pytest.mark.parametrize("scene", PHASES)
@pytest.mark.parametrize(
    "shape",
    [
        # The third harmonic changes sign where gamma passes 2.
        lambda angle: 50 + 2000 * (0.5 + 0.45 * np.cos(angle)) ** (1 + 1.5 * PROFILE),
        lambda angle: 2000 / (1 + 1.5 * PROFILE * np.sin(angle / 2) ** 2),
    ],
    ids=["gamma", "airy"],
)
@pytest.mark.parametrize("algorithm", [NINE, NINE.with_flux(np.linspace(0.8, 1.2, 9))], ids=repr)
def test_counts_of_distorted_fringes(level, algorithm, shape, scene):
    clean = shape(angles(NINE, PHASES[scene])) * algorithm.flux[:, None, None]
    frames = noisy(clean, 3).round().astype("u2")
    actual = rms(error(frames, algorithm, PHASES[scene]))
    assert 0.85 < rms(ps.uncertainty(frames, algorithm).phase_std) / actual < 1.2


@pytest.mark.parametrize("as_field", [False, True])
def test_harmonics_that_get_through_are_error(level, as_field):
    algorithm = ps.design.least_squares(np.radians([0, 35, 100, 130, 215, 250, 400]))
    if as_field:
        algorithm = ps.ShiftField(algorithm, X.shape, tilts=0.1 * JITTER[:7, 1:])
    frames = noisy(fringes(algorithm, PHASES["fringes"], [2, 3], 0.02 * PROFILE))
    actual = error(frames, algorithm, PHASES["fringes"])
    found = ps.uncertainty(frames, algorithm).phase_std
    assert rms(actual) > 5 * rms(ps.uncertainty(frames, algorithm, noise=0.5).phase_std)
    assert rms(found - abs(actual)) < 0.2 * rms(actual)


@pytest.mark.parametrize("count", [5, 6, 9])
def test_wrong_shifts_do_not_pass_for_harmonics(count):
    psa, phase = ps.catalog.n_step(count), PHASES["fringes"]
    wrong = ps.design.least_squares(psa.shifts + 0.03 * JITTER[:count, 0])
    alone, both = (
        rms(ps.uncertainty(noisy(fringes(wrong, phase, [2, 3], size * PROFILE)), psa).phase_std)
        for size in (0, 0.05)
    )
    assert 0.8 < both / alone < 1.25


@pytest.mark.parametrize(
    ("count", "orders", "size"), [(4, [2], 0.03), (9, [2, 3, 4], 0.05 * PROFILE)]
)
def test_each_pixels_noise_is_still_followed(count, orders, size):
    psa, phase = ps.catalog.n_step(count), PHASES["fringes"]
    frames = noisy(fringes(psa, phase, orders, size), np.where(Y > 0, 1.5, 0.5))
    found, actual = ps.uncertainty(frames, psa).phase_std, error(frames, psa, phase)
    for half in (Y > 0, Y < 0):
        assert 0.85 < rms(found[half]) / rms(actual[half]) < 1.2


@pytest.mark.parametrize("scene", PHASES)
@pytest.mark.parametrize("name", ["4-step", "5-step", "12-step", "field"])
def test_clean_fringes_keep_their_whole_residual(name, scene):
    algorithm = ALGORITHMS[name][0]
    frames = np.random.default_rng(0).poisson(fringes(algorithm, PHASES[scene], [], 0) - 1000)
    found, unit = ps.uncertainty(frames, algorithm), ps.uncertainty(frames, algorithm, noise=1)
    np.testing.assert_allclose(found.phase_std, found.residual * unit.phase_std, rtol=1e-12)


@pytest.mark.parametrize("span", [0.02, 1])
def test_shot_noise_feigns_no_harmonic_in_four_frames(span):
    psa, rng = ps.catalog.n_step(4), np.random.default_rng(0)
    for middle in np.linspace(0, np.pi / 2, 25):
        frames = rng.poisson(reference.fringes(middle + span * X, psa.shifts, 500, 450))
        found, unit = ps.uncertainty(frames, psa), ps.uncertainty(frames, psa, noise=1)
        np.testing.assert_allclose(found.phase_std, found.residual * unit.phase_std, rtol=1e-12)


def test_a_calibration_of_distorted_fringes():
    frames = noisy(fringes(ALGORITHMS["uneven"][0], PHASES["fringes"], [2, 3], 0.05), 2)
    calibration = ps.calibrate(frames)
    actual = rms(error(frames, calibration, PHASES["fringes"] + UNEVEN[0]))
    assert 0.85 < rms(ps.uncertainty(frames, calibration).phase_std) / actual < 1.2


@pytest.mark.parametrize("algorithm", [NINE, FIELD], ids=["uniform", "field"])
def test_any_route_gives_the_same_map(algorithm):
    frames = noisy(fringes(algorithm, PHASES["fringes"], [2, 3], 0.05 * PROFILE), 2).astype("u2")
    options = {"where": X + Y < 1, "saturation": 3040, "min_modulation": 700}
    expected = ps.uncertainty(frames, algorithm, threads=1, **options).phase_std
    for same in (frames, np.asfortranarray(frames), list(frames), xarray.DataArray(frames)):
        found = ps.uncertainty(same, algorithm, threads=3, **options).phase_std
        np.testing.assert_array_equal(found, expected)
    for chunks in [(-1, 20, 33), (2, 72, 7), (3, 20, 20), (-1, (1, 0, 71), -1)]:
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
            lazy = ps.uncertainty(da.from_array(frames, chunks), algorithm, **options).phase_std
        # A field's sines are rounded differently in a chunk of few rows.
        rounding = 2e-3 * np.nanmedian(expected) if algorithm is FIELD else 0
        np.testing.assert_allclose(lazy.compute(), expected, rtol=0, atol=rounding)


@pytest.mark.parametrize("together", [9, 5])
def test_chunks_do_not_wait_in_memory_for_the_fit(together):
    frames = noisy(fringes(NINE, PHASES["fringes"], [2], 0.05))
    loaded, held = [], []

    def load(chunk):
        loaded.append(weakref.ref(copy := chunk.copy()))
        held.append(sum(each() is not None for each in loaded))
        return copy

    lazy = da.from_array(frames, (together, 3, -1)).map_blocks(load, meta=frames[:0, :0, :0])
    # Chunks along the frames are joined into ones of this size.
    with dask.config.set({"array.chunk-size": frames[:, :3].nbytes}):
        ps.uncertainty(lazy, NINE).phase_std.compute(scheduler="synchronous")
    assert max(held) < lazy.npartitions / 2


@pytest.mark.parametrize("spike", [4000, 60_000])
def test_invalid_and_hot_pixels_do_not_spoil_the_others(spike):
    frames = noisy(fringes(NINE, PHASES["fringes"], [2, 3, 4], 0.05 * PROFILE))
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


@pytest.mark.parametrize("name", ["4-step", "9-step", "field"])
@pytest.mark.parametrize("scene", PHASES)
def test_frames_without_noise_or_light(name, scene):
    algorithm, orders = ALGORITHMS[name]
    frames = fringes(algorithm, PHASES[scene], orders, 0.05) * (X < 0.5)
    found = ps.uncertainty(frames, algorithm).phase_std
    assert found[X < 0.5].max() < 1e-4
    assert np.isinf(found[X >= 0.5]).all()


def test_a_recorded_stack_matches_the_scatter_between_neighbours(heliostat):
    frames = heliostat[16:20]
    psa = ps.catalog.n_step(4)
    maps = ps.demodulate(frames, psa)
    phase = np.where(maps.modulation > 0.6 * np.percentile(maps.modulation, 97), maps.phase, np.nan)
    bends = reference.wrap(np.diff(phase, 2, axis=1))
    valid = np.isfinite(bends)
    found = ps.uncertainty(frames, psa).phase_std[:, 1:-1]
    assert 0.85 < rms(found[valid]) / (rms(bends[valid]) / np.sqrt(6)) < 1.2
