"""The core's fit of each point and its sums, against derivatives of the plain formula."""

import numpy as np
import phasestep as ps
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from phasestep import _core
from phasestep._calibration.model import PER_FRAME, Parameters, Term
from phasestep._calibration.points import FieldUnknowns, Linearised, Local, Points, fit_points
from phasestep._calibration.statistics import class_sums

# Within a block of the core, just past one, and enough for several parts.
COUNTS = [1, 129, 2500]


class Scene:
    def __init__(self, frames, count, harmonic=0.03):
        rng = self.rng = np.random.default_rng(count)
        shared = np.r_[rng.normal(0, harmonic, 15), rng.normal(0, 0.05, 4 * frames)]
        self.parameters = Parameters(shared, frames).replacing(Term.SHIFT, 1.1 * np.arange(frames))
        self.local = Local(*rng.uniform([[2], [0.5], [-3]], [[3], [1.5], [3]], (3, count)))
        self.weight, self.variation = rng.uniform(1, 2, count), rng.normal(0, 0.1, (count, frames))
        shapes = np.array([0, 1, 2, 0, 2])
        self.field = FieldUnknowns(
            rng.normal(size=(3, count)), shapes, rng.normal(size=(frames, 5))
        )

    def values(self, shared=None, local=None, variation=None):
        return reference.calibration_model(
            self.parameters.vector if shared is None else shared,
            self.local if local is None else local,
            self.weight,
            self.variation if variation is None else variation,
        )

    def jacobian(self):
        """By point, frame and unknown."""
        shared, (basis, shapes, shares) = self.parameters.vector, self.field
        columns = [reference.derivative(self.values, shared, unit) for unit in np.eye(len(shared))]
        for change in basis[shapes, :, None] * shares.T[:, None]:
            columns.append(
                reference.derivative(lambda x: self.values(variation=x), self.variation, change)
            )
        return np.stack(columns, axis=-1)

    def by_local(self):
        """By point, frame, and a, b or φ."""
        local, units = np.array(self.local), np.eye(3)[:, :, None]
        slopes = [reference.derivative(lambda x: self.values(local=x), local, u) for u in units]
        return np.stack(slopes, axis=-1)

    def fitted(self, noise=0.0):
        values = self.rng.normal(self.values(), noise)
        return values, fit_points(self.parameters, Points(values, self.weight, self.variation))


def close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-11 * max(abs(expected).max(), 1))


@pytest.mark.parametrize("count", COUNTS)
def test_values_and_slopes(level, count):
    scene = Scene(7, count)
    model = Linearised(scene.parameters, scene.local, scene.weight, scene.variation)
    jacobian, expected = model.jacobian(scene.field), scene.jacobian()
    close(model.values, scene.values())
    for term in PER_FRAME:
        close(model.slope(term), expected[:, :, scene.parameters.place(term)].sum(axis=2))
    step, weights = scene.rng.normal(size=expected.shape[2]), scene.rng.normal(size=(count, 7))
    factors, weighted = (
        scene.rng.normal(size=(70, count)),
        np.einsum("pn,pni->pi", weights, expected),
    )
    close(jacobian.times(step), expected @ step)
    close(jacobian.weighted(weights), weighted)
    close(jacobian.summed(factors, weights), factors @ weighted)
    close(jacobian.frame_sums(factors[0]), np.tensordot(factors[0], expected, 1))

    slopes = [model.slope(term) for term in PER_FRAME]
    columns = np.array([*slopes, *(scene.field.basis[:, :, None] * slopes[0]), weights])
    sums = np.einsum("ipn,jpn,p->nij", columns, columns, scene.weight)
    close(model.frame_products(scene.field.basis, weights, scene.weight), sums)


@pytest.mark.parametrize(("harmonic", "error"), [(0, 1e-13), (0.003, 3e-3), (0.04, 0.02)])
def test_each_point_is_found(level, harmonic, error):
    scene = Scene(9, 300, harmonic)
    found = scene.fitted()[1].local
    assert_allclose(found[:2], scene.local[:2], atol=error)
    assert reference.distance(found.phase, scene.local.phase) < error


@pytest.mark.parametrize(("frames", "count"), [(3, 1), (5, 129), (6, 2500), (30, 200)])
def test_variable_projection(level, frames, count):
    scene = Scene(frames, count)
    values, fitted = scene.fitted(noise=0.02)
    scene.local = fitted.local
    by_local, jacobian = scene.by_local(), scene.jacobian()
    close(np.einsum("jkp,kpn->pjn", fitted.inverse, fitted.tangents), np.linalg.pinv(by_local))
    leaves = np.eye(frames) - by_local @ np.linalg.pinv(by_local)
    close(fitted.residual, np.einsum("pmn,pn->pm", leaves, values - scene.values()))

    normal, gradient = fitted.model.jacobian(scene.field).normal_equations(fitted, scene.weight)
    weighted = scene.weight[:, None, None] * jacobian
    close(normal, np.tensordot(weighted, leaves @ jacobian, [[0, 1], [0, 1]]))
    close(gradient, np.tensordot(fitted.residual, weighted, 2))


def test_a_point_without_fringes_stays_finite():
    fitted = fit_points(Parameters.of(np.arange(5.0)), Points(np.zeros((2, 5)), np.ones(2)))
    assert np.isfinite(fitted.tangents).all()
    assert_array_equal(fitted.residual, 0)


@given(st.integers(1, 14), st.sampled_from([0, 5, *COUNTS]))
def test_sums_by_class(rows, count):
    rng = np.random.default_rng(rows)
    right = rng.normal(size=(count, rows)).T
    factors, classes = rng.normal(size=count), rng.integers(7, size=count)
    sums, squares = class_sums(right, factors, classes)
    is_of_class = np.arange(classes.max(initial=-1) + 1)[:, None] == classes
    assert_allclose(sums, is_of_class @ (right * factors).T, atol=1e-10)
    assert squares == pytest.approx(np.sum((right * factors) ** 2))


def test_tables_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="C order"):
        _core.class_sums(np.ones((2, 3)).T, np.ones((1, 2)), np.zeros(2, np.uintp))
    with pytest.raises(ValueError, match="the variation has 3 elements where 2"):
        fit_points(
            Parameters.of(np.arange(5.0)), Points(np.ones((2, 5)), np.ones(2), np.ones((3, 5)))
        )


def test_a_field_is_the_same_on_any_number_of_threads(monkeypatch):
    y, x = np.mgrid[-1:1:200j, -1:1:200j]
    rng = np.random.default_rng(0)
    shifts = 1.1 * np.arange(6)[:, None, None] + rng.normal(0, 0.3, (6, 1, 1)) * x
    frames = rng.normal(2 + np.cos(15 * x + 9 * y * y + shifts), 0.1)
    shared = ps.calibrate(frames)
    monkeypatch.setenv("RAYON_NUM_THREADS", "1")
    assert_array_equal(ps.calibrate(frames).field.shift_maps(), shared.field.shift_maps())
