"""A Fizeau interferometer with every multiple reflection. It imports nothing from the package."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

WAVELENGTH = 632.8e-9
# Surfaces of this index reflect 4%.
INDEX = 1.5


@dataclass
class Recording:
    frames: np.ndarray
    wavelengths: np.ndarray
    power: np.ndarray
    # The map of each layer's thickness, and of each cavity's phase at the first wavelength.
    layers: list
    phases: list
    # Of each cavity, rising, as the phases are.
    opds: list


def reflectance(indices, layers, wavenumber, coatings):
    """Airy's sum, layer by layer from the back. ``indices`` has the outer media too."""
    fresnel = [(near - far) / (near + far) for near, far in pairwise(indices)]
    for surface, share in coatings.items():
        fresnel[surface] = np.copysign(share**0.5, fresnel[surface])
    field = fresnel[-1]
    for r, index, layer in zip(fresnel[-2::-1], indices[-2:0:-1], layers[::-1], strict=True):
        delayed = field * np.exp(2j * index * layer * wavenumber)
        field = (r + delayed) / (1 + r * delayed)
    return abs(field) ** 2


def record(
    seed=0,
    *,
    plate=3e-3,
    gaps=(3.0,),
    count=96,
    step=2.0,
    chirp=0.15,
    jitter=0.02,
    ramp=0.1,
    noise=0.01,
    size=64,
    fringes=3.0,
    falling=False,
    index=INDEX,
    group_index=None,
    bend=None,
    coatings=None,
):
    """``gaps`` are in front of the plate and behind it, against its optical thickness.

    ``step`` is the longest cavity's mean, in radians. ``falling`` is said of the wavenumber.
    ``noise`` is against the mean intensity. ``bend`` changes the sweep, which is in steps.
    ``coatings`` has the reflectance of any surface, by its number from the front.
    """
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    group_index = group_index or index
    lengths = [gap * index * plate for gap in gaps]
    lengths.insert(min(len(gaps), 1), plate)
    is_glass = [[True], [False, True], [False, True, False]][len(gaps)]
    layers = []
    for length, glass in zip(lengths, is_glass, strict=True):
        angle, power, offset = rng.uniform(0, 2 * np.pi), rng.uniform(-0.3, 0.3), rng.random()
        shape = x * np.cos(angle) + y * np.sin(angle) + power * (x**2 + y**2)
        waves = offset + fringes * rng.uniform(0.6, 1.4) * shape / 2
        layers.append(length + waves * WAVELENGTH / (2 * index if glass else 2))

    steps = (1 + chirp * np.linspace(-1, 1, count - 1)) * rng.normal(1, jitter, count - 1)
    sweep = np.append(0, np.cumsum(steps))
    sweep = sweep if bend is None else bend(sweep)
    groups = [
        2 * d.mean() * (group_index if g else 1) for d, g in zip(layers, is_glass, strict=True)
    ]
    first = 2 * np.pi / WAVELENGTH
    wavenumbers = first + (-1 if falling else 1) * sweep * step / sum(groups)

    power = 1 + ramp * np.linspace(-0.5, 0.5, count)
    beam = np.exp(-0.3 * (x**2 + y**2))
    frames = np.empty((count, size, size))
    for n, k in enumerate(wavenumbers):
        dispersed = group_index + (index - group_index) * first / k
        media = [not is_glass[0], *is_glass, not is_glass[-1]]
        indices = [dispersed if glass else 1.0 for glass in media]
        frames[n] = power[n] * beam * reflectance(indices, layers, k, coatings or {})
    frames += rng.normal(0, noise * frames.mean(), frames.shape)

    paths = [
        2 * first * d * (index if g else 1) + np.pi for d, g in zip(layers, is_glass, strict=True)
    ]
    spans = sorted(combinations(range(len(layers) + 1), 2), key=lambda s: sum(groups[slice(*s)]))
    phases = [sum(paths[slice(*span)]) for span in spans]
    opds = [sum(groups[slice(*span)]) for span in spans]
    return Recording(frames, 2 * np.pi / wavenumbers, power, layers, phases, opds)


def least_squares(recording, second_order):
    """Each cavity's phase, by a fit that knows the sweep, the power and the path differences."""
    tones = list(recording.opds)
    if second_order:
        for tone in [
            abs(a + s * b) for a in recording.opds for b in recording.opds for s in (1, -1)
        ]:
            if min(abs(tone - known) for known in [0, *tones]) > 1e-6:
                tones.append(tone)
    wavenumbers = 2 * np.pi / recording.wavelengths
    angles = np.outer(wavenumbers - wavenumbers[0], tones)
    design = np.column_stack([np.cos(angles), -np.sin(angles), np.ones(len(angles))])
    fitted = np.tensordot(np.linalg.pinv(recording.power[:, None] * design), recording.frames, 1)
    return [np.arctan2(fitted[len(tones) + n], fitted[n]) for n in range(len(recording.opds))]


def strength(recording, opd):
    """The modulation at this path difference against the background, from a windowed sum."""
    wavenumbers = 2 * np.pi / recording.wavelengths
    window = np.gradient(wavenumbers) * np.sin(np.pi * np.linspace(0, 1, len(wavenumbers))) ** 2
    weights = window / recording.power * np.exp(-1j * np.outer([opd, 0], wavenumbers))
    fringes, background = np.linalg.norm(np.tensordot(weights, recording.frames, 1), axis=(1, 2))
    return 2 * fringes / background


def errors(phase, true):
    """The piston, and the RMS about it."""
    error = np.angle(np.exp(1j * (phase - true)))
    return error.mean(), error.std()
