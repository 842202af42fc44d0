"""A blank scan is NaN with a warning, and the others are as they would have been."""

import json
import warnings

import dask.array
import numpy as np
import phasestep as ps
import pytest
import reference
import tifffile
from phasestep._cli.main import main
from scipy.ndimage import gaussian_filter

Y, X = np.mgrid[-1:1:64j, -1:1:64j]
TRUTH = 11 * X + 4 * Y + 3 * (Y**2 - 1 / 3)
BLANKS = {
    "zeros": lambda rng, shape: np.zeros(shape),
    "constant": lambda rng, shape: np.full(shape, 0.1) * (2 + X),
    "NaN": lambda rng, shape: np.full(shape, np.nan),
    "noise": lambda rng, shape: rng.normal(100 * (2 + X), 5, shape),
    "loud noise": lambda rng, shape: rng.uniform(0, 4000, shape),
    "sparse counts": lambda rng, shape: rng.poisson(0.02, shape),
    "demosaiced": lambda rng, shape: gaussian_filter(rng.normal(100, 9, shape), (0, 0.7, 0.7)),
}


def recorded(pistons, blanks=(), kind="noise", count=5, step=1.4, amplitude=1500):
    """Scans, then frames."""
    rng, shifts = np.random.default_rng(0), step * np.arange(count)
    scans = rng.normal([reference.fringes(TRUTH + p, shifts, 2000, amplitude) for p in pistons], 5)
    for number in blanks:
        scans[number] = BLANKS[kind](rng, scans[0].shape)
    return scans


def measured(scans, **options):
    with warnings.catch_warnings(record=True, action="always") as given:
        found = ps.measure(scans, **{"axis": 1} | options)
    return found, [each.message for each in given]


def assert_follows(maps, pistons, blanks):
    expected = np.array(pistons, float)
    expected[list(blanks)] = np.nan
    np.testing.assert_allclose(np.mean(maps - TRUTH, axis=(1, 2)), expected, atol=0.05)
    assert np.isnan(maps[list(blanks)]).all()


@pytest.mark.parametrize("kind", BLANKS)
@pytest.mark.parametrize("blanks", [[0], [7], [3, 4, 5]], ids=["first", "last", "in a row"])
@pytest.mark.parametrize(
    ("count", "steps"), [(5, {"step": 1.4}), (5, {}), (3, {"step": 1.4})], ids=str
)
def test_any_blank_anywhere(kind, blanks, count, steps):
    found, (warning,) = measured(recorded(range(8), blanks, kind, count), **steps)
    assert warning.code == "blank-scan" and str(warning).startswith(f"scan {blanks[0]}")
    assert_follows(found.unwrapped, range(8), blanks)


@pytest.mark.parametrize(
    "options",
    [{"smooth": 1}, {"min_modulation": 0}, {"flux": True}, {"flux": np.ones(30)}, {"field": False}],
    ids=lambda options: next(iter(options)),
)
def test_with_other_options(options):
    pistons = -2.0 * np.arange(6) + 1
    found, (warning,) = measured(recorded(pistons, [0, 3]), step=1.4, **options)
    assert str(warning).startswith("scan 0 (likewise 3): no pixel has fringes")
    assert_follows(found.unwrapped, pistons, [0, 3])


def test_a_blank_scan_keeps_its_background_and_later_ones_their_numbers():
    scans = recorded(range(4), [0])
    scans[2] = recorded([2], step=1.2)[0]
    mask = np.stack([X < 2, X < 0.5, X < 0.5, X > 2])
    found, given = measured(dask.array.from_array(scans), step=1.4, mask=mask)
    assert {each.code: str(each).split(":")[0] for each in given} == {
        "blank-scan": "scan 0 (likewise 3)",
        "wrong-steps": "scan 2",
    }
    assert abs(found.background[0] - 100 * (2 + X)).max() < 15
    np.testing.assert_array_equal(np.isfinite(found.phase[1]), X < 0.5)


def test_blanks_in_a_reference_of_several_scans():
    found, given = measured(recorded(np.arange(4) / 2, [3]), reference=recorded([0] * 4, [0]))
    assert str(given[0]).startswith("reference: scan 0: no pixel")
    np.testing.assert_allclose(found.unwrapped.mean((1, 2)), [np.nan, 0.5, 1, np.nan], atol=0.01)


