"""Simulated stacks with known shifts, for testing and benchmarking calibration."""

from typing import NamedTuple

import numpy as np
import reference


class Row(NamedTuple):
    """A kind of scene, and the largest shift error allowed in nine trials of ten."""

    limit: float
    counts: tuple[int, int]
    fringes: tuple[float, float] = (3, 8)
    beams: tuple[bool, ...] = (False, True)
    flaw: str = ""


ROWS = {
    "several fringes, flat light": Row(1e-3, (7, 13), beams=(False,)),
    "several fringes, Gaussian beam": Row(1e-3, (7, 13), beams=(True,)),
    "half a fringe, Gaussian beam": Row(2e-3, (7, 13), (0.5, 0.5), (True,)),
    "several fringes, 5 or 6 frames": Row(5e-3, (5, 6)),
    "half a fringe, 5 or 6 frames": Row(5e-3, (5, 6), (0.5, 0.5), (True,)),
    "10% second and 5% third harmonic": Row(3e-3, (9, 13), flaw="harmonics"),
    "camera gamma 2.2": Row(3e-3, (9, 13), flaw="gamma"),
    "flux varying ±10%": Row(3e-3, (7, 13), flaw="flux"),
    "contrast ±10% and offset ±3%": Row(1.5e-3, (5, 13), beams=(True,), flaw="contrast"),
    "flux ±10% over a black level": Row(1.5e-3, (5, 13), beams=(True,), flaw="black"),
    "small pupil, bad pixels": Row(5e-3, (7, 13), flaw="pupil"),
    "steps near 90° or 120°": Row(1e-2, (5, 13), beams=(True,), flaw="repeats"),
    "many fringes, 3 or 4 frames": Row(2e-2, (3, 4), (10, 30), (False,)),
}


def sequence(rng, count):
    """A chirp, a piezo-like curve or random steps of 0.5 to 2.2 rad, spanning 1.5π if it can."""
    along = np.linspace(0, 1, count - 1)
    while True:
        first, last = rng.uniform(0.5, 2.2, 2)
        curves = [along, 1 - np.exp(-3 * along)]
        kind = rng.integers(3)
        steps = (
            rng.uniform(0.5, 2.2, count - 1) if kind == 2 else first + (last - first) * curves[kind]
        )
        if steps.sum() >= min(1.5 * np.pi, 1.2 * (count - 1)):
            return np.cumsum([0, *steps])


