"""Showing on a terminal how far long work has come."""

import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Any, TypeVar

from .extras import require

_T = TypeVar("_T")
# Seconds. Work that is done sooner shows nothing.
_DELAY = 0.3


class Progress:
    """Of one stage after another: a bar if tqdm is installed, or else a count."""

    def __init__(self, unit: str) -> None:
        self._unit, self._due = unit, time.monotonic() + _DELAY
        self._bar: Any = None
        self._line = ""

    def over(self, stage: str, things: Sequence[_T]) -> Iterator[_T]:
        try:
            for done, thing in enumerate(things):
                self.show(stage, done, len(things))
                yield thing
        finally:
            self._clear()

    def show(self, stage: str, done: int, total: int) -> None:
        if sys.stderr is None or not sys.stderr.isatty() or time.monotonic() < self._due:
            return
        if done == total:
            self._clear()
        elif self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif find_spec("tqdm"):
            tqdm = require("tqdm", "io").tqdm
            # By itself it draws nothing on a terminal that reports no size, as in a container.
            columns, rows = shutil.get_terminal_size()
            style = {"unit": self._unit, "leave": False, "ncols": columns - 1, "nrows": rows}
            self._bar = tqdm(total=total, initial=done, desc=stage, **style)
        else:
            self._line = f"{stage}: {done}/{total}"
            print(f"\r{self._line}", end="", file=sys.stderr, flush=True)

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._line:
            print(f"\r{' ' * len(self._line)}\r", end="", file=sys.stderr, flush=True)
        self._bar, self._line = None, ""
