"""Brightness that changes from frame to frame: given, estimated, or read in an open beam."""

import json
import warnings

import dask.array as da
import numpy as np
import phasestep as ps
import pytest
import reference
import xarray as xr
from phasestep._calibration.flux import known_flux
from phasestep._calibration.source import Source
from phasestep._cli.main import main
from phasestep._measurement import scans
from PIL import Image

Y, X = np.mgrid[-1:1:96j, -1:1:128j]
TRUTH = 20 * X + 7 * Y + 6 * Y**2
PART, OPEN = X < 0.6, X > 0.7
SHIFTS = np.pi / 3 * np.arange(6)
FLUX = np.array([1.1, 1.05, 0.95, 0.85, 0.93, 1.12])
LIGHT = 2000 * np.exp(-(X**2 + Y**2) / 2)


def recorded(phase=TRUTH, flux=FLUX, *, shifts=SHIFTS, light=LIGHT, noise=3, rng=0):
    frames = reference.fringes(phase + 0 * X, shifts, light, 0.6 * light * PART)
    return np.random.default_rng(rng).normal(frames * flux[:, None, None], noise)


def error(phase, truth=TRUTH):
    return np.sqrt(np.mean(reference.wrap(phase - truth)[..., PART] ** 2))


def read(frames, marked=OPEN):
    return known_flux(marked, Source.of(frames, 0, PART))


@pytest.mark.parametrize("flux", [FLUX, list(FLUX), True, OPEN, 255 * OPEN.astype("u1")])
@pytest.mark.parametrize("steps", [{}, {"step": np.pi / 3}, {"psa": ps.catalog.n_step(6)}])
def test_flicker_is_corrected_with_any_steps(flux, steps):
    found = ps.measure(recorded(), flux=flux, mask=PART, **steps)
    np.testing.assert_allclose(found.psa.flux, FLUX, atol=1e-3)
    assert error(found.phase) < 0.003


@pytest.mark.parametrize("flux", ["auto", False])
def test_given_steps_are_corrected_for_flicker_unless_that_is_declined(flux):
    with pytest.warns(ps.CalibrationWarning):
        found = ps.measure(recorded(), SHIFTS, flux=flux, mask=PART)
    np.testing.assert_allclose(found.psa.flux, FLUX / FLUX.mean() if flux else 1, atol=2e-3)


@pytest.mark.parametrize("slope", [0, 0.1, 0.5, 1])
def test_an_open_beam_corrects_a_nulled_cavity(slope):
    truth = 0.7 + slope * X
    assert error(ps.measure(recorded(truth), SHIFTS, flux=OPEN, mask=PART).phase, truth) < 0.003


def test_a_nulled_cavity_cannot_tell_its_own_flux():
    found = ps.measure(recorded(0.7), SHIFTS, flux=True, mask=PART)
    assert error(found.phase, 0.7) < 2 * found.budget["piston"]


@pytest.mark.parametrize("flux", [FLUX, True, OPEN])
def test_a_given_field_takes_the_flux(flux):
    tilts = np.array([[0, 0], [4, -1], [-2, 3], [1, 4], [-4, -2], [3, 2]]) / 10
    field = ps.ShiftField(SHIFTS, X.shape, tilts=tilts)
    frames = FLUX[:, None, None] * LIGHT * (1 + 0.6 * PART * np.cos(TRUTH + field.shift_maps()))
    found = ps.measure(np.random.default_rng(0).normal(frames, 3), field, flux=flux, mask=PART)
    np.testing.assert_allclose(found.field.psa.flux, FLUX, atol=1e-3)
    assert error(found.phase) < 0.003


@pytest.mark.parametrize("steps", [None, SHIFTS])
def test_each_scan_and_the_reference_have_their_own(steps):
    fluxes = [FLUX, FLUX[::-1], np.ones(6)]
    stack = np.stack([recorded(flux=flux, rng=n) for n, flux in enumerate(fluxes)], axis=1)
    flat = recorded(TRUTH - X, np.roll(FLUX, 2))
    for frames in (stack, da.from_array(stack, chunks=(2, 1, 50, 128))):
        assert error(ps.measure(frames, steps, flux=OPEN, reference=flat).phase, X) < 0.004
    assert error(ps.measure(stack, steps, flux=np.concatenate(fluxes)).phase) < 0.003
    with pytest.raises(ValueError, match=r"5 values for 6 frames.*all 18"):
        ps.measure(stack, steps, flux=FLUX[:5])


@pytest.mark.parametrize("steps", [None, SHIFTS])
def test_factors_are_not_those_of_the_reference(steps):
    flat = recorded(TRUTH - X, np.ones(6))
    assert error(ps.measure(recorded(), steps, flux=FLUX, reference=flat).phase, X) < 0.004


@pytest.mark.parametrize("level", [0, 255, np.nan])
def test_a_blank_scan_has_no_flux_to_read(level):
    stack = np.stack([recorded(), np.full((6, *X.shape), level), recorded(flux=FLUX[::-1])], axis=1)
    with pytest.warns(ps.PhasestepWarning, match="scan 1: no pixel has fringes"):
        assert error(ps.measure(stack, flux=OPEN).phase[::2]) < 0.003
    with pytest.raises(ValueError, match=r"scan 0: .* have fringes"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.CalibrationWarning)
        ps.measure(stack, flux=PART)


@pytest.mark.parametrize(
    ("flux", "second"), [(FLUX, FLUX), (OPEN, FLUX[::-1]), ([*FLUX, *FLUX[::-1]], FLUX[::-1])]
)
def test_periods(flux, second):
    position = 100 + 60 * X
    groups = [recorded(2 * np.pi * position / p, f) for p, f in ((21, FLUX), (24, second))]
    found = ps.measure(np.concatenate(groups), SHIFTS, flux=flux, periods=[21, 24], mask=PART)
    assert np.nanmax(abs(found.position - position)) < 0.05


