"""From the frames of one scan to its maps."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import surface
from .._demodulation.accumulator import Accumulator
from .._demodulation.algorithms import Algorithm
from .._demodulation.functions import demodulate
from .._support import checks
from .._support.frames import is_chunked
from .._support.types import Array, Floats, Mask
from ..surface._pupil import Pupil
from ..surface._terms import checked_removal, without
from .reading import Streamed

# Constant frames leave a modulation of rounding errors, below this share of the background, and a
# perfectly smooth phase.
_ROUNDING = 1e-5


class Chain(NamedTuple):
    min_modulation: float | None
    saturation: float | None
    smooth: float | None
    unwrap: bool
    remove: Any
    wavelength: float | None
    index: float | None  # type: ignore[assignment]
    passes: float | None

    def checked(self) -> Chain:
        """With what the options imply filled in. Mistakes show here, before any work."""
        if self.wavelength is None and (self.index is not None or self.passes is not None):
            raise ValueError(
                "index and passes scale a height, so they need wavelength (--wavelength)"
            )
        remove = None if self.remove is None else checked_removal("remove", self.remove)
        if self.smooth is not None:
            checks.number("smooth", self.smooth, least=0)
        if self.wavelength is not None:
            checks.positive("wavelength", self.wavelength)
        return self._replace(
            remove=remove,
            unwrap=bool(self.unwrap or self.wavelength or remove),
            index=checks.positive("index", 1 if self.index is None else self.index),
            passes=checks.positive("passes", 2 if self.passes is None else self.passes),
        )

    def demodulated(self, frames: Any, algorithm: Algorithm, mask: Mask | None) -> dict[str, Array]:
        limits: Any = {"min_modulation": self.min_modulation, "saturation": self.saturation}
        if isinstance(frames, Streamed):
            accumulator = Accumulator(algorithm, where=mask, **limits)
            for frame in frames:
                accumulator.add(frame)
            maps = vars(accumulator.result()).copy()
        else:
            maps = vars(demodulate(frames, algorithm, where=mask, **limits)).copy()
        if is_chunked(frames):
            import dask

            (maps,) = dask.compute(maps)
        phase, modulation = maps["phase"], maps["modulation"]
        if self.min_modulation is None:
            np.copyto(phase, np.nan, where=modulation <= _ROUNDING * abs(maps["background"]))
        return maps

    def wrapped(
        self,
        frames: Any,
        algorithm: Algorithm,
        mask: Mask | None,
        reference: dict[str, Array] | None = None,
    ) -> dict[str, Array]:
        """Phase, modulation and background. The phase is NaN where there are no fringes."""
        maps = self.demodulated(frames, algorithm, mask)
        phase, modulation = maps["phase"], maps["modulation"]
        strengths = [modulation]
        if reference:
            # Before smoothing, since speckle has a smooth phase only against its reference.
            with np.errstate(invalid="ignore"):
                turns = np.subtract(phase, reference["phase"], dtype=np.float64) / (2 * np.pi)
                phase[...] = 2 * np.pi * (turns - np.round(turns))
            strengths += [reference["modulation"]] if "modulation" in reference else []
        if self.smooth:
            # Before the mask, which could not tell speckle from noise.
            phase[...] = surface.smooth(phase, self.smooth, weights=modulation)
        if self.min_modulation is None:
            for found in [surface.fringe_mask(*np.atleast_2d(phase, b)) for b in strengths]:
                np.copyto(phase, np.nan, where=~found.reshape(phase.shape))
        return maps

    def unwrapped(self, maps: dict[str, Array], earlier: Floats | None) -> Floats:
        """``earlier`` is the scan before, whose whole turns this one follows."""
        # A smoothed phase no longer has the noise of its own pixel.
        weights = None if self.smooth else np.square(maps["modulation"])
        unwrapped = surface.unwrap(maps["phase"], weights=weights)
        if earlier is not None:
            change = unwrapped - earlier
            if (change := change[np.isfinite(change)]).size:
                unwrapped -= 2 * np.pi * np.round(np.median(change) / (2 * np.pi))
        return unwrapped

    def finished(self, unwrapped: Floats, pupil: Pupil | None = None) -> dict[str, Array]:
        maps = {"unwrapped": without(unwrapped, self.remove, pupil) if self.remove else unwrapped}
        if self.wavelength:
            maps["height"] = self.height(maps["unwrapped"])
        return maps

    def height(self, phase: Any) -> Any:
        scale: Any = {"wavelength": self.wavelength, "index": self.index, "passes": self.passes}
        return surface.height(phase, **scale)
