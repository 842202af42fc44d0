"""A map with its scales, on a page, on a user's axes or in a notebook."""

from __future__ import annotations

import io
import math
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from .._support.extras import require
from .._support.sampling import Box, thumbnail
from .._support.types import Array
from .._support.units import Axis
from . import canvas
from .layout import Cell
from .scales import Scale

# Colours span all but this percentage of the pixels at each end, so that no speck sets the scale.
_OFF_SCALE = 0.1
# A thumbnail's side that still has as many pixels as the largest picture of a page.
SIDE = 720
# Pixels of a map that are averaged, each way, into one of a small picture.
_OVERSAMPLING = 1.5
# A map that is more oblong is stretched on a page, to leave room for its ticks.
_MOST_OBLONG = 3
# A colour bar's width against the longer side of its picture, and its distance against its width.
_BAR_WIDTH, _BAR_GAP = 0.035, 0.7
# In inches. A bar is at least as long as its label, and its numbers are about so far apart.
_LEAST_BAR_LENGTH, _BAR_STEP = 1.2, 0.25
_MOST_BAR_STEPS = 9


class Picture(NamedTuple):
    # They cover the box, perhaps coarsely.
    values: Array
    box: Box
    lateral: Axis
    title: str
    unit: str
    colours: str = "turbo"
    limits: tuple[float | None, float | None] = (None, None)

    @classmethod
    def of_wrapped_phase(cls, values: Array, box: Box, lateral: Axis) -> Picture:
        return cls(values, box, lateral, "Wrapped phase", "rad", "twilight", (-np.pi, np.pi))

    @property
    def aspect(self) -> float:
        """Its height over its width, on a page."""
        rows, columns = (span.stop - span.start for span in self.box)
        return float(np.clip(rows / columns, 1 / _MOST_OBLONG, _MOST_OBLONG))

    def fitted(self, cell: Cell) -> Cell:
        """The largest part of the cell that has its shape."""
        width = min(cell.width, cell.height / self.aspect)
        return cell.middle(width, width * self.aspect)

    def draw_in(self, cell: Cell) -> Any:
        """Its axes, which fill the cell. The colour bar is beyond that."""
        side = math.sqrt(cell.width * cell.height) * canvas.DPI * _OVERSAMPLING
        image = self._image(ax := cell.axes(), min(SIDE, round(side)), "auto")
        width = _BAR_WIDTH * max(cell.width, cell.height)
        bar = cell.middle(width, max(cell.height, _LEAST_BAR_LENGTH))
        bar = bar._replace(left=cell.left + cell.width + _BAR_GAP * width)
        bar.shade(image.get_cmap())
        most = min(round(bar.height / _BAR_STEP), _MOST_BAR_STEPS)
        low, high = image.get_clim()
        Scale.between(low, high, most, self.unit).draw_beside(bar, 8, "right")
        return ax

    def draw_alone(self, ax: Any) -> None:
        """With every label, on axes of any figure. A line scan is a curve."""
        if len(self.values) > 1:
            aspect = "equal" if self.values.shape[1] > 1 else "auto"
            ax.figure.colorbar(self._image(ax, SIDE, aspect), ax=ax, label=self.unit)
            self.label_axes(ax)
            return
        columns = np.arange(self.box[1].start, self.box[1].stop)
        ax.plot(self.lateral.factor * columns, self.values[0], linewidth=1)
        ax.set(title=self.title, xlabel=f"x ({self.lateral.unit})", ylabel=self.unit)

    def label_axes(self, ax: Any) -> None:
        ax.set(xlabel=f"x ({self.lateral.unit})", ylabel=f"y ({self.lateral.unit})")

    def png(self) -> bytes | None:
        """None without Matplotlib, since a notebook can still show the figures."""
        if find_spec("matplotlib") is None:
            return None
        figure, file = canvas.blank(5, 4), io.BytesIO()
        self.draw_alone(figure.subplots())
        figure.savefig(file, format="png", dpi=96)
        return file.getvalue()

    def _image(self, ax: Any, side: int, aspect: str) -> Any:
        (rows, columns), drawn = self.box, thumbnail(self.values, side)
        finite = drawn[np.isfinite(drawn)].astype(float)
        spread = np.percentile(finite, [_OFF_SCALE, 100 - _OFF_SCALE]) if finite.size else (0, 1)
        low, high = (s if end is None else end for end, s in zip(self.limits, spread, strict=True))
        edges = (columns.start, columns.stop, rows.stop, rows.start)
        ax.set(title=self.title, facecolor="0.85")
        # A flat map needs a range of colours too.
        low, high = require("matplotlib.ticker", "plot").Locator().nonsingular(low, max(low, high))
        # Averaging values across a wrap would invent phases, so colours are averaged instead.
        return ax.imshow(
            drawn,
            cmap=self.colours,
            vmin=low,
            vmax=high,
            origin="upper",
            extent=[self.lateral.factor * (edge - 0.5) for edge in edges],
            aspect=aspect,
            interpolation_stage="rgba",
        )
