"""From frames to phase, modulation and background."""

from __future__ import annotations

from typing import Any, Unpack, overload

from numpy.typing import ArrayLike, DTypeLike

from .._support.docstrings import documented
from .._support.types import ComplexMap, RealMap
from .algorithms import Algorithm
from .dispatch import run, run_plain
from .operation import Operation
from .results import Demodulation, maps_of
from .signatures import InMemory, Options, Wrapper


@overload
def demodulate(
    frames: InMemory,
    algorithm: Algorithm,
    *,
    out: Demodulation[RealMap] | None = None,
    **options: Unpack[Options],
) -> Demodulation[RealMap]: ...
@overload
def demodulate(
    frames: Wrapper,
    algorithm: Algorithm,
    *,
    out: Demodulation[Wrapper] | None = None,
    **options: Unpack[Options],
) -> Demodulation[Wrapper]: ...
@overload
def demodulate(
    frames: ArrayLike,
    algorithm: Algorithm,
    *,
    out: Demodulation[RealMap] | None = None,
    **options: Unpack[Options],
) -> Demodulation[RealMap]: ...
@documented
def demodulate(
    frames: Any,
    algorithm: Algorithm,
    *,
    axis: int | str = 0,
    dtype: DTypeLike | None = None,
    where: ArrayLike | None = None,
    min_modulation: float | None = None,
    saturation: float | None = None,
    threads: int | None = None,
    out: Any = None,
) -> Any:
    """Phase, modulation and background of frames ``I_n = a + b·cos(φ + θ_n)``, in one pass.

    Parameters
    ----------
    {frames}
    {algorithm}
    {axis}
    {options}
    {out}

    Returns
    -------
    Demodulation
        ``phase`` φ in radians, and ``modulation`` b and ``background`` a in the unit of the frames.

    {frame errors}

    Notes
    -----
    ``Σ c_n·I_n = b·exp(iφ)``, with the algorithm's coefficients c. The background is the constant
    term of the least-squares sinusoid, which at uneven steps is not the mean.

    {paper}

    Examples
    --------
    >>> shifts = [0.0, 1.4, 3.1, 4.5, 6.4]
    >>> result = ps.demodulate(ps.simulate([0.5, -2.0], shifts, background=3, modulation=2), shifts)
    >>> print(result.phase.round(9), result.modulation.round(9), result.background.round(9))
    [ 0.5 -2. ] [2. 2.] [3. 3.]
    """
    if dtype is where is min_modulation is saturation is threads is out is None:
        return Demodulation(*run_plain(frames, algorithm, axis, 3))
    operation = Operation.checked(
        "demodulate", algorithm, dtype, min_modulation, saturation, threads
    )
    maps = run(operation, frames, axis, where, maps_of(out, Demodulation))
    return Demodulation(*maps) if out is None else out


@overload
def phase(
    frames: InMemory,
    algorithm: Algorithm,
    *,
    out: RealMap | None = None,
    **options: Unpack[Options],
) -> RealMap: ...
@overload
def phase(
    frames: Wrapper, algorithm: Algorithm, *, out: Wrapper | None = None, **options: Unpack[Options]
) -> Wrapper: ...
@overload
def phase(
    frames: ArrayLike,
    algorithm: Algorithm,
    *,
    out: RealMap | None = None,
    **options: Unpack[Options],
) -> RealMap: ...
@documented
def phase(
    frames: Any,
    algorithm: Algorithm,
    *,
    axis: int | str = 0,
    dtype: DTypeLike | None = None,
    where: ArrayLike | None = None,
    min_modulation: float | None = None,
    saturation: float | None = None,
    threads: int | None = None,
    out: Any = None,
) -> Any:
    """The phase alone of frames ``I_n = a + b·cos(φ + θ_n)``, in place of an ``arctan2`` formula.

    Parameters
    ----------
    {frames}
    {algorithm}
    {axis}
    {options}
    {out}

    Returns
    -------
    array
        ``φ = arg Σ c_n·I_n``, in radians within ±π, with the shape of a frame.

    {frame errors}

    Examples
    --------
    >>> print(ps.phase([1.0, 0.0, 1.0, 2.0], ps.catalog.n_step(4)).round(4))
    1.5708
    """
    if dtype is where is min_modulation is saturation is threads is out is None:
        return run_plain(frames, algorithm, axis, 1)[0]
    operation = Operation.checked("phase", algorithm, dtype, min_modulation, saturation, threads)
    return run(operation, frames, axis, where, None if out is None else [out])[0]


@overload
def analytic(
    frames: InMemory,
    algorithm: Algorithm,
    *,
    out: ComplexMap | None = None,
    **options: Unpack[Options],
) -> ComplexMap: ...
@overload
def analytic(
    frames: Wrapper, algorithm: Algorithm, *, out: Wrapper | None = None, **options: Unpack[Options]
) -> Wrapper: ...
@overload
def analytic(
    frames: ArrayLike,
    algorithm: Algorithm,
    *,
    out: ComplexMap | None = None,
    **options: Unpack[Options],
) -> ComplexMap: ...
@documented
def analytic(
    frames: Any,
    algorithm: Algorithm,
    *,
    axis: int | str = 0,
    dtype: DTypeLike | None = None,
    where: ArrayLike | None = None,
    min_modulation: float | None = None,
    saturation: float | None = None,
    threads: int | None = None,
    out: Any = None,
) -> Any:
    """The complex signal of frames ``I_n = a + b·cos(φ + θ_n)``, to average or filter.

    Parameters
    ----------
    {frames}
    {algorithm}
    {axis}
    {options}
    {out}

    Returns
    -------
    complex array
        ``Σ c_n·I_n = b·exp(iφ)``, with the shape of a frame. ``dtype`` may also name its type.

    {frame errors}

    Examples
    --------
    >>> print(abs(ps.analytic([5.0, 2.0, 5.0, 8.0], ps.catalog.n_step(4))).round(9))
    3.0
    """
    operation = Operation.checked("analytic", algorithm, dtype, min_modulation, saturation, threads)
    return run(operation, frames, axis, where, None if out is None else [out])[0]
