"""The plate command, and the files of wavelengths that it reads."""

import json

import fizeau
import numpy as np
import pytest
import tifffile
from phasestep._cli.main import main
from phasestep.io._text.wavelengths import read_wavelengths

GLASS = "--wavelengths log.csv --index 1.5 --group-index 1.5"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def plate(recording, options):
        """The summary, or the error."""
        tifffile.imwrite("scan.tif", (50_000 * recording.frames + 200).astype("u2"))
        np.savetxt("log.csv", 1e9 * recording.wavelengths, header="wavelength (nm)")
        status = main(["plate", "scan.tif", "--json", *options.split()])
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return plate


def relief(values):
    return values - values.mean()


def assert_close(found, true):
    assert np.sqrt(np.mean((found - true) ** 2)) < 0.5e-9


@pytest.mark.parametrize(
    ("setup", "option"),
    [
        ({"falling": True}, ""),
        ({"gaps": (0.3,)}, "--gap shorter"),
        ({"gaps": (3, 9), "count": 96, "step": 2.5, "plate": 2e-3}, "--gap shorter"),
    ],
    ids=str,
)
def test_faces_and_thickness(run, setup, option):
    recording = fizeau.record(**{"count": 64, "size": 128} | setup)
    summary = run(recording, f"{GLASS} {option} -o out.npz")
    gap, plate = recording.layers[:2]
    assert summary["warnings"] == []
    assert summary["thickness"]["mean"] == pytest.approx(plate.mean(), abs=1e-10)
    assert len(summary["written"]) == 1
    with np.load("out.npz") as saved:
        assert_close(saved["front"], -relief(gap))
        assert_close(saved["thickness"], plate)
        assert_close(saved["back"], -relief(gap + plate))


def test_without_a_wavemeter_the_maps_are_relative(run):
    recording = fizeau.record(count=64, falling=True)
    summary = run(recording, "--wavelength 632.9nm --rising --index 1.5 -o out.tif")
    assert summary["written"] == ["out_front.tif", "out_thickness.tif", "out_back.tif"]
    assert summary["warnings"] == []
    assert_close(tifffile.imread("out_thickness.tif"), relief(recording.layers[1]))
    assert_close(tifffile.imread("out_front.tif"), -relief(recording.layers[0]))


def test_a_plate_alone_has_only_a_thickness_and_the_page_has_the_warnings(run, tmp_path):
    summary = run(fizeau.record(count=32, gaps=(), falling=True), "-o out.gsf --report page.svg")
    assert summary["written"] == ["out_thickness.gsf", "page.svg"]
    assert summary["unit"] == "rad"
    assert "without --index" in summary["warnings"][0]
    assert "probably upside down" in summary["warnings"][1]
    assert "probably upside down" in (tmp_path / "page.svg").read_text("utf-8")


def test_a_long_series_is_streamed_and_its_clipping_is_named(run, monkeypatch):
    monkeypatch.setattr("phasestep._measurement.reading.MAX_HELD_BYTES", 40_000)
    recording = fizeau.record(count=48, size=48)
    recording.frames = np.minimum(recording.frames, 0.2)
    summary = run(recording, "--wavelength 632.8nm --index 1.5 -o out.npz")
    assert any("clip" in warning for warning in summary["warnings"])
    assert summary["thickness"]["rms"] == pytest.approx(recording.layers[1].std(), abs=0.5e-9)


def test_what_cannot_work_is_refused(run, tmp_path):
    recording = fizeau.record(count=48, size=32, gaps=(1,))
    for options, message in [
        (f"{GLASS} -o out.npz", "13.5 mm of air"),
        (f"{GLASS} --frames 1: -o out.npz", "48 wavelengths, but there are 47 frames"),
        (f"{GLASS} --rising -o out.npz", "leave --rising out"),
        ("--group-index 1.5 -o out.npz", "needs --index"),
        ("-o out.x3p", "needs --wavelengths"),
    ]:
        assert message in run(recording, options)
    assert not list(tmp_path.glob("out*"))


def test_the_demo_shows_the_false_piston_in_nanometres(capsys):
    assert main(["demo", "--json"]) == 0
    linear, ours = json.loads(capsys.readouterr().out)["thickness_errors"].values()
    assert abs(linear["mean"]) > 15e-9
    assert abs(ours["mean"]) < 0.05e-9
    assert ours["rms"] < 0.2e-9


NM = [632.991, 632.9935, 632.9962, 632.9991]


def rows(pattern, convert=float):
    return "".join(pattern.format(convert(value), n=n) + "\n" for n, value in enumerate(NM))


@pytest.mark.parametrize(
    "text",
    [
        rows("{}"),
        rows("{}").replace(".", ","),
        rows("{n},{}"),
        rows("{} nm"),
        rows("{}", lambda nm: nm * 1e-9),
        rows("{}", lambda nm: nm * 1e-3),
        f"wavelengths = {NM}",
        "# A 3 mm plate, at a temperature of 21 °C\n" + rows("{}"),
        "λ [µm]\n" + rows("{}", lambda nm: nm * 1e-3),
        "Wavelength (Å)\n" + rows("{}", lambda nm: nm * 10),
        "Frequency [THz]\n" + rows("{}", lambda nm: 299792.458 / nm),
        "wavenumber (cm-1)\n" + rows("{}", lambda nm: 1e7 / nm),
        "Zeit (s);Wellenlänge (nm);Leistung (mW)\n" + rows("1{n},5;{};4,2").replace(".", ","),
        "set wavelength (nm),wavelength (nm),wavelength std (nm)\n" + rows("633.{n},{},0.0001"),
        "Time [ms]\tWavelength, air [nm]\tWavelength, vac [nm]\n" + rows("1{n}0\t632.8\t{}"),
    ],
)
def test_wavelengths_are_read_as_they_are_logged(text, tmp_path):
    (tmp_path / "log.txt").write_text(text, "utf-8")
    np.testing.assert_allclose(read_wavelengths(tmp_path / "log.txt"), np.array(NM) * 1e-9, 1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wavelength in air (nm)\n" + rows("{}"), "convert the wavelengths to vacuum"),
        (rows("{0} {0}"), "2 columns"),
        ("frequency\n" + rows("{}"), "does not give their unit"),
        (rows("{}", lambda nm: nm * 10), "does not give their unit"),
        ("wavelength (m)\n" + rows("{}"), "no laser's wavelength"),
        ("detuning (pm)\n" + rows("{n}.5"), "not the wavelengths of one sweep"),
        ("temperature\n" + rows("18.{n}"), "not the wavelengths of one sweep"),
        (rows("{}") + "-3\n", "not the wavelengths of one sweep"),
    ],
)
def test_other_numbers_are_not_taken_for_wavelengths(text, message, tmp_path):
    (tmp_path / "log.txt").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=message):
        read_wavelengths(tmp_path / "log.txt")
