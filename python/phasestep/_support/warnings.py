"""The package's warning classes."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class PhasestepWarning(UserWarning):
    """Base class of every doubt that phasestep has about its input or a result."""


class DesignWarning(PhasestepWarning):
    """The shifts or the algorithm will probably not give the phase that you expect."""


class CalibrationWarning(PhasestepWarning):
    """Estimated shifts rest on an assumption, or some frames do not fit them."""


class SurfaceWarning(PhasestepWarning):
    """Parts of an unwrapped map may be off by whole turns."""


# Unlike ``warnings.catch_warnings``, this is private to the thread that sets it.
_held: ContextVar[list[PhasestepWarning] | None] = ContextVar("held", default=None)


def warn(message: str, category: type[PhasestepWarning]) -> None:
    """Warn at the line that called into the package, however deep this call is."""
    if (held := _held.get()) is not None:
        held.append(category(message))
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held_back() -> Iterator[list[PhasestepWarning]]:
    """Collects the package's warnings in place of giving them."""
    held: list[PhasestepWarning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def give(held: list[PhasestepWarning]) -> None:
    for warning in held:
        warn(str(warning), type(warning))


@contextmanager
def passed_on(
    receive: Callable[[list[PhasestepWarning]], None] = give,
) -> Iterator[list[PhasestepWarning]]:
    """Holds warnings back until the block ends, even in an error, which they may explain."""
    held: list[PhasestepWarning] = []
    try:
        with held_back() as held:
            yield held
    finally:
        receive(held)
