"""The few pixels that are kept of a scan, and the model of its errors that they give."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._calibration.belief import Belief
from ..._calibration.calibrate import MAX_FRAMES
from ..._calibration.effects import CAUSES, Assumed, Effects
from ..._calibration.estimate import Request
from ..._calibration.model import SUFFICIENT_FRAMES, Local, Parameters, Points, Term, fit_points
from ..._calibration.priors import Errors
from ..._calibration.sample import FAINT, TOP_RANK, Sample, UncalibratableError, in_pairs
from ..._calibration.scatter import Scatter
from ..._calibration.selection import select_model
from ..._calibration.statistics import quantile
from ..._calibration.variation import automatic
from ..._psa import PSA
from ..._shift_field import ShiftField
from ..._support.types import Floats, Indices
from .model import ErrorModel

# A result keeps them for good. A long scan has fewer pixels, but no fewer than the last.
_PIXELS, _SAMPLES, _LEAST_PIXELS = 4096, 1 << 17, 512
# For the ripple, which is free of noise.
_RIPPLE_PIXELS = 512
# That of a gamma of 2 at full visibility.
_ANY_HARMONIC = 0.25


class Evidence:
    """``sample`` is of an image of this ``shape``, which may be a grid of the frames' pixels.

    ``pixels`` are the same ones in the frames. ``belief`` is there if the algorithm was calibrated
    from this scan; otherwise the sample is calibrated when the model is first needed.
    """

    def __init__(
        self,
        sample: Sample,
        shape: tuple[int, ...],
        pixels: Indices,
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
        self.algorithm, self._belief = algorithm, belief

    @property
    def psa(self) -> PSA:
        return self.algorithm if isinstance(self.algorithm, PSA) else self.algorithm.psa

    @cached_property
    def model(self) -> ErrorModel | None:
        """None if no pixel has fringes."""
        psa = self.psa
        frames = [n for n in range(len(psa)) if n not in psa._skipped]
        sample = self._sample._replace(values=self._sample.values.astype(np.float64))
        if not (varies := sample.of_frames(frames).peak_to_peak() > 0).any():
            return None
        sample, pixels = sample.of_pixels(varies), self._pixels[varies]
        if belief := self._belief:
            variation = belief.variation_at(pixels)
            assumed = Assumed.of(self.algorithm, pixels, belief.used)
            # Calibration counts from its first frame, and a field's mean there is no convention.
            assumed = assumed._replace(shifts=psa.shifts[None, belief.used])
            origin = np.eye(len(belief.used))[0]
            return _model(sample.of_frames(belief.used), belief, assumed, variation, origin, set())
        sample, assumed = sample.of_frames(frames), Assumed.of(self.algorithm, pixels, frames)
        if belief := self._calibrated(sample, psa.shifts[frames], psa.flux[frames]):
            sample, assumed = sample.of_frames(belief.used), assumed.on(belief)
            variation, unknown = belief.variation_at(sample.pixels), set[str]()
        else:
            belief, variation, unknown = *_as_assumed(sample, assumed), {*CAUSES, "piston"}
            assumed = assumed.on(belief)
        return _model(sample, belief, assumed, variation, assumed.origin(), unknown)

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


def _as_assumed(sample: Sample, assumed: Assumed) -> tuple[Belief, Floats | None]:
    """With δ at each pixel. Whatever differs from the assumption is then left in the residual."""
    shifts, unit = assumed.shifts.mean(axis=0), float(sample.peak_to_peak().max())
    found = Parameters.of(shifts).replacing(Term.OFFSET, assumed.offset / unit)
    found = found.replacing(Term.FLUX, np.log(assumed.flux))
    found = found.replacing(Term.CONTRAST, np.log(assumed.contrast))
    certain = Errors(np.zeros((0, 0)), np.zeros(0, np.intp))
    belief = Belief(found, certain, None, list(range(len(shifts))), {}, unit)
    return belief, assumed.shifts - shifts if len(assumed.shifts) > 1 else None


def _model(
    sample: Sample,
    belief: Belief,
    assumed: Assumed,
    variation: Floats | None,
    origin: Floats,
    unknown: set[str],
) -> ErrorModel:
    found = belief.parameters
    points = Points(sample.values.T / belief.unit, np.ones(len(sample.pixels)), variation)
    fitted = fit_points(found, points)
    _, modulation, phase = fitted.local
    angles = phase[:, None] + found.shifts + (0 if variation is None else variation)
    most = np.full(2, _ANY_HARMONIC) if "harmonics" in unknown else belief.harmonic_bounds()[:2]
    scatter = Scatter.of(sample, fitted, angles, most)

    few = sample.spread(_RIPPLE_PIXELS, modulation >= FAINT * quantile(modulation, TOP_RANK))
    few = np.resize(few, _RIPPLE_PIXELS)
    local = Local(*(each[few] for each in fitted.local))
    effects = Effects(belief, assumed.at(few), local, None if variation is None else variation[few])
    if found.frames == 3:
        unknown = unknown | {"harmonics"}
    return ErrorModel.of(belief, effects, scatter, origin, unknown)
