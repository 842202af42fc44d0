"""Projected fringes are shown with no Strehl ratio and no waves."""

import json
import re
from pathlib import Path

import numpy as np
import phasestep as ps
import pytest
import reference
from phasestep._cli.main import main

Y, X = np.mgrid[-1.1:1.1:67j, -1.1:1.1:67j]
POSITION = 200 + 60 * X + 20 * Y**2
PERIODS = "frames.npy --periods 21,24,27"
OPTICAL = re.compile(r"Strehl|waves|[Ww]avefront")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shifts, pupil = np.pi / 2 * np.arange(4), 1.0 * (np.hypot(X, Y) < 1)
    groups = [reference.fringes(2 * np.pi * POSITION / p, shifts, 2, pupil) for p in (21, 24, 27)]
    np.save("frames.npy", np.concatenate(groups))

    def command(line):
        assert main([*line.split(), "--force"]) == 0
        return capsys.readouterr().out

    return command


@pytest.mark.parametrize(
    "options",
    [
        PERIODS,
        f"{PERIODS} --wavelength 5mm",
        f"{PERIODS} --wavelength 2um --conic -1 --radius 9m --diameter 1cm",
        "frames.npy --frames 0:4 --wavelength 5mm",
    ],
)
def test_in_the_summary_and_the_report(run, options):
    for line in (f"measure {options} --step 90deg -o map.npz", "surface map.npz"):
        printed = run(f"{line} --zernike 4 --report page.svg")
        assert "Zernike" in printed and "RMS" in printed
        assert not OPTICAL.search(printed + Path("page.svg").read_text("utf-8"))
    assert not OPTICAL.search(ps.Surface.load("map.npz")._repr_html_().split("<table")[1])


def test_one_period_on_a_wall_needs_no_option_to_be_known(run):
    shifts = np.pi / 2 * np.arange(4)
    for slope, is_optical in ((20, False), (2, True)):
        np.save("wall.npy", reference.fringes(slope * X, shifts))
        line = "measure wall.npy --step 90deg --unwrap -o map.npz"
        assert bool(OPTICAL.search(run(line))) == is_optical
        assert {"strehl", "wavefront"} < json.loads(run(f"{line} --json")).keys()
    assert OPTICAL.search(run("measure frames.npy --frames 0:4 --step 90deg --unwrap -o map.npz"))


@pytest.mark.parametrize("kind", ["tif", "gsf", "x3p", "dat"])
def test_every_format_remembers(run, kind):
    run(f"measure {PERIODS} --step 90deg --wavelength 2um --pixel-size 1mm -o map.{kind}")
    run(f"surface map.{kind} -o copy.npz")
    assert not OPTICAL.search(run("surface copy.npz --wavelength 3um"))


def test_json_keeps_its_keys(run):
    rest = "--step 90deg --zernike 4 -o map.npz --wavelength 633nm"
    assert OPTICAL.search(run(f"measure frames.npy --frames 0:4 {rest}"))
    light = json.loads(run(f"measure frames.npy --frames 0:4 {rest} --json"))
    projected = json.loads(run(f"measure {PERIODS} {rest} --json"))
    assert projected.keys() == light.keys() | {"range"}
    for key in ("surface", "wavefront"):
        assert projected[key] == pytest.approx(light[key])
    assert projected["zernike"][1] == pytest.approx(light["zernike"][1])
    assert projected["strehl"] == pytest.approx(light["strehl"])
