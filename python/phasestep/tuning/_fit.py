"""Refining the sweep, the flux and the tones, with each pixel's amplitudes projected out.

This is weighted subspace fitting (Viberg and Ottersten, IEEE Trans. Signal Process. 39, 1110,
1991) by Gauss-Newton steps. Frames with few fringes, or of one cavity, leave some combinations of
sweep and flux open. Priors settle those: steps and flux lie near polynomials, and the sweep near
the wavemeter's. How near is estimated too (MacKay, Neural Comput. 4, 415, 1992).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._support.types import Floats
from ._model import Model, inverse_root
from ._spectrum import polynomials, residual_projector

_ITERATIONS = 30
# Radians. A longer step would leave the range in which the model is linear.
_LONGEST_STEP = 0.7
# A step this short, in radians or against its own standard error, ends the fit.
_SETTLED, _SETTLED_SHARE = 1e-6, 0.2
_TREND_DEGREE = 3
# The least share of a variance that is kept, since the rest is itself an estimate.
_LEAST_KEPT = 0.02
# The scatter that a prior allows at first, in steps or as a share of the flux, and at the least.
_FIRST_SCATTER, _LEAST_SCATTER = 0.05, 1e-5


class Fit(NamedTuple):
    model: Model
    # Standard errors: of each tone, and of its phase at the first frame.
    tone_std: Floats
    piston_std: Floats


@dataclass
class _Prior:
    """``operator @ (parameters[part] − centre)`` is white, with standard deviation ``scatter``."""

    part: slice
    operator: Floats
    centre: Floats | float = 0.0
    scatter: float = 1.0

    def __post_init__(self) -> None:
        self.form = self.operator.T @ self.operator

    def misfit(self, parameters: Floats) -> Floats:
        return self.operator @ (parameters[self.part] - self.centre)

    def update(self, parameters: Floats, covariance: Floats, least: float) -> None:
        misfit = self.misfit(parameters)
        uncertain = np.vdot(self.form, covariance[self.part, self.part]) / self.scatter**2
        determined = max(len(misfit) - _TREND_DEGREE - 1 - float(uncertain), 1)
        self.scatter = max(float(np.sqrt(misfit @ misfit / determined)), least)


def refine(
    model: Model,
    measured: Floats | None,
    *,
    rough: bool = True,
    clean: bool = False,
    iterations: int = _ITERATIONS,
) -> Fit:
    """``measured`` is the sweep according to a wavemeter. A ``rough`` model is a first guess.

    ``clean`` allows for no multiple reflections, among which an error of the sweep can hide.
    """
    count = len(model.sweep)
    sweep, flux, tones = slice(count), slice(count, 2 * count), slice(2 * count, None)
    differences = np.diff(np.eye(count), axis=0)
    steps = residual_projector(polynomials(count - 1, _TREND_DEGREE)) @ differences
    priors = [
        _Prior(sweep, steps),
        _Prior(flux, residual_projector(polynomials(count, _TREND_DEGREE))),
    ]
    if measured is not None:
        priors.append(_Prior(sweep, residual_projector(np.vander(measured, 2)), measured))
    allowance = _FIRST_SCATTER if rough else _LEAST_SCATTER
    parameters = np.concatenate([model.sweep, np.log(model.flux)])
    for prior in priors:
        prior.scatter = allowance + float(np.std(prior.misfit(parameters)))

    pooled = model
    for iteration in range(iterations):
        before, model = model.variances[0], model.rescaled().rescaled()
        parameters = np.concatenate([model.sweep, np.log(model.flux), model.tones])
        pooled, columns = _pooled(model, pooled.variances)
        if clean:
            pooled = pooled.without_reflections()
        information, score = _normal_equations(pooled, columns)
        for prior in priors:
            weighted = prior.form / prior.scatter**2
            information[prior.part, prior.part] += weighted
            score[prior.part] -= weighted @ (parameters[prior.part] - prior.centre)
        # The sweep's origin and unit and the flux's unit are arbitrary, so they are held.
        for part, held in ((sweep, np.vander(model.sweep, 2)), (flux, np.ones((count, 1)))):
            block = information[part, part]
            block += np.trace(block) * held @ np.linalg.pinv(held)
        covariance = _inverse(information)
        step = covariance @ score

        radians = np.ones(len(step))
        radians[sweep], radians[tones] = model.tones.max(), np.ptp(model.sweep) / 2
        longest = abs(step * radians).max()
        parameters += step * _LONGEST_STEP / max(longest, _LONGEST_STEP)
        for prior in priors:
            # While the fit is poor, the frames seem to say little, and a prior would close up.
            prior.update(parameters, covariance, max(allowance / 3**iteration, _LEAST_SCATTER))
        model = _with(model, parameters[sweep], parameters[flux], parameters[tones])
        short = abs(step) < np.maximum(
            _SETTLED / radians, _SETTLED_SHARE * np.sqrt(np.diag(covariance))
        )
        if short.all() and model.variances[0] > 0.9 * before:
            break

    # Each tone, and its phase at the first frame, as functions of the parameters.
    of_tone = np.eye(len(covariance))[tones]
    of_piston = model.sweep[0] * of_tone
    of_piston[:, 0] = model.tones
    stds = []
    for gradients in (of_tone, of_piston):
        responses = gradients @ covariance
        variances = np.sum(responses * gradients, axis=1)
        own = _own_wedge(pooled, columns, responses)
        stds.append(np.sqrt(np.maximum(variances - own, _LEAST_KEPT * variances)))
    return Fit(model, *stds)


def _own_wedge(model: Model, columns: Floats, responses: Floats) -> Floats:
    """For a figure of each cavity, the part of its variance that is put down to its own wedge.

    It is no error, since the tone is defined as the mean over that wedge.
    """
    count, member, fitted = len(model.sweep), model.membership, model.estimator @ columns
    drift = (model.sweep - model.sweep.mean()) / model.sweep.std()
    parts = []
    for own, response in zip(member.T == 1, responses, strict=True):
        sweep, flux, tones = np.split(response, [count, 2 * count])
        angles = np.outer(sweep, member @ model.tones) + np.outer(model.sweep, member @ tones)
        change = model.quadrature * angles + model.basis * flux[:, None]
        parts.append(
            np.sum((model.basis[:, own].T * drift @ model.reml_projection @ change @ fitted) ** 2)
        )
    variances: Floats = model.variances[-1] * model.powers / model.powers.sum() * parts
    return variances


def _with(model: Model, sweep: Floats, log_flux: Floats, tones: Floats) -> Model:
    flux = np.exp(log_flux)
    return replace(model, sweep=sweep - sweep.mean(), flux=flux / flux.mean(), tones=abs(tones))


def _inverse(information: Floats) -> Floats:
    scale = np.diag(information) ** -0.5
    scaled = information * np.outer(scale, scale)
    # The ridge must outweigh the rounding, which shows as a lack of symmetry.
    ridge = 1e-10 + len(scale) * abs(scaled - scaled.T).max()
    root = scale * inverse_root(scaled + ridge * np.eye(len(scale)))
    return root.T @ root


def _pooled(model: Model, variances: Floats) -> tuple[Model, Floats]:
    """A few columns that say all that the pixels do, and a model with the covariance of theirs.

    Each is the sum of the pixels, weighted by one pattern of amplitudes. White noise averages out
    in it, but multiple reflections that follow the pattern do not, so the variances are its own.
    """
    strengths, axes = np.linalg.eigh(model.whitener @ model.moments @ model.whitener.T)
    strengths = np.maximum(strengths, 1)
    # Patterns that are only noise, as where fringes are few, get no weight.
    shares = 1 - 1 / strengths
    columns = model.moments @ model.whitener.T @ axes * shares * np.sqrt(model.pixels / strengths)
    # A column's worth of the residual goes into the sweep, and another into the flux.
    freedom = max(shares @ shares - 2, 0.5)
    pooled = model.with_variances(np.maximum(variances, model.variances))
    for _ in range(2):
        weighted = pooled.reml_projection @ columns
        variances = pooled.variances_for(weighted @ weighted.T / freedom, model.variances)
        pooled = model.with_variances(variances)
    return pooled, columns


def _normal_equations(model: Model, columns: Floats) -> tuple[Floats, Floats]:
    """The information matrix and the score, for the sweep, the log flux and the tones."""
    reml_projection, member = model.reml_projection, model.membership
    fitted = model.estimator @ columns
    amplitudes, residual = fitted @ fitted.T, reml_projection @ columns @ fitted.T
    by_frame = [model.quadrature * (member @ model.tones), model.basis]
    by_tone = model.quadrature * model.sweep[:, None]
    rejected = reml_projection @ by_tone
    mixed = [(rejected * (change @ amplitudes)) @ member for change in by_frame]
    rows = [
        [*(reml_projection * (change @ amplitudes @ other.T) for other in by_frame), beside]
        for change, beside in zip(by_frame, mixed, strict=True)
    ]
    rows.append([*(m.T for m in mixed), member.T @ (by_tone.T @ rejected * amplitudes) @ member])
    scores = [np.sum(change * residual, axis=1) for change in by_frame]
    scores.append(np.sum(by_tone * residual, axis=0) @ member)
    return np.block(rows), np.concatenate(scores)
