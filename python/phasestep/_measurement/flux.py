"""The brightness of each frame of a scan: given, read where there are no fringes, or estimated."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._calibration.calibrate import calibrate
from .._calibration.flux import FluxMapError, checked_flux, is_choice, known_flux
from .._calibration.sample import UncalibratableError
from .._calibration.source import Source
from .._support.types import Array, Floats
from .._support.warnings import capture, warn
from ..io._masks import read_mask
from .scans import Scan
from .steps import ChosenAlgorithm

# Radians. A flux that was found with shifts this far from the given ones may not suit those.
_OTHER_STEPS = 0.3
_REMEDY = "give factors, or a map of pixels with light and no fringes, as flux (--flux)"


class ScanFlux(NamedTuple):
    """A fault waits until the scan proves to have fringes, since a blank one has no flux."""

    factors: Floats | None = None
    error: ValueError | None = None
    warning: str | None = None

    def check(self) -> None:
        if self.error:
            raise self.error
        if self.warning:
            warn("flicker", self.warning, variant="flux")


def flux_choice(flux: Any) -> str | bool:
    """Whether to estimate it wherever it is not known, as in a reference's frames."""
    return bool(flux) if isinstance(flux, bool | np.bool_) else "auto"


def flux_file(flux: Any) -> Path | None:
    if isinstance(flux, os.PathLike):
        return Path(flux)
    if not isinstance(flux, str) or is_choice(flux):
        return None
    # A bare word is more likely a mistyped choice than a missing file.
    return Path(flux) if Path(flux).is_file() or any(mark in flux for mark in "./\\") else None


def open_flux(flux: Any, shape: tuple[int, ...]) -> Array | None:
    """Factors, or a boolean map with the shape of a frame. None if the flux is not known."""
    if path := flux_file(flux):
        flux = read_mask(path, shape, "flux map")
    return checked_flux(flux, shape)


def flux_of_part(flux: Array | None, number: int, parts: int, count: int) -> Array | None:
    """Of one of several scans or groups, each of ``count`` frames. A map is the same for all."""
    if flux is None or flux.dtype == bool or len(flux) == count:
        return flux
    if len(flux) != parts * count:
        of_all = f", or for all {parts * count}" if parts > 1 else ""
        raise ValueError(
            f"flux has {len(flux)} values for {count} frames; give one for each{of_all}"
        )
    return flux[number * count : (number + 1) * count]


def read_flux(flux: Array | None, scan: Scan) -> ScanFlux:
    """``flux`` is from ``flux_of_part``."""
    if flux is None or flux.dtype != np.bool_:
        return ScanFlux(flux)
    source = Source.of(scan.frames, 0, None)
    try:
        return ScanFlux(known_flux(flux, source))
    except FluxMapError as error:
        # Another scan's factors would make fringes of a blank one.
        return ScanFlux(np.ones(source.frames), error)


def estimated_flux(scan: Scan, given: ChosenAlgorithm) -> ScanFlux:
    """For given steps, which can take no other correction: so contrast is held."""
    # What calibration finds of the steps is for the check of them to say.
    with capture() as warnings:
        try:
            found = calibrate(
                scan.frames,
                nominal=given.psa.shifts,
                where=scan.mask,
                flux=True,
                contrast=False,
                field="auto" if given.field else False,
            )
        except UncalibratableError as error:
            return ScanFlux(warning=f"no flux was found, so none is applied ({error}); {_REMEDY}")
    has_moved = np.ptp(found.shifts - given.psa.shifts) > _OTHER_STEPS
    if has_moved or any(warning.code in ("flicker", "uncertain-shifts") for warning in warnings):
        message = f"these frames cannot well tell their flux from the fringes; {_REMEDY}"
        return ScanFlux(found.flux, warning=message)
    return ScanFlux(found.flux)
