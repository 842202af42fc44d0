"""From the noise of the samples to that of the phase: ``Σ σ_n²·Im(c_n·exp(−iφ))² / b²``."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._calibration.residual.noise import Noise
from .._demodulation.algorithms import as_psa
from .._demodulation.operation import Operation
from .._demodulation.results import Demodulation
from .._psa import PSA
from .._shift_field import ShiftField, assemble_field
from .._support.frames import Stack
from .._support.sampling import Box, box_round
from .._support.types import Array

# So many values stay in the cache.
_STRIP_VALUES = 1 << 18


def noise_variance(noise: Noise, algorithm: PSA | ShiftField, maps: Demodulation[Array]) -> Array:
    """``maps`` are images, in the unit of the noise."""
    # Where a pixel is darker than those that were seen, the line would fall below zero.
    least = 2 * noise.least / as_psa(algorithm).snr_gain()
    variance = np.asarray(least / maps.modulation**2, np.float32)
    for box in strips(maps.phase, len(algorithm) if isinstance(algorithm, ShiftField) else 4):
        part = Demodulation(*(each[box] for each in vars(maps).values()))
        if isinstance(algorithm, ShiftField):
            found = _with_field(noise, algorithm, part, box)
        else:
            found = _with_uniform_steps(noise, algorithm, part)
        variance[box] = np.fmax(found, variance[box])
    if noise.patches:
        variance *= noise.patches.at_every_pixel(variance.shape)
    return variance


def strips(phase: Array, depth: int) -> Iterator[Box]:
    """Parts that hold the valid pixels, for work that has so many values at each pixel."""
    step = max(_STRIP_VALUES // (depth * phase.shape[1]), 1)
    for top in range(0, len(phase), step):
        rows = slice(top, top + step)
        if (valid := np.isfinite(phase[rows])).any():
            yield rows, box_round(valid)[1]


def _with_uniform_steps(noise: Noise, psa: PSA, maps: Demodulation[Array]) -> Array:
    """The sums over the frames are the same for all pixels."""
    real, imaginary = psa.coefficients.real, psa.coefficients.imag
    products = np.array([imaginary**2, -2 * real * imaginary, real**2])
    waves = psa._model[:, 1:] @ [1, 1j] * np.exp(-1j * psa.piston())
    per_count = noise.per_count * np.column_stack([psa._model[:, 0], waves.real, -waves.imag])
    sums = products @ np.column_stack([np.full(len(psa), noise.constant), per_count])

    cosine, sine, modulation = np.cos(maps.phase), np.sin(maps.phase), maps.modulation
    parts = np.array([np.ones_like(sine), maps.background, modulation * cosine, modulation * sine])
    first, second, third = np.tensordot(sums.astype(np.float32), parts, 1)
    return np.asarray((cosine * (cosine * first + sine * second) + sine**2 * third) / modulation**2)


def _with_field(noise: Noise, field: ShiftField, maps: Demodulation[Array], box: Box) -> Array:
    """Each pixel has its own coefficients, so the kernel is given frames made from the maps."""
    psa, (height, width), (rows, columns) = field.psa, (1, *field.shape)[-2:], box
    flux, contrast = (x.astype(np.float32)[:, None, None] for x in (psa.flux, psa._contrast))
    fringes = np.cos(maps.phase + field._shift_maps(rows)[..., columns].astype(np.float32))
    frames = flux * (maps.background + contrast * maps.modulation * fringes)
    operation = Operation(
        "uncertainty",
        psa,
        assemble_field(psa, *field._variation._replace(offset=np.zeros(len(psa)))),
        window=(np.arange(height)[rows], np.arange(width)[columns]),
        variance=(noise.constant, noise.per_count),
    )
    return operation.apply(Stack.of(frames))[0] ** 2
