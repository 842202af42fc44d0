import pickle
import tracemalloc
import warnings

import numpy as np
import phasestep as ps
import pytest
import reference
import scenes
from reference import CHIRP
from scenes import UNEVEN, stack

quiet = pytest.mark.filterwarnings("ignore::phasestep.CalibrationWarning")


@pytest.mark.parametrize("name", scenes.ROWS)
def test_accuracy_and_honest_deviations(name):
    row, errors, scores = scenes.ROWS[name], [], []
    for seed in range(1000, 1020):
        frames, shifts = scenes.trial(row, seed)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore" if row.flaw else "error", ".*have harmonics")
            found = ps.calibrate(frames)
        errors.append(abs(found.shifts - shifts).max())
        scores.extend(abs(found.shifts - shifts)[1:] / found.shift_std[1:])
        assert np.ptp(found.flux) == 0 or row.flaw
        assert not found.harmonics or row.flaw
        assert np.ptp(found.contrast) == np.ptp(found.offset) == 0 or row.flaw in (
            "contrast",
            "black",
        )
    assert np.quantile(errors, 0.9) < row.limit
    assert np.mean(np.less(scores, 2)) > 0.88
    assert np.sqrt(np.mean(np.square(scores))) > 0.5


def test_without_noise_the_phase_is_exact_and_refers_to_the_first_frame():
    frames, phase, _ = stack(UNEVEN + 0.4, noise=0)
    found = ps.calibrate(frames)
    assert found.shifts[0] == found.shift_std[0] == 0
    assert reference.distance(ps.phase(frames, found.psa), phase + 0.4) < 1e-8
    assert found.psa.snr_gain() > 0.99 * ps.design.least_squares(UNEVEN).snr_gain()


def test_flux_and_harmonics_are_found_and_removed_together():
    flux = 1 + 0.1 * np.sin(np.arange(13) ** 2)
    frames, phase, _ = stack(CHIRP, noise=0.001, harmonics={2: 0.1, 3: 0.05})
    frames *= flux[:, None, None]
    found = ps.calibrate(frames)
    np.testing.assert_allclose(found.flux, flux / flux.mean(), atol=1e-3)
    assert found.harmonics == pytest.approx({2: 0.1, 3: 0.05}, abs=1e-3)
    assert found.residual < 0.005
    assert abs(found.psa.response([2, -2, 3, -3])).max() < 1e-9
    assert reference.wrap(ps.phase(frames, found.psa) - phase).std() < 0.005


def test_a_harmonic_is_not_rejected_where_that_costs_more_in_noise():
    found = ps.calibrate(stack(CHIRP, side=256, noise=0.05, harmonics={3: 0.01})[0])
    assert 3 in found.harmonics
    assert found.psa.snr_gain() > 11


@quiet
def test_the_flux_option():
    flux = 1 + 0.05 * np.cos(np.arange(9) ** 2)
    frames = stack()[0] * flux[:, None, None]
    assert (ps.calibrate(frames, flux=False).flux == 1).all()
    np.testing.assert_allclose(ps.calibrate(frames, flux=True).flux, flux / flux.mean(), atol=2e-3)
    known = ps.calibrate(frames, flux=flux)
    np.testing.assert_array_equal(known.psa.flux, flux)
    np.testing.assert_allclose(known.shifts, UNEVEN, atol=2e-3)


@pytest.mark.parametrize(
    "steps", [[1.2, -0.6, 3.05, 0.9, -0.3, 3.2, 1.5, 0.1], [2.9, 3.0, 2.8, 3.1, 2.95, 3.05, 2.85]]
)
def test_erratic_steps(steps):
    shifts = np.cumsum([0, *steps])
    np.testing.assert_allclose(ps.calibrate(stack(shifts)[0]).shifts, shifts, atol=3e-3)


def test_nominal_settles_direction_whole_turns_and_origin():
    frames = stack()[0]
    np.testing.assert_allclose(ps.calibrate(frames, nominal=-1.2).shifts, -UNEVEN, atol=2e-3)
    turns = 2 * np.pi * np.array([0, 0, 0, 1, 1, 1, 1, 1, 1])
    found = ps.calibrate(frames, nominal=1.2 * np.arange(9) + turns - 5)
    np.testing.assert_allclose(found.shifts, UNEVEN + turns - 5, atol=2e-3)
    with pytest.warns(ps.CalibrationWarning, match="differ from nominal"):
        ps.calibrate(frames, nominal=3.0)


def test_the_deviation_grows_with_the_misfit():
    _, phase, light = stack()
    tilts = np.random.default_rng(0).normal(size=(9, 1, 1)) * np.linspace(-1, 1, 128)

    def shaken(amount):
        wobble = np.cos(phase + UNEVEN[:, None, None] + amount * tilts)
        frames = light * (1 + 0.8 * wobble) + stack(visibility=0)[0] - light
        return ps.calibrate(frames, field=False)

    assert shaken(0.1).shift_std.max() > 10 * shaken(0).shift_std.max()
    with pytest.warns(ps.CalibrationWarning) as caught:
        shaken(0.7)
    assert "poor-fit" in [warning.message.code for warning in caught]


