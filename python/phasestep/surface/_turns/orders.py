"""Settling the fringe order of a pixel by its neighbours, where its phases leave it in doubt."""

from __future__ import annotations

import math

import numpy as np

from ..._support.angles import wrap
from ..._support.sampling import FOR_A_FIT
from ..._support.types import Array, Floats, Indices
from .._periods import SURE, AbsolutePosition

# This share of the neighbours that have a say must propose one order, and at least so many.
_MAJORITY, _LEAST_VOTES = 0.75, 2
# The first asks every neighbour, and the others only those that are settled by then.
_ROUNDS = 3


def settle_orders(
    found: AbsolutePosition, phases: list[Array], periods: Floats, stds: list[Array]
) -> None:
    """Give each pixel in doubt the order that its neighbours propose, or else NaN, in place.

    A pixel stands alone only if the odds against its next order exceed the number of pixels. A
    neighbour proposes its own position, moved by the difference in phase of the longest period.
    The pixel's own phases must not rule that out.
    """
    image, longest = np.atleast_2d(found.position), periods.argmax()
    limit = max(2 * math.log(image.size), SURE)
    doubtful = np.flatnonzero(found.margin < limit)
    if not len(doubtful):
        return
    width = image.shape[1]
    known, guide = (
        np.pad(np.atleast_2d(x), 1, constant_values=np.nan).ravel()
        for x in (image, phases[longest])
    )
    around = np.delete(np.add.outer([-width - 2, 0, width + 2], [-1, 0, 1]), 4)[:, None]

    def misfit(pixels: Indices, position: Floats) -> tuple[Floats, Floats]:
        """Find the best position within the order of this one, and its χ²."""
        weights = np.array([std.flat[pixels] for std in stds], np.float64) ** -2
        rates = math.tau / periods[:, None]
        rest = wrap(np.array([phase.flat[pixels] for phase in phases]) - rates * position)
        move = (weights * rates * rest).sum(axis=0) / (weights * rates**2).sum(axis=0)
        return position + move, (weights * (rest - rates * move) ** 2).sum(axis=0)

    def proposed(pixels: Indices) -> Floats:
        places, own = pixels + 2 * (pixels // width) + width + 3, image.flat[pixels]
        moves = wrap(guide[places] - guide[places + around]) * periods[longest] / math.tau
        away = wrap((known[places + around] + moves - own) * math.tau / found.range)
        orders = np.sort(np.round(away * found.range / math.tau / periods.min()), axis=0)
        voters = np.isfinite(orders).sum(axis=0)
        order = orders[voters // 2 % len(orders), np.arange(len(pixels))]
        is_carried = (orders == order).sum(axis=0) >= np.maximum(_MAJORITY * voters, _LEAST_VOTES)
        position, chi_square = misfit(pixels, own + order * periods.min())
        is_carried &= chi_square < misfit(pixels, own)[1] + limit
        return np.where(is_carried, position % found.range, np.nan)

    for _ in range(_ROUNDS):
        batches = np.array_split(doubtful, len(doubtful) // FOR_A_FIT + 1)
        settled = np.concatenate([proposed(batch) for batch in batches])
        known[doubtful + 2 * (doubtful // width) + width + 3] = settled
        doubtful = doubtful[np.isnan(settled)]
    image[...] = known.reshape(-1, width + 2)[1:-1, 1:-1]
