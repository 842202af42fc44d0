import numpy as np
import phasestep as ps
import pytest
import reference
from phasestep._calibration.algorithm import Fringes, Unknown, best_coefficients
from scenes import Mixture, record, stack

quiet = pytest.mark.filterwarnings("ignore::phasestep.CalibrationWarning")


def phase_error(truth, psa):
    error = reference.wrap(ps.phase(truth.frames, psa) - truth.phase)
    return np.sqrt(np.mean(error[truth.light > 0.2] ** 2))


@quiet
@pytest.mark.parametrize(
    ("count", "step"),
    [(4, 90), (5, 90), (6, 90), (7, 90), (9, 90), (7, 45), (8, 60), (6, 72), (7, 120)],
)
@pytest.mark.parametrize(
    "flaws", [{"waveform": "gamma", "bits": 8}, {"waveform": "Airy"}, {"ceiling": 0.5}], ids=str
)
def test_even_steps_do_as_well_as_the_plain_design_at_the_true_ones(count, step, flaws):
    truth = record(Mixture(count, step, **flaws), count, 128)
    found = ps.calibrate(truth.frames)
    assert np.isfinite(found.shift_std).all()
    assert phase_error(truth, found.psa) < 1.1 * phase_error(
        truth, ps.design.recommended(truth.shifts)
    )


def test_a_harmonic_is_not_rejected_by_way_of_the_errors_in_the_shifts():
    errors = np.random.default_rng(0).normal(0, 1e-3, 9)
    fringes = Fringes(np.pi / 2 * np.arange(9) + errors, np.ones(9), np.ones(9), np.zeros(9), 1e-9)
    unknown = Unknown(1e-6 * np.eye(9), np.zeros(5), drift=0)
    coefficients = best_coefficients(fringes, {3: 0.05}, unknown)
    assert reference.snr_gain(coefficients, fringes.shifts) > 7


def test_contrast_is_allowed_for_in_every_output(tmp_path):
    truth = record(Mixture(7, contrast=0.2, flux=0.1, noise=1e-4), 0, 128)
    psa = ps.calibrate(truth.frames).psa
    psa.save(tmp_path / "psa.json")
    assert ps.PSA.load(tmp_path / "psa.json") == psa.with_flux(psa.flux) == psa
    assert ps.verify.check(psa).ok
    result, light = ps.demodulate(truth.frames, psa), truth.light * truth.flux.mean()
    assert phase_error(truth, psa) < 1e-3
    np.testing.assert_allclose(result.background, light, atol=1e-3)
    np.testing.assert_allclose(result.modulation, 0.8 * light * truth.contrast.mean(), atol=1e-3)
    assert ps.uncertainty(truth.frames, psa).residual.max() < 1e-3


@pytest.mark.parametrize("flaws", [{"offset": 0.03}, {"flux": 0.1, "black": 0.3}])
def test_offsets_are_cancelled(flaws):
    truth = record(Mixture(9, noise=1e-3, **flaws), 0, 128)
    clean = record(Mixture(9, noise=1e-3), 0, 128)
    best = phase_error(clean, ps.design.least_squares(clean.shifts))
    assert phase_error(truth, ps.calibrate(truth.frames).psa) < 1.5 * best


@pytest.mark.parametrize(
    ("design", "constraints"),
    [
        ("exact", {"harmonics": [2]}),
        ("least-squares", {"drift": 1}),
        ("hilbert", {}),
    ],
)
def test_another_design_allows_for_all_that_was_found(design, constraints):
    truth = record(Mixture(13, flux=0.1, contrast=0.1, offset=0.03, noise=1e-4), 0, 128)
    truth.frames[3] = 0
    with pytest.warns(ps.CalibrationWarning, match="left out frame 3"):
        psa = ps.measure(truth.frames, design=design, unwrap=False, **constraints).psa
    assert psa.coefficients[3] == 0
    assert phase_error(truth, psa) < 1e-3
    assert ps.verify.check(psa, **constraints).ok


def test_another_design_is_itself_for_ideal_frames():
    psa = ps.measure(stack()[0], design="hilbert", unwrap=False).psa
    np.testing.assert_allclose(psa.coefficients, ps.design.hilbert(psa.shifts).coefficients)


@pytest.mark.parametrize(("count", "step"), [(6, 60), (7, 90), (8, 45), (13, 45)])
def test_a_harmonic_that_changes_sign_across_the_part_is_rejected(count, step):
    y, x = np.mgrid[-1:1:128j, -1:1:128j]
    angle = 14 * x + 5 * y * y + np.radians(step) * np.arange(count)[:, None, None]
    frames = np.random.default_rng(0).normal(1 + 0.8 * np.cos(angle), 0.01)
    found = ps.measure(frames + 0.06 * np.sign(y) * np.cos(2 * angle), unwrap=False)
    assert reference.wrap(found.phase - angle[0]).std() < 1.4 * 0.01 / 0.8 * np.sqrt(2 / count)


def test_a_harmonic_that_costs_next_to_nothing_is_rejected_though_none_is_found():
    found = ps.calibrate(stack(np.pi / 4 * np.arange(13))[0])
    assert not found.harmonics
    assert abs(found.psa.response([2, -2])).max() < 1e-9
    assert found.psa.snr_gain() > 0.9 * ps.design.least_squares(found.shifts).snr_gain()
