"""The few pixels that are kept of a scan, and the model of its errors that they give."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._calibration.belief import Belief
from ..._calibration.calibrate import MAX_FRAMES
from ..._calibration.effects import CAUSES, Assumed, Effects
from ..._calibration.estimate import Request
from ..._calibration.model import SUFFICIENT_FRAMES, Parameters, Term
from ..._calibration.points import Local, Points, fit_points
from ..._calibration.priors import Errors
from ..._calibration.sample import FAINT, TOP_RANK, Sample, UncalibratableError, in_pairs
from ..._calibration.selection import select_model
from ..._calibration.statistics import quantile
from ..._calibration.variation import automatic
from ..._demodulation.algorithms import as_psa
from ..._psa import PSA
from ..._shift_field import ShiftField
from ..._support.types import Floats, Indices
from .disturbances import ORDERS, Disturbances
from .model import ErrorModel
from .noise import noise_of

# A result keeps them for good. A long scan has fewer pixels, but no fewer than the last.
_PIXELS, _SAMPLES, _LEAST_PIXELS = 4096, 1 << 17, 512
# For the ripple, which is free of noise.
_RIPPLE_PIXELS = 512
# That of a gamma of 2 at full visibility.
_ANY_HARMONIC = 0.25
# A harmonic is strong above the first, which bare glass stays under. It is rejected if the
# algorithm lets less than the second share of it through.
_STRONG, _REJECTED = 0.04, 0.1


class Evidence:
    """``sample`` is of an image of this ``shape``, which may be a grid of the frames' pixels.

    ``pixels`` are the same ones in the frames, which have that ``width``. ``belief`` is there if
    the algorithm was calibrated from this scan; otherwise the sample is calibrated on demand.
    """

    def __init__(
        self,
        sample: Sample,
        shape: tuple[int, ...],
        pixels: Indices,
        width: int,
        algorithm: PSA | ShiftField,
        belief: Belief | None,
    ) -> None:
        most = int(np.clip(_SAMPLES // len(algorithm), _LEAST_PIXELS, _PIXELS))
        chosen = in_pairs(np.arange(len(pixels)), most)
        sample = sample.of_pixels(chosen)
        with np.errstate(over="ignore"):
            if np.array_equal(single := sample.values.astype(np.float32), sample.values):
                sample = sample._replace(values=single)  # type: ignore[arg-type]
        self._sample, self._shape, self._pixels = sample, shape, pixels[chosen]
        self._width, self.algorithm, self._belief = width, algorithm, belief

    @cached_property
    def model(self) -> ErrorModel | None:
        """None if no pixel has fringes."""
        psa = as_psa(self.algorithm)
        frames = [n for n in range(len(psa)) if n not in psa._skipped]
        sample = self._sample._replace(values=self._sample.values.astype(np.float64))
        if not (varies := sample.of_frames(frames).peak_to_peak() > 0).any():
            return None
        sample, pixels = sample.of_pixels(varies), self._pixels[varies]
        places = np.array(np.divmod(pixels, self._width))
        if belief := self._belief:
            return _model(_as_calibrated(sample, belief, self.algorithm, pixels), places)
        sample, assumed = sample.of_frames(frames), Assumed.of(self.algorithm, pixels, frames)
        if belief := self._calibrated(sample, psa.shifts[frames], psa.flux[frames]):
            return _model(_as_checked(sample, belief, assumed), places)
        return _model(_as_assumed(sample, assumed), places)

    def _calibrated(self, sample: Sample, shifts: Floats, flux: Floats) -> Belief | None:
        """None if that does not account for the frames that the algorithm used."""
        is_field = isinstance(self.algorithm, ShiftField)
        if len(shifts) > MAX_FRAMES or (is_field and len(shifts) < SUFFICIENT_FRAMES):
            return None
        request = Request(self._shape, {}, automatic(self._shape), shifts)
        try:
            screened, fit, field_warnings = select_model(sample.without_flux(flux), request)
        except UncalibratableError:
            return None
        if screened.outliers or (is_field and field_warnings):
            return None
        return Belief.of(screened, fit)


class _Known(NamedTuple):
    """All for the frames of the belief."""

    sample: Sample
    belief: Belief
    assumed: Assumed
    # The believed δ at each pixel.
    variation: Floats | None
    # The weights of the frames at which the shift is taken to be right.
    origin: Floats
    unknown: frozenset[str] = frozenset()


def _as_calibrated(
    sample: Sample, belief: Belief, algorithm: PSA | ShiftField, pixels: Indices
) -> _Known:
    """Calibration counts from its first frame, and what a field adds there is not the user's."""
    assumed = Assumed.of(algorithm, pixels, belief.used)
    central = as_psa(algorithm).shifts[None, belief.used]
    assumed = assumed._replace(shifts=central, offset=assumed.offset / belief.unit)
    first = np.eye(len(belief.used))[0]
    return _Known(
        sample.of_frames(belief.used), belief, assumed, belief.variation_at(pixels), first
    )


def _as_checked(sample: Sample, belief: Belief, assumed: Assumed) -> _Known:
    assumed, variation = assumed.on(belief), belief.variation_at(sample.pixels)
    return _Known(sample.of_frames(belief.used), belief, assumed, variation, assumed.origin())


def _as_assumed(sample: Sample, assumed: Assumed) -> _Known:
    """Whatever differs from the assumption is then left in the residual."""
    shifts, unit = assumed.shifts.mean(axis=0), float(sample.peak_to_peak().max())
    found = Parameters.of(shifts).replacing(Term.OFFSET, assumed.offset / unit)
    found = found.replacing(Term.FLUX, np.log(assumed.flux))
    found = found.replacing(Term.CONTRAST, np.log(assumed.contrast))
    certain = Errors(np.zeros((0, 0)), np.zeros(0, np.intp))
    belief = Belief(found, certain, None, list(range(len(shifts))), {}, unit)
    variation = assumed.shifts - shifts if len(assumed.shifts) > 1 else None
    unknown = frozenset([*CAUSES, "piston"])
    return _Known(sample, belief, assumed.on(belief), variation, assumed.origin(), unknown)


def _model(known: _Known, places: Indices) -> ErrorModel:
    sample, belief, assumed, variation, origin, unknown = known
    found = belief.parameters
    fitted = fit_points(
        found, Points(sample.values.T / belief.unit, np.ones(len(sample.pixels)), variation)
    )
    _, modulation, phase = fitted.local
    angles = phase[:, None] + found.shifts + (0 if variation is None else variation)
    cells = sample.small_cells(np.arange(len(phase)))

    most = belief.harmonic_bounds()[: len(ORDERS)]
    if "harmonics" in unknown:
        most[:] = _ANY_HARMONIC
    strong = [k for k, size in zip(ORDERS, most, strict=True) if size > _STRONG]
    rejected = [k * angles for k in strong if assumed.leak(k * angles) < _REJECTED]
    if found.frames == 3:
        unknown = unknown | {"harmonics"}

    # Each pixel recurs, at other phases, if they are few.
    few = sample.spread(_RIPPLE_PIXELS, modulation >= FAINT * quantile(modulation, TOP_RANK))
    few = np.resize(few, _RIPPLE_PIXELS)
    local = Local(*(each[few] for each in fitted.local))
    effects = Effects(belief, assumed.at(few), local, None if variation is None else variation[few])
    noise = noise_of(fitted, places, cells, rejected)
    disturbances = Disturbances.of(fitted, angles, places, cells, most)
    return ErrorModel.of(effects, origin, noise, disturbances, unknown)
