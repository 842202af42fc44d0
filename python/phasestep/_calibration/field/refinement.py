"""From a rough fit of the field to the final one, on more and more pixels."""

from __future__ import annotations

import numpy as np

from ..estimate import Selected
from ..sample import FAINT, Sample
from ..screening import Screened
from ..statistics import SIGNIFICANT
from .evidence import Pixels
from .fit import FieldFit

# The samples, and the fewest pixels, for the coarse and the fine fit.
_COARSE, _FINE = (10_000, 512), (40_000, 2500)
# Noisy frames get the pixels that would fix a shift to about this many radians, within a limit.
_AIM, _MOST_VALUES = 1e-3, 120_000
# More pixels do not lessen the errors that neighbours share. Once chance adds only this share to
# their variance, the deviation is within 5% of the least that any number could give.
_CHANCE_SHARE = 0.1
# And they get more only if the coarse field is already this many times its deviation.
_PROMISING = 3.0
# Samples are scaled to b ≈ 1, and no fringe spans more than this from peak to peak.
_MOST_RANGE = 4.0


def refined(raw: Sample, fit: FieldFit) -> Selected:
    screened, polynomials = fit.screened, fit.field.polynomials
    raw, count = raw.of_frames(screened.used), len(screened.used)
    coarse, fine = (max(values // count, fewest) for values, fewest in (_COARSE, _FINE))
    few = Pixels(with_phase(raw, screened, fit.variance), coarse, polynomials)
    is_settled, sample = fit.settle(few), with_phase(raw, screened, fit.variance)
    # Errors in the shifts leave ripple, which does not average out as the noise does.
    wanted = min(round(fit.relative_variance / _AIM**2), _MOST_VALUES // count)
    if fit.design_effect > 1:
        wanted = min(wanted, round(len(few) / (fit.design_effect - 1) / _CHANCE_SHARE))
    is_promising = fit.field.size() > _PROMISING * fit.posterior_std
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
    ranges, least = raw.peak_to_peak() / unit, 2 * min(FAINT, SIGNIFICANT * np.sqrt(noise))
    chosen = raw.of_pixels((ranges > least) & (ranges < _MOST_RANGE))
    return chosen.scaled(unit)._replace(clipping=screened.sample.clipping)
