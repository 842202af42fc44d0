"""The codes of warnings, and what they are said to concern."""

import pickle
import re
import warnings
from pathlib import Path

import dask.array  # noqa: F401  It changes how exceptions are copied.
import numpy as np
import phasestep as ps
import pytest
from phasestep._support.warnings import CATEGORIES, capture, concerning, messages, warn

Y, X = np.mgrid[-1:1:96j, -1:1:96j]
SHIFTS = np.arange(6) * np.pi / 3


def recorded(shifts=SHIFTS, low=0, high=4095, phase=20 * X + 6 * Y**2):
    frames = ps.simulate(phase, shifts, background=2000, modulation=1500, noise=10, rng=0)
    return frames.clip(low, high)


def said(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = ps.measure(*arguments, **options)
    assert found.warnings == tuple(str(each.message) for each in caught)
    return [(each.message.code, str(each.message).rpartition(": ")[0]) for each in caught]


def test_a_code_survives_an_error_filter_and_a_pickle():
    with pytest.raises(ps.CalibrationWarning) as raised:
        ps.measure(recorded(high=3200), SHIFTS)
    assert pickle.loads(pickle.dumps(raised.value)).code == "clipped"
    assert ps.SurfaceWarning("a user's own").code == "other"


def test_scans_with_one_fault_share_a_warning_and_others_do_not():
    scans = [recorded(), recorded(high=3400), recorded(low=600), recorded(high=3380)]
    clipped = [each for each in said(np.stack(scans), SHIFTS, axis=1) if each[0] == "clipped"]
    assert clipped == [("clipped", "scan 1 (likewise 3)"), ("clipped", "scan 2")]


def test_a_scan_or_a_period_of_the_reference_is_named():
    good, bad = recorded(), recorded(0.8 * SHIFTS)
    found = said(np.stack([good, good]), SHIFTS, axis=1, reference=np.stack([good, bad]))
    assert found[0] == ("wrong-steps", "reference: scan 1")
    groups = [recorded(phase=40 * X / period) for period in (2, 3)]
    spoilt = [groups[0], groups[1].clip(0, 3400)]
    found = said(np.vstack(groups), SHIFTS, periods=[2, 3], reference=np.vstack(spoilt))
    assert found == [("clipped", "period 3: reference")]


def test_warnings_are_emitted_before_an_error():
    with pytest.warns(ps.CalibrationWarning, match="not fit") as given, pytest.raises(ValueError):
        ps.measure(recorded(), step=0.7, min_modulation=1e9)
    assert given[0].filename == __file__


def test_no_warning_of_a_scan_hides_another():
    with capture() as captured, concerning(scan=2):
        for text in ("one", "two", "one"):
            warn("turns", text)
    assert messages(captured) == ("scan 2: one", "scan 2: two")


def test_every_code_is_used_and_is_in_the_manual():
    source = "".join(path.read_text("utf-8") for path in Path(ps.__file__).parent.rglob("*.py"))
    used = re.findall(
        r'\b(?:(?:warn|coded|Caveat)\(\s*|return (?="[a-z-]+", f?"the))"([a-z-]+)"', source
    )
    assert set(used) == set(CATEGORIES)
    manual = (Path(__file__).parents[2] / "docs" / "warnings.md").read_text("utf-8")
    listed = {
        code: section.partition("`")[0]
        for section in manual.split("\n## `")[1:]
        for code in re.findall(r"^\| `([a-z-]+)` \|", section, re.M)
    }
    assert listed == {code: category.__name__ for code, category in CATEGORIES.items()}
