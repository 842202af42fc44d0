"""The brightness of each frame of a scan: given, or read where there are no fringes."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from .._calibration.flux import FluxMapError, checked_flux, is_choice, known_flux
from .._calibration.source import Source
from .._support.types import Array, Floats
from ..io._masks import read_mask
from .scans import Scan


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


def read_flux(flux: Array | None, scan: Scan) -> tuple[Floats | None, FluxMapError | None]:
    """Find the factors of a scan, from what ``flux_of_part`` gives.

    An error is returned, to wait until the scan proves to have fringes: a blank one has no flux.
    """
    if flux is None or flux.dtype != np.bool_:
        return flux, None
    try:
        return known_flux(flux, Source.of(scan.frames, 0, None)), None
    except FluxMapError as error:
        return None, error
