from collections.abc import Sequence

import numpy as np
import phasestep as ps
import pytest
from phasestep._calibration.checking import check_clipping, check_steps
from scenes import UNEVEN, Mixture, record, stack


def even(count, degrees):
    return ps.design.recommended(np.radians(degrees) * np.arange(count))


@pytest.mark.parametrize(
    ("count", "true", "given"), [(6, 60, 90), (4, 80, 90), (3, 90, 120), (120, 30, 31)]
)
def test_wrong_steps_are_named_with_the_right_ones(count, true, given):
    frames = record(Mixture(count, true), 0, 64).frames
    with pytest.warns(ps.CalibrationWarning, match=f"suggest steps of {true}°, {true}°"):
        residual = check_steps(frames, even(count, given))
    assert residual is None if count == 3 else residual > 0.05


@pytest.mark.parametrize(
    ("count", "step", "waveform"),
    [(3, 120, "sinusoid")]
    + [
        (*scan, w) for scan in [(4, 90), (5, 90), (8, 45), (120, 30)] for w in ("sinusoid", "gamma")
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_right_steps_pass_in_either_direction(count, step, waveform, sign):
    frames = record(Mixture(count, step, waveform=waveform), 0, 96).frames
    residual = check_steps(frames, even(count, sign * step))
    assert residual is None if count == 3 else 0.01 < residual < 0.04


def test_the_residual_is_that_of_calibration():
    frames = stack(harmonics={2: 0.2})[0]
    found = ps.calibrate(frames)
    assert check_steps(frames, found.psa) == pytest.approx(found.residual, rel=0.08)


def test_an_error_that_the_algorithm_tolerates_passes():
    frames = record(Mixture(5, 85), 0, 96).frames
    assert check_steps(frames, ps.catalog.get("schwider-hariharan")) > 0.03


@pytest.mark.parametrize("count", [3, 4])
def test_two_periods_in_one_stack_are_named(count):
    shifts = 2 * np.pi / count * np.arange(count)
    x = np.tile(np.arange(96.0), (96, 1))
    frames = np.concatenate([ps.simulate(x / p, shifts, noise=0.01, rng=p) for p in (2, 3)])
    with pytest.warns(ps.CalibrationWarning, match="do not fit the frames.*suggest steps"):
        assert check_steps(frames, even(2 * count, 360 / count)) > 0.5


def test_a_blank_frame_is_named_unless_the_algorithm_skips_it():
    frames = stack()[0]
    frames[2] = 0
    with pytest.warns(ps.CalibrationWarning, match="do not fit frame 2"):
        check_steps(frames, ps.design.recommended(UNEVEN))
    with pytest.warns(ps.CalibrationWarning, match="left out"):
        found = ps.calibrate(frames)
    assert check_steps(frames, found.psa) < 0.03
    check_clipping(frames)


def test_flicker_is_named_unless_the_algorithm_allows_for_it():
    flux = np.array([1.15, 1.1, 0.85, 0.9, 1])
    frames = record(Mixture(5, 72), 0, 96).frames * flux[:, None, None]
    with pytest.warns(ps.CalibrationWarning, match="brightness or contrast changes"):
        check_steps(frames, even(5, 72))
    check_steps(frames, even(5, 72).with_flux(flux))


@pytest.mark.parametrize(
    "frames",
    [
        np.zeros((9, 0)),
        np.ones((9, 8, 8)),
        np.full((9, 8, 8), np.nan),
        np.cos(UNEVEN),
        stack(visibility=0)[0],
    ],
)
def test_frames_that_cannot_be_calibrated_pass(frames):
    assert check_steps(frames, ps.design.recommended(UNEVEN)) is None
    check_clipping(frames)


def test_right_steps_are_confirmed_on_one_uniform_phase():
    assert check_steps(stack(fringes=0)[0], ps.design.recommended(UNEVEN)) < 0.03


def test_a_long_lazy_series_is_read_only_in_part():
    frames, read = record(Mixture(300, 30), 0, 32).frames, set()

    class Lazy(Sequence):
        def __len__(self):
            return len(frames)

        def __getitem__(self, n):
            read.add(n)
            return frames[n]

    assert check_steps(Lazy(), even(300, 30)) < 0.04
    check_clipping(Lazy())
    assert len(read) < 60


@pytest.mark.parametrize(("level", "unit"), [(255, 1), (4095, 1), (65520, 16)])
def test_clipping_is_named_at_any_level(level, unit):
    frames = np.rint(np.clip(stack()[0] * level / unit / 1.4, 0, level / unit)).astype("u2") * unit
    with pytest.warns(ps.CalibrationWarning, match=f"clipped at a white level of {level},"):
        check_clipping(np.moveaxis(frames, 0, -1), axis=-1)
    check_clipping(frames, where=frames.max(axis=0) < level)


def test_a_black_level_is_named():
    with pytest.warns(ps.CalibrationWarning, match="clipped at a black level of 64,"):
        check_clipping(np.maximum(1000 * stack()[0] - 60, 64).astype("u2"))


@pytest.mark.parametrize("noise", [0, 0.002, 0.02])
@pytest.mark.parametrize("period", [4, 8, 37.3])
def test_fringes_that_just_fill_the_range_are_not_clipped(noise, period):
    phase = np.tile(2 * np.pi / period * np.arange(128), (64, 1))
    frames = ps.simulate(phase, np.pi / 2 * np.arange(4), noise=noise, rng=0)
    check_clipping(np.rint(255 * (frames - frames.min()) / np.ptp(frames)).astype("u1"))


def test_two_frames_among_blank_ones_are_too_few_to_look_for_clipping():
    frames = np.ones((4, 40, 50))
    frames[:2] += np.random.default_rng(0).normal(size=(2, 40, 50)) ** 5
    assert check_clipping(frames) is None
