"""The frames that whole measurements are timed on. The mirrors need ``PHASESTEP_DATA``."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import phasestep as ps

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import recorded
from reference import bowl

SIDE = 2048
Y, X = np.ogrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
ANNULUS = abs(np.hypot(X, Y) - 0.65) < 0.35


def folder(name: str) -> Path:
    return Path(os.environ["PHASESTEP_DATA"]) / name


def mirror(name: str) -> np.ndarray:
    return recorded.load(folder(name))


@cache
def annulus() -> np.ndarray:
    """13 × 2048² uint16, at uneven steps."""
    shifts, light = ps.shifts.polynomial(13, [1.0, 0.01]), 1500 * ANNULUS
    frames = ps.simulate(bowl(SIDE), shifts, background=2000, modulation=light, noise=15, rng=0)
    return frames.astype(np.uint16)


def shaken(count: int) -> np.ndarray:
    """256² pixels, with a tilt of its own in each frame."""
    rng, (y, x) = np.random.default_rng(0), np.ogrid[-1:1:256j, -1:1:256j]
    across, down = rng.normal(0, 0.2, (2, count, 1, 1))
    shifts = np.arange(count)[:, None, None] + across * x + down * y
    return rng.normal(2 + np.cos(bowl(256) + shifts), 0.01)