def wavefront(rng, fringes, side=256):
    """Tilt, power and astigmatism in random amounts, with so many fringes from peak to valley."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    shape = np.tensordot(rng.normal(size=5) * [1, 1, 0.4, 0.4, 0.4], [x, y, x * x, y * y, x * y], 1)
    return 2 * np.pi * fringes * shape / np.ptp(shape) + rng.uniform(0, 2 * np.pi)


def beam(rng, side=256):
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j] - rng.uniform(-0.15, 0.15, (2, 1, 1))
    return np.exp(-(x * x + y * y) / rng.uniform(0.7, 1.1) ** 2)


def trial(row, seed, side=256):
    """Frames with visibility 0.8 and noise of 1% of the peak background, and their shifts."""
    rng = np.random.default_rng(seed)
    count = rng.integers(row.counts[0], row.counts[1] + 1)
    shifts = sequence(rng, count)
    if row.flaw == "repeats":
        scatter = rng.choice([0, 0.3, 2]) * rng.uniform(-1, 1, rng.choice([1, count - 1]))
        shifts = np.radians(np.cumsum([0, *np.full(count - 1, rng.choice([90, 120])) + scatter]))
    phase = wavefront(rng, rng.uniform(*row.fringes), side)
    light = beam(rng, side) if rng.choice(row.beams) else np.ones((side, side))
    modulation = 0.8 * light
    if row.flaw == "pupil":
        y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j] - rng.uniform(-0.3, 0.3, (2, 1, 1))
        inside = x * x + y * y < 0.8 / np.pi
        light, modulation = np.where(inside, light, 0.05), modulation * inside
    harmonics = {2: 0.1, 3: 0.05} if row.flaw == "harmonics" else None
    frames = reference.fringes(phase, shifts, light, modulation, harmonics)
    if row.flaw == "gamma":
        frames = 1.8 * (frames / 1.8) ** rng.choice([2.2, 1 / 2.2])
    if row.flaw in ("flux", "black"):
        frames = frames * rng.uniform(0.9, 1.1, (count, 1, 1)) + 0.3 * (row.flaw == "black")
    if row.flaw == "contrast":
        frames = light + (frames - light) * rng.uniform(0.9, 1.1, (count, 1, 1))
        frames += rng.uniform(-0.03, 0.03, (count, 1, 1))
    frames += rng.normal(0, 0.01, frames.shape)
    if row.flaw == "pupil":
        frames = np.minimum(frames, np.quantile(frames[:, inside], 0.98))
        kind = rng.integers(200, size=(side, side))
        frames[:, kind == 0], frames[:, kind == 1] = 20, 0
        frames[:, kind == 2] = rng.uniform(0, 20, (count, np.count_nonzero(kind == 2)))
        frames[rng.random(frames.shape) < 1e-3] = np.nan
        frames[rng.random(frames.shape) < 2e-4] = 2.5
    return frames, shifts


def waveform(name, phase, visibility, strength):
    """Fringes of unit mean light before any distortion. ``strength`` runs from 0 to 1."""
    ideal = 1 + visibility * np.cos(phase)
    if name == "gamma":
        return 1.8 * (ideal / 1.8) ** (2.2**strength)
    if name == "inverse gamma":
        return 1.8 * (ideal / 1.8) ** (2.2**-strength)
    if name == "Airy":
        # A Fizeau cavity in reflection, with surfaces that reflect up to 40%.
        finesse = 4 * (0.4 * strength) / (1 - 0.4 * strength) ** 2
        bright = np.cos(phase / 2) ** 2
        return 1 + visibility * (2 * (1 + finesse) * bright / (1 + finesse * bright) - 1)
    if name == "harmonics":
        overtones = 0.2 * np.cos(2 * phase) + 0.07 * np.cos(3 * phase)
        return ideal + visibility * strength * overtones
    return ideal


WAVEFORMS = ("sinusoid", "gamma", "inverse gamma", "Airy", "harmonics")


class Mixture(NamedTuple):
    """A scene under a Gaussian beam with any of the flaws of real stacks."""

    count: int
    # In degrees; None for an uneven sequence.
    step: float | None = None
    fringes: float = 5
    waveform: str = "sinusoid"
    strength: float = 1
    # How far each varies from frame to frame; the offset against the peak background.
    flux: float = 0
    contrast: float = 0
    offset: float = 0
    black: float = 0
    # The share of the highest value at which the camera clips.
    ceiling: float = 1
    bits: int | None = None
    noise: float = 0.01


class Truth(NamedTuple):
    frames: np.ndarray
    shifts: np.ndarray
    phase: np.ndarray
    light: np.ndarray
    flux: np.ndarray
    contrast: np.ndarray
    offset: np.ndarray


def record(scene, seed, side=256):
    rng = np.random.default_rng(seed)
    count = scene.count
    even = scene.step is not None
    shifts = np.radians(scene.step) * np.arange(count) if even else sequence(rng, count)
    phase, light = wavefront(rng, scene.fringes, side), beam(rng, side)
    flux, contrast, offset = (
        spread * rng.uniform(-1, 1, (count, 1, 1))
        for spread in (scene.flux, scene.contrast, scene.offset)
    )
    angle = np.add.outer(shifts, phase)
    frames = light * waveform(scene.waveform, angle, 0.8 * (1 + contrast), scene.strength)
    frames = (1 + flux) * frames + offset + scene.black + rng.normal(0, scene.noise, angle.shape)
    top = scene.ceiling * frames.max()
    frames = np.minimum(frames, top)
    if scene.bits:
        levels = 2**scene.bits - 1
        frames = np.rint(np.maximum(frames, 0) * levels / top).astype(np.min_scalar_type(levels))
    return Truth(
        frames, shifts, phase, light, 1 + flux.ravel(), 1 + contrast.ravel(), offset.ravel()
    )


UNEVEN = np.cumsum([0, 1.1, 0.7, 1.6, 0.9, 2.0, 1.2, 0.6, 1.4])


def stack(
    shifts=UNEVEN, *, seed=0, fringes=5, side=128, noise=0.01, visibility=0.8, harmonics=None
):
    rng = np.random.default_rng(seed)
    phase, light = wavefront(rng, fringes, side), beam(rng, side)
    frames = reference.fringes(phase, shifts, light, visibility * light, harmonics)
    return frames + rng.normal(0, noise, frames.shape), phase, light


class Shaken(NamedTuple):
    """A scene under a Gaussian beam whose shifts vary across the field."""

    counts: tuple[int, int] = (6, 13)
    # The most that a frame's shift changes from the centre to the edge, along each axis.
    tilt: float = 0.5
    # The share of their contrast that a third of the frames may lose.
    fading: float = 0
    aperture: float = 0
    second_harmonic: float = 0
    fringes: float = 7
    noise: float = 0.01


FIELD_ROWS = {
    "no tilt": (Shaken(tilt=0), 1.05),
    "tilt to ±0.5 rad": (Shaken(), 1.1),
    "the same, contrast falling by up to 40%": (Shaken(fading=0.4), 1.1),
    "the same tilt, 10% second harmonic": (Shaken(second_harmonic=0.1), 1.2),
    "tilt to ±3 rad": (Shaken((13, 13), 3), 1.1),
    "NA 0.65": (Shaken(tilt=0, aperture=0.65), 1.5),
}


class ShakenTruth(NamedTuple):
    frames: np.ndarray
    # Of every pixel.
    shifts: np.ndarray
    phase: np.ndarray
    contrast: np.ndarray
    pupil: np.ndarray


def shaken(scene, seed, shape=(256, 256)):
    """The seed picks the fringes (curved, straight or closed), even or uneven steps, and tilt that
    is random or grows with the shift."""
    rng = np.random.default_rng(seed)
    count = rng.integers(scene.counts[0], scene.counts[1] + 1)
    step = rng.choice([0, 0, np.pi / 2, 2 * np.pi / count])
    steps = step * np.arange(count) if step else sequence(rng, count)
    y, x = np.mgrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
    sizes = [[1, 1, 0.4, 0.4, 0.4], [1, 1, 0, 0, 0], [0.2, 0.2, 0, 0, 0.1]][seed % 3]
    form = np.tensordot(rng.normal(size=5) * sizes, [x, y, x * x, y * y, x * y], 1)
    form += (x * x + y * y) * (seed % 3 == 2)
    phase = 2 * np.pi * scene.fringes * form / np.ptp(form) + rng.uniform(0, 2 * np.pi)
    tilts = rng.uniform(-scene.tilt, scene.tilt, (count, 2))
    tilts = np.outer(steps / steps[-1], tilts[0]) if seed % 4 == 3 else tilts
    tilts[0] = 0
    shifts = np.multiply.outer(steps, np.sqrt(1 - scene.aperture**2 * (x * x + y * y)))
    shifts += np.tensordot(tilts, [x, y], 1)
    contrast = 1 - scene.fading * rng.random(count) * (rng.permutation(count) < count / 3)
    (row, column), width = rng.uniform(-0.15, 0.15, 2), rng.uniform(0.8, 1.3)
    light = np.exp(-((x - column) ** 2 + (y - row) ** 2) / width**2)
    fringes = np.cos(phase + shifts) + scene.second_harmonic * np.cos(2 * (phase + shifts))
    frames = light * (1 + 0.8 * contrast[:, None, None] * fringes)
    frames += rng.normal(0, scene.noise, frames.shape)
    return ShakenTruth(frames, shifts, phase, contrast, light > 0.05)


def excess_error(phase, truth, orders=(1,), stride=3):
    """The RMS error of ``phase`` against that of least squares at each pixel's true shifts.

    Pixels where that fit itself has over 20 times the usual deviation are passed over.
    """
    chosen = np.flatnonzero(truth.pupil)[::stride]
    frames, shifts = (maps.reshape(len(maps), -1)[:, chosen].T for maps in truth[:2])
    waves = [truth.contrast * wave(-k * shifts) for k in orders for wave in (np.cos, np.sin)]
    basis = np.stack([*waves, np.ones_like(shifts)], axis=1)
    inverse = np.linalg.inv(basis @ basis.transpose(0, 2, 1) + 1e-9 * np.eye(basis.shape[1]))
    cosine, sine = (inverse @ (basis @ frames[:, :, None]))[:, :2, 0].T
    variance = inverse[:, 0, 0] + inverse[:, 1, 1]
    sound = variance < 20**2 * np.quantile(variance, 0.1)
    ours, best = (
        np.sqrt(np.mean(reference.wrap(found - truth.phase.flat[chosen])[sound] ** 2))
        for found in (phase.flat[chosen], np.arctan2(sine, cosine))
    )
    return ours / best
