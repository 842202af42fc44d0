"""A map with its scales, on a page, on a user's axes or in a notebook."""

from __future__ import annotations

import io
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from .._support.sampling import Box, thumbnail
from .._support.types import Array
from .._support.units import Axis
from . import canvas

# Colours span all but this percentage of the pixels at each end, so that no speck sets the scale.
_OFF_SCALE = 0.1
# A thumbnail's side that still has as many pixels as the largest picture of a page.
SIDE = 720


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

    def draw(self, ax: Any) -> None:
        """As a panel of a page, whose layout leaves room for the colour bar."""
        bar = ax.figure.colorbar(self._image(ax), cax=ax.inset_axes([1.025, 0, 0.035, 1]))
        bar.set_label(self.unit, size=8.5)
        bar.ax.tick_params(labelsize=8)

    def draw_alone(self, ax: Any) -> None:
        """With every label, on axes of any figure. A line scan is a curve."""
        if len(self.values) > 1:
            ax.figure.colorbar(self._image(ax), ax=ax, label=self.unit)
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

    def _image(self, ax: Any) -> Any:
        (rows, columns), drawn = self.box, thumbnail(self.values, SIDE)
        finite = drawn[np.isfinite(drawn)].astype(float)
        spread = np.percentile(finite, [_OFF_SCALE, 100 - _OFF_SCALE]) if finite.size else (0, 1)
        low, high = (s if end is None else end for end, s in zip(self.limits, spread, strict=True))
        edges = (columns.start, columns.stop, rows.stop, rows.start)
        ax.set(title=self.title, facecolor="0.85")
        # Averaging values across a wrap would invent phases, so colours are averaged instead.
        return ax.imshow(
            drawn,
            cmap=self.colours,
            vmin=low,
            vmax=max(low, high),
            origin="upper",
            extent=[self.lateral.factor * (edge - 0.5) for edge in edges],
            aspect="equal" if min(drawn.shape) > 1 else "auto",
            interpolation_stage="rgba",
        )
