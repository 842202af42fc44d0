"""The model that calibration fits: ``I_n = d_n + g_n·(a + c_n·b·f(φ + θ_n + δ_n))``.

``f(u) = cos u + Σ Re(h_k·exp(iku))``. Tying each harmonic's phase to kφ keeps it from standing in
for the shifts. Every pixel has its own a, b and φ; the other parameters are shared by all. δ_n is
how the shift varies across the field, if it does.
"""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support import checks
from .._support.types import Complexes, Floats

_EVERY_ORDER = np.arange(1, 7)
ORDERS = _EVERY_ORDER[1:]
# Frames lie on an ellipse at the angles of their shifts, and it takes five points to fix one.
SUFFICIENT_FRAMES = 5
# A sinusoid's fit is off by about the size of the harmonics, and each step squares that. One
# more step is taken for each of these sizes that they exceed.
_NEWTON_STEPS = np.array([1e-3, 0.2])
_MAX_PHASE_STEP = 0.5
# Shifts with a lower SNR gain are bunched: the phase is over twice as noisy as a single sample.
LEAST_GAIN = 0.5


class Term(IntEnum):
    """The groups of parameters, in their order in the vector."""

    # The real and imaginary part of each h_k.
    IN_PHASE = 0
    QUADRATURE = 1
    # ∂h_k/∂log c. A nonlinear detector distorts strong fringes more than weak ones.
    COUPLING = 2
    # These have a value for each frame: θ, log g, log c and d.
    SHIFT = 3
    FLUX = 4
    CONTRAST = 5
    OFFSET = 6


PER_FRAME = [term for term in Term if term >= Term.SHIFT]
_SHARED = Term.SHIFT * len(ORDERS)


class Parameters:
    """The parameters that all pixels share, as one vector."""

    def __init__(self, vector: Floats, frames: int) -> None:
        self.vector = vector
        self.frames = frames

    @classmethod
    def of(cls, shifts: Floats) -> Parameters:
        """Ideal fringes at these shifts."""
        size = _SHARED + len(PER_FRAME) * len(shifts)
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

    def sinusoid(self, variation: Floats | float = 0.0) -> Floats:
        """The frames that a unit of a, of b·cos φ and of b·sin φ gives, ignoring harmonics."""
        return checks.fringe_basis(-(self.shifts + variation), self.flux, self.contrast)

    @cached_property
    def sinusoid_fit(self) -> Floats:
        """The weights that give those three from frames less their offsets."""
        return np.asarray(np.linalg.pinv(self.sinusoid()))

    def snr_gain(self) -> float:
        """Of that fit, which is the most that any algorithm has."""
        return float(4 / np.sum(self.sinusoid_fit[1:] ** 2))


class Points(NamedTuple):
    """Pixels, or weighted sums of pixels."""

    # A row for each point and a column for each frame.
    values: Floats
    # The sum of each point's weights, which is how many times it holds the offset.
    weight: Floats
    # δ, with the shape of the values.
    variation: Floats | None = None


class Local(NamedTuple):
    """Each point's own parameters."""

    background: Floats
    modulation: Floats
    phase: Floats


class Linearised:
    """The model's values and derivatives, each with a row for a point and a column for a frame."""

    def __init__(
        self, parameters: Parameters, local: Local, weight: Floats, variation: Floats | None = None
    ) -> None:
        self._parameters, self._weight = parameters, weight
        # exp(ik(φ + δ)) and exp(ikθ) for every order k, the fundamental first.
        self._by_point = _powers(local.phase[:, None] + (0 if variation is None else variation))
        self._turns = _powers(parameters.shifts) * parameters.flux * parameters.contrast
        self._modulation = local.modulation[:, None]
        harmonics = parameters.harmonics[:, None] + np.outer(
            parameters[Term.COUPLING], parameters[Term.CONTRAST]
        )
        series = self._turns.copy()
        series[1:] *= harmonics
        self.by_local = np.empty((3, len(weight), parameters.frames))
        self.by_local[0] = parameters.flux
        self.by_local[1:] = self._sums(np.array([series, 1j * _EVERY_ORDER[:, None] * series]))
        self.by_local[2] *= self._modulation
        self._fringe = self._modulation * self.by_local[1]
        self._light = np.outer(local.background, parameters.flux) + self._fringe
        self.values: Floats = self._light + np.outer(weight, parameters.offset)

    def _sums(self, series: Complexes) -> Floats:
        """``Re Σ series[k]·exp(ik(φ + δ))`` for each series."""
        parts = np.concatenate([self._by_point.real, self._by_point.imag]).T
        weights = np.concatenate([series.real, -series.imag], axis=1)
        if len(parts) == 1:
            return np.asarray(parts[0] @ weights)
        return np.asarray(np.ascontiguousarray(parts) @ weights.T.copy()).T

    def jacobian(self) -> Jacobian:
        parameters = self._parameters
        waves = (self._by_point[1:] * self._modulation) * self._turns[1:, None]
        by_harmonic = np.concatenate(
            [waves.real, -waves.imag, waves.real * parameters[Term.CONTRAST]]
        )
        coupled = np.tensordot(parameters[Term.COUPLING], by_harmonic[: len(ORDERS)], 1)
        return Jacobian(by_harmonic, self.by_frame(coupled))

    def by_frame(self, coupled: Floats | float = 0.0) -> Floats:
        """``coupled`` is what the contrast does by way of the harmonics."""
        by_offset = np.broadcast_to(self._weight[:, None], self._light.shape)
        return np.array([self.by_local[2], self._light, self._fringe + coupled, by_offset])