def test_every_way_of_holding_the_frames_gives_the_same_bits(tmp_path):
    frames = (1000 * stack(side=300)[0] + 100).astype("u2")
    np.save(tmp_path / "stack.npy", frames)
    expected = ps.calibrate(frames).psa
    assert ps.calibrate(np.moveaxis(frames, 0, -1).copy(), axis=-1).psa == expected
    for same in (frames, list(frames), frames.astype(">f4"), np.load(tmp_path / "stack.npy", "r")):
        assert ps.calibrate(same).psa == expected


def test_where_and_masks_choose_the_pixels():
    frames, left = stack(side=400)[0], np.arange(400) < 150
    frames[:, :, ~left] = stack(0.8 * UNEVEN, side=400)[0][:, :, ~left]
    masked = np.ma.masked_array(frames, np.broadcast_to(~left, frames.shape))
    for found in (ps.calibrate(frames, where=left), ps.calibrate(masked)):
        np.testing.assert_allclose(found.shifts, UNEVEN, atol=2e-3)


def test_large_frames_are_sampled_without_aliasing_or_copying():
    # A period of eight pixels is also the mean spacing of the samples.
    row = reference.fringes(2 * np.pi / 8 * np.arange(2048), UNEVEN)
    frames = np.broadcast_to(row[:, None], (9, 2048, 2048))
    tracemalloc.start()
    found = ps.calibrate(frames)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found.shifts, UNEVEN, atol=1e-6)
    assert peak < 40e6


def test_a_small_pupil_on_a_large_sensor_is_sampled_closely():
    frames = np.random.default_rng(0).normal(0, 0.01, (9, 1024, 1024)).astype("f4")
    frames[:, 300:428, 500:628] = stack()[0]
    assert ps.calibrate(frames).shift_std.max() < 1.5 * ps.calibrate(stack()[0]).shift_std.max()


def test_500_frames_and_the_limit():
    shifts = ps.shifts.polynomial(500, [0.3, 1e-3])
    np.testing.assert_allclose(ps.calibrate(stack(shifts, side=64)[0]).shifts, shifts, atol=4e-3)
    for count in (2, 1001):
        with pytest.raises(ValueError, match="takes 3 to 1000"):
            ps.calibrate(np.zeros((count, 4, 4)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flux": "yes"}, "flux is"),
        ({"contrast": [1] * 9}, "contrast is"),
        ({"nominal": [0, 1]}, "nominal has 2"),
        ({"where": False}, "no pixels"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ps.calibrate(stack()[0], **options)


@quiet
def test_the_contrast_option():
    frames = scenes.record(scenes.Mixture(9, contrast=0.1, offset=0.03), 0, 128).frames
    held = ps.calibrate(frames, contrast=False)
    assert (held.contrast == 1).all() and not held.offset.any()
    forced = ps.calibrate(stack()[0], contrast=True)
    assert 0 < np.ptp(forced.contrast) < 0.01 and 0 < np.ptp(forced.offset) < 0.01


def test_a_pickle_from_before_contrast_and_offset_has_neutral_ones():
    found = ps.calibrate(stack()[0])
    del vars(found)["contrast"], vars(found)["offset"]
    old = pickle.loads(pickle.dumps(found))
    assert (old.contrast.tolist(), old.offset.tolist()) == ([1] * 9, [0] * 9)


@pytest.mark.parametrize("scatter", [0, 0.15])
def test_scans_are_pooled_only_if_their_steps_are_the_same(scatter):
    every = UNEVEN + np.random.default_rng(0).normal(0, scatter, (4, 9))
    frames = np.stack([stack(each, seed=n, side=64)[0] for n, each in enumerate(every)], axis=1)
    if scatter:
        with pytest.raises(ValueError, match="their steps differ"):
            ps.calibrate(frames)
    else:
        np.testing.assert_allclose(ps.calibrate(frames).shifts, UNEVEN, atol=2e-3)


def test_steps_that_go_both_ways_leave_the_sign_to_nominal():
    shifts = np.cumsum([0, 1.2, 1.4, -2.0, -1.5, 2.2, 0.9, -0.5])
    frames = stack(shifts)[0]
    with pytest.warns(ps.CalibrationWarning, match="both ways.*sign of the phase is a guess"):
        ps.calibrate(frames)
    np.testing.assert_allclose(ps.calibrate(frames, nominal=shifts).shifts, shifts, atol=3e-3)


def test_three_frames_show_harmonics_though_they_have_no_residual():
    with pytest.warns(ps.CalibrationWarning, match="have harmonics"):
        assert ps.calibrate(stack(2.1 * np.arange(3), harmonics={2: 0.2})[0]).residual == 0


def test_bunched_shifts_get_a_warning():
    with pytest.warns(ps.CalibrationWarning, match="so bunched"):
        ps.calibrate(stack(0.25 * np.arange(7), noise=1e-3)[0])


def test_vague_shifts_get_a_warning():
    with pytest.warns(ps.CalibrationWarning) as caught:
        ps.calibrate(stack(UNEVEN[:3], side=32, fringes=0.2, noise=0.005)[0])
    assert "uncertain-shifts" in {warning.message.code for warning in caught}


def test_flicker_on_part_of_a_fringe_needs_no_warning():
    truth = scenes.record(scenes.Mixture(9, fringes=0.7, contrast=0.1), 0)
    np.testing.assert_allclose(ps.calibrate(truth.frames).shifts, truth.shifts, atol=5e-3)
