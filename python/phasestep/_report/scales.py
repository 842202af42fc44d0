"""The ticks, numbers and labels round the panels of a page.

They are plain lines and text. Matplotlib's own have five artists for each tick, and measure each
number three times, which would be a third of the time that a page takes.
"""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

from .._support.extras import require
from .layout import Cell, strokes

POINT = 1 / 72
# The length of a tick, and the gap on each side of the numbers.
_TICK = _GAP = 3.5 * POINT
# Against the size of the font. Other signs are taken to be half as wide.
_DIGIT = 0.66
# Matplotlib would write out more zeros than the margins have room for.
_POWERS_WRITTEN_OUT = (-3, 5)
# As on its own axes, however long.
_MOST_STEPS = 9


class Scale(NamedTuple):
    # From 0 at the lower or left end to 1 at the other.
    places: list[float]
    numbers: list[str]
    label: str

    @classmethod
    def of(cls, locator: Any, formatter: Any, label: str) -> Scale:
        """Any factor or offset goes into the label. Above the axis it would meet the title."""
        if hasattr(formatter, "set_powerlimits"):
            formatter.set_powerlimits(_POWERS_WRITTEN_OUT)
        start, end = locator.axis.get_view_interval()
        ticks = [tick for tick in locator() if min(start, end) <= tick <= max(start, end)]
        numbers, offset = formatter.format_ticks(ticks), formatter.get_offset()
        places = [(tick - start) / (end - start) for tick in ticks]
        if offset:
            # A factor comes with no sign, and an offset with one.
            label += f" (×{offset})" if offset[0].isdigit() else f" ({offset})"
        return cls(places, numbers, label)

    @classmethod
    def between(cls, start: float, end: float, steps: float, label: str) -> Scale:
        """With round numbers, if there is room for so many steps."""
        ticker = require("matplotlib.ticker", "plot")
        locator, formatter = ticker.AutoLocator(), ticker.ScalarFormatter()
        locator.set_params(nbins=min(max(int(steps), 1), _MOST_STEPS))
        locator.create_dummy_axis()
        locator.axis.set_view_interval(start, end)
        formatter.set_axis(locator.axis)
        return cls.of(locator, formatter, label)

    def draw_below(self, cell: Cell, size: float, *, is_turned: bool = False) -> None:
        across = [place * cell.width for place in self.places]
        cell.lines([[(x, cell.height), (x, cell.height + _TICK)] for x in across])
        top, angle = cell.height + _TICK + _GAP, 90 if is_turned else 0
        for x, number in zip(across, self.numbers, strict=True):
            cell.write(x, top, [number], size=size, ha="center", rotation=angle)
        top += (self._width(size) if is_turned else size * POINT) + _GAP
        cell.write(cell.width / 2, top, [self.label], size=size, ha="center")

    def draw_beside(self, cell: Cell, size: float, side: Literal["left", "right"]) -> None:
        edge, outwards, ha = (0.0, -1, "right") if side == "left" else (cell.width, 1, "left")
        down = [(1 - place) * cell.height for place in self.places]
        cell.lines([[(edge, y), (edge + outwards * _TICK, y)] for y in down])
        x = edge + outwards * (_TICK + _GAP)
        for y, number in zip(down, self.numbers, strict=True):
            cell.write(x, y, [number], size=size, ha=ha, va="center_baseline")
        x += outwards * (self._width(size) + _GAP)
        style = {"size": size, "ha": ha, "va": "center", "rotation": 90}
        cell.write(x, cell.height / 2, [self.label], **style)

    def _width(self, size: float) -> float:
        widths = (sum(0.5 if sign in "., -" else 1 for sign in each) for each in self.numbers)
        return max(widths, default=0) * _DIGIT * size * POINT


def draw_scales(ax: Any, cell: Cell, size: float) -> None:
    """In place of those of ``ax``, which fills the cell, with any grid that it was given."""
    scales = []
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_tick_params(labelsize=size)
        locator, formatter = axis.get_major_locator(), axis.get_major_formatter()
        scales.append(Scale.of(locator, formatter, axis.label.get_text()))
    x, y = scales
    x_tick, y_tick = (axis.get_major_ticks(1)[0] for axis in (ax.xaxis, ax.yaxis))
    grid = []
    if x_tick.gridline.get_visible():
        grid += [[(place, 0.0), (place, 1.0)] for place in x.places]
    if y_tick.gridline.get_visible():
        grid += [[(0.0, place), (1.0, place)] for place in y.places]
    ax.add_artist(strokes(grid, ax.transAxes, color="0.9", zorder=0))
    x.draw_below(cell, size, is_turned=bool(x_tick.label1.get_rotation()))
    y.draw_beside(cell, size, "left")
    ax.xaxis.set_visible(False)
    ax.yaxis.set_visible(False)
