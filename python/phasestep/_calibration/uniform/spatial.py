"""What the image says about the parameters, given that a and b do not follow the fringes.

Wrong shifts, flux, contrast or offsets print the fringes through into the fitted background and
modulation, and so do harmonics. The misfit is the measured print-through less the predicted.
"""

from __future__ import annotations

import numpy as np

from ..._support.types import Floats
from ..model import PER_FRAME, Parameters
from ..points import Linearised, Local
from ..statistics import LEAST_ERROR, RIDGE, Equations
from .print_through import DERIVATIVE, WAVES, PrintThrough, polar, waves

_TURN = np.linspace(0, 2 * np.pi, 32, endpoint=False)


def spatial_equations(seen: PrintThrough, parameters: Parameters, model_error: float) -> Equations:
    """``model_error`` is the variance of errors in the amplitudes that pixels do not average."""
    predicted, slope = _prediction(seen, parameters)
    slopes, misfits = [], []
    for channel, (axes, values, variances) in zip(seen.channels, seen.amplitudes, strict=True):
        deviation = np.sqrt(variances + (LEAST_ERROR**2 + model_error) * channel @ channel)
        misfits.append((values - axes @ (channel @ predicted)) / deviation)
        slopes.append(axes @ np.tensordot(channel, slope, 1) / deviation[:, None])
    return Equations(np.concatenate(misfits), np.vstack(slopes))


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
    regress = np.asarray(np.linalg.solve(rows @ rows.T + RIDGE * np.eye(len(rows)), rows))[:WAVES]
    amplitudes = maps @ regress.T

    # A step changes each pixel's a and b, and also the phase at which they are read.
    on_signal = np.outer(direction.conj(), weights[1] + 1j * weights[2])
    by_phase = amplitudes @ DERIVATIVE @ rows[:WAVES] / maps[1]
    by_frame = np.array(np.broadcast_arrays(weights[0], on_signal.real))
    by_frame -= by_phase[:, :, None] * on_signal.imag
    jacobian = model.jacobian()
    slope = np.array([jacobian.summed(regress, each) for each in by_frame])
    for term in PER_FRAME:
        # A change that all frames share is taken up by the pixels, and prints nothing.
        columns = slope[:, :, parameters.place(term)]
        columns -= columns.mean(axis=2, keepdims=True)
    return amplitudes, slope
