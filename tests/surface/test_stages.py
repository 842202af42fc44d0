import numpy as np
import phasestep as ps
import pytest
import reference

Y, X = np.mgrid[-1:1:90j, -1:1:120j]
SLOPE = 20 * X + 9 * Y**2


def test_a_known_height_comes_back():
    bump = 900e-9 * np.exp(-4 * (X**2 + Y**2))
    shifts = reference.CHIRP
    frames = reference.fringes(2 * np.pi * 2 * bump / 654e-9, shifts)
    heights = ps.surface.height(ps.surface.unwrap(ps.phase(frames, shifts)), 654e-9)
    np.testing.assert_allclose(heights - heights[0, 0], bump - bump[0, 0], atol=1e-18)
    assert ps.surface.height(2 * np.pi, 600, index=1.5, passes=1) == pytest.approx(400)
    with pytest.raises(ValueError, match="wavelength is -1"):
        ps.surface.height(0, -1)


def test_remove_takes_its_terms_and_no_others():
    y, x = np.mgrid[-40:41, -60:61] / 60
    disc = np.where(np.hypot(x, y) < 0.6, 1, np.nan)
    astigmatism, power = x * y * disc, (x * x + y * y) * disc
    power -= np.nanmean(power)
    surface = 5 + 2 * x - y + power + astigmatism
    np.testing.assert_allclose(ps.surface.remove(surface, "piston"), surface - 5, atol=1e-12)
    np.testing.assert_allclose(ps.surface.remove(surface, "tilt"), power + astigmatism, atol=1e-12)
    np.testing.assert_allclose(ps.surface.remove(surface, "power"), astigmatism, atol=1e-12)
    with pytest.raises(ValueError, match="piston, tilt, power"):
        ps.surface.remove(surface, "sphere")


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


@pytest.mark.parametrize("shape", [(1500,), (40, 1100), (5, 6, 7), (1, 9), (9, 1)])
@pytest.mark.parametrize("dtype", ["f8", ">f4", "i2"])
def test_remove_is_least_squares(level, shape, dtype):
    rng = np.random.default_rng(0)
    values = np.ma.masked_array(rng.uniform(-99, 99, shape).astype(dtype), rng.random(shape) < 0.3)
    found = ps.surface.remove(values, "power")
    np.testing.assert_allclose(
        found, reference.without_power(values.astype(float).filled(np.nan)), atol=1e-9
    )


def test_remove_is_exact_on_a_small_patch_in_a_corner():
    y, x = np.mgrid[:12, :12]
    values = np.full((900, 1500), np.inf)
    values[-12:, -12:] = 1e3 + 3 * x + x * x + y * y
    rest = ps.surface.remove(values, "power")
    assert np.isnan(rest).sum() == rest.size - 144
    assert np.nanmax(abs(rest)) < 1e-10


@pytest.mark.parametrize("slope", [0, 0.7, 3.0])
def test_smooth_leaves_any_plane_alone_up_to_its_edges(level, slope):
    y, x = np.mgrid[:60, :600]
    pupil = (np.hypot(y - 30, x / 10 - 30) < 29) & (abs(x - 300) > 3)
    plane = reference.wrap(slope * x - 0.8 * slope * y)
    weights = np.random.default_rng(0).rayleigh(1e3, x.shape)
    smoothed = ps.surface.smooth(np.where(pupil, plane, np.nan), 2.5, weights=weights)
    np.testing.assert_array_equal(np.isfinite(smoothed), pupil)
    assert reference.distance(smoothed[pupil], plane[pupil]) < 1e-10


@pytest.mark.parametrize("slope", [0, 2.0])
def test_smooth_makes_speckle_unwrappable(slope):
    truth = reference.bowl(256) + slope * np.arange(256)
    rng = np.random.default_rng(0)
    speckle, noise = rng.normal(size=(2, 256, 256, 2)).view(complex)[..., 0]
    field = abs(speckle) * np.exp(1j * truth) + 0.9 * noise
    error = ps.surface.unwrap(ps.surface.smooth(np.angle(field), 2, weights=abs(field))) - truth
    assert error.std() < 0.13
    assert reference.distance(error.mean(), 0) < 0.01


def test_smooth_has_the_width_that_it_is_given():
    bump = np.zeros((41, 41))
    bump[20, 20] = 1e-6
    # The carrier, whose window is twice as wide, adds a few per cent of the peak.
    window = np.exp(-(np.arange(-20, 21) ** 2) / 8) / np.sqrt(8 * np.pi)
    expected = 1e-6 * np.outer(window, window)
    np.testing.assert_allclose(ps.surface.smooth(bump, 2), expected, atol=0.05 * expected.max())
    np.testing.assert_allclose(ps.surface.smooth(bump, 0), bump, atol=1e-15)
    with pytest.raises(ValueError, match="sigma is -1"):
        ps.surface.smooth(bump, -1)
    with pytest.raises(ValueError, match="one line or image"):
        ps.surface.smooth(np.zeros((3, 4, 5)), 1)
