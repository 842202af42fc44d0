"""Dates, times of day and unusual numbers in names, rewritten as plain numbers.

One name seldom shows what its digits mean, so each rule looks at all the names together.
"""

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import pairwise, zip_longest

_DAY = 86_400
# Six digits that pass midnight in steps of up to this many seconds can hardly be anything else.
_BRISK = 120
_COMPACT_DATE = re.compile(
    r"(?<![\d.,])(\d\d)(\d\d)((?:19|20)\d\d(?=\d{6}(?!\d)|(?!\d))|\d\d(?!\d))"
)
_DATE = re.compile(
    r"(?<!\d)(?:((?:19|20)\d\d)([-_.])(\d\d?)\2(\d\d?)|(\d\d?)([-_.])(\d\d?)\6((?:19|20)\d\d))(?!\d)"
)
_TIME = re.compile(
    r"(?<!\d)(?=\d\d?(?:([-_.: ])\d\d\1\d\d(?!\1\d\d(?!\d))|h\d\dm))"
    r"([01]?\d|2[0-3])\D([0-5]\d)\D{1,3}?([0-5]\d)(?!\d)(?:([-_.,]\d+)?[-_ ]?([ap]m)(?![a-z]))?",
    re.IGNORECASE,
)
# These are as likely to mean something else, so they count only if they give even steps.
_AMBIGUOUS: list[tuple[str, Callable[[re.Match[str]], float]]] = [
    # 3pi_2
    (
        r"(?i)((?<=[_ =(])-)?(?:(\d+(?:\.\d+)?)|(?<![a-z]))(?:pi|π)"
        r"(?:(?:_?(?:over|by)_?|[-_])?([1-9]))?(?![a-z\d])|(?<![\d.])0(?=\D*$)",
        lambda m: 0 if m[0] == "0" else float((m[1] or "") + (m[2] or "1")) / int(m[3] or 1),
    ),
    # 0_25V. Without a unit, 1_0 to 2_9 are more likely two counters.
    (r"(?<![\d.,])(\d+)(?:_(\d+))?(?= ?[a-zA-Zµμ]+$)", lambda m: float(f"{m[1]}.{m[2] or 0}")),
    # 0V25
    (r"(?<![\d.,])(\d+)[Vv](\d*)", lambda m: float(f"{m[1]}.{m[2] or 0}")),
    # 5e2
    (r"(?<![\d.,])\d+(?:\.\d+)?(?:[eE]\d)?(?=\D*$)", lambda m: float(m[0])),
    # 0f
    (r"(?:(?<![^\W_])|(?<=0x))[\da-fA-F]{2,8}$", lambda m: int(m[0], 16)),
]


def respelled(names: list[str]) -> list[str]:
    names = [re.sub("[−–]", "-", unicodedata.normalize("NFKC", name)) for name in names]
    names = _with_times(_with_compact_times(_with_compact_dates(_with_dates(names))))
    names = _without_false_exponents(_with_signs_set_off(_without_thousands(names)))
    for pattern, value in _AMBIGUOUS:
        found = [_last(re.compile(pattern), name) for name in names]
        matches = [match for match in found if match]
        values = [value(match) for match in matches]
        is_unusual = any(re.search(r"[^\d.]", match[0]) for match in matches)
        heads = {match.string[: match.start()] for match in matches}
        missed = [name for name, match in zip(names, found, strict=True) if not match]
        is_column = 2 * len(heads) < len(matches) and not any(
            name.startswith(head) and name[len(head) :].lstrip("-+")[:1].isdigit()
            for head in heads
            for name in missed
        )
        # In 2_1V, 2_2V and 2_3V, what does not vary is a label.
        is_column &= len({int(value) for value in values}) > 1 or min(values, default=0) < 1
        if is_unusual and is_column and len(set(values)) == len(values) and evenly_spaced(values):
            return _replaced(names, found, [f"{value:.6f}" for value in values])
    return names


def evenly_spaced(values: Collection[float]) -> bool:
    steps = [b - a for a, b in pairwise(sorted(set(values)))]
    # Loose enough for thirds that were rounded to two places.
    return bool(steps) and math.isclose(min(steps), max(steps), rel_tol=0.05)


def counts_up(values: Collection[float]) -> bool:
    """Whether these are whole numbers with none missing between them."""
    return all(v % 1 == 0 for v in values) and max(values) - min(values) < len(set(values))


def _last(pattern: re.Pattern[str], name: str) -> re.Match[str] | None:
    return [None, *pattern.finditer(name)][-1]


def _replaced(names: list[str], found: list[re.Match[str] | None], texts: list[str]) -> list[str]:
    """``texts`` has an entry for each match that was found."""
    remaining = iter(texts)
    return [
        name[: match.start()] + next(remaining) + name[match.end() :] if match else name
        for name, match in zip(names, found, strict=True)
    ]


def _with_dates(names: list[str]) -> list[str]:
    found = [_last(_DATE, name) for name in names]
    readings = []
    for day, month in ((5, 7), (7, 5)):
        dates = [m.group(1, 3, 4) if m[1] else m.group(8, month, day) for m in found if m]
        try:
            readings.append([datetime.date(*map(int, date)).toordinal() for date in dates])
        except ValueError:
            continue
    if not any(readings):
        return names
    # Of day first and month first, the one under which the series took less time.
    days = min(readings, key=lambda days: max(days) - min(days))
    return _replaced(names, found, [f"{day}d" for day in days])


