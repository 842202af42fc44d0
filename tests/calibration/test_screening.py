import numpy as np
import phasestep as ps
import pytest
import reference
from scenes import UNEVEN, Mixture, record, stack

quiet = pytest.mark.filterwarnings("ignore::phasestep.CalibrationWarning")


@pytest.mark.parametrize("count", [3, 4, 5, 9])
@pytest.mark.parametrize("seed", range(3))
def test_frames_without_shifts_to_find_are_refused(count, seed):
    shifts, rng = UNEVEN[:count], np.random.default_rng(seed)
    uniform = stack(shifts, seed=seed, fringes=0, noise=0)[0]
    for frames, message in [
        (stack(shifts, seed=seed, visibility=0)[0], "no fringes"),
        (uniform, "one uniform phase"),
        (rng.poisson(500 * uniform), "one uniform phase"),
        (
            stack(shifts, seed=seed, visibility=0)[0] * rng.uniform(0.8, 1.2, (count, 1, 1)),
            "no fringes",
        ),
        (np.stack([uniform[0]] * count), "identical"),
        (np.full((count, 9, 9), np.nan), "NaN"),
        (np.zeros((count, 0)), "no pixels"),
        (np.cos(shifts), "no fringes"),
    ]:
        with pytest.raises(ValueError, match=message):
            ps.calibrate(frames)


@pytest.mark.parametrize("count", [6, 9, 30])
@pytest.mark.parametrize("kind", ["black", "white", "nan", "no fringes", "another scene"])
def test_a_frame_that_does_not_belong_is_named_and_skipped(count, kind, tmp_path):
    shifts = np.cumsum([0, *np.resize(np.diff(UNEVEN), count - 1)])
    frames, phase, light = stack(shifts, noise=0.001)
    others = {"black": 0, "white": 3, "nan": np.nan, "no fringes": light}
    frames[2] = others.get(kind, stack(seed=5)[0][0])
    with pytest.warns(ps.CalibrationWarning, match="frame 2 as not belonging"):
        found = ps.calibrate(frames)
    assert found.shift_std[2] == np.inf
    np.testing.assert_allclose(np.delete(found.shifts, 2), np.delete(shifts, 2), atol=1e-3)

    found.psa.save(tmp_path / "psa.json")
    accumulator = ps.Accumulator(ps.PSA.load(tmp_path / "psa.json"), saturation=3)
    for frame in frames:
        accumulator.add(frame)
    for result in (ps.demodulate(frames, found.psa, saturation=3), accumulator.result()):
        assert reference.wrap(result.phase - phase).std() < 0.01
        np.testing.assert_allclose(result.background, light, atol=0.01)
    assert ps.uncertainty(frames, found.psa).residual.max() < 0.01


def test_a_frame_delivered_twice_is_named():
    frames = stack()[0]
    frames[4] = frames[3]
    with pytest.warns(ps.CalibrationWarning, match="frame 4 repeats frame 3"):
        found = ps.calibrate(frames)
    np.testing.assert_allclose(found.shifts, UNEVEN[[0, 1, 2, 3, 3, 5, 6, 7, 8]], atol=2e-3)


@pytest.mark.parametrize("count", [5, 6, 7, 9])
def test_a_second_harmonic_at_90_degrees_is_no_other_scene(count):
    shifts = np.pi / 2 * np.arange(count)
    frames = ps.simulate(
        np.tile(np.arange(200) / 10, (200, 1)), shifts, harmonics={2: 0.3}, noise=0.01, rng=0
    )
    found = ps.calibrate(frames)
    np.testing.assert_allclose(found.shifts, shifts, atol=1.5e-3)
    assert found.harmonics[2] == pytest.approx(0.3, abs=3e-3)


@quiet
@pytest.mark.parametrize(("count", "seed"), [(5, 1233), (6, 1242)])
def test_heavy_clipping_is_no_other_scene(count, seed):
    truth = record(Mixture(count, 90, 3 + (seed - 1000) % 6, ceiling=0.4), seed)
    found = ps.calibrate(truth.frames)
    assert np.isfinite(found.shift_std).all()
    np.testing.assert_allclose(found.shifts, truth.shifts, atol=5e-3)


@quiet
@pytest.mark.parametrize("count", [3, 4, 6])
@pytest.mark.parametrize("rows", [1, 8])
def test_rows_of_metadata_are_passed_over(count, rows):
    shifts = 1.9 * np.arange(count)
    frames = 1500 * stack(shifts, side=200)[0] + 200
    frames[:, :rows] = np.random.default_rng(0).integers(0, 65535, (count, rows, 200))
    np.testing.assert_allclose(ps.calibrate(frames).shifts, shifts, atol=3e-3)


def test_a_time_stamp_as_bright_as_the_fringes_is_passed_over():
    frames = stack()[0]
    digits = np.random.default_rng(0).random((9, 3, 12)) < 0.4
    frames[:, 2:14, 2:50] = 1.8 * np.kron(digits, np.ones((4, 4)))
    found = ps.calibrate(frames)
    np.testing.assert_allclose(found.shifts, UNEVEN, atol=1.5e-3)
    assert found.residual < 0.03


def test_spikes_in_single_samples_are_passed_over():
    truth = record(Mixture(6), 2, 128)
    truth.frames[np.random.default_rng(2).random(truth.frames.shape) < 0.005] = 2.5
    np.testing.assert_allclose(ps.calibrate(truth.frames).shifts, truth.shifts, atol=1.5e-3)


def test_a_line_scan_may_have_more_frames_than_pixels():
    shifts = np.cumsum([0, *np.random.default_rng(0).uniform(0.2, 0.5, 199)])
    frames = ps.simulate(np.linspace(0, 20, 128), shifts, noise=0.01, rng=0)
    np.testing.assert_allclose(ps.calibrate(frames).shifts, shifts, atol=6e-3)


def test_clipped_pixels_do_not_pass_for_harmonics():
    truth = record(Mixture(9, ceiling=0.7, noise=0.03), 0)
    found = ps.calibrate(truth.frames)
    assert not found.harmonics
    np.testing.assert_allclose(found.shifts, truth.shifts, atol=4e-3)
