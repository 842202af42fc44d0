import numpy as np
import phasestep as ps
import pytest
import tifffile
from phasestep.io._masks import read_mask
from PIL import Image

KEEP = np.hypot(*np.ogrid[-10:20, -15:25]) < 9
WHITE, DRAWN = np.full(KEEP.shape, 255, "u1"), KEEP.astype("u1") * 255
PHOTO = np.random.default_rng(0).integers(0, 256, KEEP.shape, "u1")


def png(*planes, **options):
    return lambda path: Image.fromarray(np.dstack(planes).squeeze()).save(path, "PNG", **options)


MASKS = {
    "grey": png(DRAWN),
    "one bit": png(KEEP),
    "zero and one": png(DRAWN // 255),
    "red": png(DRAWN, 0 * WHITE, 0 * WHITE),
    "opaque": png(DRAWN, DRAWN, DRAWN, WHITE),
    "unused alpha": png(DRAWN, DRAWN, DRAWN, 0 * WHITE),
    "alpha": png(WHITE, WHITE, WHITE, DRAWN),
    "grey alpha": png(WHITE, DRAWN),
    "erased photograph": png(PHOTO, PHOTO, PHOTO, DRAWN),
    "black and erased": png(DRAWN, np.maximum(DRAWN, np.triu(WHITE))),
    "transparent colour": png(np.where(KEEP, 200, 255).astype("u1"), transparency=255),
    "tiff one bit": lambda path: Image.fromarray(KEEP).save(path, "TIFF", compression="group4"),
    "min is white": lambda path: tifffile.imwrite(
        path, ~KEEP, photometric="miniswhite", metadata=None
    ),
}


@pytest.mark.parametrize("kind", MASKS)
def test_black_and_transparent_pixels_are_left_out(tmp_path, kind):
    MASKS[kind](tmp_path / "mask")
    np.testing.assert_array_equal(read_mask(tmp_path / "mask", KEEP.shape), KEEP, strict=True)


def test_a_mask_whose_author_may_not_have_seen_it_inverted(tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", ~KEEP)
    with pytest.warns(ps.PhasestepWarning, match="zeros as white"):
        np.testing.assert_array_equal(read_mask(tmp_path / "mask.tif", KEEP.shape), KEEP)


@pytest.mark.parametrize(
    ("write", "message"),
    [(png(0 * WHITE), "all black"), (png(0 * WHITE, DRAWN), "either"), (png(DRAWN.T), "shape")],
)
def test_unusable_masks(tmp_path, write, message):
    write(tmp_path / "mask")
    with pytest.raises(ValueError, match=message):
        read_mask(tmp_path / "mask", KEEP.shape)
