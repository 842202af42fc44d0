"""The speed comparisons. Building one checks that its contenders give the same answer."""

from collections.abc import Callable
from functools import partial

import numpy as np
import peers
import phasestep as ps
from floor import floor
from scipy.signal import freqz

# The first contender is the one that the others are compared with.
Contenders = dict[str, Callable[[], object]]


def stack(count: int, side: int, dtype: str) -> tuple[np.ndarray, ps.PSA]:
    """Fringes at even steps, so that every peer applies. Our kernel does not use the evenness."""
    psa = ps.catalog.n_step(count)
    y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    phase = (20 * x + 9 * y + 15 * (x * x + y * y)).astype(np.float32)
    level = 100 if dtype == "uint8" else 2000
    frames = np.empty((count, side, side), dtype)
    for frame, shift in zip(frames, psa.shifts, strict=True):
        frame[...] = level * (1 + 0.8 * np.cos(phase + np.float32(shift)))
    return frames, psa


def _assert_agree(ours: ps.Demodulation, phase: np.ndarray, *others: np.ndarray) -> None:
    assert abs(np.sin((ours.phase - phase) / 2)).max() < 1e-4
    for mine, theirs in zip((ours.modulation, ours.background), others, strict=False):
        np.testing.assert_allclose(theirs, mine, rtol=1e-4)


def _reusing(frames: object, psa: ps.PSA, **options: object) -> partial:
    return partial(ps.demodulate, frames, psa, out=ps.demodulate(frames, psa, **options), **options)


def against_peers(count: int, side: int, dtype: str) -> Contenders:
    frames, psa = stack(count, side, dtype)
    contenders = {"phasestep": partial(ps.demodulate, frames, psa)}
    for name, peer in peers.PEERS.items():
        _assert_agree(contenders["phasestep"](), *peer(frames, psa))
        contenders[name] = partial(peer, frames, psa)
    return contenders


def against_floor(count: int, side: int, dtype: str) -> Contenders:
    frames, psa = stack(count, side, dtype)
    ours = _reusing(frames, psa)
    return {"floor": floor(frames, list(vars(ours()).values())), "phasestep": ours}


def phase_alone() -> Contenders:
    frames, psa = stack(13, 2048, "uint16")
    out = ps.phase(frames, psa)
    np.testing.assert_array_equal(out, ps.demodulate(frames, psa).phase)
    return {"floor": floor(frames, [out]), "phasestep": partial(ps.phase, frames, psa, out=out)}


def uncertainty() -> Contenders:
    frames, psa = stack(13, 2048, "uint16")
    contenders = {"demodulate": _reusing(frames, psa)}
    for name, options in {"uncertainty": {}, "with gain": {"gain": 2}}.items():
        out = ps.uncertainty(frames, psa, **options)
        contenders[name] = partial(ps.uncertainty, frames, psa, out=out, **options)
        # Rounding to whole counts is all the noise that there is.
        assert abs(np.sqrt(np.mean(out.residual**2) * 12) - 1) < 0.02
    return contenders


def field() -> Contenders:
    frames, psa = stack(13, 2048, "uint16")
    tilts = np.random.default_rng(0).uniform(-0.5, 0.5, (13, 2))
    tilted = ps.ShiftField(psa, frames.shape[1:], tilts=tilts)
    _assert_agree(ps.demodulate(frames, tilted), *peers.batched_solve(frames, psa.shifts, tilts))
    return {
        "with tilt": _reusing(frames, tilted),
        "uniform": _reusing(frames, psa),
        "a harmonic too": _reusing(
            frames, ps.ShiftField(psa, tilted.shape, tilts=tilts, harmonics=[2])
        ),
        "batched NumPy solve": partial(peers.batched_solve, frames, psa.shifts, tilts),
    }


def layouts(dtype: str) -> Contenders:
    frames, psa = stack(13, 2048, dtype)
    padded = np.pad(frames, [(0, 0), (5, 7), (37, 50)])
    contenders = {
        "contiguous": _reusing(frames, psa),
        "frame axis last": _reusing(np.moveaxis(frames, 0, -1).copy(), psa, axis=-1),
        "Fortran order": _reusing(np.asfortranarray(frames), psa),
        "cropped view": _reusing(padded[:, 5:-7, 37:-50], psa),
        "list of frames": _reusing([frame.copy() for frame in frames], psa),
    }
    for run in contenders.values():
        _assert_agree(run(), *peers.tuned_numpy(frames, psa))
    return contenders


