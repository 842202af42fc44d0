"""What the flaws that were found cost with a given algorithm, and whether that is worth a warning.

The figures are those of the error budget, over all phases.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._shift_field import ShiftField
from ..belief import Belief
from ..effects import CAUSES, Assumed, Effects
from ..estimate import Selected
from ..points import Local
from .leakage import MOST_RIPPLE, Applied

# In radians RMS. Bare glass and an ordinary lamp come near the last two.
_MOST = {"steps": MOST_RIPPLE / math.sqrt(2), "flicker": 0.03, "harmonics": 0.03}
# Ripple of this share of the noise adds 3% to the error.
_LOST_IN_NOISE = 0.25
_PIXELS = 128


class Costs(NamedTuple):
    """In radians RMS."""

    ripple: dict[str, float]
    piston: float
    noise: float

    @classmethod
    def of(
        cls, applied: Applied, field: ShiftField | None, selected: Selected, noise: float
    ) -> Costs:
        """``noise`` bounds the deviation of a sample, against the fringe amplitude."""
        screened, fit, _ = selected
        belief, maps = Belief.of(screened, fit), fit.maps
        few = screened.sample.spread(_PIXELS, maps.reliable)
        pixels = screened.sample.pixels[few]
        assumed = Assumed.of(field or applied.psa, pixels, applied.frames).on(belief)
        seen = Local(maps.background[few], maps.modulation[few], maps.phase[few])
        effects = Effects(belief, assumed, seen, belief.variation_at(pixels))
        deviation = min(noise, math.sqrt(fit.noise) / maps.rms_modulation())
        return cls(
            {cause: effects.rms(cause) for cause in CAUSES},
            effects.piston(assumed.origin()),
            applied.noise_left * deviation * math.sqrt(2 / applied.snr_gain()),
        )

    def matter(self, cause: str) -> bool:
        return self.ripple[cause] > max(_MOST[cause], _LOST_IN_NOISE * self.noise)

    def in_words(self, cause: str) -> str:
        return f"{self.ripple[cause]:.2g} rad RMS of ripple in the phase"
