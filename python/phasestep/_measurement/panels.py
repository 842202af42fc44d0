"""The pictures of the report.

A panel looks at the measurement, and returns what draws it on an Axes, or None if it has nothing to
show.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import plot
from .._support.types import Array
from ..surface._polynomials import name_of
from ..surface._zernike import supported_count
from .figures import first_scan
from .misfit import box_round
from .periods import SURE
from .quality import Quality
from .result import Measurement, glimpse

Painter: TypeAlias = Callable[[Any], None]

# Colours span all but this percentage of the pixels at each end, so that no speck sets the scale.
_CLIPPED = 0.1
# Piston, tilt and power come of alignment, and would dwarf the other bars.
_ALIGNMENT_TERMS = 4
_BARS_NAMED = 3


class Subject(NamedTuple):
    measurement: Measurement
    # Of the first scan, as images.
    maps: dict[str, Array]
    final: str
    quality: Quality | None
    # Round the valid pixels.
    box: tuple[slice, slice]

    @classmethod
    def of(cls, measurement: Measurement) -> Subject:
        maps = {n: np.atleast_2d(first_scan(values)) for n, values in measurement._maps().items()}
        final = measurement._final()[0]
        return cls(measurement, maps, final, Quality.of(measurement), box_round(maps[final]))

    @property
    def lateral(self) -> tuple[float, str]:
        size = self.measurement._origin.pixel_size
        return (1, "pixel") if size is None else (1e3 * size, "mm")

    @property
    def vertical(self) -> tuple[float, str]:
        """How many of the unit in which the surface is drawn a radian is, and that unit."""
        if self.quality and "surface" in self.quality.scales:
            return self.quality.scales["surface"]["nm"], "nm"
        if "position" in self.maps:
            return min(self.measurement._origin.settings["periods"]) / np.pi / 2, "unit of periods"
        return 1, "rad"

    @property
    def surface(self) -> Array:
        return self.vertical[0] * self.maps.get("unwrapped", self.maps["phase"])[self.box]

    def show(
        self,
        values: Array,
        title: str,
        unit: str,
        colours: str,
        ax: Any,
        *,
        limits: tuple[float | None, float | None] = (None, None),
        box: tuple[slice, slice] | None = None,
    ) -> None:
        """``values`` cover the box, perhaps coarsely."""
        rows, columns = box or self.box
        scale, drawn = self.lateral[0], glimpse(values)
        finite = drawn[np.isfinite(drawn)].astype(float)
        spread = np.percentile(finite, [_CLIPPED, 100 - _CLIPPED]) if finite.size else (0, 1)
        low, high = (s if limit is None else limit for limit, s in zip(limits, spread, strict=True))
        edges = (columns.start, columns.stop, rows.stop, rows.start)
        # Averaging values across a wrap would invent phases, so colours are averaged instead.
        image = ax.imshow(
            drawn,
            cmap=colours,
            vmin=low,
            vmax=max(low, high),
            extent=[scale * (edge - 0.5) for edge in edges],
            aspect="equal" if min(drawn.shape) > 1 else "auto",
            interpolation_stage="rgba",
        )
        ax.set(title=title, facecolor="0.85")
        bar = ax.figure.colorbar(image, cax=ax.inset_axes([1.025, 0, 0.035, 1]))
        bar.set_label(unit, size=8.5)
        bar.ax.tick_params(labelsize=8)


def surface(subject: Subject, ax: Any) -> None:
    unit = subject.vertical[1]
    if subject.final == "phase":
        title = "Wrapped phase (for a surface, add --unwrap or --wavelength)"
        subject.show(subject.surface, title, unit, "twilight", ax, limits=(-np.pi, np.pi))
    else:
        title = "Surface height" if subject.final == "height" else "Unwrapped phase"
        title = "Position" if "position" in subject.maps and subject.final != "height" else title
        subject.show(subject.surface, title, unit, "turbo", ax)
    ax.set(xlabel=f"x ({subject.lateral[1]})", ylabel=f"y ({subject.lateral[1]})")


def _profiles(subject: Subject) -> Painter:
    def paint(ax: Any) -> None:
        values, (scale, unit) = subject.surface, subject.lateral
        rows, columns = (np.arange(span.start, span.stop) for span in subject.box)
        for name, other, lines, along, across in (
            ("x", "y", values, columns, rows),
            ("y", "x", values.T, rows, columns),
        ):
            # The middle line, unless a spider's vane hides much of it.
            filled = np.isfinite(lines).sum(axis=1)
            off_centre = abs(np.arange(len(lines)) - (len(lines) - 1) / 2)
            nearby = filled[off_centre <= max(0.5, len(lines) / 10)]
            chosen = np.where(filled >= 0.7 * np.median(nearby), off_centre, np.inf).argmin()
            if len(along) > 1:
                label = f"along {name}, at {other} = {scale * across[chosen]:.4g}"
                ax.plot(scale * (along - along.mean()), lines[chosen], linewidth=1, label=label)
        ax.set(xlabel=f"from the middle ({unit})", ylabel=subject.vertical[1])
        ax.grid(True, alpha=0.3)
        _title_and_legend(ax, "Profiles")

    return paint


def _zernike_bars(subject: Subject) -> Painter | None:
    quality = subject.quality
    if not (quality and quality.fit and quality.is_round):
        return None
    fit, (scale, unit) = quality.fit, subject.vertical

    def paint(ax: Any) -> None:
        terms = list(fit)[_ALIGNMENT_TERMS:]
        sizes = scale * np.array([fit[term] for term in terms])
        ax.bar(range(len(terms)), sizes)
        ax.set_xticks(range(len(terms)), [f"{n}, {m}" for n, m in terms], rotation=90)
        ax.set(ylabel=f"{unit} RMS", xlim=(-1, len(terms)), axisbelow=True)
        ax.grid(True, axis="y", alpha=0.3)
        largest = np.argsort(-abs(sizes))[:_BARS_NAMED]
        named = ", ".join(f"{name_of(terms[k])} {sizes[k]:.3g}" for k in largest)
        ax.set_xlabel(f"largest: {named}")
        ax.set_title(f"Zernike terms (n, m) beyond power, which is {scale * fit[2, 0]:z.3f} {unit}")

    def explain(ax: Any) -> None:
        ax.text(0.5, 0.5, "The valid pixels are too few to tell Zernike terms apart.", ha="center")
        ax.set_axis_off()

    return paint if supported_count(fit) == len(fit) else explain


def _steps(subject: Subject) -> Painter:
    psa, calibration = subject.measurement.psa, subject.measurement.calibration

    def paint(ax: Any) -> None:
        starts = np.array(
            [n for n in range(len(psa) - 1) if {n, n + 1}.isdisjoint(psa._skipped)], int
        )
        steps, errors = np.degrees(np.diff(psa.shifts))[starts], None
        if calibration is not None:
            # Both are against the first frame, so this errs on the large side.
            deviations = np.degrees(calibration.shift_std)
            errors = np.hypot(deviations[1:], deviations[:-1])[starts].clip(max=180)
        ax.errorbar(starts + 0.5, steps, errors, fmt="o", markersize=3, capsize=2)
        for count, frame in enumerate(psa._skipped):
            ax.axvline(frame, color="#b3261e", linestyle=":", label=None if count else "left out")
        if errors is None and steps.size and np.ptp(steps) < 1:
            ax.set_ylim(steps.mean() - 1, steps.mean() + 1)
        ax.set(xlabel="frame", ylabel="degrees", xlim=(-0.3, len(psa) - 0.7))
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.locator_params(axis="x", integer=True)
        ax.grid(True, alpha=0.3)
        _title_and_legend(ax, "Steps, as given" if calibration is None else "Steps ±1σ")

    return paint


def _tilts(subject: Subject) -> Painter | None:
    field = subject.measurement.field
    if field is None or not field.tilts.any():
        return None

    def paint(ax: Any) -> None:
        used = [n for n in range(len(field)) if n not in field.psa._skipped]
        for name, marker, tilts in zip("xy", "os", field.tilts[used].T, strict=True):
            ax.plot(used, tilts, marker=marker, markersize=3, linewidth=0.8, label=name)
        ax.set(xlabel="frame", ylabel="rad, from centre to edge")
        ax.locator_params(axis="x", integer=True)
        ax.grid(True, alpha=0.3)
        _title_and_legend(ax, "Tilt")

    return paint


def _modulation(subject: Subject) -> Painter:
    values = subject.maps["modulation"][subject.box]
    return partial(subject.show, values, "Modulation", "intensity", "viridis", limits=(0, None))


def _misfit(subject: Subject) -> Painter | None:
    sample = subject.measurement._origin.sample
    if sample is None or (misfit := sample.misfit(subject.measurement._algorithm())) is None:
        return None
    values = np.where(np.isfinite(subject.maps["phase"][sample.box]), 100 * misfit, np.nan)
    title, unit = "Residual of the fringe fit", "% of modulation, RMS"
    # Dim pixels have a long tail.
    top = np.nanpercentile(values, 99) if np.isfinite(values).any() else None
    return partial(subject.show, values, title, unit, "magma", limits=(0, top), box=sample.box)


def _zernike_residual(subject: Subject) -> Painter | None:
    if not (subject.quality and subject.quality.is_round and (fit := subject.quality.fit)):
        return None
    scale, unit = subject.vertical
    values, title = scale * fit.residual[subject.box], f"Residual of {len(fit)} Zernike terms"
    reach = 3 * float(np.nanstd(values))
    return partial(subject.show, values, title, unit, "RdBu_r", limits=(-reach, reach))


def _margin(subject: Subject) -> Painter | None:
    if "margin" not in subject.maps:
        return None
    values, title = subject.maps["margin"][subject.box], "Margin of the fringe order"
    return partial(subject.show, values, title, "χ²", "cividis", limits=(0, 2 * SURE))


def _first_frame(subject: Subject) -> Painter:
    rows, columns = (slice(0, length) for length in subject.maps["phase"].shape)
    frame = subject.measurement._origin.first_frame
    return partial(subject.show, frame, "First frame", "intensity", "gray", box=(rows, columns))


def _wrapped(subject: Subject) -> Painter | None:
    if subject.final == "phase":
        return None
    values = subject.maps["phase"][subject.box]
    return partial(subject.show, values, "Wrapped phase", "rad", "twilight", limits=(-np.pi, np.pi))


def _transfer_function(subject: Subject) -> Painter:
    def paint(ax: Any) -> None:
        plot.ftf(subject.measurement.psa, ax=ax)
        ax.get_legend().remove()
        ax.set(title="Algorithm, over the fringe spectrum", ylabel="|H(ω)|")

    return paint


def _title_and_legend(ax: Any, title: str) -> None:
    """Side by side above the plot, where they hide nothing."""
    ax.set_title(title, loc="left", size=10)
    if ax.get_legend_handles_labels()[0]:
        style = {"ncols": 2, "fontsize": 8, "frameon": False, "borderaxespad": 0}
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), **style)


Panel: TypeAlias = Callable[[Subject], Painter | None]

SHAPE: list[Panel] = [_profiles, _zernike_bars]
EVIDENCE: list[Panel] = [
    _steps,
    _tilts,
    _modulation,
    _misfit,
    _margin,
    _zernike_residual,
    _first_frame,
    _wrapped,
    _transfer_function,
]
