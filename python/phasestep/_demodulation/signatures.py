"""What type checkers need to know about the demodulating functions."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, TypedDict, TypeVar

from numpy.typing import ArrayLike, DTypeLike

from .._support.types import Array

InMemory: TypeAlias = Array | Sequence[ArrayLike]


class _DaskCollection(Protocol):
    def __dask_graph__(self) -> Any: ...


# A Dask array or a DataArray, matched by shape so that neither library has to be installed.
Wrapper = TypeVar("Wrapper", bound=_DaskCollection)


class Options(TypedDict, total=False):
    axis: int | str
    dtype: DTypeLike | None
    where: ArrayLike | None
    min_modulation: float | None
    saturation: float | None
    threads: int | None


class NoiseOptions(Options, total=False):
    noise: ArrayLike | None
    gain: float | None
    read_noise: float | None
    black_level: float | None
