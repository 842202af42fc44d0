"""A field of shifts, as the core takes it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._shift_field import ShiftField
from .._support.types import Floats


class Tables(NamedTuple):
    x: Floats
    y: Floats
    # For each frame: offset, flux, amplitude, the shift that a sphere scales, then the terms.
    frames: Floats
    aperture: float
    harmonics: tuple[tuple[int, float], ...]
    variance: tuple[float, float] | None = None

    @property
    def shifts(self) -> Floats:
        """Those at the centre."""
        return self.frames[:, 4]

    @property
    def is_uniform(self) -> bool:
        return not self.aperture and not self.frames[:, 5:].any()

    @classmethod
    def of(cls, field: ShiftField) -> Tables:
        psa, variation = field.psa, field._variation
        terms = variation.polynomial.reshape(len(psa), -1).copy()
        terms[:, 0] += psa.shifts
        flux, cosine, sine = psa._model.T
        spherical = psa.shifts if variation.numerical_aperture else np.zeros(len(psa))
        frames = np.column_stack([variation.offset, flux, np.hypot(cosine, sine), spherical, terms])
        return cls(*field._coordinates(), frames, variation.numerical_aperture, variation.harmonics)


def check_shape(field: ShiftField, shape: tuple[int, ...]) -> None:
    if shape != field.shape:
        raise ValueError(
            f"each frame has shape {shape}, but the shifts vary across frames of shape "
            f"{field.shape}; calibrate these frames, or pass its .psa for the shifts at the centre"
        )
