"""A polarisation mosaic has known steps."""

import json

import numpy as np
import phasestep as ps
import pytest
import reference
from phasestep._cli.main import main
from scipy import ndimage

Y, X = np.mgrid[-1.1:1.1:96j, -1.1:1.1:96j]
LIGHT = 100 * np.exp(-(X**2 + Y**2) / 2)
SONY = (90, 45, 135, 0)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def at_site(values, site):
    """A map of the cells' centres, at one of their four pixels."""
    offsets = np.array(divmod(site, 2))[:, None, None] / 2 - 0.25
    padded = np.pad(values + 0 * X, 8, "reflect", reflect_type="odd")
    return ndimage.map_coordinates(padded, np.indices(X.shape) + 8 + offsets, mode="nearest")


def shoot(name, *phases, angles=SONY, modulation=0.8):
    """An exposure for each phase."""
    raw = np.empty((len(phases), 192, 192))
    for exposure, phase in zip(raw, phases, strict=True):
        for site, angle in enumerate(angles):
            fringes = 1 + modulation * np.cos(at_site(phase, site) + np.radians(2 * angle))
            exposure[site // 2 :: 2, site % 2 :: 2] = at_site(LIGHT, site) * fringes
    np.save(name, np.random.default_rng(0).normal(raw, 0.3).squeeze())
    return name


def error(found, truth):
    return np.sqrt(np.mean(reference.wrap(found - truth) ** 2))


@pytest.mark.parametrize("angles", [SONY, (10, 150, 60, -80)])
@pytest.mark.parametrize("frames", [None, slice(1, 4), slice(None, None, -1)])
@pytest.mark.parametrize("tilt", [0, 9])
def test_the_shifts_are_twice_the_angles(angles, frames, tilt):
    truth, mosaic = 0.7 + tilt * X, ",".join(map(str, angles))
    series = ps.io.open_frames(shoot("a.npy", truth, angles=angles), mosaic=mosaic, frames=frames)
    found = ps.measure(series, unit="deg")
    assert error(found.phase, truth) < 0.01
    assert found.calibration is None and found.surface._metadata.sign == "unknown"


def test_steep_fringes_are_right_up_to_the_border():
    truth = 15 * (X**2 + Y**2)
    found = ps.measure(shoot("a.npy", truth), mosaic="polarization")
    assert found.phase.shape == X.shape and found.calibration is None
    assert abs(reference.wrap(found.phase - truth)).max() < 0.06
    assert error(found.phase, truth) < 0.006


def test_the_rim_of_a_pupil_and_clipped_samples_leave_no_wrong_cell():
    truth, pupil = 12 * X, X**2 + Y**2 < 0.8
    raw = np.load(shoot("a.npy", truth)) * np.kron(pupil, np.ones((2, 2)))
    np.save("a.npy", np.rint(raw).clip(0, 165))
    with pytest.warns(ps.CalibrationWarning, match="clipped"):
        found = ps.measure("a.npy", mosaic="polarization")
    assert np.nanmax(abs(reference.wrap(found.phase - truth))) < 0.05
    assert np.isfinite(found.phase[pupil]).mean() > 0.9


def test_several_exposures_against_a_reference():
    pistons = np.array([0.2, 1.0, -2.0])
    shoot("part.npy", *pistons), shoot("flat.npy", -0.5)
    for flat in ("flat.npy", ps.io.read_frames("flat.npy", mosaic="polarization")):
        found = ps.measure("part.npy", mosaic="polarization", reference=flat)
        assert error(found.phase, pistons[:, None, None] + 0.5) < 0.01


def test_frames_of_one_polariser_are_calibrated():
    shifts = np.array([0, 1.2, 2.1, 3.6, 4.4, 5.9])
    shoot("a.npy", *(9 * X + shift for shift in shifts))
    found = ps.measure(ps.io.open_frames("a.npy", mosaic="polarization", frames=slice(0, None, 4)))
    np.testing.assert_allclose(found.calibration.shifts, shifts, atol=0.005)


def test_angles_that_do_not_fit_give_way():
    shoot("a.npy", 30 * X, angles=(90, 55, 145, 0))
    with pytest.warns(ps.CalibrationWarning, match="do not fit"):
        found = ps.measure("a.npy", mosaic="polarization")
    np.testing.assert_allclose(np.degrees(found.psa.shifts), [0, 110, 180, 290], atol=1)
    assert error(found.phase, 30 * X) < 0.01


@pytest.mark.parametrize("sign", [1, -1])
def test_a_conic_settles_the_sign(sign, capsys):
    square = X**2 + Y**2
    shoot("a.npy", sign * 45 * square * (square - 1) / 4, modulation=0.8 * (square < 1))
    line = "measure a.npy --mosaic polarization --wavelength 654nm --remove power -o out.npz"
    null = "--conic -1 --radius 1930mm --diameter 152.2mm"
    assert main([*line.split(), *null.split()]) == 0
    assert ("reversed" in capsys.readouterr().out) == (sign == 1)
    assert ps.Surface.load("out.npz").rms < 3e-9


def test_the_commands(capsys):
    shoot("a.npy", 30 * X)
    summaries = []
    for line in ("measure -o a.npz", "measure -o b.npz --nominal 90deg", "calibrate"):
        assert main([*line.split(), "a.npy", "--mosaic", "polarization", "--json"]) == 0
        summaries.append(json.loads(capsys.readouterr().out))
    known, calibrated, calibration = summaries
    assert "shift_std" not in known
    assert (known["steps_deg"], known["warnings"]) == (pytest.approx([90] * 3), [])
    assert min(calibrated["shift_std"][1], calibration["shift_std"][1]) > 0
