"""What measure makes of steps: given ones are checked, and those that vary are followed."""

import json
import warnings

import numpy as np
import phasestep as ps
import pytest
import tifffile
from phasestep._cli.main import main
from phasestep._measurement import scans

Y, X = np.mgrid[-1:1:128j, -1:1:128j]
TRUTH = 20 * X + 7 * Y + 6 * Y**2
EVEN = np.radians(60) * np.arange(6)
UNEVEN = np.array([0, 1.2, 2.1, 3.6, 4.4, 5.9, 7.0])
TILTS = np.array([[0, 0], [4, -1], [-2, 3], [1, 4], [-4, -2], [3, 2], [0, -3]]) / 10


def recorded(shifts, phase=TRUTH, *, background=2000, tilts=None, rng=0):
    shifts = shifts[:, None, None] + (0 if tilts is None else np.tensordot(tilts, [X, Y], 1))
    return np.random.default_rng(rng).normal(background + 1500 * np.cos(phase + shifts), 15)


def quietly(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.PhasestepWarning)
        return ps.measure(*args, **options)


def error(found):
    return np.std(np.angle(np.exp(1j * (found.phase - TRUTH))))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main([*line.split(), "--json"]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return command


@pytest.mark.parametrize(
    "steps", [{"step": np.pi / 2}, {"shifts": 1.5 * EVEN}, {"psa": ps.design.exact(1.5 * EVEN)}]
)
def test_wrong_steps_are_told_the_right_ones(steps):
    with pytest.warns(ps.CalibrationWarning, match="suggest steps of 60°, 60°, 60°, 60°, 60°"):
        found = ps.measure(recorded(EVEN), **steps)
    assert found.residual > 0.3 if "psa" in steps else error(found) < 0.007


def test_right_steps_give_the_residual_and_no_warning(run):
    found = ps.measure(recorded(EVEN), step=np.pi / 3)
    assert found.residual == pytest.approx(0.01, rel=0.1)
    np.save("frames.npy", recorded(EVEN))
    summary = run("measure frames.npy --step 60deg -o out.npz")
    assert (summary["residual"], summary["warnings"]) == (pytest.approx(found.residual), [])
    assert run("measure frames.npy --frames ::2 --step 120deg -o 3.npz")["residual"] is None


def test_two_periods_in_one_series():
    frames = np.concatenate([recorded(2 * EVEN[:3]), recorded(2 * EVEN[:3], 1.5 * TRUTH)])
    with pytest.raises(ValueError, match=r"hold no phase.*periods"):
        ps.measure(frames, step=2 * np.pi / 3)


def test_the_steps_of_a_reference_are_checked():
    with pytest.warns(ps.CalibrationWarning, match="reference: the given steps do not fit"):
        ps.measure(recorded(EVEN), EVEN, reference=recorded(0.8 * EVEN, TRUTH + X))


@pytest.mark.parametrize(("scale", "level"), [(1, 4095), (16, 65520)])
@pytest.mark.parametrize("steps", [EVEN, None])
def test_clipping_is_named_unless_it_was_masked(scale, level, steps):
    frames = recorded(EVEN, background=2400 + 500 * X).clip(0, 4095).astype("u2") * scale
    with pytest.warns(ps.CalibrationWarning, match=f"clipped at a white level of {level}"):
        ps.measure(frames, steps)
    assert ps.measure(frames, steps, saturation=level, unwrap=False).warnings == ()


def test_a_given_field_is_applied_and_shown(run):
    frames, field = recorded(UNEVEN, tilts=TILTS), ps.ShiftField(UNEVEN, X.shape, tilts=TILTS)
    found = ps.measure(frames, field)
    assert (found.field, found.psa) == (field, field.psa)
    assert error(found) < 0.007 < 0.03 < error(quietly(frames, field, field=False))
    (drawn,) = (p for p in found._page().plots if "fringe fit" in getattr(p, "title", ""))
    misfit = drawn.values / 100
    assert (np.sqrt(np.mean(misfit**2)), found.residual) == pytest.approx((0.01, 0.01), rel=0.1)
    with pytest.raises(ValueError, match=r"\(128, 128\)"):
        ps.measure(frames[:, :100], field)

    field.save("field.json")
    tifffile.imwrite("frames.tif", frames)
    summary = run("measure frames.tif --psa field.json -o out.npz")
    np.testing.assert_array_equal(summary["tilts"], TILTS)
    np.testing.assert_array_equal(ps.io.read_map("out.npz")["phase"], found.phase)


def test_a_streamed_series_is_checked_too(tmp_path, monkeypatch):
    monkeypatch.setattr(scans, "MAX_HELD_BYTES", 1)
    monkeypatch.setattr(scans, "FOR_A_FIT", 3000)
    np.save(tmp_path / "frames.npy", recorded(EVEN, background=2900).clip(0, 4095))
    first, second = quietly(tmp_path / "frames.npy", step=1.5, mask=X > -0.9, unwrap=False).warnings
    assert "white level of 4095" in first
    assert "steps of 60°, 60°" in second


def test_a_calibrated_field_is_applied_by_default(run):
    frames = recorded(UNEVEN, tilts=TILTS)
    found = ps.measure(frames)
    np.testing.assert_allclose(found.field.tilts, TILTS, atol=0.003)
    assert error(found) < 0.007 < 0.03 < error(quietly(frames, field=False))
    np.testing.assert_array_equal(ps.measure(frames, found.calibration).phase, found.phase)

    np.save("frames.npy", frames)
    assert "tilts" not in run("measure frames.npy --field none -o uniform.npz")
    summary = run("calibrate frames.npy -o psa.json --save-field field.json")
    np.testing.assert_array_equal(summary["tilts"], found.field.tilts)
    assert (ps.PSA.load("psa.json"), ps.ShiftField.load("field.json")) == (found.psa, found.field)
    assert "nothing to save" in run("calibrate frames.npy --field none --save-field no.json", 1)
    assert "same name" in run("calibrate frames.npy -o a.json --save-field a.json", 1)


def test_a_field_takes_harmonics_and_no_other_design():
    frames = recorded(UNEVEN, tilts=TILTS)
    found = ps.measure(frames, harmonics=[2])
    assert found.field._variation.harmonics == ((2, 0),) and error(found) < 0.01
    found = quietly(frames, drift=1)
    assert found.field is None and "cannot follow" in found.warnings[0]


@pytest.mark.parametrize(("tilts", "limit"), [(None, 0.01), (TILTS, 0.03)])
def test_naming_the_default_design_changes_nothing(tilts, limit):
    harmonic = recorded(2 * UNEVEN, 2 * TRUTH, tilts=tilts if tilts is None else 2 * tilts, rng=1)
    frames = recorded(UNEVEN, tilts=tilts) + 0.1 * harmonic
    named, plain = ps.measure(frames, design="recommended"), ps.measure(frames)
    assert (named.psa, named.field) == (plain.psa, plain.field)
    assert error(named) < limit
    assert ps.measure(frames, psa=plain.calibration, design="recommended").psa == plain.psa


def test_a_degree_needs_calibration():
    with pytest.raises(ValueError, match="asks for calibration, but step says"):
        ps.measure(recorded(EVEN), step=1, field=1)
