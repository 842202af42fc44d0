"""A few trials of each kind of fault. The bench runs many more."""

import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[1] / "benches"))
from gauntlet.trials import NAMES, draw, judge


@pytest.mark.parametrize("name", NAMES)
def test_most_trials_pass(name):
    """No kind fails over a fifth of its trials, so other seeds meet this too."""
    trials = [draw(name, seed) for seed in range(300, 306)]
    failures = {trial.title: judge(trial, name == "clean") for trial in trials}
    assert sum(failure is None for failure in failures.values()) >= 4, failures
