"""A rough fit of the field: from the uniform fit if that is near, or else grown from a patch."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._support.clipping import LEAST_PIXELS
from ..._support.types import Floats
from ..estimate import Estimate, Request, Selected, frame_misfit, misfit_of
from ..model import Parameters
from ..pixels import NULLED
from ..sample import FEW_PIXELS, Sample, UncalibratableError, pixels_for
from ..screening import LEAST_CONTRAST, Screened, screen
from ..start import Components
from ..statistics import quantile
from ..variation import Field, Polynomials
from .fit import DivergedError, FieldFit
from .likelihood import Pixels, robust_weights

# No field is fitted to fewer pixels.
_LEAST_PIXELS = 48
# The share of the pixels in the first patch, and in one more in case that has too little of a
# fringe; the places to choose each from; and the factor by which its area grows.
_PATCHES, _SEEDS, _GROWTH = (1 / 30, 1 / 12), 16, 3
# Misfit against the fringe amplitude. A frame whose tilt is missed leaves more than the first, and
# a uniform fit that leaves more than the second is no place to start from.
_FOUND, FAR = 0.1, 0.4
# A frame is odd if its misfit is this many times the median.
ODD_RATIO = 2.5
# In radians RMS. A smaller field is nearly linear in its terms, so it has no false minima.
_LINEAR = 0.35
# Fits whose mean square misfits are within this factor have found the same minimum.
_SAME = 1.15


class Attempt(NamedTuple):
    fit: FieldFit
    # Of each frame that it uses.
    misfit: Floats

    def is_sound(self) -> bool:
        is_even = self.misfit.max() < ODD_RATIO * quantile(self.misfit, 0.5)
        return bool(self.misfit.max() < _FOUND or (is_even and self.fit.field.size() < _LINEAR))

    def cost(self) -> float:
        """Each frame that is left out must halve the mean square misfit."""
        return float(np.mean(self.misfit**2) * 2.0 ** len(self.fit.screened.outliers))


def rough_fit(
    raw: Sample, request: Request, uniform: Selected, is_called_for: bool
) -> FieldFit | None:
    screened, start, _ = uniform
    try:
        every = screen(raw, request.nominal, trusting=True) if screened.outliers else screened
    except UncalibratableError:
        return None
    if len(every.used) <= 3 or len(every.sample.pixels) < _LEAST_PIXELS:
        return None
    search, best = _Search(every, screened.outliers, request), None
    if is_called_for and len(screened.used) > 3:
        is_near = frame_misfit(screened.sample, start).mean() < FAR
        if is_near or request.degrees.forced:
            best = search.from_uniform(screened, start)
    is_settled = best.is_sound() if best else not is_called_for
    if screened.outliers or not is_settled:
        best = search.from_patches(best, for_suspects=is_settled)
    if best and (best.is_sound() or best.misfit.max() < FAR or request.degrees.forced):
        return best.fit
    return None


class _Search:
    """``every`` uses all the frames that hold data, and ``suspects`` may not belong."""

    def __init__(self, every: Screened, suspects: list[int], request: Request) -> None:
        self._every, self._request = every, request
        self._suspects = set(suspects) & set(every.used)
        self._sample = every.sample.thinned(FEW_PIXELS)
        self._polynomials = Polynomials(request.shape, self._sample.pixels, request.degrees.growing)

    def from_uniform(self, screened: Screened, start: Estimate) -> Attempt | None:
        with suppress(DivergedError):
            return self._grown(
                screened, start.parameters, [screened.sample], start.maps.nulled() > NULLED
            )
        return None

    def from_patches(self, best: Attempt | None, *, for_suspects: bool) -> Attempt | None:
        """A better fit than ``best``, or that. If ``for_suspects``, only to win some of them back.

        Within a patch the shifts hardly vary, so frames can be screened there as usual.
        """
        for regions in self._regions():
            # A patch may have no fringes.
            with suppress(UncalibratableError, DivergedError):
                outliers = {self._every.used[n] for n in screen(regions[0]).outliers}
                new = self._from_patch(regions, outliers & self._suspects, for_suspects)
                if for_suspects:
                    return new or best
                if new is None:
                    continue
                agrees = best is not None and 1 / _SAME < new.cost() / best.cost() < _SAME
                best = new if best is None else min(best, new, key=Attempt.cost)
                if agrees or (best is new and new.is_sound()):
                    break
        return best

    def _from_patch(
        self, regions: list[Sample], foreign: set[int], for_suspects: bool
    ) -> Attempt | None:
        """A suspect stays out unless the field explains it about as well as the other frames."""
        every = self._every
        while True:
            rows = [row for row, n in enumerate(every.used) if n not in foreign]
            if len(rows) <= 3 or (for_suspects and foreign == self._suspects):
                return None
            used, parts = [every.used[row] for row in rows], [r.of_frames(rows) for r in regions]
            screened = every._replace(used=used, outliers=sorted({*every.outliers, *foreign}))
            local = screen(parts[0], trusting=True)
            attempt = self._grown(
                screened, Parameters.of(local.plan.for_all_frames(local.start.shifts, 0)), parts
            )
            misfit, contrast = attempt.misfit, attempt.fit.parameters.contrast
            terms = attempt.fit.field.terms
            distance = np.linalg.norm(terms - np.median(terms, axis=0), axis=1)
            odd = misfit > ODD_RATIO * quantile(misfit, 0.5)
            odd |= contrast < LEAST_CONTRAST * quantile(contrast, 0.5)
            # A frame that is whole fringes from all the others is another scene.
            odd |= distance > max(np.pi, ODD_RATIO * quantile(distance, 0.5))
            if not (again := {used[row] for row in np.flatnonzero(odd)} & self._suspects):
                return attempt
            foreign = foreign | again

    def _grown(
        self, screened: Screened, start: Parameters, regions: list[Sample], is_nulled: bool = False
    ) -> Attempt:
        field = Field(self._polynomials, np.zeros((start.frames, 0)))
        fit = FieldFit(screened, self._request, start, field, is_nulled)
        for region in regions:
            pixels = Pixels(region, pixels_for(start.frames), self._polynomials)
            fit.approach(pixels)
        fitted = pixels.fitted(fit.parameters, fit.field.terms)
        residual = fitted.residual * np.sqrt(robust_weights(fitted))[:, None]
        return Attempt(fit, misfit_of(fitted._replace(residual=residual)))

    def _regions(self) -> Iterator[list[Sample]]:
        """For each patch: the pixels in it, and in discs about it that grow to hold them all.

        The best patch is that whose frames come nearest to having just two components.
        """
        sample = self._sample
        position, count = self._polynomials.position(sample.pixels), len(sample.pixels)
        seeds = self._polynomials.position(sample.thinned(_SEEDS).pixels).T
        orders = [np.argsort(((position - seed[:, None]) ** 2).sum(axis=0)) for seed in seeds]
        for share in _PATCHES:
            size = max(int(share * count), 2 * LEAST_PIXELS)
            powers = np.array([Components.of(sample.values[:, o[:size]]).powers for o in orders])
            order = orders.pop(int(np.argmin(powers[:, 2:].sum(axis=1) / powers[:, 1])))
            stages = max(round(np.log(count / size) / np.log(_GROWTH)), 1)
            sizes = np.geomspace(size, count, stages + 1)
            yield [sample.of_pixels(np.sort(order[: round(n)])) for n in sizes]
