"""The numbers in names.

Whether a dash is a sign, or a dot a decimal mark, is judged on the column that a number forms
with those at the same place in the other names.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from .spellings import counts_up, evenly_spaced, respelled

_NUMBER = re.compile(
    r"(?P<lead>[-+_ =]*(?i:(?<![^\W\d_])(?:minus|plus|neg|pos)_?|(?<![^\W_])[mnp])?)"
    r"(?P<digits>(?:\d+|(?<=[-+_ =])(?=\.\d))(?:(?:\.\d+)+|[,p]\d+(?!\.?\d))?)"
    r"(?P<exponent>[eE][-+]\d\d?(?!\d))?"
    r"(?: ?(?P<prefix>[numμk])?(?=(?:[VvAms]|Hz|rad)(?![a-zA-Z])))?"
)
_NEGATIVE = re.compile(r"(?:-|[mn]|minus_?|neg_?)$", re.IGNORECASE)
_PREFIXES = {None: 0, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3}
_SIGNED_UNIT = re.compile(r"(?i) ?(?:v|volts?|[numμ]?m|deg|degrees?|°|rad)(?![a-z])")
_UNSIGNED_UNIT = re.compile(r" ?(?:s|Hz)(?![a-zA-Z])")
_SIGNED_WORD = re.compile(r"(?i)(?<![a-z])(?:phase|phi|shift|angle|bias|offset|pzt|piezo|z)$")
# Values above this that vary by under a fifth are wavelengths or times, and so are positive.
_FAR_FROM_ZERO = 200
_DASH = "the dash before their numbers may or may not be a minus sign"
_DOT = "what follows the dot may be decimals or a counter"


class Name(NamedTuple):
    # The text before, between and after the numbers. Names that agree in it are named alike.
    texts: tuple[str, ...]
    # For each number its value, or several if it is a chain of counters such as 1.10.
    numbers: tuple[tuple[float, ...], ...]
    # Why a number could as well be read another way.
    ambiguity: str | None

    @property
    def values(self) -> tuple[float, ...]:
        return tuple(value for number in self.numbers for value in number)


def parsed(names: list[str]) -> list[Name]:
    names = respelled(names)
    matches = [list(_NUMBER.finditer(name)) for name in names]
    texts = [tuple(t.casefold() for t in _NUMBER.split(n)[:: _NUMBER.groups + 1]) for n in names]
    # Names that are alike have a column to themselves, unless there is only one of the kind.
    alike = defaultdict(list)
    for row, text in enumerate(texts):
        alike[text].append(row)
    columns = defaultdict(list)
    for row, text in enumerate(texts):
        for place in range(len(matches[row])):
            columns[place, text if len(alike[text]) > 1 else text[: place + 1]].append(row)
    numbers: list[list[tuple[float, ...]]] = [[()] * len(row) for row in matches]
    ambiguities: dict[int, str] = {}
    for (place, _), rows in columns.items():
        column = [matches[row][place] for row in rows]
        values, labels, ambiguity = _read(column)
        ambiguities |= dict.fromkeys(rows, ambiguity) if ambiguity else {}
        for row, value, label in zip(rows, values, labels, strict=True):
            numbers[row][place] = value
            texts[row] = (*texts[row][:place], texts[row][place] + label, *texts[row][place + 1 :])
    for rows in alike.values():
        _carry([matches[row] for row in rows], [numbers[row] for row in rows])
    return [Name(texts[n], tuple(numbers[n]), ambiguities.get(n)) for n in range(len(names))]


def _read(column: list[re.Match[str]]) -> tuple[list[tuple[float, ...]], list[str], str | None]:
    """The values, whatever leads up to them and is not a sign, and ``Name.ambiguity``."""
    parts = [re.split("[.,p]", match["digits"]) for match in column]
    leads = [match["lead"].casefold() for match in column]
    sizes = [
        float(f"{'.'.join(part[:2])}e{int((m['exponent'] or 'e0')[1:]) + _PREFIXES[m['prefix']]}")
        for part, m in zip(parts, column, strict=True)
    ]
    wholes = [part[0] for part in parts]
    are_whole = all(len(part) == 1 for part in parts)
    is_counter = are_whole and counts_up(sizes)
    negative, labels, is_ambiguous = [False] * len(column), [""] * len(column), False
    if len(set(leads)) > 1:
        negative = _signs(leads, sizes, is_counter)
        if not any(negative):
            # Where numbers repeat, even a separator tells one series from another.
            are_distinct = len(set(sizes)) == len(sizes)
            labels = [lead.strip("-+_ =") if are_distinct else lead for lead in leads]
    elif leads[0].endswith("-") and (len(leads[0]) > 1 or _starts_name(column[0])):
        # Nobody counts from minus zero, or pads negative numbers that count down.
        is_separator = is_counter and any(whole.startswith("0") for whole in wholes)
        negative = [not is_separator] * len(column)
        is_ambiguous = not is_separator and len(set(sizes)) > 1 and (is_counter or 0 in sizes)
    elif leads[0] == "-":
        is_ambiguous = _could_be_negative(column, sizes, are_whole, is_counter)
    # In z_-2.001 and z_-2.002 the sign is a label's, as in z_-2.1 and z_-2.2 it may be.
    is_label = all(negative) and not are_whole and len(set(wholes)) == 1 and min(sizes) >= 1
    if (is_label or not any(negative)) and _are_counters(parts, sizes, is_label):
        is_ambiguous = is_label and len(set(sizes)) > 1 and not parts[0][1].startswith("0")
        chains = [tuple(float(digits or 0) for digits in part) for part in parts]
        return chains, labels, _DASH if is_ambiguous else None
    if are_whole and not is_counter:
        sizes = _unrolled(wholes, sizes)
    values = [-size if minus else size for size, minus in zip(sizes, negative, strict=True)]
    ambiguity = _DASH if is_ambiguous else _DOT if _could_be_counters(parts, sizes) else None
    return [(value,) for value in values], labels, ambiguity


def _could_be_negative(
    column: list[re.Match[str]], sizes: list[float], are_whole: bool, is_counter: bool
) -> bool:
    """Whether the one dash after a word, as in img-0.6V, could be the sign of a quantity."""
    name, start, end = column[0].string, *column[0].span()
    least, most = min(sizes), max(sizes)
    is_padded = any(re.match(r"0\d", match["digits"]) for match in column)
    as_written = min(float(re.split("[.,p]", match["digits"])[0] or 0) for match in column)
    if is_padded or least in (0, most) or (as_written > _FAR_FROM_ZERO and least > 0.8 * most):
        return False
    if _SIGNED_UNIT.match(name, end):
        return True
    is_quantity = not are_whole or (not is_counter and bool(_SIGNED_WORD.search(name[:start])))
    return is_quantity and not _UNSIGNED_UNIT.match(name, end)


def _could_be_counters(parts: list[list[str]], decimals: list[float]) -> bool:
    """Among 0.2 and 0.3, the needless zero of 0.10 suggests a ten."""
    if any(len(part) != 2 or re.match(r"0\d", part[1]) for part in parts):
        return False
    chains = [(int(whole or 0), int(tail)) for whole, tail in parts]
    by_value = [chain for _, chain in sorted(zip(decimals, chains, strict=True))]
    has_ten = any(tail and tail % 10 == 0 for _, tail in chains)
    return has_ten and by_value != sorted(chains) and not evenly_spaced(decimals)


def _signs(leads: list[str], sizes: list[float], is_counter: bool) -> list[bool]:
    """Which numbers are negative, where they differ in what leads up to them."""
    shared = shared_length(leads)
    marked = [bool(_NEGATIVE.search(lead[shared:])) for lead in leads]
    zeros = {minus for size, minus in zip(sizes, marked, strict=True) if size == 0}
    has_signs = all(re.fullmatch(r"[-+]?", lead[shared:]) for lead in leads)
    # a-1, a-2, a_1 and a_2 are two series, and so are m1, m2, p1 and p2.
    are_signs = len(zeros) < 2 and (has_signs or zeros or not is_counter)
    return marked if are_signs else [False] * len(leads)


def shared_length(sequences: Iterable[Sequence[object]]) -> int:
    """Of the start that all have in common."""
    places = zip(*sequences, strict=False)
    return sum(1 for _ in takewhile(lambda items: len(set(items)) == 1, places))


def _starts_name(match: re.Match[str]) -> bool:
    return match.start() == 0 or match.string[match.start() - 1] in "/(["


def _are_counters(parts: list[list[str]], decimals: list[float], is_label: bool) -> bool:
    """0.5 follows 0.25, but run1.10 follows run1.9."""
    if any(len(part) != 2 for part in parts):
        return any(len(part) > 2 for part in parts)
    if is_label:
        return len(set(decimals)) > 1 and counts_up([int(part[1]) for part in parts])
    if len(set(decimals)) == len(set(map(tuple, parts))) and evenly_spaced(decimals):
        return False
    tails = {part[1] for part in parts}
    counts = [int(tail) for tail in tails]
    if len(set(map(len, tails))) == 1:
        is_grid = len({part[0] for part in parts}) * len(tails) == len(set(map(tuple, parts)))
        return is_grid and counts_up(counts)
    # As decimals, 0.1 and 0.10 would be one value.
    if len(set(decimals)) < len(set(map(tuple, parts))) and len(set(counts)) == len(tails):
        return not any(re.match(r"0\d", tail) for tail in tails)
    # No decimal among shorter ones ends in a zero.
    is_regular = evenly_spaced(counts) or max(counts) - min(counts) < 2 * len(counts)
    return is_regular and any(len(tail) > 1 and tail.endswith("0") for tail in tails)


def _unrolled(digits: list[str], counts: list[float]) -> list[float]:
    """A camera's counter goes on from 9999 to 0000 or 0001."""
    top = 10 ** len(digits[0])
    if len(set(map(len, digits))) > 1 or top < 1000 or max(counts) != top - 1 or min(counts) > 1:
        return counts
    unrolled = [count + top * (count < top / 2) for count in counts]
    return unrolled if max(unrolled) - min(unrolled) <= len(counts) else counts


