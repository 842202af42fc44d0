"""The position that the phases of several periods give, with its origin and its range."""

from __future__ import annotations

import numpy as np

from .. import surface
from .._support.sampling import random_pixels
from .._support.types import Array, Floats
from .._support.warnings import capture, emit, warn
from ..surface._periods import SURE, AbsolutePosition, joint_range, residual_noise, search
from ..surface._turns.orders import settle_orders
from ..surface._turns.regions import Regions
from ..surface._unwrapping import settle, unwrap_fringes
from .wrapped import Wrapped

_ORIGINS = np.radians(np.arange(-180, 180, 2.0))
# Another origin is taken if it leaves this many times less residual than the first frame does.
_BETTER = 1.5
# Radians. A residual below this needs no explaining.
_NEGLIGIBLE = 0.02
# Fewer seams than this, against the image's side or all leaps of half the range, are chance.
_SEAMS = 0.1
# The range is short of the scene if unwrapping in space moves this share of the pixels.
_BEYOND = 0.01


def describe_position(position: Array, periods: list[float], is_relative: bool) -> str:
    if np.isnan(position).all():
        return "not settled at any pixel"
    (low, high), extent = np.nanquantile(position, [_BEYOND, 1 - _BEYOND]), joint_range(periods)
    text = f"mostly {low:.6g} to {high:.6g}; the periods repeat after {extent:.6g}"
    if high > extent * (0.5 if is_relative else 1):
        text += ", so its zero may be off by a multiple of that"
    return text


def absolute_position(
    groups: list[Wrapped], periods: Floats, *, is_relative: bool, keeps_all: bool
) -> tuple[AbsolutePosition, Array]:
    """Find the position, with the labels of its regions.

    Against a reference, the range lies on both sides of zero.
    """
    phases = [group.phase for group in groups]
    valid = np.isfinite(sum(phases))
    if not valid.any():
        raise ValueError("no pixel has fringes at every period; check the frames and the mask")
    with np.errstate(divide="ignore"):
        stds = [1 / (group.modulation * group.algorithm.psa.snr_gain() ** 0.5) for group in groups]
    some_phases, some_stds = (
        [random_pixels(each[valid]) for each in maps] for maps in (phases, stds)
    )
    origin, noise = _origin(some_phases, periods, some_stds)
    start = -joint_range(periods) / 2 if is_relative else 0.0
    zeros = (origin + 2 * np.pi * start / periods) % (2 * np.pi)
    moved = [phase - zero for phase, zero in zip(phases, zeros.tolist(), strict=True)]
    scaled = [noise * std for std in stds]
    with capture() as warnings:
        found = surface.unwrap_periods(moved, periods, std=scaled)
    emit(each for each in warnings if each.code != "fringe-order")
    guess = found.position.copy()
    settle_orders(found, moved, periods, scaled)
    is_unsettled = np.isnan(found.position) & valid
    if (share := np.count_nonzero(is_unsettled) / np.count_nonzero(valid)) > _BEYOND:
        warn(
            "fringe-order",
            "neither their phases nor their neighbours settle the fringe order of "
            f"{share:.0%} of the pixels, so they are {'only a guess' if keeps_all else 'NaN'}; "
            "check the periods, their order, and that every phase is zero at position zero",
        )
    position, regions = _beyond_the_range(found, float(periods.min()))
    labels = regions.labels if regions else np.isfinite(position).astype(np.int32)
    if regions:
        settle(position, regions, keeps_all=keeps_all)
    # They hang together with no others, and so share the last number.
    labels[is_unsettled] = max(labels.max(), 1) + 1
    if keeps_all:
        position = np.where(is_unsettled, guess, position)
    return AbsolutePosition(start + position, found.margin, found.range), labels


def _origin(phases: list[Floats], periods: Floats, stds: list[Floats]) -> tuple[float, float]:
    """The phase that all periods have at position zero, and the factor that ``stds`` lack.

    Calibration counts the shifts from each group's first frame, but a projector may count them
    from another, such as the middle one.
    """

    def noise(origin: float) -> float:
        moved = [phase - origin for phase in phases]
        return residual_noise(moved, periods, stds, search(moved, periods, stds).position)

    radians = float(np.median(stds))
    plain = max(noise(0), 1e-6 / radians)
    if plain * radians < _NEGLIGIBLE:
        return 0.0, plain
    noises = np.array([noise(origin) for origin in _ORIGINS])
    if plain < _BETTER * noises.min():
        return 0.0, plain
    # Origins that fit alike differ only by a constant in the position.
    is_dip = (noises <= np.roll(noises, 1)) & (noises <= np.roll(noises, -1))
    best = np.argmin(np.where(is_dip & (noises <= _BETTER * noises.min()), abs(_ORIGINS), np.inf))
    warn(
        "period-origin",
        f"the periods agree only if each group's shifts are moved by "
        f"{np.degrees(_ORIGINS[best]):.0f}°, so the position may be off by a constant; to fix its "
        "zero, give the shifts as the projector counts them (--shifts)",
    )
    return float(_ORIGINS[best]), float(noises[best])


def _beyond_the_range(found: AbsolutePosition, shortest: float) -> tuple[Floats, Regions | None]:
    """Unwrap the position in space, if it runs smoothly over the end of the range."""
    position, extent = found.position, found.range
    image = np.atleast_2d(position)
    # A seam is where neighbours on either side of the end are under half a fringe apart.
    seams = leaps = 0
    for axis in (0, 1):
        differences = abs(np.diff(image, axis=axis))
        seams += int(np.count_nonzero(differences > extent - shortest / 2))
        leaps += int(np.count_nonzero(differences > extent / 2))
    if seams < _SEAMS * max(min(image.shape), leaps):
        return position, None
    phase = 2 * np.pi * (position / extent - 0.5)
    # A greater margin makes a pixel no safer to unwrap through.
    continuous, regions = unwrap_fringes(phase, np.sqrt(np.minimum(found.margin, SURE)))
    turns = np.round((continuous - phase) / (2 * np.pi))
    is_inner = abs(position - extent / 2) < (extent - shortest / 2) / 2
    if not (known := turns[is_inner & np.isfinite(turns)]).size:
        return position, None
    lowest, highest = np.quantile(known, [_BEYOND, 1 - _BEYOND], method="nearest")
    unwrapped: Floats = position + extent * (turns - lowest)
    if lowest == highest:
        # The scene only touches an end, where noise put some pixels at the other.
        is_near = abs(unwrapped - extent / 2) < extent / 2 + shortest / 4
        return np.where(is_near, unwrapped, position), None
    return unwrapped, regions
