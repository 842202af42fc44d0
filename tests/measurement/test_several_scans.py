"""Each scan of a recording gets steps that fit it."""

import dask.array as da
import numpy as np
import phasestep as ps
import pytest
import reference
import tifffile
from phasestep._measurement import fitting, scans

Y, X = np.mgrid[-1:1:96j, -1:1:96j]
TRUTH = 20 * X + 7 * Y + 6 * Y**2
UNEVEN = np.array([0, 1.2, 2.1, 3.6, 4.4, 5.9, 7.0])
TILTS = np.array([[0, 0], [4, -1], [-2, 3], [1, 4], [-4, -2], [3, 2], [0, -3]]) / 10


def recorded(shifts=UNEVEN, phase=TRUTH, *, tilts=None, flux=1, rng=0):
    shifts = shifts[:, None, None] + (0 if tilts is None else np.tensordot(tilts, [X, Y], 1))
    frames = np.reshape(flux, (-1, 1, 1)) * (2000 + 1500 * np.cos(phase + shifts))
    return np.random.default_rng(rng).normal(frames, 5)


def measure(stack, **options):
    return ps.measure(np.stack(stack), axis=1, **options)


def errors(found, truths=TRUTH):
    """Piston counts, so direction and origin do too."""
    return np.sqrt(np.mean(reference.wrap(found.phase - truths) ** 2, axis=(1, 2)))


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(1) or function(*a, **k))
    return calls


@pytest.mark.parametrize(("nominal", "sign"), [(None, 1), (-1.2, -1)])
def test_scans_with_other_steps_are_calibrated_once_for_each_kind(monkeypatch, nominal, sign):
    calls = counted(monkeypatch, fitting.ScanFitter, "_chosen")
    stack = [recorded(scale * UNEVEN, rng=n) for n, scale in enumerate([1, 0.9, 1, 1.3, 0.9, 1])]
    found = measure(stack, nominal=nominal)
    assert errors(found, sign * TRUTH).max() < 0.003
    np.testing.assert_allclose(found.psa.shifts, sign * UNEVEN, atol=1e-3)
    assert len(calls) == 3


def test_steps_far_from_the_first_scans_are_no_fault():
    assert errors(measure([recorded(0.7 * UNEVEN), recorded(1.9 * UNEVEN)])).max() < 0.004


def test_scans_that_the_given_steps_do_not_fit_are_named_and_calibrated(monkeypatch):
    calls = counted(monkeypatch, fitting.ScanFitter, "_chosen")
    stack = [recorded(UNEVEN * (0.9 if n in (3, 5) else 1), rng=n) for n in range(7)]
    with pytest.warns(ps.CalibrationWarning, match=r"scan 3 \(likewise 5\): .* not fit") as given:
        assert errors(measure(stack, shifts=UNEVEN)).max() < 0.003
    assert (len(given), len(calls)) == (1, 2)


def test_slight_flicker_and_vibration_do_not_carry_over():
    flux = 1 + 0.02 * np.cos(UNEVEN)
    flaws = [{"tilts": TILTS / 4}, {"tilts": -TILTS / 4}, {}, {"flux": flux}, {"tilts": TILTS / 4}]
    stack = [recorded(**flaw, rng=n) for n, flaw in enumerate(flaws)]
    assert errors(measure(stack)).max() < 0.003


@pytest.mark.parametrize("tilts", [None, TILTS / 4])
@pytest.mark.parametrize("slope", [0, 0.05, 0.3])
def test_a_cavity_that_is_nulled_later_keeps_the_first_steps(slope, tilts):
    truths = np.array([TRUTH, *(slope * X + piston for piston in (0.3, 1.1, 2.0, -2.5))])
    stack = [recorded(phase=truth, rng=n) for n, truth in enumerate(truths)]
    stack[0] = recorded(tilts=tilts)
    assert errors(measure(stack), truths).max() < 0.005


@pytest.mark.parametrize("level", [9, 0, np.nan])
def test_a_blank_scan_is_named_and_the_others_are_measured(level):
    stack = [recorded(), np.full((7, 96, 96), level), recorded(0.9 * UNEVEN)]
    with pytest.warns(ps.PhasestepWarning, match="scan 1: no pixel has fringes") as given:
        found = measure(stack)
    assert len(given) == 1 and errors(found)[::2].max() < 0.003


def test_whole_turns_follow_across_a_blank_scan():
    stack = [recorded(phase=TRUTH + 1.2 * n) for n in range(7)]
    stack[5] = np.zeros_like(stack[5])
    with pytest.warns(ps.PhasestepWarning, match="scan 5: no pixel"):
        maps = measure(stack).unwrapped
    assert np.mean(maps[6] - maps[0]) == pytest.approx(7.2, abs=0.01)


def test_each_scan_of_a_reference_is_calibrated_too():
    flat = np.stack([recorded(scale * UNEVEN, TRUTH - X) for scale in (1.1, 0.8)])
    assert errors(measure([recorded(), recorded(rng=1)], reference=flat), X).max() < 0.005


def test_streamed_and_dask_scans(tmp_path, monkeypatch):
    stack = np.stack([recorded(scale * UNEVEN, rng=n) for n, scale in enumerate([1, 0.9, 1])])
    assert errors(ps.measure(da.from_array(stack, chunks=(1, 7, 50, 96)), axis=1)).max() < 0.003
    monkeypatch.setattr(scans, "MAX_HELD_BYTES", 1)
    calls = counted(monkeypatch, fitting.ScanFitter, "_chosen")
    tifffile.imwrite(tmp_path / "s.tif", stack.astype("f4"), imagej=True, metadata={"axes": "TZYX"})
    assert errors(ps.measure(tmp_path / "s.tif")).max() < 0.003
    assert len(calls) == 2


def test_each_scan_of_the_recorded_hyperstack_is_as_good_as_by_itself(data):
    """Five pairs of steps recur in turn, from 90° and 95° to 131° and 140°."""
    series = ps.io.open_frames(data / "hyperstack")
    found = ps.measure(series)
    alone = [ps.measure(series[n : n + 3]).unwrapped for n in range(0, 150, 3)]
    ours, best = ([reference.ripple(x, [2])[0] for x in maps] for maps in (found.unwrapped, alone))
    assert max(np.subtract(ours, best)) < 0.01
    assert np.nanmax(abs(reference.wrap(found.unwrapped - alone))) < 0.05
