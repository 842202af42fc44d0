"""What the user says of the optic: its pupil, its size and the conic that it should be."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._support import checks
from .._support.types import Floats, Mask
from .._support.warnings import SurfaceWarning, warn
from ..surface._conic import as_map, departure
from ..surface._polynomials import Term, fringe_terms
from ..surface._pupil import Pupil, checked_pupil, find_pupil, pixels_of
from ..surface._zernike import ZernikeFit
from .chain import Chain

SPHERICAL = (4, 0)
# A mirror that shows this share of its conic's spherical term, with either sign, is taken to be on
# the way to that conic, and not to its opposite.
_DECISIVE = 0.5
# A null below this many radians RMS does no harm with either sign.
_HARMLESS = 0.01
# A pixel size and a diameter that differ by this share change the null by a tenth.
_SCALES_AGREE = 0.025


class Optic(NamedTuple):
    pupil: Any
    conic: float | None
    diameter: float | None
    radius: float | None

    def checked(self, chain: Chain) -> Optic:
        if self.diameter is not None:
            checks.positive("diameter", self.diameter)
        if self.conic is not None or self.radius is not None:
            needed = self._asdict() | {"pupil": True, "wavelength": chain.wavelength}
            if missing := [name for name, value in needed.items() if value is None]:
                raise ValueError(f"a conic null also needs {missing[0]} (--{missing[0]})")
            if not checks.number("radius", self.radius):
                raise ValueError("radius is 0; give the radius of curvature at the vertex")
            checks.number("conic", self.conic)
            self._departure(0.0)
        return self._replace(pupil=None if self.pupil is None else checked_pupil(self.pupil))

    def masked(self, mask: Mask | None, shape: tuple[int, ...]) -> Mask | None:
        """``mask`` without what is outside a pupil that was given."""
        if len(shape) < 2 and (self.pupil or self.diameter):
            raise ValueError(f"pupil and diameter need images, but a frame has shape {shape}")
        if self.pupil is None:
            return mask
        if not (inside := pixels_of(self.pupil, shape[-2:])).any():
            raise ValueError(f"pupil ({self.pupil}) holds no pixel of frames of shape {shape[-2:]}")
        return np.broadcast_to(inside if mask is None else inside & mask, shape)

    def located(self, phase: Floats, chain: Chain) -> Outline | None:
        """On a phase, which must be unwrapped for a conic. None if nothing depends on a pupil."""
        valid = np.isfinite(phase)
        if (self.pupil is None and self.diameter is None) or not valid.any():
            return None
        pupil, is_round = (self.pupil, True) if self.pupil else find_pupil(valid)[:2]
        if not is_round:
            warn(
                "the edge of the fringes is not round, so diameter was taken to be that of the "
                f"circle that holds them ({pupil}); confirm or correct it with pupil (--pupil)",
                SurfaceWarning,
            )
        if self.conic is None:
            return Outline(pupil, {}, 0.0)
        null = {t: h / chain.height(1.0) for t, h in self._departure(pupil.obstruction).items()}
        measured = ZernikeFit(phase, valid, fringe_terms(16), pupil)[SPHERICAL]
        return Outline(pupil, null, measured)

    def pixel_size(self, outline: Outline | None, given: float | None) -> float | None:
        if self.diameter is None or outline is None:
            return given
        across = 2 * outline.pupil.radius
        if given and abs(given * across / self.diameter - 1) > _SCALES_AGREE:
            warn(
                f"diameter is {1e3 * self.diameter:g} mm, but at this pixel_size the pupil is "
                f"{1e3 * given * across:.4g} mm across; correct one, or give pupil (--pupil)",
                SurfaceWarning,
            )
        return given or self.diameter / across

    def _departure(self, obstruction: float) -> dict[Term, float]:
        assert self.conic is not None and self.diameter and self.radius
        return departure(self.conic, self.diameter, self.radius, obstruction)


class Outline(NamedTuple):
    """The optic as it lies in the image."""

    pupil: Pupil
    # In radians of phase. It is empty without a conic.
    null: dict[Term, float]
    # The spherical term before the null.
    measured: float

    def nulled(self, unwrapped: Floats) -> Floats:
        """The conic ends at the pupil's edge, and so does the result."""
        if not self.null:
            return unwrapped
        return unwrapped - as_map(self.null, self.pupil, pixels_of(self.pupil, unwrapped.shape))

    @property
    def agreement(self) -> float:
        """1 for the conic, 0 for a sphere, and −1 for the conic upside down."""
        expected = self.null.get(SPHERICAL, 0.0)
        return self.measured / expected if abs(expected) > _HARMLESS else 1.0

    @property
    def is_inverted(self) -> bool:
        return self.agreement < -_DECISIVE

    def check_sign(self, is_directed: bool) -> None:
        found = f"the mirror shows {self.agreement:.0%} of the conic's spherical aberration"
        if self.is_inverted:
            warn(
                f"{found}, so the surface is probably upside down, and the null has doubled its "
                "error; reverse the steps (--nominal, --step), or check conic and radius",
                SurfaceWarning,
            )
        elif self.agreement < _DECISIVE and not is_directed:
            warn(
                f"{found}, too little to tell which way up the surface is, and the null depends on "
                "that; give the direction of the steps with nominal (--nominal)",
                SurfaceWarning,
            )
