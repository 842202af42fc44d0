"""A random part in a Fizeau interferometer, and the camera that records it."""

import numpy as np
from scipy import ndimage


class Scan:
    """A part in a Fizeau interferometer, which a fault may change before it is recorded."""

    def __init__(self, rng: np.random.Generator, count: int, step: float, fringes: float) -> None:
        self.rng, self.count, self.step = rng, count, np.radians(step)
        rows, columns = rng.integers(150, 260, 2)
        self.radius = min(rows, columns) * rng.uniform(0.38, 0.48)
        y, x = (np.mgrid[:rows, :columns].T - [rows / 2, columns / 2] - rng.uniform(-2, 2, 2)).T
        self.x, self.y = x, y = x / self.radius, y / self.radius
        self.r2 = r2 = x * x + y * y
        self.outline = rng.choice(["disc", "disc", "annulus", "square"])
        self.lit = np.maximum(abs(x), abs(y)) < 0.95 if self.outline == "square" else r2 < 1
        self.lit &= (r2 > 0.08) | (self.outline != "annulus")
        modes = r2, x * x - y * y, 2 * x * y, (3 * r2 - 2) * x, (3 * r2 - 2) * y, 3 * r2 * (r2 - 1)
        figure, turn = sum(rng.normal() * mode for mode in modes), rng.uniform(0, 7)
        self.phase = figure * rng.uniform(0.5, 1.2) / np.ptp(figure[self.lit]) + rng.uniform(0, 7)
        self.phase += np.pi * fringes * (x * np.cos(turn) + y * np.sin(turn))
        self.beam = np.exp(-rng.uniform(0.1, 0.6) * r2) * (1 + 0.04 * self.grain(1.0))
        self.visibility, self.full_well = rng.uniform(0.6, 0.9), rng.choice([5e3, 2e4])
        self.top = rng.choice([255, 4095])
        self.shifts = self.step * np.arange(count)[:, None, None] + 0 * x
        self.flux, self.contrast = 1.0, 1.0
        # Sound pixels that may be NaN all the same.
        self.excused = np.zeros(x.shape, bool)
        # Applied in turn to the light, as a share of full scale, before and after the noise.
        self.distortions, self.accidents = [], []

    def grain(self, sigma: float) -> np.ndarray:
        noise = ndimage.gaussian_filter(self.rng.normal(size=self.x.shape), sigma, mode="wrap")
        return noise / noise.std()

    def each(self, std: float) -> np.ndarray:
        return self.rng.normal(0, std, (self.count, 1, 1))

    def anywhere(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.nonzero(ndimage.binary_erosion(self.lit, iterations=6))
        chosen = self.rng.choice(len(rows), count, replace=False)
        return rows[chosen], columns[chosen]

    def spot(self, radius: float) -> np.ndarray:
        """Choose a disc with a radius of so many pixels, anywhere on the part."""
        (row,), (column,) = self.anywhere(1)
        distance = np.hypot(self.x - self.x[row, column], self.y - self.y[row, column])
        return distance * self.radius < radius

    def record(self) -> np.ndarray:
        waves = self.visibility * self.contrast * np.cos(self.phase + self.shifts)
        light = 0.4 * self.flux * self.lit * self.beam * (1 + waves)
        for distort in self.distortions:
            light = distort(light)
        electrons = self.rng.poisson(self.full_well * light.clip(0)) + self.rng.normal(
            0, 10, light.shape
        )
        frames = 0.03 + electrons / self.full_well
        for happen in self.accidents:
            happen(frames)
        return (
            (self.top * frames).round().clip(0, self.top).astype("u1" if self.top == 255 else "u2")
        )

    def misfit(self, unwrapped: np.ndarray, where: np.ndarray) -> np.ndarray:
        error = (unwrapped - self.phase)[where]
        plane = np.c_[np.ones(len(error)), self.x[where], self.y[where]]
        return error - plane @ np.linalg.lstsq(plane, error, rcond=None)[0]

    def least_error(self) -> float:
        """Find the error of least squares, before any fault."""
        shifts = self.shifts[:, 0, 0]
        basis = np.c_[np.ones(self.count), np.cos(shifts), -np.sin(shifts)]
        _, real, imaginary = np.tensordot(np.linalg.pinv(basis), self.record(), 1)
        return np.angle((real + 1j * imaginary) * np.exp(-1j * self.phase))[self.lit].std()
