import numpy as np
import pytest
from phasestep._calibration.residual.nonnegative import nonnegative_fit
from scipy.optimize import nnls


@pytest.mark.parametrize("count", [1, 2, 5])
def test_it_agrees_with_scipy(count):
    for rng in map(np.random.default_rng, range(20)):
        terms, target = rng.normal(size=(count, 6)), rng.normal(size=6)
        expected = nnls(terms.T, target)[0]
        np.testing.assert_allclose(nonnegative_fit(terms, target), expected, atol=1e-9)
