"""From the tiles that belong to the part, to its pixels.

A pixel is kept if its modulation is clear of what it would have without the part, which is noise
or the stray light beyond, or else is midway from that to the part's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._support.types import Array, Floats, Mask
from .._morphology import drop_specks, greatest_around, least_around, near
from .beam import Beam, fit_beam
from .tiles import EDGE, USABLE, Tiles

# In deviations of the noise: the modulation that it has at one pixel in a hundred, and at none.
_ABOVE_NOISE, _CLEAR = 3.0, 5.0
# Under this share of the modulation round it, a pixel is dust or a hot pixel. In speckle it may be
# a dark grain, and only one under the second share is dead.
DIP, _DEAD = 0.2, 0.02
# Speckle leaves more than this share of the pixels between a dip and half of their neighbours.
_SPECKLED = 0.02
# So few bright tiles may fail to be significant for their size alone.
_FEW_TILES = 50
# In pixels. Noise makes no larger island.
_NOISE_SPECK = 16
# In tiles. The last that is wholly of the part may be so far from the one in which it ends.
_REACH = 2


class Thresholds(NamedTuple):
    """An image of fringes, with what its tiles show."""

    phase: Array
    modulation: Array
    tiles: Tiles
    beam: Beam
    # Tiles with significant fringes, which are not lit and hold no part of one that is.
    dim: Mask
    # The least near each tile, since a cliff, ripple or a rough surface passes for noise.
    noise: Floats

    @classmethod
    def of(
        cls, phase: Array, modulation: Array, relative: Array | None = None
    ) -> Thresholds | None:
        """None if no pixel is valid."""
        if (tiles := Tiles.of(phase, modulation)) is None:
            return None
        significant = tiles.significant()
        bright = np.count_nonzero(tiles.bright)
        is_rough = bright > _FEW_TILES and np.count_nonzero(significant & tiles.bright) < bright / 2
        if relative is not None and is_rough:
            # Speckle has a smooth phase only against its reference. Other fringes are better
            # judged with their carrier.
            return cls.of(relative, modulation)
        beam = fit_beam(tiles, significant & (tiles.coherence > USABLE))
        noise = least_around(tiles.noise)
        return cls(phase, modulation, tiles, beam, significant & ~near(beam.lit), noise)

    def pixels(self, patches: Mask, least: Floats | float, least_in_a_hole: float) -> Mask:
        """Find those of the lit tiles and these. None has under the least share of the part's."""
        tiles, lit = self.tiles, self.beam.lit
        outside = ~near(lit | patches)
        beam = np.where(near(lit, _REACH), self.beam.modulation, 1)
        # Tiles on a patch's edge are partly outside, so their neighbours speak for them.
        dark = np.where(patches, greatest_around(patches * tiles.modulation), 1)
        expected = np.minimum(beam, least_around(dark, _REACH))

        beyond, noise = greatest_around(outside * tiles.modulation, _REACH + 1), _CLEAR * self.noise
        clear = np.max([noise, _ABOVE_NOISE * beyond, least * expected], axis=0)
        midway = EDGE * (expected + np.minimum(beyond, EDGE * expected))
        midway = np.clip(midway, _ABOVE_NOISE * self.noise, EDGE)
        edge = np.where(near(~outside), np.minimum(clear, midway), EDGE)
        in_a_hole = np.clip(noise, least_in_a_hole * expected, DIP * expected)
        is_speckled = np.mean((tiles.dips > DIP) & (tiles.dips < EDGE)) > _SPECKLED
        images = self.phase, self.modulation, tiles.level, tiles.side
        dead = _DEAD if is_speckled else DIP
        flags = _core.keep_pixels(*images, [edge, in_a_hole, expected], outside, dead)
        kept = flags.view(bool).reshape(self.phase.shape)
        drop_specks(kept, math.inf if least_in_a_hole else _NOISE_SPECK)
        return kept

    def significant_pixels(self) -> Mask:
        """Find those of every tile that has significant fringes, down to the noise."""
        return self.pixels(self.dim, 0, 0)
