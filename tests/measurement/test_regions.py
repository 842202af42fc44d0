"""Whole turns that the frames cannot settle are NaN."""

import warnings

import faults
import numpy as np
import phasestep as ps
import pytest
import recorded
import reference

ROW, COLUMN = np.mgrid[:200, :240]
RAMP = 0.2 * COLUMN + 0.05 * ROW
BLOCK = (abs(ROW - 90) < 35) & (abs(COLUMN - 110) < 40)
WEDGE = RAMP + BLOCK * (0.07 * ROW + 0.02 * COLUMN)
SHIFTS = np.pi / 2 * np.arange(4)


def measured(frames, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = ps.measure(frames, **options)
    return found, {each.message.code: str(each.message) for each in caught}


def frames_of(phase, lit=True):
    return ps.simulate(phase, SHIFTS, modulation=0.8 * lit, noise=0.01, rng=0)


def test_only_the_largest_region_has_heights():
    found, said = measured(frames_of(WEDGE), shifts=SHIFTS, wavelength=633e-9)
    kept = found.regions == 1
    assert 'regions="all"' in said["turns"] and "mask" in said["turns"]
    assert np.isfinite(found.phase).all() and (found.regions > 0).all()
    for values in found.unwrapped, found.height, found.surface.values:
        np.testing.assert_array_equal(np.isfinite(values), kept)
    assert not kept[BLOCK].any() and kept[~BLOCK].mean() > 0.9
    assert reference.share_wrong(found.unwrapped, WEDGE) == 0
    assert (np.diff(np.bincount(found.regions.ravel())[1:]) <= 0).all()


def test_all_regions_can_be_guessed_or_another_chosen():
    frames = frames_of(WEDGE)
    every, said = measured(frames, shifts=SHIFTS, regions="all")
    assert np.isfinite(every.unwrapped).all() and "turns" in said
    chosen, said = measured(frames, shifts=SHIFTS, mask=BLOCK)
    np.testing.assert_array_equal(chosen.regions, BLOCK)
    assert reference.share_wrong(chosen.unwrapped, WEDGE) == 0 and not said
    with pytest.raises(ValueError, match="'largest' or 'all'"):
        ps.measure(frames, regions="every")
    assert ps.measure(frames, SHIFTS, unwrap=False).regions is None


def test_each_scan_has_its_own_and_they_are_saved_and_drawn(tmp_path):
    frames = np.stack([frames_of(RAMP), frames_of(WEDGE)], axis=1)
    found, _ = measured(frames, shifts=SHIFTS)
    assert (found.regions[0] == 1).all() and found.regions[1].max() > 1
    found.save(tmp_path / "both.npz")
    np.testing.assert_array_equal(ps.io.read_map(tmp_path / "both.npz")["regions"], found.regions)
    measured(frames[:, 1], shifts=SHIFTS)[0].report(tmp_path / "page.svg")
    assert "Regions" in (tmp_path / "page.svg").read_text("utf-8")


@pytest.mark.parametrize("height", [-2.6, 0.5, 1.8, 2.8])
def test_a_clean_step_stays_even_beside_a_cliff(height):
    step = (abs(ROW - 170) < 15) & (abs(COLUMN - 200) < 25)
    found, _ = measured(frames_of(WEDGE + height * step), shifts=SHIFTS)
    rest = found.unwrapped - WEDGE
    assert rest[step].mean() - np.nanmean(rest[~step]) == pytest.approx(height, abs=0.01)


@pytest.mark.parametrize("kind", faults.KINDS)
def test_random_faults_leave_few_wrong_turns(kind):
    kept, off, _, shows = faults.outcomes(kind, range(30))
    # In more noise, the faint stretches of an oblique cliff can be missed.
    is_plain = np.array([faults.Scene(seed).noise.max() < 0.05 for seed in range(30)]) & (shows > 0)
    assert is_plain.any()
    assert np.count_nonzero(off[is_plain] > 0.01) <= 1
    assert np.median(kept) > 0.3


def test_a_map_with_no_sound_region_is_nan(tmp_path):
    phase = np.random.default_rng(0).uniform(-np.pi, np.pi, (80, 90))
    found, said = faults.measured(phase, wavelength=633e-9, remove="tilt")
    assert np.isnan(found.height).all() and (found.regions > 1).all() and said == {"turns"}
    found.report(tmp_path / "page.png")


def test_the_larger_side_of_a_fold_may_be_the_aliased_one():
    truth = 3.3 * COLUMN * (COLUMN / 240) ** 0.5
    found, said = faults.measured(truth)
    assert "turns" in said and np.isfinite(found.unwrapped[:, :30]).all()
    assert reference.share_wrong(found.unwrapped, truth) == 0


@pytest.mark.parametrize("width", [15, 30])
def test_the_quarters_of_a_recorded_mirror_are_joined_behind_a_cross(data, width):
    frames = recorded.load(data / "mirror-6")
    rows, columns = np.indices(frames.shape[1:])
    whole = ps.measure(frames)
    found = ps.measure(frames * (np.minimum(abs(rows - 300), abs(columns - 394)) > width))
    assert np.isfinite(found.unwrapped).sum() > 0.7 * np.isfinite(whole.unwrapped).sum()
    both = np.isfinite(found.unwrapped + whole.unwrapped)
    assert reference.share_wrong(found.unwrapped[both], whole.unwrapped[both]) < 1e-4


def test_the_recorded_object_is_parted_from_its_wall(data):
    frames, step = ps.io.read_frames(data / "two-periods"), 2 * np.pi / 3
    both, _ = measured(frames, step=step, periods=[200 / 3, 100])
    assert np.isnan(both.position[450:1000, 700:1000]).all()
    assert np.isnan(both.position[1120:, 550:1100]).all()
    wall = np.isfinite(both.position)
    for own, period in (frames[:3], 200 / 3), (frames[3:], 100):
        found, _ = measured(own, step=step)
        kept = np.isfinite(found.unwrapped)
        assert kept.sum() > 0.5 * np.isfinite(found.phase).sum()
        assert np.mean(~wall[kept]) < 0.01
        truth = 2 * np.pi * both.position / period
        assert reference.share_wrong(found.unwrapped[kept & wall], truth[kept & wall]) < 0.001


def test_fringe_orders_are_settled_by_neighbours_or_are_nan():
    position, periods = 20 + 4.0 * COLUMN + 150 * (ROW > 100), [21, 24, 27]
    groups = [
        ps.simulate(2 * np.pi * position / period, SHIFTS, modulation=0.8, noise=0.16, rng=period)
        for period in periods
    ]
    frames = np.concatenate(groups)
    found, _ = measured(frames, step=np.pi / 2, periods=periods)
    off = abs(found.position - position) > 10
    assert off.mean() < 5e-4 and np.isnan(found.position).mean() < 0.05
    np.testing.assert_array_equal(found.regions == 1, np.isfinite(found.position))
    every, _ = measured(frames, step=np.pi / 2, periods=periods, regions="all")
    assert np.isfinite(every.position).all()
