import copy
import struct
import sys

import numpy as np
import phasestep as ps
import pytest

cv2 = pytest.importorskip("cv2")

ROWS, COLUMNS = np.mgrid[:24, :32]
FRINGES = np.array([0.5 + 0.4 * np.cos(COLUMNS / 5 + ROWS / 9 + 0.7 * n) for n in range(80)])
DEEP, BYTES = (FRINGES * 65535).astype("u2"), (FRINGES * 255).astype("u1")
COLOUR = np.stack([BYTES, BYTES // 9, BYTES // 7], axis=-1)


def movie(path, frames, codec="FFV1"):
    options = [cv2.VIDEOWRITER_PROP_IS_COLOR, int(frames.ndim == 4)]
    options += [cv2.VIDEOWRITER_PROP_DEPTH, cv2.CV_16U if frames.itemsize == 2 else cv2.CV_8U]
    code = cv2.VideoWriter.fourcc(*codec)
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, code, 25, (32, 24), options)
    for frame in frames:
        writer.write(frame[..., ::-1].copy() if frames.ndim == 4 else frame)
    writer.release()
    return path


def ser(path, frames, colour=0, bits=None, flag=0, shape=None):
    count, rows, columns = shape or frames.shape[:3]
    fields = struct.pack("<7I", 0, colour, flag, columns, rows, bits or 8 * frames.itemsize, count)
    header = (b"LUCAM-RECORDER" + fields).ljust(178, b"\0")
    path.write_bytes(header + frames.tobytes() + bytes(8 * len(frames)))
    return path


def assert_reads(source, expected, **options):
    np.testing.assert_array_equal(ps.io.read_frames(source, **options), expected, strict=True)


@pytest.mark.parametrize("name", ["scan.avi", "scan.mkv"])
@pytest.mark.parametrize(("frames", "expected"), [(BYTES, BYTES), (DEEP, DEEP), (COLOUR, BYTES)])
def test_lossless_video_at_full_depth(tmp_path, name, frames, expected):
    path = movie(tmp_path / name, frames)
    assert_reads(path, expected)
    assert_reads(tmp_path, expected[70:40:-3], frames=slice(70, 40, -3))


def test_uncompressed_16_bit_avi(tmp_path):
    def chunk(name, *parts):
        data = b"".join(parts)
        return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)

    form = chunk(b"strf", struct.pack("<3i2h4s20x", 40, 32, 24, 1, 16, b"Y16 "))
    frames = [chunk(b"00db", frame.astype("<u2").tobytes()) for frame in DEEP]
    first = chunk(b"LIST", b"movi", *frames[:50], chunk(b"00db"), chunk(b"JUNK", b"odd"))
    data = chunk(b"RIFF", b"AVI ", chunk(b"LIST", b"hdrl", chunk(b"LIST", b"strl", form)), first)
    data += chunk(b"RIFF", b"AVIX", chunk(b"LIST", b"movi", *frames[50:]))
    (tmp_path / "scan.avi").write_bytes(data)
    assert_reads(tmp_path, DEEP)
    (tmp_path / "scan.avi").write_bytes(data[:-100])
    with pytest.raises(ValueError, match="truncated"):
        ps.io.read_frames(tmp_path)


def test_a_series_can_be_copied_and_sent_to_a_worker(tmp_path):
    cloudpickle = pytest.importorskip("cloudpickle")
    np.save(tmp_path / "stack.npy", COLOUR)
    for path in (tmp_path / "stack.npy", movie(tmp_path / "scan.avi", COLOUR)):
        series = ps.io.open_frames(path)
        for twin in (copy.deepcopy(series), cloudpickle.loads(cloudpickle.dumps(series))):
            np.testing.assert_array_equal(twin[40], BYTES[40])


