"""Choosing between uniform shifts and a field."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._support.warnings import PhasestepWarning, coded
from .diagnostics import frame_misfit
from .estimate import Estimate, Request
from .field.evidence import Pixels
from .field.fit import FieldFit
from .field.search import FAR, Search
from .model import PER_FRAME, SUFFICIENT_FRAMES, Term, fit_points
from .sample import FAINT, Sample
from .screening import Screened, screen
from .statistics import LEAST_NOISE, RIDGE, SIGNIFICANT, chi_squared_limit
from .uniform.fit import estimate
from .variation import Field

# The equations of a field grow with the square of the frames, and their solution with the cube.
_MOST_FRAMES = 100
_LEAST_PIXELS = 48
# The samples, and the fewest pixels: for the score test, and for the coarse and the fine fit.
_TEST, _COARSE, _FINE = (6000, 256), (10_000, 512), (40_000, 2500)
# Noisy frames get the pixels that would fix a shift to about this many radians, within a limit.
_AIM, _MOST_VALUES = 1e-3, 120_000
# They do so only if the coarse field is already this many times its deviation.
_PROMISING = 3.0
# Shares of the residual variance. A field that explains less than the first is not worth its cost.
# Above the second the shifts plainly vary, and the user is told if no field can be found.
# Above the third it needs no comparison with other explanations.
_MATERIAL, _PLAIN, _CONCLUSIVE = 0.05, 0.25, 0.75
# The first two limits against the fringe amplitude, for frames with next to no noise.
_SLIGHT, _NOTABLE = 1e-3, 0.02
# Samples are scaled to b ≈ 1, and no fringe spans more than this from peak to peak.
_MOST_RANGE = 4.0
# A change of the field between two frames is abrupt at this many radians RMS, and at this many
# times any other.
_ABRUPT, _ABRUPT_RATIO = 1.0, 5.0


class Selected(NamedTuple):
    screened: Screened
    fit: Estimate
    # About the field.
    warnings: tuple[PhasestepWarning, ...] = ()


def select_model(raw: Sample, request: Request) -> Selected:
    """Screen and fit the frames: with uniform shifts, or with a field if they call for one."""
    screened = screen(raw)
    uniform = Selected(screened, estimate(screened, request.choice))
    if not request.degrees.free:
        return uniform
    is_enough = len(screened.used) >= SUFFICIENT_FRAMES
    share, size = _score_test(uniform) if is_enough else (0.0, 0.0)
    is_called_for = share > _MATERIAL and size > _SLIGHT
    is_called_for |= bool(request.degrees.forced) or not is_enough
    if (is_called_for or screened.outliers) and (
        varying := _with_field(raw, request, uniform, is_called_for)
    ):
        return varying
    if not is_enough or not (request.degrees.forced or (share > _PLAIN and size > _NOTABLE)):
        return uniform
    reason = (
        f"tilt is fitted to at most {_MOST_FRAMES} frames; calibrate them in parts"
        if len(screened.used) > _MOST_FRAMES
        else "these frames cannot tell how; use more fringes, or more frames"
    )
    message = f"the steps are taken to be uniform. They may vary across the field, but {reason}"
    return uniform._replace(warnings=(coded("steps-vary", message),))


def _score_test(uniform: Selected, term: Term = Term.SHIFT) -> tuple[float, float]:
    """How much of the residual is explained if ``term`` is a quadratic in each frame.

    The results are a share of its variance and an RMS against the fringe amplitude, or zeros unless
    significant. Each frame is tested as if the others stayed as they are, which makes it cheap.
    """
    sample, fit = uniform.screened.sample, uniform.fit
    count = fit.parameters.frames
    sample = sample.of_pixels(sample.spread(_pixels(_TEST, count), fit.maps.reliable))
    fitted = fit_points(fit.parameters, fit.points(sample))
    y, x = sample.position()
    basis = np.array([np.ones_like(x), x, y, x * x, x * y, y * y])
    slope = fitted.model.by_frame()[term - Term.SHIFT]
    visible = slope**2 * (1 - (fitted.tangents**2).sum(axis=0))
    information = ((basis[:, None] * basis) @ visible).T + RIDGE * len(x) * np.eye(len(basis))
    scores = (basis @ (slope * fitted.residual)).T
    gain = np.vdot(scores, np.linalg.solve(information, scores[:, :, None]))
    gain -= np.sum(scores[:, 0] ** 2 / information[:, 0, 0])
    total = np.vdot(fitted.residual, fitted.residual) + LEAST_NOISE**2 * fitted.residual.size
    freedom, terms = len(x) * (count - 3), (len(basis) - 1) * count
    if gain / total * freedom < chi_squared_limit(terms):
        return 0.0, 0.0
    share = float(gain / total - terms / freedom)
    return share, float(np.sqrt(share * total / freedom / np.mean(fitted.local.modulation**2)))


def _pixels(budget: tuple[int, int], frames: int) -> int:
    return max(budget[0] // frames, budget[1])


def _with_field(
    raw: Sample, request: Request, uniform: Selected, is_called_for: bool
) -> Selected | None:
    """If a field is not called for, it is sought only to explain frames that were left out."""
    # A fit that has gone astray may meet a singular matrix or a division by zero.
    with suppress(ValueError, FloatingPointError), np.errstate(divide="raise", invalid="raise"):
        if not (fit := _rough_fit(raw, request, uniform, is_called_for)):
            return None
        varying = _refined(raw, fit)
        if request.degrees.forced or (
            fit.field.size() > SIGNIFICANT * fit.posterior_std
            and _is_better(varying, uniform, fit.is_curved())
        ):
            return varying._replace(warnings=tuple(_jumps(fit.field, fit.screened.used)))
    return None


def _rough_fit(
    raw: Sample, request: Request, uniform: Selected, is_called_for: bool
) -> FieldFit | None:
    screened, start, _ = uniform
    every = screen(raw, trusting=True) if screened.outliers else screened
    if not SUFFICIENT_FRAMES <= len(every.used) <= _MOST_FRAMES:
        return None
    if len(every.sample.pixels) < _LEAST_PIXELS:
        return None
    search, best = Search(every, screened.outliers, request), None
    if is_called_for and len(screened.used) >= SUFFICIENT_FRAMES:
        is_near = frame_misfit(screened.sample, start).mean() < FAR
        if is_near or request.degrees.forced:
            best = search.from_uniform(screened, start.parameters)
    is_settled = best.is_sound() if best else not is_called_for
    if screened.outliers or not is_settled:
        best = search.from_patches(best, for_suspects=is_settled)
    if best and (best.is_sound() or best.misfit.max() < FAR or request.degrees.forced):
        return best.fit
    return None


def _refined(raw: Sample, fit: FieldFit) -> Selected:
    screened, polynomials = fit.screened, fit.field.polynomials
    raw, unit, count = raw.of_frames(screened.used), screened.sample.unit, len(screened.used)
    ranges = raw.peak_to_peak() / unit

    def with_phase() -> Sample:
        """Faint pixels count too, so that no polynomial is extrapolated to one with a phase."""
        least = 2 * min(FAINT, SIGNIFICANT * np.sqrt(fit.variance))
        chosen = raw.of_pixels((ranges > least) & (ranges < _MOST_RANGE))
        return chosen.scaled(unit)._replace(clipping=screened.sample.clipping)

    is_settled = fit.settle(Pixels(with_phase(), _pixels(_COARSE, count), polynomials))
    sample = with_phase()
    # Errors in the shifts leave ripple, which does not average out as the noise does.
    wanted = min(round(fit.relative_variance / _AIM**2), _MOST_VALUES // count)
    wanted *= fit.field.size() > _PROMISING * fit.posterior_std
    pixels = Pixels(sample, max(_pixels(_FINE, count), wanted), polynomials)
    if is_settled:
        fit.settle(pixels)
    # The clipped pixels come back, since the algorithm must suit them too.
    sample = sample.thinned(len(pixels.values))
    noise = min(fit.variance, screened.components.noise)
    components = screened.components._replace(noise=noise)
    return Selected(screened._replace(sample=sample, components=components), fit.estimate(sample))


def _is_better(varying: Selected, uniform: Selected, is_curved: bool) -> bool:
    if not (varying.fit.converged and uniform.screened.used == varying.screened.used):
        return varying.fit.converged
    # On the same pixels.
    fits = uniform.fit, varying.fit._replace(maps=uniform.fit.maps)
    before, after = (np.mean(frame_misfit(uniform.screened.sample, fit) ** 2) for fit in fits)
    # Higher terms can mimic light or contrast that changes unevenly, so they must explain more.
    rivals = PER_FRAME[1:] if is_curved else []
    rival = max((_score_test(uniform, term)[0] for term in rivals), default=0.0)
    return bool(1 - after / before > np.clip(rival, _MATERIAL, _CONCLUSIVE))


def _jumps(field: Field, used: list[int]) -> Iterator[PhasestepWarning]:
    """Two scans with different fringes can pass for one whose shifts tilt."""
    changes = np.linalg.norm(np.diff(field.terms, axis=0), axis=1)
    n = int(changes.argmax())
    # A frame that jumps and comes back was only jolted.
    is_lasting = changes[n] > _ABRUPT_RATIO * np.sort(changes)[-2]
    if is_lasting and changes[n] > _ABRUPT:
        yield coded(
            "fringes-jump",
            f"the fringes change abruptly between frames {used[n]} and {used[n + 1]}, by "
            f"{changes[n]:.2g} rad RMS, which is fitted as tilt; check that they are one scan",
        )
