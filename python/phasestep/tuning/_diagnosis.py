"""Saying what is wrong with a sweep or a set-up, and what would work."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from .._support.warnings import PhasestepWarning, coded
from ._fit import Fit
from ._results import Separation, cycles, describe
from ._search import GOOD_MISFIT, misfit

# Phase noise, against that of a lone cavity, above which tones are too close.
_NOISE_GAIN = 1.5
# Radians: the ripple from multiple reflections, and the standard error of the piston.
_RIPPLE, _PISTON = 0.015, 0.005
# Cycles over the sweep by which tones must differ to be resolved, and by which they should.
_RESOLVED, _CLEAR = 1.0, 1.5
# A frame whose weight was cut by this factor is named.
_OUTLYING = 10.0
_USUAL_GAPS = "Tones stay clear with 3 times the plate's optical thickness in the gap"


def diagnose(found: Separation, fit: Fit) -> Iterator[PhasestepWarning]:
    if (unexplained := misfit(fit.model)) > GOOD_MISFIT:
        yield coded(
            "poor-fit",
            f"the cavities that were found leave {unexplained:.0%} of the fringes unexplained, so "
            "their phases may be wrong. If tones coincide or go through under two cycles, lengthen "
            "the sweep; if they alias, take more frames. Look also for vibration and clipping. "
            "Measured wavelengths help with a very uneven sweep, or a mode hop. " + _USUAL_GAPS,
        )
        return
    if (outlying := np.flatnonzero(fit.model.noisiness > _OUTLYING)).size:
        yield coded(
            "foreign-frame",
            f"frames {outlying.tolist()} do not fit the others, and were given next to no weight",
        )
    yield from _aliasing(found)
    crowding = next(_crowding(found, fit), None)
    if crowding is not None:
        yield coded("crowded-tones", crowding)
    elif (piston := fit.piston_std.max()) > _PISTON:
        yield coded(
            "uncertain-shifts",
            f"the frames fix the sweep poorly, which leaves {piston:.2g} rad of doubt in the "
            "piston; tilt the part to give a few fringes, or give measured wavelengths",
        )


def _aliasing(found: Separation) -> Iterator[PhasestepWarning]:
    longest = found.cavities[-1]
    count = len(longest.psa)
    if (step := 360 * cycles(longest) / (count - 1)) > 180:
        yield coded(
            "aliased-tone",
            f"the cavity of {describe(longest)} aliases: it steps by {step:.0f}° a frame, and "
            f"beyond 180° a tone can be mistaken for another. Take {count * step / 150:.0f} frames "
            f"over this sweep, or shorten the sweep or the gap to {150 / step:.0%}",
        )
    if found._layout is None:
        tones = ", ".join(map(describe, found.cavities))
        yield coded(
            "unknown-cavities",
            f"no set of surfaces gives just these tones ({tones}), so some coincide, alias or are "
            "too weak to find. Take twice the frames over a longer sweep. If the part does not "
            "fill the field, choose its pixels with where (--mask)",
        )


def _crowding(found: Separation, fit: Fit) -> Iterator[str]:
    """Ways in which tones fall on each other, the gravest first."""
    cavities, layout = found.cavities, found._layout
    if layout is not None and not layout.is_distinct:
        numbers = list(layout.pairs.values())
        shared = cavities[max(numbers, key=numbers.count)]
        yield (
            f"two cavities coincide at {describe(shared)}, so its phase is a mixture of theirs. "
            + _better_gap(found)
        )
    turns = np.array([cycles(cavity) for cavity in cavities])
    if turns[0] < _CLEAR:
        yield (
            f"the cavity of {describe(cavities[0])} goes through only {turns[0]:.2f} cycles, too "
            "few to tell it from the background and its own multiple reflections. Make the sweep "
            f"{2 * _CLEAR / turns[0]:.1f} times as long"
        )
    gains = np.array([np.sqrt(len(cavity.psa) / cavity.psa.snr_gain()) for cavity in cavities])
    apart = abs(turns - turns[:, None]) + np.diag(np.full(len(turns), np.inf))
    mirrors = abs(len(cavities[0].psa) - 1 - turns - turns[:, None])
    if max(gains) > _NOISE_GAIN and min(apart.min(), mirrors.min()) < _RESOLVED:
        worst = int(np.argmin(np.minimum(apart, mirrors).min(axis=1)))
        start = f"the cavity of {describe(cavities[worst])}"
        cost = f"which gives up to {max(gains):.1f} times the noise"
        if mirrors.min() < apart.min():
            yield f"{start} coincides with an alias, {cost}. Take more frames over the same sweep"
        else:
            yield (
                f"{start} nearly coincides with that of "
                f"{describe(cavities[apart[worst].argmin()])}, {cost}. A sweep "
                f"{_CLEAR / apart.min():.1f} times as long would part them. " + _better_gap(found)
            )
    ripples = _ripples(found, fit)
    if max(ripples) > _RIPPLE:
        yield (
            f"a multiple reflection coincides with the cavity of "
            f"{describe(cavities[int(np.argmax(ripples))])}, or aliases onto it, and leaves about "
            f"{max(ripples):.2g} rad of ripple. " + _better_gap(found)
        )


def _ripples(found: Separation, fit: Fit) -> list[float]:
    """For each cavity, the peak phase error that tones of second order would give."""
    model, layout = fit.model, found._layout
    if layout is None:
        return [0.0]
    # A tone is known by the gaps that it spans. One with a cavity's own span has its phase too.
    gaps = np.arange(len(layout.positions) - 1)
    spans = {n: 1 * ((near <= gaps) & (gaps < far)) for (near, far), n in layout.pairs.items()}
    own = {tuple(sign * span) for span in spans.values() for sign in (1, 0, -1)}
    shares = model.powers / model.powers.sum()
    leaks = np.zeros(len(shares))
    for one, other in combinations_with_replacement(spans, 2):
        share = shares[one] * shares[other] * (1 if one == other else 2)
        for sign, variance in zip((1, -1), model.variances[1:3], strict=True):
            if tuple(spans[one] + sign * spans[other]) not in own:
                ratios = (model.tones[one] + sign * model.tones[other]) / model.tones
                for n, (cavity, ratio) in enumerate(zip(found.cavities, ratios, strict=True)):
                    response = cavity.psa.response([ratio, -ratio])
                    leaks[n] += variance * share * np.sum(abs(response) ** 2)
    return list(np.sqrt(leaks / model.powers))


def _better_gap(found: Separation) -> str:
    if len(found.cavities) == 1:
        return "Take more frames over a longer sweep"
    opd = found.cavities[0].opd
    factors = (3,) if found._layout is None or len(found._layout.positions) < 4 else (3, 9)
    advice = (
        f"Tones stay clear with {' and '.join(map(str, factors))} times the plate's optical "
        f"thickness in the {'gaps' if len(factors) > 1 else 'gap'}"
    )
    if opd is not None:
        lengths = " and ".join(f"{1e3 * factor * opd / 2:.3g}" for factor in factors)
        advice += f" ({lengths} mm of air, if the plate is the shortest cavity)"
    return f"{advice}, and {2 * _CLEAR:.0f} or more cycles of the plate over the sweep"
