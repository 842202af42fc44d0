"""Absolute position from several periods."""

import json
from pathlib import Path

import numpy as np
import phasestep as ps
import pytest
import reference
import tifffile
from phasestep._cli.main import main

PERIODS = np.array([21.0, 24.0, 27.0])


def phases_at(position, periods=PERIODS, noise=0.0):
    exact = 2 * np.pi * np.multiply.outer(1 / np.asarray(periods), position)
    return np.angle(np.exp(1j * np.random.default_rng(1).normal(exact, noise)))


def around(error, extent):
    return (error + extent / 2) % extent - extent / 2


def test_orders_are_right_and_the_noise_is_at_its_bound():
    position = np.random.default_rng(0).uniform(0, 1512, 300_000)
    found = ps.surface.unwrap_periods(phases_at(position, noise=0.04), PERIODS)
    error = around(found.position - position, 1512)
    assert abs(error).max() < 1
    assert error.std() == pytest.approx(0.04 / (2 * np.pi) / np.linalg.norm(1 / PERIODS), rel=0.01)
    assert 0 <= found.position.min() < found.position.max() < found.range
    given = ps.surface.unwrap_periods(phases_at(position, noise=0.04), PERIODS, std=0.04)
    assert np.median(found.margin / given.margin) == pytest.approx(1, abs=0.1)


def test_it_is_the_maximum_likelihood_and_the_margin_is_the_runner_ups(level):
    rng, periods = np.random.default_rng(0), np.array([9.0, 6.0, 7.5])
    std = rng.uniform(0.02, 0.08, (3, 37))
    phases = phases_at(rng.uniform(0, 90, 37), periods, std)
    found = ps.surface.unwrap_periods(phases, periods, std=std)
    grid = np.arange(0, 90, 0.002)
    misfit = np.angle(np.exp(1j * (phases[..., None] - phases_at(grid, periods)[:, None])))
    for chi_square, position, margin in zip(
        np.sum((misfit / std[..., None]) ** 2, axis=0), found.position, found.margin, strict=True
    ):
        assert abs(around(grid[chi_square.argmin()] - position, 90)) < 0.002
        others = chi_square[abs(around(grid - position, 90)) > 3]
        assert margin == pytest.approx(others.min() - chi_square.min(), rel=0.001, abs=0.01)


@pytest.mark.parametrize(
    ("periods", "extent"),
    [
        ([21, 24, 27], 1512),
        ([200 / 3, 100], 200),
        ([66.67, 100], 200),
        ([99, 100], 9900),
        ([17, 19, 23], 7429),
        ([2048, 128, 8], 2048),
        ([1920 / 70, 1920 / 64, 1920 / 59], 1920),
        ([266e-9, 316.4e-9], 1590e-9),
        # These fringes repeat to within 0.03 of a period.
        ([21.3, 24.7, 27.1], np.mean([131 * 21.3, 113 * 24.7, 103 * 27.1])),
    ],
)
def test_the_range_is_stated_and_covered(periods, extent):
    stated = ps.surface.unwrap_periods(np.zeros(len(periods)), periods).range
    assert stated == pytest.approx(extent, rel=0.005)
    position = np.linspace(0.001, 0.99, 5000) * stated
    found = ps.surface.unwrap_periods(phases_at(position, periods), periods)
    np.testing.assert_allclose(found.position, position, atol=1e-12 * stated)


def test_invalid_pixels_and_layouts():
    position = np.random.default_rng(0).uniform(1, 1500, (40, 70))
    first, second, third = phases_at(position)
    first[0, 0], second[0, 1] = np.nan, np.inf
    std, hidden = np.full(position.shape, 0.01), np.zeros(position.shape, bool)
    std[0, 2], hidden[0, 3] = np.nan, True
    phases = [
        np.asfortranarray(first),
        second.astype(">f4"),
        np.ma.array(third + 4 * np.pi, mask=hidden),
    ]
    found = ps.surface.unwrap_periods(phases, PERIODS, std=[0.01, std, 0.01])
    position[0, :4] = np.nan
    np.testing.assert_allclose(found.position, position, atol=1e-5)
    np.testing.assert_array_equal(np.isnan(found.margin), np.isnan(position))
    assert ps.surface.unwrap_periods(np.empty((3, 0, 4)), PERIODS).position.shape == (0, 4)


