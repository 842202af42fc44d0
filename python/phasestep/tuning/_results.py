"""What ``separate`` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._psa import PSA
from .._support.types import Floats, Indices
from ._surfaces import Layout


class Survey(NamedTuple):
    """A cavity's path difference at each sampled pixel. One is rough, but they average well."""

    shape: tuple[int, ...]
    pixels: Indices
    # In metres; or without wavelengths, in radians a step.
    opd: Floats
    weights: Floats
    # 2π/λ at the first frame.
    wavenumber: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Cavity:
    """Two surfaces whose reflections interfere.

    Attributes
    ----------
    psa : PSA
        Gives this cavity's phase at the first frame's wavelength, and rejects all other tones.
    strength : float
        The modulation of its fringes, as a share of the background.
    opd, opd_std : float or None
        The round-trip path difference, ``2·group_index·length``, averaged over the pixels with
        fringes, and its standard error, in metres. The error includes the wavemeter's jitter but
        not an error of its scale. Both are None without wavelengths.
    """

    psa: PSA
    strength: float
    opd: float | None
    opd_std: float | None
    _survey: Survey = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Cavity: {describe(self)}, strength {self.strength:.2f}>"


@dataclass(frozen=True, eq=False, repr=False)
class Separation:
    """The cavities that ``separate`` found.

    Attributes
    ----------
    cavities : tuple of Cavity
        In rising order of path difference. Their algorithms share one ``flux``, the laser's power,
        and their ``shifts`` are multiples of one sweep.
    """

    cavities: tuple[Cavity, ...]
    _layout: Layout | None = field(kw_only=True)
    # Cycles over the sweep, and the strength at each.
    _spectrum: tuple[Floats, Floats] = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Separation: cavities of {', '.join(map(describe, self.cavities))}>"


def cycles(cavity: Cavity) -> float:
    return float(np.ptp(cavity.psa.shifts) / (2 * np.pi))


def describe(cavity: Cavity) -> str:
    return f"{cycles(cavity):.2f} cycles" if cavity.opd is None else f"{1e3 * cavity.opd:.3f} mm"
