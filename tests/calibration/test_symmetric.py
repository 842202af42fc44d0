"""The core's linear algebra, by the equations that define it."""

import numpy as np
import pytest
from phasestep import _core
from phasestep._calibration.symmetric import eigh, solve

SIZES = [1, 2, 17, 26, 33, 70]


def symmetric(size, kind):
    rng = np.random.default_rng(size)
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
    values = {
        "indefinite": rng.normal(size=size),
        "graded": np.geomspace(1e15, 1e-9, size),
        "repeated": np.arange(size) // 8 - 1.0,
    }
    if kind in values:
        return axes * values[kind] @ axes.T
    return {
        "zero": np.zeros((size, size)),
        "diagonal": np.diag(rng.normal(size=size)),
        "constant": np.ones((size, size)),
        "chain": np.eye(size, k=1) + np.eye(size, k=-1),
    }[kind]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    "kind", ["indefinite", "graded", "repeated", "zero", "diagonal", "constant", "chain"]
)
def test_eigenvectors(level, size, kind):
    matrix = symmetric(size, kind)
    assert np.isfinite(_core.eigenvectors(matrix)).all()
    values, vectors = eigh(matrix)
    rounding = 1e-14 * size * abs(matrix).max()
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix), 0, rounding)
    np.testing.assert_allclose(vectors * values @ vectors.T, matrix, 0, rounding)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(size), 0, 1e-13)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("width", [1, 5, 37])
def test_a_solution_is_exact_whatever_the_units_of_its_unknowns(level, size, width):
    rng = np.random.default_rng(size)
    rows, truth = rng.normal(size=(size, 3 * size)), rng.normal(size=(size, width))
    units = np.geomspace(1e-8, 1e8, size)[:, None]
    matrix = (units * rows) @ (units * rows).T
    solved = _core.solve_positive(matrix, matrix @ (truth / units)).reshape(truth.shape)
    np.testing.assert_allclose(solved * units, truth, 0, 1e-12)


def test_what_the_core_cannot_do_is_done_or_refused_as_by_numpy():
    np.testing.assert_allclose(solve(np.array([[0.0, 1], [1, 0]]), np.array([2.0, 3])), [3, 2])
    with pytest.raises(np.linalg.LinAlgError):
        solve(np.ones((2, 2)), np.ones(2))
    assert not np.isfinite(_core.eigenvectors(np.full((3, 3), np.nan))).all()
