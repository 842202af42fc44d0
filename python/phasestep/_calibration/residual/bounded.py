"""Least squares with bounds. Importing SciPy's would take longer than most measurements."""

import itertools

import numpy as np

from ..._support.types import Floats


def bounded_fit(terms: Floats, target: Floats, most: Floats | float = np.inf) -> Floats:
    """The amounts of a few rows, from zero to ``most``, whose sum is nearest to ``target``.

    Each is at a bound or free, and every such choice is tried.
    """
    normal, products = np.einsum("ip,jp", terms, terms), np.einsum("ip,p", terms, target)
    limits, allowed = np.broadcast_to(most, len(terms)), []
    for choice in itertools.product(*((0, np.nan, top)[: 2 + (top < np.inf)] for top in limits)):
        is_free, amounts = np.isnan(choice), np.nan_to_num(np.array(choice, float))
        if is_free.any():
            own, rest = normal[np.ix_(is_free, is_free)], (products - normal @ amounts)[is_free]
            amounts[is_free] = np.linalg.lstsq(own, rest, rcond=None)[0]
        if ((amounts >= 0) & (amounts <= limits)).all():
            allowed.append(amounts)
    best: Floats = min(allowed, key=lambda amounts: amounts @ (normal @ amounts - 2 * products))
    return best
