"""One page that shows a surface with its figures, then any evidence and warnings."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from .. import _core
from . import canvas
from .panels import Panel
from .pictures import Picture

# In inches.
_WIDTH, _HEADER, _SURFACE, _SHAPE, _EVIDENCE_ROW, _LINE = 12.0, 0.75, 8.0, 2.9, 2.55, 0.19
_LEAST_SURFACE = 5.2
_EVIDENCE_COLUMNS = 4
_LETTERS_A_LINE, _LETTERS_BESIDE, _LETTERS_OF_TITLE = 135, 34, 72


class Page(NamedTuple):
    title: str
    # Under the title.
    facts: list[str]
    picture: Picture
    # Beside the picture: lines that are set as they are, then notes that are wrapped.
    table: list[str]
    notes: list[str]
    shape: Sequence[Panel]
    evidence: Sequence[Panel]
    # None if it is not known whether there were any, as of a map from a file.
    warnings: Sequence[str] | None
    evidence_columns: int = _EVIDENCE_COLUMNS

    def draw(self) -> Any:
        warnings = canvas.bullets(self.warnings or (), _LETTERS_A_LINE)
        beside = self.table + [
            line
            for note in map(canvas.legible, self.notes)
            for line in textwrap.wrap(note, _LETTERS_BESIDE, subsequent_indent="  ") or [""]
        ]
        rows, columns = (span.stop - span.start for span in self.picture.box)
        fitting = min(_SURFACE, _SURFACE * rows / columns + 0.5)
        heights = [
            _HEADER,
            max(_LEAST_SURFACE, fitting, _LINE * (len(beside) + 2)),
            _SHAPE,
            _EVIDENCE_ROW * math.ceil(len(self.evidence) / self.evidence_columns) + 0.3,
            _LINE * (len(warnings) + 2.5),
        ]
        figure = canvas.blank(_WIDTH, sum(heights))
        header, lead, middle, proof, foot = figure.subfigures(5, height_ratios=heights, hspace=0)

        self._draw_header(header)
        left, right = lead.subfigures(1, 2, width_ratios=[3, 1], wspace=0)
        self.picture.draw(ax := left.subplots())
        self.picture.label_axes(ax)
        _write(right, 0.1, 0.3, beside, family="monospace", size=9.5, linespacing=1.45)
        _draw_panels(middle, self.shape, len(self.shape))
        if self.evidence:
            proof.suptitle("Evidence", x=0.2 / _WIDTH, ha="left", weight="bold")
            _draw_panels(proof, self.evidence, self.evidence_columns)
        if self.warnings is not None:
            heading = "Warnings" if warnings else "No warnings"
            _write(foot, 0.2, 0.08, [heading], weight="bold", size=12)
            _write(foot, 0.2, 0.33, warnings, color=canvas.ALERT, size=10, linespacing=1.3)
        return figure

    def _draw_header(self, part: Any) -> None:
        title = self.title
        if len(title) > _LETTERS_OF_TITLE:
            title = f"…{title[1 - _LETTERS_OF_TITLE :]}"
        _write(part, 0.2, 0.15, [canvas.legible(title)], size=14, weight="bold")
        facts = "  ·  ".join([*self.facts, f"phasestep {_core.VERSION}"])
        _write(part, 0.2, 0.47, [facts], size=10, color="0.3")
        if self.warnings:
            count = "1 warning" if len(self.warnings) == 1 else f"{len(self.warnings)} warnings"
            style = {"size": 10, "color": canvas.ALERT, "weight": "bold", "ha": "right"}
            _write(part, _WIDTH - 0.2, 0.47, [f"{count}: see the foot of the page"], **style)


def _draw_panels(part: Any, panels: Sequence[Panel], columns: int) -> None:
    grid = part.add_gridspec(math.ceil(len(panels) / columns), columns)
    for place, panel in enumerate(panels):
        panel.draw(ax := part.add_subplot(grid[place]))
        ax.tick_params(labelsize=8)
        ax.title.set_size(10)
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_size(8.5)


def _write(part: Any, left: float, top: float, lines: list[str], **style: Any) -> None:
    """At so many inches from the corner. A user's dollar signs are not mathematics."""
    width, height = part.bbox.size / part.dpi
    text = "\n".join(lines)
    part.text(left / width, 1 - top / height, text, va="top", parse_math=False, **style)
