import subprocess
import sys

import numpy as np
import phasestep as ps
import pytest
import reference
from hypothesis import given
from reference import BELL, CHIRP, STEP

QUARTERS = np.pi / 2 * np.arange(4)
FAULTS = [
    "flipped sign",
    "constant piston",
    "background leak",
    "conjugate ripple",
    "arctan for arctan2",
    "wrap-around",
]


def failures(report):
    assert report.ok == bool(report) == all(condition.ok for condition in report.conditions)
    return [
        condition.name.split()[0].strip(",") for condition in report.conditions if not condition.ok
    ]


@pytest.mark.filterwarnings("ignore::phasestep.DesignWarning")
def test_check_on_the_example():
    square = ps.verify.check(ps.design.windowed(CHIRP, "boxcar"))
    assert failures(square) == ["background", "conjugate"]
    assert "0.1046" in str(square)
    assert failures(ps.verify.check(ps.design.linear_reference(CHIRP, STEP))) == ["piston"]
    assert "piston" in failures(ps.verify.check(ps.design.linear_reference(CHIRP, STEP, BELL)))
    assert failures(ps.verify.check(ps.design.exact(CHIRP))) == []
    assert ps.verify.check(ps.design.gaussian(CHIRP), atol=0.01).ok
    assert failures(ps.verify.check([0, 0.2, 0.4, 0.6])) == ["SNR"]
    assert not ps.verify.check(CHIRP, shifts=1.01 * CHIRP).ok


@pytest.mark.parametrize("wishes", [{"harmonics": [2.5]}, {"shift_error": 2}, {"drift": 1}])
def test_check_measures_each_immunity(wishes):
    assert ps.verify.check(ps.design.least_squares(CHIRP, **wishes), **wishes).ok
    assert not ps.verify.check(ps.design.least_squares(CHIRP), **wishes).ok


def four_step(frames):
    i = frames.astype(float)
    return np.arctan2(i[3] - i[1], i[0] - i[2])


def test_right_functions_pass():
    assert ps.verify.check_demodulator(lambda f: four_step(f) % (2 * np.pi), QUARTERS) is None
    assert ps.verify.check_demodulator(lambda f: ps.phase(f, CHIRP), CHIRP, atol=1e-11) is None


@pytest.mark.parametrize(
    ("function", "faults"),
    [
        (lambda f: -four_step(f), ["flipped sign"]),
        (lambda f: four_step(f) + 0.3, ["constant piston"]),
        (lambda f: four_step(f) + np.pi, ["constant piston"]),
        (lambda f: 1 - four_step(f), ["flipped sign", "constant piston"]),
        (lambda f: np.arctan2(f[3] - f[1] + 0.02 * f.sum(0), f[0] - f[2]), ["background leak"]),
        (lambda f: np.arctan2(1.05 * (f[3] - f[1]), f[0] - f[2]), ["conjugate ripple"]),
        (lambda f: np.arctan((f[3] - f[1]) / (f[0] - f[2])), ["arctan for arctan2"]),
        (
            lambda f: np.arctan((f[1] - f[3]) / (f[0] - f[2])),
            ["flipped sign", "arctan for arctan2"],
        ),
        (lambda f: np.arctan2(f[3] - f[1], f[0] - f[2]), ["wrap-around"]),
    ],
)
def test_each_fault_is_named_and_no_other(function, faults):
    with pytest.raises(AssertionError) as caught:
        ps.verify.check_demodulator(function, QUARTERS)
    message = str(caught.value)
    assert [fault for fault in FAULTS if fault in message] == faults
    # Shrunk to one pixel.
    assert message.count("[[") == 4 + 4


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda f: np.degrees(four_step(f)), "degrees"),
        (lambda f: f[7], "raised IndexError"),
        (lambda f: f, "returned shape"),
        (lambda f: f[0] * np.nan, "not finite"),
        (lambda f: f[0] * 0, "does not depend"),
        (lambda f: four_step(f) ** 3 / 9, "no known fault"),
    ],
)
def test_other_failures_are_explained(function, message):
    with pytest.raises(AssertionError, match=message):
        ps.verify.check_demodulator(function, QUARTERS)


def test_it_needs_no_pytest_and_leaves_no_files(tmp_path):
    script = tmp_path / "mine.py"
    script.write_text(
        "import sys, phasestep as ps\n"
        "try:\n"
        "    ps.verify.check_demodulator(lambda f: -ps.phase(f, [0, 2, 4]), [0, 2, 4])\n"
        "except AssertionError:\n"
        "    print('pytest' in sys.modules)\n"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("False\n", "")
    assert list(tmp_path.iterdir()) == [script]


@given(ps.verify.fringe_stacks(ps.verify.shift_sequences(max_frames=5, falling=False), dtype="u1"))
def test_the_strategies_give_what_they_promise(stack):
    steps = np.diff(stack.shifts)
    assert 2 <= len(steps) <= 4
    assert 0.299 < steps.min() <= steps.max() < 2.601
    ideal = reference.fringes(stack.phase, stack.shifts, stack.background, stack.modulation)
    assert abs(stack.frames - ideal).max() <= 0.5 + 1e-9
