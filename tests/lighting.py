"""Maps of fringes under uneven light, with the pixels that belong to the part.

It imports nothing from the package.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage


class Lit(NamedTuple):
    # Modulation times exp(i·phase).
    field: np.ndarray
    part: np.ndarray


def grains(rng, shape, size):
    """Complex noise of unit deviation in each part, smooth over so many pixels."""
    parts = ndimage.gaussian_filter(rng.normal(size=(2, *shape)), (0, size, size), mode="wrap")
    return (parts[0] + 1j * parts[1]) / parts.std()


def optic(seed, *, fall=2.0, centre=1.0, ghosts=0.0, hole=None):
    """A round part in a Gaussian beam, which is off centre and falls to exp(-fall) at its rim.

    Within a third of the radius the modulation is ``centre`` of that, or has only ghosts of the
    strength ``hole``. The dimmest fringes have 5 to 50 times the noise.
    """
    rng = np.random.default_rng(seed)
    side = int(rng.choice([96, 128, 200, 256, 400]))
    y, x = np.mgrid[-1 : 1 : side * 1j, -1.2 : 1.2 : int(1.2 * side) * 1j] / rng.uniform(0.7, 0.97)
    place = x + 1j * y
    r, middle = abs(place), rng.uniform(0, 0.4) * np.exp(2j * np.pi * rng.random())
    beam = np.exp(-fall * abs(place - middle) ** 2)
    fringes = rng.choice([0, 0.3, 4, side / 12])
    phase = np.pi * fringes * (place * np.exp(2j * np.pi * rng.random())).real
    phase += rng.normal(0, 0.1 + 0.3 * fringes) * r**2 - rng.uniform(0, 2) * r.clip(0, 1) ** 20
    speckle = rng.uniform(0, 0.25) * grains(rng, r.shape, rng.choice([0, 1, 2]))
    speckle = speckle.real if rng.random() < 0.5 else speckle

    part = (r < 1) & ((r > 1 / 3) | (hole is None))
    share = part * np.where(r < 1 / 3, centre, 1)
    field = share * (1 + speckle) * np.exp(1j * (phase + rng.uniform(0, 7)))
    stray = np.where(r < 1, hole or 0, ghosts * (r < 1.3)) * ~part
    flat = np.exp(1j * (rng.normal() * x + rng.normal() * y + rng.uniform(0, 7)))
    field = beam * (field + stray * flat * (1 + 0.25 * grains(rng, r.shape, 1.5)))
    noise = (beam * share)[part].min() / 5 / 10 ** rng.random()
    return Lit(field + noise * grains(rng, r.shape, rng.choice([0, 0, 0.7])), part)


def projection(seed):
    """A wall with a dark patch anywhere on it, and a shadow. Gamma may leave ripple."""
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([128, 240, 400]))
    y, x = np.mgrid[:rows, : rows * 4 // 3] / rows
    (left, top), (width, height) = rng.uniform(0, 0.8, 2), rng.uniform(0.1, 0.5, 2)
    patch = (abs(x - left) < width / 2) & (abs(y - top) < height / 2)
    bump = np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 0.05)
    phase = 2 * np.pi / rng.uniform(7, 40) * rows * (x + 0.05 * bump)
    # Half of the patches stand out from the wall.
    phase += patch * rng.choice([0, rng.uniform(1, 5)])
    part = x < 1.15
    texture = 1 + rng.uniform(0, 0.15) * grains(rng, x.shape, 1).real
    fringes = np.exp(1j * phase) + rng.choice([0, 0.2]) * np.exp(-2j * phase)
    field = part * np.where(patch, 0.1, 1) * texture * fringes
    noise = 0.1 / 5 / 10 ** rng.random()
    return Lit(field + noise * grains(rng, x.shape, rng.choice([0, 0, 0.7])), part)


KINDS = {
    "a beam that falls to 1/e²": optic,
    "a beam that falls to 1/e⁴": partial(optic, fall=4),
    "ghosts at a fifth of the beam": partial(optic, ghosts=0.2),
    "a centre at a tenth": partial(optic, centre=0.1, fall=0.5),
    "an obstruction": partial(optic, hole=0, fall=1),
    "a patch at a tenth in projection": projection,
}
