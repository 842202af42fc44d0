"""Checks on frames whose steps were given, so that a wrong step or clipping is not passed over."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._demodulation.varying import check_shape
from .._psa import PSA
from .._shift_field import ShiftField
from .._support.clipping import MOST_CLIPPED, Levels
from .._support.warnings import emit, warn
from .given.leakage import Applied
from .given.verdict import judge
from .pixels import with_fringes
from .sample import LEAST_PIXELS, Sample, UncalibratableError, draw
from .source import Source

_PIXELS = 1 << 13
# A longer series is checked on this many runs of consecutive frames.
_RUNS, _RUN_LENGTH = 4, 12


def check_steps(
    frames: Any,
    psa: PSA | ShiftField,
    *,
    where: Any = None,
    axis: int | str = 0,
    smooth: float | None = None,
) -> float | None:
    """The residual at the shifts of ``psa``, as in ``Calibration``; and a warning if they misfit.

    The result is None if the frames have hardly any fringes, or are only three. Shifts with the
    opposite sign, or another origin, fit equally well. A ripple that is lost in noise gets no
    warning, so ``smooth`` is the σ with which the phase will be filtered.
    """
    source = Source.of(frames, axis, where)
    field, psa = (psa, psa.psa) if isinstance(psa, ShiftField) else (None, psa)
    if source.frames != len(psa):
        raise ValueError(f"the algorithm is for {len(psa)} frames, but there are {source.frames}")
    if field is not None:
        check_shape(field, source.shape)
    chosen = _some([n for n in range(len(psa)) if n not in psa._skipped])
    if not (raw := sample_of(source, chosen)):
        return None
    raw = raw.without_flux(psa.flux[chosen])
    # A Gaussian window averages 2√π·σ pixels along each axis.
    averaged = max(2 * math.sqrt(math.pi) * (smooth or 0), 1) ** len(source.shape)
    residual, problems = judge(raw, source.shape, Applied.of(psa, chosen, averaged**-0.5), field)
    emit(problems)
    return residual


def check_clipping(frames: Any, *, where: Any = None, axis: int | str = 0) -> None:
    """Warn if the fringes are clipped, at whatever black or white level the camera has."""
    source = Source.of(frames, axis, where)
    if raw := sample_of(source, _some(list(range(source.frames)))):
        check_levels(raw)


def sample_of(source: Source, frames: list[int]) -> Sample | None:
    """None if there are no pixels."""
    try:
        return draw(source, frames, _PIXELS)
    except UncalibratableError:
        return None


def check_levels(raw: Sample) -> None:
    """The same, on a sample."""
    raw = raw.of_frames(_some(list(range(len(raw.values)))))
    # A blank frame is not clipping.
    with np.errstate(invalid="ignore"):
        varied = np.fmax.reduce(raw.values, axis=1) > np.fmin.reduce(raw.values, axis=1)
    if np.count_nonzero(varied) < 3:
        return
    sample = with_fringes(raw.of_frames(np.flatnonzero(varied).tolist()))
    if len(sample.pixels) < LEAST_PIXELS:
        return
    remedies = "raise the camera's black level", "lower the exposure"
    for name, level, remedy in zip(Levels._fields, Levels.of(sample.values), remedies, strict=True):
        share = np.mean((sample.values == level).any(axis=0))
        if share > MOST_CLIPPED:
            warn(
                "clipped",
                f"{share:.0%} of the pixels with fringes are clipped at a {name} level of "
                f"{level * sample.unit:.6g}, which leaves ripple in their phase; {remedy}",
                variant=name,
            )


def _some(frames: list[int]) -> list[int]:
    if len(frames) <= _RUNS * _RUN_LENGTH:
        return frames
    firsts = np.linspace(0, len(frames) - _RUN_LENGTH, _RUNS).astype(int)
    return [n for first in firsts for n in frames[first : first + _RUN_LENGTH]]
