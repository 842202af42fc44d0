"""The error that a measurement states, against the one that it has."""

import copy
import itertools
import json
import math
import pickle
import re
import tracemalloc
import warnings

import budgets
import cavity
import dask.array as da
import numpy as np
import phasestep as ps
import pytest
import recorded
from phasestep._budget.model import ErrorModel
from phasestep._cli.main import main
from phasestep._measurement import scans
from scipy import ndimage

Y, X = np.mgrid[-1:1:128j, -1:1:128j]
PHASE, OTHER = 14 * X + 5 * Y**2, 9 * X + 3 * Y
LIGHT = np.exp(-0.6 * (X**2 + Y**2))
UNEVEN = np.array([0, 1.2, 2.1, 3.6, 4.4, 5.9, 7.1])
FLUX = np.array([1.03, 0.95, 1.0, 1.04, 0.97, 1.02, 0.99])
FOUR, SEVEN = ps.catalog.n_step(4), ps.design.recommended(UNEVEN)
CAUSES = ["noise", "steps", "harmonics", "flicker"]


def even(count, degrees):
    return np.radians(degrees) * np.arange(count)


def record(
    shifts, phase=PHASE, *, noise=0.01, flux=1, visibility=0.8, gamma=1, light=LIGHT, seed=0
):
    """``shifts`` may be a map for each frame."""
    angles = phase + (shifts if np.ndim(shifts) == 3 else shifts[:, None, None])
    frames = np.reshape(flux, (-1, 1, 1)) * light * (1 + visibility * np.cos(angles)) ** gamma
    return frames + noise * np.random.default_rng(seed).normal(size=frames.shape)


def measure(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=ps.PhasestepWarning):
        return ps.measure(*arguments, **options)


def is_honest(found, truth=PHASE, **options):
    seen = budgets.compare(found, truth, **options)
    assert seen.is_within(0.85, 1.2), seen.ratios
    return True


def largest(found):
    return max(CAUSES, key=found.budget.get)


@pytest.mark.parametrize("kind", ["calibrated", "right", "wrong"])
def test_the_bench(kind):
    near, pistons = [], []
    for seed, (count, fringes, disturbance) in enumerate(
        itertools.product(cavity.TEXTBOOK, (0, 0.3, 4), cavity.DISTURBANCES), 500
    ):
        scan = cavity.record(seed, count, fringes, disturbance)
        found = measure(scan.frames, unwrap=False, **budgets.steps_of(scan, kind, seed))
        seen = budgets.compare(found, scan.phase, tilt=budgets.is_tilt_an_error(disturbance))
        assert found.warnings or seen.ratios.max() < 3
        near.append(seen.is_within(0.7, 1.4))
        pistons.append(abs(seen.piston) <= 2 * found.budget["piston"])
    assert min(np.mean(near), np.mean(pistons)) >= 0.9


def test_no_field_is_fitted_where_the_frames_cannot_see_it():
    scan = cavity.record(1, 5, 0.3, "air")
    assert cavity.error(ps.measure(scan.frames).phase, scan.phase) < 0.005


@pytest.mark.parametrize(
    ("cause", "frames", "algorithm"),
    [
        ("noise", record(UNEVEN), None),
        ("noise", record(UNEVEN, flux=FLUX), None),
        ("noise", record(UNEVEN, flux=FLUX), ps.design.recommended(UNEVEN).with_flux(FLUX)),
        ("steps", record(even(4, 99)), FOUR),
        ("steps", record(-UNEVEN), ps.design.recommended(-1.06 * UNEVEN)),
        ("harmonics", record(UNEVEN, gamma=1.5), ps.design.least_squares(UNEVEN)),
        ("harmonics", record(even(5, 90), gamma=3), ps.design.recommended(even(5, 90))),
        ("flicker", record(UNEVEN, noise=0.002, flux=FLUX, visibility=0.3 + 0.15 * X), SEVEN),
    ],
)
def test_each_cause_is_named_and_they_add_up_to_the_map(cause, frames, algorithm):
    found = measure(frames, algorithm)
    assert list(found.budget) == [*CAUSES, "piston"]
    assert is_honest(found)
    assert largest(found) == cause
    total = math.hypot(*(found.budget[each] for each in CAUSES))
    assert total == pytest.approx(np.sqrt(np.nanmean(found.phase_std**2)), rel=1e-4)


