"""The RMS error of ``surface.smooth``, over that of a filter that knows the true phase.

Each figure is the worst of three 256² maps: weighted, unweighted, and true speckle in a ring.
"""

import numpy as np
import phasestep as ps
from scipy.ndimage import gaussian_filter

Y, X = np.mgrid[:256, :256] - 127.5
PHASES = {
    "planes to 0.5": [0.05 * X, 0.5 * X, -0.5 * Y, 0.35 * (X - Y)],
    "bowl to 0.5": [(X**2 + Y**2) / 512],
    "planes to 3": [1.0 * X, 1.5 * X - 1.3 * Y, 3.0 * Y],
    "bowl to 3": [(X**2 + Y**2) / 85],
}
NOISES = [0.1, 0.5, 1, 2]
RNG = np.random.default_rng(7)


def noise() -> np.ndarray:
    return RNG.normal(size=(*X.shape, 2)) @ [1, 1j]


def excess(field: np.ndarray, sigma: float, truth: np.ndarray) -> float:
    valid = field != 0
    ours = ps.surface.smooth(np.where(valid, np.angle(field), np.nan), sigma, weights=abs(field))
    known = gaussian_filter(field * np.exp(-1j * truth), sigma, mode="constant", truncate=3)
    errors = np.angle([np.exp(1j * (ours - truth)[valid]), known[valid]])
    return np.divide(*np.linalg.norm(errors, axis=1))


def worst(truth: np.ndarray, sigma: float, size: float) -> float:
    field = np.exp(1j * truth) + size * noise()
    speckle = abs(noise()) / np.sqrt(2) * np.exp(1j * truth) + size * noise()
    ring = abs(np.hypot(X, Y) - 80) < 45
    return max(excess(each, sigma, truth) for each in (field, field / abs(field), speckle * ring))


if __name__ == "__main__":
    print("rad a pixel    σ  at noise", *NOISES)
    for name, truths in PHASES.items():
        for sigma in (1, 2, 3, 5):
            figures = (max(worst(truth, sigma, size) for truth in truths) for size in NOISES)
            print(f"{name:14} {sigma}", *(f"{figure:.2f}" for figure in figures))
