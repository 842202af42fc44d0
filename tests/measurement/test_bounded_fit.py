import numpy as np
import pytest
from phasestep._calibration.residual.bounded import bounded_fit
from scipy.optimize import lsq_linear


@pytest.mark.parametrize("most", [np.inf, [np.inf, 0.2], [np.inf, np.inf, 0.3, 0.1]])
def test_it_agrees_with_scipy(most):
    for rng in map(np.random.default_rng, range(20)):
        terms, target = rng.normal(size=(np.size(most), 6)), rng.normal(size=6)
        expected = lsq_linear(terms.T, target, (0, most), "bvls").x
        np.testing.assert_allclose(bounded_fit(terms, target, most), expected, atol=1e-10)
