"""What an algorithm makes of frames that are not as it assumes: ripple by cause, and a piston.

Frames are made from the believed parameters, free of noise, for pixels like those that were seen
but at phases all round the circle. The algorithm's sum S has a part A that turns with the phase.
So ``arg(S/A)`` is the ripple, and ``arg A`` less the true phase is the piston. The causes come in
one after another: the true steps, then flux, contrast and offset, then harmonics and clipping.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._demodulation.algorithms import as_psa
from .._psa import PSA
from .._shift_field import ShiftField
from .._support.angles import wrap
from .._support.checks import fringe_basis
from .._support.types import Complexes, Floats, Indices
from .belief import Belief
from .model import Term
from .points import Linearised, Local
from .statistics import RIDGE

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
    def of(cls, algorithm: PSA | ShiftField, pixels: Indices, frames: list[int]) -> Assumed:
        """Least squares stands in for an algorithm that uses more frames than these."""
        psa = as_psa(algorithm)
        shifts, flux, contrast = psa.shifts[None, frames], psa.flux[frames], psa._contrast[frames]
        offset, harmonics = np.zeros(len(frames)), dict[int, float]()
        if isinstance(algorithm, ShiftField):
            shifts = shifts + algorithm._variation_at(pixels)[:, frames]
            offset = algorithm._variation.offset[frames]
            harmonics = dict(algorithm._variation.harmonics)
        elif len(frames) == len(psa) - len(psa._skipped):
            return cls(psa.coefficients[None, frames], shifts, flux, contrast, offset, psa.piston())
        basis = fringe_basis(shifts, flux, contrast, harmonics).swapaxes(1, 2)
        ridges = RIDGE + np.array([0, 0, 0, *np.repeat(list(harmonics.values()), 2)])
        weights = np.linalg.solve(basis @ basis.swapaxes(1, 2) + np.diag(ridges), basis)
        return cls(weights[:, 1] - 1j * weights[:, 2], shifts, flux, contrast, offset, 0.0)

    def on(self, belief: Belief) -> Assumed:
        """For the frames that it used, in its unit. A repeated frame counts as its original."""
        coefficients, used = self.coefficients.copy(), belief.used
        for later, earlier in belief.repeats.items():
            coefficients[:, earlier] += coefficients[:, later]
        return self._replace(
            coefficients=coefficients[:, used],
            shifts=self.shifts[:, used],
            flux=self.flux[used],
            contrast=self.contrast[used],
            offset=self.offset[used] / belief.unit,
        )

    def at(self, rows: Indices) -> Assumed:
        return self._replace(
            coefficients=self.coefficients.take(rows, axis=0, mode="clip"),
            shifts=self.shifts.take(rows, axis=0, mode="clip"),
        )

    def leak(self, angles: Floats) -> float:
        """The response to a harmonic at these angles, in RMS over the pixels."""
        on_fringes = self.coefficients * self.flux * self.contrast
        sums = [(on_fringes * wave(angles)).sum(axis=1) for wave in (np.cos, np.sin)]
        return float(np.sqrt(np.mean(np.abs(sums) ** 2)))

    def origin(self) -> Floats:
        """The weights of the frames that give the moment when the shift is zero, or is nearest."""
        shifts = self.shifts.mean(axis=0)
        order = np.argsort(shifts, kind="stable")
        place = np.interp(0, shifts[order], np.arange(len(shifts)))
        return np.asarray(np.maximum(1 - abs(np.argsort(order) - place), 0))


class Effects:
    """In radians. ``assumed`` is for the belief's frames, and ``variation`` is δ at the pixels."""

    def __init__(
        self, belief: Belief, assumed: Assumed, seen: Local, variation: Floats | None
    ) -> None:
        found, count = belief.parameters, len(seen.phase)
        self.belief, self._assumed = belief, assumed
        self.local = background, modulation, phase = seen._replace(
            phase=_GOLDEN_ANGLE * np.arange(count, dtype=np.float64)
        )
        self.model = Linearised(found, self.local, np.ones(count), variation)
        self.angles = phase[:, None] + found.shifts + (0 if variation is None else variation)
        wave = modulation[:, None] * np.exp(1j * self.angles)

        def summed(frames: Floats | Complexes) -> Complexes:
            return np.asarray((assumed.coefficients * frames).sum(axis=1))

        # The fit may have counted the shifts the other way.
        self._sense = 1 if abs(summed(wave)).sum() >= abs(summed(wave.conj())).sum() else -1
        turning = (wave if self._sense > 0 else wave.conj()) / 2

        def sinusoids(flux: Floats, contrast: Floats) -> Floats:
            return np.asarray(flux * (background[:, None] + contrast * wave.real))

        steady = summed(sinusoids(assumed.flux, assumed.contrast))
        flickering = summed(sinusoids(found.flux, found.contrast) + found.offset - assumed.offset)
        whole = summed(self.model.values.clip(*belief.clipping) - assumed.offset)
        self._signal = summed(found.flux * found.contrast * turning)
        from_steps = np.angle(steady * summed(assumed.flux * assumed.contrast * turning).conj())
        self.ripple: dict[str, Floats] = {
            "steps": from_steps,
            "flicker": wrap(np.angle(flickering * self._signal.conj()) - from_steps),
            "harmonics": np.angle(whole * flickering.conj()),
        }
        self.measured: Floats = np.angle(whole)
        # How the measured phase follows each sample. A signal that vanishes gives no phase.
        power = abs(self._signal) ** 2 + RIDGE * modulation**2
        self.sensitivity = (assumed.coefficients * (self._signal.conj() / power)[:, None]).imag

    def rms(self, cause: str) -> float:
        """Over all phases, with bright pixels counting most."""
        return float(np.average(self.ripple[cause] ** 2, weights=self.local.modulation**2) ** 0.5)

    def piston(self, origin: Floats) -> float:
        """If the shift is right at the moment that these weights of the frames give."""
        true = self._sense * self.angles - self._assumed.shifts
        first = true[:, origin.argmax()]
        there = first + wrap(true - first[:, None]) @ origin
        errors = np.angle(self._signal) - there - self._assumed.piston
        return float(np.angle(np.exp(1j * errors).sum()))

    def slopes(self, origin: Floats) -> Floats:
        """How the error of each pixel follows each parameter that is in doubt."""
        slopes = self.model.jacobian().weighted(self.sensitivity)
        slopes[:, self.belief.parameters.place(Term.SHIFT)] -= self._sense * origin
        return np.asarray(slopes[:, self.belief.errors.free])