def test_lines_and_labelled_frames():
    line = recorded()[:, 48]
    for marked in (OPEN[48], OPEN[48].astype(int)):
        found = ps.measure(line, SHIFTS, flux=marked, mask=PART[48])
        np.testing.assert_allclose(found.psa.flux, FLUX, atol=2e-3)
    frames, marked = xr.DataArray(recorded(), dims=[*"nyx"]), xr.DataArray(OPEN.T, dims=[*"xy"])
    np.testing.assert_allclose(ps.measure(frames, axis="n", flux=marked).psa.flux, FLUX, atol=1e-3)


@pytest.mark.parametrize("held", [1, 1 << 28])
def test_the_commands_read_a_map_from_a_file(tmp_path, monkeypatch, capsys, held):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(scans, "MAX_HELD_BYTES", held)
    np.save("frames.npy", recorded())
    Image.fromarray(OPEN).save("open.png")
    for line in ("calibrate", "measure --step 60deg -o out.npz"):
        assert main([*line.split(), "frames.npy", "--flux", "open.png", "--json"]) == 0
        np.testing.assert_allclose(json.loads(capsys.readouterr().out)["flux"], FLUX, atol=1e-3)
    settings = ps.io.read_map("out.npz").settings
    assert (settings["flux"], settings["flux_map"]) == (pytest.approx(FLUX, abs=1e-3), "open.png")

    for line in ("calibrate -o open.png", "measure -o out.npz --report open.png"):
        assert main([*line.split(), "frames.npy", "--flux", "open.png", "--force"]) == 1
        assert "is an input" in capsys.readouterr().err
    with pytest.raises(ValueError, match="is an input"):
        ps.measure("frames.npy", flux="open.png").report("open.png", overwrite=True)


@pytest.mark.parametrize(
    ("flux", "message"),
    [
        ("yes", '"auto", True, False or a factor per frame, or a boolean map'),
        (None, "flux is None"),
        (-FLUX, "must be positive"),
        (FLUX[:5], "5 values for 6 frames"),
        (OPEN.T, r"shape \(128, 96\).*\(96, 128\)"),
        (OPEN[0], r"shape \(128,\)"),
        (OPEN & PART, "marks no pixels"),
    ],
)
def test_what_is_no_flux(flux, message):
    with pytest.raises(ValueError, match=message):
        ps.measure(recorded(), SHIFTS, flux=flux)
    with pytest.raises(ValueError, match=message):
        read(recorded(), flux)


@pytest.mark.parametrize("white", [1500, 1023])
def test_bad_pixels_are_passed_over(white):
    frames = recorded(light=LIGHT * white / 1500).round().clip(0, white)
    rng = np.random.default_rng(1)
    kind = rng.integers(20, size=X.shape)
    frames[:, kind == 0], frames[:, kind == 1], frames[2, kind == 2] = 0, 900, np.nan
    frames[:, kind == 3] = rng.uniform(0, white, (6, np.count_nonzero(kind == 3)))
    np.testing.assert_allclose(read(frames), FLUX, atol=5e-4)


@pytest.mark.parametrize("blank", [0, np.nan, 1023])
def test_a_blank_frame_leaves_the_others_their_flux(blank):
    frames, others = recorded(light=LIGHT / 3).round(), np.arange(6) != 2
    frames[2] = blank
    np.testing.assert_allclose(read(frames)[others], FLUX[others] / FLUX[others].mean(), atol=5e-4)
    with pytest.warns(ps.CalibrationWarning, match="left out frame 2"):
        assert error(ps.measure(np.nan_to_num(frames), flux=OPEN, mask=PART).phase) < 0.01


@pytest.mark.parametrize("noise", [0, 0.1, 0.4, 30])
@pytest.mark.parametrize("flux", [np.ones(6), np.array([1.1, 1.1, 1.1, 1.1, 0.9, 0.7])])
def test_even_light_is_neither_clipped_nor_dead_and_noise_is_no_fringes(noise, flux):
    frames = recorded(flux=flux, light=100 + 0 * X, noise=noise).round()
    np.testing.assert_allclose(read(frames), flux, atol=1e-3 + noise / 1000)


@pytest.mark.parametrize("count", [3, 4, 6])
@pytest.mark.parametrize(
    "marked", [PART, X > 0.4, X > -2, np.hypot(X, Y) < 0.05], ids=["part", "edge", "all", "spot"]
)
def test_marked_pixels_with_fringes_are_refused(count, marked):
    frames = recorded(flux=FLUX[:count], shifts=2 * np.pi * np.arange(count) / count, noise=40)
    with pytest.raises(ValueError, match="have fringes"):
        read(frames, marked)


def test_so_is_speckle():
    with pytest.raises(ValueError, match="have fringes"):
        read(recorded(np.random.default_rng(0).uniform(0, 7, X.shape)), PART)


@pytest.mark.parametrize(("black", "noise"), [(0, 0), (0, 3), (100, 3), (np.nan, 0)])
def test_marked_pixels_without_light_are_refused(black, noise):
    with pytest.raises(ValueError, match="no light"):
        read(recorded(light=LIGHT * PART, noise=noise) + black)


@pytest.mark.parametrize("white", [255, 1000])
def test_a_clipped_open_beam_is_refused(white):
    with pytest.raises(ValueError, match=f"clipped at {white}"):
        read(recorded(light=1000 + 0 * X).clip(0, white))
