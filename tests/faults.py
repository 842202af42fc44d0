"""Random maps whose whole turns go wrong, each with its truth. Run it for a table."""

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
        """By some whole turns, and a part that changes across the map."""
        rng, angle = self.rng, self.rng.uniform(0, TURN)
        along = np.cos(angle) * self.u + np.sin(angle) * self.v + rng.uniform(-0.2, 0.2)
        turns = rng.integers(0, 4) + rng.choice([-1, 1]) * rng.uniform(0.3, 2.5) * along
        self.truth += TURN * turns * inside
        edge = inside & self.valid & ndimage.binary_dilation(~inside & self.valid)
        self.cliffs.append((edge, turns))

    def shows(self):
        """Whether each cliff passes half a turn, and a third of it is over a fifth of one high."""
        for edge, turns in self.cliffs:
            # A gap may hide all of it, but a shadow only a part.
            seen = edge & ndimage.binary_erosion(self.valid)
            heights = turns[seen if seen.any() else edge]
            sides = np.unique(heights.round(), return_counts=True)[1]
            if (sides > 16).sum() < 2 or 3 * (abs(heights - heights.round()) > 0.2).mean() < 1:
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


def measured(phase, **options):
    """Measure frames that have exactly this phase, and give the codes of the warnings too."""
    psa = ps.catalog.n_step(4)
    frames = 2 + np.cos(np.add.outer(psa.shifts, phase))
    with warnings.catch_warnings(record=True, action="always") as given:
        found = ps.measure(frames, psa, min_modulation=0, **options)
    return found, {each.message.code for each in given if each.category is ps.SurfaceWarning}


def outcomes(kind, seeds):
    """For each scene: the shares that are kept, and off if kept or guessed; and if cliffs show."""
    rows = []
    for seed in seeds:
        kind(scene := Scene(seed))
        found, _ = measured(scene.wrapped(), regions="all")
        kept = found.regions == 1
        off = reference.share_wrong(found.unwrapped[kept], scene.truth[kept]) if kept.any() else 0
        guessed = reference.share_wrong(found.unwrapped, scene.truth)
        rows.append((kept.sum() / scene.valid.sum(), off, guessed, scene.shows()))
    return np.transpose(rows)


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:] or ["5000", "5200"]))
    print("| map | trials | median kept | over 1% a turn off | the same, with all regions |")
    for kind in KINDS:
        kept, off, guessed, shows = outcomes(kind, seeds)
        shows = shows > 0
        counts = (np.count_nonzero(each[shows] > 0.01) for each in (off, guessed))
        cells = kind.__name__, shows.sum(), f"{np.median(kept[shows]):.0%}", *counts
        print("|", " | ".join(map(str, cells)), "|")