def unit_drift(frames: int) -> Floats:
    """A change that is linear through the scan, with mean 0 and variance 1."""
    ramp = np.linspace(-1, 1, frames)
    return np.asarray(ramp / ramp.std())


def _powers(angle: Floats) -> Complexes:
    powers = np.empty((len(_EVERY_ORDER), *angle.shape), np.complex128)
    powers[0] = np.exp(1j * angle)
    for k in range(1, len(powers)):
        np.multiply(powers[k - 1], powers[0], out=powers[k])
    return powers


class Jacobian(NamedTuple):
    """J, the derivatives by the shared parameters, without its blocks of zeros."""

    # Each has the axes (parameter or term, point, frame), in the order of Term. A parameter of a
    # frame touches only that frame.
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

    def summed(self, weights: Floats) -> Floats:
        """The weighted sum of J over the points, with a row for each frame."""
        blocks = (np.diag(weights @ term) for term in self.by_frame)
        return np.hstack([(weights @ self.by_harmonic).T, *blocks])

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
    # The QR factor that goes with the tangents.
    triangle: Floats

    def inverse(self) -> Floats:
        """``[j, k]`` is how each point's a, b or φ (j) follows its values along a tangent (k)."""
        unit = np.repeat(np.eye(3)[:, :, None], len(self.residual), axis=2)
        return _solved(self.triangle[:, :, None], unit)


def fit_points(parameters: Parameters, points: Points) -> Fitted:
    """Each point's least-squares a, b and φ."""
    levelled = points.values - np.outer(points.weight, parameters.offset)
    background, cosine, sine = _sinusoids(parameters, levelled, points.variation)
    local = Local(background, np.hypot(cosine, sine), np.arctan2(sine, cosine))
    steps_left = np.count_nonzero(abs(parameters.harmonics).sum() > _NEWTON_STEPS)
    while True:
        model = Linearised(parameters, local, points.weight, points.variation)
        tangents, triangle = orthonormal(model.by_local)
        misfit = points.values - model.values
        if not steps_left:
            return Fitted(local, model, tangents, project_out(tangents, misfit), triangle)
        steps_left -= 1
        step = _solved(triangle, np.einsum("kpn,pn->kp", tangents, misfit))
        step[2] = step[2].clip(-_MAX_PHASE_STEP, _MAX_PHASE_STEP)
        local = Local(*(np.array(local) + step))


def _sinusoids(parameters: Parameters, values: Floats, variation: Floats | None) -> Floats:
    """Each point's a, b·cos φ and b·sin φ, ignoring harmonics."""
    if variation is None:
        return parameters.sinusoid_fit @ values.T
    units, triangle = orthonormal(np.moveaxis(parameters.sinusoid(variation), -1, 0))
    return _solved(triangle, np.einsum("kpn,pn->kp", units, values))


def _solved(triangle: Floats, values: Floats) -> Floats:
    """Back substitution at every point, in place."""
    for k in (2, 1, 0):
        values[k] /= triangle[k, k]
        values[:k] -= triangle[:k, k] * values[k]
    return values


def project_out(tangents: Floats, values: Floats) -> Floats:
    """The part of each point's ``values`` at right angles to its ``tangents``."""
    along = np.einsum("kpn,pn->kp", tangents, values)
    rest: Floats = values - np.einsum("kp,kpn->pn", along, tangents)
    return rest


def orthonormal(vectors: Floats) -> tuple[Floats, Floats]:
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
