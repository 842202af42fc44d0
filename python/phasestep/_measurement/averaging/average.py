"""``average``: the stages from scans to their mean, in their order.

Each scan is the part, turned by its angle, plus the stand, its own piston and tilt, and an error.
The scans are read four times: to check them, to compare them with a median of a few, to add them
up, and to find their scatter about the mean.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..._support.types import Floats
from ..._support.warnings import capture, emit, messages
from ..._topography.figures import removed_in_words
from ..._topography.surface import Surface
from ...surface._terms import checked_removal
from .items import Item, Source, angles_of, sources_of
from .levelling import Levelling, Sum
from .record import Record
from .result import Average
from .scatter import scatter_of
from .selection import Selection, orient, select
from .separation import Model, Setup, check_direction, least_squares
from .series import Series
from .turntable import in_words

# The means at each angle are held if they have no more pixels in all, and are otherwise read again.
_MOST_HELD_PIXELS = 1 << 25


def average(
    items: Item | Iterable[Item],
    *,
    angles: ArrayLike | None = None,
    remove: str | Iterable[str | tuple[int, int]] | None = "tilt",
) -> Average:
    """The mean of several scans, with error bars from their scatter.

    Scans that are blank, upside down, a turn off in a patch or far from the rest are left out. The
    mean has every pixel that any of the others has.

    Parameters
    ----------
    items : Surface, Measurement, path, or any number of them
        A measurement or a file gives all of its scans. A folder or a pattern gives its saved maps,
        in the order of the numbers in their names. Files are read one at a time, so any number
        fits in memory.
    angles : array, optional
        For each scan or each item, how far the part was turned: radians from x (columns) towards
        y (rows), as in ``Surface.rotate``. Each map is moved onto the pupil of the first and turned
        back, and least squares tells the part from what did not turn. Without angles, pixels are
        averaged where they lie; angles of 0 match pupils that moved.
    remove : str, list or None
        The terms that are each scan's own, as in ``Surface.remove``. The mean is without them too.

    Returns
    -------
    Average
        Its ``surface`` is the mean, with the standard error as its ``std``.

    Raises
    ------
    ValueError
        If a phase is wrapped, all scans are blank, or their units differ; or without angles, their
        shapes or pixel sizes.

    Warns
    -----
    PhasestepWarning
        If a scan is left out, the scans disagree in sign or by whole turns, or the angles look
        like degrees or run the wrong way.

    Notes
    -----
    Scatter shows only what changes between scans. It leaves out the reference flat, retrace error
    and air that stood still.

    Examples
    --------
    >>> y, x = np.mgrid[-1:1:101j, -1:1:101j]
    >>> noise = np.random.default_rng(0).normal(0, 0.04, (16, 101, 101))
    >>> mean = ps.average(ps.Surface(x * y + each, unit="rad") for each in noise)
    >>> print(f"{mean.repeatability:.3f} in one scan, {mean.surface.std.mean():.3f} in the mean")
    0.040 in one scan, 0.010 in the mean
    """
    with capture() as warnings:
        result = average_of(sources_of(items), angles, remove)
    emit(warnings)
    return result._noting(messages(warnings))


def average_of(
    sources: list[Source],
    angles: ArrayLike | None,
    remove: str | Iterable[str | tuple[int, int]] | None,
    *,
    may_turn_over: bool = False,
) -> Average:
    """``may_turn_over`` lets scans of unknown sign take that of the rest."""
    removal = None if remove is None else checked_removal("remove", remove)
    series = Series(sources, None if angles is None else angles_of(sources, angles))
    levelling = Levelling(removal, series.pupil)
    _check_terms(series, levelling)
    turned_over = orient(series, levelling) if may_turn_over else []
    selection = select(series, levelling)
    kept, model = selection.kept, _mean(series, selection, levelling)
    scatter = scatter_of(series, kept, model, levelling)

    shape = series.first.shape
    record = Record(
        [source.name for source in sources],
        series.angles if series.has_angles else None,
        scatter.distances,
        selection.faults,
        turned_over,
        [error.reshape(shape) for error in scatter.errors],
    )
    metadata = series.metadata(kept).after(f"Mean of {record.tally()}")
    if removal and (words := removed_in_words(removal).capitalize()) not in metadata.history:
        metadata = metadata.after(words)

    def surface(values: Floats, variance: Floats, *notes: str) -> Surface:
        values = levelling.rest(values).reshape(shape)
        std = np.where(np.isnan(values), np.nan, np.sqrt(variance).reshape(shape))
        return Surface._of(values, std, metadata.after(*notes))

    variance = scatter.variance if len(kept) > 1 else _own_variance(series, kept[0], model)
    rejected = tuple(selection.faults)
    if scatter.stand_variance is None:
        part = surface(model.part, variance)
        return Average(part, scatter.repeatability, rejected, _record=record)
    inseparable = model.table.inseparable
    part = surface(model.part, variance, f"Not told from the stand: {in_words(inseparable)}")
    stand = np.where(scatter.seen, 0.0 if model.stand is None else model.stand, np.nan)
    fixed = surface(stand, scatter.stand_variance, "What did not turn")
    return Average(part, scatter.repeatability, rejected, fixed, inseparable, _record=record)


def _own_variance(series: Series, number: int, model: Model) -> Floats:
    """Of a lone scan, which has no scatter."""
    if (std := series.sources[number].std()) is None:
        return np.full(series.shape, np.nan)
    variance = np.broadcast_to(np.square(std, dtype=np.float64), series.shape)
    return abs(model.table.turned(variance, -float(series.angles[number])))


def _check_terms(series: Series, levelling: Levelling) -> None:
    terms = levelling.terms
    is_line = len(series.first.shape) < 2
    if is_line and any(n > 2 or abs(m) > 1 for n, m in terms):
        raise ValueError(f"remove is {levelling.removal!r}, but a line has no term beyond power")
    if series.angles.any() and (lone := [(n, m) for n, m in terms if (n, -m) not in terms]):
        n, m = lone[0]
        raise ValueError(
            f"remove has ({n}, {m}), which turns into ({n}, {-m}); with angles, list both"
        )


def _mean(series: Series, selection: Selection, levelling: Levelling) -> Model:
    kept, _, start = selection

    def setups() -> Iterator[Setup]:
        for angle, scans in itertools.groupby(series.each("adding", kept), lambda scan: scan[0]):
            total, expected = Sum(series.shape), start.expected(angle)
            for _, _, values in scans:
                total.add(levelling.aligned(values, expected))
            count = np.count_nonzero(start.table.angles == angle)
            yield Setup(angle, total.mean, int(count), total.count)

    if len(np.unique(start.table.angles)) * start.part.size > _MOST_HELD_PIXELS:
        check_direction(setups(), start.table, levelling)
        return least_squares(setups, start, levelling)
    held = list(setups())
    check_direction(held, start.table, levelling)
    return least_squares(lambda: held, start, levelling)
