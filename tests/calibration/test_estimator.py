import io
import os
import warnings

import numpy as np
import phasestep as ps
import pytest
import reference
import scenes
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from phasestep._calibration.sample import draw
from phasestep._calibration.screening import screen
from phasestep._calibration.source import Source
from PIL import Image
from scenes import UNEVEN, Mixture, record
from scipy import ndimage

quiet = pytest.mark.filterwarnings("ignore::phasestep.CalibrationWarning")


def scores(found, shifts):
    return abs(found.shifts - shifts)[1:] / found.shift_std[1:]


def noisy(frames, noise=0.01, seed=0):
    return frames + np.random.default_rng(seed).normal(0, noise, frames.shape)


@pytest.mark.parametrize("term", ["flux", "contrast", "offset"])
@pytest.mark.parametrize("seed", range(2))
def test_under_even_light_a_dip_in_one_frame_is_put_down_to_its_cause(term, seed):
    shifts, dip = np.array([0, 1.2, 2.1, 3.6, 4.4]), np.array([0, 0, -0.1, 0, 0])
    flux, contrast, offset = (
        dip[:, None, None] * (term == name) for name in ("flux", "contrast", "offset")
    )
    phase = scenes.wavefront(np.random.default_rng(seed), 4, 128)
    fringes = reference.fringes(phase, shifts, 0, 0.8)
    found = ps.calibrate(noisy((1 + flux) * (1 + (1 + contrast) * fringes) + offset))
    np.testing.assert_allclose(found.shifts, shifts, atol=1.5e-3)
    for name in ("flux", "contrast", "offset"):
        assert np.ptp(getattr(found, name)) == pytest.approx(0.1 * (name == term), abs=4e-3)


@pytest.mark.parametrize("flaws", [{"contrast": 0.1, "offset": 0.03}, {"flux": 0.1, "black": 0.3}])
def test_contrast_and_offset_are_found(flaws):
    for seed, (count, step) in enumerate([(5, None), (5, 90), (11, None)]):
        truth = record(Mixture(count, step, **flaws), seed)
        found = ps.calibrate(truth.frames)
        flux = truth.flux / truth.flux.mean()
        offset = truth.offset + flaws.get("black", 0)
        np.testing.assert_allclose(found.flux, flux, atol=3e-3)
        np.testing.assert_allclose(
            found.contrast, truth.contrast / truth.contrast.mean(), atol=3e-3
        )
        np.testing.assert_allclose(found.offset, offset - offset.mean() * flux, atol=1e-3)


def sometimes(most):
    return st.just(0.0) | st.floats(most / 10, most)


@st.composite
def mixtures(pick):
    step = pick(st.sampled_from([None, None, None, 45, 60, 72, 90, 120]))
    return Mixture(
        count=pick(st.integers(max(5, int(np.ceil(270 / (step or 90))) + 1), 13)),
        step=step,
        fringes=pick(st.floats(0.5, 2) | st.floats(2, 10)),
        waveform=pick(st.sampled_from(scenes.WAVEFORMS)),
        strength=pick(st.floats(0.1, 1)),
        flux=pick(sometimes(0.1)),
        contrast=pick(sometimes(0.1)),
        offset=pick(sometimes(0.03)),
        black=pick(sometimes(0.3)),
        ceiling=1 - pick(sometimes(0.3)),
        bits=pick(st.sampled_from([None, 8])),
    )


def test_any_mixture_of_errors_gives_honest_deviations_or_a_warning():
    cases = int(os.environ.get("PHASESTEP_MIXTURES", 30))
    wrong, warned = [], []

    @settings(max_examples=cases, phases=[Phase.generate])
    @given(mixtures(), st.integers(0, 10**6))
    def attempt(scene, seed):
        truth = record(scene, seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ps.CalibrationWarning)
            found = ps.calibrate(truth.frames)
        # Few frames cannot cancel every harmonic and offset, and a warning rightly says so.
        codes = {each.message.code for each in caught}
        if codes - {"harmonics", "flicker"}:
            warned.append(scene)
        elif "flicker" not in codes and (worst := scores(found, truth.shifts).max()) > 4:
            wrong.append((scene, seed, round(worst, 1)))

    attempt()
    several = [scene for scene in warned if scene.fringes >= 2]
    print(f"of {cases}, {len(warned)} warned, {len(several)} of them with two fringes or more")
    print(f"{len(wrong)} were wrong in silence:", *wrong, sep="\n")
    assert len(wrong) <= np.ceil(cases / 100)
    assert len(several) <= np.ceil(cases / 100)


