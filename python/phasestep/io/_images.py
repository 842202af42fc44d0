"""Image formats: PNG, JPEG, BMP and PGM."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._extras import require
from .._files import SOFTWARE
from .._types import Array
from ._stored import Stored, loaded_whole


def _pillow(kind: str, path: Path) -> Any:
    """Without ``Image.open``, whose limit on size would apply in place of ours."""
    return getattr(require(f"PIL.{kind}ImagePlugin", "io"), f"{kind}ImageFile")(path)


def png(path: Path) -> list[Stored]:
    with _pillow("Png", path) as image:
        if image.info.get("Software") == SOFTWARE:
            return []
        shape, has_alpha = (image.height, image.width), image.has_transparency_data
    with open(path, "rb") as file:
        depth, colour_type = file.read(26)[24:]
    colours = (3 if colour_type & 2 else 1) + has_alpha

    def read() -> Array:
        # Pillow would cut 16-bit colour to 8 bits.
        return np.asarray(require("imagecodecs", "io").png_decode(path.read_bytes()))

    return [_image(shape, colours, "u2" if depth == 16 else "u1", read)]


def picture(kind: str, path: Path) -> list[Stored]:
    """``kind`` is "Jpeg" or "Bmp"."""
    with _pillow(kind, path) as image:
        shape, colours = (image.height, image.width), 1 if image.mode == "L" else 3

    def read() -> Array:
        with _pillow(kind, path) as image:
            return np.asarray(image if image.mode in ("L", "RGB") else image.convert("RGB"))

    return [_image(shape, colours, "u1", read)]


def _image(shape: tuple[int, int], colours: int, dtype: str, read: Callable[[], Array]) -> Stored:
    if colours == 1:
        return loaded_whole("", shape, np.dtype(dtype), read, "YX")
    return loaded_whole("", (*shape, colours), np.dtype(dtype), read, "YXC")


def netpbm(path: Path) -> list[Stored]:
    """Pillow would stretch a 10- or 12-bit PGM to 16 bits."""
    module = require("netpbmfile", "io")
    with module.NetpbmFile(path) as file:
        shape, dtype = (file.frames, file.height, file.width, file.depth), file.dtype
    return [loaded_whole("", shape, dtype, lambda: module.imread(path).reshape(shape), "FYXC")]
