import pickle
import warnings
from collections.abc import Sequence

import numpy as np
import phasestep as ps
import pytest
import recorded
import scenes
from measuring import error, measured
from phasestep._calibration import selection
from scenes import UNEVEN, Mixture, Shaken, excess_error, record, shaken, stack

quiet = pytest.mark.filterwarnings("ignore::phasestep.CalibrationWarning")
# Odd, so that a pixel is at the centre.
SHAPE = (95, 95)
NINE, WILD = Shaken((9, 9)), Shaken((13, 13), 3)


def central(truth):
    return truth.shifts[:, SHAPE[0] // 2, SHAPE[1] // 2]


def excess(truth, found, frames=None, orders=(1,)):
    phase = ps.phase(truth.frames if frames is None else frames, found)
    return excess_error(phase, truth, orders, stride=1)


def without(truth, frame):
    kept = np.arange(len(truth.frames)) != frame
    return truth._replace(
        frames=truth.frames[kept], shifts=truth.shifts[kept], contrast=truth.contrast[kept]
    )


@pytest.mark.parametrize(("seed", "name"), list(enumerate(scenes.FIELD_ROWS, 1)))
def test_the_phase_is_as_good_as_with_the_true_shifts(name, seed):
    scene, limit = scenes.FIELD_ROWS[name]
    truth = shaken(scene, seed, SHAPE)
    found = ps.calibrate(truth.frames)
    assert (found.field is None) == (name == "no tilt")
    assert excess(truth, found, orders=(1, 2) if scene.second_harmonic else (1,)) < limit
    assert (abs((found.field or found).psa.shifts - central(truth)) <= 4 * found.shift_std).all()
    assert (found.shifts == found.psa.shifts).all()
    assert found.shift_std.max() < 0.01 and found.residual < 0.03
    np.testing.assert_allclose(found.contrast, truth.contrast / truth.contrast.mean(), atol=5e-3)
    assert found.harmonics == pytest.approx({2: 0.1} if scene.second_harmonic else {}, abs=3e-3)


@pytest.mark.parametrize("shape", [(40, 120), (999, 1), (3, 400), (999,)])
def test_the_field_gives_the_shifts_of_frames_of_any_shape(shape):
    truth = shaken(NINE._replace(noise=1e-3), 1, (1, *shape)[-2:])
    found = ps.calibrate(np.moveaxis(truth.frames.reshape(9, *shape), 0, -1), axis=-1)
    np.testing.assert_allclose(found.field.shift_maps().ravel(), truth.shifts.ravel(), atol=4e-3)
    assert found.field.centre == tuple((n - 1) / 2 for n in (1, *shape)[:-3:-1])


def test_the_image_settles_what_repeated_steps_leave_open():
    rng = np.random.default_rng(0)
    phase, light = scenes.wavefront(rng, 7, 95), scenes.beam(rng, 95)
    tilts = np.array([0, 0.1, 0.01, 0.09, 0.02])[:, None, None] * np.linspace(-1, 1, 95)
    shifts = np.pi / 2 * np.arange(5)[:, None, None] + tilts + np.zeros(SHAPE)
    contrast = np.array([1, 0.7, 1, 0.8, 0.9])
    frames = light * (1 + 0.8 * contrast[:, None, None] * np.cos(phase + shifts))
    frames += rng.normal(0, 0.003, frames.shape)
    truth = scenes.ShakenTruth(frames, shifts, phase, contrast, light > 0.05)
    assert excess(truth, ps.calibrate(frames)) < 1.1


@pytest.mark.parametrize(
    ("scene", "seed"), [(Shaken(), 5036), (Shaken(tilt=0, aperture=0.65), 5038)]
)
def test_even_steps_that_mislead(scene, seed):
    """At 90° a first step can overshoot, and over one turn a sphere looks like fading."""
    truth = shaken(scene, seed)
    assert excess(truth, ps.calibrate(truth.frames)) < 1.2


def test_a_sphere_is_followed_into_its_faint_corners():
    truth = shaken(Shaken(tilt=0, aperture=0.65), 10)
    assert excess(truth, ps.calibrate(truth.frames)) < 1.2


def test_noise_is_not_taken_for_print_through():
    shifts, rng = np.array([0, 0.9, 2, 3, 3.1]), np.random.default_rng(0)
    tilts = np.multiply.outer([0, 0.3, -0.2, 0.1, 0.3], np.linspace(-1, 1, 160))
    frames = 0.8 * np.cos(scenes.wavefront(rng, 20, 160) + (shifts + tilts.T).T[:, None])
    found = ps.calibrate(1 + frames + rng.normal(0, 0.08, frames.shape), field=1)
    assert (abs(found.shifts - shifts) <= 3 * found.shift_std).all()


def test_flux_and_offset_reach_the_field():
    truth, rng = shaken(NINE, 0, SHAPE), np.random.default_rng(0)
    flux, offset = rng.uniform(0.9, 1.1, (9, 1, 1)), rng.uniform(-0.03, 0.03, (9, 1, 1))
    frames = 1000 * (flux * truth.frames + offset)
    for option in ("auto", flux.ravel()):
        assert excess(truth, ps.calibrate(frames, flux=option), frames) < 1.1


def test_a_harmonic_is_only_weakened_where_fitting_it_would_cost_more():
    truth = shaken(Shaken((6, 6), 0.2, second_harmonic=0.01), 9, SHAPE)
    found = ps.calibrate(truth.frames)
    assert 2 in found.harmonics and excess(truth, found, orders=(1, 2)) < 0.8


@quiet
@pytest.mark.parametrize("scene", [NINE, Shaken(tilt=0, aperture=0.65)])
def test_the_psa_alone_is_as_good_as_without_a_field(scene):
    truth = shaken(scene, 2, SHAPE)
    found, uniform = (ps.calibrate(truth.frames, field=field) for field in ("auto", False))
    assert uniform.field is None and uniform.residual > 3 * found.residual
    assert excess(truth, found.psa) < 1.03 * excess(truth, uniform.psa)


@pytest.mark.parametrize("scene", [NINE, Shaken((9, 9), 0, aperture=0.65)])
def test_nominal_turns_the_field_round_too(scene):
    truth = shaken(scene, 0, SHAPE)
    found = ps.calibrate(truth.frames, nominal=-central(truth))
    assert excess_error(-ps.phase(truth.frames, found), truth, stride=1) < 1.3


def test_a_degree_or_true_fits_terms_that_the_frames_do_not_show():
    frames = stack(side=64)[0]
    assert ps.calibrate(frames, field=0).field is None
    assert 0 < abs(ps.calibrate(frames, field=True).field.tilts).max() < 2e-3
    assert "degree 3" in repr(ps.calibrate(frames, field=3).field)
    sphere = shaken(Shaken(tilt=0, aperture=0.5), 0, (64, 64)).frames
    assert "degree" not in repr(measured(sphere, field=1)[0].field)


def test_each_frame_may_have_higher_terms_of_its_own():
    _, phase, light = stack(side=95)
    y, x = np.mgrid[-1:1:95j, -1:1:95j]
    sizes = np.random.default_rng(0).uniform(-0.3, 0.3, (9, 3))
    # The phase has their mean, and the first frame's tilt, of which these have none.
    shapes = [x * y, x * x, x * (y * y - 1 / 3)]
    shifts = UNEVEN[:, None, None] + np.tensordot(sizes - sizes.mean(axis=0), shapes, 1)
    frames = light * (0.8 * np.cos(phase + shifts)) + stack(side=95, visibility=0)[0]
    truth = scenes.ShakenTruth(frames, shifts, phase, np.ones(9), light > 0.05)
    assert excess(truth, ps.calibrate(frames)) < 1.1


@pytest.mark.parametrize("field", ["yes", 5, -1, 1.5, None])
def test_a_bad_option_is_named(field):
    with pytest.raises(ValueError, match="field is"):
        ps.calibrate(stack(side=16)[0], field=field)


@quiet
def test_a_volume_has_no_field():
    frames = stack(side=64)[0].reshape(9, 4, 16, 64)
    assert ps.calibrate(frames).field is None
    with pytest.raises(ValueError, match="needs lines or images"):
        ps.calibrate(frames, field=True)


@pytest.mark.parametrize(
    ("scene", "kind"), [(NINE, "another scene"), (NINE, "repeat"), (WILD, "black"), (NINE, "nan")]
)
def test_a_frame_that_does_not_belong_is_still_left_out(scene, kind):
    truth = shaken(scene, 1, SHAPE)
    frames, other = truth.frames.copy(), shaken(scene, 8, SHAPE).frames[0]
    frames[3] = {"another scene": other, "repeat": frames[2], "black": 0, "nan": np.nan}[kind]
    with pytest.warns(ps.CalibrationWarning, match="frame 3 (as not belonging|repeats)"):
        found = ps.calibrate(frames)
    assert excess(without(truth, 3), found, frames) < 1.1


def test_one_jolted_frame_is_kept_unless_it_is_whole_fringes_away():
    frames, phase, light = stack(side=95)
    y, x = np.mgrid[-1:1:95j, -1:1:95j]

    def jolted(jolt):
        change = 0.8 * light * (np.cos(phase + UNEVEN[4] + jolt) - np.cos(phase + UNEVEN[4]))
        return ps.calibrate(frames + change * (np.arange(9) == 4)[:, None, None])

    assert jolted(3 * x).field.tilts[4] == pytest.approx([3, 0], abs=0.01)
    with pytest.warns(ps.CalibrationWarning, match="frame 4 as not belonging"):
        assert jolted(10 * (x * x + y * y)).field is None


def test_a_small_pupil_with_bad_pixels_has_its_own_centre():
    truth, rng = shaken(NINE, 0, SHAPE), np.random.default_rng(0)
    inside = np.hypot(*np.mgrid[-1:1:95j, -1:1:95j]) < 1
    frames = rng.normal(0.05, 0.01, (9, 200, 300))
    part = frames[:, 20:115, 190:285]
    part[:, inside] = truth.frames[:, inside]
    part[rng.random(part.shape) < 0.002] = np.nan
    part[:, rng.random(SHAPE) < 0.005] = 20
    spikes = rng.random(part.shape) < 0.003
    part[spikes] = rng.uniform(0, 2, np.count_nonzero(spikes))
    found = ps.calibrate(frames)
    assert found.field.centre == pytest.approx((237, 67), abs=3)
    errors = found.field.shift_maps()[:, 20:115, 190:285] - truth.shifts
    assert abs(errors[:, inside]).max() < 6e-3


def test_where_and_lazy_frames():
    truth = shaken(NINE, 0, SHAPE)
    frames, left = truth.frames.copy(), np.arange(95) < 50
    frames[:, :, ~left] = shaken(NINE, 1, SHAPE).frames[:, :, ~left]

    class Lazy(Sequence):
        def __len__(self):
            return len(frames)

        def __getitem__(self, n):
            return frames[n]

    found = ps.calibrate(Lazy(), where=left)
    assert excess(truth._replace(pupil=truth.pupil & left), found) < 1.1


def test_a_field_is_pickled_and_older_pickles_have_none():
    found = ps.calibrate(shaken(NINE, 0, (48, 48)).frames)
    assert pickle.loads(pickle.dumps(found)).field == found.field
    del vars(found)["field"]
    assert pickle.loads(pickle.dumps(found)).field is None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "scene", [Mixture(9), Mixture(6, None, 2, "gamma", flux=0.1, contrast=0.1, bits=8)]
)
def test_without_tilt_no_field_is_even_sought(scene, seed, monkeypatch):
    monkeypatch.delattr(selection, "rough_fit")
    assert ps.calibrate(record(scene, seed, 96).frames).field is None