def validity(dtype: str) -> Contenders:
    frames, psa = stack(13, 2048, dtype)
    pupil = np.hypot(*np.ogrid[-1:1:2048j, -1:1:2048j]) < 1
    limits = {"where": pupil, "min_modulation": 5, "saturation": float(frames.max())}
    return {"without": _reusing(frames, psa), "with all three": _reusing(frames, psa, **limits)}


def small() -> Contenders:
    psa = ps.catalog.get("schwider-hariharan")
    phase = np.random.default_rng(0).uniform(-3, 3, (64, 64))
    frames = ps.simulate(phase, psa.shifts, background=2000, modulation=1500).astype(np.uint16)
    _assert_agree(ps.demodulate(frames, psa), peers.five_step_formula(frames))

    def repeated(function: Callable, *arguments: object) -> Callable[[], object]:
        return lambda: [function(*arguments) is None for _ in range(200)]

    return {
        "arctan2 formula": repeated(peers.five_step_formula, frames),
        "PSA": repeated(ps.phase, frames, psa),
        "shifts": repeated(ps.phase, frames, np.array(psa.shifts)),
        "list of shifts": repeated(ps.phase, frames, psa.shifts.tolist()),
        "name": repeated(ps.phase, frames, "schwider-hariharan"),
    }


def ftf() -> Contenders:
    psa = ps.design.least_squares(ps.shifts.polynomial(1000, [1.0, 5e-4]))
    omega = np.random.default_rng(0).uniform(-np.pi, np.pi, 100_000)
    contenders = {
        "phasestep": partial(psa.ftf, omega),
        "direct sum": partial(peers.direct_ftf, psa.coefficients, omega),
        "freqz": lambda: freqz(psa.coefficients.conj(), worN=omega)[1],
    }
    for run in contenders.values():
        np.testing.assert_allclose(run(), psa.ftf(omega), atol=1e-10)
    return contenders


def threads() -> Contenders:
    frames, psa = stack(13, 2048, "uint8")
    return {f"threads={n}": _reusing(frames, psa, threads=n) for n in (2, 1)}


def growth() -> Contenders:
    return {
        "26 × 1024²": _reusing(*stack(26, 1024, "uint16")),
        "10× the pixels": _reusing(*stack(26, 3238, "uint16")),
        "10× the frames": _reusing(*stack(260, 1024, "uint16")),
    }


def streaming() -> Contenders:
    frames, psa = stack(64, 2048, "uint16")
    accumulator = ps.Accumulator(psa)

    def stream() -> ps.Demodulation:
        accumulator.reset()
        for frame in frames:
            accumulator.add(frame)
        return accumulator.result()

    _assert_agree(stream(), *peers.tuned_numpy(frames, psa))
    return {"demodulate": partial(ps.demodulate, frames, psa), "Accumulator": stream}


def design(count: int) -> Contenders:
    return {"phasestep": partial(ps.design.exact, ps.shifts.polynomial(count, [1.1, 0.7 / count]))}


STACKS = [(13, 2048, dtype) for dtype in ("uint8", "uint16", "float32", "float64")]
STACKS += [(4, 2048, "uint16"), (64, 2048, "uint16"), (512, 512, "uint16")]
_CAMERA_TYPES = ("uint8", "uint16", "float32")

CASES: dict[str, Callable[[], Contenders]] = {
    **{"peers: {} × {}² {}".format(*s): partial(against_peers, *s) for s in STACKS},
    **{"floor: {} × {}² {}".format(*s): partial(against_floor, *s) for s in STACKS},
    **{f"layouts: 13 × 2048² {dtype}": partial(layouts, dtype) for dtype in _CAMERA_TYPES},
    **{f"validity: 13 × 2048² {dtype}": partial(validity, dtype) for dtype in _CAMERA_TYPES},
    "floor: phase alone, 13 × 2048² uint16": phase_alone,
    "uncertainty: 13 × 2048² uint16": uncertainty,
    "field: 13 × 2048² uint16": field,
    "small: 5 × 64² uint16, 200 calls": small,
    "ftf: 1,000 frames, 100,000 frequencies": ftf,
    "threads: 13 × 2048² uint8": threads,
    "growth: uint16": growth,
    "streaming: 64 × 2048² uint16": streaming,
    "design: exact, 13 frames": partial(design, 13),
    "design: exact, 10,000 frames": partial(design, 10_000),
}
