"""What an average keeps of its scans, and how that is shown."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._report.page import Page
from ..._report.panels import DistanceChart, Panel, ZernikeBars
from ..._support.types import Array, Floats
from ..._support.warnings import listed
from ..._topography import views
from ..._topography.surface import Surface
from ...surface._polynomials import Mode
from .screening import Fault

_FAULTS: dict[Fault, str] = {
    "blank": "blank",
    "upside down": "upside down",
    "turn": "a turn off in a patch",
    "far": "far from the rest",
}


class Record(NamedTuple):
    # Of each scan: its file or folder, if it has one.
    names: Sequence[str]
    angles: Floats | None
    distances: Floats
    faults: Mapping[int, Fault]
    turned_over: Sequence[int]
    # As in ``Scatter``. There are none if the scans are too few to scatter.
    errors: Sequence[Array]

    def tally(self) -> str:
        count, kept = len(self.names), len(self.names) - len(self.faults)
        scans = "1 scan" if count == 1 else f"{count} scans"
        return f"{kept} of {scans}" if self.faults else scans

    def called(self, number: int) -> str:
        """With the name of its file or folder, if it has that to itself."""
        name = self.names[number]
        is_own = name and self.names.count(name) == 1
        return f"scan {number} ({Path(name).name})" if is_own else f"scan {number}"

    def left_out(self) -> str:
        said = [
            f"{self.called(number)} as {_FAULTS[fault]}" for number, fault in self.faults.items()
        ]
        return listed(said)


def in_unit(size: float, surface: Surface) -> str:
    """An error, to the digits that it deserves."""
    unit, factor = surface._metadata.scale.axis
    return "unknown" if math.isnan(size) else f"{float(f'{factor * size:.3g}'):g} {unit}"


def page_of(
    surface: Surface,
    fixed: Surface | None,
    record: Record,
    facts: Mapping[str, str],
    term_errors: Mapping[Mode, float],
) -> Page:
    """That of the surface, with error bars and the plots behind them."""
    metadata, (unit, factor) = surface._metadata, surface._metadata.scale.axis
    page = views.page(surface.values, metadata, surface._figures, surface.std)
    errors = (
        {term: factor * error for term, error in term_errors.items()} if record.errors else None
    )
    shape = [p._replace(errors=errors) if isinstance(p, ZernikeBars) else p for p in page.shape]
    plots: list[Panel] = []
    if len(record.names) > 1:
        plots.append(DistanceChart(factor * record.distances, tuple(record.faults), unit))
    if fixed is not None:
        plots.append(
            views.picture(fixed.values, fixed._metadata)._replace(title="What did not turn")
        )
    plots += page.plots
    return page._replace(
        title=metadata.title or "Average",
        facts=[f"mean of {record.tally()}", *page.facts],
        notes=[*(f"{name} {text}" for name, text in facts.items()), "", *page.notes],
        shape=shape,
        plots=plots,
        plot_columns=max(len(plots), 3),
    )
