"""Video: SER, and through OpenCV's FFmpeg AVI, MP4, MOV, MKV and WMV."""

import math
import os
import re
import struct
import threading
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._support.extras import require
from ..._support.types import Array
from .._stored import (
    MAX_FRAME_PIXELS,
    MAX_FRAMES,
    Caveat,
    Index,
    RefusedError,
    Stored,
    mosaic_caveat,
    undecodable,
)
from .avi import deep_grey

# Recorders put their own names first. Any other is known by what follows: a number of its own, the
# colours, the byte order, the columns and rows, and the bits.
SER_SIGNATURE = (
    rb"LUCAM-RECORDER|[ -~\0]{14}.{4}[\0\x08-\x0b\x10-\x13\x64\x65]\0{3}[\0\x01]\0{3}"
    rb"(?:..\0\0){2}[\x01-\x10]\0{3}"
)
_SER_HEADER_BYTES = 178
_SER_BAYER = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}
_SER_RGB, _SER_BGR = 100, 101
# FFmpeg's tags of the pixel formats that OpenCV hands over untouched.
_GREY = {b"Y800": "u1", b"Y1\0\x10": "u2"}
# Codecs in which each packet is one frame, so that frames can be counted without decoding.
_INTRA = {b"\0\0\0\0", b"FFV1", b"MJPG", b"Y800", b"GREY", b"HFYU", b"FFVH", b"MPNG"}
# Decoding this many frames costs about as much as a seek.
_NEAR = 32


