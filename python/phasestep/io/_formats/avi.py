"""Uncompressed AVI in 16-bit grey (Y16), which industrial cameras write and FFmpeg cannot read."""

import math
import re
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ..._support.types import Array
from .._stored import MAX_FRAME_PIXELS, MAX_FRAMES, Stored, read_pages

# A stream's format: the size of the header, width, height, planes, bits and codec.
_FORMAT = re.compile(rb"strf.{8}(.{8}).{4}Y16[ \0]", re.DOTALL)
_HEADER_BYTES = 1 << 16


def deep_grey(path: Path) -> list[Stored] | None:
    """None for any other video."""
    with open(path, "rb") as file:
        head = file.read(_HEADER_BYTES).partition(b"movi")[0]
        if not (head.startswith(b"RIFF") and (found := _FORMAT.search(head))):
            return None
        columns, rows = map(abs, struct.unpack("<2i", found[1]))
        shape, starts = (rows, columns), list[int]()
        for start, size in _frames(file):
            if size != 2 * rows * columns and rows * columns <= MAX_FRAME_PIXELS:
                raise OSError(f"frame {len(starts)} has {size} bytes for {columns} × {rows} pixels")
            starts.append(start)
            if len(starts) > MAX_FRAMES:
                break

    def read(number: int) -> Array:
        return np.fromfile(path, "<u2", math.prod(shape), offset=starts[number]).reshape(shape)

    pages = partial(read_pages, read, np.arange(len(starts)))
    return [Stored("", (len(starts), *shape), np.dtype("<u2"), pages, "FYX")]


def _frames(file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Where each lies, and its size. Lists are entered, and other chunks stepped over."""
    place = file.seek(0)
    while len(head := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", head)
        # An empty chunk only holds the place of a frame that was dropped.
        if size and name[2:] in (b"db", b"dc"):
            yield place + 8, size
        place = file.seek(place + (12 if name in (b"RIFF", b"LIST") else 8 + size + size % 2))
