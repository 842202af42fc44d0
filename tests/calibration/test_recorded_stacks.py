import numpy as np
import phasestep as ps
import pytest
import recorded

quiet = pytest.mark.filterwarnings("ignore::phasestep.CalibrationWarning")


@quiet
def test_mirror_6(data):
    frames = recorded.load(data / "mirror-6")
    found = ps.calibrate(frames)
    np.testing.assert_allclose(
        np.degrees(np.diff(found.shifts)), recorded.STEPS["mirror-6"], atol=3
    )
    ripple = recorded.ripple(ps.phase(frames, found.psa), recorded.pupil(frames), [2, 3])
    assert (ripple <= [0.025, 0.008]).all()


def test_mirror_12(data):
    frames = recorded.load(data / "mirror-12")
    found = ps.calibrate(frames)
    np.testing.assert_allclose(
        np.degrees(np.diff(found.shifts)), recorded.STEPS["mirror-12"], atol=4
    )
    ours, nominal = (
        recorded.ripple(ps.phase(frames, algorithm), recorded.pupil(frames), range(1, 13))
        for algorithm in (found.psa, np.pi / 3 * np.arange(12))
    )
    assert (ours <= nominal + 0.003).all()


def test_the_recorded_four_frame_stacks(data, heliostat):
    for frames in [recorded.load(data / "lens-4"), *np.split(heliostat, 8)]:
        np.testing.assert_allclose(np.degrees(np.diff(ps.calibrate(frames).shifts)), 90, atol=2)


@quiet
@pytest.mark.parametrize("frames", [slice(5), slice(1, 6)])
def test_five_frames_near_90_degrees_are_all_kept(data, frames):
    stack = recorded.load(data / "mirror-6")[frames]
    assert ps.calibrate(stack).shift_std.max() < 0.1
    # The steps on record are uniform ones.
    found = ps.calibrate(stack, field=False)
    steps = recorded.STEPS["mirror-6"][frames.start :][:4]
    assert found.shift_std.max() < 0.1
    assert (abs(found.shifts[1:] - np.radians(np.cumsum(steps))) < 2 * found.shift_std[1:]).all()
