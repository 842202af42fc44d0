"""Each pixel is judged by its own samples, and is right or NaN."""

import dask.array as da
import numpy as np
import phasestep as ps
import pytest
import reference
from measuring import measured, rms
from phasestep._measurement import scans

Y, X = np.mgrid[-1:1:120j, -1:1:150j]
PHASE = 11 * X + 4 * Y + 2 * X * Y + 0.3
STEPS = {3: 120, 4: 90, 5: 90, 6: 60, 8: 45, 13: 45}


def shifts_of(count):
    return np.radians(STEPS[count]) * np.arange(count)


def record(count, phase=PHASE, *, light=1500, gamma=1, tilt=0, noise=10, seed=0):
    rng = np.random.default_rng(seed)
    angles = phase + shifts_of(count)[:, None, None] + tilt * rng.normal(size=(count, 1, 1)) * Y
    return rng.normal(100 + 2 * light * (0.5 + 0.4 * np.cos(angles)) ** gamma, noise)


def errors(found, truth=PHASE):
    return reference.wrap(found.phase - truth)


def spoilt(count, tilt=0):
    """Clipped, with spikes, a stuck pixel and a torn patch."""
    frames = record(count, light=2250, tilt=tilt).clip(max=3900).round().astype("u2")
    frames[2, 20::30, 15::40], frames[:, 55, 70] = 0, 2000
    frames[4, 95:, 30:110] = frames[3, 95:, 30:110]
    return frames


@pytest.mark.parametrize("count", [6, 8, 13])
@pytest.mark.parametrize("given", [False, True])
def test_a_spike_is_left_out_and_its_pixel_refitted(level, count, given):
    frames, where = record(count), np.s_[20::30, 15::40]
    frames[2][where] += 1000
    found, said = measured(frames, **{"step" if given else "nominal": shifts_of(count)[1]})
    assert abs(errors(found)[where]).max() < 0.03
    assert np.isfinite(found.phase).all() and not said


@pytest.mark.parametrize("count", [3, 4, 5])
def test_a_spike_that_cannot_be_named_is_nan(count):
    frames = record(count)
    frames[1, 20::30, 15::40] += 1500
    found, _ = measured(frames, shifts=shifts_of(count))
    assert np.nanmax(abs(errors(found))) < 0.05
    assert np.isnan(found.phase).sum() <= 16


def test_a_pit_of_one_pixel_is_a_measurement():
    truth = PHASE.copy()
    truth[20::30, 15::40] -= 1
    assert abs(errors(measured(record(4, truth), shifts=shifts_of(4))[0], truth)).max() < 0.05


@pytest.mark.parametrize("count", [8, 13])
@pytest.mark.parametrize("gamma", [1, 1.5])
@pytest.mark.parametrize("limits", [(0, 2400), (500, 9000)])
def test_clipped_samples_are_left_out_and_the_error_bar_follows(count, gamma, limits):
    frames = record(count, gamma=gamma)
    sound, _ = measured(frames, shifts=shifts_of(count))
    found, said = measured(frames.clip(*limits), shifts=shifts_of(count))
    assert "clipped" in said
    assert np.isfinite(found.phase).mean() > 0.99
    assert rms(errors(found)) < 1.6 * rms(errors(sound))
    assert rms(errors(found)) / rms(found.phase_std) == pytest.approx(1, abs=0.35)


def test_a_scan_with_too_few_unclipped_samples_is_refused_unless_a_design_is_named():
    frames = record(4).clip(1300, 1900)
    with pytest.warns(ps.CalibrationWarning), pytest.raises(ValueError, match="clipped"):
        ps.measure(frames, shifts_of(4))
    found, _ = measured(frames, shifts=shifts_of(4), design="recommended")
    assert np.isfinite(found.phase).all()


def test_three_frames_lose_the_pixels_that_are_clipped():
    glint = np.hypot(X - 0.3, Y) < 0.05
    frames = (record(3, light=90, noise=1) * (1 + glint) - 90).round().clip(0, 255).astype("u1")
    found, _ = measured(frames, shifts=shifts_of(3))
    is_clipped = (frames == 255).any(axis=0)
    assert is_clipped.any() and np.isnan(found.phase[is_clipped]).all()
    assert np.isfinite(found.phase[~glint]).all()


@pytest.mark.parametrize("count", [5, 8])
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("part", [np.s_[100:], np.s_[70:], np.s_[30:60, 40:90]])
def test_a_torn_patch_is_refitted_or_nan(count, given, part):
    frames = record(count)
    frames[3][part] = frames[2][part]
    found, said = measured(frames, **{"step" if given else "nominal": shifts_of(count)[1]})
    assert "poor-fit" in said
    assert np.nanmax(abs(errors(found))) < 0.08
    assert np.isfinite(found.phase).mean() > (0.99 if count == 8 else 0.55)


