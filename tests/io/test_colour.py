"""Colours, and the mosaics of colour and polarisation cameras."""

import numpy as np
import phasestep as ps
import pytest
import tifffile
from phasestep.io._series import channel_of, read_all, scans_of

PHASE = np.add.outer(np.arange(20) / 9, np.arange(31) / 3)
WAVES = np.cos(PHASE + np.arange(4)[:, None, None] * np.pi / 2)
FRAMES = (2000 + 1500 * WAVES).astype("u2")


def save(folder, images):
    for number, image in enumerate(images):
        tifffile.imwrite(folder / f"f{number}.tif", image)
    return folder


def mosaic(*sites):
    """Sites row by row."""
    image = np.empty((*sites[0].shape[:-2], 40, 62), "u2")
    for place, site in enumerate(sites):
        image[..., place // 2 :: 2, place % 2 :: 2] = site
    return image


@pytest.mark.parametrize("ceiling", [1023, 4095, 65520, 65535])
def test_a_clipped_channel_is_avoided_at_any_depth(tmp_path, ceiling):
    red, green, blue = np.minimum(0.8 + 0.7 * WAVES, 1), 0.3 + 0.2 * WAVES, 0.1 + 0.01 * WAVES
    colour = (np.stack([red, green, blue], -1) * ceiling).astype("u2")
    series = ps.io.open_frames(save(tmp_path, colour))
    assert channel_of(series) == "green"
    np.testing.assert_array_equal(read_all(series), colour[..., 1])


@pytest.mark.parametrize("frames", [FRAMES, np.stack([FRAMES] * 3, -1)])
def test_a_channel_of_grey_frames(tmp_path, frames):
    with pytest.warns(ps.PhasestepWarning, match="--channel.*no effect.*--mosaic"):
        read = ps.io.read_frames(save(tmp_path, frames), channel="red")
    np.testing.assert_array_equal(read, FRAMES)


@pytest.mark.parametrize("pattern", ["RGGB", "bggr", "GRBG", "GBRG"])
def test_one_colour_of_a_bayer_mosaic(tmp_path, pattern):
    colours = {"R": FRAMES, "G": FRAMES // 5, "B": FRAMES // 9}
    save(tmp_path, mosaic(*(colours[letter] for letter in pattern.upper())))
    for channel, expected in [(None, FRAMES), *colours.items()]:
        read = ps.io.read_frames(tmp_path, mosaic=pattern, channel=channel)
        np.testing.assert_array_equal(read, expected, strict=True)


@pytest.mark.parametrize(
    ("layout", "sites"), [("polarization", [2, 1, 3, 0]), ("0,45,-45,90", [0, 1, 3, 2])]
)
def test_a_polarisation_mosaic_is_four_frames(tmp_path, layout, sites):
    image = np.pad(mosaic(*FRAMES[sites]), (0, 1))
    read = ps.io.read_frames(save(tmp_path, [image]), mosaic=layout)
    np.testing.assert_array_equal(read, FRAMES, strict=True)
    series = ps.io.open_frames(save(tmp_path, [image, image // 2]), mosaic=layout)
    np.testing.assert_array_equal(list(map(read_all, scans_of(series))), [FRAMES, FRAMES // 2])


def test_what_is_no_mosaic(tmp_path):
    save(tmp_path, np.stack([FRAMES, FRAMES // 2, FRAMES], -1))
    with pytest.raises(ValueError, match="is in colour"):
        ps.io.read_frames(tmp_path, mosaic="RGGB")
    with pytest.raises(ValueError, match="RGGB, BGGR"):
        ps.io.read_frames(tmp_path, mosaic="0,45,90,180")
    with pytest.raises(TypeError, match="must be text"):
        ps.io.read_frames(tmp_path, mosaic=True)
