"""Reading an image that says which pixels to keep."""

import numpy as np

from .._support.types import Array, FilePath, Mask
from .._support.warnings import warn
from ._colour import highest_variance_channel
from ._layout import frames_in
from ._naming.discovery import find

# A drawing has mid-tones only along its edges; a photograph has them everywhere.
_MOST_MID_TONES = 0.1


def read_mask(path: FilePath, shape: tuple[int, ...], kind: str = "mask") -> Mask:
    """True where the image, of ``shape`` (rows, columns), is neither black nor transparent."""
    name = f"the {kind} {path}"
    found, _ = find(path)
    parts = [
        p for f, arrays in found.items() for p in frames_in(f, arrays, None, None, alone=False)
    ]
    actual = (sum(part.length for part in parts), *parts[0].shape)
    if actual != (1, *shape):
        raise ValueError(f"{name} has shape {actual}; it must be one image of shape {tuple(shape)}")
    image = np.atleast_3d(np.nan_to_num(parts[0].read(0, {}).astype(np.float32)))
    colours = image[:, :, : 3 if image.shape[2] > 2 else 1]
    values = colours[:, :, highest_variance_channel([colours]) or 0]
    if parts[0].stored.shown_inverted:
        values = _as_displayed(f"the {kind} {parts[0].path}", values)
    opaque = _bright(image[:, :, -1]) if image.shape[2] in (2, 4) else np.ones(shape, bool)
    # Some programs leave an alpha channel that they do not use at zero.
    if opaque.any() and not opaque.all():
        return _cut_out(name, colours.max(axis=2), opaque)
    if values.max() <= 0:
        raise ValueError(f"{name} is all black, which leaves no pixels")
    return _bright(values)


def _bright(values: Array) -> Mask:
    """Over half way, since a JPEG's black is not quite zero."""
    return np.asarray(values > values.max() / 2)


def _as_displayed(name: str, values: Array) -> Array:
    warn(
        "inverted-mask",
        f"{name} displays its zeros as white, so they are kept and its other pixels left "
        "out; if the opposite was meant, save it as PNG or NPY",
    )
    return np.asarray(values.max() - values) if values.any() else np.ones_like(values)


def _cut_out(name: str, values: Array, opaque: Mask) -> Mask:
    visible = values[opaque]
    if visible.max() <= 0:
        raise ValueError(
            f"{name} is black on a transparent ground, and either could be the part to "
            "keep; paint that part white"
        )
    mid_tones = (abs(visible / visible.max() - 0.5) < 0.4).mean()
    return opaque if mid_tones > _MOST_MID_TONES else _bright(values * opaque)
