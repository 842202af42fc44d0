"""Finding the frames that cannot be calibrated, and stacks that cannot be at all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.clipping import LEAST_PIXELS, Levels
from .._support.sampling import FOR_A_CHOICE
from .._support.types import Floats, Mask
from .model import SUFFICIENT_FRAMES, Parameters
from .pixels import NULLED, real_components, with_fringes
from .plan import Plan
from .sample import NoPhaseError, Sample, UncalibratableError
from .start import Components, Start, explained_by, first_estimate
from .statistics import LEAST_NOISE, RIDGE, SIGNIFICANT, SURE, quantile
from .surfaces import SMOOTH_DEGREE, Surfaces

# A frame is an outlier if it has less than this share of the usual contrast, or if the others
# leave this share of the fringe power in it unexplained, beyond what their own misfit accounts for.
LEAST_CONTRAST, _MOST_UNEXPLAINED = 0.35, 0.2
# Contrast shows only where the phase has this much spread: at a null, a frame in quadrature has
# no fringes either.
_LEAST_SPREAD = 0.05
_MOST_SUSPECTS = 6
# A frame is featureless if it has under the first share of the usual variance, or under the second
# of the usual detail beyond a smooth surface. The usual must be this share of the fringe power.
_BLANK, _SMOOTH, _FULL_OF_FRINGES = 1e-3, 0.1, 0.15
# The misfit of the other frames may be exceeded by this factor, since harmonics are no noise.
_ALLOWANCE = 3
# Pixels that all vary together are of one phase if sinusoids at the nominal shifts explain this
# share of their variation.
_AT_NOMINAL = 0.8
# Without real fringes, a first component this much above the second is a common flicker.
_DOMINANT = 4


class Screened(NamedTuple):
    # Of the frames in use, at the pixels with fringes.
    sample: Sample
    components: Components
    start: Start
    nominal: Floats | None
    used: list[int]
    # From each repeated frame to the earlier one with the same data.
    repeats: dict[int, int]
    outliers: list[int]

    @property
    def plan(self) -> Plan:
        count = len(self.used) + len(self.repeats) + len(self.outliers)
        return Plan(self.used, count, self.nominal, self.repeats)


def screen(raw: Sample, nominal: Floats | None = None, *, trusting: bool = False) -> Screened:
    """If ``trusting``, any frame with data of its own is taken to belong."""
    count = len(raw.values)
    repeats, outliers = repeated_and_empty(raw)
    while True:
        used = [n for n in range(count) if n not in repeats and n not in outliers]
        if len(used) < 3:
            raise NoPhaseError(
                f"only frames {used} are distinct and hold fringes, and a phase takes three"
            )
        sample = with_fringes(raw.of_frames(used))
        if len(sample.pixels) < LEAST_PIXELS:
            raise (UncalibratableError if len(sample.pixels) else NoPhaseError)(
                f"no fringes to calibrate on: only {len(sample.pixels)} valid pixels change from "
                f"frame to frame, and at least {LEAST_PIXELS} must"
            )
        sample = sample._replace(clipping=Levels.of(sample.recorded()))
        components, few = Components.of(sample.values), sample.thinned(FOR_A_CHOICE)
        start = first_estimate(few, components)
        if trusting:
            return Screened(sample, components, start, nominal, used, repeats, outliers)
        found = _featureless(few, components.gram) or _outliers(few, components, start)
        if found and np.isfinite(sample.clipping).any():
            found = _confirmed(sample, found)
        if not found or len(outliers) >= count / 2:
            _require_fringes(sample, components, None if nominal is None else nominal[used])
            return Screened(sample, components, start, nominal, used, repeats, sorted(outliers))
        outliers += [used[n] for n in found]


def _confirmed(sample: Sample, suspects: list[int]) -> list[int]:
    """Heavy clipping makes good frames misfit, so ask the pixels that are not clipped, if any."""
    few = sample.of_pixels(sample.spread(FOR_A_CHOICE, ~sample.is_clipped()))
    if len(few.pixels) < max(min(len(sample.pixels), FOR_A_CHOICE) / 2, LEAST_PIXELS):
        return suspects
    components = Components.of(few.values)
    again = _featureless(few, components.gram) or _outliers(
        few, components, first_estimate(few, components)
    )
    return [n for n in suspects if n in again]


def repeated_and_empty(raw: Sample) -> tuple[dict[int, int], list[int]]:
    """From each repeated frame to the earlier one with the same data; and the frames with none."""
    values = raw.values
    empty = [
        n for n, row in enumerate(values) if not (np.isfinite(row[0]) or np.isfinite(row).any())
    ]
    if len(empty) == len(values):
        raise NoPhaseError(
            "every pixel is NaN, infinite or masked, so there is nothing to calibrate"
        )
    repeats: dict[int, int] = {}
    alike: dict[bytes, list[int]] = {}
    for n, row in enumerate(values):
        if n not in empty:
            earlier = alike.setdefault(row[:: len(row) // FOR_A_CHOICE + 1].tobytes(), [])
            same = [m for m in earlier if np.array_equal(values[m], row, equal_nan=True)]
            if same:
                repeats[n] = same[0]
            else:
                earlier.append(n)
    if len(repeats) + len(empty) == len(values) - 1:
        raise NoPhaseError(
            "the frames are identical, so there are no shifts; did the shifter move?"
        )
    return {} if repeats and _is_an_ideal_null(np.delete(values, empty, 0)) else repeats, empty


def _is_an_ideal_null(values: Floats) -> bool:
    """Tell whether frames have one phase and no noise, so that two may be identical by right."""
    values = values[:, np.isfinite(values).all(axis=0)][:, :: values.shape[1] // FOR_A_CHOICE + 1]
    light = np.column_stack([np.ones(values.shape[1]), values.mean(axis=0)])
    fitted = light @ np.linalg.lstsq(light, values.T, rcond=None)[0]
    return np.allclose(fitted, values.T, 0, LEAST_NOISE * abs(values).max(initial=0))


def _featureless(sample: Sample, gram: Floats) -> list[int]:
    """Frames that are blank, or smooth where the others are full of fringes."""
    surfaces = Surfaces(sample.position(), SMOOTH_DEGREE)
    detail = surfaces.rough(sample.values)
    # Two frames differ by about twice the power of the fringes.
    differences = np.add.outer(np.diag(gram), np.diag(gram)) - 2 * gram
    fringe_power = quantile(differences[~np.eye(len(gram), dtype=bool)], 0.5) / 2

    def lacking(variance: Floats, least: float) -> Mask:
        usual = quantile(variance, 0.5)
        return (variance < least * usual) & (usual > _FULL_OF_FRINGES * fringe_power)

    blank, smooth = lacking(sample.values.var(axis=1), _BLANK), lacking(detail.var(axis=1), _SMOOTH)
    # At a null, the frame at the dark fringe has little detail too, and the others have the same.
    powers = np.linalg.eigvalsh(detail[~smooth] @ detail[~smooth].T)
    noise = powers[0] if len(powers) > 2 else 0
    featureless = blank | (smooth & (powers[-2] - noise > _FULL_OF_FRINGES * powers[-1]))
    return [int(n) for n in np.flatnonzero(featureless)]


def _outliers(sample: Sample, components: Components, start: Start) -> list[int]:
    """Frames that are not the same fringes as the rest, judged by a fit that leaves one out."""
    gram, count = components.gram, len(components.gram)
    # The others must be enough to misfit.
    if count < SUFFICIENT_FRAMES:
        return []
    # An outlier spoils the fit to all the frames by a good part of the fringe power of one.
    notable = _MOST_UNEXPLAINED / 4 * components.powers[:2].mean() / count
    noise = (count - 3) * components.noise * (count > SUFFICIENT_FRAMES)
    if start.cost < noise + notable:
        return []
    together = _regress(sample, Parameters.of(start.shifts).sinusoid_fit)
    if (
        together.unexplained.sum() < noise + notable
        and together.contrast.min() > 2 * LEAST_CONTRAST
    ):
        return []
    suspects = set(range(count))
    if count > _MOST_SUSPECTS:
        # It either misfits, or is strong enough to pass for a component of the fringes.
        scores = (
            together.unexplained / together.fringe_power - together.contrast,
            (components.shapes[:, :2] ** 2).sum(axis=1),
        )
        suspects = {int(n) for score in scores for n in np.argsort(score)[-_MOST_SUSPECTS // 2 :]}
    fits = {}
    for suspect in sorted(suspects):
        others = [n for n in range(count) if n != suspect]
        rest = Components.of_gram(gram[np.ix_(others, others)], len(sample.pixels))
        fits[suspect] = first_estimate(sample.of_frames(others), rest)
    suspect = min(fits, key=lambda n: fits[n].cost)
    outlying = _is_outlying(sample, suspect, fits[suspect])
    # In a long series, one outlier hardly spoils the fit by which the others are judged.
    if count > _MOST_SUSPECTS * SUFFICIENT_FRAMES and np.count_nonzero(outlying) < count / 2:
        return [int(n) for n in np.flatnonzero(outlying)]
    return [suspect] if outlying[suspect] else []


def _is_outlying(sample: Sample, suspect: int, fit: Start) -> Mask:
    weights = np.insert(Parameters.of(fit.shifts).sinusoid_fit, suspect, 0, axis=1)
    frames = _regress(sample, weights)
    # Misfit in the other frames is amplified in a prediction from them.
    usual = fit.misfit / (len(sample.values) - 4) * (1 + frames.amplification)
    # Maps that noise dominates predict little contrast in any frame.
    faded = (frames.contrast < LEAST_CONTRAST) & (usual < frames.fringe_power)
    faded &= frames.spread > _LEAST_SPREAD
    outlying: Mask = faded | (
        frames.unexplained > _MOST_UNEXPLAINED * frames.fringe_power + _ALLOWANCE * usual
    )
    return outlying


class _Regressed(NamedTuple):
    fringe_power: float
    # The least share of that power which a frame at any shift has beside the background.
    spread: float
    # For each frame: the mean square residual, the contrast against the median, and the variance
    # of its prediction for unit noise.
    unexplained: Floats
    contrast: Floats
    amplification: Floats


def _regress(sample: Sample, weights: Floats) -> _Regressed:
    """Regress each frame on the a, b·cos φ and b·sin φ that ``weights`` give, and on harmonics."""
    background, cosine, sine = weights @ sample.values
    signal = cosine + 1j * sine
    modulation = abs(signal) + np.finfo(float).eps
    second, third = signal**2 / modulation, signal**3 / modulation**2
    overtones = second.real, second.imag, third.real, third.imag
    maps = np.array([background, cosine, sine, *overtones, modulation, np.ones_like(sine)])
    normal, products = maps @ maps.T, maps @ sample.values.T
    normal += RIDGE * normal.trace() * np.eye(len(normal))
    residual = sample.values - np.linalg.solve(normal, products).T @ maps
    amounts = np.linalg.solve(normal[:3, :3], products[:3])
    contrast = np.hypot(amounts[1], amounts[2])
    power = float(np.mean(modulation**2) / 2)
    weakest = 1 / np.linalg.eigvalsh(np.linalg.inv(normal[:3, :3])[1:, 1:])[-1]
    return _Regressed(
        power,
        float(weakest / len(sine) / power),
        np.mean(residual**2, axis=1),
        contrast / (quantile(contrast, 0.5) + np.finfo(float).eps),
        ((amounts.T @ weights) ** 2).sum(axis=1),
    )


def _require_fringes(sample: Sample, components: Components, nominal: Floats | None) -> None:
    first, second = real_components(sample, components)
    if second:
        return
    is_common = first or components.powers[0] > _DOMINANT * components.powers[1]
    remedy = "give the intended step as nominal (--nominal)"
    if nominal is not None:
        count, total = len(nominal), components.powers.sum()
        explained = float(explained_by(components, nominal[None])[0])
        # Fringes that are too faint to find unaided still show at the right shifts.
        chance = 2 / (count - 1) * (1 + SURE * SIGNIFICANT / np.sqrt(len(sample.pixels)))
        if explained > total * chance and not is_common:
            return
        fitted = Parameters.of(nominal).sinusoid() @ Parameters.of(nominal).sinusoid_fit
        first_map = components.shapes[:, 0] @ sample.values
        is_one_phase = is_common and first_map.mean() ** 2 > NULLED * abs(first_map).mean() ** 2
        if is_one_phase and np.sum((fitted @ components.shapes[:, 0]) ** 2) > _AT_NOMINAL:
            return
        remedy = "check the steps that were given or intended, which they do not follow"
    if not is_common:
        raise NoPhaseError("there are no fringes: the frames differ only by noise")
    raise (UncalibratableError if nominal is None else NoPhaseError)(
        "all pixels brighten and dim together: there is one uniform phase, or no fringes and "
        "a flickering source, so shifts cannot be told from contrast. Tilt in half a fringe "
        f"or more, or {remedy}"
    )
