"""Extending a fit to every frame of a long series, in time that grows linearly with them.

    χ² = Σ_pixels w·Σ_n (I_n − model_n)² / σ² + Σ_n Σ_k p_nk² / τ_k²

is minimised by turns over each pixel's a, b and φ, and over each frame's own p: its shift, the
terms of its field, and any flux, contrast and offset. The fit of some key frames gives the first
maps, the harmonics, and which p there are, with their scales τ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.types import Complexes, Floats
from ..estimate import Estimate, Request, Selected
from ..model import ORDERS, PER_FRAME, Parameters, Term
from ..points import Linearised, Local, Points, fit_points
from ..priors import Posterior
from ..sample import Sample
from ..screening import LEAST_CONTRAST, repeated_and_empty
from ..statistics import LEAST_NOISE, REWEIGHTINGS, RIDGE, TRUST_RADIUS, quantile
from ..variation import Field, Polynomials, widened
from .fit import DivergedError, field_maps
from .likelihood import robust_weights
from .refinement import with_phase
from .search import FAR, ODD_RATIO

# The pixels in each turn. The last has many, since errors in the first frame's shift and tilt are
# in every pixel's phase. They are taken so many at a time, which bounds the memory.
_TURNS, _AT_A_TIME = (1024, 1024, 2048, 16384), 256
# Each frame is started at the best tilt on a grid. In radians RMS: its spacing, from which the
# steps converge, and how far it reaches beyond the key frames' tilts.
_SPACING, _MARGIN = 0.5, 1.5
_MOST_A_SIDE, _START_PIXELS = 31, 384
# In choosing between two starts, the misfit counts as so many independent errors.
_INDEPENDENT_ERRORS = 32
# The least scale of a term, and the scale of shifts and tilts, which are as good as free.
_LEAST_SCALE, _FREE = 1e-4, 10.0


class _Equations(NamedTuple):
    """For each frame: JᵀJ, Jᵀr and rᵀr. And the sum of the weights, and of w·b²."""

    normal: Floats
    gradient: Floats
    squares: Floats
    weight: float
    power: float


class _Model:
    """What all frames share. Their own p are the rows of a table: θ, the t, then the rest."""

    def __init__(self, base: Estimate, polynomials: Polynomials) -> None:
        found, tilts = base.parameters, polynomials.count(1)
        terms = np.zeros((found.frames, 0)) if base.field is None else base.field.terms
        self.key_terms = widened(terms, tilts)
        self.polynomials, self.width = polynomials, self.key_terms.shape[1]
        self._admitted = [term for term in PER_FRAME[1:] if found[term].any()]
        # Where each p stands among a frame's slopes.
        shapes = range(len(PER_FRAME), len(PER_FRAME) + self.width)
        self._columns = np.array([0, *shapes, *map(PER_FRAME.index, self._admitted)])
        self._key, self._kept = found, np.isin(ORDERS, list(base.posterior.harmonics(found)))
        sizes = [
            *self.key_terms.std(axis=0)[tilts:],
            *(found[term].std() for term in self._admitted),
        ]
        self.scales = np.r_[np.full(1 + tilts, _FREE), np.maximum(sizes, _LEAST_SCALE)]

    def parameters(self, table: Floats) -> Parameters:
        parameters = Parameters.of(table[:, 0])
        for term in (Term.IN_PHASE, Term.QUADRATURE, Term.COUPLING):
            parameters = parameters.replacing(term, self._key[term] * self._kept)
        for term, values in zip(self._admitted, table[:, 1 + self.width :].T, strict=True):
            parameters = parameters.replacing(term, values)
        return parameters

    def field(self, table: Floats) -> Field:
        return Field(self.polynomials, table[:, 1 : 1 + self.width])

    def equations(self, table: Floats, sample: Sample, local: Local | None = None) -> _Equations:
        """At these maps, or else with each pixel fitted again."""
        parameters, field = self.parameters(table), self.field(table)
        parts, columns = [], len(sample.pixels)
        # Interleaved, so that each part's outliers are judged against the whole pupil.
        for first in range(stride := -(-columns // _AT_A_TIME)):
            chosen = np.arange(first, columns, stride)
            few, weight = sample.of_pixels(chosen), np.ones(len(chosen))
            points = Points(few.values.T, np.ones(len(chosen)), field.at(few.pixels))
            if local is None:
                fitted = fit_points(parameters, points)
                own, model, residual = fitted.local, fitted.model, fitted.residual
                weight = robust_weights(fitted)
            else:
                own = Local(*np.array(local)[:, chosen])
                model = Linearised(parameters, own, points.weight, points.variation)
                residual = points.values - model.values
            sums = model.frame_products(
                self.polynomials.at(few.pixels, self.width), residual, weight
            )
            parts.append(
                _Equations(
                    sums[:, self._columns[:, None], self._columns],
                    sums[:, -1, self._columns],
                    sums[:, -1, -1],
                    float(weight.sum()),
                    float(weight @ own.modulation**2),
                )
            )
        return _Equations(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))

    def stepped(self, table: Floats, equations: _Equations) -> tuple[Floats, Floats]:
        """After a Gauss–Newton step in each frame; and the variance of each frame's shift."""
        noise = np.maximum(equations.squares / equations.weight, LEAST_NOISE**2)[:, None]
        precision = noise / self.scales**2
        inverse = np.linalg.inv(equations.normal + precision[:, None] * np.eye(len(self.scales)))
        pull = precision * table * (self.scales < _FREE)
        step = np.einsum("nij,nj->ni", inverse, equations.gradient - pull)
        length = np.maximum(np.linalg.norm(step, axis=1, keepdims=True), TRUST_RADIUS)
        return table + step * TRUST_RADIUS / length, noise[:, 0] * inverse[:, 0, 0]


