"""One page that shows a measurement."""

from typing import Any

import numpy as np

from .. import _pages, plot
from .._types import Array
from .figures import Figures, first_scan
from .result import Measurement, glimpse


def draw(measurement: Measurement) -> Any:
    figure, (frame, steps, phase, modulation, result, ftf) = _pages.page(2, 3)
    origin, psa = measurement._origin, measurement.psa
    maps = {name: first_scan(values) for name, values in measurement._maps().items()}
    final = measurement._final()[0]
    rows, columns = np.atleast_2d(maps["phase"]).shape
    scale, lateral = (1, "pixel") if origin.pixel_size is None else (1e3 * origin.pixel_size, "mm")

    def show(ax: Any, values: Array, title: str, unit: str, colours: str, **limits: float) -> None:
        # Averaging values across a wrap would invent phases, so colours are averaged instead.
        image = ax.imshow(
            glimpse(values),
            cmap=colours,
            extent=(0, columns * scale, rows * scale, 0),
            aspect="equal" if min(rows, columns) > 1 else "auto",
            interpolation_stage="rgba",
            **limits,
        )
        ax.set(xlabel=f"x ({lateral})", ylabel=f"y ({lateral})", facecolor="0.6")
        ax.set_title(title, parse_math=False)
        figure.colorbar(image, ax=ax, label=unit, shrink=0.7)

    name = f": {_pages.legible(origin.files[0].name)}" if origin.files else ""
    show(frame, origin.first_frame, f"First frame{name}", "intensity", "gray")
    plot.shifts({"as used": psa}, ax=steps).set_title("Shifts")
    show(phase, maps["phase"], "Wrapped phase", "rad", "twilight", vmin=-np.pi, vmax=np.pi)
    brightest = np.nanpercentile(maps["modulation"], 99.9)
    show(
        modulation, maps["modulation"], "Modulation", "intensity", "viridis", vmin=0, vmax=brightest
    )
    if final == "phase":
        result.text(0.5, 0.5, "No surface: add --unwrap or --wavelength", ha="center")
        result.set_axis_off()
    elif final == "height":
        show(result, 1e9 * maps[final], "Surface", "height (nm)", "turbo")
    else:
        show(result, maps[final], "Unwrapped phase", "rad", "turbo")
    plot.ftf({"algorithm": psa}, ax=ftf).set_title("Frequency transfer function")

    figures, scans = Figures.of(maps[final]), measurement.phase.size // maps["phase"].size
    title = [f"first of {scans} scans"] * (scans > 1) + [
        f"SNR gain {psa.snr_gain():.2f} of {len(psa)}",
        f"valid pixels {figures.valid_pixels} ({figures.valid_pixels / (rows * columns):.1%})",
        f"{final} {figures.describe(final, origin.settings['remove'])}",
    ]
    figure.suptitle("    ".join(title))
    return figure
