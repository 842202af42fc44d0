"""Runs the examples of the README, the docs, the docstrings and ``--help``."""

import dataclasses
import doctest
import inspect
import re
import shlex
import shutil
from pathlib import Path

import fizeau
import matplotlib.pyplot as plt
import numpy as np
import phasestep as ps
import public_api
import pytest
import reference
import scenes
import tifffile
import zarr
from numpydoc.docscrape import NumpyDocString
from phasestep._cli.main import main
from platforms import needs_cluster

h5py = pytest.importorskip("h5py")

ROOT = Path(__file__).parents[1]
PUBLIC = dict(public_api.walk())
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def _files_that_the_examples_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    phase = scenes.wavefront(np.random.default_rng(0), 4, 96)
    frames = reference.fringes(phase, reference.CHIRP, 2000, 1500).astype("u2")
    Path("frames").mkdir()
    for n, frame in enumerate(frames):
        for name in (f"frames/{n}.tif", f"scan_{n}.tif"):
            tifffile.imwrite(name, frame)
    tifffile.imwrite("stack.tif", frames)
    zarr.create_array("frames.zarr", data=frames, chunks=(1, 96, 96))
    with h5py.File("run.h5", "w") as file:
        file["images"] = np.moveaxis(frames, 0, -1)
    y, x = np.mgrid[-1.1:1.1:96j, -1.1:1.1:96j]
    square = x**2 + y**2
    for name, shape in (("mirror", -45 * square * (square - 1)), ("flat", x * y)):
        Path(name).mkdir()
        frames = reference.fringes(shape + 9 * x, reference.CHIRP, 2000, 1500 * (square < 1))
        for n, frame in enumerate(frames.astype("u2")):
            tifffile.imwrite(f"{name}/{n}.tif", frame)
    heights = np.where(square < 1, 654e-9 / (4 * np.pi) * -45 * square * (square - 1), np.nan)
    ps.Surface(heights, wavelength=654e-9).save("saved.dat")
    Path("maps").mkdir()
    for n in range(4):
        shutil.copytree("mirror", f"run{n + 1}", copy_function=shutil.copyfile)
        turning = np.rot90(heights + 2e-8 * x * y, -n)
        ps.Surface(turning + 1e-8 * x**3, wavelength=654e-9).save(f"maps/{90 * n}.npz")
    np.savetxt("steps.csv", reference.CHIRP, header="rad")
    sweep = fizeau.record(count=48, size=24, noise=0.001)
    tifffile.imwrite("sweep.tif", sweep.frames)
    np.savetxt("sweep.csv", sweep.wavelengths)
    yield
    plt.close("all")


def run_commands(text):
    lines = re.findall(
        r"^ *phasestep ((?:measure|surface|calibrate|analyze|plate|demo)\b.*)$", text, re.M
    )
    return [main([*shlex.split(line, comments=True), "--force"]) for line in lines]


def marked(page):
    marks = [needs_cluster] if "dask.distributed" in page.read_text("utf-8") else []
    return pytest.param(page, marks=marks, id=page.name)


@pytest.mark.parametrize("page", list(map(marked, PAGES)))
def test_page(page, capsys):
    text = page.read_text("utf-8")
    names = {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(code, names)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
            assert not runner.run(example, clear_globs=False).failed, capsys.readouterr().out
            names = example.globs
        elif language == "sh":
            assert not any(run_commands(code)), capsys.readouterr().err
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_stands_by_itself_and_its_example_runs(name, capsys):
    member = PUBLIC[name]
    text = inspect.getdoc(member)
    sections = NumpyDocString(text)
    example = doctest.DocTestParser().get_doctest(text, {"np": np, "ps": ps}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    assert not runner.run(example).failed, capsys.readouterr().out
    assert sections["Summary"]

    def described(section):
        return {each.strip(" *") for entry in sections[section] for each in entry.name.split(",")}

    if dataclasses.is_dataclass(member):
        fields = {field.name for field in dataclasses.fields(member) if field.name[0] != "_"}
        assert described("Attributes") >= fields
    elif (
        inspect.isfunction(member)
        or inspect.ismethod(member)
        or member in (ps.PSA, ps.ShiftField, ps.Accumulator, ps.Surface)
    ):
        signature = inspect.signature(member)
        assert described("Parameters") == set(signature.parameters) - {"self"}
        assert bool(sections["Returns"]) == (signature.return_annotation not in (None, "None"))
        assert example.examples


@pytest.mark.parametrize("command", ["measure", "surface", "calibrate", "analyze", "plate", "demo"])
def test_help_has_working_examples_and_the_manual_has_every_option(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = capsys.readouterr().out
    assert set(run_commands(text.partition("examples:")[2])) == {0}
    manual = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    assert {option for option in re.findall(r"--[a-z-]+", text) if option not in manual} == set()


def test_the_reference_has_every_name():
    listed = re.findall(
        r":: phasestep\.(\w+)", (ROOT / "docs" / "reference.rst").read_text("utf-8")
    )
    assert sorted(listed) == sorted(ps.__all__)
