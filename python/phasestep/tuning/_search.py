"""Finding the tones: take the spectrum's peaks, fit, and look again at what is left."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, combinations, islice

import numpy as np

from .._support.sampling import FOR_A_RANK, random_columns
from .._support.types import Floats, Mask
from ._fit import Fit, refine
from ._model import Model
from ._reflections import remove_reflections
from ._spectrum import (
    periodogram,
    polynomials,
    residual_projector,
    resolution,
    sharpest_sweeps,
    without_background,
)
from ._surfaces import MOST_SURFACES, layout

_MOST_TONES = MOST_SURFACES * (MOST_SURFACES - 1) // 2
_ROUNDS = 4
# Amplitudes, against that of the strongest tone: the faintest cavity, and the strongest multiple
# reflection. Bare glass gives 0.04 and silicon 0.3; two cavities that coincide give 0.5 or more.
_FAINTEST, _OVERTONE = 0.05, 0.4
# A tone above the Nyquist limit must beat its mirror image's power by this factor.
_ALIAS_HANDICAP = 1.05
_ALIAS_TRIALS = 3
# Tones with this many times the power that the frames show are doubles that cancel each other.
_CANCELLING = 10.0
# The least share of a kind of multiple reflection that lies beside the cavities, in most set-ups.
_USUAL_SHARE = 0.1
# Gauss-Newton steps in each round of polishing, and in the last.
_TRIAL_STEPS, _LAST_STEPS = 3, 10
# Polishing ends once a round moves no piston by this many radians.
_POLISHING_ROUNDS, _STILL = 5, 0.001
# The misfit, against the fringes' amplitude, of a fit that needs no second try.
GOOD_MISFIT = _FAINTEST


def search(moments: Floats, pixels: int, measured: Floats | None) -> Fit | None:
    """The best fit from a few starts, of which ``measured`` is the first. None without tones.

    Enough false tones can explain the frames, so only those that surfaces give end the search.
    And a false tone can split a true one, so a start's last round need not be its best.
    """
    fits = []
    for sweep in chain([] if measured is None else [measured], sharpest_sweeps(moments)):
        rounds: list[Fit] = []
        with _unless_diverging():
            # One by one, since a later round may diverge.
            for fit in _rounds(_start(moments, pixels, sweep), measured):
                rounds.append(fit)
            if rounds and _is_sound(fit := _unaliased(rounds[-1], measured)):
                return fit
        if rounds:
            fits.append(min(reversed(rounds), key=lambda fit: misfit(fit.model)))
    # The first that is good, or else the least bad.
    return min(fits, key=lambda fit: max(misfit(fit.model), GOOD_MISFIT), default=None)


def polished(fit: Fit, values: Floats, measured: Floats | None) -> Fit:
    """A good fit, made again once the multiple reflections are taken out of ``values``."""
    if misfit(fit.model) >= GOOD_MISFIT:
        return fit

    def again(fit: Fit, some: Floats, iterations: int, *, clean: bool = False) -> Fit:
        with _unless_diverging():
            remove_reflections(fit.model, some)
            pixels = some.shape[1]
            cleaned = replace(fit.model, moments=some @ some.T / pixels, pixels=pixels)
            return _in_order(
                refine(cleaned, measured, rough=False, clean=clean, iterations=iterations)
            )
        return fit

    # A lone cavity has no other to show a periodic error of the sweep, which passes for harmonics.
    is_alone = len(fit.model.tones) == 1
    # The reflections are predicted from the fit, so the two take turns, first on a few pixels.
    for _ in range(_POLISHING_ROUNDS):
        before, fit = (
            fit.model,
            again(fit, random_columns(values, FOR_A_RANK), _TRIAL_STEPS, clean=is_alone),
        )
        moved = fit.model.tones * fit.model.sweep[0] - before.tones * before.sweep[0]
        if abs(moved).max() < _STILL:
            break
    return again(fit, values, _LAST_STEPS)


@contextmanager
def _unless_diverging() -> Iterator[None]:
    """A fit that runs away ends in a singular matrix or an overflow, and is dropped."""
    errors = suppress(np.linalg.LinAlgError, FloatingPointError)
    with errors, np.errstate(all="raise", under="ignore"):
        yield


def misfit(model: Model) -> float:
    """What can be neither noise nor multiple reflections, against the amplitude of the fringes."""
    scatter = 2 / np.sqrt(min(len(model.moments), model.pixels))
    white = max(model.variances[0] - _noise_floor(model) * (1 + scatter), 0)
    # A component that falls on the cavities' own tones can take any variance, and explains nothing.
    rest = residual_projector(model.basis)
    shares = np.array([np.vdot(rest, part) / np.trace(part) for part in model.components[1:]])
    visible = model.variances[1:] * np.minimum(shares / _USUAL_SHARE, 1)
    coloured = max(visible.max() - _OVERTONE**2 * _fringe_power(model), 0)
    return float(np.sqrt(2 * (white + coloured) / _fringe_power(model)))


def _fringe_power(model: Model) -> float:
    """The sum of b² over all tones, as the frames show it."""
    return float(2 * np.trace(without_background(model.moments)) / len(model.moments))


def _noise_floor(model: Model) -> float:
    """The variance of the white noise, whatever the tones and the sweep."""
    rank, other = sorted((len(model.moments), model.pixels))
    median = np.median(np.linalg.eigvalsh(model.moments)[-rank:])
    # The median of the Marchenko-Pastur law, which the eigenvalues of pure noise follow.
    return float(median * model.pixels / other / (1 - rank / other / 3))


def _is_sound(fit: Fit) -> bool:
    model = fit.model
    return misfit(model) < GOOD_MISFIT and layout(model.tones, resolution(model.sweep)) is not None


def _start(moments: Floats, pixels: int, sweep: Floats) -> Model:
    count = len(moments)
    line = polynomials(count, 1)
    levels = np.log(np.diag(moments) + 1e-3 * moments.max()) / 2
    ramp = line @ np.linalg.lstsq(line, levels, rcond=None)[0]
    flux, none = np.exp(ramp - ramp.mean()), np.empty(0)
    return Model(moments, pixels, sweep - sweep.mean(), flux, none, none, none, np.ones(count))


def _with_tones(model: Model, tones: Floats, powers: Floats) -> Model:
    order = tones.argsort()
    return replace(model, tones=tones[order], powers=powers[order]).unsettled()


def _rounds(model: Model, measured: Floats | None) -> Iterator[Fit]:
    """Each adds the peaks of what the one before left, and drops the tones that are no cavities."""
    for _ in range(_ROUNDS):
        known = len(model.tones)
        if len((model := _with_peaks(model)).tones) == known:
            break
        fit = refine(model, measured)
        while not (keep := _cavities(fit.model)).all():
            model = fit.model
            fit = refine(_with_tones(model, model.tones[keep], model.powers[keep]), measured)
        yield _in_order(fit)
        model = fit.model
        if len(model.tones) <= known:
            break


def _in_order(fit: Fit) -> Fit:
    order = fit.model.tones.argsort()
    model = replace(fit.model, tones=fit.model.tones[order], powers=fit.model.powers[order])
    return Fit(model, fit.tone_std[order], fit.piston_std[order])


def _with_peaks(model: Model) -> Model:
    """With the peaks of the residual's spectrum that could be cavities, by matching pursuit."""
    width, found = resolution(model.sweep), model
    background = polynomials(len(model.sweep), 1)
    least = _FAINTEST**2 * model.powers.max(initial=0)
    noise = 4 * _noise_floor(model) / len(model.sweep)
    while len(found.tones) < _MOST_TONES:
        rest = residual_projector(np.column_stack([background, found.basis]))
        tones, power = periodogram(rest @ model.moments @ rest, 32)(model.sweep)
        power -= noise
        # The noise's power scatters by 1/√pixels, and the search for a sweep picks its peaks.
        usable = (power > max(least, noise * (0.5 + 8 / np.sqrt(model.pixels)))) & (
            abs(tones - np.pi) < np.pi - width / 2
        )
        # At the Nyquist limit itself, a cosine and a sine are alike.
        usable &= abs(tones - np.pi) > width / 4
        usable &= power > _overtone_limit(tones, model.tones, model.powers, width)
        if not usable.any():
            break
        peak = np.argmax(usable * power / np.where(tones > np.pi, _ALIAS_HANDICAP, 1))
        # Weaker peaks may be sidebands from the sweep's errors, so they wait for the next round.
        least = max(least, _OVERTONE**2 * power[peak])
        found = replace(
            found,
            tones=np.append(found.tones, tones[peak]),
            powers=np.append(found.powers, power[peak]),
        )
    return model if found is model else _with_tones(model, found.tones, found.powers)


