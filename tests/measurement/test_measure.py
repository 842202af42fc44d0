import dataclasses
import json
import pickle
import textwrap
import warnings

import dask.array
import numpy as np
import phasestep as ps
import pytest
import reference
import tifffile
import xarray
from phasestep._cli.main import main
from processes import run_script

SHIFTS = np.array([0, 1.2, 2.1, 3.6, 4.4, 5.9])
Y, X = np.mgrid[-1:1:120j, -1:1:120j]
TRUTH = 25 * X + 14 * Y + 9 * (X**2 + Y**2) + 2 * X * Y
PUPIL = (abs(np.hypot(X, Y) - 0.6) < 0.35) & (np.minimum(abs(X), abs(Y)) > 0.03)


def recorded(phase=TRUTH, pupil=PUPIL, noise=10):
    frames = reference.fringes(phase, SHIFTS, 2000, 1500 * pupil)
    return np.round(frames + np.random.default_rng(0).normal(0, noise, frames.shape)).astype("u2")


FRAMES = recorded()


def test_a_pupil_with_spider_vanes_comes_out_whole():
    found = ps.measure(FRAMES, wavelength=633e-9, remove="power")
    np.testing.assert_array_equal(np.isfinite(found.height), PUPIL)
    expected = reference.without_power(np.where(PUPIL, TRUTH, np.nan))
    assert np.nanmax(abs(found.unwrapped - expected)) < 0.02
    np.testing.assert_allclose(found.height, found.unwrapped * 633e-9 / (4 * np.pi))
    np.testing.assert_allclose(found.calibration.shifts, SHIFTS, atol=1e-3)
    assert found.warnings == ()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(found)).height, found.height)


@pytest.mark.parametrize(
    ("frames", "options"),
    [
        (list(FRAMES), {}),
        (np.moveaxis(FRAMES, 0, -1), {"axis": -1}),
        (dask.array.from_array(FRAMES, (6, 50, 70)), {}),
        (xarray.DataArray(np.moveaxis(FRAMES, 0, 1), dims=["y", "n", "x"]), {"axis": "n"}),
    ],
    ids=["list", "axis", "dask", "xarray"],
)
def test_any_kind_of_frames(frames, options):
    found = ps.measure(frames, SHIFTS, **options)
    np.testing.assert_allclose(found.unwrapped, ps.measure(FRAMES, SHIFTS).unwrapped, atol=1e-5)
    assert found.calibration is found.height is None


def test_each_way_to_give_the_steps(tmp_path):
    psa = ps.design.recommended(SHIFTS)
    psa.save(tmp_path / "psa.json")
    np.savetxt(tmp_path / "shifts.txt", np.degrees(SHIFTS))
    expected = ps.measure(FRAMES, psa, unwrap=False)
    assert (expected.unwrapped, expected.surface, expected.surfaces) == (None, None, ())
    for options in (
        {"algorithm": tmp_path / "psa.json"},
        {"shifts": tmp_path / "shifts.txt", "unit": "deg"},
        {"shifts": np.degrees(SHIFTS), "unit": "deg"},
        {"algorithm": ps.calibrate(FRAMES)},
    ):
        found = ps.measure(FRAMES, **options).phase
        assert reference.distance(found[PUPIL], expected.phase[PUPIL]) < 5e-3


def test_a_surface_is_the_last_map_and_keeps_it():
    found = ps.measure(FRAMES, wavelength=633e-9, index=1.5, passes=1, pixel_size=1e-4)
    surface, height = found.surface, found.height.copy()
    optics = {"wavelength": 633e-9, "index": 1.5, "passes": 1, "pixel_size": 1e-4}
    assert surface == ps.Surface(height, std=surface.std, **optics)
    assert dataclasses.replace(found, height=2 * height).surface.pv == 2 * surface.pv
    found.height[...] = 0
    np.testing.assert_array_equal(surface.values, height)
    assert ps.measure(FRAMES).surface == ps.Surface(
        found.unwrapped, unit="rad", std=found.phase_std
    )


def test_a_blank_scan_has_a_blank_surface():
    with pytest.warns(ps.PhasestepWarning, match="scan 1: no pixel has fringes"):
        found = ps.measure(np.stack([FRAMES, 0 * FRAMES + 99]), SHIFTS, axis=1, remove="coma")
    assert (
        repr(found) == "<Measurement: unwrapped of shape (2, 120, 120), 6 frames, 1 in .warnings>"
    )
    blank = found.surfaces[1]
    assert np.isnan([blank.pv, blank.rms]).all()
    assert blank.pvr is blank.strehl is blank.pupil is None
    with pytest.raises(ValueError, match="is blank"):
        blank.rotate(1)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("order", "CF")
def test_constant_pixels_have_no_phase_even_inside_a_given_mask(level, dtype, order):
    frames = np.array(
        reference.fringes(TRUTH, SHIFTS, -2000, 1e-3 + 1500 * (X > 0.2)), dtype, order=order
    )
    found = ps.measure(frames, shifts=SHIFTS, mask=np.ones(X.shape, bool))
    np.testing.assert_array_equal(np.isfinite(found.phase), X > 0.2)


