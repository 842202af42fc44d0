"""From a rough fit of the field to the final one, on more and more pixels."""

from __future__ import annotations

import numpy as np

from ..estimate import Selected
from ..sample import FAINT, MOST_RANGE, Sample, pixels_for
from ..screening import Screened
from ..statistics import SIGNIFICANT, SURE
from .fit import FieldFit
from .likelihood import Pixels

# The effort of the fine fit, as in ``pixels_for``.
_FINE = 10
# Noisy frames get the pixels that would fix a shift to about this many radians, within a limit.
_AIM, _MOST_VALUES = 1e-3, 120_000


def refined(raw: Sample, fit: FieldFit) -> Selected:
    screened, polynomials = fit.screened, fit.field.polynomials
    raw, count = raw.of_frames(screened.used), len(screened.used)
    coarse, fine = pixels_for(count, 2), pixels_for(count, _FINE)
    sample, least = with_phase(raw, screened, fit.variance), _least_range(fit.variance)
    is_settled = fit.settle(Pixels(sample, coarse, polynomials))
    if _least_range(fit.variance) != least:
        sample = with_phase(raw, screened, fit.variance)
    # Errors in the shifts leave ripple, which does not average out as the noise does.
    wanted = min(round(fit.relative_variance / _AIM**2), _MOST_VALUES // count)
    is_promising = fit.field.size() > SURE * fit.posterior_std
    pixels = Pixels(sample, max(fine, wanted) if is_promising else fine, polynomials)
    if is_settled:
        fit.settle(pixels)
    # The clipped pixels come back, since the algorithm must suit them too.
    sample = sample.thinned(len(pixels))
    components = screened.components._replace(noise=min(fit.variance, screened.components.noise))
    return Selected(screened._replace(sample=sample, components=components), fit.estimate(sample))


def with_phase(raw: Sample, screened: Screened, noise: float) -> Sample:
    """Faint pixels count too, so that no polynomial is extrapolated to one with a phase."""
    unit = screened.sample.unit
    ranges = raw.peak_to_peak() / unit
    chosen = raw.of_pixels((ranges > _least_range(noise)) & (ranges < MOST_RANGE))
    return chosen.scaled(unit)._replace(clipping=screened.sample.clipping)


def _least_range(noise: float) -> float:
    return float(2 * min(FAINT, SIGNIFICANT * np.sqrt(noise)))
