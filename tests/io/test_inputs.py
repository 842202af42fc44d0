"""No spelling of a path lets an output replace an input."""

import os
from pathlib import Path

import numpy as np
import phasestep as ps
import pytest
import reference
import tifffile
from phasestep._cli.main import main
from platforms import CAN_LINK, needs_links

SHIFTS = 0.9 * np.arange(24)
Y, X = np.mgrid[-1:1:24j, -1:1:24j]
FRAMES = reference.fringes(6 * X + 2 * Y, SHIFTS, 2, 1.0 * (X < 0.7)).astype("f4")
# Files are read by content, so any input may have the extension of any output.
WRITERS = {
    "frames": lambda file: tifffile.imwrite(file, FRAMES),
    "mask": lambda file: tifffile.imwrite(file, (X < 0.5).astype("u1")),
    "flux": lambda file: tifffile.imwrite(file, (X > 0.7).astype("u1")),
    "reference": lambda file: tifffile.imwrite(file, FRAMES),
    "shifts": lambda file: np.savetxt(file, SHIFTS, header="shift (rad)"),
    "psa": lambda file: ps.design.least_squares(SHIFTS).save(file),
}


@pytest.fixture(autouse=True)
def _data_at_home(home, monkeypatch):
    monkeypatch.chdir(home)
    Path("data/inner").mkdir(parents=True)
    if CAN_LINK:
        Path("shortcut").symlink_to(Path("data/inner"), target_is_directory=True)
    tifffile.imwrite("stack.tif", FRAMES)


def spellings(name):
    """Of a file in the folder "data", from the home folder."""
    soft, hard = (f"{link}{Path(name).suffix}" for link in ("soft", "hard"))
    os.link(f"data/{name}", hard)
    folders = ["data", "~/data", "./~/data", Path("data").absolute(), "data//."]
    names = [*(f"{f}/{name}" for f in folders), f"data/{name}/", f"data/{name}/.", hard]
    if CAN_LINK:
        os.symlink(Path("data", name), soft)
        names.append(soft)
    if os.name == "nt":
        return [*names, f"~\\data\\{name}", f"DATA/{name.upper()}"]
    # Windows takes ".." out before it follows a link.
    return [*names, f"shortcut/../{name}"] if CAN_LINK else names


def measure(kind, path):
    steps = {} if kind in ("shifts", "psa") else {"step": 0.9}
    return ps.measure(**{"frames": FRAMES, kind: path}, **steps)


def assert_refused(write, path):
    with pytest.raises(ValueError, match="is an input"):
        write(path, overwrite=True)


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(("method", "name"), [("save", "input.tif"), ("report", "input.png")])
def test_every_input_in_every_spelling(kind, method, name):
    WRITERS[kind](f"data/{name}")
    names = spellings(name)
    for given in names:
        found = measure(kind, given)
        for target in names:
            assert_refused(getattr(found, method), target)
        assert_refused(getattr(found.surface.remove("tilt"), method), f"data/{name}")


@needs_links
@pytest.mark.parametrize("kind", WRITERS)
def test_after_the_way_to_it_has_gone(kind):
    WRITERS[kind]("data/input.tif")
    os.symlink(Path("data/input.tif").absolute(), "data/inner/link.tif")
    found = measure(kind, "shortcut/link.tif")
    os.remove("shortcut")
    os.remove("data/inner/link.tif")
    os.chdir("data/inner")
    assert_refused(found.save, "../input.tif")


@pytest.mark.parametrize("kind", ["frames", "mask", "flux", "reference"])
@pytest.mark.parametrize("given", ["data/", "~/data/in*.tif"])
def test_a_folder_or_a_pattern_names_what_it_holds(kind, given, capsys):
    WRITERS[kind]("data/input.tif")
    assert_refused(measure(kind, given).save, "data/input.tif")
    if kind in ("mask", "flux"):
        assert main(
            ["calibrate", "stack.tif", f"--{kind}", given, "-o", "data/input.tif", "--force"]
        )
        assert "is an input" in capsys.readouterr().err


def test_a_saved_map_however_it_was_opened():
    ps.measure(FRAMES, SHIFTS).save("~/data/map.npz")
    loaded, plain = ps.Surface.load("~/data/map.npz"), ps.measure(FRAMES, SHIFTS).surface
    references = ["~/data/map.npz", ps.io.read_map("data/map.npz"), loaded]
    results = [loaded, plain - loaded, *(measure("reference", each) for each in references)]
    for target in spellings("map.npz"):
        for result in results:
            assert_refused(result.save, target)


def test_a_name_that_gains_a_suffix():
    WRITERS["mask"]("map_1.tif")
    scans = ps.measure(np.stack([FRAMES, FRAMES], 1), SHIFTS, mask="map_1.tif")
    assert_refused(scans.save, "~/map.tif")
    assert not Path("map_0.tif").exists()
    np.savetxt("plate_thickness.gsf", 633 - 1e-2 * np.arange(24), header="wavelength (nm)")
    with pytest.warns(ps.PhasestepWarning):
        plate = ps.measure_plate(FRAMES, wavelengths="~/plate_thickness.gsf")
    assert_refused(plate.save, "plate.gsf")
    assert_refused(plate.thickness.save, "plate_thickness.gsf")


@pytest.mark.parametrize(
    ("kind", "line"),
    [
        ("frames", "measure {} -o {}"),
        ("frames", "calibrate {} --field 1 --save-field {}"),
        ("frames", "plate {} -o plate.npz --report {}"),
        ("mask", "plate stack.tif --mask {} -o plate.npz --report {}"),
        ("flux", "calibrate stack.tif --flux {} -o {}"),
        ("reference", "measure stack.tif --reference {} -o map.npz --report {}"),
        ("shifts", "measure stack.tif --shifts {} -o {}"),
        ("shifts", "plate stack.tif --wavelengths {} -o plate.npz --report {}"),
        ("psa", "analyze {} -o {}"),
        ("frames", "surface {} -o {}"),
    ],
)
def test_the_commands(kind, line, capsys):
    name = "input.png" if "--report" in line or "analyze" in line else "input.tif"
    WRITERS[kind](f"data/{name}")
    names = spellings(name)
    for pair in [*((names[0], each) for each in names), *((each, names[0]) for each in names)]:
        assert main([*line.format(*pair).split(), "--force"]) == 1
        assert "is an input" in capsys.readouterr().err
