"""Frames that hold no phase are refused, and faint fringes that resemble them are not."""

import numpy as np
import phasestep as ps
import pytest
from measuring import error, measured
from scipy.ndimage import gaussian_filter

Y, X = np.mgrid[-1:1:128j, -1:1:128j]
PHASE, BEAM = 14 * X + 5 * Y**2, 100 * np.exp(-0.5 * (X**2 + Y**2))
STEPS = {3: 2 * np.pi / 3, 4: np.pi / 2, 5: np.pi / 2, 13: np.pi / 4}


def grain(rng, shape, widths):
    values = gaussian_filter(rng.normal(size=shape), widths)
    return values / values.std()


def still(kind, count):
    rng, shape = np.random.default_rng(count), (count, *X.shape)
    jitter, flicker = rng.normal(0, [[[[0.05]]], [[[0.02]]]], (2, count, 1, 1))
    phase = PHASE + jitter * (kind in ("jitter", "jitter and flicker"))
    flux = 1 + flicker * ("flicker" in kind) + 0.03 * grain(rng, shape, 2.5) * (kind == "codec")
    return rng.normal(flux * BEAM * (1 + 0.8 * np.cos(phase)), 0.5)


def ways(count):
    return {}, {"nominal": STEPS[count]}, {"step": STEPS[count]}, {"psa": ps.catalog.n_step(count)}


@pytest.mark.parametrize("count", STEPS)
@pytest.mark.parametrize("kind", ["noise", "codec", "jitter", "flicker", "jitter and flicker"])
def test_fringes_that_never_moved(kind, count):
    for options in ways(count):
        if kind == "flicker" and count <= 5 and options:
            # So few frames of a flickering scene are just what a null looks like.
            continue
        with pytest.raises(ValueError, match=r"no phase|no fringes|no shifts"):
            measured(still(kind, count), **options)


@pytest.mark.parametrize("frame", range(3))
@pytest.mark.parametrize("level", [0, 1])
def test_a_blank_among_three(frame, level):
    frames = BEAM * (1 + 0.8 * np.cos(PHASE + STEPS[3] * np.arange(3)[:, None, None]))
    frames[frame] = level * BEAM
    for options in ways(3):
        with pytest.raises(ValueError, match="takes three"):
            measured(np.random.default_rng(0).normal(frames, 1), **options)


def test_a_frame_that_came_twice_among_three():
    frames = ps.simulate(PHASE, STEPS[3] * np.array([0, 1, 1]))
    with pytest.raises(ValueError, match="takes three"):
        ps.measure(frames, step=STEPS[3])


@pytest.mark.parametrize("count", STEPS)
def test_faint_fringes_on_a_textured_scene_are_measured(count):
    rng, shifts = np.random.default_rng(0), STEPS[count] * np.arange(count)[:, None, None]
    frames = np.exp(0.5 * grain(rng, X.shape, 2)) * (1 + 0.05 * np.cos(PHASE + shifts))
    found, _ = measured(rng.normal(frames, 0.003), step=STEPS[count])
    assert error(found.phase, PHASE) < 0.1


@pytest.mark.parametrize("count", [5, 13])
def test_fringes_below_the_noise_are_measured_at_given_steps(count):
    frames = ps.simulate(PHASE, STEPS[count] * np.arange(count), modulation=0.5, noise=1, rng=0)
    found, _ = measured(frames, step=STEPS[count], smooth=3, min_modulation=1e-9)
    assert error(found.phase, PHASE) < 0.3


def test_a_part_that_is_smaller_than_the_spacing_of_the_sample():
    frames = np.random.default_rng(0).normal(20, 1, (5, 1500, 1500)).astype("f4")
    part = np.s_[700:732, 400:432]
    frames[:, *part] += ps.simulate(PHASE[:32, :32], STEPS[5] * np.arange(5), modulation=9)
    assert error(measured(frames, step=STEPS[5])[0].phase[part], PHASE[:32, :32]) < 0.1


def test_recorded_frames_from_outside_the_fringes(data):
    frames = ps.io.read_frames(data / "video" / "output.avi", frames=slice(100, 120))
    for options in ({}, {"step": 0.4}):
        with pytest.raises(ValueError, match=r"no phase|no fringes"):
            measured(frames, **options)


@pytest.mark.parametrize("seed", range(8))
def test_noise_that_changes_slowly_is_no_scan_of_small_steps(seed):
    rng = np.random.default_rng(seed)
    slow = gaussian_filter(rng.normal(size=(25, *X.shape)), 2.5)[6:-6]
    frames = rng.normal((1 + 0.03 * slow / slow.std()) * BEAM * (1 + 0.8 * np.cos(PHASE)), 0.5)
    with pytest.raises(ValueError, match="no phase"):
        measured(frames)