def test_noise_and_wrong_periods_are_doubted():
    position = np.random.default_rng(0).uniform(0, 1512, 20_000)
    with pytest.warns(ps.SurfaceWarning, match="wrong fringe order"):
        found = ps.surface.unwrap_periods(phases_at(position, noise=0.17), PERIODS, std=0.17)
    wrong = abs(around(found.position - position, 1512)) > 10
    assert wrong.mean() > 0.1
    for least in (2, 6):
        assert wrong[found.margin > least].mean() < 1 / (1 + np.exp(least / 2))
    misread = phases_at(position, [21, 25, 29], 0.02)
    with pytest.warns(ps.SurfaceWarning, match="check the periods"):
        ps.surface.unwrap_periods(misread, PERIODS)
    with pytest.warns(ps.SurfaceWarning, match="disagree by"):
        ps.surface.unwrap_periods(misread, PERIODS, std=0.02)


@pytest.mark.parametrize(
    ("phases", "periods", "std", "message"),
    [
        ([0], [21], None, "two or more"),
        ([0, 0], [21, 21], None, "different"),
        ([0, 0], [21, -24], None, "positive"),
        ([0, 0], [1, 1e6], None, "at most 4096"),
        (np.zeros((5, 2)), [21, 24], None, "5 along its first axis"),
        ([np.zeros(3), np.zeros(4)], [21, 24], None, "must be equal"),
        ([0, 0], [21, 24], 0, "std holds 0"),
        (np.zeros((2, 3)), [21, 24], np.ones((2, 4)), "std has a map"),
    ],
)
def test_bad_input_is_refused(phases, periods, std, message):
    with pytest.raises(ValueError, match=message):
        ps.surface.unwrap_periods(phases, periods, std=std)


def test_clean_phases_reach_beyond_a_near_repeat():
    periods, rng = np.array([70.0, 64.0, 59.0]), np.random.default_rng(0)
    for noise, end in [(0.01, 700), (0.04, 700), (0.01, 1400)]:
        position = rng.uniform(5, end, 5000)
        phases = rng.normal(2 * np.pi * position / periods[:, None], noise)
        found = ps.surface.unwrap_periods(phases, periods)
        assert (round(found.range) == 768) == (end < 768)
        assert abs(found.position - position).max() < 2


def projected(position, periods, shifts):
    groups = [
        reference.fringes(2 * np.pi * position / period, shifts, 120, 90) for period in periods
    ]
    return np.random.default_rng(0).normal(np.concatenate(groups), 1)


UNEVEN = np.array([0, 1.0, 2.2, 3.1, 4.3, 5.2])
Y, X = np.mgrid[:96, :128]


def test_measure_calibrates_each_group_and_keeps_steps():
    position = 10 + 2.0 * X + 0.01 * Y**2 + 1000 * (abs(Y - 48) < 20)
    frames = np.concatenate(
        [
            projected(position, [period], scale * UNEVEN)
            for period, scale in [(27, 1.1), (21, 1), (24, 0.9)]
        ]
    )
    found = ps.measure(frames, periods=[27, 21, 24])
    assert np.nanmax(abs(found.position - position)) < 0.1
    assert np.isfinite(found.position).mean() > 0.95
    np.testing.assert_allclose(found.unwrapped, 2 * np.pi * found.position / 21)
    np.testing.assert_allclose(found.psa.shifts, UNEVEN, atol=0.01)
    with pytest.raises(ValueError, match="17 frames do not make 3 equal groups"):
        ps.measure(frames[1:], periods=PERIODS)


def test_the_command_unwraps_the_rest_in_space(tmp_path, capsys):
    # The step is more than half of either period.
    position = 30 + 5.0 * X + 0.02 * Y**2 + 55 * (Y > 48)
    frames = projected(position, [200 / 3, 100], np.arange(4) * np.pi / 2)
    tifffile.imwrite(tmp_path / "scan.tif", frames.astype("u2"))
    output = tmp_path / "out.npz"
    options = ["--periods", "200/3,100", "--step", "90deg", "--json", "-o", str(output)]
    assert main(["measure", str(tmp_path / "scan.tif"), *options]) == 0
    assert json.loads(capsys.readouterr().out)["range"] == pytest.approx(200)
    with np.load(output) as saved:
        assert np.nanmax(abs(saved["position"] - position)) < 0.5
        assert np.nanmin(saved["margin"]) > 100


