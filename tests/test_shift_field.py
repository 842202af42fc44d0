import json
import pickle
from pathlib import Path

import dask.array
import numpy as np
import phasestep as ps
import pytest
import reference
import xarray
from hypothesis import given
from hypothesis import strategies as st
from phasestep._shift_field import assemble_field

SHIFTS = np.array([0, 1.2, 2.1, 3.6, 4.4, 5.9, 6.6])
TILTS = np.random.default_rng(0).uniform(-0.5, 0.5, (7, 2))
Y, X = np.mgrid[-20:21, -35:36] / 20
PHASE = 7 * X + 3 * Y**2
THETA = SHIFTS[:, None, None] + np.tensordot(TILTS, [X, Y], 1)
FIELD = ps.ShiftField(SHIFTS, X.shape, tilts=TILTS)
FRAMES = np.round(2000 + 1500 * np.cos(PHASE + THETA)).astype("u2")
SAMPLE = Path(__file__).parent / "samples" / "field-v1.json"


def assert_same(found, expected):
    for name, values in vars(expected).items():
        assert getattr(found, name).dtype == values.dtype
        np.testing.assert_allclose(getattr(found, name), values, rtol=1e-5, atol=1e-5)


@given(
    seed=st.integers(0, 2**32 - 1),
    count=st.sampled_from([4, 7, 16, 35]),
    shape=st.sampled_from([(1,), (70,), (3, 1), (33, 64), (2, 600)]),
    dtype=st.sampled_from(["u1", ">u2", "f4", "f8"]),
    order=st.sampled_from("CF"),
    aperture=st.sampled_from([0, 0.4]),
)
def test_the_kernel_is_least_squares_at_each_pixel(
    level, seed, count, shape, dtype, order, aperture
):
    rng = np.random.default_rng(seed)
    shifts, flux = 1.5 * np.arange(count), rng.uniform(0.8, 1.2, count)
    polynomial, offset = rng.uniform(-0.05, 0.05, (count, 3, 3)), rng.uniform(-5, 5, count)
    polynomial[:, 0, 0] = 0
    polynomial[:, 1:, 1:] *= seed % 2
    psa = ps.design.least_squares(shifts).with_flux(flux)
    field = assemble_field(psa, shape, (250, 2), 400, polynomial, aperture, offset, ())
    y, x = (np.indices((1, *shape)[-2:]) - [[[2]], [[250]]]) / 400
    theta = np.polynomial.polynomial.polyval2d(y, x, np.moveaxis(polynomial, 0, -1))
    theta += np.multiply.outer(shifts, np.sqrt(1 - aperture**2 * (x * x + y * y)))
    theta = theta.reshape(count, *shape)
    np.testing.assert_allclose(field.shift_maps(), theta, atol=1e-13)

    signal = 110 + 80 * np.cos(rng.uniform(-3, 3, shape) + theta) + rng.normal(0, 2, theta.shape)
    frames = (signal.T * flux + offset).T.astype(dtype, order)
    background, z = reference.pixel_fit((frames.T - offset).T, theta, flux)
    tolerance = 1e-12 if dtype == "f8" else 1e-5
    found = ps.demodulate(frames, field)
    assert reference.distance(found.phase, np.angle(z)) < tolerance
    np.testing.assert_allclose(found.modulation, abs(z), rtol=tolerance)
    np.testing.assert_allclose(found.background, background, rtol=tolerance)
    np.testing.assert_allclose(ps.analytic(frames, field), z, rtol=tolerance)
    np.testing.assert_array_equal(ps.phase(frames, field), found.phase)


def test_tilts_and_a_sphere_mean_what_is_stated():
    np.testing.assert_allclose(FIELD.shift_maps(), THETA, atol=1e-14)
    np.testing.assert_array_equal(FIELD.tilts, TILTS)
    sphere = ps.ShiftField(SHIFTS, X.shape, numerical_aperture=0.65, centre=(45, 20), radius=20)
    inside = np.hypot(X - 0.5, Y) <= 1
    theta = np.multiply.outer(SHIFTS, np.sqrt(1 - 0.65**2 * ((X - 0.5) ** 2 + Y**2) * inside))
    phase = ps.phase(1 + np.cos(PHASE + theta), sphere)
    assert reference.distance(phase[inside], PHASE[inside]) < 1e-12
    assert np.isnan(phase[:, 0]).all()


@pytest.mark.parametrize("orders", [[2], [3], [2, 3]])
def test_harmonics_leave_no_ripple(level, orders):
    shifts = 0.7 * np.arange(11)
    tilts = np.random.default_rng(0).uniform(-0.15, 0.15, (11, 2))
    field = ps.ShiftField(shifts, X.shape, tilts=tilts, harmonics=orders)
    angle = PHASE + field.shift_maps()
    frames = 2 + np.cos(angle) + sum(0.1 * np.cos(k * angle + 1) for k in orders)
    assert reference.distance(ps.phase(frames, field), PHASE) < 3e-5
    assert (
        reference.distance(ps.phase(frames, ps.ShiftField(shifts, X.shape, tilts=tilts)), PHASE)
        > 0.01
    )


def test_a_harmonic_that_the_shifts_alias_is_let_go():
    field = ps.ShiftField(np.arange(4) * np.pi / 2, (9,), harmonics=[3])
    phase = np.linspace(-3, 3, 9)
    assert reference.distance(ps.phase(2 + np.cos(phase + field.shift_maps()), field), phase) < 1e-9


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_pixel_whose_shifts_coincide_is_nan(level, dtype):
    field = ps.ShiftField([0, 2, 4], (101,), tilts=[[0, 0], [0, 0], [-2, 0]])
    result = ps.demodulate((2 + np.cos(1 + field.shift_maps())).astype(dtype), field)
    for values in vars(result).values():
        assert np.flatnonzero(np.isnan(values)).tolist() == [100]
    assert reference.distance(result.phase[:-1], 1) < 2e-3


