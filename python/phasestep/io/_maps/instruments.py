"""Instruments' own maps. We only recognise them; SurfaceTopography reads them."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..._support.extras import require
from ..._support.types import Floats
from .._stored import MAX_LOADED_BYTES, RefusedError, check_size, naming

# Of SurfaceTopography's formats, those that hold a surface and are nothing else. It would also take
# any text, array or stream of bytes for one, so it is not asked what a file is.
_EXTENSIONS = frozenset(
    """.al3d .bcr .bcrf .datx .frt .gwy .lext .mnt .nms .opd .opdx .os3d .plu .plux .sdf .sur .tmd
    .vk3 .vk4 .vk6 .vk7 .zmg .zon""".split()  # noqa: SIM905
)
# Where the software of Zygo and of 4D Technology keeps a surface in HDF5.
ZYGO_SURFACE = "Data/Surface"
FOUR_D_SURFACES = "measurement0/genraw/data", "Measurement/SurfaceInWaves"


def is_readable(path: Path) -> bool:
    return path.suffix.lower() in _EXTENSIONS or _has_any(path, ZYGO_SURFACE)


def is_from_four_d(path: Path) -> bool:
    return _has_any(path, *FOUR_D_SURFACES)


def _has_any(path: Path, *names: str) -> bool:
    """Whether it is an HDF5 file with any of these."""
    with open(path, "rb") as file:
        if file.read(4) != b"\x89HDF":
            return False
    with naming(path), require("h5py", "io").File(path, "r") as file:
        return any(name in file for name in names)


def holds(names: Iterable[str], *surfaces: str) -> bool:
    """Whether any of the datasets of an HDF5 file is one of these, or lies in it."""
    return any(re.match(rf"(?:{'|'.join(surfaces)})(?:/|$)", name) for name in names)


def four_d_refusal(path: Path) -> RefusedError:
    return RefusedError(
        f"{path} is a finished map from 4D Technology's software, in a layout that phasestep "
        "cannot read; export it as .dat or .opd for phasestep surface (Surface.load)"
    )


def read(path: Path) -> tuple[Floats, tuple[float, float]]:
    """Heights, and the spacing along x and y. All are in metres."""
    formats = require("SurfaceTopography.IO", "instruments")
    suffix = path.suffix.lower() if path.suffix.lower() in _EXTENSIONS else ".datx"
    kind = next(each.format() for each in formats.readers if suffix[1:] in each.file_extensions())
    with naming(path, "damaged, or of a kind that SurfaceTopography cannot read"):
        with formats.open_topography(str(path), kind) as reader:
            channel = reader.default_channel
            if channel.dim != 2 or not (channel.is_uniform and channel.is_height_channel):
                raise RefusedError(f"{path} is not a map of heights on a regular grid")
            check_size(f"the map in {path}", 8 * math.prod(channel.nb_grid_pts), MAX_LOADED_BYTES)
            topography = channel.topography().to_unit("m")
            # It indexes x first.
            height = np.ma.filled(topography.heights().astype(np.float64), np.nan).T
        across, down = map(float, topography.pixel_size)
    return np.ascontiguousarray(height), (across, down)