@pytest.mark.parametrize(("origin", "piston"), [(0, 0.1 * np.pi), (np.pi, 0)])
def test_the_piston_counts_from_a_shift_of_zero(origin, piston):
    given = even(5, 90) - origin
    found = measure(record(1.1 * given), ps.design.recommended(given))
    assert budgets.compare(found, PHASE).piston == pytest.approx(piston, abs=2e-3)
    assert found.budget["piston"] == pytest.approx(piston, abs=2e-3)


def test_the_piston_of_a_formula_is_a_convention():
    formula = ps.PSA(FOUR.shifts, 1j * FOUR.coefficients)
    found = ps.measure(record(FOUR.shifts), formula)
    assert is_honest(found)
    assert found.budget["piston"] < 2e-3


@pytest.mark.parametrize("count", [6, 9, 12])
def test_harmonics_that_are_rejected_are_no_noise_even_if_they_are_speckled(count):
    visibility = np.random.default_rng(1).uniform(0.6, 0.9, X.shape)
    shifts = even(count, 360 / count)
    assert is_honest(measure(record(shifts, gamma=2, visibility=visibility), shifts))


def test_clipping_counts_among_the_harmonics_of_a_finished_algorithm():
    frames = record(even(5, 90), noise=0.003).clip(max=1.3)
    assert largest(measure(frames, ps.design.recommended(even(5, 90)))) == "harmonics"
    assert largest(measure(frames, even(5, 90))) == "noise"


def test_noise_follows_the_light_and_the_place():
    clean = record(even(5, 90), noise=0, visibility=0.95, light=LIGHT**3)
    assert is_honest(measure(np.random.default_rng(0).poisson(3000 * clean) + 100))
    found = measure(record(UNEVEN, noise=np.where(X > 0.3, 0.05, 0.01), light=1))
    left, right = np.median(found.phase_std[:, :64]), np.median(found.phase_std[:, 104:])
    assert right / left == pytest.approx(5, rel=0.15)


def test_three_frames_do_not_show_harmonics():
    texture = LIGHT * np.random.default_rng(0).uniform(0.6, 1, X.shape)
    found = measure(record(even(3, 128), light=texture), step=2 * np.pi / 3)
    assert [name for name, size in found.budget.items() if math.isnan(size)] == ["harmonics"]
    assert is_honest(found)
    assert is_honest(measure(record(even(3, 120), light=texture), step=2 * np.pi / 3))


def test_what_too_few_pixels_cannot_show_is_unknown():
    few = ps.measure(record(UNEVEN)[:, 60:63, 60:63], UNEVEN)
    assert [name for name, size in few.budget.items() if not math.isnan(size)] == ["noise"]
    three = measure(record(even(3, 120))[:, 60:66, 60:66], even(3, 120))
    assert math.isnan(three.budget["noise"])
    assert np.isnan(three.phase_std).all()
    assert np.isnan(three.surface.std).all()


def test_pixels_with_no_fringes_have_any_phase_and_do_not_sway_the_others():
    inside = np.hypot(X, Y) < 0.8
    frames = np.where(X > 0.9, 0, record(UNEVEN, flux=FLUX, visibility=0.8 * inside))
    found, masked = (measure(frames, UNEVEN, min_modulation=least) for least in (0, 0.2))
    assert found.phase_std[X > 0.9] == pytest.approx(np.pi / 3**0.5)
    np.testing.assert_allclose(found.phase_std[inside], masked.phase_std[inside], rtol=0.3)


def test_a_frame_that_does_not_belong():
    frames = record(UNEVEN)
    frames[3] = 0.5
    assert is_honest(measure(frames))
    assert math.isnan(measure(frames, SEVEN).budget["steps"])
    frames[3] = frames[2]
    assert is_honest(measure(frames, SEVEN))


@pytest.mark.parametrize("tilt", [0.1, 1.0])
def test_fields(tilt):
    tilts = np.random.default_rng(0).normal(0, tilt, (7, 2)) * np.sign(UNEVEN)[:, None]
    field = ps.ShiftField(UNEVEN, X.shape, tilts=tilts)
    frames = record(field.shift_maps())
    for algorithm in (None, field):
        found = ps.measure(frames, algorithm)
        assert found.field
        assert is_honest(found)
        assert largest(found) == "noise"


