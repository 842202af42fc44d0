"""What the image says about the parameters, given that a and b do not follow the fringes.

Wrong shifts, flux, contrast or offsets print the fringes through into the fitted background and
modulation, and so do harmonics. The evidence is the measured print-through less the predicted.
"""

from __future__ import annotations

import numpy as np

from .._support.types import Floats
from .model import PER_FRAME, Linearised, Local, Parameters
from .print_through import DERIVATIVE, LEAST_ERROR, WAVES, PrintThrough, polar, waves
from .statistics import RIDGE, Likelihood

# A wrong model shows in only a few amplitudes: those of two orders in one channel.
_INDEPENDENT_ERRORS = 4
_TURN = np.linspace(0, 2 * np.pi, 32, endpoint=False)


class SpatialEvidence:
    """``misfit ≈ slope @ step``, scaled to have independent errors of unit variance.

    ``model_error`` is the variance of errors in the amplitudes that pixels do not average out.
    """

    def __init__(self, seen: PrintThrough, parameters: Parameters, model_error: float) -> None:
        predicted, slope = _prediction(seen, parameters)
        slopes, misfits = [], []
        for channel, (axes, values, variances) in zip(seen.channels, seen.amplitudes, strict=True):
            deviation = np.sqrt(variances + (LEAST_ERROR**2 + model_error) * channel @ channel)
            misfits.append((values - axes @ (channel @ predicted)) / deviation)
            slopes.append(axes @ np.tensordot(channel, slope, 1) / deviation[:, None])
        self._slope, self._misfit = np.vstack(slopes), np.concatenate(misfits)

    def likelihood(self, dispersion: float = 1.0) -> Likelihood:
        """Of a step in the parameters."""
        weighted = self._slope.T / dispersion
        return Likelihood(weighted @ self._slope, weighted @ self._misfit)

    def dispersion(self, step: Floats) -> float:
        """The factor on the variance that the χ² left after ``step`` calls for."""
        chi_squared = float(np.sum((self._misfit - self._slope @ step) ** 2))
        return 1 + max(chi_squared - len(self._misfit), 0) / _INDEPENDENT_ERRORS


def _prediction(seen: PrintThrough, parameters: Parameters) -> tuple[Floats, Floats]:
    """For each map, the amplitudes and their slope: the same measurement, on modelled frames."""
    weights = seen.reference.sinusoid_fit
    background, modulation = np.repeat([seen.backgrounds, seen.modulations], len(_TURN), axis=1)
    local = Local(background, modulation, np.tile(_TURN, 2))
    model = Linearised(parameters, local, np.ones_like(background))
    maps, direction = polar(weights @ (model.values - seen.reference.offset).T)
    envelope = np.repeat(maps[1].reshape(2, -1).mean(axis=1), len(_TURN))
    rows = waves(direction, envelope, spare=2)
    rows[-2], rows[-1] = 1, envelope
    regress = np.linalg.solve(rows @ rows.T + RIDGE * np.eye(len(rows)), rows)[:WAVES]
    amplitudes = maps @ regress.T

    # A step changes each pixel's a and b, and also the phase at which they are read.
    on_signal = np.outer(direction.conj(), weights[1] + 1j * weights[2])
    by_phase = amplitudes @ DERIVATIVE @ rows[:WAVES] / maps[1]
    by_frame = np.stack(np.broadcast_arrays(weights[0], on_signal.real), axis=1)
    by_frame -= by_phase.T[:, :, None] * on_signal.imag[:, None]
    slope = regress @ model.jacobian().weighted(by_frame).transpose(1, 0, 2)
    for term in PER_FRAME:
        # A change that all frames share is taken up by the pixels, and prints nothing.
        columns = slope[:, :, parameters.place(term)]
        columns -= columns.mean(axis=2, keepdims=True)
    return amplitudes, slope
