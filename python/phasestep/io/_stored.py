"""What every file format provides: arrays whose headers are read before their data."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._types import Array

MAX_FRAME_PIXELS = 1 << 27
# The most that is loaded at once, and the most that is read frame by frame.
MAX_LOADED_BYTES = 8 << 30
MAX_SERIES_BYTES = 1 << 40

Index = tuple[int | slice, ...]


class RefusedError(ValueError):
    """A file was understood, and cannot be used as asked. The message is complete."""


class Stored(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Index], Array]
    # One letter for each axis if the format says which is which: Frame, Y, X, Colour (of which
    # a second or fourth is alpha) or K, a hyperstack's channel.
    axes: str | None = None
    # Whether any read costs as much as reading everything.
    whole: bool = False
    # The number of frames in each scan, if the file declares that it holds several.
    scan_length: int | None = None
    # Where each frame starts in the file, if it lies there just as it would in memory.
    offsets: Sequence[int] = ()
    # Whether viewers show the numbers as darkness, though their author may not know it.
    shown_inverted: bool = False


def loaded_whole(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    load: Callable[[], Array],
    axes: str | None = None,
) -> Stored:
    return Stored(name, shape, dtype, lambda index: load()[index], axes, whole=True)


def check_size(what: str, size: int, limit: int, remedy: str = "") -> None:
    if size > limit:
        raise RefusedError(
            f"{what} would take {size / 2**30:.4g} GiB, over the limit of {limit >> 30} GiB{remedy}"
        )


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turns whatever a format's library raises for a bad file into an error that names it."""
    try:
        yield
    except (RefusedError, ImportError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from error
