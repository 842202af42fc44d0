"""Labelling the pixels of an unwrapped map by the region whose whole turns they share."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._support.sampling import box_round
from ..._support.types import Array, Floats, Mask
from .._morphology import inner, near
from .doubts import CLIFF_HEIGHT, Doubts
from .islands import settled_turns

# In radians a pixel. Aliased fringes look this broad only when they have five times that slope.
_BROAD = math.pi / 3
# A region is not aliased if it has this many times the broad fringes of the rest. In a bowl, an
# aliased null is up to twice as wide as a true one at the border, each way.
_BROAD_ODDS = 4
# In pixels: half of the longest gap in a cliff that no tile shows.
_GAP = 6


class Regions(NamedTuple):
    # 0 where there is no phase, 1 for the region that can be trusted, and the others by size.
    labels: Array
    # What parts them: "undersampling", "noise", "cliff" or "islands".
    causes: list[str]

    def share_apart(self) -> float:
        """Find the share of the pixels with a phase that lie outside region 1."""
        return float(1 - np.count_nonzero(self.labels == 1) / np.count_nonzero(self.labels))


def find_regions(values: Floats, islands: int) -> Regions | None:
    """Find the regions of an image that has so many islands; None if it is all one.

    Islands that can be joined are moved by their whole turns, in place.
    """
    doubts = Doubts.of(values)
    if doubts is None and islands <= 1:
        return None
    sound = valid = np.isfinite(values)
    causes, lines = [], None
    if doubts:
        found = {"undersampling": doubts.folds, "noise": doubts.noise, "cliff": doubts.cliffs}
        causes = [cause for cause, tiles in found.items() if tiles.any()]
        sound = valid & ~_pixels(doubts.noise, valid)
        lines = _pixels(doubts.folds | doubts.cliffs, valid)
    labels = pieces = _parts(values, sound)
    if lines is not None and lines.any():
        labels = _parts(values, sound & ~lines)
    if pieces.max() > 1:
        labels, are_joined = _joined(values, pieces, labels)
        causes += [] if are_joined or islands <= 1 else ["islands"]
    del pieces
    trusted = _unaliased(values, labels) if "undersampling" in causes else 1
    if doubts:
        labels = _ranked(_with_margins(values, labels, sound, doubts), trusted)
    elif labels.max() > 1:
        labels = _ranked(labels, trusted)
    return Regions(labels, causes) if labels.max() > 1 else None


def _pixels(tiles: Mask, like: Array) -> Mask:
    every = tiles.repeat(_core.TILE, axis=1).repeat(_core.TILE, axis=0)
    return every[: len(like), : like.shape[1]]


def _parts(values: Floats, kept: Mask) -> Array:
    return _core.label_parts(values, kept).reshape(values.shape)


def _joined(values: Floats, islands: Array, parts: Array) -> tuple[Array, bool]:
    """Join the largest part of each island to part 1, if it can be; and say whether all could."""
    home = np.zeros(parts.max() + 1, np.intp)
    home[parts] = islands
    home[0] = 0
    if len(home) == 1:
        return parts, False
    # Parts are numbered by size, so the first of an island is its largest.
    its_island, largest = np.unique(home, return_index=True)
    speaks = np.zeros(len(home), parts.dtype)
    speaks[largest] = largest
    turns, is_settled = settled_turns(values, parts if parts is islands else speaks[parts])
    is_settled = np.pad(is_settled, (0, len(home) - len(is_settled)))
    if turns.any():
        of_island = np.zeros(islands.max() + 1)
        of_island[its_island] = math.tau * turns[largest]
        values -= of_island[islands]
    merged = np.where(is_settled, 1, np.arange(len(home), dtype=parts.dtype))
    return merged[parts], bool(is_settled[largest[1:]].all())


def _with_margins(values: Floats, labels: Array, sound: Mask, doubts: Doubts) -> Array:
    """Let each region grow up to the cliffs, and number what none can claim.

    Region 1 grows last, and only where a cliff shows, so that a leak costs pixels and no height.
    """
    if doubts.cliffs.any():
        free = sound & _pixels(doubts.cliffs & ~doubts.folds, sound)
        box = box_round(free)
        free[box] &= ~_barriers(values[box])
        _grow(labels, free, is_main=False)
        _grow(labels, free & ~_pixels(doubts.unseen, sound), is_main=True)
    rest = _parts(values, np.isfinite(values) & (labels == 0))
    return np.add(rest, max(labels.max(), 1), out=labels, where=rest > 0)


def _barriers(values: Floats) -> Mask:
    """Find the pixels beside a jump, and those in the short gaps where a steep cliff fades."""
    jumps = np.zeros(values.shape, bool)
    for lines, marks in ((values, jumps), (values.T, jumps.T)):
        marks[1:-1] |= abs(np.diff(lines.astype(np.float32), 2, axis=0)) > CLIFF_HEIGHT / 2
    return near(jumps, _GAP) & inner(near(jumps | np.isnan(values), _GAP), _GAP)


def _grow(labels: Array, free: Mask, *, is_main: bool) -> None:
    """Spread labels over the free pixels, as far as a cliff's tiles and their margin, in place."""
    flat, (height, width) = labels.reshape(-1), labels.shape
    pixels = np.flatnonzero(free & (labels == 0))
    rows, columns = np.divmod(pixels, width)
    steps = [
        -1 * (columns > 0),
        1 * (columns < width - 1),
        -width * (rows > 0),
        width * (rows < height - 1),
    ]
    neighbours = pixels + np.array(steps)
    for _ in range(2 * _core.TILE):
        offers = flat[neighbours]
        offer = (
            (offers == 1).any(axis=0) if is_main else (offers * (offers > 1)).max(axis=0, initial=0)
        )
        flat[pixels] = offer
        pixels, neighbours = pixels[offer == 0], neighbours[:, offer == 0]


def _unaliased(values: Floats, labels: Array) -> int:
    """Find the label that has the broad fringes, or else 0. The two sides of a fold look alike."""
    corners = np.s_[:: _core.TILE, :: _core.TILE]
    down, across = (abs(np.diff(values[corners], axis=axis, append=np.nan)) for axis in (0, 1))
    is_broad = (np.maximum(down, across) < _BROAD * _core.TILE) & (labels[corners] > 0)
    broad = np.bincount(labels[corners][is_broad], minlength=1)
    return int(broad.argmax()) if broad.max() > _BROAD_ODDS * (broad.sum() - broad.max()) else 0


def _ranked(labels: Array, trusted: int) -> Array:
    """Number the regions by size, after the one that can be trusted, which may be none."""
    sizes = np.zeros(max(labels.max(), 1) + 1, np.intp)
    np.add.at(sizes, labels.reshape(-1), 1)
    others = np.argsort(-sizes, kind="stable")
    others = others[(others != 0) & (others != trusted)]
    numbers = np.zeros(len(sizes), np.int32)
    numbers[others], numbers[trusted] = np.arange(2, len(others) + 2), trusted > 0
    return numbers[labels]