def test_a_motion_that_cannot_be_followed_across_the_gap_warns():
    scans = recorded([0, 2, 0, 2, 0, 0, 0, 2], [4, 5])
    _, (_, doubt) = measured(scans, step=1.4)
    assert str(doubt).startswith("scan 6: the phase moves too unevenly")
    assert len(measured(scans, step=1.4, remove="piston")[1]) == 1


@pytest.mark.parametrize("count", [3, 4, 9])
def test_a_dim_scan_a_small_pupil_and_a_null_are_not_blank(count):
    step = 2 * np.pi / count
    scans = recorded([0] * 4, count=count, step=step)
    scans[1] = recorded([0], count=count, step=step, amplitude=20)[0]
    scans[2] = recorded([0], count=count, step=step, amplitude=1500 * (np.hypot(X, Y) < 0.3))[0]
    scans[3] = recorded([-TRUTH], count=count, step=step)[0]
    found, given = measured(scans, step=step)
    assert "blank-scan" not in [each.code for each in given]
    assert np.isfinite(found.phase[:, 32, 32]).all()


@pytest.mark.parametrize("step", [1.3, np.pi / 2, 2 * np.pi / 3])
def test_noise_among_three_frames_of_a_small_pupil(step):
    scans = recorded(range(3), [1], count=3, step=step, amplitude=1500 * (np.hypot(X, Y) < 0.9))
    found, (warning,) = measured(scans[..., ::2, ::2], step=step)
    assert warning.code == "blank-scan" and np.isnan(found.phase[1]).all()


def test_speckle_in_three_frames_is_not_blank():
    speckle, step = np.random.default_rng(1).uniform(0, 2 * np.pi, X.shape), 2 * np.pi / 3
    scans = recorded([speckle, speckle + 1, speckle + 2], count=3, step=step)
    found, _ = measured(scans[1:], step=step, reference=scans[0])
    np.testing.assert_allclose(found.unwrapped.mean(axis=(1, 2)), [1, 2], atol=0.01)


def test_all_blank_is_refused():
    with pytest.raises(ValueError, match="no scan has fringes"):
        measured(np.zeros((2, 5, 8, 8)), step=1.4)


@pytest.mark.parametrize("kind", ["npz", "dat", "x3p", "gsf", "tif"])
def test_the_command_shows_the_first_scan_with_fringes(tmp_path, monkeypatch, capsys, kind):
    monkeypatch.chdir(tmp_path)
    scans = recorded(range(3), [0]).astype("u2")
    tifffile.imwrite("scans.tif", scans, imagej=True, metadata={"axes": "TZYX"})
    line = f"measure scans.tif --wavelength 633nm --pixel-size 1mm --zernike 4 -o map.{kind} --json"
    assert main(line.split()) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["warning_codes"] == ["blank-scan"]
    assert [scan["valid_pixels"] for scan in summary["scans"]] == [0, X.size, X.size]
    assert summary["rms"] == summary["scans"][1]["rms"]
    assert summary["surface"]["rms_nm"] == pytest.approx(1e9 * summary["rms"])
    heights = np.reshape([ps.io.read_map(name)["height"] for name in summary["written"]], (3, -1))
    assert np.isnan(heights).mean(axis=1).tolist() == [1, 0, 0]
    assert main(["calibrate", "scans.tif", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["warning_codes"] == ["blank-scan"]
    np.testing.assert_allclose(summary["shifts"], 1.4 * np.arange(5), atol=0.01)


def test_the_report_and_the_notebook_show_it_too(tmp_path):
    found, _ = measured(recorded(range(3), [0]), remove="tilt")
    np.testing.assert_array_equal(found._page().picture.values, found.unwrapped[1])
    assert "scan 1, the first of 3 with fringes" in found._repr_html_()
    for number, shown in enumerate([found, found.surfaces[0]]):
        shown.report(tmp_path / f"{number}.svg")
        assert "scan 0: no pixel has fringes" in (tmp_path / f"{number}.svg").read_text("utf-8")
