"""The ripple that an algorithm leaves in the phase, if the frames are not as it assumes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._psa import PSA
from ..._support.types import Complexes, Floats
from ..._support.warnings import PhasestepWarning, coded
from ..diagnostics import listed
from ..model import Parameters

# In radians: the peak ripple that wrong steps may leave, and their RMS error even if the algorithm
# tolerates it.
MOST_RIPPLE, MOST_SHIFT_ERROR = 0.02, 0.2


class Applied(NamedTuple):
    """The given algorithm on the frames that are checked, whose known flux has been divided out."""

    # Their numbers in the scan.
    frames: list[int]
    shifts: Floats
    contrast: Floats
    coefficients: Complexes

    @classmethod
    def of(cls, psa: PSA, frames: list[int]) -> Applied:
        """Least squares stands in for an algorithm that uses more frames than these."""
        coefficients = (psa.coefficients * psa.flux)[frames]
        if len(frames) < len(psa) - len(psa._skipped):
            weights = Parameters.of(psa.shifts[frames]).sinusoid_fit
            coefficients = weights[1] + 1j * weights[2]
        return cls(frames, psa.shifts[frames], psa._contrast[frames], coefficients)

    def ripple(self, shifts: Floats) -> float:
        """If these are the true shifts. With a column of them for each pixel, in RMS."""
        return float(np.sqrt(np.mean(self.ripples(shifts) ** 2)))

    def ripples(self, shifts: Floats) -> Floats:
        return conjugate_ripple(self.coefficients * self.contrast, shifts)

    def leak(self, order: int, shifts: Floats) -> float:
        """The peak phase error for each unit of that harmonic, at these true shifts."""
        on_fringes = self.coefficients * self.contrast
        signal, harmonic = (_responses(on_fringes, k * shifts) for k in (1, order))
        return float(harmonic.sum() / signal.max())

    def snr_gain(self) -> float:
        signal = _responses(self.coefficients * self.contrast, self.shifts).max()
        return float(signal**2 / np.sum(abs(self.coefficients) ** 2))

    def steps_of(self, shifts: Floats) -> str:
        steps = np.degrees(np.diff(shifts))[np.diff(self.frames) == 1]
        return f"steps of {listed([f'{step:.0f}°' for step in steps if np.isfinite(step)])}"

    def wrong_steps(self, shifts: Floats, consequence: str) -> PhasestepWarning:
        return coded(
            "wrong-steps",
            f"the given steps do not fit the frames, which suggest {self.steps_of(shifts)}; that "
            f"{consequence}, so check the steps or let them be calibrated",
        )


def conjugate_ripple(coefficients: Complexes, shifts: Floats) -> Floats:
    """The peak phase error from the conjugate for each column of shifts, whichever way they run."""
    weak, strong = np.sort(_responses(coefficients, shifts), axis=0)
    return np.asarray(np.arcsin(weak / strong))


def _responses(coefficients: Complexes, angles: Floats) -> Floats:
    return np.array([abs(coefficients @ np.exp(k * angles)) for k in (1j, -1j)])
