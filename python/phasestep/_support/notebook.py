"""The HTML in which a result shows itself in a notebook."""

import base64
from collections.abc import Iterable, Mapping
from html import escape

# No colour of text or ground is set, so that it suits a dark theme too.
_CELL = 'style="text-align:left;padding:2px 12px 2px 0"'
_WARNING = 'style="border-left:3px solid #d9534f;padding-left:8px;margin:6px 0;max-width:60em"'


def card(
    title: str, rows: Mapping[str, str], png: bytes | None = None, warnings: Iterable[str] = ()
) -> str:
    """Any picture, a table beside it, and warnings below. All text stays text."""
    picture = ""
    if png is not None:
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        picture = f'<img src="{source}" alt="the map" style="max-width:100%">'
    cells = "".join(
        f"<tr><th {_CELL}>{_text(name)}</th><td {_CELL}>{_text(value)}</td></tr>"
        for name, value in rows.items()
    )
    below = "".join(f"<p {_WARNING}>{_text(warning)}</p>" for warning in warnings)
    # The classes keep MathJax from reading a user's dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{_text(title)}</b>'
        '<div style="display:flex;flex-wrap:wrap;gap:16px;align-items:center">'
        f'{picture}<table style="margin:4px 0;max-width:36em">{cells}</table></div>{below}</div>'
    )


def _text(text: str) -> str:
    """A file's name may have stray bytes, which no notebook can store."""
    return escape(text.encode(errors="replace").decode())