def _carry(matches: list[list[re.Match[str]]], numbers: list[list[tuple[float, ...]]]) -> None:
    """Joins each number to the one before if it carries into it, as milliseconds to seconds."""
    for place in reversed(range(1, len(matches[0]))):
        pairs = [(row[place - 1], row[place]) for row in matches]
        widths = {(len(a["digits"]), len(b["digits"])) for a, b in pairs}
        is_plain = all(a["digits"].isdigit() and b["digits"].isdigit() for a, b in pairs)
        high, low = pairs[0]
        # Milliseconds after a whole time of day need not be padded.
        is_padded = len(widths) == 1 and min(*min(widths)) > 1
        if not is_plain or not (is_padded or (min(widths)[0] >= 6 and max(widths)[1] == 3)):
            continue
        if high.string[high.end() : low.start()] not in ("", ":", "m", "s"):
            continue
        both = sorted({(row[place - 1][0], row[place][0]) for row in numbers})
        base = 10 ** max(widths)[1]
        base = 60 if base == 100 and max(b for _, b in both) < 60 else base
        within = [d - b for (a, b), (c, d) in pairwise(both) if a == c]
        across = [(c - a) * base + d - b for (a, b), (c, d) in pairwise(both) if a != c]
        if within and across and max(across) <= 2 * max(within):
            for row in numbers:
                row[place - 1 : place + 1] = [(row[place - 1][0] + row[place][0] / base,), ()]
