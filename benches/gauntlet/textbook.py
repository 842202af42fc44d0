"""What one writes without a library: least squares, a threshold and scikit-image."""

import numpy as np
from skimage.restoration import unwrap_phase


def measure(frames: np.ndarray, step: float) -> tuple:
    """Give the phase at the nominal step, an error bar from the residual, and no warnings."""
    shifts = step * np.arange(len(frames))
    basis = np.c_[np.ones(len(frames)), np.cos(shifts), -np.sin(shifts)]
    fit = np.tensordot(np.linalg.pinv(basis), frames, 1)
    modulation = np.hypot(fit[1], fit[2])
    kept = modulation > 0.2 * np.quantile(modulation, 0.99)
    phase = unwrap_phase(np.ma.masked_array(np.arctan2(fit[2], fit[1]), ~kept), rng=0)
    if len(frames) == 3:
        return phase.filled(np.nan), None, ()
    squares = ((frames - np.tensordot(basis, fit, 1)) ** 2).sum(axis=0)
    variance = squares[kept].mean() / (len(frames) - 3) * 2 / len(frames)
    return phase.filled(np.nan), variance**0.5 / np.maximum(modulation, 1e-9), ()
