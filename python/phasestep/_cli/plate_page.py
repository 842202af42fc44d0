"""One page that shows a wavelength sweep and what came of it."""

import textwrap
from typing import Any

import numpy as np

from .._measurement.result import glimpse
from .._report import canvas
from .._support.types import Floats
from ..tuning import Separation
from ..tuning._plate import Roles
from ..tuning._results import cycles

# In inches.
_WIDTH, _PANELS, _LINE = 15.6, 8.0, 0.18
_LETTERS_A_LINE = 190
_ALERT = "#b3261e"


def draw(
    found: Separation,
    parts: Roles,
    maps: dict[str, Floats],
    unit: str,
    pixel_size: float | None,
    warnings: list[str],
) -> Any:
    lines = [
        line
        for text in dict.fromkeys(warnings)
        for line in textwrap.wrap(
            canvas.legible(text), _LETTERS_A_LINE, initial_indent="•  ", subsequent_indent="    "
        )
    ]
    heights = [_PANELS, _LINE * (len(lines) + 2)]
    figure = canvas.blank(_WIDTH, sum(heights))
    above, foot = figure.subfigures(2, height_ratios=heights)
    text = "\n".join(["Warnings", *lines] if lines else ["No warnings"])
    foot.text(0.01, 0.95, text, va="top", color=_ALERT if lines else "0.3", parse_math=False)
    spectrum, sweep, power, *panels = above.subplots(2, 3).flat
    draw_spectrum(spectrum, found, parts)
    psa = parts.plate.psa
    steps = np.diff(psa.shifts)
    sweep.plot(steps / steps.mean(), ".-")
    sweep.set(title="Sweep", xlabel="frame", ylabel="step, against the mean")
    power.plot(psa.flux, ".-")
    power.set(title="Laser power", xlabel="frame", ylabel="against the mean")

    scale, shown = (1e9, "nm") if unit == "m" else (1, unit)
    pitch, lateral = (1, "pixel") if pixel_size is None else (1e3 * pixel_size, "mm")
    for ax, (name, image) in zip(panels, maps.items(), strict=False):
        mean, (rows, columns) = np.nanmean(image), image.shape
        picture = ax.imshow(
            scale * (glimpse(image) - mean),
            cmap="turbo",
            extent=(0, columns * pitch, rows * pitch, 0),
            aspect="equal" if min(rows, columns) > 1 else "auto",
        )
        is_absolute = name == "thickness" and parts.plate.opd is not None
        ax.set_title(name.capitalize() + f" − {1e3 * mean:.7f} mm" * is_absolute)
        ax.set(xlabel=f"x ({lateral})", ylabel=f"y ({lateral})", facecolor="0.6")
        figure.colorbar(picture, ax=ax, label=shown, shrink=0.7)
    for ax in panels[len(maps) :]:
        ax.set_axis_off()
    return figure


def draw_spectrum(ax: Any, found: Separation, parts: Roles) -> None:
    longest = found.cavities[-1]
    scale = 1 if longest.opd is None else 1e3 * longest.opd / cycles(longest)
    turns, strengths = found._spectrum
    # Beyond half a cycle for each frame there are only mirror images.
    shown = turns < max(len(longest.psa) / 2, 1.1 * cycles(longest))
    ax.plot(scale * turns[shown], strengths[shown], linewidth=1)
    for cavity in found.cavities:
        place = scale * cycles(cavity), cavity.strength
        ax.plot(*place, "o", color="C1")
        role = {parts.gap: "gap", parts.plate: "plate"}.get(cavity, "")
        ax.annotate(role, place, (0, 6), textcoords="offset points", ha="center")
    ax.set(
        title="Spectrum of path differences",
        xlabel="cycles over the sweep" if longest.opd is None else "path difference (mm)",
        ylabel="strength",
        ylim=(0, 1.15 * max(cavity.strength for cavity in found.cavities)),
    )
