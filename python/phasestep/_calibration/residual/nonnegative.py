"""Non-negative least squares. Importing SciPy's would take longer than most measurements."""

import itertools

import numpy as np

from ..._support.types import Floats


def nonnegative_fit(terms: Floats, target: Floats) -> Floats:
    """Find the amounts of a few rows, none below zero, whose sum is nearest to ``target``.

    Each is zero or free, and every such choice is tried.
    """
    normal, products = terms @ terms.T, terms @ target
    is_free = np.array(list(itertools.product((False, True), repeat=len(terms))))
    inverses = np.linalg.pinv(normal * is_free[:, :, None] * is_free[:, None], hermitian=True)
    amounts = inverses @ products * is_free
    explained = np.where((amounts >= 0).all(axis=1), amounts @ products, -np.inf)
    best: Floats = amounts[explained.argmax()]
    return best
