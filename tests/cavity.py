"""A Fizeau cavity as an optician sets it up, built from complex fields.

It imports nothing from the package, and has its own copies of the textbook formulas.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

SIDE = 128
DISTURBANCES = ("plain", "flicker", "tilt", "air")
# The last has 0.3 rad of tilt and 0.1 rad of fresh turbulence in each frame.
KINDS = (*DISTURBANCES, "turbulence")
# Of the amplitude, at a surface that reflects 4%.
REFLECTION = 0.2
ELECTRONS, READ_NOISE, BLACK_LEVEL = 10_000, 15, 6
# For each number of frames: the intended step, and the numerator and denominator of
# Schwider and Hariharan's formula or of Zygo's.
TEXTBOOK = {
    5: (np.pi / 2, [0, 2, 0, -2, 0], [-1, 0, 2, 0, -1]),
    13: (
        np.pi / 4,
        [-3, -4, 0, 12, 21, 16, 0, -16, -21, -12, 0, 4, 3],
        [0, -4, -12, -12, 0, 16, 24, 16, 0, -12, -12, -4, 0],
    ),
}
Y, X = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]


class Scan(NamedTuple):
    frames: np.ndarray
    shifts: np.ndarray
    # With the air of the middle of the scan. NaN outside the part.
    phase: np.ndarray


def screen(rng, inside):
    """Kolmogorov turbulence of unit RMS, less its piston."""
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(2 * SIDE)] * 2))
    frequency[0, 0] = np.inf
    spectrum = np.fft.fft2(rng.normal(size=frequency.shape)) * frequency ** (-11 / 6)
    air = np.fft.ifft2(spectrum).real[:SIDE, :SIDE]
    return (air - air[inside].mean()) / air[inside].std()


def coherent_noise(rng):
    """What dust and rough optics add to a beam of unit amplitude."""
    grains = ndimage.gaussian_filter(rng.normal(size=(2, SIDE, SIDE)), (0, 1, 1))
    added = 0.02 * (grains[0] + 1j * grains[1]) / np.hypot(*grains.std(axis=(1, 2)))
    for x, y in rng.uniform(-0.8, 0.8, (5, 2)):
        distance = ((X - x) ** 2 + (Y - y) ** 2) / rng.uniform(0.08, 0.2) ** 2
        added += rng.uniform(0.01, 0.04) * np.exp((8j - 1) * distance + 2j * np.pi * rng.random())
    return added


def record(seed, count, fringes, disturbance="plain", step=None, scatter=0.0):
    """A part of λ/20 PV with so many fringes of tilt, inside a larger reference flat.

    The steps are up to 5% off ``step`` or the textbook's, and scatter by so many radians.
    """
    rng = np.random.default_rng([seed, count, round(10 * fringes), KINDS.index(disturbance)])
    (x, y), (across, down) = rng.uniform(-0.03, 0.03, 2), rng.uniform(-0.2, 0.2, 2)
    x, y = (X - x) / 0.9, (Y - y) / 0.9
    r2 = x * x + y * y
    inside = r2 < 1

    terms = [r2, x * x - y * y, 2 * x * y, (3 * r2 - 2) * x, (3 * r2 - 2) * y, 3 * r2 * (r2 - 1)]
    figure = np.tensordot(rng.normal(size=6) * [2, 1, 1, 0.5, 0.5, 0.5], terms, 1)
    azimuth, piston = rng.uniform(0, 2 * np.pi, 2)
    phase = 4 * np.pi / 20 * figure / np.ptp(figure[inside]) + piston
    phase += np.pi * fringes * (x * np.cos(azimuth) + y * np.sin(azimuth))

    shifts = (step or TEXTBOOK[count][0]) * rng.uniform(0.95, 1.05) * np.arange(count)
    if scatter:
        shifts[1:] += np.cumsum(rng.normal(0, scatter, count - 1))
    angles, flux = np.add.outer(shifts, phase), np.ones((count, 1, 1))
    if disturbance == "flicker":
        flux += rng.normal(0, 0.01, flux.shape)
    if disturbance == "tilt":
        angles += np.tensordot(rng.normal(0, 0.03, (count, 2)), [x, y], 1)
    if disturbance == "air":
        air = rng.uniform(0.03, 0.05) * screen(rng, inside)
        angles += np.multiply.outer(np.linspace(-1, 1, count), air)
    if disturbance == "turbulence":
        angles += np.tensordot(rng.normal(0, 0.3, (count, 2)), [x, y], 1)
        angles += [0.1 * screen(rng, inside) for _ in range(count)]

    beam = (r2 < 1.15) * 0.6 ** (((x - across) ** 2 + (y - down) ** 2) / 2)
    beam = beam * (1 + coherent_noise(rng))
    own = 1 + coherent_noise(rng) / 4
    # Airy's sum of every reflection. The part's is a little weaker, for losses on its way.
    back = 0.7 * REFLECTION * inside * own * np.exp(1j * angles)
    light = flux * abs(beam * (REFLECTION + back) / (1 + REFLECTION * back)) ** 2
    electrons = rng.poisson(ELECTRONS * light / light.max()) + rng.normal(
        0, READ_NOISE, light.shape
    )
    frames = np.rint(BLACK_LEVEL + 210 / ELECTRONS * electrons).clip(0, 255).astype(np.uint8)
    return Scan(frames, shifts, np.where(inside, phase + np.angle(own), np.nan))


def textbook(frames):
    _, numerator, denominator = TEXTBOOK[len(frames)]
    return np.arctan2(*np.tensordot([numerator, denominator], frames.astype(float), 1))


def hann(frames, step):
    window = np.hanning(len(frames) + 2)[1:-1]
    weights = window * np.exp(-1j * step * np.arange(len(frames)))
    # Less the window's own share of the background, as a careful user would have it.
    return np.angle(np.tensordot(weights - window * weights.sum() / window.sum(), frames, 1))


def error(phase, truth):
    """In radians RMS, less piston and tilt, after a Gaussian of 4 pixels so that noise hides none.

    It is infinite if a twentieth of the part has no phase.
    """
    turned = np.exp(1j * (phase - truth))
    valid = np.isfinite(turned)
    if valid.sum() < 0.95 * np.isfinite(truth).sum():
        return np.inf
    difference = np.angle(turned[valid] / turned[valid].mean())
    plane = np.column_stack([np.ones(valid.sum()), X[valid], Y[valid]])
    flat = np.zeros(valid.shape)
    flat[valid] = difference - plane @ np.linalg.lstsq(plane, difference, rcond=None)[0]
    smooth, weight = (ndimage.gaussian_filter(image, 4.0)[valid] for image in (flat, 1.0 * valid))
    return float(np.std(smooth / weight))