def test_offsets_that_a_field_corrects_are_no_error():
    tilts = np.random.default_rng(0).normal(0, 0.3, (7, 2)) * np.sign(UNEVEN)[:, None]
    frames = record(ps.ShiftField(UNEVEN, X.shape, tilts=tilts).shift_maps())
    found = ps.measure(500 * (frames + FLUX[:, None, None]))
    assert found.field
    assert found.calibration.offset.any()
    assert is_honest(found)


def test_a_given_field_on_four_frames():
    sphere = ps.ShiftField(FOUR.shifts, X.shape, numerical_aperture=0.5)
    found = ps.measure(record(sphere.shift_maps()), sphere)
    assert budgets.compare(found, PHASE).is_within(0.7, 1.4)


def test_vibration_that_is_not_corrected_counts_among_the_steps():
    tilts = np.random.default_rng(0).normal(0, 0.1, (13, 2))
    shifts = ps.ShiftField(even(13, 45), X.shape, tilts=tilts - tilts.mean(axis=0)).shift_maps()
    found = measure(record(shifts, noise=0.003), field=False)
    assert largest(found) == "steps"
    assert budgets.compare(found, PHASE, tilt=False).is_within(0.5, 2)


@pytest.mark.parametrize("sigma", [0.5, 2])
def test_smoothing_takes_out_noise_and_fine_ripple(sigma):
    assert is_honest(ps.measure(record(UNEVEN, 14 * X, noise=0.05), smooth=sigma), 14 * X)
    assert is_honest(measure(record(even(4, 99), 20 * X), FOUR, smooth=sigma), 20 * X)


def test_smoothing_takes_out_less_of_noise_that_neighbours_share():
    noise = ndimage.gaussian_filter(record(UNEVEN, light=0, noise=0.1), (0, 0.8, 0.8))
    assert is_honest(ps.measure(record(UNEVEN, 14 * X, noise=0) + noise, smooth=2), 14 * X)


@pytest.mark.parametrize("smooth", [None, 1.5])
@pytest.mark.parametrize("form", ["frames", "result", "surface", "file", "surface file"])
def test_a_reference_adds_its_own(tmp_path, form, smooth):
    reference = record(UNEVEN, OTHER, noise=0.02, seed=1)
    if form != "frames":
        reference = ps.measure(reference, wavelength=600e-9)
    if "surface" in form:
        reference = reference.surface
    if "file" in form:
        reference.save(reference := tmp_path / "cavity.npz")
    found = ps.measure(record(UNEVEN), reference=reference, wavelength=600e-9, smooth=smooth)
    assert is_honest(found, PHASE - OTHER)


@pytest.mark.parametrize("fringes", [0, 4])
def test_the_dark_round_a_pupil_has_no_say(fringes):
    scan, flat = (cavity.record(600, 5, each, "flicker") for each in (fringes, 0.3))
    found = ps.measure(scan.frames, reference=flat.frames, nominal=np.pi / 2)
    assert is_honest(found, scan.phase - flat.phase)
    own = [ps.measure(each.frames, nominal=np.pi / 2).budget["piston"] for each in (scan, flat)]
    assert found.budget["piston"] == pytest.approx(math.hypot(*own), rel=0.2)


def test_a_reference_with_no_deviation_is_taken_as_exact():
    for reference in ({"phase": OTHER, "phase_std": "unknown"}, ps.Surface(OTHER, unit="rad")):
        assert is_honest(ps.measure(record(UNEVEN), reference=reference), PHASE - OTHER)


def test_the_ripple_and_piston_of_a_reference_cancel_those_of_a_like_scan():
    frames, reference = record(even(4, 99), PHASE + 0.1 * Y), record(even(4, 99), seed=1)
    found = measure(frames, FOUR, reference=reference)
    assert is_honest(found, 0.1 * Y)
    assert (largest(found), found.budget["piston"] < 0.005) == ("noise", True)


@pytest.mark.parametrize("periods", [[1000, 20], [28, 30, 33]])
def test_periods(periods):
    position = 420 + 400 * X
    groups = [record(FOUR.shifts, 2 * np.pi * position / each, seed=each) for each in periods]
    found = ps.measure(np.concatenate(groups), FOUR, periods=periods)
    assert is_honest(found, 2 * np.pi * position / min(periods), phase=found.unwrapped)


