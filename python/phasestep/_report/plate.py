"""One page that shows a wavelength sweep and what came of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._support.types import Floats
from . import canvas
from .pictures import Picture

# In inches.
_WIDTH, _PANELS, _LINE = 15.6, 8.0, 0.18
_LETTERS_A_LINE = 190


class Peak(NamedTuple):
    place: float
    strength: float
    label: str


class Spectrum(NamedTuple):
    places: Floats
    strengths: Floats
    peaks: list[Peak]
    xlabel: str

    def draw(self, ax: Any) -> None:
        ax.plot(self.places, self.strengths, linewidth=1)
        for place, strength, label in self.peaks:
            ax.plot(place, strength, "o", color="C1")
            ax.annotate(label, (place, strength), (0, 6), textcoords="offset points", ha="center")
        ax.set(title="Spectrum of path differences", xlabel=self.xlabel, ylabel="strength")
        ax.set_ylim(0, 1.15 * max(peak.strength for peak in self.peaks))


class PlatePage(NamedTuple):
    spectrum: Spectrum
    # Each against its mean.
    steps: Floats
    power: Floats
    pictures: list[Picture]
    warnings: Sequence[str]

    def draw(self) -> Any:
        lines = canvas.bullets(self.warnings, _LETTERS_A_LINE)
        heights = [_PANELS, _LINE * (len(lines) + 2)]
        figure = canvas.blank(_WIDTH, sum(heights))
        above, foot = figure.subfigures(2, height_ratios=heights)
        text = "\n".join(["Warnings", *lines] if lines else ["No warnings"])
        colour = canvas.ALERT if lines else "0.3"
        foot.text(0.01, 0.95, text, va="top", color=colour, parse_math=False)
        grid = above.add_gridspec(2, 3)
        spectrum, sweep, power = (above.add_subplot(grid[0, n]) for n in range(3))
        self.spectrum.draw(spectrum)
        sweep.plot(self.steps, ".-")
        sweep.set(title="Sweep", xlabel="frame", ylabel="step, against the mean")
        power.plot(self.power, ".-")
        power.set(title="Laser power", xlabel="frame", ylabel="against the mean")
        for n, picture in enumerate(self.pictures):
            picture.draw_alone(above.add_subplot(grid[1, n]))
        return figure
