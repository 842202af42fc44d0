"""What an average takes, and how it reads many files."""

import gc
import io
import os
import re
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import phasestep as ps
import pytest
import tifffile
from phasestep._measurement.averaging import scatter, selection
from phasestep._support import progress
from phasestep.io._saved_scans import SavedScans
from platforms import needs_cluster
from repeats import INSIDE, Z, distance, figure, scan, surfaces, turned

PART = figure(np.random.default_rng(0), 0.3)
SHIFTS = np.arange(6) * np.pi / 3


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def measurement(maps, **options):
    frames = 1 + 0.8 * np.nan_to_num(np.cos(np.add.outer(SHIFTS, np.array(maps))))
    return ps.measure(frames, SHIFTS, **options)


def scans(count, seed=0):
    rng = np.random.default_rng(seed)
    return [scan(rng, PART(Z)) for _ in range(count)]


def test_any_mix_gives_the_same(home):
    maps = scans(7)
    several = measurement(maps[:2])
    measurement(maps[2:4]).save("two.npz")
    Path("maps").mkdir()
    Path("maps/notes.txt").write_text("not a map")
    for name, surface in zip(("maps/9.npz", "maps/10.gsf"), surfaces(maps[4:6]), strict=True):
        surface.save(name)
    expected = ps.average(surfaces(maps))
    for folder in ("maps", "~/maps/*"):
        mean = ps.average(iter([several, Path("two.npz"), folder, *surfaces(maps[6:])]))
        np.testing.assert_allclose(mean.surface.values, expected.surface.values, atol=1e-6)
        np.testing.assert_allclose(mean._record.distances, expected._record.distances, atol=1e-6)
    assert "surfaces" not in vars(several)
    with pytest.raises(ValueError, match="is an input"):
        mean.save("maps/9.npz", overwrite=True)


@pytest.mark.parametrize("kind", ["plain", "Fortran", "compressed"])
def test_scans_are_read_from_any_npz(kind):
    stack = np.array(scans(4), ">f4", order="F" if kind == "Fortran" else "C")
    ps.io.write_map("all.npz", {"unwrapped": stack})
    if kind == "compressed":
        with np.load("all.npz") as archive:
            arrays = dict(archive)
        np.savez_compressed("all.npz", **arrays)
    assert ps.average("all.npz").surface == ps.average(surfaces(stack)).surface


def test_a_blank_scan_keeps_the_numbers_and_the_angles_aligned():
    angles, stand = np.repeat([0, np.pi / 2], 3), figure(np.random.default_rng(1), 0.2, (2, 3))
    maps = turned(np.random.default_rng(2), PART, stand, angles, noise=0.002)
    maps[0][:] = np.nan
    with pytest.warns(ps.PhasestepWarning, match="no pixel has fringes"):
        items = [measurement(maps[:3]), measurement(maps[3:])]
    for given in (angles, angles[::3]):
        with pytest.warns(ps.PhasestepWarning, match="scan 0: left out .* no valid pixel"):
            mean = ps.average(items, angles=given)
        assert mean.rejected == (0,)
        assert distance(mean.surface.values, PART(Z)) < 0.002


def test_heights_may_have_any_wavelength():
    heights = [
        ps.Surface(1e-8 * m, wavelength=w)
        for m, w in zip(scans(3), (None, 5e-7, 6e-7), strict=True)
    ]
    assert ps.average(heights).surface.wavelength == 5e-7


def test_mistakes_name_the_item():
    good = ps.Surface(np.eye(4), pixel_size=1e-3)
    ps.Surface(np.eye(5)).save("large.npz")
    wrapped = measurement(scans(1), unwrap=False)
    wrapped.save("wrapped.npz")
    ps.io.write_map("blank.npz", np.full((4, 4), np.nan))
    Path("empty").mkdir()
    for items, message in [
        ([], "items is empty"),
        ([good, ps.Surface(np.eye(4), unit="rad")], "scan 1 and scan 0 have units 'rad' and 'm'"),
        ([good, "large.npz"], r"scan 1 \(large.npz\) and scan 0 have shapes"),
        ([good, ps.Surface(np.eye(4), pixel_size=2e-3)], "scan 1 and scan 0 have pixel sizes"),
        ([good, wrapped], "item 1 is a wrapped phase"),
        ("wrapped.npz", "wrapped.npz: it holds a wrapped phase"),
        ("blank.npz", "every scan in items is blank"),
        ("empty", "no saved maps in empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            ps.average(items)
    for items in (3, np.ones((2, 4, 4)), [good, np.eye(4)]):
        with pytest.raises(TypeError, match=r"Surface\(values\)"):
            ps.average(items)
    with pytest.raises(FileNotFoundError, match="missing"):
        ps.average("missing.npz")


def test_a_damaged_map_in_a_folder_is_named():
    for number, surface in enumerate(surfaces(scans(3))):
        surface.save(f"{number}.npz")
    os.truncate("1.npz", 1000)
    with pytest.warns(ps.PhasestepWarning, match=r"passed over 1\.npz"):
        assert "of 2 scans" in repr(ps.average("."))


def test_memory_does_not_grow_with_the_files_and_each_is_read_four_times(monkeypatch):
    for number, surface in enumerate(surfaces(scans(4))):
        surface.save(f"{number}.npz")
    reads, read, found = [], SavedScans.read, []

    def counted(*given):
        # NumPy's parsing of headers leaves cycles, which free-threaded Python is slow to collect.
        if len(reads) % 16 == 0:
            gc.collect()
        reads.append(1)
        return read(*given)

    monkeypatch.setattr(SavedScans, "read", counted)
    # So that few files are already more than are held.
    monkeypatch.setattr(selection, "_PILOTS", 4)
    monkeypatch.setattr(scatter, "_BATCHES", 4)
    ps.average("*.npz")
    for repeats in (2, 5):
        reads.clear()
        tracemalloc.start()
        ps.average(["*.npz"] * repeats)
        found.append((tracemalloc.get_traced_memory()[1], len(reads)))
        tracemalloc.stop()
    more_bytes, more_reads = np.diff(found, axis=0)[0]
    assert more_reads == 4 * 12
    assert more_bytes < INSIDE.size * 8


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress_shows_on_a_terminal_only(has_tqdm, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    for is_terminal in (True, False):
        monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
        stream.isatty = lambda answer=is_terminal: answer
        ps.average(surfaces(scans(3)))
        assert bool(re.search(r"adding:.*0/3", stream.getvalue())) == is_terminal


@needs_cluster
def test_the_manual_measures_on_a_cluster_and_averages():
    for number, values in enumerate(scans(4)):
        Path(f"run{number}").mkdir()
        for n, shift in enumerate(SHIFTS):
            frame = 2000 + 1500 * np.nan_to_num(np.cos(values + 9 * Z.real + shift))
            tifffile.imwrite(f"run{number}/{n}.tif", frame.round().astype("u2"))
    manual = (Path(__file__).parents[3] / "docs" / "large-data.md").read_text("utf-8")
    names = {"ps": ps}
    exec(re.search(r"## Many scans.*?```python\n(.*?)```", manual, re.S)[1], names)
    radians = names["mean"].surface.values * 4 * np.pi / 654e-9
    assert distance(radians, PART(Z)) == pytest.approx(0.01 / 4**0.5, rel=0.1)
