"""A frame saved as a matrix of numbers in a text file, however a spreadsheet laid it out."""

import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from .._stored import MAX_FRAME_PIXELS, RefusedError, Stored, loaded_whole, naming
from .encodings import decode

_MAX_BYTES = 1 << 30
# Narrower tables are lists, such as of shifts or of x, y and z.
_LEAST_SIDE = 4
_HEAD_BYTES = 1 << 18
_KEPT_BYTES = 128 << 20
_MISSING = r"(?i:[-+]?(?:nan|inf)|#?n/?a|#[a-z/0]+[!?])"
_NUMERALS = b"0123456789-+.,;|\"'eE \t"


class _Block(NamedTuple):
    """Lines of numbers, and where each lies in the file, from 1."""

    lines: list[str]
    places: list[int]


class TextReader:
    """A matrix has to be parsed to learn its shape, so the first of a series are kept."""

    def __init__(self) -> None:
        self._room = _KEPT_BYTES

    def __call__(self, path: Path) -> list[Stored] | None:
        """None if the file is not a matrix of numbers."""
        with naming(path):
            if (values := _matrix(path)) is None:
                return None
        self._room -= values.nbytes
        read = values.copy if self._room >= 0 else partial(_reread, path)
        axes = "FYX" if values.ndim == 3 else None
        return [loaded_whole("", values.shape, values.dtype, read, axes)]


