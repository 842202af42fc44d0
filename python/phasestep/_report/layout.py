"""Places on a page, in inches. Matplotlib's own layout takes longer than all of the drawing."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

from .._support.extras import require
from .._support.types import Array

Point: TypeAlias = tuple[float, float]


class FontSizes(NamedTuple):
    title: float
    numbers: float


LARGE, SMALL = FontSizes(12, 10), FontSizes(9, 8)


class Margins(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float


class Cell(NamedTuple):
    """A rectangle of a figure, from its upper left corner."""

    figure: Any
    left: float
    top: float
    width: float
    height: float

    def rows(self, heights: list[float]) -> list[Cell]:
        return [
            self._replace(top=self.top + sum(heights[:n]), height=height)
            for n, height in enumerate(heights)
        ]

    def columns(self, widths: list[float]) -> list[Cell]:
        return [
            self._replace(left=self.left + sum(widths[:n]), width=width)
            for n, width in enumerate(widths)
        ]

    def within(self, margins: Margins) -> Cell:
        left, top, right, bottom = margins
        width, height = self.width - left - right, self.height - top - bottom
        return Cell(self.figure, self.left + left, self.top + top, width, height)

    def middle(self, width: float, height: float) -> Cell:
        across, down = (self.width - width) / 2, (self.height - height) / 2
        return self.within(Margins(across, down, across, down))

    def axes(self) -> Any:
        return self.figure.add_axes(self._box().bounds)

    def write(self, left: float, top: float, lines: list[str], **style: Any) -> None:
        """A user's dollar signs are not mathematics."""
        style = {"va": "top", "parse_math": False, **style}
        self.figure.text(*self._in_figure(left, top), "\n".join(lines), **style)

    def lines(self, lines: list[list[Point]]) -> None:
        placed = [[self._in_figure(*point) for point in line] for line in lines]
        colour = require("matplotlib", "plot").rcParams["axes.edgecolor"]
        self.figure.add_artist(strokes(placed, self.figure.transFigure, color=colour))

    def show(self, values: Array, **style: Any) -> None:
        """Fills it with an image, in a frame. That needs no Axes, which are slow to make."""
        transforms = require("matplotlib.transforms", "plot")
        box = transforms.TransformedBbox(self._box(), self.figure.transFigure)
        image = require("matplotlib.image", "plot").BboxImage(box, resample=True, **style)
        image.set_data(values)
        self.figure.add_artist(image)
        width, height = self.width, self.height
        self.lines([[(0, 0), (width, 0), (width, height), (0, height), (0, 0)]])

    def _in_figure(self, left: float, top: float) -> Point:
        width, height = self.figure.get_size_inches()
        return (self.left + left) / width, 1 - (self.top + top) / height

    def _box(self) -> Any:
        corners = self._in_figure(0, self.height), self._in_figure(self.width, 0)
        return require("matplotlib.transforms", "plot").Bbox(corners)


def strokes(lines: list[list[Point]], transform: Any, **style: Any) -> Any:
    """Thin lines, as one artist."""
    collections = require("matplotlib.collections", "plot")
    return collections.LineCollection(lines, transform=transform, linewidth=0.8, **style)
