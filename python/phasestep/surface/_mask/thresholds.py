"""From the tiles that belong to the part, to its pixels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._support.types import Array, Floats, Mask
from .._morphology import drop_specks, greatest_around, least_around, near
from .beam import Beam, fit_beam
from .dim import ABOVE_GHOSTS, GLARE
from .tiles import EDGE, USABLE, Tiles

# In deviations of the noise: the modulation that it has at one pixel in a hundred, and at none.
_ABOVE_NOISE, _CLEAR_OF_NOISE = 3.0, 5.0
# This share of the part's modulation is enough in a hole however rough the phase, as in speckle.
_DIP = 0.2
# Among more lit tiles, a hole too small to judge is under 1% of an optic. It is then dust or a
# mark, through which ghosts show.
_FINELY_TILED = 900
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

    def part_pixels(self, patches: Mask) -> Mask:
        """Of the lit tiles and these, up to the edge, midway to the modulation beyond it."""
        expected = self._expected(patches)
        is_finely_tiled = np.count_nonzero(self.beam.lit) > _FINELY_TILED
        in_a_hole = _DIP * expected if is_finely_tiled else self._in_a_hole(expected)
        return self._above(self._edge(expected, self._beyond(patches)), in_a_hole, patches)

    def object_pixels(self, patches: Mask) -> Mask:
        """The same with dark lines and shaded sides, where they stand out from what is beyond."""
        expected, beyond = self._expected(patches), self._beyond(patches)
        at_side = near(~near(self.beam.lit | patches), _REACH + 1)
        least = np.where(at_side, ABOVE_GHOSTS, GLARE) * expected
        edge = np.clip(self._clear_of(beyond), least, self._edge(expected, beyond))
        return self._above(edge, self._in_a_hole(expected), patches)

    def significant_pixels(self) -> Mask:
        """Of every tile that has significant fringes, down to the noise."""
        part, expected = self.beam.lit | self.dim, self._expected(self.dim)
        blank = self.tiles.modulation[~near(part) & (self.tiles.modulation > 0)]
        clear = self._clear_of(float(np.median(blank)) if blank.size else 0.0)
        edge = np.minimum(self._edge(expected), np.where(near(part, _REACH), clear, EDGE))
        in_a_hole = np.minimum(_ABOVE_NOISE * self.noise, _DIP * expected)
        return self._above(edge, in_a_hole, self.dim, _NOISE_SPECK)

    def _expected(self, patches: Mask) -> Floats:
        """The modulation that the part would have in each tile, or the level if that is less."""
        beam = np.where(near(self.beam.lit, _REACH), self.beam.modulation, 1)
        # Tiles on a patch's edge are partly outside, so their neighbours speak for them.
        dark = greatest_around(patches * self.tiles.modulation)
        return np.minimum(beam, least_around(np.where(patches, dark, 1), _REACH))

    def _beyond(self, patches: Mask) -> Floats:
        """The greatest modulation near each tile, of those that hold none of the part."""
        return greatest_around(~near(self.beam.lit | patches) * self.tiles.modulation, _REACH + 1)

    def _clear_of(self, blank: Floats | float) -> Floats:
        """Above the noise, and above what has this mean modulation where there is no part."""
        return np.maximum(_CLEAR_OF_NOISE * self.noise, _ABOVE_NOISE * blank)

    def _edge(self, expected: Floats, beyond: Floats | float = 0.0) -> Floats:
        midway = EDGE * (expected + np.minimum(beyond, EDGE * expected))
        return np.clip(midway, _ABOVE_NOISE * self.noise, EDGE)

    def _in_a_hole(self, expected: Floats) -> Floats:
        return np.clip(_ABOVE_NOISE * self.noise, GLARE * expected, _DIP * expected)

    def _above(
        self, edge: Floats, in_a_hole: Floats, patches: Mask, largest_speck: float = math.inf
    ) -> Mask:
        tiles, part = self.tiles, self.beam.lit | patches
        outside = ~near(part)
        flags = _core.keep_pixels(
            self.phase, self.modulation, tiles.level, tiles.side, (edge, in_a_hole), outside, 0.2
        )
        kept = flags.view(bool).reshape(self.phase.shape)
        drop_specks(kept, largest_speck)
        return kept
