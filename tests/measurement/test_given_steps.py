"""Given steps are a firm prior, and a finished algorithm is applied as it is."""

import io

import cavity
import numpy as np
import phasestep as ps
import pytest
import recorded
from measuring import error, measured, rms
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
        levels = np.rint(rng.normal(30 + 200 * frames / frames.max(), 3)).clip(0, 255)
        return np.array([compressed(frame) for frame in levels.astype("u1")])
    return rng.normal(frames, 0.15 if kind == "strong" else 0.01)


def compressed(frame):
    file = io.BytesIO()
    Image.fromarray(frame).save(file, "JPEG", quality=60)
    return np.asarray(Image.open(file))


def truth_of(*arguments, **options):
    return ps.phase(ideal(shifts_of(8), *arguments, **options), shifts_of(8))


def codes(frames, **options):
    return set(measured(frames, **options or {"shifts": shifts_of(len(frames))})[1])


def piston(phase, truth):
    return abs(np.angle(np.nanmean(np.exp(1j * (phase - truth)))))


TRUTH, RNG = truth_of(), np.random.default_rng(0)
JITTER, TILTS = RNG.normal(0, 0.12, 13), RNG.normal(0, 0.2, (13, 2))


def spoilt(fault, count):
    """The code that a fault gets, and frames that have it."""
    shifts = shifts_of(count)
    if fault == "long steps":
        return "wrong-steps", camera(ideal(1.1 * shifts))
    if fault == "uneven steps":
        return "wrong-steps", camera(ideal(shifts + np.r_[0, JITTER[1:count]]))
    if fault == "flicker":
        flux = 1 + 0.1 * np.cos(shifts + 0.3)
        return "flicker", camera(ideal(shifts) * flux[:, None, None])
    if fault == "tilt":
        tilts = np.tensordot(TILTS[:count] - TILTS[0], [X, Y], 1)
        return "steps-vary", camera(ideal(shifts[:, None, None] + 2 * tilts))
    frames = camera(ideal(shifts))
    frames[2] = frames[1] if fault == "repeat" else camera(0 * frames[2])
    return "repeated-frame" if fault == "repeat" else "foreign-frame", frames


FAULTS = ["long steps", "uneven steps", "flicker", "tilt", "repeat", "blank"]


@pytest.mark.parametrize("count", [6, 8, 13])
@pytest.mark.parametrize("fault", FAULTS)
def test_given_steps_give_way_where_they_cost_accuracy(fault, count):
    code, frames = spoilt(fault, count)
    found, said = measured(frames, step=shifts_of(count)[1])
    best, _ = measured(frames, nominal=shifts_of(count)[1])
    assert set(said) == {code} and found.calibration is not None
    assert error(found.phase, TRUTH) < 1.1 * error(best.phase, TRUTH) < 0.04
    assert 0.7 < error(found.phase, TRUTH) / rms(found.phase_std) < 1.3
    assert piston(found.phase, TRUTH) < 0.01


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("way", ["psa", "design"])
def test_a_finished_algorithm_is_applied_and_its_cost_is_stated(fault, way):
    _, frames = spoilt(fault, 6)
    psa = ps.design.least_squares(shifts_of(6))
    options = {"psa": psa} if way == "psa" else {"step": np.pi / 3, "design": "least-squares"}
    found, said = measured(frames, min_modulation=0, **options)
    assert said and found.calibration is None
    np.testing.assert_allclose(found.phase, ps.phase(frames, psa), atol=1e-9)
    if fault != "tilt":
        assert 0.5 < error(found.phase, TRUTH) / rms(found.phase_std) < 2


@pytest.mark.parametrize("count", STEPS)
@pytest.mark.parametrize("sign", [1, -1])
def test_steps_that_the_frames_agree_with_give_exactly_their_own_phase(count, sign):
    frames, shifts = camera(ideal(shifts_of(count))), sign * shifts_of(count)
    found, said = measured(frames, shifts=shifts, min_modulation=0)
    assert not said and found.calibration is None
    np.testing.assert_array_equal(found.phase, ps.phase(frames, shifts))
    assert found.residual is None if count == 3 else 0.01 < found.residual < 0.03


@pytest.mark.parametrize(("count", "true"), [(3, 100), (4, 80), (6, 90), (120, 31)])
def test_steps_that_are_far_off_are_found(count, true):
    frames = camera(ideal(np.radians(true) * np.arange(count)))
    found, said = measured(frames, step=np.radians(STEPS.get(count, 30)))
    assert set(said) == {"wrong-steps"}
    np.testing.assert_allclose(np.degrees(np.diff(found.psa.shifts)), true, atol=0.5)