def _overtone_limit(at: Floats, tones: Floats, powers: Floats, width: float) -> Floats:
    """The most power that multiple reflections in these cavities could show at each tone."""
    limit = np.zeros(len(at))
    if not len(tones):
        return limit
    signed, shares = np.append(tones, -tones), np.tile(powers, 2) * _OVERTONE**2 / powers.max()
    overtones, strengths = tones, powers
    for _ in range(2):
        overtones = np.add.outer(overtones, signed).ravel()
        strengths = np.outer(strengths, shares).ravel()
        # Of those that fall together, only the strongest counts.
        order = np.argsort(-strengths)
        places = np.round(_folded(overtones[order]) / width, 1)
        chosen = order[np.unique(places, return_index=True)[1]]
        overtones, strengths = overtones[chosen], strengths[chosen]
        distance = abs(_folded(at)[:, None] - _folded(overtones)) / width
        # The envelope of a peak's side lobes.
        limit = np.maximum(limit, (strengths / np.maximum(2 * distance, 1) ** 2).max(axis=1))
    return limit


def _folded(tones: Floats) -> Floats:
    """Where even steps would show these tones."""
    folded: Floats = abs((tones + np.pi) % (2 * np.pi) - np.pi)
    return folded


def _cavities(model: Model) -> Mask:
    """False for tones that the others can stand in for: faint ones, doubles and overtones."""
    width, count = resolution(model.sweep), len(model.tones)
    keep, total = np.ones(count, bool), _fringe_power(model)

    def unexplained(chosen: Mask) -> float:
        columns = model.basis[:, model.membership @ ~chosen == 0]
        return float(np.vdot(residual_projector(columns), model.moments)) * 2 / len(columns)

    for weakest in model.powers.argsort()[:-1]:
        others = keep & (np.arange(count) != weakest)
        own = unexplained(others) - unexplained(keep)
        own -= 4 * model.variances[0] / len(model.sweep)
        tone = model.tones[[weakest]]
        limit = _overtone_limit(tone, model.tones[others], model.powers[others], width)
        is_plausible = limit[0] < model.powers[weakest] < _CANCELLING * total
        keep[weakest] = is_plausible and own > _FAINTEST**2 * min(model.powers.max(), total)
    return keep


def _unaliased(fit: Fit, measured: Floats | None) -> Fit:
    """If no surfaces give these tones, some may be mirror images of tones above the limit."""
    model = fit.model
    if layout(model.tones, resolution(model.sweep)) is not None:
        return fit
    trials = [
        _in_order(refine(_with_tones(model, tones, model.powers), measured))
        for tones in islice(_mirrored(model), _ALIAS_TRIALS)
    ]
    sound = [trial for trial in trials if _is_sound(trial)]
    return min(sound, key=lambda trial: round(misfit(trial.model), 3), default=fit)


def _mirrored(model: Model) -> Iterator[Floats]:
    """The tones with one or two mirrored, the highest first, wherever surfaces would give them."""
    step = np.polyfit(np.arange(len(model.sweep)), model.sweep, 1)[0]
    numbers = range(len(model.tones))[::-1]
    for chosen in map(list, chain(combinations(numbers, 1), combinations(numbers, 2))):
        tones = model.tones.copy()
        tones[chosen] = abs(2 * np.pi / step - tones[chosen])
        found = layout(np.sort(tones), resolution(model.sweep))
        if found is not None and found.is_distinct:
            yield tones
