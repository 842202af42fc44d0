"""A residual that follows no change in the steps: in a part of the image, or all over it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Indices
from ..._support.warnings import PhasestepWarning, coded
from ..diagnostics import POOR_FIT
from ..estimate import Selected
from ..points import fit_points
from ..statistics import RIDGE, SIGNIFICANT
from .leakage import Applied
from .residual import SLIGHT, Residual, Split, deviation

# A sample is torn if it misses by such a share of the fringe amplitude, and by so many times the
# usual misfit. Noise is seldom even and air has its peaks, so a slight tear must stand out more.
_TORN = ((3 * SLIGHT, 6.0), (SLIGHT, 15.0))
# Fewer pairs of neighbours than this, or than this share of them, may be hot pixels.
_LEAST_PAIRS, _LEAST_SHARE = 4, 0.002
# A frame is to blame if leaving it out removes this share of the misfit's power. With more
# suspects than this, none is named.
_BLAMED, _MOST_SUSPECTS = 0.8, 3
# Against the fringe amplitude, the most that the sound part of an image misfits.
_SOUND = 0.1
# A field explains a tear if it leaves no more there than this many times the usual misfit, or than
# this share of the fringe amplitude.
_LIKE_THE_REST, _WELL_EXPLAINED = 1.5, 0.025
_PIXELS_TO_REFIT = 256


class Tear(NamedTuple):
    """A part of the image in which the frames misfit far more than in the rest."""

    # The first column of each pair of neighbours in it, and its share of all the pairs.
    pairs: Indices
    share: float
    # Whether one frame explains it and the rest of the image fits well, unlike two scans that beat.
    is_distinct: bool

    @classmethod
    def find(cls, residual: Residual, split: Split, height: int) -> Tear | None:
        sample, pairs = residual.sample, residual.sample.pairs()
        shown = np.sqrt(np.diag(residual.projector()).clip(0) + RIDGE)
        usual = np.maximum(split.usual_by_frame, split.usual * shown)
        # Noise may grow with the light.
        strength = np.maximum(np.hypot(*residual.fit[1:]) / split.usual_amplitude, 1)
        expected, size = np.outer(usual, strength), split.least_misfit / shown[:, None]
        is_torn = np.zeros(size.shape, bool)
        for least, ratio in _TORN:
            is_torn |= (size > least) & (split.least_misfit > ratio * expected)
        torn = pairs[(is_torn[:, pairs] & is_torn[:, pairs + 1]).any(axis=0)]
        if height > 2:
            # Cameras keep their metadata in the first or the last row.
            torn = torn[sample.pixels[torn] // sample.width % (height - 1) > 0]
        if len(torn) < max(_LEAST_PAIRS, _LEAST_SHARE * len(pairs)):
            return None
        share, squares = len(torn) / len(pairs), (residual.values**2).sum(axis=0)
        # In a tear that covers most of the image, it is the sound part that stands out.
        if squares[torn].mean() < squares[residual.ordinary].mean():
            share = 1 - share
        others = residual.ordinary & ~is_torn.any(axis=0)
        is_of_one_frame = len(_explaining(split.rest[:, torn], residual)) > 0
        return cls(torn, share, is_of_one_frame and deviation(split.rest[:, others]) < _SOUND)

    def is_explained_by(self, selected: Selected, residual: Residual, split: Split) -> bool:
        """A field that calibration found may be large in only a part of the image."""
        screened, fit, _ = selected
        if fit.field is None:
            return False
        there = residual.sample.of_pixels(self.pairs).thinned(_PIXELS_TO_REFIT)
        there = there.of_frames(screened.used).scaled(screened.sample.unit / there.unit)
        left = fit_points(fit.parameters, fit.points(there)).residual.T
        most = max(_LIKE_THE_REST * split.usual, _WELL_EXPLAINED)
        return deviation(left) / fit.maps.rms_modulation() < most

    def warning(self, residual: Residual, split: Split, applied: Applied) -> PhasestepWarning:
        misfit = split.rest[:, self.pairs]
        return coded(
            "poor-fit",
            f"in about {np.clip(self.share, 0.01, 0.99):.0%} of the pixels with fringes, "
            f"{_blamed(misfit, residual, applied)} the given steps far more than in the rest, "
            f"which leaves about {_phase_error(misfit, applied):.2g} rad of error in the phase "
            "there. A frame is torn, or something moved; record the scan again, or mask that part",
            variant="torn",
        )


def is_gross(residual: Residual, split: Split) -> bool:
    """Whether adjacent pixels share so much of u that it is a fault even if it is noise.

    The fringes of a foreign frame do not follow the others', so each cell takes them for noise.
    """
    pairs = residual.sample.pairs()
    pairs = pairs[residual.ordinary[pairs] & residual.ordinary[pairs + 1]]
    products = np.einsum("np,np->p", split.overall[:, pairs], split.overall[:, pairs + 1])
    shared = abs(products.sum()) / max(len(pairs), 1) / (len(split.rest) - 3)
    is_real = abs(products.sum()) > SIGNIFICANT * np.linalg.norm(products)
    return bool(is_real and shared > POOR_FIT**2)


def unexplained(misfit: Floats, residual: Residual, applied: Applied) -> PhasestepWarning:
    """``misfit`` has a row for each frame, and is not confined to one part of the image."""
    return coded(
        "poor-fit",
        f"{_blamed(misfit, residual, applied)} the given steps far more than noise can explain, "
        "and no other steps would fit the whole image. That may leave about "
        f"{_phase_error(misfit, applied):.2g} rad of error in the phase; look for vibration, "
        "turbulence, a moving scene or a frame that is torn or does not belong",
        variant="unexplained",
    )


def suspects(misfit: Floats, residual: Residual, applied: Applied) -> str | None:
    """The frame that a residual comes from, if it can be told."""
    blamed = _explaining(misfit, residual)
    if not 0 < len(blamed) <= _MOST_SUSPECTS:
        return None
    *others, last = (str(applied.frames[n]) for n in blamed)
    return f"frame {', '.join(others)} or {last}" if others else f"frame {last}"


def _explaining(misfit: Floats, residual: Residual) -> Indices:
    explained = (misfit**2).sum(axis=1) / (np.diag(residual.projector()).clip(0) + RIDGE)
    return np.flatnonzero(explained > _BLAMED * np.sum(misfit**2))


def _blamed(misfit: Floats, residual: Residual, applied: Applied) -> str:
    frame = suspects(misfit, residual, applied)
    return f"{frame} misses" if frame else "the frames miss"


def _phase_error(misfit: Floats, applied: Applied) -> float:
    """In radians RMS, if the fault is as large in the signal as it is in the residual."""
    variance = np.mean((misfit**2).sum(axis=0)) / (len(misfit) - 3)
    return float(np.sqrt(variance / applied.snr_gain() * 2))
