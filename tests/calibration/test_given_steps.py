"""Faults that a calibration would explain away or fail on, and sound frames that resemble them."""

import io
import re
import warnings

import cavity
import numpy as np
import phasestep as ps
import pytest
from phasestep._calibration.checking import check_steps
from phasestep._calibration.sample import UncalibratableError
from PIL import Image
from scipy.ndimage import gaussian_filter

Y, X = np.mgrid[-1:1:96j, -1:1:96j]
BEAM = np.exp(-X * X - (Y - 0.1) ** 2)
STEPS = {3: 120, 4: 90, 5: 90, 6: 60, 8: 45, 13: 45}


def shifts_of(count):
    return np.radians(STEPS[count]) * np.arange(count)


def grain(width, seed, shape=X.shape):
    widths = [0] * (len(shape) - 2) + [width, width]
    values = gaussian_filter(np.random.default_rng(seed).normal(size=shape), widths)
    return values / values.std()


def ideal(shifts, fringes=5, look="beam", piston=1.0, harmonics=None):
    """Without noise. ``shifts`` may be maps."""
    phase, light, visibility = piston + np.pi * fringes * (0.8 * X + 0.3 * Y * Y), BEAM, 0.8
    if look == "flat":
        light = 1
    if look == "texture":
        light = BEAM * np.exp(0.3 * grain(1, 1))
    if look == "speckle":
        field = (grain(0.5, 1) + 1j * grain(0.5, 2)) / np.sqrt(2)
        light, phase = (1 + abs(field) ** 2) / 2, phase + np.angle(field)
        visibility = abs(field) / light
    angle = phase + (shifts if shifts.ndim == 3 else shifts[:, None, None])
    waves = sum(size * np.cos(k * angle) for k, size in ({1: 1} | (harmonics or {})).items())
    return light * (1 + visibility * waves)


def camera(frames, kind="white", seed=0):
    rng = np.random.default_rng(seed)
    if kind == "none":
        return frames
    if kind == "shot":
        return rng.poisson(150 * frames)
    if kind == "coarse":
        return np.rint(12 * frames)
    if kind == "correlated":
        return frames + 0.06 * grain(1.5, seed, frames.shape)
    if kind == "jpeg":
        levels = np.rint(rng.normal(10 + 220 * frames / frames.max(), 3)).clip(0, 255)
        return np.array([compressed(frame) for frame in levels.astype("u1")])
    return rng.normal(frames, 0.15 if kind == "strong" else 0.01)


def compressed(frame):
    file = io.BytesIO()
    Image.fromarray(frame).save(file, "JPEG", quality=60)
    return np.asarray(Image.open(file))