MISLEADING = {
    "harmonics that grow with the contrast": (
        Mixture(7, None, 4, "gamma", contrast=0.1),
        3,
        128,
        4e-3,
    ),
    "harmonics that an ellipse fits away": (
        Mixture(12, 90, 0.75, "harmonics", 0.96),
        143,
        256,
        2e-3,
    ),
    "harmonics that alias onto each other": (Mixture(7, 120, 5.69, "gamma", 0.96), 108, 256, 2e-3),
    "harmonics beyond the sixth": (Mixture(5, None, 2, "Airy", 0.82, flux=0.036), 1, 256, 0.02),
    "contrast too slight to admit": (
        Mixture(5, None, 0.8, "gamma", 0.5, contrast=0.01),
        3,
        128,
        0.02,
    ),
}


@pytest.mark.filterwarnings("ignore:the fringes have harmonics")
@pytest.mark.parametrize("name", MISLEADING)
def test_mixtures_that_mislead(name):
    scene, seed, side, limit = MISLEADING[name]
    truth = record(scene, seed, side)
    found = ps.calibrate(truth.frames)
    assert abs(found.shifts - truth.shifts).max() < limit
    assert scores(found, truth.shifts).max() < 4


@quiet
def test_three_frames_with_strong_harmonics():
    truth = record(Mixture(3, 90, waveform="gamma"), 0, 128)
    np.testing.assert_allclose(ps.calibrate(truth.frames).shifts, truth.shifts, atol=0.03)


def test_the_start_is_not_an_ellipse_that_fits_harmonics_away():
    truth = record(Mixture(12, 90, 0.75, "harmonics", 0.96), 143)
    start = screen(draw(Source.of(truth.frames, 0, None))).start.shifts
    np.testing.assert_allclose(start, truth.shifts, atol=0.01)


def blemishes(rng, size):
    field = ndimage.gaussian_filter(rng.normal(size=(128, 128)), size)
    return field / field.std()


def jpeg(frame):
    file = io.BytesIO()
    Image.fromarray(np.clip(130 * frame, 0, 255).astype("u1")).save(file, "JPEG", quality=75)
    return np.asarray(Image.open(file))


@pytest.mark.parametrize(
    "kind", ["speckle", "dust", "stains", "shot noise", "JPEG", "hot pixels", "fading"]
)
def test_kinds_of_image_at_steps_that_need_the_image(kind):
    shifts, errors, worst = np.radians([0, 86, 179, 268, 361]), [], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        phase = scenes.wavefront(rng, 1 if kind == "fading" else 6, 128)
        light, visibility = scenes.beam(rng, 128), 0.7
        if kind == "speckle":
            phase, light = rng.uniform(0, 7, light.shape), light * rng.exponential(size=light.shape)
        if size := {"dust": 2, "stains": 8}.get(kind):
            light, visibility = (v * (1 + 0.1 * blemishes(rng, size)) for v in (light, visibility))
        if kind == "fading":
            visibility = 0.8 - 0.3 * np.linspace(0, 1, 128) ** 2
        frames = reference.fringes(phase, shifts, light, visibility * light)
        frames = rng.poisson(5000 * frames) if kind == "shot noise" else noisy(frames, seed=seed)
        if kind == "hot pixels":
            frames[:, rng.random(light.shape) < 0.01] = frames[rng.random(frames.shape) < 1e-3] = 9
        with warnings.catch_warnings():
            if size:
                warnings.filterwarnings("ignore", "the shifts are poorly determined")
            found = ps.calibrate([jpeg(frame) for frame in frames] if kind == "JPEG" else frames)
        errors.append(abs(found.shifts - shifts).max())
        worst.append(scores(found, shifts).max())
    # Blemishes may leave nothing better than even steps, which are up to 0.07 rad off.
    assert max(errors) < (0.07 if size else 4e-3)
    assert max(worst) < 4


@quiet
def test_even_steps_are_favoured_where_the_image_says_little():
    shifts = np.pi / 2 * np.arange(9)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        phase, light = scenes.wavefront(rng, 0.7, 128), scenes.beam(rng, 128)
        frames = reference.fringes(
            phase, shifts, light, 0.6 * light * (1 + 0.15 * blemishes(rng, 8))
        )
        np.testing.assert_allclose(ps.calibrate(noisy(frames)).shifts, shifts, atol=4e-3)


@quiet
def test_noise_at_uneven_shifts_is_not_taken_for_print_through():
    shifts = np.array([0, 0.9, 2.0, 3.0])
    frames = reference.fringes(scenes.wavefront(np.random.default_rng(0), 20), shifts, 1, 0.8)
    errors = [ps.calibrate(noisy(frames, 0.08, seed)).shifts - shifts for seed in range(6)]
    assert abs(np.mean(errors, axis=0)).max() < 4e-3


@quiet
def test_fringes_weaker_than_the_noise():
    every = []
    for seed in range(4):
        phase = scenes.wavefront(np.random.default_rng(seed), 5, 128)
        every.extend(
            scores(ps.calibrate(noisy(reference.fringes(phase, UNEVEN), 1.2, seed)), UNEVEN)
        )
    assert 0.4 < np.sqrt(np.mean(np.square(every))) < 1.4
