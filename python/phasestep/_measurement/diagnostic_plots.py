"""The part of a report that shows how a surface was measured."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._budget.uncertainty import uncertainty
from .._demodulation.functions import demodulate
from .._report.page import Page
from .._report.panels import Panel, StepChart, TiltChart, TransferFunction
from .._report.pictures import Picture
from .._support.checks import fringe_basis
from .._support.types import Array, Floats
from .._topography.metadata import Metadata
from .._topography.views import upper_limit
from .budgets import Budgets
from .periods import SURE
from .scans import Excerpt
from .steps import ChosenAlgorithm

# A harmonic is modelled only if it leaves the amplitude this well fixed.
_WORST_CONDITION = 10


class Provenance(NamedTuple):
    """What a result keeps of how it was made."""

    metadata: Metadata
    budgets: Budgets
    # Of the first scan.
    first_frame: Array
    excerpt: Excerpt | None
    # Whether a conic null reversed the steps.
    is_reversed: bool = False


def with_diagnostic_plots(
    page: Page, maps: dict[str, Array], algorithm: ChosenAlgorithm, origin: Provenance
) -> Page:
    """``page`` is of the surface alone, and ``maps`` are images of the same scan."""
    psa, field, calibration, _ = algorithm
    box, lateral, excerpt = page.picture.box, page.picture.lateral, origin.excerpt

    def picture(values: Array, title: str, unit: str, colours: str, top: Any = None) -> Picture:
        return Picture(values, box, lateral, title, unit, colours, (0, top))

    shift_std = None if calibration is None else calibration.shift_std
    panels: list[Panel] = [StepChart(psa.shifts, shift_std, psa._skipped)]
    if field is not None and field.tilts.any():
        panels.append(TiltChart(algorithm.used, field.tilts[algorithm.used]))
    panels.append(picture(maps["modulation"][box], "Modulation", "intensity", "viridis"))
    if excerpt and (misfit := _misfit(excerpt, algorithm)) is not None:
        values = np.where(np.isfinite(maps["phase"][excerpt.box]), 100 * misfit, np.nan)
        title, unit = "Residual of the fringe fit", "% of modulation, RMS"
        panels.append(
            picture(values, title, unit, "magma", upper_limit(values))._replace(box=excerpt.box)
        )
    if "margin" in maps:
        title = "Margin of the fringe order"
        panels.append(picture(maps["margin"][box], title, "χ²", "cividis", 2 * SURE))
    panels += page.evidence
    whole = slice(0, maps["phase"].shape[0]), slice(0, maps["phase"].shape[1])
    panels.append(Picture(origin.first_frame, whole, lateral, "First frame", "intensity", "gray"))
    if "unwrapped" in maps or "height" in maps:
        panels.append(Picture.of_wrapped_phase(maps["phase"][box], box, lateral))
    else:
        title = "Wrapped phase (for a surface, add --unwrap or --wavelength)"
        page = page._replace(picture=page.picture._replace(title=title))
    panels.append(TransferFunction(psa))
    # Two rows, however many there are.
    across = max(page.evidence_columns, math.ceil(len(panels) / 2))
    return page._replace(evidence=panels, evidence_columns=across)


def _misfit(excerpt: Excerpt, algorithm: ChosenAlgorithm) -> Floats | None:
    """The RMS residual of each pixel over its fringe amplitude. Three frames leave none."""
    psa, calibration, used = algorithm.psa, algorithm.calibration, algorithm.used
    frames = excerpt.frames
    if len(used) <= 3:
        return None
    if algorithm.field:
        field = excerpt.of_algorithm(algorithm.field)
        residual, maps = uncertainty(frames, field, noise=1).residual, demodulate(frames, field)
        with np.errstate(all="ignore"):
            return np.asarray(residual / maps.modulation, np.float64)
    shifts, orders = psa.shifts[used], list[int]()
    for order in calibration.harmonics if calibration else ():
        wider = fringe_basis(shifts, harmonics=[*orders, order])
        if wider.shape[1] < len(used) and np.linalg.cond(wider) < _WORST_CONDITION:
            orders.append(order)
    basis = fringe_basis(shifts, contrast=psa._contrast[used], harmonics=orders)
    values = frames[used].reshape(len(used), -1).astype(np.float64)
    if calibration:
        values -= calibration.offset[used, None]
    with np.errstate(all="ignore"):
        values /= psa.flux[used, None]
        parts = np.linalg.pinv(basis) @ values
        variance = np.square(values - basis @ parts).sum(axis=0) / (len(used) - len(parts))
        misfit: Floats = np.sqrt(variance) / np.hypot(parts[1], parts[2])
    return misfit.reshape(frames.shape[1:])
