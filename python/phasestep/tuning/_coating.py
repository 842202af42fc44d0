"""Telling which of three surfaces is the bright one, when only its two tones were found.

Beside a coated surface, the tone of the two bare ones is no stronger than a multiple reflection.
If the coated one is in the middle, that tone is the sum of the two that were found; if it is at
either end, their difference. Multiple reflections and a nonlinear camera give both, so neither's
size decides. But let z₁ and z₂ be the complex fringes and a the background. To second order,
Airy's sum holds ``(s·Re z₁z₂ + d·Re z₁z̄₂)/2a``, where s − d is 1 for the middle surface, and
−1/(1 − R) for one of reflectance R at an end.
"""

import numpy as np

from .._support.sampling import random_columns
from .._support.types import Floats
from ._model import Model
from ._spectrum import residual_projector

_PIXELS = 2048
# Of s − d. Two tones that share no surface give 0.
_LEAST_CONTRAST = 0.4
# In standard errors.
_SIGNIFICANT = 5.0


def has_bright_middle(model: Model, values: Floats) -> bool:
    """``values`` has a column for each pixel."""
    if len(model.tones) != 2:
        return False
    some = random_columns(values, _PIXELS)
    background, *amplitudes = model.estimator @ some
    first, second = (
        np.outer(np.exp(1j * tone * model.sweep), cosine - 1j * sine)
        for tone, cosine, sine in zip(model.tones, amplitudes[:2], amplitudes[2:], strict=True)
    )
    # The harmonics are fitted too, since a gap of three plates puts one on the difference.
    products = [first * second, first * second.conj(), first**2, second**2]
    rest = residual_projector(np.column_stack([model.basis, np.ones(len(some))]))
    # It is at least the fringes, in case it was subtracted from the frames.
    level = 2 * max(abs(background).mean(), abs(first).mean() + abs(second).mean())
    design = np.array([(rest * model.flux @ term.real / level).ravel() for term in products])
    residual, contrast = (rest @ some).ravel(), np.array([1, -1, 0, 0])
    weights = contrast @ np.linalg.pinv(design @ design.T) @ design
    std = np.linalg.norm(weights) * residual.std()
    return bool(weights @ residual > max(_LEAST_CONTRAST, _SIGNIFICANT * std))
