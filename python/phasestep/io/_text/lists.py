"""Lists of numbers in brackets, as programs print them and as scripts and JSON hold them."""

import re

from .cells import Cell, Column

_LIST = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
# NumPy breaks a line at 75 characters. Shorter lines of several numbers are a matrix's rows.
_WRAPPED = 50


def lists_in(text: str) -> tuple[list[Column], str]:
    """Each list, named by the text around it on its lines; and the rest of the text."""
    columns, rest, end, line = [], [], 0, 1
    for match in _LIST.finditer(text):
        between = text[end : match.start()]
        if not (cells := _cells(match[1], line + between.count("\n"))):
            continue
        above, _, before = between.rpartition("\n")
        # A later key on the same line names the next list.
        after = re.match(r"[^,\n]*", text[match.end() : match.end() + 200])
        assert after is not None
        others, _, before = before.rpartition(",")
        columns.append(Column(f"{before} {after[0]}".strip(), cells))
        rest += [above, others]
        line += text.count("\n", end, match.end())
        end = match.end() + after.end()
    return columns, "\n".join([*rest, text[end:]])


def unwrapped(text: str) -> str:
    """Without what a program prints or needs around its numbers, other than brackets."""
    text = re.sub(r",\s*(?:dtype|device)=[\w.':]+|(?<=[,\d] )\.\.\. *(?=\r?\n)", "", text)
    # The items of a list in YAML or Markdown.
    items = re.compile(r"(?m)^ *[-*] +(?=[-\d])")
    return items.sub("", text) if len(items.findall(text)) > 2 else text


def _cells(content: str, line: int) -> list[Cell]:
    """Nothing, unless this is a list of three numbers or more."""
    is_decimal = re.search(r"\d,\d", content) and re.search(r"[\d,][ ;]+[-\d]", content)
    separator = r",?[\s;]+" if is_decimal and "." not in content else r"[\s,;]+"
    content = re.sub(r"(?<=\d) (?=°|deg|rad)|[\"']", "", content)
    rows = [
        [word for word in re.split(separator, row + " ") if word] for row in content.split("\n")
    ]
    words = [(line + n, word) for n, row in enumerate(rows) for word in row]
    cells = [cell for place, word in words if (cell := Cell.of(place, word))]
    if len(cells) < 3 or 2 * len(cells) <= len(words):
        return []
    for place, word in words:
        if not Cell.of(place, word):
            raise ValueError(f"line {place} has {word!r} where a number should be")
    pieces = [piece.strip() for piece in re.split("[\n;]", content) if piece.strip()]
    is_matrix = any(
        len(re.split(separator, piece)) > 1 and len(piece) < _WRAPPED and piece[-1] != ","
        for piece in pieces[:-1]
    )
    return [] if is_matrix else cells
