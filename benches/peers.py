"""Other ways to do what phasestep does, each as fast as we could make it."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import phasestep as ps
from phasestep import _core
from phasorpy.phasor import phasor_from_signal, phasor_to_polar
from skimage.restoration import unwrap_phase
from threadpoolctl import ThreadpoolController

Maps = tuple[np.ndarray, np.ndarray, np.ndarray]

THREADS = _core.default_threads()
POOL = ThreadPoolExecutor(THREADS)
BLAS = ThreadpoolController()
BLOCK = 8192
TILE = 1024
ITERATIONS = 10


def _real_type(frames: np.ndarray) -> np.dtype:
    return np.promote_types(frames.dtype, np.float32)


def _weights(frames: np.ndarray, psa: ps.PSA) -> np.ndarray:
    return np.ascontiguousarray(psa._weights.T, _real_type(frames))


def plain_numpy(frames: np.ndarray, psa: ps.PSA) -> Maps:
    z = np.tensordot(psa.coefficients, frames, 1)
    return np.angle(z), np.abs(z), frames.mean(axis=0)


def tuned_numpy(frames: np.ndarray, psa: ps.PSA) -> Maps:
    """A real matmul and arctan2 on blocks that stay in cache."""
    weights, flat = _weights(frames, psa), frames.reshape(len(frames), -1)
    maps = np.empty((3, flat.shape[1]), weights.dtype)
    block = min(BLOCK, max(512, 16 * BLOCK // len(frames)))

    def work(thread: int) -> None:
        for first in range(thread * block, flat.shape[1], THREADS * block):
            part = slice(first, first + block)
            re, im, maps[2, part] = weights @ flat[:, part].astype(weights.dtype, copy=False)
            np.arctan2(im, re, out=maps[0, part])
            np.sqrt(re * re + im * im, out=maps[1, part])

    with BLAS.limit(limits=1, user_api="blas"):
        list(POOL.map(work, range(THREADS)))
    return tuple(maps.reshape(3, *frames.shape[1:]))


@numba.njit(parallel=True, fastmath=True, cache=True)
def _tiled(flat: np.ndarray, weights: np.ndarray, maps: np.ndarray) -> None:
    for tile in numba.prange((flat.shape[1] + TILE - 1) // TILE):
        first, last = tile * TILE, min((tile + 1) * TILE, flat.shape[1])
        re = np.zeros(last - first, weights.dtype)
        im, background = np.zeros_like(re), np.zeros_like(re)
        for n in range(flat.shape[0]):
            row, u, v, w = flat[n, first:last], weights[0, n], weights[1, n], weights[2, n]
            for i in range(len(row)):
                sample = weights.dtype.type(row[i])
                re[i] += u * sample
                im[i] += v * sample
                background[i] += w * sample
        phase, modulation, mean = maps[0, first:last], maps[1, first:last], maps[2, first:last]
        for i in range(len(re)):
            modulation[i] = np.sqrt(re[i] * re[i] + im[i] * im[i])
            mean[i] = background[i]
        for i in range(len(re)):
            phase[i] = np.arctan2(im[i], re[i])


def tiled_numba(frames: np.ndarray, psa: ps.PSA) -> Maps:
    weights = _weights(frames, psa)
    maps = np.empty((3, *frames.shape[1:]), weights.dtype)
    _tiled(frames.reshape(len(frames), -1), weights, maps.reshape(3, -1))
    return tuple(maps)


def phasorpy(frames: np.ndarray, psa: ps.PSA) -> Maps:
    """For N even steps over one turn, which is all that it offers without losing exactness."""
    mean, re, im = phasor_from_signal(frames, axis=0, dtype=_real_type(frames), num_threads=THREADS)
    maps = np.empty((2, *mean.shape), mean.dtype)

    def work(part: slice) -> None:
        # Its phase has the opposite sign, and its modulation is b/2a.
        phasor_to_polar(re[part], -im[part], out=(maps[0, part], maps[1, part]))
        maps[1, part] *= 2 * mean[part]

    list(POOL.map(work, [slice(row, row + 32) for row in range(0, len(mean), 32)]))
    return maps[0], maps[1], mean


def batched_solve(frames: np.ndarray, shifts: np.ndarray, tilts: np.ndarray) -> Maps:
    """The normal equations of each pixel of a square frame, a few rows at a time."""
    maps = np.empty((3, *frames.shape[1:]), np.float32)
    place = np.linspace(-1, 1, frames.shape[1], dtype=np.float32)
    shifts, (across, down) = shifts.astype(np.float32), tilts.astype(np.float32).T

    def work(rows: slice) -> None:
        theta = shifts + place[rows, None, None] * down + place[:, None] * across
        columns = np.stack([np.ones_like(theta), np.cos(theta), -np.sin(theta)], axis=-2)
        samples = np.moveaxis(frames[:, rows], 0, -1).astype(np.float32)[..., None]
        solution = np.linalg.solve(columns @ columns.swapaxes(-1, -2), columns @ samples)
        background, re, im = np.moveaxis(solution[..., 0], -1, 0)
        maps[:, rows] = np.arctan2(im, re), np.sqrt(re * re + im * im), background

    with BLAS.limit(limits=1, user_api="blas"):
        list(POOL.map(work, [slice(row, row + 4) for row in range(0, len(place), 4)]))
    return tuple(maps)


def iterated_shifts(frames: np.ndarray, step: float) -> np.ndarray:
    """Least squares by turns over the pixels and the frames (Wang and Han, 2004), on a sample."""
    values = frames[:, ::23, ::23].reshape(len(frames), -1).astype(float)
    values = values[:, (spread := values.std(axis=0)) > spread.max() / 2]
    shifts = step * np.arange(len(frames))
    for _ in range(ITERATIONS):
        basis = np.array([np.ones_like(shifts), np.cos(shifts), -np.sin(shifts)])
        maps = np.linalg.solve(basis @ basis.T, basis) @ values
        _, cos, minus_sin = np.linalg.solve(maps @ maps.T, maps @ values.T)
        shifts = np.unwrap(np.arctan2(-minus_sin, cos))
    return shifts - shifts[0]


def whole_measurement(frames: np.ndarray, step: float, wavelength: float) -> np.ndarray:
    """Calibrate, demodulate, mask, unwrap, remove power and scale to height."""
    psa = ps.design.least_squares(iterated_shifts(frames, step))
    phase, modulation, _ = tuned_numpy(frames, psa)
    dark = modulation < np.percentile(modulation[::7, ::7], 99) / 4
    unwrapped = unwrap_phase(np.ma.masked_array(phase, dark), rng=0).filled(np.nan)
    y, x = np.ogrid[-1 : 1 : len(phase) * 1j, -1 : 1 : phase.shape[1] * 1j]
    rows, columns = (3 * index for index in np.nonzero(~dark[::3, ::3]))
    down, across = y[rows, 0], x[0, columns]
    terms = np.array([np.ones_like(down), down, across, down**2 + across**2])
    piston, tip, tilt, power = np.linalg.solve(terms @ terms.T, terms @ unwrapped[rows, columns])
    unwrapped -= piston + tip * y + power * y**2
    unwrapped -= tilt * x + power * x**2
    unwrapped *= wavelength / (4 * np.pi)
    return unwrapped


def five_step_formula(frames: np.ndarray) -> np.ndarray:
    i = frames.astype(np.float32)
    return np.arctan2(2 * (i[1] - i[3]), 2 * i[2] - i[0] - i[4])


def direct_ftf(coefficients: np.ndarray, omega: np.ndarray) -> np.ndarray:
    n = np.arange(len(coefficients))
    blocks = np.array_split(omega, max(1, len(omega) // 100))
    return np.concatenate(
        [np.exp(-1j * np.outer(block, n)) @ coefficients.conj() for block in blocks]
    )


PEERS = {
    "tuned NumPy": tuned_numpy,
    "numba": tiled_numba,
    "phasorpy": phasorpy,
    "plain NumPy": plain_numpy,
}
