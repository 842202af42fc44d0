"""The model that calibration fits: ``I_n = d_n + g_n·(a + c_n·b·f(φ + θ_n))``.

``f(u) = cos u + Σ Re(h_k·exp(iku))``. Tying each harmonic's phase to kφ keeps it from standing in
for the shifts. Every pixel has its own a, b and φ; the other parameters are shared by all.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._types import Complexes, Floats

ORDERS = np.arange(2, 7)
# A sinusoid's fit is off by about the size of the harmonics, and each step squares that.
_NEWTON_STEPS = 2
_MAX_PHASE_STEP = 0.5


class Term(IntEnum):
    """The groups of parameters, in their order in the vector."""

    # The real and imaginary part of each h_k.
    IN_PHASE = 0
    QUADRATURE = 1
    # These have a value for each frame: θ, log g, log c and d.
    SHIFT = 2
    FLUX = 3
    CONTRAST = 4
    OFFSET = 5


_SHARED = Term.SHIFT * len(ORDERS)


class Parameters:
    """The parameters that all pixels share, as one vector."""

    def __init__(self, vector: Floats, frames: int) -> None:
        self.vector = vector
        self.frames = frames

    @classmethod
    def of(cls, shifts: Floats) -> Parameters:
        """Ideal fringes at these shifts."""
        size = _SHARED + (len(Term) - Term.SHIFT) * len(shifts)
        return cls(np.zeros(size), len(shifts)).replacing(Term.SHIFT, shifts)

    def replacing(self, term: Term, values: Floats | float) -> Parameters:
        vector = self.vector.copy()
        vector[self.place(term)] = values
        return Parameters(vector, self.frames)

    def place(self, term: Term) -> slice:
        if term < Term.SHIFT:
            return slice(term * len(ORDERS), (term + 1) * len(ORDERS))
        first = _SHARED + (term - Term.SHIFT) * self.frames
        return slice(first, first + self.frames)

    def __getitem__(self, term: Term) -> Floats:
        return self.vector[self.place(term)]

    @property
    def shifts(self) -> Floats:
        return self[Term.SHIFT]

    @property
    def flux(self) -> Floats:
        return np.exp(self[Term.FLUX])

    @property
    def contrast(self) -> Floats:
        return np.exp(self[Term.CONTRAST])

    @property
    def offset(self) -> Floats:
        return self[Term.OFFSET]

    @property
    def harmonics(self) -> Complexes:
        return self[Term.IN_PHASE] + 1j * self[Term.QUADRATURE]

    def sinusoid(self) -> Floats:
        """The frames that a unit of a, of b·cos φ and of b·sin φ gives, ignoring harmonics."""
        basis = _checks.fringe_basis(-self.shifts) * self.flux[:, None]
        basis[:, 1:] *= self.contrast[:, None]
        return basis

    def sinusoid_fit(self) -> Floats:
        """The weights that give those three from frames less their offsets."""
        return np.asarray(np.linalg.pinv(self.sinusoid()))

    def waveform(self, angle: Floats) -> Floats:
        return np.asarray(
            np.cos(angle) + (np.exp(1j * np.outer(angle, ORDERS)) @ self.harmonics).real
        )


class Points(NamedTuple):
    """Pixels, or weighted sums of pixels."""

    # A row for each point and a column for each frame.
    values: Floats
    # The sum of each point's weights, which is how many times it holds the offset.
    weight: Floats


class Local(NamedTuple):
    """Each point's own parameters."""

    background: Floats
    modulation: Floats
    phase: Floats


class Linearised:
    """The model's values and derivatives, each with a row for a point and a column for a frame."""

    def __init__(self, parameters: Parameters, local: Local, weight: Floats) -> None:
        self._turn = turn = np.outer(np.exp(1j * local.phase), np.exp(1j * parameters.shifts))
        wave, slope, power = turn, turn, turn
        if parameters.harmonics.any():
            for order, size in zip(ORDERS, parameters.harmonics, strict=True):
                power = power * turn
                wave, slope = wave + size * power, slope + order * size * power
        flux = parameters.flux
        gain = flux * parameters.contrast
        self._amplitude = np.outer(local.modulation, gain)
        fringe = self._amplitude * wave.real
        light = np.outer(local.background, flux) + fringe
        by_phase = -self._amplitude * slope.imag
        self.values: Floats = light + np.outer(weight, parameters.offset)
        self.by_local = np.empty((3, *turn.shape))
        self.by_local[0], self.by_local[1], self.by_local[2] = flux, gain * wave.real, by_phase
        # In the order of Term. Each of these parameters touches only its own frame.
        self._by_frame = (by_phase, light, fringe, weight[:, None])

    def jacobian(self) -> Jacobian:
        by_harmonic = np.empty((2, len(ORDERS), *self._turn.shape))
        power = self._amplitude * self._turn
        for index in range(len(ORDERS)):
            power *= self._turn
            by_harmonic[0, index], by_harmonic[1, index] = power.real, -power.imag
        by_frame = np.stack(np.broadcast_arrays(*self._by_frame))
        return Jacobian(by_harmonic.reshape(_SHARED, *self._turn.shape), by_frame)