def test_steps_that_leave_no_residual_are_still_found():
    """Two turns of four steps, with every second one late."""
    shifts = np.pi / 2 * np.arange(8)
    found, _ = measured(camera(ideal(shifts + 0.15 * (np.arange(8) % 2))), shifts=shifts)
    assert error(found.phase, TRUTH) < 0.02


def test_constraints_are_kept_when_the_steps_give_way():
    found, _ = measured(spoilt("long steps", 8)[1], step=np.pi / 4, harmonics=[2])
    assert found.calibration is not None
    assert abs(found.psa.response([2, -2])).max() < 1e-9


def test_centred_shifts_keep_their_origin():
    shifts = shifts_of(6) - 2.5 * np.pi / 3
    found, said = measured(camera(ideal(1.1 * shifts)), shifts=shifts)
    assert set(said) == {"wrong-steps"}
    assert max(piston(found.phase, TRUTH), found.budget["piston"]) < 0.005


def test_the_error_bar_of_the_piston_covers_a_first_frame_that_is_off_too():
    scores = []
    for rng in map(np.random.default_rng, range(20)):
        found, _ = measured(camera(ideal(shifts_of(8) + rng.normal(0, 0.1, 8))), step=np.pi / 4)
        scores.append(piston(found.phase, TRUTH) / found.budget["piston"])
    assert 0.5 < rms(scores) < 1.6


def test_harmonics_that_the_given_steps_let_through_are_rejected():
    frames = camera(ideal(np.radians(60) * np.arange(5), harmonics={2: 0.2}))
    found, said = measured(frames, step=np.pi / 3)
    assert set(said) == {"harmonics"}
    assert error(found.phase, TRUTH) < error(ps.phase(frames, found.psa.shifts), TRUTH) / 2
    assert not codes(frames, step=np.pi / 3, harmonics=[2])


def test_errors_that_a_formula_tolerates_get_no_warning():
    assert not codes(camera(ideal(0.95 * shifts_of(5))), psa="schwider-hariharan")
    shifts = shifts_of(13)[:, None, None] - 1.5 * np.pi
    assert not codes(ideal(shifts * (1 + 0.06 * X), look="flat"), psa="zygo-13")
    assert not codes(camera(ideal(1.04 * shifts_of(13), 0, harmonics={2: 0.2})), psa="zygo-13")


@pytest.mark.parametrize("count", [4, 5, 8])
@pytest.mark.parametrize("part", [np.s_[40:43], np.s_[:30], np.s_[20:75], np.s_[40:52, 30:42]])
@pytest.mark.parametrize(("fringes", "look"), [(5, "beam"), (30, "flat"), (0, "speckle")])
def test_a_torn_frame_is_not_passed_over(count, part, fringes, look):
    frames = camera(ideal(shifts_of(count), fringes, look))
    frames[2][part] = frames[1][part]
    is_small = frames[2][part].size < X.size / 10
    assert "poor-fit" in codes(frames) if is_small else codes(frames)


@pytest.mark.parametrize("count", [4, 5, 8])
@pytest.mark.parametrize("fringes", [1.2, 2, 4])
def test_harmonics_without_noise_are_no_tear(count, fringes):
    assert "poor-fit" not in codes(ideal(shifts_of(count), fringes) ** 2.2)
    assert not codes(ideal(shifts_of(count), fringes, harmonics={2: 0.1})) - {"harmonics"}


def test_hot_pixels_metadata_and_clipping_are_no_tear():
    rng, frames = np.random.default_rng(0), camera(ideal(shifts_of(5)))
    frames[rng.random(frames.shape) < 0.002] = 9
    frames[:, 0] = rng.uniform(0, 20, (5, 96))
    assert not codes(frames)
    assert codes(camera(ideal(shifts_of(8))).clip(max=1.2)) == {"clipped"}


@pytest.mark.parametrize("count", [3, 4, 5, 13])
@pytest.mark.parametrize("kind", ["none", "shot", "coarse", "jpeg", "correlated", "strong"])
@pytest.mark.parametrize(
    ("fringes", "look"), [(0, "texture"), (1, "beam"), (30, "beam"), (5, "speckle")]
)
def test_no_kind_of_noise_is_taken_for_a_fault(count, kind, fringes, look):
    found, said = measured(camera(ideal(shifts_of(count), fringes, look), kind), shifts_of(count))
    assert found.calibration is None
    # Three noisy frames of a null really do leave their steps open.
    assert set(said) <= ({"uncertain-shifts"} if (count, fringes) == (3, 0) else set())