def _with_compact_dates(names: list[str]) -> list[str]:
    """31052024 and 310524, with the day or the month first, where plain numbers would misorder."""
    for found in _columns(_COMPACT_DATE, names):
        dates = [match for match in found if match]
        years = [int(match[3]) + 2000 * (len(match[3]) == 2) for match in dates]
        readings = []
        for day, month in ((1, 2), (2, 1)):
            with suppress(ValueError):
                pairs = zip(years, dates, strict=True)
                readings.append(
                    [datetime.date(y, int(m[month]), int(m[day])).toordinal() for y, m in pairs]
                )
        if not readings or _leaves_out_a_sibling(names, found):
            continue
        days = min(readings, key=lambda days: max(days) - min(days))
        plainly = [day for _, day in sorted(zip((m[0] for m in dates), days, strict=True))]
        # Six digits are a date only if no day is missing.
        if plainly != sorted(days) and (len(dates[0][3]) == 4 or counts_up(days)):
            return _replaced(names, found, [f"{day}d" for day in days])
    return names


def _columns(pattern: re.Pattern[str], names: list[str]) -> Iterator[list[re.Match[str] | None]]:
    """The first match in each name, then the second, and so on."""
    return map(list, zip_longest(*(pattern.finditer(name) for name in names)))


def _with_times(names: list[str]) -> list[str]:
    found = [_last(_TIME, name) for name in names]
    times = [match for match in found if match]
    lasts = [int(match[4]) for match in times]
    # The last of three counters starts again before it reaches 59.
    if not times or (len(lasts) > len(set(lasts)) > 1 and counts_up(lasts) and max(lasts) < 59):
        return names
    if _leaves_out_a_sibling(names, found):
        return names
    seconds = []
    for match in times:
        hour = int(match[2]) % 12 + 12 * (match[6][0] in "pP") if match[6] else int(match[2])
        seconds.append(3600 * hour + 60 * int(match[3]) + int(match[4]))
    seconds = _past_midnight(seconds, times)
    texts = [f"{second:06}{match[5] or ''}" for second, match in zip(seconds, times, strict=True)]
    return _replaced(names, found, texts)


def _with_compact_times(names: list[str]) -> list[str]:
    """123059. A counter that is read so by mistake keeps its order."""
    for found, seconds, overnight in reversed(list(_compact_times(names))):
        read = overnight if _is_brisk(overnight) else seconds
        names = _replaced(names, found, [f"{second:06}" for second in read])
    return names


def may_cross_midnight(names: list[str]) -> bool:
    """Whether numbers that keep their plain order could as well be the times of one night."""
    return any(
        len({b - a for a, b in zip(seconds, overnight, strict=True)}) > 1
        and not _is_brisk(overnight)
        for _, seconds, overnight in _compact_times(names)
    )


def _is_brisk(seconds: list[int]) -> bool:
    return all(b - a <= _BRISK for a, b in pairwise(sorted(seconds)))


def _compact_times(
    names: list[str],
) -> Iterator[tuple[list[re.Match[str] | None], list[int], list[int]]]:
    """Each column that could be times, with its seconds in one day, and across midnight."""
    for found in _columns(re.compile(r"(?<![\d.,])\d{6}(?!\d)"), names):
        times = [match for match in found if match]
        if all(re.fullmatch(r"(?:[01]\d|2[0-3])(?:[0-5]\d){2}", match[0]) for match in times):
            seconds = [3600 * int(m[0][:2]) + 60 * int(m[0][2:4]) + int(m[0][4:]) for m in times]
            if max(seconds) >= 3600:
                yield found, seconds, _past_midnight(seconds, times)


def _past_midnight(seconds: list[int], times: list[re.Match[str]]) -> list[int]:
    """Without a date, times within an hour of midnight on both sides of it are one night's."""
    is_undated = len({match.string[: match.start()] for match in times}) == 1
    if is_undated and not any(3600 < second < _DAY - 3600 for second in seconds):
        return [second + _DAY * (second <= 3600) for second in seconds]
    return seconds


def _leaves_out_a_sibling(names: list[str], found: list[re.Match[str] | None]) -> bool:
    """As 10-20-60 shows that 10-20-59 is no time."""
    outlines = [re.sub(r"\d+", "0", name) for name in names]
    pairs = set(zip(outlines, map(bool, found), strict=True))
    return len(pairs) > len(set(outlines))


def _without_thousands(names: list[str]) -> list[str]:
    """1,050nm is over a thousand if 950nm is beside it."""
    grouped = re.compile(r"(?<![\d.,])([1-9]),(\d{3})(?![\d.,])")
    outlines = {grouped.sub("\0", name) for name in names if grouped.search(name)}
    if outlines and any(re.sub(r"(?<![\d.,])\d{3}(?=\D*$)", "\0", n) in outlines for n in names):
        return [grouped.sub(r"\1\2", name) for name in names]
    return names


def _with_signs_set_off(names: list[str]) -> list[str]:
    """The m and p of phasem90, phase0 and phasep90 are no part of the word."""
    heads = [re.split(r"\d", name, maxsplit=1)[0] for name in names]
    known = set(heads)
    words = {h[:-1] for h in known if re.search(r"[^\W_]m$", h) and {h[:-1], h[:-1] + "p"} & known}
    cuts = [len(h) if h in words else len(h) - 1 if h[:-1] in words else 0 for h in heads]
    return [f"{n[:cut]}_{n[cut:]}" if cut else n for n, cut in zip(names, cuts, strict=True)]


def _without_false_exponents(names: list[str]) -> list[str]:
    """Nobody steps by powers of ten, so in cam3e-1, cam3e-2 and cam3e-3 the last number counts."""
    found = [_last(re.compile(r"(\d+[eE])-(\d+)"), name) for name in names]
    matches = [match for match in found if match]
    if len({match[1] for match in matches}) == 1 and len({match[2] for match in matches}) > 2:
        return _replaced(names, found, [f"{match[1]}_{match[2]}" for match in matches])
    return names