def said(frames, psa=None):
    """Each warning, after its code."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_steps(frames, psa or ps.design.recommended(shifts_of(len(frames))))
    return "\n".join(f"{each.message.code}: {each.message}" for each in caught)


def matches(pattern, text):
    return re.fullmatch(f"{pattern}.*", text) is not None


@pytest.mark.parametrize("count", [4, 5, 8])
@pytest.mark.parametrize("part", [np.s_[40:43], np.s_[:30], np.s_[20:75], np.s_[40:52, 30:42]])
@pytest.mark.parametrize(("fringes", "look"), [(5, "beam"), (30, "flat"), (0, "speckle")])
def test_a_torn_frame_is_named_as_torn(count, part, fringes, look):
    frames = camera(ideal(shifts_of(count), fringes, look))
    frames[2][part] = frames[1][part]
    blamed = {4: "the frames miss", 5: "frame 1, 2 or 3 misses", 8: "frame 2 misses"}[count]
    assert matches(f"poor-fit: in about .* {blamed} .* torn", said(frames))


@pytest.mark.parametrize("rows", [65, 72, 80])
def test_a_tear_of_most_of_the_image_is_not_flicker(rows):
    frames = camera(ideal(shifts_of(4), look="flat"))
    frames[2, :rows] = frames[1, :rows]
    assert matches("(poor-fit|wrong-steps): ", said(frames))


def test_a_slight_tear_shows_in_quiet_frames():
    frames = ideal(shifts_of(4), 0, "flat")
    frames[1, :20] += 0.12
    assert matches("poor-fit: .* torn", said(frames))


def test_a_tear_is_measured():
    frames = camera(ideal(shifts_of(4), look="flat"))
    frames[1, :30] = frames[0, :30]
    with pytest.warns(ps.CalibrationWarning, match=r"about [23]\d% .* 0\.[345]\d* rad"):
        assert ps.measure(frames, step=np.pi / 2, unwrap=False).residual > 0.2


def test_the_share_of_a_large_tear_is_not_that_of_the_sound_part():
    frames = camera(ideal(shifts_of(8), look="flat") ** 2.2)
    frames[2, :88] = frames[1, :88]
    assert matches(r"poor-fit: in about [89]\d%", said(frames))


@pytest.mark.parametrize("count", [4, 8])
@pytest.mark.parametrize("kind", ["none", "white", "jpeg"])
def test_harmonics_hide_no_tear(count, kind):
    frames = camera(ideal(shifts_of(count), look="flat") ** 2.2, kind)
    frames[3, 10:30] = frames[1, 10:30]
    assert matches("poor-fit: .* torn", said(frames))


@pytest.mark.parametrize("count", [4, 6])
@pytest.mark.parametrize("fringes", [0, 5])
def test_black_rows_in_faint_fringes_are_a_tear(count, fringes):
    frames = camera(ideal(shifts_of(count), fringes, "flat") + 4)
    frames[-1, 90:] = 0
    assert matches("poor-fit: .* torn", said(frames))


@pytest.mark.parametrize("count", [4, 5, 8])
@pytest.mark.parametrize("fringes", [1.2, 2, 4])
@pytest.mark.parametrize("look", ["flat", "beam"])
def test_harmonics_without_noise_are_no_tear(count, fringes, look):
    assert said(ideal(shifts_of(count), fringes, look) ** 2.2) == ""
    assert said(ideal(shifts_of(count), fringes, look, harmonics={2: 0.1})) == ""


def test_hot_pixels_and_metadata_are_no_tear():
    rng, frames = np.random.default_rng(0), camera(ideal(shifts_of(5)))
    frames[rng.random(frames.shape) < 0.002] = 9
    frames[:, 0] = rng.uniform(0, 20, (5, 96))
    assert said(frames) == ""


def test_clipping_is_no_tear():
    assert said(camera(ideal(shifts_of(8))).clip(max=1.2)) == ""


@pytest.mark.parametrize("look", ["beam", "speckle"])
def test_a_foreign_frame_among_four(look):
    frames = ideal(shifts_of(4), look=look)
    frames[2] = BEAM * (1 + 0.8 * np.cos(25 * X + 9 * Y))
    assert matches("(poor-fit|wrong-steps|foreign-frame)", said(camera(frames)))


def test_fringes_of_another_source_in_one_of_four_frames():
    frames = ideal(shifts_of(4), look="flat")
    frames[2] += 0.6 * np.cos(25 * X + 9 * Y)
    assert matches("poor-fit: ", said(camera(frames)))


@pytest.mark.parametrize(("count", "fringes"), [(4, 0), (4, 5), (4, 30), (5, 0)])
def test_vibration_that_no_field_follows(count, fringes):
    tilts = np.array([[0, 0], [3, -1], [-2, 3], [1, -3], [-3, -2]])[:count] / 10
    shifts = shifts_of(count)[:, None, None] + np.tensordot(tilts, [X, Y], 1)
    assert matches("poor-fit: .*vibration", said(camera(ideal(shifts, fringes, "flat"))))


def test_a_field_that_is_large_only_at_the_edge_is_no_tear():
    shifts = shifts_of(8)[:, None, None] + np.zeros_like(X)
    shifts[3] += 0.6 * X**2
    assert "torn" not in said(camera(ideal(shifts, look="flat")))


def test_a_field_that_the_algorithm_tolerates_passes():
    shifts = shifts_of(13)[:, None, None] * (1 + 0.06 * X)
    assert said(ideal(shifts, look="flat"), ps.catalog.get("zygo-13")) == ""


@pytest.mark.parametrize("count", [3, 4, 5, 13])
@pytest.mark.parametrize("kind", ["none", "shot", "coarse", "correlated", "jpeg", "strong"])
@pytest.mark.parametrize(
    ("fringes", "look"), [(0, "texture"), (1, "beam"), (30, "beam"), (5, "speckle")]
)
def test_no_kind_of_noise_is_taken_for_a_fault(count, kind, fringes, look):
    assert said(camera(ideal(shifts_of(count), fringes, look), kind)) == ""


@pytest.mark.parametrize("piston", np.arange(0, 2 * np.pi, np.pi / 4))
def test_a_frame_at_the_dark_fringe_is_not_blank(piston):
    assert said(camera(ideal(shifts_of(8), 0, "texture", piston))) == ""


@pytest.mark.parametrize(
    ("count", "step"), [(5, 45), (5, 110), (6, 90), (8, 90), (8, 23), (13, 36)]
)
@pytest.mark.parametrize("look", ["flat", "beam"])
@pytest.mark.parametrize("piston", [0.3, 1, 1.74, 2.5, 4])
def test_wrong_steps_at_a_null_are_told_the_right_ones(count, step, look, piston):
    frames = camera(ideal(np.radians(step) * np.arange(count), 0, look, piston))
    assert matches(f"wrong-steps: .* suggest steps of {step}°", said(frames))


@pytest.mark.parametrize("kind", ["none", "white", "strong"])
def test_four_frames_at_a_null_cannot_tell_the_cause(kind):
    frames = camera(ideal(0.7 * shifts_of(4), 0, piston=0.3), kind)
    assert matches("poor-fit: .* wrong steps cannot be told from flicker", said(frames))


def test_one_wrong_frame_at_a_null_is_named():
    frames = ideal(shifts_of(13), 0, "flat")
    frames[5] += 0.4
    assert matches(".* do not fit frame 5", said(camera(frames)))


def test_what_the_algorithm_rejects_passes_at_a_null():
    frames = camera(ideal(1.04 * shifts_of(13), 0, harmonics={2: 0.2}))
    assert said(frames, ps.catalog.get("zygo-13")) == ""


@pytest.fixture
def failing(monkeypatch):
    def fail(*_):
        raise UncalibratableError("no shifts explain these frames")

    monkeypatch.setattr(comparison, "fit_uniform", fail)


@pytest.mark.parametrize(("count", "look"), [(3, "beam"), (4, "beam"), (8, "speckle")])
def test_steps_that_could_not_be_checked_do_not_pass(failing, count, look):
    frames = camera(ideal(0.85 * shifts_of(count), look=look))
    assert matches("unchecked-steps: .*no shifts explain", said(frames))


def test_the_residual_can_confirm_steps_without_a_calibration(failing):
    psa = ps.design.recommended(shifts_of(4))
    frames = camera(ideal(psa.shifts, look="flat"))
    assert check_steps(frames, psa) == pytest.approx(0.01 / 0.8, rel=0.1)


@pytest.mark.parametrize("look", ["flat", "beam", "texture"])
@pytest.mark.parametrize("count", [8, 13])
def test_right_steps_on_clean_fringes_take_no_calibration(monkeypatch, count, look):
    monkeypatch.delattr(comparison, "fit_uniform")
    assert said(camera(ideal(shifts_of(count), look=look))) == ""


def test_a_right_field_takes_no_calibration(monkeypatch):
    monkeypatch.delattr(comparison, "fit_uniform")
    tilts = np.random.default_rng(0).normal(0, 0.2, (8, 2))
    field = ps.ShiftField(shifts_of(8), X.shape, tilts=tilts)
    assert said(camera(ideal(field.shift_maps())), field) == ""


def test_a_field_that_can_do_no_harm_is_not_sought(monkeypatch):
    monkeypatch.delattr(comparison, "with_any_field")
    shifts = shifts_of(8)[:, None, None]
    assert said(camera(ideal(shifts + 0.05 * np.cos(shifts) * X, harmonics={2: 0.1}))) == ""


def test_steps_that_leave_no_residual_are_still_checked():
    """Two turns of four steps, with every second one late."""
    shifts = np.pi / 2 * np.arange(8)
    frames = camera(ideal(shifts + 0.15 * (np.arange(8) % 2)))
    assert matches("wrong-steps: ", said(frames, ps.design.recommended(shifts)))


def test_a_frame_that_came_twice_among_three():
    frames = camera(ideal(shifts_of(3)))[[0, 1, 1]]
    assert matches(r"unchecked-steps: .*only frames \[0, 1\] are distinct", said(frames))


@pytest.mark.parametrize("count", [3, 4, 5])
@pytest.mark.parametrize("piston", [0, np.pi / 4])
def test_frames_that_a_null_makes_identical_pass(count, piston):
    assert said(camera(ideal(shifts_of(count), 0, "flat", piston), "coarse")) == ""


@pytest.mark.parametrize("count", [3, 4, 8])
def test_noise_alone_has_no_steps_to_check(failing, count):
    assert said(camera(np.ones((count, 96, 96)))) == ""


def test_a_few_pixels_that_misfit():
    assert matches("unchecked-steps: ", said(np.cos(0.6 * shifts_of(5))))
    line = camera(ideal(shifts_of(4), look="flat"))[:, 0]
    assert said(line) == ""
    line[1, :40] = line[0, :40]
    assert said(line) != ""


def test_harmonics_that_the_algorithm_lets_through():
    shifts = np.radians(60) * np.arange(5)
    frames = camera(ideal(shifts, harmonics={2: 0.2}))
    assert matches("harmonics: the given steps fit", said(frames, ps.design.recommended(shifts)))
    assert said(frames, ps.design.recommended(shifts, harmonics=[2])) == ""


@pytest.mark.parametrize(
    ("fringes", "look"), [(1.5, "flat"), (5, "beam"), (25, "flat"), (8, "texture"), (0, "speckle")]
)
@pytest.mark.parametrize("order", [2, 4])
def test_three_frames_show_the_size_of_their_harmonics(fringes, look, order):
    warning = said(camera(ideal(shifts_of(3), fringes, look, harmonics={order: 0.08})))
    ripple = re.search(r"harmonics: .* about ([\d.]+) rad", warning)
    assert float(ripple[1]) == pytest.approx(0.08, rel=0.25)


@pytest.mark.parametrize("step", [90, 120])
@pytest.mark.parametrize("kind", ["none", "shot", "jpeg"])
def test_three_frames_with_gamma(step, kind):
    shifts = np.radians(step) * np.arange(3)
    assert "harmonics: " in said(camera(ideal(shifts) ** 2.2, kind), ps.design.recommended(shifts))


@pytest.mark.parametrize("look", ["beam", "texture"])
def test_a_third_harmonic_does_three_frames_no_harm(look):
    assert said(camera(ideal(shifts_of(3), 8, look, harmonics={3: 0.1}))) == ""


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_three_calibrated_frames_show_harmonics_too(gamma):
    with pytest.warns(ps.CalibrationWarning, match="^3 frames") as caught:
        ps.calibrate(camera(ideal(shifts_of(3), 12) ** gamma))
    assert ("do have harmonics" in str(caught[0].message)) == (gamma > 1)


def test_right_steps_on_the_bench_are_seldom_doubted():
    scans = (
        cavity.record(seed, count, fringes, disturbance, np.radians(STEPS[count]))
        for seed in range(100, 103)
        for count in (4, 5, 13)
        for fringes in (0, 0.3, 4)
        for disturbance in cavity.DISTURBANCES
    )
    doubted = [said(scan.frames, ps.design.recommended(scan.shifts)) != "" for scan in scans]
    assert np.mean(doubted) <= 1 / 50
