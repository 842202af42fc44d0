"""Measuring with a group of frames for each period."""

import json
from pathlib import Path

import numpy as np
import phasestep as ps
import pytest
import reference
import tifffile
from phasestep._cli.main import main

PERIODS = np.array([21.0, 24.0, 27.0])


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
    assert found.surface.rms == pytest.approx(np.nanstd(found.height), rel=1e-9, abs=0)
    found.report(tmp_path / "page.svg")
    assert "Margin of the fringe order" in (tmp_path / "page.svg").read_text("utf-8")


def test_projected_fringes_are_no_wavefront(tmp_path):
    found = ps.measure(projected(100 + 3.0 * X, PERIODS, UNEVEN), UNEVEN, periods=PERIODS)
    found.save(tmp_path / "position.npz")
    picture = found._page().picture
    assert (picture.title, picture.unit) == ("Position", "unit of periods")
    np.testing.assert_allclose(picture.values, found.position)
    for surface in (found.surface, ps.Surface.load(tmp_path / "position.npz")):
        assert (surface.unit, surface.strehl) == ("rad", None)
        assert surface.pv == pytest.approx(2 * np.pi * 3 * 127 / 21, rel=1e-3)


def test_recorded_projection(data):
    with pytest.warns(ps.PhasestepWarning):
        found = ps.measure(data / "two-periods", periods=[200 / 3, 100])
    # The top rows see a flat wall, which spans seven ranges.
    wall = found.position[20:150, 400:1900]
    across = np.linspace(-1, 1, wall.shape[1])
    smooth = np.polynomial.polynomial.polyfit(across, wall.T, 3)
    assert abs(wall - np.polynomial.polynomial.polyval(across, smooth)).max() < 10
    assert np.ptp(wall) > 1300


def test_recorded_deflectometry(heliostat):
    found = ps.measure(
        heliostat[:16], step=-np.pi / 2, periods=1 / np.array([0.9, 3.9, 15.9, 63.9])
    )
    # In screen heights. One wrong order would be a step of 1/64 or more.
    assert 0 < np.nanmin(found.position) < np.nanmax(found.position) < 1
    assert np.nanmax(abs(np.diff(found.position[60:135], 2, axis=0))) < 0.5 / 64
