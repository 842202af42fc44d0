"""Random maps whose whole turns go wrong, each with its truth. Run it for a table of the shares."""

import re
import sys
import warnings

import numpy as np
import phasestep as ps
import reference
from scipy import ndimage

TURN = 2 * np.pi


class Scene:
    """A gently curved phase, on axes u and v that have a random origin and direction."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        shape = rng.integers(160, 360, 2)
        self.side = side = shape.min()
        row, column = np.indices(shape)
        place = (column - shape[1] * rng.uniform(0.25, 0.75)) / side
        place = place + 1j * (row - shape[0] * rng.uniform(0.25, 0.75)) / side
        place *= np.exp(1j * rng.choice([0, np.pi / 2, *rng.uniform(0, TURN, 2)]))
        self.u, self.v = place.real, place.imag
        self.truth = side * (
            rng.uniform(-0.5, 0.5) * self.u + rng.uniform(0, 0.2) * abs(place) ** 2
        )
        self.cliffs = []
        self.noise = np.full(shape, rng.choice([0, 0.02, 0.05, 0.1, 0.2]))
        self.valid = np.hypot(2 * row / shape[0] - 1, 2 * column / shape[1] - 1) < rng.choice(
            [1, 2]
        )

    def lift(self, inside):
        """By some whole turns, and a part that changes: everywhere, or only on one side."""
        rng, angle = self.rng, self.rng.uniform(0, TURN)
        along = np.cos(angle) * self.u + np.sin(angle) * self.v + rng.uniform(-0.2, 0.2)
        along = along.clip(rng.choice([0, -np.inf]))
        turns = rng.integers(0, 4) + rng.choice([-1, 1]) * rng.uniform(0.3, 2.5) * along
        self.truth += TURN * turns * inside
        self.cliffs.append((inside, abs(turns - turns.round()) > 0.2))

    def shows(self):
        """Whether a third of each cliff is over a fifth of a turn from any whole number."""
        for inside, is_clear in self.cliffs:
            edge = inside & self.valid & ndimage.binary_dilation(~inside & self.valid)
            if 3 * is_clear[edge].sum() < edge.sum():
                return False
        return True

    def object(self):
        a, b = self.rng.uniform(0.12, 0.45, 2)
        power = self.rng.choice([2, 20])
        return abs(self.u / a) ** power + abs(self.v / b) ** power < 1

    def wrapped(self):
        noisy = self.truth + self.noise * self.rng.normal(size=self.truth.shape)
        return np.where(self.valid, np.angle(np.exp(1j * noisy)), np.nan)


def block(scene):
    scene.lift(scene.object())


def step(scene):
    scene.lift(scene.u > scene.rng.uniform(-0.5, 0.5) * scene.v**2)


def terraces(scene):
    for edge in (-0.2, 0.2):
        scene.lift(scene.u > edge)


def shadow(scene):
    inside = scene.object()
    scene.lift(inside)
    rim = ndimage.binary_dilation(inside, iterations=scene.rng.integers(2, 30)) & ~inside
    scene.valid &= ~(rim & (scene.v > scene.rng.uniform(-0.2, 0.1)))


def islands(scene):
    scene.lift(scene.u > 0)
    scene.valid &= abs(scene.u) * scene.side > scene.rng.uniform(1, 15)


def fold(scene):
    rng = scene.rng
    distance = np.hypot(scene.u, rng.choice([0, 1]) * scene.v) / rng.uniform(0.25, 0.7)
    power = rng.choice([2, 4])
    scene.truth += scene.side * (rng.uniform(0, 2) * scene.u + np.pi / 2 * distance**power / power)


def noise(scene):
    rng = scene.rng
    patch = scene.object() if rng.random() < 0.5 else abs(scene.u) < rng.uniform(0.02, 0.2)
    scene.noise[patch] = rng.uniform(0.8, 3)


KINDS = [block, step, terraces, shadow, islands, fold, noise]


def stated(function, *arguments, **options):
    """What a call returns, and the share that each of its warnings states, by code."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    found = [
        (each.message, re.search(r"([\d.]+)% of the (map|pixels)", str(each.message)))
        for each in given
    ]
    return result, {warning.code: float(share[1]) / 100 for warning, share in found if share}


def shares(kind, seeds):
    """For the scenes that get a warning: the stated and true shares, and if the cliffs show."""
    rows = []
    for seed in seeds:
        kind(scene := Scene(seed))
        unwrapped, said = stated(ps.surface.unwrap, scene.wrapped())
        if said:
            rows.append(
                (min(said.values()), reference.share_wrong(unwrapped, scene.truth), scene.shows())
            )
    return np.transpose(rows)


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:] or ["1000", "1300"]))
    print("scene: warned, understated; the same if the cliffs show; median stated, median off")
    for kind in KINDS:
        said, off, shows = shares(kind, seeds)
        counts = [f"{each.size:4}{each.sum():4}" for each in (said < off, (said < off)[shows > 0])]
        print(f"{kind.__name__:9}", *counts, f"{np.median(said):5.0%}{np.median(off):5.0%}")