class Jacobian(NamedTuple):
    """J, the derivatives by the shared parameters, without its blocks of zeros."""

    by_harmonic: Floats
    by_frame: Floats

    def times(self, step: Floats) -> Floats:
        """``J @ step``, with a row for each point."""
        per_frame = step[_SHARED:].reshape(len(self.by_frame), -1)
        change: Floats = np.einsum("tpn,tn->pn", self.by_frame, per_frame)
        return change + np.tensordot(step[:_SHARED], self.by_harmonic, 1)

    def weighted(self, weights: Floats) -> Floats:
        """``weights @ J`` for each point: (points, k, frames) to (points, k, parameters)."""
        harmonics = weights @ self.by_harmonic.transpose(1, 2, 0)
        return np.concatenate([harmonics, *(weights * t[:, None] for t in self.by_frame)], axis=2)

    def gram(self) -> Floats:
        """JᵀJ."""
        terms, _, count = self.by_frame.shape
        by_frame = self.by_frame.transpose(2, 0, 1)
        gram = np.zeros((_SHARED + terms * count,) * 2)
        own = _SHARED + np.arange(count)[:, None] + count * np.arange(terms)
        gram[own[:, :, None], own[:, None]] = by_frame @ by_frame.transpose(0, 2, 1)
        gram[own, :_SHARED] = by_frame @ self.by_harmonic.transpose(2, 1, 0)
        gram[:_SHARED] = gram[:, :_SHARED].T
        flat = self.by_harmonic.reshape(_SHARED, -1)
        gram[:_SHARED, :_SHARED] = flat @ flat.T
        return gram


class Fitted(NamedTuple):
    local: Local
    model: Linearised
    # Three orthonormal rows for each point that span what its own parameters can absorb.
    tangents: Floats
    residual: Floats


def fit_points(parameters: Parameters, points: Points) -> Fitted:
    """Each point's least-squares a, b and φ."""
    levelled = points.values - np.outer(points.weight, parameters.offset)
    background, cosine, sine = parameters.sinusoid_fit() @ levelled.T
    local = Local(background, np.hypot(cosine, sine), np.arctan2(sine, cosine))
    steps_left = _NEWTON_STEPS if parameters.harmonics.any() else 0
    while True:
        model = Linearised(parameters, local, points.weight)
        tangents, triangle = _orthonormal(model.by_local)
        misfit = points.values - model.values
        if not steps_left:
            return Fitted(local, model, tangents, beyond(tangents, misfit))
        steps_left -= 1
        step = np.einsum("kpn,pn->kp", tangents, misfit)
        for k in (2, 1, 0):
            step[k] /= triangle[k, k]
            step[:k] -= triangle[:k, k] * step[k]
        step[2] = step[2].clip(-_MAX_PHASE_STEP, _MAX_PHASE_STEP)
        local = Local(*(np.array(local) + step))


def beyond(tangents: Floats, values: Floats) -> Floats:
    """The part of each point's ``values`` at right angles to its ``tangents``."""
    along = np.einsum("kpn,pn->kp", tangents, values)
    rest: Floats = values - np.einsum("kp,kpn->pn", along, tangents)
    return rest


def _orthonormal(vectors: Floats) -> tuple[Floats, Floats]:
    """The QR factors of every point's vectors, by Gram–Schmidt: LAPACK is slow on tiny matrices."""
    units = vectors.copy()
    triangle = np.zeros((len(units), *units.shape[:2]))
    for k, unit in enumerate(units):
        for j in range(k):
            triangle[j, k] = np.einsum("pn,pn->p", units[j], unit)
            unit -= triangle[j, k, :, None] * units[j]
        triangle[k, k] = np.sqrt(np.einsum("pn,pn->p", unit, unit) + np.finfo(float).tiny)
        unit /= triangle[k, k, :, None]
    return units, triangle
