"""What an algorithm makes of frames that are not as it assumes: ripple by cause, and a piston.

Frames are made from the fitted parameters, free of noise, for pixels like those that were seen
but at phases all round the circle. The algorithm's sum S has a part A that turns with the phase.
So ``arg(S/A)`` is the ripple, and ``arg A`` less the true phase is the piston. The causes come in
one after another: the true steps, then flux, contrast and offset, then harmonics and clipping.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._calibration.fit import ScanFit
from .._calibration.model import Term
from .._calibration.points import Linearised
from .._calibration.statistics import RIDGE
from .._demodulation.algorithms import as_psa
from .._psa import PSA
from .._shift_field import ShiftField
from .._support.angles import wrap
from .._support.checks import fringe_basis
from .._support.types import Complexes, Floats, Indices

# The terms of the model that each cause of ripple stands for.
CAUSES = {
    "steps": (Term.SHIFT,),
    "harmonics": (Term.IN_PHASE, Term.QUADRATURE, Term.COUPLING),
    "flicker": (Term.FLUX, Term.CONTRAST, Term.OFFSET),
}
# Its multiples fill the circle evenly, however many are taken.
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


class Assumed(NamedTuple):
    """An algorithm at some pixels: a row for each or one for all, and a column for each frame."""

    coefficients: Complexes
    shifts: Floats
    flux: Floats
    contrast: Floats
    offset: Floats
    # What a formula adds to every phase, which is a convention and no error.
    piston: float

    @classmethod
    def of(cls, algorithm: PSA | ShiftField, fit: ScanFit, pixels: Indices) -> Assumed:
        """Take it for the frames of a fit, in its unit. A repeated frame counts as its original."""
        psa, used = as_psa(algorithm), fit.plan.used
        shifts, offset = psa.shifts[None], np.zeros(len(psa))
        coefficients, piston = psa.coefficients[None].copy(), psa.piston()
        if isinstance(algorithm, ShiftField):
            shifts, offset = shifts + algorithm._variation_at(pixels), algorithm._variation.offset
            harmonics = dict(algorithm._variation.harmonics)
            basis = fringe_basis(shifts, psa.flux, psa._contrast, harmonics).swapaxes(1, 2)
            basis[:, :, list(psa._skipped)] = 0
            ridges = RIDGE + np.array([0, 0, 0, *np.repeat(list(harmonics.values()), 2)])
            weights = np.linalg.solve(basis @ basis.swapaxes(1, 2) + np.diag(ridges), basis)
            coefficients, piston = weights[:, 1] - 1j * weights[:, 2], 0.0
        for later, earlier in fit.plan.repeats.items():
            coefficients[:, earlier] += coefficients[:, later]
        flux, contrast, offset = psa.flux[used], psa._contrast[used], offset[used] / fit.sample.unit
        return cls(coefficients[:, used], shifts[:, used], flux, contrast, offset, piston)


class Effects:
    """The errors of an algorithm in radians, at pixels like these of the sample of a fit."""

    def __init__(self, fit: ScanFit, algorithm: PSA | ShiftField, columns: Indices) -> None:
        found, count, self._fit = fit.parameters, len(columns), fit
        assumed = Assumed.of(algorithm, fit, fit.sample.pixels[columns])
        variation = None if fit.variation is None else fit.variation[columns]
        self.seen = fit.fitted(columns).local
        self.local = background, modulation, phase = self.seen._replace(
            phase=_GOLDEN_ANGLE * np.arange(count, dtype=np.float64)
        )
        self.model = Linearised(found, self.local, np.ones(count), variation)
        shifts = found.shifts[None] if variation is None else found.shifts + variation
        self.angles, self.shift_errors = phase[:, None] + shifts, wrap(shifts - assumed.shifts)
        wave = modulation[:, None] * np.exp(1j * self.angles)

        def summed(frames: Floats | Complexes) -> Complexes:
            return np.asarray((assumed.coefficients * frames).sum(axis=1))

        def sinusoids(flux: Floats, contrast: Floats) -> Floats:
            return np.asarray(flux * (background[:, None] + contrast * wave.real))

        steady = summed(sinusoids(assumed.flux, assumed.contrast))
        flickering = summed(sinusoids(found.flux, found.contrast) + found.offset - assumed.offset)
        whole = summed(self.model.values.clip(*fit.sample.clipping) - assumed.offset)
        signal = summed(found.flux * found.contrast * wave / 2)
        from_steps = np.angle(steady * summed(assumed.flux * assumed.contrast * wave / 2).conj())
        self.ripple: dict[str, Floats] = {
            "steps": from_steps,
            "flicker": wrap(np.angle(flickering * signal.conj()) - from_steps),
            "harmonics": np.angle(whole * flickering.conj()),
        }
        self.measured: Floats = np.angle(whole)
        # How the measured phase follows each sample. A signal that vanishes gives no phase.
        power = abs(signal) ** 2 + RIDGE * modulation**2
        self.sensitivity = (assumed.coefficients * (signal.conj() / power)[:, None]).imag
        # The phase refers to the origin of the fit, with any tilt that the cavity had then.
        there = phase + (shifts - as_psa(algorithm).shifts[fit.plan.used]) @ fit.origin.weights
        errors = np.angle(signal) - there - assumed.piston
        self.piston = float(np.angle(np.exp(1j * errors).sum()))

    def slopes(self) -> Floats:
        """Find how the error of each pixel follows each parameter that was estimated."""
        if self._fit.is_assumed:
            return np.zeros((len(self.measured), 0))
        slopes = self.model.jacobian().weighted(self.sensitivity)
        slopes[:, self._fit.parameters.place(Term.SHIFT)] -= self._fit.origin.weights
        return np.asarray(slopes[:, self._fit.posterior.free])