def test_a_noisy_patch_is_no_tear():
    found, said = measured(record(5, noise=np.where(X > 0.4, 50, 10)), shifts=shifts_of(5))
    assert np.isfinite(found.phase).mean() > 0.998 and not said


@pytest.mark.parametrize("noise", [0, 10])
@pytest.mark.parametrize("mask", [None, X < 2])
def test_no_correction_gives_fringes_to_a_steady_margin(noise, mask):
    flux = np.array([1.1, 0.88, 1.05, 0.97, 1.0])
    frames = record(5) * flux[:, None, None]
    frames[:, :, 110:] = np.random.default_rng(1).normal(3000, noise, (5, 120, 40))
    for options in {}, {"shifts": shifts_of(5), "flux": flux}:
        found, _ = measured(frames, mask=mask, **options)
        assert np.isnan(found.phase[:, 110:]).all()
        assert np.isfinite(found.phase[:, :110]).all()


def test_dust_inside_a_given_pupil_has_no_height():
    lit = np.hypot(X - 0.1, Y) > 0.12
    found, _ = measured(record(6, light=1500 * lit), shifts=shifts_of(6), mask=X < 2)
    np.testing.assert_array_equal(np.isfinite(found.phase), lit)


def test_a_finished_algorithm_drops_pixels_but_changes_none():
    frames, psa = spoilt(8), ps.catalog.n_step(8)
    found, _ = measured(frames, psa=psa)
    kept = np.isfinite(found.phase)
    np.testing.assert_array_equal(found.phase[kept], ps.phase(frames, psa)[kept])
    assert not kept[20:80:30, 15::40].any() and kept[:85].mean() > 0.99


@pytest.mark.parametrize("tilt", [0, 0.2])
def test_frames_anywhere_and_in_any_layout_are_judged_alike(tmp_path, monkeypatch, tilt):
    frames, options = spoilt(13, tilt), {"nominal": np.pi / 4}
    held, _ = measured(frames, **options)
    assert np.nanmax(abs(ps.surface.remove(errors(held), "tilt"))) < 0.05
    assert np.isnan(held.phase[55, 70]) and np.isfinite(held.phase).mean() > 0.995
    np.save(tmp_path / "frames.npy", frames)
    monkeypatch.setattr(scans, "MAX_HELD_BYTES", 1)
    chunked = [da.from_array(frames, chunks) for chunks in ((13, 50, 70), (2, 120, 150))]
    for same in (tmp_path / "frames.npy", *chunked, np.asfortranarray(frames), list(frames)):
        found, _ = measured(same, **options)
        np.testing.assert_allclose(found.phase, held.phase, atol=1e-4)
        np.testing.assert_allclose(found.phase_std, held.phase_std, rtol=1e-2)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_unit_of_the_frames_does_not_matter(scale):
    frames = spoilt(8).astype(float)
    plain, scaled = (measured(each, shifts=shifts_of(8))[0] for each in (frames, scale * frames))
    np.testing.assert_allclose(scaled.phase, plain.phase, atol=1e-3)


@pytest.mark.parametrize("count", [3, 4, 5])
@pytest.mark.parametrize("gamma", [0.5, 2.6])
def test_the_ripple_of_gamma_is_removed(count, gamma):
    frames = record(count, gamma=gamma, noise=2)
    found, _ = measured(frames, shifts=shifts_of(count))
    plain = reference.wrap(ps.phase(frames, shifts_of(count)) - PHASE)
    assert rms(errors(found)) < min(rms(plain) / 3, 0.01)
    assert rms(errors(found)) < 1.5 * rms(found.phase_std)


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize(
    ("truth", "gamma"),
    [
        (0.9 * X + Y**2, 2.2),
        (0 * X + 1, 2.2),
        (PHASE, 1),
        (PHASE + 1.0 * (X > 0), 1),
        # Real waves, in step with the fringes.
        (PHASE + 0.1 * np.sin(3 * PHASE) + 0.05 * np.sin(4 * PHASE), 1),
    ],
)
def test_nothing_is_removed_under_a_fringe_or_without_gamma(count, truth, gamma):
    found, _ = measured(frames := record(count, truth, gamma=gamma), shifts=shifts_of(count))
    np.testing.assert_allclose(found.phase, ps.phase(frames, found.psa), atol=1e-12)


@pytest.mark.parametrize("frames", [slice(3), slice(3, 6)])
def test_the_ripple_of_a_recorded_projector(data, frames):
    series = ps.io.open_frames(data / "two-periods", frames=frames)
    found, _ = measured(series, step=2 * np.pi / 3, unwrap=True)
    # It is 0.21 rad with the algorithm alone.
    assert reference.ripple(found.unwrapped, [3])[0] < 0.02
