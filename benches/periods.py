"""Absolute position from three 2048² maps: ``python benches/periods.py``.

``fringes`` is compared if it is installed. It is GPL, so no extra brings it in.
"""

from importlib.util import find_spec

import numpy as np
import phasestep as ps
from timing import machine, medians

SIDE, NOISE, RANGE = 2048, 0.04, 1512
PERIODS = np.array([21.0, 24.0, 27.0])
POSITION = np.broadcast_to(np.linspace(5, RANGE - 5, SIDE), (SIDE, SIDE))
TRUE = 2 * np.pi * POSITION / PERIODS[:, None, None]


def numpy_search(phases: np.ndarray) -> np.ndarray:
    """The same search, in single precision and in blocks that stay in the cache."""
    turns = (phases.reshape(3, -1) * np.float32(0.5 / np.pi)) % 1
    frequencies = (PERIODS[0] / PERIODS).astype("f4")
    orders = np.arange(RANGE / PERIODS[0], dtype="f4")
    total, position = frequencies @ frequencies, np.empty(turns.shape[1])
    for start in range(0, len(position), 512):
        first, *others = turns[:, start : start + 512, None]
        trials, squares, shift = first + orders, 0, 0
        for other, frequency in zip(others, frequencies[1:], strict=True):
            residual = other - trials * frequency
            residual -= np.rint(residual)
            squares, shift = squares + residual * residual, shift + residual * frequency
        best = np.arange(len(first)), np.argmin(squares - shift * shift / total, axis=1)
        position[start : start + 512] = PERIODS[0] * (trials[best] + shift[best] / total)
    return position.reshape(phases.shape[1:])


def compare(job: str, contenders: dict, rounds: int) -> None:
    bound = NOISE / (2 * np.pi) / np.linalg.norm(1 / PERIODS)
    found: dict[str, np.ndarray] = {}
    keeping = {name: lambda n=name: found.update({n: contenders[n]()}) for name in contenders}
    seconds = medians(keeping, rounds)
    for name, position in found.items():
        error = position - POSITION
        wrong = abs(error) > PERIODS[0] / 2
        ratio = seconds[name] / seconds["phasestep"]
        print(
            f"| {job} | {name} | {seconds[name]:.3f} s | {ratio:.1f} "
            f"| {wrong.sum()} wrong | {error[~wrong].std() / bound:.3f} of the bound |",
            flush=True,
        )
        assert wrong.mean() < 1e-4 and error[~wrong].std() < 1.05 * bound, name


def from_phases() -> None:
    noisy = np.random.default_rng(0).normal(TRUE, NOISE)
    phases = ((noisy + np.pi) % (2 * np.pi) - np.pi).astype("f4")
    contenders = {
        "phasestep": lambda: ps.surface.unwrap_periods(phases, PERIODS).position,
        "NumPy": lambda: numpy_search(phases),
    }
    compare("from phases", contenders, rounds=3)


def from_frames() -> None:
    """``fringes`` starts from frames, and gives background and modulation too."""
    from fringes import Fringes

    peer = Fringes()
    peer.X, peer.Y, peer.axes, peer.K, peer.N = RANGE, 1, 1, 3, 4
    peer.v = RANGE / PERIODS
    # Its shifts, from the frames that it makes for position zero and a quarter period on.
    made = peer.encode()[4:8, 0, [0, 6], 0] / 127.5 - 1
    shifts = np.unwrap(np.arctan2(-made[:, 1], made[:, 0]))
    shifts = np.round(shifts / (np.pi / 2)) * np.pi / 2
    exact = 128 + 90 * np.cos(TRUE[:, None, :1] + shifts[:, None, None])
    noise = np.random.default_rng(0).standard_normal((3, 4, SIDE, SIDE), "f4")
    frames = np.rint(exact + 90 * NOISE * 2**0.5 * noise).astype("u1")
    psa = ps.design.least_squares(shifts)

    def ours() -> np.ndarray:
        phases = [ps.demodulate(group, psa).phase for group in frames]
        return ps.surface.unwrap_periods(phases, PERIODS).position

    def theirs() -> np.ndarray:
        return peer.decode(frames.reshape(12, SIDE, SIDE, 1)).x.reshape(SIDE, SIDE)

    # It compiles on first use, and then takes most of a minute.
    peer.decode(frames[:, :, :8].reshape(12, 8, SIDE, 1).copy())
    compare("from frames", {"phasestep": ours, "fringes": theirs}, rounds=1)


if __name__ == "__main__":
    print(machine())
    from_phases()
    if find_spec("fringes"):
        from_frames()
