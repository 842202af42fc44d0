"""A first estimate: in their two leading components, frames lie on an ellipse at their shifts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.checks import fringe_basis
from .._support.types import Floats
from .sample import Sample
from .statistics import RIDGE

# Ridges that pull the ellipse towards a circle, from "many fringes, surely" to "hardly at all".
_RIDGES = (1e3, 1e-1, 1e-2, 1e-3, 1e-4, 1e-9)
# Even steps are tried this far apart, in radians, and judged on so many components.
_STEP_SPACING, _LEADING = np.radians(3), 12
# A long scan needs them closer: the first so that its end moves by no more than this, and then
# twice more about the best, each time closer by this factor.
_END_SPACING, _ZOOM = 2.0, 32
# An ellipse can fit harmonics away, so it must beat even steps by this factor.
_EVEN_PREFERRED = 3.0


class Components(NamedTuple):
    """The principal components of how pixels vary about their own means."""

    # The mean product of each pair of frames.
    gram: Floats
    # Falling. There are N − 1, or fewer if the pixels are fewer.
    powers: Floats
    # A column for each, over the frames.
    shapes: Floats
    # An upper bound on the variance of white noise; zero for three frames, which do not show it.
    noise: float

    @classmethod
    def of(cls, values: Floats) -> Components:
        return cls.of_gram(values @ values.T / values.shape[1], values.shape[1])

    @classmethod
    def of_gram(cls, gram: Floats, pixels: int) -> Components:
        centred = gram - gram.mean(axis=0) - gram.mean(axis=1, keepdims=True) + gram.mean()
        powers, shapes = np.linalg.eigh(centred)
        rank = min(len(gram) - 1, pixels)
        # Rounding in the Gram matrix is the least power that means anything.
        powers = np.maximum(powers[::-1][:rank], 1e-14 * np.trace(gram))
        noise = 0.0
        if rank > 2:
            # Noise alone spreads its powers over the Marchenko–Pastur distribution. Other
            # components raise its median, but hardly its lower edge.
            aspect = rank / max(len(gram) - 1, pixels)
            least = powers[-1] / max(1 - np.sqrt(aspect), np.finfo(float).eps) ** 2
            noise = min(least, powers[2:][(rank - 2) // 2]) * rank / (len(gram) - 1)
        return cls(gram, powers, shapes[:, ::-1][:, :rank], float(noise))

    def scatter(self) -> float:
        """The variance of a sample about the two components of the fringes."""
        return float(self.powers[2:].sum() / max(len(self.gram) - 3, 1))


class Start(NamedTuple):
    shifts: Floats
    # A pixel's mean square misfit to sinusoids, summed over the frames.
    misfit: float
    # The same, with the fringes' visibility held equal at all pixels.
    cost: float
    # The even steps that fit best.
    even: Floats


def first_estimate(sample: Sample, components: Components) -> Start:
    """Of several ellipses and the best even steps, that which suits the simplest model best.

    Repeated shifts or changes of contrast leave the ellipse's shape open, and a wrong shape makes
    the visibility follow the fringes.
    """
    best_even = _best_even(components)
    candidates = np.array([*_ellipses(components), best_even])
    weights, misfits = _sinusoid_fits(components.gram, candidates)

    fits = weights @ sample.values
    background, modulation = fits[:, 0], np.sqrt(fits[:, 1] ** 2 + fits[:, 2] ** 2)
    power = np.mean(modulation**2, axis=1)
    background = background - background.mean(axis=1, keepdims=True)
    modulation = modulation - modulation.mean(axis=1, keepdims=True)
    # Only a rising line counts: wrong shifts can make b fall where a rises.
    shared = np.maximum(np.mean(background * modulation, axis=1), 0)
    explained = shared**2 / (np.mean(background**2, axis=1) + np.finfo(float).tiny)
    roughness = (np.mean(modulation**2, axis=1) - explained) / power
    costs = misfits + roughness * components.powers[:2].sum()
    best = -1 if costs[-1] < _EVEN_PREFERRED * costs.min() else np.argmin(costs)
    return Start(candidates[best], float(misfits[best]), float(costs[best]), best_even)


def _best_even(components: Components) -> Floats:
    frames = np.arange(len(components.gram))

    def best_of(steps: Floats) -> float:
        return float(steps[np.argmax(explained_by(components, np.outer(steps, frames)))])

    spacing = min(_STEP_SPACING, _END_SPACING / len(frames))
    step = best_of(np.arange(spacing, np.pi - spacing / 2, spacing))
    if spacing < _STEP_SPACING:
        for reach in (spacing, spacing / _ZOOM):
            step = best_of(step + reach * np.linspace(-1, 1, 2 * _ZOOM))
    return step * frames.astype(np.float64)


def explained_by(components: Components, shifts: Floats) -> Floats:
    """For each row of shifts, the power of the leading components that sinusoids explain."""
    basis = fringe_basis(shifts).transpose(0, 2, 1)
    products = basis @ (components.shapes * np.sqrt(components.powers))[:, :_LEADING]
    normal = basis @ basis.transpose(0, 2, 1) + RIDGE * np.eye(3)
    return np.asarray((np.linalg.solve(normal, products) * products).sum(axis=(1, 2)))


def _sinusoid_fits(gram: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """For each row of shifts: the weights that give a, b·cos φ and b·sin φ, and the misfit."""
    basis = fringe_basis(-shifts).transpose(0, 2, 1)
    normal = basis @ basis.transpose(0, 2, 1) + RIDGE * np.eye(3)
    weights = np.asarray(np.linalg.solve(normal, basis))
    projected = (basis.reshape(-1, len(gram)) @ gram).reshape(basis.shape)
    return weights, np.trace(gram) - (weights * projected).sum(axis=(1, 2))


def _ellipses(components: Components) -> Floats:
    """The angles of the frames on the conic that each ridge gives, where that is an ellipse."""
    powers = components.powers[:2]
    count = len(components.gram)
    x, y = (components.shapes[:, :2] * np.sqrt(count * powers / powers.sum())).T
    terms = np.stack([x * x - y * y, 2 * x * y, x, y, np.ones_like(x)])
    ridges = np.multiply.outer(_RIDGES, np.diag([count, count, 0, 0, 0])) + RIDGE * np.eye(5)
    conics = np.linalg.inv(terms @ terms.T + ridges) @ (terms @ -(x * x + y * y))
    stretch, shear, linear_x, linear_y, _ = conics[np.hypot(*conics.T[:2]) < 1].T[:, :, None]
    # With u = x + iy the conic is |u|² + Re(q*·u²) + Re(l*·u) = constant.
    quadratic, linear = stretch + 1j * shear, linear_x + 1j * linear_y
    determinant = 1 - abs(quadratic) ** 2
    centred = x + 1j * y + (linear - quadratic * linear.conj()) / (2 * determinant)
    angles: Floats = np.angle((1 + np.sqrt(determinant)) * centred + quadratic * centred.conj())
    return angles