def test_each_scan_has_its_own_and_a_blank_one_has_none():
    stack = [record(UNEVEN, noise=noise, seed=n) for n, noise in enumerate([0.01, 0.01, 0.04])]
    stack.insert(0, np.ones_like(stack[0]))
    found = measure(np.stack(stack, axis=1), smooth=0.5, wavelength=600e-9)
    sizes = np.sqrt(np.mean(found.phase_std**2, axis=(1, 2)))
    assert np.isnan(sizes[0])
    assert sizes[1:] / found.budget["noise"] == pytest.approx([1, 1, 4], rel=0.1)
    assert np.isnan(found.surfaces[0].std).all()
    assert found.surfaces[3].std == pytest.approx(
        found.phase_std[3] * 600e-9 / (4 * np.pi), 1e-6, 0
    )


def test_streamed_and_lazy_frames_and_a_line(tmp_path, monkeypatch):
    tilts = np.random.default_rng(0).normal(0, 0.3, (7, 2)) * np.sign(UNEVEN)[:, None]
    field = ps.ShiftField(UNEVEN, X.shape, tilts=tilts)
    np.save(tmp_path / "frames.npy", frames := record(field.shift_maps()))
    monkeypatch.setattr(scans, "MAX_HELD_BYTES", 1)
    monkeypatch.setattr(scans, "FOR_A_FIT", 3000)
    for algorithm in (None, field):
        assert is_honest(ps.measure(tmp_path / "frames.npy", algorithm))
    assert is_honest(ps.measure(da.from_array(frames, (3, 50, 50))))
    line = np.linspace(0, 60, 3000)
    assert is_honest(ps.measure(record(UNEVEN, line, light=1)[:, 0], smooth=2), line)


def test_its_memory_is_linear_in_the_frames():
    frames = (100 * record(even(4000, 60), PHASE[::4, ::4], light=1)).astype("u1")
    tracemalloc.start()
    found = ps.measure(frames, step=np.pi / 3)
    std, peak = found.phase_std, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
    assert 0.7 < np.std(np.angle(np.exp(1j * (found.phase - PHASE[::4, ::4])))) / std.mean() < 1.4


def test_it_is_computed_on_demand_and_once(monkeypatch):
    calls, errors = [], ErrorModel.errors
    monkeypatch.setattr(ErrorModel, "errors", lambda *given: calls.append(1) or errors(*given))
    frames = record(UNEVEN)
    found = ps.measure(frames, wavelength=600e-9)
    surface = found.surface.remove("tilt").rotate(1) - found.surface
    ps.measure(frames, reference=found.surface, wavelength=600e-9)
    assert (surface.rms > 0, calls) == (True, [])
    # A camera may reuse its buffer.
    frames[...] = 0
    assert is_honest(found)
    assert (surface.std is not None, found.budget["noise"] > 0, calls) == (True, True, [1])


def test_it_is_kept_by_copies_and_files(tmp_path):
    mask = np.hypot(X, Y) < 0.9
    found = ps.measure(record(UNEVEN).astype(np.float32), mask=mask, wavelength=600e-9)
    twin = pickle.loads(pickle.dumps(found))
    assert found.phase_std.dtype == np.float32
    np.testing.assert_array_equal(np.isfinite(found.phase_std), mask)
    np.testing.assert_array_equal(twin.phase_std, found.phase_std)
    found.save(tmp_path / "map.npz")
    assert ps.Surface.load(tmp_path / "map.npz") == copy.deepcopy(twin.surface) == found.surface


def test_maps_that_were_changed_give_no_wrong_budget():
    masked, scaled = (ps.measure(record(UNEVEN)) for _ in range(2))
    masked.phase[:10] = np.nan
    assert is_honest(masked)
    scaled.modulation[...] /= 2
    assert np.isnan([*scaled.budget.values(), *scaled.phase_std.flat]).all()
    assert np.isnan(scaled.surface.std).all()


@pytest.mark.parametrize(
    ("code", "cause", "shifts", "flux"),
    [
        ("wrong-steps", "steps", even(4, 90) + np.radians([0, 6, -12, 6]), 1),
        ("flicker", "flicker", even(4, 90), [1, 1.1, 1, 0.95]),
    ],
)
def test_the_budget_decides_a_warning_of_cost(code, cause, shifts, flux):
    with pytest.warns(ps.CalibrationWarning) as caught:
        found = ps.measure(record(shifts, flux=flux, light=1), FOUR)
    (warning,) = (each.message for each in caught)
    assert warning.code == code
    quoted = float(re.search(r"([\d.]+) rad RMS", str(warning))[1])
    assert quoted == pytest.approx(found.budget[cause], rel=0.05)


