"""Decimal marks and thousands separators, for every number that is read from text.

One of "." and "," is the decimal mark. The other may only group thousands, as a space or an
apostrophe may.
"""

import re

MARKS = ".,"
# A mark, "M", that cannot group thousands: it has other than three digits after it, or before it
# none, too many, or a leading zero.
_UNGROUPED = (
    r"M(?:(?!\d{3}(?![\deEdD]))|(?<!\dM)|(?<=\d{4}M)"
    r"|(?<=(?<![\d.,])0M)|(?<=(?<![\d.,])0\dM)|(?<=(?<![\d.,])0\d\dM))"
)


def other_than(mark: str) -> str:
    return MARKS.replace(mark, "")


def closed_up(text: str) -> str:
    """Without spaces and apostrophes between thousands. Spaces must not be what parts the cells."""
    for gap in " '":
        if gap in text:
            text = re.sub(rf"{gap}(?<=\d{gap})(?=\d{{3}}(?!\d))", "", text)
    return text


def decimal_marks(text: str) -> str:
    """Those with which every number in the text is well formed: both, one or none."""
    return "".join(mark for mark in MARKS if _allows(text, mark))


def _allows(text: str, decimal: str) -> bool:
    point, group = f"[{decimal}]", f"[{other_than(decimal)}]"
    if other_than(decimal) in text and re.search(_UNGROUPED.replace("M", group), text):
        return False
    return decimal not in text or not re.search(rf"{point}\d*[.,]", text)


def with_points(text: str, decimal: str) -> str:
    """As Python writes numbers. ``decimal`` is one of the text's ``decimal_marks``."""
    return text.replace(other_than(decimal), "").replace(decimal, ".")
