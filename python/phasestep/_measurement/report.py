"""One page that shows a measurement: the surface, its figures, the evidence and the warnings."""

import math
import textwrap
from typing import Any

from .. import _core
from .._report import canvas
from . import panels
from .figures import Figures, removed_in_words
from .panels import Subject
from .quality import shown
from .result import Measurement

# In inches.
_WIDTH, _HEADER, _SURFACE, _SHAPE, _EVIDENCE_ROW, _LINE = 12.0, 0.75, 8.0, 2.9, 2.55, 0.19
_LEAST_SURFACE = 5.2
_EVIDENCE_COLUMNS = 4
_LETTERS_A_LINE, _LETTERS_BESIDE = 135, 34
_ALERT = "#b3261e"


def draw(measurement: Measurement) -> Any:
    subject = Subject.of(measurement)
    shape, evidence = (
        [painter for panel in group if (painter := panel(subject))]
        for group in (panels.SHAPE, panels.EVIDENCE)
    )
    warnings = [
        line
        for text in measurement.warnings
        for line in textwrap.wrap(
            canvas.legible(text), _LETTERS_A_LINE, initial_indent="•  ", subsequent_indent="    "
        )
    ]
    rows, columns = (span.stop - span.start for span in subject.box)
    heights = [
        _HEADER,
        min(_SURFACE, max(_LEAST_SURFACE, _SURFACE * rows / columns + 0.5)),
        _SHAPE,
        _EVIDENCE_ROW * math.ceil(len(evidence) / _EVIDENCE_COLUMNS) + 0.3,
        _LINE * (len(warnings) + 2.5),
    ]
    figure = canvas.blank(_WIDTH, sum(heights))
    header, lead, middle, proof, foot = figure.subfigures(5, height_ratios=heights, hspace=0)

    _header(header, subject)
    picture, beside = lead.subfigures(1, 2, width_ratios=[3, 1], wspace=0)
    panels.surface(subject, picture.subplots())
    _write(beside, 0.1, 0.3, _figures(subject), family="monospace", size=9.5, linespacing=1.45)
    for painter, ax in zip(shape, middle.subplots(1, len(shape), squeeze=False).flat, strict=True):
        painter(ax)
    proof.suptitle("Evidence", x=0.2 / _WIDTH, ha="left", weight="bold")
    grid = proof.add_gridspec(math.ceil(len(evidence) / _EVIDENCE_COLUMNS), _EVIDENCE_COLUMNS)
    for place, painter in enumerate(evidence):
        painter(proof.add_subplot(grid[place]))
    for ax in (*middle.axes, *proof.axes):
        ax.tick_params(labelsize=8)
        ax.title.set_size(10)
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_size(8.5)
    _write(foot, 0.2, 0.08, ["Warnings" if warnings else "No warnings"], weight="bold", size=12)
    _write(foot, 0.2, 0.33, warnings, color=_ALERT, size=10, linespacing=1.3)
    return figure


def _write(part: Any, left: float, top: float, lines: list[str], **style: Any) -> None:
    """At so many inches from the corner. A user's dollar signs are not mathematics."""
    width, height = part.bbox.size / part.dpi
    text = "\n".join(lines)
    part.text(left / width, 1 - top / height, text, va="top", parse_math=False, **style)


def _header(part: Any, subject: Subject) -> None:
    measurement = subject.measurement
    files, psa = measurement._origin.files, measurement.psa
    title = "Measurement"
    if files:
        title = f"{files[0].absolute().parent.name}/{files[0].name}"
        title += f" … {files[-1].name}" * (len(files) > 1)
    title = canvas.legible(title if len(title) <= 72 else f"…{title[-71:]}")
    _write(part, 0.2, 0.15, [title], size=14, weight="bold")
    rows, columns = subject.maps["phase"].shape
    scans = measurement.phase.size // (rows * columns)
    facts = [f"first of {scans} scans"] * (scans > 1) + [
        f"{len(psa)} frames of {columns} × {rows} pixels"
        + " for each period" * (measurement.position is not None),
        f"SNR gain {psa.snr_gain():.2f}",
    ]
    facts += [f"residual {measurement.residual:.1%}"] if measurement.residual else []
    facts += [f"phasestep {_core.VERSION}"]
    _write(part, 0.2, 0.47, ["  ·  ".join(facts)], size=10, color="0.3")
    if count := len(measurement.warnings):
        alert = f"{count} warning{'s' * (count > 1)}: see the foot of the page"
        _write(part, _WIDTH - 0.2, 0.47, [alert], size=10, color=_ALERT, weight="bold", ha="right")


def _figures(subject: Subject) -> list[str]:
    quality, origin = subject.quality, subject.measurement._origin
    settings, lines = origin.settings, []
    for kind, units in quality.scales.items() if quality and quality.is_light else ():
        assert quality is not None
        lines.append(f"{kind.capitalize():10}" + "".join(f"{unit:>11}" for unit in units))
        for name, sizes in quality.in_units(kind).items():
            lines.append(f"  {name:8}" + "".join(f"{shown(s, u):>11}" for u, s in sizes.items()))
        lines.append("")
    notes = [] if quality else ["No surface", ""]
    notes += [f"Strehl ratio {quality.strehl:.3f}", ""] if quality and quality.is_light else []
    if (periods := settings["periods"]) is not None:
        notes += [f"Periods {', '.join(f'{period:g}' for period in periods)}"]
        notes += ["Phases and evidence are those of the shortest", ""]
    if settings["wavelength"]:
        notes += [f"Wavelength {1e9 * settings['wavelength']:g} nm"]
        notes += [f"Passes {settings['passes']:g}, index {settings['index']:g}"]
    notes += [removed_in_words(settings["remove"]).capitalize()]
    notes += ["Steps vary across the field"] * bool(subject.measurement.field)
    notes += ["Reference subtracted"] * bool(settings["reference"])
    if quality and quality.null is not None:
        notes += [
            f"Conic {settings['conic']:g}, radius {1e3 * settings['radius']:g} mm",
            f"Null of {shown(quality.null, 'waves')} waves of (4, 0) in the wavefront",
        ]
    valid = Figures.of(subject.maps[subject.final]).valid_pixels
    notes += ["", f"Valid pixels {valid} ({valid / subject.maps['phase'].size:.1%})"]
    if quality and quality.fit and quality.is_round:
        notes += [f"Pupil at {quality.fit.pupil}"]
        if origin.pixel_size:
            notes += [f"Diameter {2e3 * quality.fit.pupil.radius * origin.pixel_size:.4g} mm"]
    wrapped = (textwrap.wrap(note, _LETTERS_BESIDE, subsequent_indent="  ") for note in notes)
    return lines + [line for note in wrapped for line in note or [""]]
