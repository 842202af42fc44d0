"""Adding whole turns, and saying when they cannot be trusted."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._support import checks
from .._support.extras import importing, require
from .._support.sampling import stride
from .._support.types import Array, Floats
from .._support.warnings import warn
from ._maps import as_image, cleaned, weights_for

# The core tells 255 weights apart, so a few hot pixels must not use up the range: weights are
# capped at this many times the one that a hundredth of the pixels exceed.
_HEADROOM = 4

# In the order of the core's findings.
_CAUSES = (
    "the fringes are undersampled, with under two pixels to each, so null them, or magnify the "
    "image",
    "the phase is too noisy, so filter it with surface.smooth (--smooth 2), or mask the pixels "
    "that have no fringes",
    "the phase has a cliff, whose height is known only modulo a turn, so mask one side of it, or "
    "measure with a longer wavelength or period",
)


class _Weights(NamedTuple):
    values: Array
    # Greater values count as this one.
    cap: float
    # Whether the weights are the squares of the values.
    are_roots: bool


def unwrap(phase: ArrayLike, *, weights: ArrayLike | None = None) -> Floats:
    """Add whole turns to make a phase map continuous.

    Parameters
    ----------
    phase : array
        Radians: a line, an image or a volume. Volumes need scikit-image, from the ``io`` extra,
        and are only checked for islands.
    weights : array, optional
        For a line or an image, how far each pixel is to be trusted: the inverse of its variance,
        such as the modulation squared. Cuts go where it is low. NaN counts as zero.

    Returns
    -------
    array
        float64, and equal to the input modulo 2π. NaN, infinite and masked pixels are NaN. Each
        island of valid pixels gets the turn that brings its mean nearest to zero.

    Raises
    ------
    ValueError
        If ``phase`` has more than three axes, or a weight is negative or infinite.
    MemoryError
        If about 20 bytes for each pixel cannot be had.

    Warns
    -----
    SurfaceWarning
        If noise, undersampling or a cliff leaves whole turns in doubt, or islands cannot be
        joined. They are joined across up to 16 missing pixels, if the slopes on both sides agree.
        The share that it states is the most that may be off, and is often far more than is.

    Notes
    -----
    The turns minimise ``Σ w·(d − g)²`` over neighbouring pixels, where ``d`` is their unwrapped
    difference, ``w`` the harmonic mean of their weights and ``g`` the local mean slope. This is a
    minimum-cost flow between residues: loops of four pixels whose wrapped differences do not sum
    to zero. A map without residues is recovered exactly, in linear time.

    References
    ----------
    M. Costantini, "A novel phase unwrapping method based on network programming", IEEE Trans.
    Geosci. Remote Sens. 36, 813 (1998).

    Examples
    --------
    >>> ps.surface.unwrap([2.0, 3.0, -2.3, -1.3]).round(2).tolist()
    [-4.28, -3.28, -2.3, -1.3]
    """
    wrapped = checks.real_array("phase", phase)
    image = as_image(wrapped)
    if image.ndim > 3:
        raise ValueError(f"phase has shape {wrapped.shape}; it can have at most three dimensions")
    if wrapped.size == 0:
        return cleaned(wrapped)
    if image.ndim == 2:
        capped = None if weights is None else _capped(image, weights_for(wrapped, weights)[0])
        return _image(image, capped).reshape(wrapped.shape)
    if weights is not None:
        raise ValueError(f"phase has shape {wrapped.shape}, but weights are for lines and images")
    unwrapped, islands, share = _volume(image)
    _check_islands(islands, share)
    return unwrapped.reshape(wrapped.shape)


def unwrap_fringes(phase: Array, modulation: Array) -> Floats:
    """``unwrap`` of a line or an image, with the modulation squared as its weights.

    Only a phase with residues needs the squares, so they are left to the core.
    """
    image = as_image(phase)
    return _image(image, _capped(image, as_image(modulation), are_roots=True)).reshape(phase.shape)


def _image(phase: Array, weights: _Weights | None) -> Floats:
    unwrapped, islands = _core.unwrap(phase, weights)
    found, share = _core.diagnose_turns(unwrapped.reshape(phase.shape), islands == 1)
    if causes := [cause for cause, is_found in zip(_CAUSES, found, strict=True) if is_found]:
        warn(
            "turns",
            f"{_rounded_up(share)} of the map is affected, and may be off by whole turns: "
            + "; ".join(causes),
            variant=str(found),
        )
    _check_islands(islands, share)
    return unwrapped


def _check_islands(islands: int, share: float) -> None:
    if islands > 1:
        warn(
            "islands",
            f"the valid pixels form {islands} separate islands, whose offsets from each other are "
            f"unknown by whole turns, so up to {_rounded_up(share)} of the map may be off; compare "
            "heights only within one",
        )


def _rounded_up(share: float) -> str:
    return f"{max(math.ceil(1000 * share), 1) / 1000:.1%}"


def _capped(phase: Array, weights: Array, *, are_roots: bool = False) -> _Weights:
    sample = (slice(None, None, stride(phase)),) * 2
    used = np.sort(weights[sample][np.isfinite(phase[sample]) & (weights[sample] > 0)])
    headroom = math.sqrt(_HEADROOM) if are_roots else _HEADROOM
    cap = headroom * float(used[-1 - used.size // 100]) if used.size else math.inf
    return _Weights(weights, cap, are_roots)


def _volume(phase: Array) -> tuple[Floats, int, float]:
    """The result, the number of its islands, and the share outside the largest."""
    with importing:
        from scipy import ndimage

    unwrapped = cleaned(phase)
    valid = np.isfinite(unwrapped)
    if not valid.any():
        return unwrapped, 0, 0.0
    # scikit-image needs values within ±π, and can hang on a NaN even under its mask.
    tidy = (np.where(valid, unwrapped, 0) + np.pi) % (2 * np.pi) - np.pi
    unwrap_phase = require("skimage.restoration", "io").unwrap_phase
    continuous = np.asarray(unwrap_phase(np.ma.masked_array(tidy, ~valid), rng=0))[valid]
    labels, count = ndimage.label(valid)
    islands = labels[valid] - 1
    sizes = np.bincount(islands)
    means = np.bincount(islands, continuous) / sizes
    turns = (continuous - unwrapped[valid]) / (2 * np.pi)
    unwrapped[valid] += 2 * np.pi * (np.round(turns) - np.round(means / (2 * np.pi))[islands])
    return unwrapped, count, float(1 - sizes.max() / sizes.sum())
