"""Recognising a file by its content, since extensions are often wrong or missing."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from . import _containers, _images, _tiff
from ._stored import Stored, naming

NAMES = "PNG, TIFF, BMP, JPEG, PGM, NPY, NPZ, HDF5, MAT or FITS"
# A file that is named so and is not recognised is a damaged frame, not a note.
EXTENSIONS = frozenset(
    ".png .tif .tiff .bmp .jpg .jpeg .pgm .ppm .npy .npz .h5 .hdf5 .mat .fit .fits .fts".split()  # noqa: SIM905
)

_SIGNATURES: list[tuple[bytes, Callable[[Path], list[Stored]]]] = [
    (rb"\x89PNG\r\n\x1a\n", _images.png),
    (rb"\xff\xd8\xff", partial(_images.picture, "Jpeg")),
    (rb"BM.{12}[\x0c-\x7c]\0\0\0", partial(_images.picture, "Bmp")),
    (rb"II[*+]\0|MM\0[*+]", _tiff.tiff),
    (rb"P[2356](?:(?:\s|#[^\n]*\n)+\d+){3}\s", _images.netpbm),
    (rb"\x93NUMPY", _containers.npy),
    # A zip archive whose first member is an array.
    (rb"PK\x03\x04.{26}[^\0]{1,255}?\.npy", _containers.npz),
    (rb"MATLAB 7\.3", _containers.matlab_hdf5),
    (rb"MATLAB 5\.0|.{124}(?:\0\x01IM|\x01\0MI)", _containers.matlab),
    # HDF5 may start after a user block.
    (rb"(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n", _containers.hdf5),
    (rb"SIMPLE  =", _containers.fits),
]


def arrays_in(path: Path) -> list[Stored] | None:
    """The file's arrays: none if phasestep wrote it, and None if the format is unknown."""
    with open(path, "rb") as file:
        head = file.read(4096)
    for signature, reader in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            with naming(path):
                return reader(path)
    return None