def test_masks_limits_and_out(level):
    frames = np.ma.masked_array(FRAMES.astype("f4"), np.zeros(FRAMES.shape, bool))
    frames[2, 3, 4], frames[1, 5, 6], frames[4, 7, 8] = np.nan, np.ma.masked, 4095
    frames[:, 9, 10] = 100
    out = ps.demodulate(FRAMES, FIELD)
    expected = out.phase.copy()
    expected[[3, 5, 7, 9], [4, 6, 8, 10]] = expected[X > 1] = np.nan
    limits = {"where": X <= 1, "saturation": 4095, "min_modulation": 10}
    assert ps.demodulate(frames, FIELD, out=out, **limits) is out
    np.testing.assert_array_equal(out.phase, expected)
    np.testing.assert_array_equal(np.isnan(out.background), np.isnan(expected))


@pytest.mark.parametrize("harmonics", [[], [2]])
@pytest.mark.parametrize("where", [None, X < 1])
def test_streamed_and_lazy_frames_give_the_same(level, harmonics, where):
    field = ps.ShiftField(SHIFTS, X.shape, tilts=TILTS / 3, harmonics=harmonics)
    expected = ps.demodulate(FRAMES, field, where=where)
    accumulator = ps.Accumulator(field, where=where)
    for frame in FRAMES:
        accumulator.add(frame)
    assert_same(accumulator.result(), expected)
    lazy = dask.array.from_array(FRAMES, (3, 17, 30))
    assert_same(ps.demodulate(lazy, field, where=where), expected)
    assert_same(ps.demodulate(xarray.DataArray(lazy), field, where=where), expected)


def test_a_long_lazy_or_streamed_line():
    field = ps.ShiftField(np.arange(40), (90,), tilts=np.resize(TILTS, (40, 2)))
    frames, accumulator = 2 + np.cos(1 + field.shift_maps()), ps.Accumulator(field)
    for frame in frames:
        accumulator.add(frame)
    np.testing.assert_allclose(accumulator.result().phase, 1)
    np.testing.assert_allclose(ps.phase(dask.array.from_array(frames, 25), field), 1)


@pytest.mark.parametrize("count", [7, 21])
@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_uncertainty_follows_each_pixels_shifts(level, count, dtype):
    field = ps.ShiftField(1.1 * np.arange(count), X.shape, tilts=np.resize(TILTS, (count, 2)))
    theta = field.shift_maps()
    frames = np.random.default_rng(0).poisson(2000 + 1500 * np.cos(PHASE + theta)).astype(dtype)
    (background, z), weights = reference.pixel_fit(frames, theta), reference.pixel_weights(theta)
    leverage = ((weights[1] + 1j * weights[2]) / z).imag
    misfit = frames - background - (z * np.exp(1j * theta)).real
    residual = np.sqrt((misfit**2).sum(axis=0) / (count - 3))
    for options, variance in [({"noise": 3}, 9), ({"gain": 2}, frames / 2)]:
        found = ps.uncertainty(frames, field, **options)
        np.testing.assert_allclose(found.residual, residual, rtol=1e-3)
        np.testing.assert_allclose(found.phase_std**2, (leverage**2 * variance).sum(0), rtol=1e-3)


def test_frames_of_another_shape_are_refused():
    for frames in (FRAMES[:, :-1], FRAMES.transpose(0, 2, 1), dask.array.from_array(FRAMES[:, 0])):
        with pytest.raises(ValueError, match=r"vary across frames of shape \(41, 71\)"):
            ps.phase(frames, FIELD)
    with pytest.raises(ValueError, match="vary across"):
        ps.Accumulator(FIELD).add(FRAMES[0].T)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tilts": TILTS.T}, "tilts has shape"),
        ({"numerical_aperture": 1.2}, "sine of an angle"),
        ({"radius": 0}, "radius is 0"),
        ({"centre": [1, 2, 3]}, "a column and a row"),
        ({"harmonics": range(2, 8)}, "the most is 4"),
        ({"shape": FRAMES.shape}, "one frame"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ps.ShiftField(SHIFTS, **{"shape": X.shape} | options)


def test_it_is_a_value():
    assert {pickle.loads(pickle.dumps(FIELD))} == {FIELD} != {ps.ShiftField(SHIFTS, X.shape)}
    assert repr(FIELD) == "<ShiftField: 7 frames of shape (41, 71), tilt up to 0.667 rad>"
    with pytest.raises(AttributeError, match="immutable"):
        FIELD.shape = (3, 3)


def test_saving_and_the_first_version(tmp_path):
    path = tmp_path / "field.json"
    field = ps.ShiftField(
        [0, 1.5, 3],
        (4, 6),
        tilts=[[0, 0], [0.25, 0], [0, -0.5]],
        numerical_aperture=0.1,
        harmonics=[2],
    )
    field.save(path)
    assert ps.ShiftField.load(path) == field
    np.testing.assert_array_equal(ps.ShiftField.load(SAMPLE).shift_maps(), field.shift_maps())
    for change, message in [({"version": 2}, "newer"), ({"offset": [0]}, "damaged: offset")]:
        path.write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
        with pytest.raises(ValueError, match=message):
            ps.ShiftField.load(path)
    with pytest.raises(ValueError, match=r"ShiftField\.load"):
        ps.PSA.load(SAMPLE)