def extended(raw: Sample, request: Request, base: Selected, keys: list[int]) -> Selected | None:
    """``base`` is the fit of the frames ``keys``. None if it does not suit most of the others."""
    repeats, empty = repeated_and_empty(raw)
    used = [n for n in range(len(raw.values)) if n not in repeats and n not in empty]
    whole = with_phase(raw.of_frames(used), base.screened, base.fit.noise)
    key_pixels = base.screened.sample.pixels[base.fit.maps.reliable]
    # A key frame may repeat one that is not a key.
    rows = [used.index(repeats.get(n, n)) for n in keys]
    few = whole.of_pixels(np.isin(whole.pixels, key_pixels)).thinned(_START_PIXELS)
    if len(few.pixels) < min(len(key_pixels), _START_PIXELS) / 2:
        return None
    field = base.fit.field
    model = _Model(
        base.fit, field.polynomials if field else Polynomials(request.shape, key_pixels, 1)
    )
    local = fit_points(base.fit.parameters, base.fit.points(few._replace(values=few.values[rows])))
    table, misfit = _started(model, few, local.local)

    belongs = misfit < max(FAR, ODD_RATIO * quantile(misfit, 0.5))
    belongs &= model.parameters(table).contrast > LEAST_CONTRAST
    if quantile(misfit, 0.5) > FAR + np.sqrt(base.fit.noise) / base.fit.maps.rms_modulation():
        return None
    outliers = sorted(empty + [n for n, kept in zip(used, belongs, strict=True) if not kept])
    used = [n for n in used if n not in outliers]
    table, whole = table[belongs], whole.of_frames(np.flatnonzero(belongs).tolist())
    for most in _TURNS:
        equations = model.equations(table, whole.unclipped(most))
        table, variances = model.stepped(table, equations)

    sample, parameters = whole.thinned(_TURNS[0]), model.parameters(table)
    try:
        maps = field_maps(sample, parameters, model.field(table))
    except DivergedError:
        return None
    # The maps owe their shape to the key frames, and so do the errors that all frames have alike.
    variances += np.diag(base.fit.posterior.covariance)[: len(keys)].mean()
    places = np.arange(len(parameters.vector))[parameters.place(Term.SHIFT)]
    noise = float(equations.squares.sum() / equations.weight / (len(used) - 3))
    fit = Estimate(
        parameters, Posterior(np.diag(variances), places), True, noise, maps, model.field(table)
    )
    screened = base.screened._replace(
        sample=sample, nominal=request.nominal, used=used, repeats=repeats, outliers=outliers
    )
    return Selected(screened, fit)


def _started(model: _Model, sample: Sample, local: Local) -> tuple[Floats, Floats]:
    """Each frame's p at these maps, and its misfit against the fringe amplitude.

    With few fringes, a frame looks much the same with the sign of its whole phase reversed. So that
    is tried too.
    """
    tilts = model.key_terms[:, : model.polynomials.count(1)]
    axes = [
        np.linspace(low, high, min(int((high - low) / _SPACING) + 2, _MOST_A_SIDE))
        for low, high in zip(tilts.min(axis=0) - _MARGIN, tilts.max(axis=0) + _MARGIN, strict=True)
    ]
    grid = np.reshape(np.meshgrid(*axes), (len(axes), -1)).T
    spread = tilts.var(axis=0).mean() + _SPACING**2
    basis = model.polynomials.at(sample.pixels, len(axes))
    waves = local.modulation * np.exp(1j * (local.phase + grid @ basis))

    def refined(amplitudes: Complexes, merit: Floats) -> tuple[Floats, Floats, Floats]:
        best = merit.argmax(axis=1)
        table = np.zeros((len(best), len(model.scales)))
        table[:, 0] = np.angle(amplitudes[np.arange(len(best)), best])
        table[:, 1 : 1 + len(axes)] = grid[best]
        for _ in range(REWEIGHTINGS):
            table = model.stepped(table, model.equations(table, sample, local))[0]
        equations = model.equations(table, sample, local)
        variance = equations.squares / equations.power + LEAST_NOISE**2
        cost = _INDEPENDENT_ERRORS * np.log(variance)
        return table, variance, cost + (table[:, 1 : 1 + len(axes)] ** 2).sum(axis=1) / spread

    # Least squares for z in I − a = Re(z·wave), at every tilt.
    products = (sample.values - local.background) @ waves.conj().T
    power, twice = np.sum(local.modulation**2), np.sum(waves.conj() ** 2, axis=1)
    amplitudes = power * products - twice * products.conj()
    explained = (amplitudes * products.conj()).real / (power**2 * (1 + RIDGE) - abs(twice) ** 2)
    first = refined(amplitudes, explained)

    angle = first[0][:, :1] + local.phase + model.field(first[0]).at(sample.pixels).T
    overlaps = local.modulation * np.exp(-1j * angle) @ waves.conj().T
    second = refined(overlaps, abs(overlaps))
    is_first = first[2] <= second[2]
    table = np.where(is_first[:, None], first[0], second[0])
    return table, np.sqrt(np.where(is_first, first[1], second[1]))
