import numpy as np
import phasestep as ps
import pytest
import reference

Y, X = np.mgrid[-1:1:90j, -1:1:120j]
SLOPE = 20 * X + 9 * Y**2


@pytest.mark.parametrize(
    ("light", "noise"),
    [
        (np.ones_like(X), 0.2),
        (np.exp(-(X**2) - Y**2), 0.005),
        (np.where(X > 0, 1, 0.2), 0.01),
        (1.0 * (np.hypot(X, Y) < 0.3), 0.02),
        (1.0 * (abs(np.hypot(X, Y) - 0.6) < 0.3), 0.05),
        (np.ones((1, 120)), 0),
    ],
)
def test_the_mask_finds_the_fringes(level, light, noise):
    frames = reference.fringes(SLOPE[: len(light)], reference.CHIRP, light, 0.8 * light)
    result = ps.demodulate(
        frames + np.random.default_rng(0).normal(0, noise, frames.shape), reference.CHIRP
    )
    mask = ps.surface.fringe_mask(result.phase, result.modulation)
    assert np.mean(mask != (light > 0)) < 0.002


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
@pytest.mark.parametrize("order", "CF")
def test_the_mask_ignores_units_layout_specks_and_hot_pixels(scale, order):
    y, x = np.mgrid[:150, :600]
    pupil = np.hypot(y - 70, x - 260) < 60
    modulation = np.where(pupil, 1.0, 0.001)
    modulation[5:9, 5:9], modulation[140, 500], modulation[70, 260] = 1, 1e4, np.inf
    mask = ps.surface.fringe_mask(reference.wrap(x), np.asarray(scale * modulation, order=order))
    np.testing.assert_array_equal(mask, pupil & np.isfinite(modulation))


def test_the_mask_keeps_enclosed_dim_pixels_but_not_stray_light():
    rng = np.random.default_rng(0)
    modulation, phase = np.zeros((90, 120)), reference.wrap(SLOPE)
    modulation[10:80, 10:80] = 1
    expected = modulation > 0
    modulation[30:50, 30:50] = rng.uniform(0.25, 0.45, (20, 20))
    modulation[30:60, 90:115] = 0.1
    np.testing.assert_array_equal(ps.surface.fringe_mask(phase, modulation), expected)
    assert not ps.surface.fringe_mask(phase, 0 * modulation).any()


@pytest.mark.parametrize(
    ("name", "pixels"), [("mirror-6", 255_800), ("mirror-12", 256_600), ("lens-4", 405_000)]
)
@pytest.mark.filterwarnings("ignore::phasestep.CalibrationWarning")
def test_masks_of_recorded_stacks(data, name, pixels):
    phase = ps.measure(data / name, unwrap=False).phase
    assert np.isfinite(phase).sum() == pytest.approx(pixels, rel=0.01)