def test_turns_are_weighted_by_the_modulation_squared():
    with warnings.catch_warnings(action="ignore"):
        found = ps.measure(recorded(noise=1500), shifts=SHIFTS, min_modulation=0, regions="all")
        squared, plain = (
            ps.surface.unwrap(found.phase, weights=found.modulation.astype(float) ** power)
            for power in (2, 1)
        )
    np.testing.assert_array_equal(found.unwrapped, squared)
    assert (found.unwrapped != plain).any()


def test_a_limit_of_zero_keeps_even_dark_frames():
    with warnings.catch_warnings(action="ignore"):
        found = ps.measure(0 * FRAMES, shifts=SHIFTS, min_modulation=0)
    assert np.isfinite(found.unwrapped).all()


def test_a_line_scan():
    line = np.linspace(0, 40, 500)
    found = ps.measure(reference.fringes(line, SHIFTS), SHIFTS, remove="piston")
    np.testing.assert_allclose(found.unwrapped, line - 20, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": SHIFTS, "step": 1.0}, "algorithm and step"),
        ({"algorithm": SHIFTS[:5]}, "5 frames, but there are 6"),
        ({"index": 1.5}, "need wavelength"),
        ({"remove": "everything"}, "remove is 'everything'"),
        ({"channel": "red"}, "channel says how to read files"),
        ({"mask": np.ones((3, 3), bool)}, "mask has shape"),
        ({"algorithm": SHIFTS, "min_modulation": 1e6}, "no pixel has fringes"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ps.measure(FRAMES, **options)


def test_warnings_are_given_and_kept_and_smoothing_cures_them():
    speckle = np.random.default_rng(1).rayleigh(0.2, X.shape)
    frames = recorded(pupil=speckle, noise=330)
    with pytest.warns(ps.SurfaceWarning, match="--smooth") as given:
        rough = ps.measure(frames, SHIFTS, min_modulation=0)
    assert rough.warnings == tuple(str(warning.message) for warning in given)
    assert given[0].filename == __file__
    error = ps.measure(frames, SHIFTS, smooth=2).unwrapped - TRUTH
    assert np.isfinite(error).mean() > 0.99
    assert np.nanstd(error) < 0.12


def test_the_command_gives_the_same_maps(tmp_path, capsys):
    for n, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / f"{n}.tif", frame)
    out = tmp_path / "out"
    out.mkdir()
    options = ["--wavelength", "633nm", "--remove", "tilt", "--smooth", "1"]
    assert main(["measure", str(tmp_path), *options, "-o", str(out / "command.npz")]) == 0
    found = ps.measure(tmp_path, wavelength=633e-9, remove="tilt", smooth=1)
    found.save(out / "library.npz")
    with np.load(out / "command.npz") as command, np.load(out / "library.npz") as library:
        for name in ("phase", "modulation", "background", "unwrapped", "height", "shifts"):
            np.testing.assert_allclose(library[name], command[name], rtol=1e-12)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        found.save(out / "library.npz")
    with pytest.raises(ValueError, match="never overwritten"):
        found.save(tmp_path / "0.tif", overwrite=True)


def test_each_scan_of_a_hyperstack_gets_a_map_that_follows_the_last(tmp_path, capsys):
    pistons = 2.0 * np.arange(5)
    scans = np.stack([recorded(TRUTH + piston) for piston in pistons])
    tifffile.imwrite(tmp_path / "scans.tif", scans, imagej=True, metadata={"axes": "TZYX"})
    found = ps.measure(tmp_path / "scans.tif")
    assert len(found.psa) == 6
    np.testing.assert_array_equal([each.values for each in found.surfaces], found.unwrapped)
    with pytest.raises(ValueError, match=r"5 scans.*surfaces\[0\]"):
        _ = found.surface
    moved = np.nanmean(found.unwrapped - found.unwrapped[0], axis=(1, 2))
    np.testing.assert_allclose(moved, pistons, atol=1e-3)
    np.testing.assert_array_equal(ps.measure(scans, axis=1).unwrapped, found.unwrapped)
    command = ["measure", str(tmp_path / "scans.tif"), "--unwrap", "--json"]
    assert main([*command, "-o", str(tmp_path / "map.gsf")]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert len(summary["scans"]) == len(list(tmp_path.glob("map_*.gsf"))) == 5


def test_the_recorded_hyperstack(data):
    with warnings.catch_warnings(action="ignore", category=ps.CalibrationWarning):
        found = ps.measure(next(data.glob("hyperstack/*.tif*")))
    assert found.unwrapped.shape == (50, 66, 114)
    assert np.ptp(np.nanmean(found.unwrapped, axis=(1, 2))) == pytest.approx(1.7, abs=0.1)


def test_arrays_need_no_extra():
    script = """
        import sys, numpy as np, phasestep as ps
        frames = ps.simulate(np.add.outer(np.arange(50), np.arange(60)) / 3, np.arange(6))
        ps.measure(frames, wavelength=1, remove="power", smooth=1)
        print({"skimage", "tifffile", "PIL", "h5py", "matplotlib", "tqdm"} & set(sys.modules))
    """
    assert run_script(textwrap.dedent(script)) == "set()\n"
