"""The share that a warning states is no less than the share that is off, and not always all."""

import faults
import numpy as np
import phasestep as ps
import pytest
import reference

ROW, COLUMN = np.mgrid[:256, :256]
RAMP = 0.2 * COLUMN


def stated_and_off(truth, valid=True):
    unwrapped, said = faults.stated(ps.surface.unwrap, np.where(valid, truth, np.nan))
    return min(said.values()), reference.share_wrong(unwrapped, truth)


@pytest.mark.parametrize("kind", faults.KINDS)
def test_random_faults_are_bounded(kind):
    said, off, shows = faults.shares(kind, range(20))
    assert shows.any()
    assert (said >= off)[shows > 0].all()
    assert np.median(said) < 0.8


def test_a_block_is_counted_though_its_far_side_is_whole_turns_high():
    y, x = ROW / 128 - 1, COLUMN / 128 - 1
    position = 350 + 300 * x + ((abs(x) < 0.5) & (y > -0.3)) * (400 + 70 * (y + 0.3).clip(0, 1))
    shifts = 2 * np.pi / 3 * np.arange(3)
    frames = np.concatenate(
        [reference.fringes(2 * np.pi * position / p, shifts) for p in (200 / 3, 100)]
    )
    found, said = faults.stated(ps.measure, frames, periods=[200 / 3, 100], step=shifts[1])
    assert 0.3 < np.mean(abs(found.position - position) > 100) < said["turns"] < 0.8


def test_a_cliff_is_followed_where_it_is_faint():
    said, off = stated_and_off(RAMP + (ROW > 120) * (2 * np.pi + 0.4 + 2 * np.exp(-COLUMN / 60)))
    assert 0.45 < off < said < 0.55


def test_the_recorded_object_and_its_stand_are_counted(data):
    said = faults.stated(ps.measure, data / "two-periods", periods=[200 / 3, 100])[1]
    # They are 26% of the pixels, and stand whole ranges in front of the wall.
    assert 0.26 < said["turns"] < 0.7


@pytest.mark.parametrize(
    ("fault", "most"),
    [
        (8 * (ROW + COLUMN < 60), 0.06),
        (8 * (np.hypot(ROW - 120, COLUMN - 100) < 15), 0.06),
        (3 * (ROW > 25) * np.clip(3 - COLUMN / 20, 0, 1) * np.clip(1.6 - ROW / 40, 0, 1), 0.3),
    ],
    ids=["corner", "post", "tear"],
)
def test_a_small_fault_claims_little(fault, most):
    said, off = stated_and_off(RAMP + fault)
    assert off <= said < most


@pytest.mark.parametrize(("first", "last", "most"), [(0, 5, 0.45), (0, 9, 1), (3, 4.5, 1)])
def test_the_larger_side_of_a_fold_may_be_the_aliased_one(first, last, most):
    said, off = stated_and_off(first * COLUMN + (last - first) * COLUMN**2 / 512)
    assert 0.3 < off <= said <= most


def test_only_the_islands_that_could_not_be_joined_are_counted():
    pupil = (np.hypot(ROW - 128, COLUMN - 128) < 100) & (abs(ROW - 128) > 3)
    speck = (ROW < 20) & (COLUMN < 20)
    said, _ = stated_and_off(RAMP, pupil | speck)
    assert said == pytest.approx(speck.sum() / (pupil | speck).sum(), abs=0.001)
    volume = np.stack([np.where(COLUMN != 64, RAMP, np.nan)] * 2)
    assert faults.stated(ps.surface.unwrap, volume)[1] == {"islands": pytest.approx(0.251)}


def test_a_stray_island_does_not_hide_a_cliff_under_a_thin_mask():
    valid = ~((ROW > 40) & (abs(COLUMN - 100) < 2)) & (abs(ROW + COLUMN - 30) > 15)
    shear = 0.06 * np.maximum(ROW - 40, 0) * (COLUMN > 100)
    assert "turns" in faults.stated(ps.surface.unwrap, np.where(valid, RAMP + shear, np.nan))[1]


def test_noise_in_a_line_may_go_on_unseen():
    noises = (abs(COLUMN[0] - 100) < 30) * np.random.default_rng(0).normal(0, 3, (100, 256))
    results = [faults.stated(ps.surface.unwrap, RAMP[0] + noise) for noise in noises]
    spare = [said["turns"] - reference.share_wrong(line, RAMP[0]) for line, said in results if said]
    assert len(spare) > 80
    assert min(spare) >= 0


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize(
    ("periods", "extent", "noise"),
    [
        ([21, 24, 27], 1512, 0.15),
        ([21, 24, 27], 1512, 0.5),
        ([200 / 3, 100], 200, 0.5),
        ([99, 100], 9900, 0.01),
        ([99, 100], 9900, 0.2),
        ([8, 64, 512], 512, 0.2),
    ],
)
def test_wrong_fringe_orders_are_bounded(periods, extent, noise, is_given):
    rng = np.random.default_rng(1)
    position = extent * rng.uniform(0.05, 0.95, 20_000)
    phases = [rng.normal(2 * np.pi * position / period, noise) for period in periods]
    std = noise if is_given else None
    found, said = faults.stated(ps.surface.unwrap_periods, phases, periods, std=std)
    off = np.mean(abs(found.position - position) > min(periods) / 2)
    assert off <= said["fringe-order"] < 6 * off


def test_a_period_of_no_weight_does_not_stop_the_count():
    phases = np.random.default_rng(0).uniform(-np.pi, np.pi, (3, 500))
    std = [0.3, 0.3, np.full(500, np.inf)]
    assert faults.stated(ps.surface.unwrap_periods, phases, [21, 24, 27], std=std)[1] == {
        "fringe-order": 1
    }
