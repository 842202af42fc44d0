"""Frames saved as text, and what a mark before three digits means in a series of them."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from ..._support.types import Array
from .._stored import RefusedError, Stored, loaded_whole, naming
from .matrices import Notation, is_matrix, read_matrix
from .numbers import other_than

_KEPT_BYTES = 128 << 20


class TextReader:
    """A matrix has to be parsed to learn its shape, so the first of a series are kept."""

    def __init__(self) -> None:
        self._room = _KEPT_BYTES
        self._notations: dict[Path, Notation] = {}

    def __call__(self, path: Path, decimal: str | None = None) -> list[Stored] | None:
        """None if the file is not a matrix of numbers. A mark in doubt is taken as ``decimal``."""
        with naming(path):
            if not (matrix := is_matrix(path) and read_matrix(path, decimal)):
                return None
        values, self._notations[path] = matrix
        self._room -= values.nbytes
        read = values.copy if self._room >= 0 else partial(_reread, path, decimal)
        axes = "FYX" if values.ndim == 3 else None
        return [loaded_whole("", values.shape, values.dtype, read, axes)]

    def as_one_series(self, found: Mapping[Path, list[Stored]]) -> dict[Path, list[Stored]]:
        """With one decimal mark for all the files whose own numbers do not tell it."""
        notations = {path: self._notations[path] for path in found if path in self._notations}
        doubtful = {path: each.in_doubt for path, each in notations.items() if each.in_doubt}
        if not doubtful or not _groups_thousands(doubtful, list(notations.values())):
            return dict(found)
        grouped = {path: self(path, other_than(mark)) or [] for path, mark in doubtful.items()}
        return {**found, **grouped}


def _groups_thousands(doubtful: dict[Path, str], series: list[Notation]) -> bool:
    """Whether 1,234 is a thousand and more. It is beside 987, unless some number has decimals.

    If every pixel has the mark, it is taken as decimal. That can only scale all frames alike.
    """
    path, mark = next(iter(doubtful.items()))
    known = {each.decimal for each in series if each.decimal}
    has_hundreds = any(each.has_hundreds for each in series)
    if set(doubtful.values()) == {mark} and len(mark) == 1 and len(known) < 2:
        if known == {mark} or not (known or has_hundreds):
            return False
        if has_hundreds and any(each.has_thousands for each in series):
            return True
    raise RefusedError(
        f"in {path}, {mark[0]!r} before three digits could be a decimal mark or group thousands; "
        "save every frame with the same decimal mark and decimals, and no thousands separator"
    )


def _reread(path: Path, decimal: str | None) -> Array:
    if (matrix := read_matrix(path, decimal)) is None:
        raise ValueError("it has changed since it was opened")
    return matrix[0]
