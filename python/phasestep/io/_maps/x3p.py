"""Reading X3P (ISO 25178-72), in the coordinates that its rotation and offset lead to."""

import hashlib
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._support.extras import require
from ..._support.types import Floats
from ..._support.warnings import warn
from .._stored import RefusedError

_MAIN, _CHECKSUM = "main.xml", "md5checksum.hex"
# In pixels, the most that a rotation may displace one part of the grid against another unremarked.
_UNSEEN_SHIFT = 0.5


class Contents(NamedTuple):
    height: Floats
    # In metres, along x and y.
    spacing: tuple[float, float]
    comment: str | None


def is_among(names: Iterable[str]) -> bool:
    """Whether these members of a ZIP file are an X3P's, which may have been zipped as a folder."""
    return any(name.replace("\\", "/").split("/")[-1] == _MAIN for name in names)


def read(path: Path) -> Contents:
    surface = require("x3pio", "io").read(path, verify=not _has_checksum_of_data(path))
    if surface.feature_type != "SUR" or len(surface.layers) > 1 or not surface.is_regular_grid:
        raise RefusedError(f"{path} is not one surface on a regular grid")
    return Contents(
        *_placed(path, surface.layers[0]), surface.metadata and surface.metadata.comment
    )


def _has_checksum_of_data(path: Path) -> bool:
    """SurfaceTopography writes that of the data, where the standard has that of ``main.xml``."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        for own in (name for name in names if name.split("/")[-1] == _CHECKSUM):
            digest, _, named = archive.read(own).decode(errors="replace").strip().partition(" *")
            member = own.removesuffix(_CHECKSUM) + named
            if named != _MAIN and member in names:
                found = hashlib.md5(archive.read(member), usedforsecurity=False).hexdigest()
                return found == digest.lower()
    return False


def _placed(path: Path, layer: Any) -> tuple[Floats, tuple[float, float]]:
    """The grid follows a rotation by quarter turns. Any other would need resampling."""
    rotation, (across, down) = layer.placement.rotation, layer.spacing
    if not layer.placement.has_rotation:
        return layer.z + layer.placement.offset[2], (across, down)
    height = layer.points()[..., 2]
    heights = layer.z[layer.valid]
    extent = [across * height.shape[1], down * height.shape[0], heights.size and np.ptp(heights)]
    is_swapped = abs(rotation[0, 1]) > abs(rotation[0, 0])
    followed = np.sign(rotation[:2]) * np.eye(2, 3)[:: -1 if is_swapped else 1]
    if is_swapped:
        height, across, down = height.T, down, across
    if (shift := max(abs(rotation[:2] - followed) @ extent / (across, down))) > _UNSEEN_SHIFT:
        warn(
            "rotated-grid",
            f"the rotation in {path} was applied to the heights, but would also move their places "
            f"by up to {shift:.3g} pixels; resample it before comparing it with another map",
        )
    x_sign, y_sign = (-1 if row.min() < 0 else 1 for row in followed)
    return np.ascontiguousarray(height[::y_sign, ::x_sign]), (across, down)