@pytest.mark.parametrize("piston", np.arange(0, 2 * np.pi, np.pi / 4))
def test_a_frame_at_the_dark_fringe_is_not_blank(piston):
    assert not codes(camera(ideal(shifts_of(8), 0, "texture", piston)))


@pytest.mark.parametrize("count", [3, 4, 5])
@pytest.mark.parametrize("piston", [0, np.pi / 4])
def test_frames_that_a_null_makes_identical_pass(count, piston):
    assert not codes(camera(ideal(shifts_of(count), 0, "flat", piston), "coarse"))


@pytest.mark.parametrize(
    ("count", "step"), [(5, 45), (5, 110), (6, 90), (8, 90), (8, 23), (13, 36)]
)
@pytest.mark.parametrize("start", [0.3, 1, 1.74, 2.5, 4])
def test_wrong_steps_at_a_null_are_right_within_their_error_or_refused(count, step, start):
    frames = camera(ideal(np.radians(step) * np.arange(count), 0, piston=start))
    try:
        found, _ = measured(frames, shifts=shifts_of(count))
    except ValueError as refusal:
        assert "do not follow" in str(refusal)
    else:
        assert piston(found.phase, start) < 3 * found.budget["piston"] + 0.01


@pytest.mark.parametrize(
    ("fringes", "look"), [(1.5, "flat"), (5, "beam"), (25, "flat"), (8, "texture")]
)
@pytest.mark.parametrize("order", [2, 4])
def test_three_frames_state_the_ripple_of_their_harmonics(fringes, look, order):
    frames = camera(ideal(shifts_of(3), fringes, look, harmonics={order: 0.08}))
    found, said = measured(frames, shifts=shifts_of(3), design="recommended")
    assert "harmonics" in said
    assert 0.7 < error(found.phase, truth_of(fringes, look)) / rms(found.phase_std) < 1.4


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("options", [{}, {"nominal": 2.0}])
def test_a_clean_scan_of_few_frames_gets_no_warning(count, options):
    assert not measured(camera(ideal(shifts_of(count))), **options)[1]


def test_right_steps_on_the_bench_are_seldom_warned_of():
    scans = (
        cavity.record(seed, count, fringes, disturbance, np.radians(STEPS[count]))
        for seed in range(100, 103)
        for count in (4, 5, 13)
        for fringes in (0, 0.3, 4)
        for disturbance in cavity.DISTURBANCES
    )
    doubted = [bool(codes(scan.frames, psa=ps.design.recommended(scan.shifts))) for scan in scans]
    assert np.mean(doubted) <= 1 / 50


@pytest.mark.parametrize(("level", "unit"), [(255, 1), (4095, 1), (65520, 16)])
def test_clipping_is_named_at_any_level(level, unit):
    counts = camera(ideal(shifts_of(8))) * level / unit / 1.4
    frames = np.rint(counts.clip(0, level / unit)).astype("u2") * unit
    assert f"white level of {level}," in measured(frames)[1]["clipped"]
    assert "clipped" not in measured(frames, mask=frames.max(axis=0) < level)[1]


def test_a_black_level_is_named():
    frames = np.maximum(1000 * camera(ideal(shifts_of(8))) - 60, 64).astype("u2")
    assert "black level of 64," in measured(frames)[1]["clipped"]


@pytest.mark.parametrize("noise", [0, 0.002, 0.02])
@pytest.mark.parametrize("period", [4, 8, 37.3])
def test_fringes_that_just_fill_the_range_are_not_clipped(noise, period):
    phase = np.tile(2 * np.pi / period * np.arange(128), (64, 1))
    frames = ps.simulate(phase, shifts_of(4), noise=noise, rng=0)
    assert not codes(np.rint(255 * (frames - frames.min()) / np.ptp(frames)).astype("u1"))


def test_the_recorded_mirrors_at_their_nominal_step(data):
    frames = recorded.load(data / "mirror-6")
    found, said = measured(frames, step=np.pi / 3, min_modulation=0)
    assert set(said) == {"wrong-steps"}
    assert (recorded.ripple(found.phase, recorded.pupil(frames), [2, 3]) < [0.013, 0.004]).all()
    found, said = measured(recorded.load(data / "mirror-12"), step=np.pi / 3)
    assert not said and found.calibration is None


@pytest.mark.parametrize("count", [6, 8])
def test_a_dark_frame_that_clips_most_pixels_is_left_out(count):
    frames = ideal(shifts_of(count))
    frames[3] = 0
    frames = np.random.default_rng(0).normal(frames - 0.012, 0.01).clip(0)
    found, said = measured(frames, step=shifts_of(count)[1])
    assert "foreign-frame" in said
    assert error(found.phase, TRUTH) < 0.04