def test_red_is_red(tmp_path):
    assert_reads(movie(tmp_path / "scan.avi", COLOUR), BYTES // 7, channel="blue")
    assert_reads(ser(tmp_path / "rgb.ser", COLOUR, 100), BYTES // 7, channel="blue")
    assert_reads(ser(tmp_path / "bgr.ser", COLOUR, 101), BYTES // 7, channel="red")


@pytest.mark.parametrize(("name", "codec"), [("scan.mp4", "mp4v"), ("scan.avi", "MJPG")])
def test_any_frame_of_a_compressed_video(tmp_path, name, codec):
    series = ps.io.open_frames(movie(tmp_path / name, np.stack([BYTES] * 3, -1), codec))
    frames = np.array(list(series))
    assert abs(frames - BYTES.astype(float)).mean() < 4
    for number in (70, 3, 50, 49, 79, 0, 0):
        np.testing.assert_array_equal(series[number], frames[number])


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("frames", "bits"), [(DEEP, 16), (DEEP >> 4, 12), (DEEP >> 4 << 4, 16)])
def test_ser_in_either_byte_order_whatever_its_flag(tmp_path, frames, bits, order, flag):
    assert_reads(ser(tmp_path / "s.ser", frames.astype(order + "u2"), 0, bits, flag), frames)


@pytest.mark.parametrize("recorder", [b"INDI-RECORDER", b"ASI Capture 12", b""])
def test_ser_from_any_recorder(tmp_path, recorder):
    path = ser(tmp_path / "scan", DEEP)
    path.write_bytes(recorder.ljust(14, b"\0") + path.read_bytes()[14:])
    assert_reads(path, DEEP)


def test_a_raw_colour_ser_names_its_pattern(tmp_path):
    path = ser(tmp_path / "s.ser", BYTES, colour=9)
    with pytest.warns(ps.PhasestepWarning, match="--mosaic GRBG"):
        assert_reads(path, BYTES)
    assert_reads(path, BYTES[:, ::2, 1::2], mosaic="GRBG", channel="red")


@pytest.mark.parametrize("keep", [0.01, 0.5, 0.9])
@pytest.mark.parametrize("name", ["scan.avi", "scan.mkv", "scan.mp4", "scan.ser"])
def test_a_truncated_video_is_named(tmp_path, name, keep):
    path = tmp_path / name
    ser(path, BYTES) if "ser" in name else movie(path, COLOUR, "mp4v" if "mp4" in name else "FFV1")
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"{name}.*damaged"):
        ps.io.read_frames(path)


@pytest.mark.parametrize("shape", [(5, 20_000, 20_000), (2_000_000, 24, 32)])
def test_limits(tmp_path, shape):
    with pytest.raises(ValueError, match="limit"):
        ps.io.open_frames(ser(tmp_path / "s.ser", BYTES, shape=shape))


def test_the_limit_on_frames_in_a_movie(tmp_path):
    data = bytearray(movie(tmp_path / "scan.avi", BYTES).read_bytes())
    struct.pack_into("<I", data, data.index(b"strh") + 40, 2_000_000)
    (tmp_path / "scan.avi").write_bytes(data)
    with pytest.raises(ValueError, match="limit"):
        ps.io.open_frames(tmp_path / "scan.avi")


@pytest.mark.parametrize(
    ("pixels", "words"),
    [(b"Y1\0\x0c", "12 bits"), (b"\x10\x001Y", "16 bits"), (b"RGB\x0f", "5 bits")],
)
def test_a_depth_that_cannot_be_kept_is_said(tmp_path, monkeypatch, pixels, words):
    """OpenCV cannot write these formats, so it is made to report FFmpeg's tags for them."""
    path, real = movie(tmp_path / "scan.avi", COLOUR), cv2.VideoCapture

    class Capture:
        def __init__(self, *arguments):
            self.real = real(*arguments)

        def __getattr__(self, name):
            return getattr(self.real, name)

        def get(self, key):
            is_tag = key == cv2.CAP_PROP_CODEC_PIXEL_FORMAT
            return int.from_bytes(pixels, "little") if is_tag else self.real.get(key)

    monkeypatch.setattr(cv2, "VideoCapture", Capture)
    with pytest.warns(ps.PhasestepWarning, match=words):
        ps.io.open_frames(path)


def test_without_the_extra(tmp_path, monkeypatch):
    movie(tmp_path / "overview.avi", BYTES)
    monkeypatch.setitem(sys.modules, "cv2", None)
    with pytest.raises(ImportError, match=r"phasestep\[video\]"):
        ps.io.read_frames(tmp_path)
    np.save(tmp_path / "stack.npy", DEEP[:5])
    assert_reads(tmp_path, DEEP[:5])


def test_a_recorded_video(data):
    series = ps.io.open_frames(data / "video")
    assert series.shape == (1001, 640, 480)
    fringes, blank = (np.std(list(series[first : first + 16]), 0).mean() for first in (508, 0))
    assert fringes > 5 * blank
