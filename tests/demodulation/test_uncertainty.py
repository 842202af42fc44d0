import dask.array
import numpy as np
import phasestep as ps
import pytest
import reference
import xarray
from hypothesis import given

UNEVEN = np.radians([0, 35, 100, 130, 215, 250, 400])


@pytest.mark.filterwarnings("ignore::phasestep.DesignWarning")
@given(stack=ps.verify.fringe_stacks(ps.verify.shift_sequences(min_frames=4)))
def test_the_residual_is_that_of_the_least_squares_fit(level, stack):
    frames = stack.frames + np.random.default_rng(0).normal(0, 0.1, stack.frames.shape)
    result = ps.uncertainty(frames, stack.shifts)
    np.testing.assert_allclose(
        result.residual, reference.residual(frames, stack.shifts), atol=1e-11
    )


@pytest.mark.parametrize(("dtype", "visibility"), [("f8", 0.8), ("f4", 0.001), ("u2", 0.05)])
@pytest.mark.parametrize(
    "psa",
    [
        ps.design.gaussian(reference.CHIRP, 0.1),
        ps.design.least_squares(UNEVEN).with_flux(np.linspace(1.3, 0.7, 7)),
        ps.catalog.get("hibino-6"),
    ],
    ids=repr,
)
def test_predicted_deviation_matches_monte_carlo_at_each_phase(psa, dtype, visibility):
    phase = np.repeat(np.linspace(-2.5, 2.5, 6)[:, None], 20_000, axis=1)
    noise = 0.02 * 20_000 * visibility
    clean = (
        reference.fringes(phase, psa.shifts, 20_000, 20_000 * visibility) * psa.flux[:, None, None]
    )
    frames = (clean + np.random.default_rng(0).normal(0, noise, clean.shape)).astype(dtype)
    z = reference.analytic(frames, psa.coefficients)
    measured = np.angle(z / z.mean(axis=1, keepdims=True)).std(axis=1)
    result = ps.uncertainty(frames, psa, noise=noise)
    np.testing.assert_allclose(np.sqrt(np.mean(result.phase_std**2, axis=1)), measured, rtol=0.03)


def test_three_frames_need_the_noise():
    frames = reference.fringes(np.zeros(2), ps.catalog.get("three-step").shifts)
    with pytest.raises(ValueError, match="pass noise"):
        ps.uncertainty(frames, "three-step")
    result = ps.uncertainty(frames, "three-step", noise=0.1)
    np.testing.assert_allclose(result.phase_std, 0.1 * np.sqrt(2 / 3))
    assert np.isnan(result.residual).all()


def test_a_dark_pixel_has_no_known_phase():
    assert ps.uncertainty(np.zeros(7), UNEVEN).phase_std == np.inf


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize(("gain", "read_noise", "black"), [(1, 0, 0), (2.5, 30, 100)])
@pytest.mark.parametrize("name", ["three-step", "schwider-hariharan", "zygo-13"])
def test_shot_noise_matches_monte_carlo_at_each_phase(level, name, gain, read_noise, black, dtype):
    psa, rng = ps.catalog.get(name), np.random.default_rng(0)
    phase = np.repeat(np.linspace(0, 2 * np.pi, 12, endpoint=False)[:, None], 8000, axis=1)
    electrons = rng.poisson(gain * reference.fringes(phase, psa.shifts, 1000, 950))
    frames = np.round(black + rng.normal(electrons, read_noise) / gain).astype(dtype)
    measured = reference.wrap(np.angle(reference.analytic(frames, psa.coefficients)) - phase)
    result = ps.uncertainty(frames, psa, gain=gain, read_noise=read_noise, black_level=black)
    np.testing.assert_allclose(result.phase_std.mean(axis=1), measured.std(axis=1), rtol=0.03)


@pytest.mark.parametrize("wrap", [np.asarray, dask.array.from_array, xarray.DataArray])
def test_a_noise_map_scales_each_pixel(wrap):
    frames = reference.fringes(np.linspace(0, 6, 12).reshape(3, 4), UNEVEN)
    noise = np.array([0.1, 0.2, 0.0, 0.4])
    expected = ps.uncertainty(frames, UNEVEN, noise=1).phase_std * noise
    np.testing.assert_allclose(
        ps.uncertainty(wrap(frames), UNEVEN, noise=noise).phase_std, expected
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": 1, "gain": 1}, "both say"),
        ({"read_noise": 1}, "need gain"),
        ({"gain": 0}, "gain is 0"),
        ({"noise": [1, -1]}, "negative"),
        ({"noise": [1, 1, 1]}, "does not fit"),
    ],
)
def test_mistakes_about_noise_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ps.uncertainty(np.ones((7, 2)), UNEVEN, **options)


@pytest.mark.parametrize("count", [7, 40, 300])
@pytest.mark.parametrize("order", "CF")
def test_the_residual_of_camera_counts_in_any_layout(level, count, order):
    shifts = 0.9 * np.arange(count)
    frames = reference.fringes(np.linspace(0, 9, 700).reshape(7, 100), shifts, 4000, 40)
    frames = (frames + np.random.default_rng(0).normal(0, 2, frames.shape)).astype("u2", order)
    found = ps.uncertainty(frames, shifts).residual
    np.testing.assert_allclose(found, reference.residual(frames, shifts), atol=2e-3)
