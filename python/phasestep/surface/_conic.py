"""The null of a conic mirror that is tested at its centre of curvature."""

import numpy as np

from .._support.types import Floats, Mask
from ._polynomials import Term, evaluate, radial_quadrature
from ._pupil import Pupil
from ._tiles import Problem, synthesise

# Each is smaller than the last by more than (2·radius / diameter)², so these serve down to f/0.5.
_SPHERICAL_TERMS = [(n, 0) for n in range(4, 18, 2)]


def departure(
    conic: float, diameter: float, radius: float, obstruction: float = 0.0
) -> dict[Term, float]:
    """The spherical terms of the conic's height over a sphere, along the sphere's normals.

    Piston and power are left out, since they are set by focusing. ``radius`` is negative if convex.
    """
    reach = (diameter / 2 / radius) ** 2
    if max(1, 1 + conic) * reach >= 1:
        raise ValueError(
            f"no conic of {conic:g} with a radius of {radius:g} m has a diameter of "
            f"{diameter:g} m; check conic, diameter and radius (--conic, --diameter, --radius)"
        )
    square, weights = radial_quadrature(obstruction)
    # In units of the radius. The squared distance from the centre of curvature is 1 − K·sag².
    sag = reach * square / (1 + np.sqrt(1 - (1 + conic) * reach * square))
    height = radius * conic * sag**2 / (1 + np.sqrt(1 - conic * sag**2))
    terms = evaluate(_SPHERICAL_TERMS, np.sqrt(square), np.zeros_like(square), obstruction)
    return dict(zip(_SPHERICAL_TERMS, (terms @ (weights * height)).tolist(), strict=True))


def as_map(coefficients: dict[Term, float], pupil: Pupil, used: Mask) -> Floats:
    problem = Problem(used, list(coefficients), pupil)
    return synthesise(problem, np.array(list(coefficients.values())))