@pytest.mark.parametrize(("kind", "seed"), [("wandering beam", 2), ("white light", 9)])
def test_uneven_changes_of_light_are_not_taken_for_tilt(kind, seed):
    rng = np.random.default_rng(seed)
    shifts = scenes.sequence(rng, rng.integers(5, 13))[:, None, None]
    phase = scenes.wavefront(rng, 1.5 if kind == "white light" else 3, 160)
    light, angle = scenes.beam(rng, 160), phase + shifts
    noise, contrast = rng.normal(0, 0.01, angle.shape), 0.8
    if kind == "white light":
        contrast = 0.8 * np.exp(-(((angle - angle.mean()) / 25) ** 2))
    else:
        light = light * (1 + rng.normal(0, 0.03, shifts.shape) * np.linspace(-1, 1, 160))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the steps are taken to be uniform")
        assert ps.calibrate(light * (1 + contrast * np.cos(angle)) + noise).field is None


def test_four_frames_show_their_tilt_in_the_image():
    truth = shaken(Shaken((4, 4), 0.2), 1, (96, 96))
    assert excess(truth, ps.calibrate(truth.frames)) < 1.2


def test_three_frames_have_no_field_even_on_request():
    with pytest.warns(ps.CalibrationWarning, match="taken to be uniform"):
        assert ps.calibrate(stack(2.1 * np.arange(3))[0], field=True).field is None


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["open shutter", "bands", "clipping"])
def test_a_field_is_no_worse_than_none(kind, seed):
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[-1:1:128j, -1:1:128j]
    phase, count = 9 * x + 4 * y + 2 * x * x, 5 if kind == "clipping" else 7
    angle, (first, second) = (
        phase + np.pi / 2 * np.arange(count)[:, None, None],
        rng.normal(size=(2, count, 1, 1)),
    )
    first -= first.mean()
    first[0] = 0
    light = np.exp(-0.35 * (x * x + y * y))
    if kind == "open shutter":
        frames = light * (1 + 0.8 * (1 + 0.04 * second * x) * np.cos(angle + 0.07 * first * x))
    elif kind == "bands":
        frames = light * (1 + 0.06 * np.cos(6 * y + 9 * first)) * (1 + 0.8 * np.cos(angle))
    else:
        frames = (light * (1 + 0.85 * np.cos(angle) + 0.085 * np.cos(2 * angle))).clip(max=1.15)
    frames = rng.normal(frames, 0.007) if kind != "clipping" else frames
    ours, none = (measured(frames, nominal=np.pi / 2, field=f)[0].phase for f in ("auto", False))
    assert error(ours, phase) < 1.5 * error(none, phase)


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_two_scans_that_pass_for_tilt_are_named(signs, monkeypatch):
    def eigh(matrix):
        """The signs are LAPACK's choice, and differ between platforms."""
        powers, shapes = plain(matrix)
        if matrix.shape == (9, 9):
            shapes[:, -2:] *= signs
        return powers, shapes

    plain = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", eigh)
    frames, phase, light = stack(side=95)
    angle = phase + UNEVEN[5:, None, None]
    frames[5:] += 0.8 * light * (np.cos(angle + np.linspace(-2.5, 2.5, 95)) - np.cos(angle))
    with pytest.warns(ps.CalibrationWarning, match="abruptly between frames 4 and 5"):
        ps.calibrate(frames)
    assert "fringes-jump" in measured(frames, ps.design.recommended(UNEVEN))[1]


