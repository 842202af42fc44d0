"""Cavities that shake: what the phase refers to, and series too long to fit all at once."""

import cavity
import numpy as np
import phasestep as ps
import pytest
import reference
from phasestep._calibration.field import fit
from scenes import Shaken, excess_error, shaken

Y, X = cavity.Y, cavity.X
SHAPE = (64, 64)


def excess(truth, found, frames=None, orders=(1,)):
    phase = ps.phase(truth.frames if frames is None else frames, found)
    return excess_error(phase, truth, orders)


@pytest.mark.parametrize("count", [13, 32])
def test_fresh_turbulence_averages_out_better_than_under_a_hann_window(count):
    errors = []
    for seed in range(2000, 2004):
        scan = cavity.record(seed, count, 2, "turbulence", step=np.pi / 2)
        phases = ps.measure(scan.frames, unwrap=False).phase, cavity.hann(scan.frames, np.pi / 2)
        errors.append([cavity.error(phase, scan.phase) for phase in phases])
    ours, theirs = np.sqrt(np.mean(np.square(errors), axis=0))
    assert ours < 0.8 * theirs


def test_drifting_air_is_that_of_the_middle_of_the_scan():
    for seed in range(2000, 2003):
        scan = cavity.record(seed, 13, 4, "air")
        found = ps.measure(scan.frames, unwrap=False)
        theirs = cavity.error(cavity.textbook(scan.frames), scan.phase)
        assert found.field and cavity.error(found.phase, scan.phase) < 1.5 * theirs


def test_a_sphere_is_still_counted_from_the_first_frame_in_turbulent_air():
    rng, shifts = np.random.default_rng(0), 1.4 * np.arange(13)
    sphere = ps.ShiftField(shifts, X.shape, numerical_aperture=0.4).shift_maps()
    sizes = rng.normal(0, 0.03, (13, 2))
    air = np.tensordot(sizes - sizes.mean(axis=0), [X * Y, X * X - Y * Y], 1)
    frames = rng.normal(2 + np.cos(20 * X + sphere + air), 0.01)
    assert reference.wrap(ps.phase(frames, ps.calibrate(frames)) - 20 * X).std() < 0.015


@pytest.mark.parametrize(
    ("scene", "seed"),
    [
        (Shaken((101, 101)), 0),
        (Shaken((200, 200)), 1),
        (Shaken((200, 200), 3, fading=0.3, second_harmonic=0.1), 2),
        (Shaken((200, 200), 0.3, fringes=0.7), 3),
        (Shaken((1000, 1000)), 2),
    ],
)
def test_tilt_is_corrected_in_a_long_series(scene, seed):
    truth = shaken(scene, seed, SHAPE if scene.counts[0] < 1000 else (96, 96))
    found = ps.calibrate(truth.frames)
    assert excess(truth, found, orders=(1, 2) if scene.second_harmonic else (1,)) < 1.2
    assert found.harmonics == pytest.approx({2: 0.1} if scene.second_harmonic else {}, abs=3e-3)
    np.testing.assert_allclose(found.contrast, truth.contrast / truth.contrast.mean(), atol=0.01)


def test_a_long_series_loses_only_the_frames_that_do_not_belong():
    truth = shaken(Shaken((150, 150)), 0, SHAPE)
    frames, bad = truth.frames.copy(), [20, 51, 90, 121]
    frames[bad] = [frames[19], 0 * frames[0], np.nan * frames[0], frames[5].T[::-1]]
    with pytest.warns(ps.CalibrationWarning, match="20 repeats|frames 51, 90, 121 as not"):
        found = ps.calibrate(frames)
    assert np.flatnonzero(found.psa.coefficients == 0).tolist() == bad
    kept = {name: np.delete(getattr(truth, name), bad, 0) for name in truth._fields[:2]}
    assert excess(truth._replace(**kept, contrast=np.ones(146)), found, frames) < 1.2


def test_a_jolt_between_the_key_frames_is_corrected():
    rng, tilts = np.random.default_rng(0), np.zeros((120, 2))
    tilts[[41, 42], 0] = 0.4, -0.3
    true = ps.ShiftField(1.1 * np.arange(120), X.shape, tilts=tilts)
    frames = rng.normal(2 + np.cos(12 * X + 5 * Y**2 + true.shift_maps()), 0.01)
    np.testing.assert_allclose(ps.calibrate(frames).field.tilts, tilts, atol=3e-3)


def test_a_long_series_without_tilt_has_no_field():
    assert ps.calibrate(shaken(Shaken((120, 120), 0), 0, SHAPE).frames).field is None


@pytest.mark.filterwarnings("ignore::phasestep.CalibrationWarning")
def test_tilt_at_a_null_is_often_corrected_and_never_made_worse():
    errors = []
    for seed in range(12):
        truth = shaken(Shaken((13, 13), fringes=0.05), seed, (96, 96))
        found = (ps.calibrate(truth.frames, field=field) for field in ("auto", False))
        errors.append([excess(truth, each) for each in found])
    default, uniform = np.transpose(errors)
    assert (default < 1.05 * uniform).all()
    assert np.count_nonzero(default < 1.1) >= 3


@pytest.mark.parametrize(
    ("scene", "seed"), [(Shaken((7, 9), 2), 14), (Shaken((9, 9), 3, fringes=3), 12)]
)
def test_a_second_patch_serves_where_the_first_misleads(scene, seed):
    truth = shaken(scene, seed, (95, 95))
    assert excess(truth, ps.calibrate(truth.frames)) < 1.1


@pytest.mark.parametrize(("level", "noise"), [(0, 0), (0, 1), (16, 0.3)])
def test_offsets_in_the_pupil_make_no_fringes_outside_it(level, noise):
    rng, inside = np.random.default_rng(0), np.hypot(X, Y) < 0.5
    angle = 18 * X + 12 * Y**2 + np.multiply.outer(np.arange(5), 1.6 + 0.2 * X)
    fringes = rng.normal(120 + 100 * np.cos(angle) + np.c_[[0, 3, 9, 2, -2]][:, None], 1)
    found = ps.measure(np.where(inside, fringes, rng.normal(level, noise, fringes.shape)))
    assert found.field and found.calibration.offset.any()
    np.testing.assert_array_equal(np.isfinite(found.phase), inside)


def test_a_bug_in_the_fit_of_a_field_is_not_taken_for_uniform_steps(monkeypatch):
    monkeypatch.setattr(fit, "robust_weights", lambda fitted: np.ones(2) + np.ones(3))
    with pytest.raises(ValueError, match="broadcast"):
        ps.calibrate(shaken(Shaken(), 0, SHAPE).frames)
