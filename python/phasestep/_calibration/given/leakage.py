"""The ripple that an algorithm leaves in the phase, if the frames are not as it assumes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._psa import PSA
from ..._support.checks import fringe_basis
from ..._support.types import Complexes, Floats
from ..._support.warnings import PhasestepWarning, coded
from ..diagnostics import listed
from ..effects import Assumed
from ..model import SELF_SUFFICIENT

# In radians: the peak ripple that wrong steps may leave, and their RMS error even if the algorithm
# tolerates it.
MOST_RIPPLE, MOST_SHIFT_ERROR = 0.02, 0.2
# A wave shows in the residual unless the fit takes up this share of its power.
_MOST_ABSORBED = 0.5


class Applied(NamedTuple):
    """The given algorithm on the frames that are checked, whose known flux has been divided out."""

    # Their numbers in the scan.
    frames: list[int]
    shifts: Floats
    contrast: Floats
    coefficients: Complexes
    psa: PSA
    # The share of the noise in its phase that smoothing will leave.
    noise_left: float

    @classmethod
    def of(cls, psa: PSA, frames: list[int], noise_left: float) -> Applied:
        (coefficients,), (shifts,), flux, contrast, *_ = Assumed.of(psa, np.zeros(1, int), frames)
        return cls(frames, shifts, contrast, coefficients * flux, psa, noise_left)

    def ripple(self, shifts: Floats) -> float:
        """If these are the true shifts. With a column of them for each pixel, in RMS."""
        return float(np.sqrt(np.mean(self.ripples(shifts) ** 2)))

    def ripples(self, shifts: Floats) -> Floats:
        """The peak phase error from the conjugate, whichever way the shifts run."""
        weak, strong = np.sort(_responses(self.coefficients * self.contrast, shifts), axis=0)
        return np.asarray(np.arcsin(weak / strong))

    def leak(self, order: int, shifts: Floats) -> float:
        """The peak phase error for each unit of that harmonic, at these true shifts."""
        on_fringes = self.coefficients * self.contrast
        signal, harmonic = (_responses(on_fringes, k * shifts) for k in (1, order))
        return float(harmonic.sum() / signal.max())

    def shows_flaws(self) -> bool:
        """Whether steps or flicker that leave ripple must leave a residual too.

        That is at twice or three times the shifts, which may alias onto the fringes.
        """
        waves = np.exp(1j * np.outer(self.shifts, [2, 3]))
        absorbed = np.linalg.qr(fringe_basis(self.shifts))[0].T @ waves
        is_shown = (abs(absorbed) ** 2).sum(axis=0) < _MOST_ABSORBED * len(waves)
        return len(waves) >= SELF_SUFFICIENT and bool(is_shown.all())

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


def _responses(coefficients: Complexes, angles: Floats) -> Floats:
    return np.array([abs(np.einsum("n,n...", coefficients, np.exp(k * angles))) for k in (1j, -1j)])
