"""The figures by which an optical shop judges a surface."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..surface._polynomials import fringe_terms
from ..surface._pupil import MOST_LEFT_OUT, enclosing_pupil, find_pupil, pixels_of
from ..surface._zernike import ZernikeFit
from .figures import Figures, first_scan
from .optic import SPHERICAL
from .result import Measurement

# PVr is the PV of a fit by this many Fringe terms, plus this many times the RMS of its residual.
_PVR_TERMS, _PVR_DEVIATIONS = 36, 3


class Quality(NamedTuple):
    """Of the first scan's unwrapped phase, in radians."""

    # PV, PVr and RMS. A line has no PVr, and no fit.
    sizes: dict[str, float]
    fit: ZernikeFit | None
    is_round: bool
    # For "surface" and "wavefront", how many of each unit a radian is.
    scales: dict[str, dict[str, float]]
    # The spherical term that the conic null took away, in waves of wavefront.
    null: float | None
    # False for projected fringes of several periods, whose phase is no wavefront.
    is_light: bool

    @classmethod
    def of(cls, measurement: Measurement) -> Quality | None:
        if measurement.unwrapped is None:
            return None
        phase, origin = first_scan(measurement.unwrapped), measurement._origin
        plain, valid, outline = Figures.of(phase), np.isfinite(phase), origin.outline
        if not plain.valid_pixels:
            return None
        sizes, fit, is_round = {"PV": plain.pv}, None, False
        if phase.ndim == 2 and min(phase.shape) > 1:
            pupil, is_round = (outline.pupil, True) if outline else find_pupil(valid)[:2]
            inside = np.count_nonzero(valid & pixels_of(pupil, valid.shape))
            if inside < (1 - MOST_LEFT_OUT) * plain.valid_pixels:
                pupil, is_round = enclosing_pupil(valid), False
            fit = ZernikeFit(phase, valid, fringe_terms(_PVR_TERMS), pupil)
            smooth = phase - fit.residual
            sizes["PVr"] = float(np.nanmax(smooth) - np.nanmin(smooth))
            sizes["PVr"] += _PVR_DEVIATIONS * Figures.of(fit.residual).rms
        null = outline.null[SPHERICAL] / math.tau if outline and outline.null else None
        is_light = measurement.position is None or bool(origin.settings["wavelength"])
        return cls(sizes | {"RMS": plain.rms}, fit, is_round, _scales(measurement), null, is_light)

    @property
    def strehl(self) -> float | None:
        """By the extended Maréchal approximation."""
        return math.exp(-(self.sizes["RMS"] ** 2)) if self.is_light else None

    def in_units(self, kind: str) -> dict[str, dict[str, float]]:
        return {
            name: {unit: size * scale for unit, scale in self.scales[kind].items()}
            for name, size in self.sizes.items()
        }


def _scales(measurement: Measurement) -> dict[str, dict[str, float]]:
    settings, waves = measurement._origin.settings, 1 / math.tau
    if not settings["wavelength"]:
        return {"wavefront": {"waves": waves}}
    wavefront = {"nm": waves * 1e9 * settings["wavelength"], "waves": waves}
    gain = settings["passes"] * settings["index"]
    return {"surface": {unit: s / gain for unit, s in wavefront.items()}, "wavefront": wavefront}


def shown(value: float, unit: str) -> str:
    """To a ten-thousandth of a wave, or four digits of nanometres."""
    if unit == "waves":
        return f"{value:z.4f}"
    return f"{value:z.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