def _matrix(path: Path) -> Array | None:
    """Equal matrices with blank lines or titles between them are a stack."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    if not (lines := _numeric(decode(head) or "").lines):
        return None
    if (width := len(_cells(lines[len(lines) // 2], _delimiter(lines)))) < _LEAST_SIDE:
        return None
    if (size := path.stat().st_size) > _MAX_BYTES:
        raise RefusedError(f"{path} is over the limit of {_MAX_BYTES >> 30} GiB for a text file")
    if width * len(lines) * size / len(head) > 2 * MAX_FRAME_PIXELS:
        raise RefusedError(f"{path} holds more numbers than the limit of {MAX_FRAME_PIXELS:,}")
    return _values(path)


def _reread(path: Path) -> Array:
    return np.asarray(_values(path))


def _numeric(text: str) -> _Block:
    lines, places = [], []
    for place, line in enumerate(text.splitlines(), 1):
        if line.encode().translate(None, _NUMERALS):
            # A row may have a label before it, a comment after it, and missing values.
            line = re.sub(r"\s(?:#(?!N/A|[A-Z/0]+[!?])|%|//).*", "", line)
            line = re.sub(rf"(?<![\w/]){_MISSING}(?![\w/])", "nan", line)
            line = re.sub(r'^"?(?!nan)[^\W\d]+ ?\d+"?[,;\t| ]', "", line)
            # The corner above the rows' coordinates, such as "y/x".
            line = re.sub(r'^"?[xyXY][\\/][xyXY]"?(?=[,;\t| ])', "nan", line)
            if line.replace("nan", "").encode().translate(None, _NUMERALS):
                continue
        if re.search(r"\d|nan", line):
            lines.append(line)
            places.append(place)
    return _Block(lines, places)


def _delimiter(lines: list[str]) -> str | None:
    line = re.sub(r'"[^"]*"', "0", lines[len(lines) // 2]).strip()
    for mark in ";\t|":
        if mark in line:
            return mark
    # Between spaces, a comma with a digit on each side is a decimal mark.
    is_list = "," in line and (re.search(r", |,\S*,\S*,", line) or " " not in line)
    return "," if is_list else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if '"' in line and delimiter == ",":
        return [cell.strip('" ') for cell in re.findall(r' *("[^"]*"|[^,]*) *,', line + ",")]
    return line.replace('"', "").split(delimiter)


def _values(path: Path) -> Array | None:
    text = decode(path.read_bytes()) or ""
    lines, places = _numeric(text)
    if not lines:
        return None
    delimiter = _delimiter(lines)
    if delimiter is not None and any('"' in line for line in lines):
        lines, delimiter = [";".join(_cells(line, delimiter)) for line in lines], ";"
    # Spreadsheets pad titles and rows with empty cells.
    padding = f" {delimiter or ''}"
    counts = [
        line.strip(padding).count(delimiter) + 1 if delimiter else len(line.split())
        for line in lines
    ]
    wide = np.flatnonzero(2 * np.array(counts) > max(counts))
    # Shorter lines above are a header, such as the size; below, they are a row that was cut off.
    lines, places = lines[wide[0] :], places[wide[0] :]
    if len(lines) < _LEAST_SIDE:
        return None
    lines = _with_decimal_points("\n".join(lines), delimiter).split("\n")
    values = _parsed(path, lines, places, delimiter)
    blocks = np.split(values, np.flatnonzero(np.diff(places) > 1) + 1)
    if len(blocks) > 2 and {len(block) for block in blocks} == {max(len(blocks[0]), _LEAST_SIDE)}:
        return np.array([_without_indices(block) for block in blocks])
    _check_gaps(path, text.splitlines(), places)
    return _without_indices(values)


def _check_gaps(path: Path, lines: list[str], places: list[int]) -> None:
    """A row with a spoilt number must not pass for a title."""
    width = len(re.findall(r"\d+", lines[places[-1] - 1]))
    for place in sorted(set(range(max(places[0] - 1, 1), len(lines) + 1)) - set(places)):
        line = lines[place - 1].strip()
        numbers = len(re.findall(r"(?<![\w.])\d+(?![^\W\d])", line))
        is_row = numbers > width / 4 and numbers > 2 * len(re.findall(r"[^\W\deE]+", line))
        if is_row and not re.match(r"[#%/]", line):
            raise RefusedError(f"line {place} of {path} has text where a number should be")


def _with_decimal_points(text: str, delimiter: str | None) -> str:
    if delimiter == ",":
        return text
    text = text.replace("'", "")
    if delimiter is not None and " " in text:
        text = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", text)
    if "," in text and "." in text:
        grouping = "." if re.search(r"\.\d{3},", text) or not re.search(r",\d{3}\.", text) else ","
        text = text.replace(grouping, "") if re.search(r"[.,]\d{3}[.,]", text) else text
    for mark in ",.":
        # 1,234 beside 987 is a thousand and more, unless some other number has decimals.
        is_decimal = rf"[{mark}](?!\d{{3}}(?![\deE]))|(?<!\d)(?:0|\d{{4,}})[{mark}]"
        is_whole = r"(?<![\d.,])\d{3}(?![\d.,])"
        if mark in text and not re.search(is_decimal, text) and re.search(is_whole, text):
            text = text.replace(mark, "")
    return text.replace(",", ".")


def _parsed(path: Path, lines: list[str], places: list[int], delimiter: str | None) -> Array:
    try:
        return np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        rows = [[cell.strip() or "nan" for cell in line.split(delimiter)] for line in lines]
    width = len(rows[len(rows) // 2])
    if len(rows[0]) == width - 1:
        # The numbers of the columns, with nothing above those of the rows.
        rows[0].insert(0, "nan")
    values = np.empty((len(rows), width))
    for row, cells, place in zip(values, rows, places, strict=True):
        try:
            if len(cells) != width:
                raise ValueError(f"it has {len(cells)} cells, and others have {width}")
            row[:] = cells
        except ValueError as error:
            raise RefusedError(f"line {place} of {path} is cut off or spoilt: {error}") from None
    # Empty cells around the matrix are margins, but "nan" is a missing pixel.
    filled = np.flatnonzero(
        np.any([[bool(c.strip()) for c in line.split(delimiter)] for line in lines[1:]], axis=0)
    )
    return values[:, filled[0] : filled[-1] + 1]


def _without_indices(values: Array) -> Array:
    """Without a first row or column that numbers the others, or gives their coordinates."""

    def is_index(line: Array) -> bool:
        return bool(line[0] in (0, 1) and (np.diff(line) == 1).all())

    def is_axis(line: Array, rounding: float = 0.05) -> bool:
        steps = np.diff(line)
        return bool(steps[0] and np.allclose(steps, steps[0], rtol=rounding, atol=0))

    top, left = values[0, 1:], values[1:, 0]
    if np.isnan(values[0, 0]) and is_axis(top) and is_axis(left):
        return values[1:, 1:]
    if is_axis(top, 1e-6) and is_axis(left, 1e-6):
        return values[1:, 1:]
    return values[int(is_index(values[0])) :, int(is_index(values[:, 0])) :]