@pytest.mark.parametrize("scene", [NINE, WILD, Shaken(tilt=0, aperture=0.65)])
def test_right_steps_are_not_blamed_for_tilt(scene):
    truth = shaken(scene, 1, SHAPE)
    found, said = measured(truth.frames, ps.design.recommended(-central(truth)))
    assert "steps-vary" in said and found.residual > 0.05


def test_wrong_steps_are_blamed_in_spite_of_tilt():
    truth = shaken(NINE, 1, SHAPE)
    assert "wrong-steps" in measured(truth.frames, ps.design.recommended(1.3 * central(truth)))[1]


@pytest.mark.parametrize("count", [4, 9])
def test_a_given_field_is_checked(count):
    _, phase, light = stack(side=95)
    tilts = np.random.default_rng(0).uniform(-0.6, 0.6, (count, 2))
    right, wrong = (
        ps.ShiftField(UNEVEN[:count], SHAPE, tilts=sign * tilts, numerical_aperture=0.4)
        for sign in (1, -1)
    )
    frames = 0.8 * light * np.cos(phase + right.shift_maps())
    frames += stack(UNEVEN[:count], side=95, visibility=0)[0]
    found, said = measured(frames, right)
    assert found.residual < 0.03 and not said
    found, said = measured(frames, wrong)
    assert found.residual > 0.1 and "steps-vary" in said
    with pytest.raises(ValueError, match="vary across frames of shape"):
        ps.measure(frames[:, 1:], right)


def test_mirror_6_has_tilt_and_no_warning(data):
    frames = recorded.load(data / "mirror-6")
    found = ps.calibrate(frames)
    assert 0.3 < np.hypot(*found.field.tilts.T).max() < 0.5
    ripple = recorded.ripple(ps.phase(frames, found), recorded.pupil(frames), [2, 3])
    assert (ripple <= [0.011, 0.003]).all()


def test_mirror_12_has_too_little_to_fit(data):
    assert ps.calibrate(recorded.load(data / "mirror-12")).field is None