@pytest.mark.parametrize(
    "position",
    [
        np.where(X > 60, 1400, 20) + 0.8 * Y,
        np.random.default_rng(0).uniform(5, 1500, X.shape),
        3.0 * np.maximum(X - 5, 0),
    ],
    ids=["a step of nearly the range", "no two neighbours alike", "touching zero"],
)
def test_a_scene_within_the_range_is_not_unwrapped_in_space(position):
    found = ps.measure(projected(position, PERIODS, UNEVEN), UNEVEN, periods=PERIODS)
    assert np.nanmax(abs(found.position - position)) < 0.1


def test_shifts_that_count_from_another_frame_are_noticed():
    position = 20 + 1.2 * X + 0.002 * Y**2
    frames = projected(position, [200 / 3, 100], np.radians([-120, 0, 120]))
    with pytest.warns(ps.CalibrationWarning, match="moved by -120°"):
        found = ps.measure(frames, step=np.radians(120), periods=[200 / 3, 100])
    assert np.nanmax(abs(found.position - position)) < 0.5


@pytest.mark.parametrize("kind", ["frames", "file of frames", "result", "saved result"])
def test_a_reference_gives_a_signed_position(kind, tmp_path):
    plane, relief = 400 + 3.0 * X, 0.01 * Y**2 - 300 * (abs(X - 64) < 20)
    frames, base = (projected(each, PERIODS, UNEVEN) for each in (plane + relief, plane))
    if kind == "file of frames":
        tifffile.imwrite(tmp_path / "plane.tif", base)
        base = tmp_path / "plane.tif"
    elif kind != "frames":
        base = ps.measure(base, UNEVEN, periods=PERIODS)
    if kind == "saved result":
        base.save(tmp_path / "plane.npz")
        base = tmp_path / "plane.npz"
    found = ps.measure(frames, periods=PERIODS, reference=base)
    assert np.nanmax(abs(found.position - relief)) < 0.15
    assert np.isfinite(found.position).mean() > 0.95
    if isinstance(base, Path):
        with pytest.raises(ValueError, match="is an input"):
            found.save(base, overwrite=True)


def test_a_reference_needs_every_period():
    frames = projected(100 + 3.0 * X, PERIODS, UNEVEN)
    with pytest.raises(ValueError, match="reference: it holds no position"):
        ps.measure(frames, UNEVEN, periods=PERIODS, reference={"phase": 0.1 * X})
    with pytest.raises(ValueError, match="reference: 6 frames do not make 3 equal groups"):
        ps.measure(frames, UNEVEN, periods=PERIODS, reference=frames[:6])


def test_periods_go_with_the_rest_of_the_chain(tmp_path):
    bump, keep = 200 * (np.hypot(X - 64, Y - 48) < 15), Y != 30
    frames = projected(100 + 3.0 * X + bump, PERIODS, UNEVEN)
    options = {"wavelength": 42e-8, "remove": "tilt", "pupil": (64, 48, 45), "diameter": 0.09}
    found = ps.measure(frames, UNEVEN, periods=PERIODS, mask=keep, **options)
    assert np.isnan(found.position[~keep | (np.hypot(X - 64, Y - 48) > 46)]).all()
    assert found.height[48, 64] - found.height[48, 30] == pytest.approx(2e-6, rel=0.002)
    found.report(tmp_path / "page.svg")
    assert "Margin of the fringe order" in (tmp_path / "page.svg").read_text("utf-8")


def test_recorded_projection(data):
    with pytest.warns(ps.PhasestepWarning):
        found = ps.measure(data / "two-periods", periods=[200 / 3, 100])
    # The top rows see a flat wall, which spans seven ranges.
    wall = found.position[20:150, 400:1900]
    across = np.linspace(-1, 1, wall.shape[1])
    smooth = np.polynomial.polynomial.polyfit(across, wall.T, 3)
    assert abs(wall - np.polynomial.polynomial.polyval(across, smooth)).max() < 10
    assert np.ptp(wall) > 1300


def test_recorded_deflectometry(data):
    source, dataset = data / "heliostat", "MeasurementSofastFringe/fringe_images"
    series = ps.io.open_frames(next(source.glob("*.h5")), dataset=dataset, axis=-1)
    found = ps.measure(series[:16], step=-np.pi / 2, periods=1 / np.array([0.9, 3.9, 15.9, 63.9]))
    # In screen heights. One wrong order would be a step of 1/64 or more.
    assert 0 < np.nanmin(found.position) < np.nanmax(found.position) < 1
    assert np.nanmax(abs(np.diff(found.position[60:135], 2, axis=0))) < 0.5 / 64
