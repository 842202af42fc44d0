"""What the samples of a scan should be, and the core's two ways of comparing pixels with that."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._calibration.statistics import chi_squared_limit
from ..._demodulation.algorithms import as_psa, field_of
from ..._demodulation.varying import Tables
from ..._psa import PSA
from ..._shift_field import ShiftField
from ..._support.checks import fringe_basis
from ..._support.clipping import Levels
from ..._support.frames import Stack
from ..._support.types import Array, Complexes, Floats, Indices, Mask
from .limits import WILD

# The bits that the screen gives each pixel.
VARIES, SUSPECT = 1, 2
# In standard deviations. Noise exceeds this once in a million.
_RARE = 4.75
# Samples that span this many times what a correction changes are not made by it.
_BEYOND_CORRECTION = 2.0


class Scatter(NamedTuple):
    """The standard deviation of a sample, in a pixel of the usual background and modulation."""

    deviation: float
    background: float
    modulation: float


class PixelFits(NamedTuple):
    """Pixels fitted without their clipped and wild samples, in the unit of the usual modulation."""

    # NaN where too little was left.
    phase: Floats
    modulation: Floats
    background: Floats
    # The factor by which the variance of the phase has grown.
    inflation: Floats
    wild_samples: Floats
    # The greatest residual in standard deviations, before any was left out, and its frame.
    misfit: Floats
    worst_frame: Floats
    # A row of samples for each pixel.
    fitted: Floats


class Expectation(NamedTuple):
    """The core's ``Expected``, for the frames in use and in their unit."""

    tables: Tables
    harmonics: Complexes
    noise: Scatter
    clipping: Levels
    limit: float = WILD

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.tables.y), len(self.tables.x)

    def within(self, box: tuple[slice, ...]) -> Expectation:
        """Give that of a part of the image."""
        rows, columns = (slice(None), *box)[-2:]
        tables = self.tables._replace(x=self.tables.x[columns], y=self.tables.y[rows])
        return self._replace(tables=tables)

    def clipped(self, values: Floats) -> Mask:
        return np.asarray((values <= self.clipping.black) | (values >= self.clipping.white))

    def sinusoid(self, angles: Floats) -> Floats:
        """Give the columns that span a pixel, at these angles of each frame."""
        _, flux, amplitude = self.tables.frames[:, :3].T
        return fringe_basis(angles, flux, amplitude / flux)

    def screen(self, frames: Any, maps: list[Array], chosen: list[int] | None = None) -> Array:
        """Give the bits of each pixel, at its phase, modulation and background.

        The frames are all those in use, or the ``chosen`` ones among them.
        """
        tables, data = self.tables, Stack.of(frames).data
        offsets, flux = np.ptp(tables.frames[:, :2], axis=0) * _BEYOND_CORRECTION
        is_plain = tables.is_uniform and not (flux or offsets or len(self.harmonics) or chosen)
        quick = self._glance() if is_plain and np.isinf(self.clipping).all() else None
        tables = tables._replace(frames=tables.frames[chosen or slice(None)])
        # The core walks in C order, and only a field cares which way that is.
        if is_turned := not maps[0].flags.c_contiguous and tables.is_uniform:
            data, maps = [frame.T for frame in data], [each.T for each in maps]
            tables = tables._replace(x=tables.y, y=tables.x)
        flags = _core.screen(data, self._replace(tables=tables), maps, (flux, offsets), quick)
        return flags.reshape(maps[0].shape).T if is_turned else flags.reshape(maps[0].shape)

    def _glance(self) -> tuple[Floats, float, tuple[float, float]]:
        """Give the core's quick test, which all but one sound pixel in a million pass."""
        basis, sizes = np.linalg.qr(self.sinusoid(self.tables.shifts))
        deviation, background, modulation = self.noise
        most = max(WILD**2, chi_squared_limit(max(len(basis) - 3, 1), _RARE))
        power = float(np.sum(sizes[1:] ** 2)) / 2 * modulation * modulation
        return basis, most * deviation * deviation, (float(abs(sizes[0, 0])) * background, power)

    def fit(self, values: Floats, pixels: Indices, limits: Floats | float = WILD) -> PixelFits:
        """Fit the pixels of these flat numbers. ``values`` has a row for each frame in use."""
        unit, frames = self.noise.modulation, self.tables.frames.copy()
        frames[:, 0] /= unit
        scaled = self._replace(
            tables=self.tables._replace(frames=frames),
            noise=Scatter(*(each / unit for each in self.noise)),
            clipping=Levels(*(level / unit for level in self.clipping)),
        )
        samples, own = np.divide(values.T, unit, order="C"), np.full(len(pixels), limits)
        figures = len(PixelFits._fields) - 1
        rows = _core.refit(samples, pixels.astype(np.uintp), own, scaled)
        rows = rows.reshape(len(pixels), figures + len(values))
        return PixelFits._make([*rows[:, :figures].T, rows[:, figures:]])


def tables_of(algorithm: PSA | ShiftField, shape: tuple[int, ...], offsets: Floats) -> Tables:
    """Describe the frames in use, with shifts that suit the phase that the algorithm gives."""
    psa, (rows, columns) = as_psa(algorithm), (1, *shape)[-2:]
    if field := field_of(algorithm):
        tables = Tables.of(field)
    else:
        terms = offsets, psa.flux, psa.flux * psa._contrast, 0 * offsets, psa.shifts - psa.piston()
        tables = Tables(np.zeros(columns), np.zeros(rows), np.column_stack(terms), 0.0, ())
    return tables._replace(frames=np.delete(tables.frames, psa._skipped, axis=0))
