import numpy as np
import phasestep as ps
import pytest
import reference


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
