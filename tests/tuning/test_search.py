"""A search that goes astray. Rounding decides when a real one does, so here it is made to."""

from dataclasses import replace

import fizeau
import numpy as np
import phasestep as ps
import pytest
from phasestep.tuning import _search

ROUNDS = _search._rounds


def with_a_false_tone(fit):
    model = fit.model
    tones, powers = np.append(model.tones, 2.9), np.append(model.powers, model.powers.min())
    return fit._replace(model=replace(model, tones=tones, powers=powers).settled())


def ending_in_a_poor_fit(model, measured):
    for fit in ROUNDS(model, measured):
        yield fit
    yield fit._replace(model=replace(fit.model, tones=0.9 * fit.model.tones).settled())


def ending_in_a_singular_matrix(model, measured):
    yield from ROUNDS(model, measured)
    raise np.linalg.LinAlgError


def assert_is_separated():
    recording = fizeau.record(count=64, size=32)
    found = ps.tuning.separate(recording.frames, wavelengths=recording.wavelengths)
    opds = [cavity.opd for cavity in found.cavities]
    np.testing.assert_allclose(opds, recording.opds, rtol=1e-4)


@pytest.mark.parametrize("rounds", [ending_in_a_poor_fit, ending_in_a_singular_matrix])
def test_a_bad_round_does_not_lose_the_one_before(rounds, monkeypatch):
    monkeypatch.setattr(_search, "_rounds", rounds)
    assert_is_separated()


def test_a_good_fit_that_no_surfaces_give_does_not_end_the_search(monkeypatch):
    def first_start(model, measured):
        monkeypatch.undo()
        *_, fit = map(with_a_false_tone, ROUNDS(model, measured))
        assert _search.misfit(fit.model) < _search.GOOD_MISFIT
        yield fit

    monkeypatch.setattr(_search, "_rounds", first_start)
    assert_is_separated()
