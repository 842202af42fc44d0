"""From the tiles that belong to the part, to its pixels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._support.types import Array, Floats, Mask
from .beam import EDGE, Beam, fit_beam
from .dim import ABOVE_GHOSTS, GLARE
from .morphology import greatest_around, least_around, near, on_border
from .tiles import Tiles

# In deviations of the noise: the modulation that it has at one pixel in seven, and in a hundred.
_ABOVE_MOST_NOISE, _ABOVE_NOISE = 2.0, 3.0
# This share of the part's modulation is enough in a hole however rough the phase, as in speckle.
_DIP = 0.2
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
    def of(cls, phase: Array, modulation: Array) -> Thresholds | None:
        """None if no pixel is valid."""
        if (tiles := Tiles.of(phase, modulation)) is None:
            return None
        significant = tiles.significant()
        beam = fit_beam(tiles, significant)
        noise = least_around(np.where(tiles.modulation > 0, tiles.noise, np.inf))
        return cls(phase, modulation, tiles, beam, significant & ~near(beam.lit), noise)

    def part_pixels(self, patches: Mask) -> Mask:
        """Of the lit tiles and these, up to the edge where the modulation has fallen by half."""
        return self._above(self._edge(patches), self.beam.lit | patches, math.inf)

    def object_pixels(self, patches: Mask) -> Mask:
        """The same with dark lines and shaded sides, as far as they stand out from what is beyond."""
        part, edge = self.beam.lit | patches, self._edge(patches)
        beyond = greatest_around(np.where(near(part), -1, self.tiles.modulation), _REACH + 1)
        at_side = np.maximum(ABOVE_GHOSTS / EDGE * edge, _ABOVE_NOISE * beyond)
        least = np.where(beyond < 0, GLARE / EDGE * edge, at_side)
        return self._above(np.clip(_ABOVE_NOISE * self.noise, least, edge), part, math.inf)

    def significant_pixels(self) -> Mask:
        """Down to the noise, which shows in how neighbours differ and where there are no fringes."""
        part, noise = self.beam.lit | self.dim, self.noise
        if (blank := self.tiles.modulation[~near(part) & (self.tiles.modulation > 0)]).size:
            noise = np.maximum(noise, np.median(blank))
        edge = self._edge(self.dim)
        edge = np.where(near(part, _REACH), np.minimum(edge, _ABOVE_NOISE * noise), edge)
        return self._above(edge, part, _NOISE_SPECK)

    def _edge(self, patches: Mask) -> Floats:
        """The modulation at which the part ends, for each tile."""
        beam = np.where(near(self.beam.lit, _REACH), self.beam.modulation, 1)
        # Tiles on a patch's edge are partly outside, so their neighbours speak for them.
        dark = greatest_around(np.where(patches, self.tiles.modulation, 0))
        dark = least_around(np.where(patches, dark, 1), _REACH)
        return np.clip(EDGE * np.minimum(beam, dark), _ABOVE_MOST_NOISE * self.noise, EDGE)

    def _in_a_hole(self, edge: Floats) -> Floats:
        return np.minimum(_ABOVE_NOISE * self.noise, _DIP / EDGE * edge)

    def _above(self, edge: Floats, part: Mask, largest_speck: float) -> Mask:
        # What the image's border cuts off may be of any size.
        outside = ~near(part) | on_border(~part)
        tiles, modulations = self.tiles, (edge, self._in_a_hole(edge))
        kept = _core.keep_pixels(
            self.phase,
            self.modulation,
            tiles.level,
            tiles.side,
            modulations,
            outside,
            largest_speck,
        )
        return kept.view(bool).reshape(self.phase.shape)
