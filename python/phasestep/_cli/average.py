"""What ``surface`` and ``measure --average`` say of an average, and which files it needs."""

import math
from argparse import Namespace
from pathlib import Path

import numpy as np

from .._measurement.averaging.record import in_unit
from .._measurement.averaging.result import Average, files_for
from .._measurement.averaging.turntable import in_words
from .._support.warnings import listed
from .._topography.figures import Statistics
from .summary import Summary, known, pv_and_rms


def removal_of(options: Namespace) -> str | list[str | tuple[int, int]]:
    return options.remove or "tilt"


def outputs_of(options: Namespace) -> list[Path | None]:
    has_angles = options.angles is not None
    maps = files_for(options.output, has_angles=has_angles) if options.output else []
    return [*maps, options.report]


def add_average(summary: Summary, result: Average) -> None:
    record, surface, numbers = result._record, result.surface, range(len(result._record.names))
    summary.add(
        "average",
        f"of {record.tally()}",
        averaged=[number for number in numbers if number not in result.rejected],
        sources=list(record.names),
        distances=list(map(known, record.distances.tolist())),
    )
    faults = list(record.faults.values())
    summary.add("left out", record.left_out(), rejected=result.rejected, faults=faults)
    text = listed(list(map(record.called, record.turned_over)))
    text = text and f"{text}, whose steps ran the other way"
    summary.add("turned over", text, turned_over=list(record.turned_over))
    text = f"{in_unit(result.repeatability, surface)} RMS in one scan"
    text = "unknown, with so few scans" if math.isnan(result.repeatability) else text
    summary.add("repeatability", text, repeatability=known(result.repeatability))
    summary.add(
        "std error",
        f"of the RMS {in_unit(result.rms_std, surface)}, "
        f"of a pixel {in_unit(surface._standard_error, surface)}",
        rms_std=known(result.rms_std),
        standard_error=known(surface._standard_error),
    )
    summary.fields |= {"angles": None, "fixed": None, "inseparable": result.inseparable}
    if result.fixed is None or result.inseparable is None or record.angles is None:
        return
    angles = listed([f"{angle:g}" for angle in np.degrees(record.angles)])
    summary.add("angles, deg", angles, angles=record.angles.tolist())
    stand = Statistics.of(result.fixed.values)
    summary.add("stand", pv_and_rms(stand, surface.unit), fixed=stand._asdict())
    summary.add("inseparable", f"the stand's {in_words(result.inseparable)} stay in the part")
