"""A matrix of numbers in a text file, however a spreadsheet laid it out."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._support.sampling import Box
from ..._support.types import Array
from .._stored import MAX_FRAME_PIXELS, RefusedError
from .encodings import decode
from .numbers import MARKS, closed_up, decimal_marks, other_than, with_points

_MAX_BYTES = 1 << 30
# Narrower tables are lists, such as of shifts or of x, y and z.
_LEAST_SIDE = 4
_HEAD_BYTES = 1 << 18
_MISSING = r"(?i:[-+]?(?:nan|inf)|#?n/?a|#[a-z/0]+[!?])"
_NUMERALS = b"0123456789-+.,;|\"'eE \t"


class _Block(NamedTuple):
    """Lines of numbers, and where each lies in the file, from 1."""

    lines: list[str]
    places: list[int]


class Notation(NamedTuple):
    """What the numbers of a matrix tell of their decimal mark."""

    # Empty unless they show it.
    decimal: str
    # The marks that only come before three digits, and so could also group thousands.
    in_doubt: str
    # Whether a pixel is from 100 to 999 either way; and whether one is from 1,000 to 9,999 if so.
    has_hundreds: bool
    has_thousands: bool


def is_matrix(path: Path) -> bool:
    """Judged on its start."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    if not (lines := _numeric(decode(head) or "").lines):
        return False
    if (width := len(_cells(lines[len(lines) // 2], _delimiter(lines)))) < _LEAST_SIDE:
        return False
    if (size := path.stat().st_size) > _MAX_BYTES:
        raise RefusedError(f"{path} is over the limit of {_MAX_BYTES >> 30} GiB for a text file")
    if width * len(lines) * size / len(head) > 2 * MAX_FRAME_PIXELS:
        raise RefusedError(f"{path} holds more numbers than the limit of {MAX_FRAME_PIXELS:,}")
    return True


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


def read_matrix(path: Path, decimal: str | None) -> tuple[Array, Notation] | None:
    """Its pixels. A mark in doubt is decimal, unless ``decimal`` is the other one."""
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
    numbers = "\n".join(lines)
    if delimiter == ",":
        numbers, delimiter = numbers.replace(",", ";"), ";"
        marks = "." if "." in numbers else MARKS
    else:
        numbers = closed_up(numbers) if delimiter else numbers.replace("'", "")
        marks = decimal_marks(numbers)
    if not marks:
        raise RefusedError(f"{path} mixes decimal points and commas, or has a spoilt number")

    def parsed(mark: str) -> Array:
        return _parsed(path, with_points(numbers, mark).split("\n"), places, delimiter)

    in_doubt = "".join(mark for mark in MARKS if marks == MARKS and mark in numbers)
    chosen = decimal or (in_doubt or marks)[0]
    values = parsed(chosen)
    boxes = _images(values, places)
    if len(boxes) == 1:
        _check_gaps(path, text.splitlines(), places)
    pixels = np.array([values[box] for box in boxes])
    otherwise = parsed(other_than(chosen)) if in_doubt else values
    grouped = np.array([otherwise[box] for box in boxes])
    notation = Notation(
        "" if marks == MARKS else marks,
        in_doubt,
        bool(((pixels == grouped) & (abs(pixels) >= 100) & (abs(pixels) < 1000)).any()),
        bool(((abs(grouped) >= 1000) & (abs(grouped) < 10_000)).any()),
    )
    return pixels if len(boxes) > 1 else pixels[0], notation


def _images(values: Array, places: list[int]) -> list[Box]:
    """Where the pixels lie. Equal matrices with blank lines or titles between them are a stack."""
    starts = [0, *(np.flatnonzero(np.diff(places) > 1) + 1).tolist()]
    height, *others = np.diff(starts, append=len(values)).tolist()
    if len(others) < 2 or set(others) != {height} or height < _LEAST_SIDE:
        starts, height = [0], len(values)
    indices = (_indices(values[start : start + height]) for start in starts)
    return [
        (slice(start + rows, start + height), slice(int(columns), None))
        for start, (rows, columns) in zip(starts, indices, strict=True)
    ]


def _check_gaps(path: Path, lines: list[str], places: list[int]) -> None:
    """A row with a spoilt number must not pass for a title."""
    width = len(re.findall(r"\d+", lines[places[-1] - 1]))
    for place in sorted(set(range(max(places[0] - 1, 1), len(lines) + 1)) - set(places)):
        line = lines[place - 1].strip()
        numbers = len(re.findall(r"(?<![\w.])\d+(?![^\W\d])", line))
        is_row = numbers > width / 4 and numbers > 2 * len(re.findall(r"[^\W\deE]+", line))
        if is_row and not re.match(r"[#%/]", line):
            raise RefusedError(f"line {place} of {path} has text where a number should be")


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


def _indices(values: Array) -> tuple[bool, bool]:
    """Whether the first row, and the first column, number the others or give their coordinates."""

    def is_index(line: Array) -> bool:
        return bool(line[0] in (0, 1) and (np.diff(line) == 1).all())

    def is_axis(line: Array, rounding: float = 0.05) -> bool:
        steps = np.diff(line)
        return bool(steps[0] and np.allclose(steps, steps[0], rtol=rounding, atol=0))

    top, left = values[0, 1:], values[1:, 0]
    if np.isnan(values[0, 0]) and is_axis(top) and is_axis(left):
        return True, True
    if is_axis(top, 1e-6) and is_axis(left, 1e-6):
        return True, True
    return is_index(values[0]), is_index(values[:, 0])
