"""Which of the sampled pixels hold fringes that can be trusted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.clipping import LEAST_PIXELS, MOST_CLIPPED, Levels
from .._support.sampling import FOR_A_RANK
from .._support.types import Floats, Mask
from .._support.warnings import warn
from .model import Parameters
from .points import Linearised, Local
from .sample import FAINT, LEAST_KEPT, TOP_RANK, Sample, most_kept
from .start import Components
from .statistics import RIDGE, SIGNIFICANT, quantile

# The strongest fringes are taken to lie at one of these ranks of the peak-to-peak values. Above
# the first are a few hot pixels; above the others may be a camera's metadata or a time stamp.
_RANKS = (TOP_RANK, 0.97, 0.85)
# Ranges more than this factor apart belong to different kinds of pixel.
_OTHER_KIND = 2.0
# Above ``FAINT``, so that the choice by range, which favours one sign of noise, leaves no trace.
FAINT_MODULATION = 0.2
# A pixel is an outlier if its squared misfit is this many times the ninth decile. For χ² with
# one degree of freedom, the worst case, that is 4.7 standard deviations.
OUTLIER, DECILE = 8.0, 0.9
# Deviations of noise that a pixel must keep from a level at which others are clipped.
_CLEARANCE = 2.0
# This share will do of pixels that are clear of clipping at every phase.
_LEAST_STEADY = 0.04
# Against the most that noise gives: the power at which a component is real by itself, and at
# which it may be. One with a faint share of the first's power needs a further factor.
CLEAR_POWER, _WEAK_POWER = 4.0, 1.2
_FAINT_POWER, _FAINT_FACTOR = 0.05, 10.0
# Compression and readout relate the noise of neighbours by less than this.
_LEAST_CORRELATION = 0.1
# Pixels with less than this share of the median modulation are at a rim, which is not smooth.
RIM = 0.6
# A cavity counts as nulled above this share of ``Maps.nulled``: about a third of a fringe.
NULLED = 0.7
_TURN = np.linspace(-np.pi, np.pi, 257)


class Maps(NamedTuple):
    """A sinusoid's fit to each pixel."""

    background: Floats
    modulation: Floats
    phase: Floats
    reliable: Mask
    # Reliable pixels that would be so at any phase, if there are enough such.
    steady: Mask

    def rms_modulation(self) -> float:
        return float(np.sqrt(np.mean(self.modulation**2, where=self.reliable)))

    def nulled(self) -> float:
        every = slice(None, None, len(self.phase) // FOR_A_RANK + 1)
        return nulled(self.modulation[every] * self.reliable[every], self.phase[every])


def nulled(modulation: Floats, phase: Floats) -> float:
    """Find the share of the fringe power that is of one phase: 1 at a null, 0 with many fringes."""
    power = modulation**2
    return (
        float(np.hypot(np.cos(phase) @ power, np.sin(phase) @ power) / (power.sum() + RIDGE)) ** 2
    )


def with_fringes(sample: Sample) -> Sample:
    """The pixels that vary like fringes: not NaN, dead, dim or wild. They are scaled to b ≈ 1."""
    ranges = sample.peak_to_peak()
    varying = ranges > 0
    if np.count_nonzero(varying) < LEAST_PIXELS:
        return sample.of_pixels(varying).scaled(ranges.max(initial=0) / 2 or 1)
    typical = ranges[sample.spread(4 * FOR_A_RANK, varying)]
    levels: list[float] = []
    for level in (quantile(typical, rank) for rank in _RANKS):
        if not levels or _OTHER_KIND * level < levels[-1]:
            levels.append(level)

    def near(level: float) -> Mask:
        return (ranges > FAINT * level) & (ranges < _OTHER_KIND * level)

    best = levels[0]
    if len(levels) > 1:
        trials = (sample.of_pixels(sample.spread(FOR_A_RANK, near(x))).scaled(x) for x in levels)
        impurities = [_impurity(trial) for trial in trials]
        best = next(
            x for x, y in zip(levels, impurities, strict=True) if y <= _OTHER_KIND * min(impurities)
        )
    return sample.of_pixels(near(best)).scaled(best / 2)


def check_clipping(raw: Sample, *, is_left_out: bool = False) -> None:
    """Warn if the fringes are clipped, at whatever black or white level the camera has."""
    raw = raw.thinned(most_kept(len(raw.values)))
    # A blank frame is not clipping.
    with np.errstate(invalid="ignore"):
        varied = np.fmax.reduce(raw.values, axis=1) > np.fmin.reduce(raw.values, axis=1)
    if np.count_nonzero(varied) < 3:
        return
    sample = with_fringes(raw.of_frames(np.flatnonzero(varied).tolist()))
    if len(sample.pixels) < LEAST_PIXELS:
        return
    remedies = "raise the camera's black level", "lower the exposure"
    outcome = "which leaves ripple in their phase"
    if is_left_out:
        outcome = "so they were fitted without those samples, or are NaN if too few remain"
    for name, level, remedy in zip(Levels._fields, Levels.of(sample.values), remedies, strict=True):
        share = np.mean((sample.values == level).any(axis=0))
        if share > MOST_CLIPPED:
            warn(
                "clipped",
                f"{share:.0%} of the pixels with fringes are clipped at a {name} level of "
                f"{level * sample.unit:.6g}, {outcome}; {remedy}",
                variant=name,
            )


def _impurity(sample: Sample) -> float:
    """The power that fringes do not explain, against their weaker component; or infinity."""
    if len(sample.pixels) < LEAST_PIXELS:
        return np.inf
    components = Components.of(sample.values)
    if not real_components(sample, components).all():
        return np.inf
    return float(components.powers[2:].sum() / components.powers[1])


def real_components(sample: Sample, components: Components) -> Mask:
    """Whether each of the two leading components is more than noise. Fringes need both."""
    powers, count, pixels = components.powers[:2], *sample.values.shape
    resolved = powers > 1e-12 * np.trace(components.gram)
    # The largest power that white noise gives: the edge of the Marchenko–Pastur distribution.
    edge = components.noise * (1 + np.sqrt(count / pixels)) ** 2
    # Shot noise differs between bright and dark frames, so a faint component must stand out more.
    margin = CLEAR_POWER * (_FAINT_FACTOR if powers[1] < _FAINT_POWER * powers[0] else 1)
    if count > 3 and resolved[1] and powers[1] > margin * edge:
        return np.ones(2, bool)
    # Weaker ones must look like images, with neighbours that are related; or, in a speckle field,
    # keep to a ring as noise does not: its squared radius has a variance of 4.
    maps = (components.shapes[:, :2] / np.sqrt(powers)).T @ sample.values
    pairs = sample.pairs()
    lagged = np.inner(maps[:, pairs], maps[:, pairs + 1]) / max(len(pairs), 1)
    # By chance the larger singular value of four correlations is 1.5 times one of them.
    least = max(_LEAST_CORRELATION, 1.5 * SIGNIFICANT / np.sqrt(1 + len(pairs)))
    related = np.linalg.svd(lagged, compute_uv=False) > least
    radii = (maps**2).sum(axis=0)
    # Sparse dark counts keep to a ring too, but have only a few values.
    is_ring = radii.var() < 1 and len(np.unique(sample.values[:, :FOR_A_RANK])) > LEAST_PIXELS
    if count <= 4 and radii.var() > 2 and len(radii) > FOR_A_RANK // 8:
        related &= not _is_grain(sample, maps, radii, least)
    real: Mask = resolved & (related | is_ring)
    return real & (powers > _WEAK_POWER * edge) if count > 4 else real


def _is_grain(sample: Sample, maps: Floats, radii: Floats, least: float) -> bool:
    """Tell whether maps are noise that only demosaicking or a codec relates between neighbours.

    Fringes are related further than that, and the amplitude of speckle follows its brightness.
    """
    rows = np.vstack([maps, radii])
    near = np.vstack([rows, radii])
    far = np.vstack([np.roll(rows, LEAST_PIXELS, axis=1), sample.values.mean(axis=0)])
    near, far = (each - each.mean(axis=1, keepdims=True) for each in (near, far))
    sizes = np.linalg.norm(near, axis=1) * np.linalg.norm(far, axis=1)
    return bool((abs((near * far).sum(axis=1)) <= least * sizes).all())


def map_pixels(sample: Sample, parameters: Parameters, noise: float) -> Maps:
    """A pixel is reliable unless it is faint, an outlier, or within reach of a clipping level."""
    basis, weights, offset = parameters.sinusoid(), parameters.sinusoid_fit, parameters.offset
    projections = np.vstack([weights, offset]) @ sample.values
    fit = projections[:3]
    fit -= (weights @ offset)[:, None]
    background, modulation = fit[0], np.sqrt(fit[1] ** 2 + fit[2] ** 2)
    squares = np.einsum("np,np->p", sample.values, sample.values)
    misfit = squares - 2 * projections[3] + offset @ offset
    misfit -= np.einsum("kp,kp->p", basis.T @ basis @ fit, fit)
    # Harmonics and shot noise grow with the fringes, so misfit is judged both as it is and
    # against the modulation.
    relative = misfit / (modulation**2 + np.finfo(float).eps)
    every = max(len(misfit) // FOR_A_RANK, 1) | 1
    reliable = misfit <= OUTLIER * quantile(misfit[::every], DECILE) + 1e-12 * squares
    reliable |= relative <= quantile(relative[::every], DECILE)
    strongest = quantile(modulation[::every][reliable[::every]], TOP_RANK)
    # A wild pixel can fit by chance, as all do in three frames, but its background gives it away.
    low, high = (quantile(background[::every], share) for share in (1 - DECILE, DECILE))
    reliable &= abs(background - (low + high) / 2) < OUTLIER / 2 * (high - low + strongest)
    reliable = _if_enough(reliable, modulation > FAINT_MODULATION * strongest)

    # Single precision is ample for sorting pixels by phase, and several times as fast.
    maps = Maps(
        background, modulation, np.arctan2(*fit[:0:-1].astype(np.float32)), reliable, reliable
    )
    if parameters.frames > 3:
        noise = min(noise, abs(quantile(misfit[::every], 0.5)) / (parameters.frames - 3))
    return _without_clipping(maps, sample, parameters, noise)


def _without_clipping(maps: Maps, sample: Sample, parameters: Parameters, noise: float) -> Maps:
    """Leave out the pixels whose fitted values come near a level at which others are clipped.

    Going by the samples favours one sign of noise near the level, which passes for harmonics. So
    that is done only if too few pixels are well clear of it.
    """
    reliable = steady = maps.reliable
    known = 1.0 if sample.flux is None else sample.flux
    for sign, level in zip((-1, 1), sample.clipping, strict=True):
        if np.isinf(level):
            continue
        unit = Local(np.zeros_like(_TURN), np.ones_like(_TURN), _TURN)
        fringes = known * Linearised(parameters, unit, np.zeros_like(_TURN)).values
        peaks = np.max(sign * fringes, axis=1)
        nearest = np.rint((maps.phase + np.pi) / (_TURN[1] - _TURN[0])).astype(np.intp)
        flux = sign * np.max(sign * known * parameters.flux)
        room = sign * (level - flux * maps.background) - np.max(sign * parameters.offset)
        room -= _CLEARANCE * np.sqrt(noise)
        extreme = sample.recorded().max(axis=0) if sign > 0 else sample.recorded().min(axis=0)
        steady = _if_enough(steady, maps.modulation * peaks.max() < room, _LEAST_STEADY)
        unclipped = _if_enough(reliable, sign * extreme < sign * level)
        clear = _if_enough(unclipped, maps.modulation * peaks[nearest] < room)
        reliable = steady if unclipped is reliable else clear
    return maps._replace(reliable=reliable, steady=steady)


def _if_enough(pixels: Mask, passed: Mask, share: float = LEAST_KEPT) -> Mask:
    """The pixels that passed, unless that leaves too few."""
    kept = pixels & passed
    enough = max(share * np.count_nonzero(pixels), LEAST_PIXELS)
    return kept if np.count_nonzero(kept) > enough else pixels