def ser(path: Path) -> list[Stored]:
    with open(path, "rb") as file:
        colour, _, columns, rows, bits, count = struct.unpack("<18x6I", file.read(42))
    shape = (count, rows, columns, 3)[: 4 if colour in (_SER_RGB, _SER_BGR) else 3]
    stored_type = np.dtype("<u2" if bits > 8 else "u1")
    size = math.prod(shape[1:]) * stored_type.itemsize
    end = _SER_HEADER_BYTES + count * size
    if rows * columns <= MAX_FRAME_PIXELS and count <= MAX_FRAMES:
        if not count * size or end > path.stat().st_size:
            raise OSError(f"it declares {count} frames and holds fewer")
        if bits > 8:
            middle = _SER_HEADER_BYTES + (count // 2) * size + size // 4 * 2
            sample = np.fromfile(path, "<u2", min(size // 4, 1 << 16), offset=middle)
            stored_type = np.dtype(">u2" if _is_big_endian(sample, bits) else "<u2")

    def read(index: Index) -> Array:
        frames = np.memmap(path, stored_type, "r", _SER_HEADER_BYTES, shape)
        return np.array((frames[..., ::-1] if colour == _SER_BGR else frames)[index])

    return [
        Stored(
            "",
            shape,
            stored_type,
            read,
            "FYXC"[: len(shape)],
            offsets=range(_SER_HEADER_BYTES, end, size) if stored_type.isnative else (),
            caveat=mosaic_caveat(_SER_BAYER[colour]) if colour in _SER_BAYER else None,
        )
    ]


def _is_big_endian(sample: Array, bits: int) -> bool:
    """Programs set SER's flag for this either way round, so the pixels have to tell."""
    little, big = sample.astype(float), sample.byteswap().astype(float)
    if (little.max() < 1 << bits) != (big.max() < 1 << bits):
        return bool(big.max() < 1 << bits)
    # With its bytes swapped, an image is noise. Six samples on lies the same colour, of any layout.
    rough_little, rough_big = (abs(v[6:] - v[:-6]).sum() / (v.std() or 1) for v in (little, big))
    if abs(rough_big - rough_little) > 0.3 * rough_little:
        return bool(rough_big < rough_little)
    return bool(
        abs(np.diff(big)).sum() * little.std() < 0.7 * abs(np.diff(little)).sum() * big.std()
    )


def movie(path: Path) -> list[Stored]:
    with open(path, "rb") as file:
        if _declared_size(file) > path.stat().st_size:
            raise OSError("it is shorter than its header says")
    if arrays := deep_grey(path):
        return arrays
    decoder = _Decoder(path)
    return [
        Stored(
            "",
            decoder.shape,
            decoder.dtype,
            decoder.read,
            "FYXC"[: len(decoder.shape)],
            in_turn=True,
            caveat=decoder.caveat,
        )
    ]


def _declared_size(file: IO[bytes]) -> int:
    """FFmpeg reads a truncated file as a shorter one."""
    end = 0
    while len(head := file.read(16)) == 16:
        if head.startswith(b"RIFF"):
            size = 8 + int.from_bytes(head[4:8], "little")
        elif head.startswith((b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67")):
            # Matroska's header and segment. A length of all ones is unknown.
            width = 9 - head[4].bit_length()
            unknown = (1 << 7 * width) - 1
            length = int.from_bytes(head[4 : 4 + width]) & unknown
            size = 0 if length == unknown else 4 + width + length
        elif head[4:8].isalpha():
            size = int.from_bytes(head[8:] if head[:4] == b"\0\0\0\1" else head[:4])
        else:
            break
        if size < 8:
            break
        end = file.seek(end + size)
    return end


class _Decoder:
    """Keeps its place in the file, so that reading in order decodes each frame once."""

    def __init__(self, path: Path) -> None:
        self._cv2 = cv2 = require("cv2", "video")
        self._path, self._lock = path, threading.Lock()
        self._capture: Any = None
        self._next = 0
        self._is_grey = False
        capture = self._open()
        pixels, codec = (
            (int(capture.get(key)) % 2**32).to_bytes(4, "little")
            for key in (cv2.CAP_PROP_CODEC_PIXEL_FORMAT, cv2.CAP_PROP_FOURCC)
        )
        rows, columns, count = (
            int(capture.get(key))
            for key in (
                cv2.CAP_PROP_FRAME_HEIGHT,
                cv2.CAP_PROP_FRAME_WIDTH,
                cv2.CAP_PROP_FRAME_COUNT,
            )
        )
        self._is_grey = pixels in _GREY
        self.dtype = np.dtype(_GREY.get(pixels, "u1"))
        self.caveat = None if self._is_grey else _loss_of_depth(pixels)
        self._times: list[float] = []
        # The count in the header is an estimate, good only for refusing what is far too large.
        if rows * columns <= MAX_FRAME_PIXELS and count <= MAX_FRAMES:
            if codec.upper() in _INTRA:
                capture.set(cv2.CAP_PROP_FORMAT, -1)
            while len(self._times) <= MAX_FRAMES and capture.grab():
                self._times.append(capture.get(cv2.CAP_PROP_POS_MSEC))
            if not (count := len(self._times)):
                raise undecodable(path, f"a video in the codec {codec.decode('latin-1')!r}")
        self._can_seek = all(a < b for a, b in pairwise(self._times))
        self.shape = (count, rows, columns, 3)[: 3 if self._is_grey else 4]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Decoder, (self._path,)

    def _open(self) -> Any:
        cv2 = self._cv2
        # Absolute, so that FFmpeg takes no part of the name for a protocol.
        name = str(self._path.absolute())
        # OpenCV needs a name that is not Unicode as bytes, and before version 5 any other as text.
        is_unicode = not re.search("[\ud800-\udfff]", name)
        capture = cv2.VideoCapture(name if is_unicode else os.fsencode(name), cv2.CAP_FFMPEG)
        if not capture.isOpened():
            raise RefusedError(f"{self._path} is damaged, or holds no video that FFmpeg can decode")
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
        # Converting would cut 16 bits to 8.
        capture.set(cv2.CAP_PROP_CONVERT_RGB, int(not self._is_grey))
        return capture

    def read(self, index: Index) -> Array:
        number = index[0]
        if not isinstance(number, int):
            raise RefusedError(
                f"the frames of {self._path} follow in time; leave out axis (--axis)"
            )
        with self._lock:
            if self._capture is None or not 0 <= number - self._next <= _NEAR:
                self._go_near(number)
            while self._next <= number and self._capture.grab():
                self._next += 1
            frame = self._capture.retrieve()[1] if self._next > number else None
            if frame is None or self._next == self.shape[0]:
                self._capture = None
        if frame is None or frame.shape != self.shape[1:] or frame.dtype != self.dtype:
            raise OSError(f"frame {number} cannot be decoded")
        return np.asarray((frame if self._is_grey else frame[:, :, ::-1])[index[1:]])

    def _go_near(self, number: int) -> None:
        """Seeking goes by a nominal frame rate, so it counts only if it lands at the right time."""
        if self._can_seek and number > _NEAR:
            capture = self._capture or self._open()
            capture.set(self._cv2.CAP_PROP_POS_FRAMES, number)
            if capture.grab() and capture.get(self._cv2.CAP_PROP_POS_MSEC) == self._times[number]:
                self._capture, self._next = capture, number + 1
                return
            self._can_seek, self._capture = False, None
        if self._capture is None or number < self._next:
            self._capture, self._next = self._open(), 0


def _loss_of_depth(pixels: bytes) -> Caveat | None:
    """FFmpeg's tags of deep formats end in the number of bits, and are reversed if big-endian."""
    if pixels == b"RGB\x0f":
        return Caveat(
            "bit-depth",
            "declares 5 bits for each colour, and was read so; if it holds 16-bit grey, as some "
            "programs write it, record it as SER or FFV1",
        )
    for tag in (pixels, pixels[::-1]):
        is_planar = tag[:2] in (b"Y1", b"Y2", b"Y3", b"Y4", b"G3", b"G4") and 8 < tag[3] <= 16
        if is_planar or tag in (b"RGB0", b"BGR0", b"RBA@", b"BRA@"):
            return Caveat(
                "bit-depth",
                f"has {tag[3] if is_planar else 16} bits, of which only 8 can be decoded; for full "
                "depth, convert it with: ffmpeg -i IN -c:v ffv1 -pix_fmt gray16le OUT.mkv",
            )
    return None