def test_ripple_that_is_lost_in_noise_gets_a_warning_once_that_is_smoothed():
    noisy = record(even(4, 90), flux=[1, 1.1, 1, 0.95], light=1, noise=0.3)
    assert largest(ps.measure(noisy, FOUR, unwrap=False)) == "noise"
    with pytest.warns(ps.CalibrationWarning) as caught:
        ps.measure(noisy, FOUR, smooth=1)
    assert [each.message.code for each in caught] == ["flicker"]


def test_the_command_and_the_report_show_it(tmp_path, monkeypatch, capsys):
    def run(*arguments):
        assert main([*arguments, "--force"]) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    np.save("four.npy", record(even(4, 99)))
    FOUR.save("four.json")
    np.save("three.npy", record(even(3, 120)))
    four = "measure", "four.npy", "--psa", "four.json", "--wavelength", "600nm", "-o", "map.npz"
    text, fields = run(*four, "--report", "page.svg"), json.loads(run(*four, "--json"))
    found = measure("four.npy", FOUR, wavelength=600e-9)
    assert fields["budget"] == pytest.approx(found.budget)
    assert f"steps {found.budget['steps']:.3f}" in text
    assert f"{1e9 * np.sqrt(np.mean(found.surface.std**2)):.1f} nm RMS" in text
    assert fields["advice"] == "calibrating the steps"
    page = (tmp_path / "page.svg").read_text("utf-8")
    assert all(words in page for words in ("Error, RMS", "help most", "Standard error"))
    saved = json.loads(run("surface", "map.npz", "--json"))["standard_error"]
    assert saved == pytest.approx(fields["phase_std"] * 600e-9 / (4 * np.pi), 1e-4, 0)

    three = "measure", "three.npy", "--step", "120deg", "-o", "map.npz"
    assert re.search("at least .*\n.*harmonics unknown", run(*three))
    assert json.loads(run(*three, "--json"))["budget"]["harmonics"] is None


def test_a_lone_scan_keeps_it_in_an_average(tmp_path):
    found = ps.measure(record(UNEVEN), wavelength=600e-9)
    found.save(tmp_path / "map.npz")
    for item in (found, tmp_path / "map.npz"):
        np.testing.assert_allclose(ps.average(item).surface.std, found.surface.std)


def test_halves_of_a_recorded_mirror(data):
    frames = recorded.load(data / "mirror-12")
    whole = ps.measure(frames)

    def difference_and_stated(first, second, step, is_finished=False):
        a, b = (measure(frames[half], nominal=step, unwrap=False) for half in (first, second))
        if is_finished:
            a, b = measure(frames[first], a.calibration), measure(frames[second], b.calibration)
        turned = np.exp(1j * (a.phase - b.phase))
        valid = np.isfinite(turned + whole.phase)
        error = np.angle(turned[valid] / turned[valid].mean())
        return error, whole.phase[valid], a.budget, b.budget

    error, _, *halves = difference_and_stated(slice(0, 6), slice(6, 12), np.pi / 3)
    stated = math.hypot(*(budget[cause] for budget in halves for cause in CAUSES))
    # The air changed between them.
    assert 1 < error.std() / stated < 2

    # Steps of 120° let the second harmonic through, with opposite signs in the two.
    alternate = slice(0, 12, 2), slice(1, 12, 2), 2 * np.pi / 3
    error, phase, *_ = difference_and_stated(*alternate)
    left = 2**0.5 * abs(np.mean(error * np.exp(3j * phase)))
    error, phase, *halves = difference_and_stated(*alternate, is_finished=True)
    ripple = 2**0.5 * abs(np.mean(error * np.exp(3j * phase)))
    assert ripple == pytest.approx(sum(budget["harmonics"] for budget in halves), rel=0.15)
    assert left < ripple / 3
    noise = np.mean([budget["noise"] for budget in halves])
    assert noise / 2**0.5 == pytest.approx(whole.budget["noise"], rel=0.1)


def test_pixels_that_only_vary_with_noise_add_no_ripple_to_the_budget(data):
    budget = ps.measure(recorded.load(data / "mirror-12")).budget
    assert math.hypot(budget["steps"], budget["harmonics"], budget["flicker"]) < 0.025
