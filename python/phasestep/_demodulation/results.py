"""The maps that demodulation returns."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

_Map = TypeVar("_Map", covariant=True)


@dataclass(frozen=True, eq=False)
class Demodulation(Generic[_Map]):
    """What ``demodulate`` returns: maps with the shape of a frame, NaN at invalid pixels.

    Attributes
    ----------
    phase : array
        φ in radians within ±π, referred to a shift of zero.
    modulation : array
        The fringe amplitude b, in the unit of the frames.
    background : array
        a, the constant term of the least-squares fit at the algorithm's shifts.
    """

    phase: _Map
    modulation: _Map
    background: _Map


@dataclass(frozen=True, eq=False)
class Uncertainty(Generic[_Map]):
    """What ``uncertainty`` returns: maps with the shape of a frame, NaN at invalid pixels.

    Attributes
    ----------
    phase_std : array
        The RMS error of the phase in radians: that of ``measure``, or only that of the noise if
        the noise was given. It is a first-order figure, good up to about 0.3 rad.
    residual : array
        ``√(Σ misfit² / (N − 3))`` of the least-squares sinusoid, in the unit of the frames. NaN for
        three frames.
    """

    phase_std: _Map
    residual: _Map


def maps_of(out: object, kind: type[Any]) -> list[Any] | None:
    if out is None:
        return None
    if not isinstance(out, kind):
        raise TypeError(
            f"out must be an earlier result of this call, a {kind.__name__}, "
            f"not {type(out).__name__}"
        )
    return list(vars(out).values())
