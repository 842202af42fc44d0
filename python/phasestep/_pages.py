"""Figures that go straight to a file. They use no pyplot, and so need no display."""

from pathlib import Path
from typing import Any

from ._extras import require
from ._files import SOFTWARE, replacing

_FORMATS = (".png", ".pdf", ".svg")


def check_path(path: Path | None) -> None:
    if path is not None:
        if path.suffix.lower() not in _FORMATS:
            raise ValueError(
                f"cannot draw {path}: its extension must be one of {', '.join(_FORMATS)}"
            )
        require("matplotlib", "plot")


def page(rows: int, columns: int) -> tuple[Any, list[Any]]:
    figure = require("matplotlib.figure", "plot").Figure(
        (5.2 * columns, 4 * rows), layout="constrained"
    )
    figure.get_layout_engine().set(wspace=0.05)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def save(figure: Any, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(
            draft, dpi=110, metadata={"Software" if draft.suffix == ".png" else "Creator": SOFTWARE}
        )
