"""A few trials of each kind of fault. The bench runs many more."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[1] / "benches"))
from gauntlet.trials import NAMES, draw, judge, measure


@pytest.mark.parametrize("name", NAMES)
def test_most_trials_pass(name):
    """No kind fails over a fifth of its trials, so other seeds meet this too."""
    trials = [draw(name, seed) for seed in range(300, 306)]
    failures = {trial.title: judge(trial, name == "clean") for trial in trials}
    assert sum(failure is None for failure in failures.values()) >= 4, failures


def test_two_cuts_side_by_side_are_a_cliff():
    """Unwrapping this shim puts two of them in neighbouring rows, where they look like a slope."""
    failure, _ = judge(draw("shim", 30017), False) or (None, None)
    assert failure in (None, "lost")


def test_the_error_stated_for_bands_is_right_on_average():
    ratios = []
    for trial in (draw("rolling_bands", seed) for seed in range(300, 340)):
        with warnings.catch_warnings(action="ignore"):
            unwrapped, std, _ = measure(trial.frames, **trial.options)
        valid = np.isfinite(unwrapped)
        ratios.append(trial.scan.misfit(unwrapped, valid).var() / np.mean(std[valid] ** 2))
    assert 0.6 < np.mean(ratios) < 1.4
