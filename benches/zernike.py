"""A Zernike fit beside unwrapping, and beside GalSim: ``python benches/zernike.py``."""

import tracemalloc
from functools import partial

import numpy as np
import phasestep as ps
from galsim.zernike import noll_to_zern, zernikeBasis
from timing import machine, medians

NOLL = {noll_to_zern(number): number for number in range(1, 92)}


def scene(side: int, obstruction: float) -> np.ndarray:
    y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    rho = np.hypot(x, y)
    phase = 30 * rho**2 + 20 * x + 15 * np.exp(-8 * ((x - 0.3) ** 2 + y**2))
    return np.where((obstruction <= rho) & (rho <= 1), phase, np.nan)


def with_galsim(values: np.ndarray, terms: list[tuple[int, int]], pupil: tuple) -> np.ndarray:
    """The normal equations, summed over blocks of rows."""
    column, row, radius, obstruction = pupil
    numbers = [NOLL[term] for term in terms]
    gram, sums = np.zeros((len(terms),) * 2), np.zeros(len(terms))
    for top in range(0, len(values), 16):
        block = values[top : top + 16]
        rows, columns = np.isfinite(block).nonzero()
        x, y = (columns - column) / radius, (rows + top - row) / radius
        basis = zernikeBasis(max(numbers), x, y, R_inner=obstruction)[numbers]
        gram += basis @ basis.T
        sums += basis @ block[rows, columns]
    return np.linalg.solve(gram, sums)


def main() -> None:
    print(machine())
    for obstruction in (0.0, 0.3):
        values = scene(2048, obstruction)
        fit = partial(ps.surface.zernike, values)
        unwrap = partial(ps.surface.unwrap, np.angle(np.exp(1j * values)))
        times = medians({"fit": fit, "unwrap": unwrap}, 7)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1] / values.nbytes
        tracemalloc.stop()
        print(
            f"2048², obstruction {obstruction}: 37 terms in {1e3 * times['fit']:.0f} ms, "
            f"{times['fit'] / times['unwrap']:.2f} × unwrapping; peak memory {peak:.2f} maps"
        )
    values = scene(512, 0.3)
    ours = ps.surface.zernike(values)
    peer = partial(with_galsim, values, list(ours), ours.pupil)
    difference = abs(peer() - list(ours.values())).max()
    assert difference < 1e-6, difference
    times = medians({"fit": partial(ps.surface.zernike, values), "peer": peer}, 3)
    ratio = times["peer"] / times["fit"]
    print(f"512²: {ratio:.0f} × as fast as GalSim's basis, and within {difference:.1g} of it")


if __name__ == "__main__":
    main()
