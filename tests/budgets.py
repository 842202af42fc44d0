"""Comparing the error that a measurement states with the one that it has."""

from typing import NamedTuple

import numpy as np


class Comparison(NamedTuple):
    # The actual RMS error over the stated one: in the pupil, its dim third and its bright third.
    ratios: np.ndarray
    piston: float

    def is_within(self, low, high):
        return bool(((self.ratios >= low) & (self.ratios <= high)).all())


def compare(found, truth, *, tilt=True, phase=None):
    """Without ``tilt``, the plane of the error is taken to be alignment."""
    turned = np.exp(1j * ((found.phase if phase is None else phase) - truth))
    valid = np.isfinite(turned)
    piston = np.angle(turned[valid].mean())
    error = np.angle(turned[valid] * np.exp(-1j * piston))
    if not tilt:
        plane = np.column_stack([np.ones(len(error)), *np.nonzero(valid)])
        error -= plane @ np.linalg.lstsq(plane, error, rcond=None)[0]
    std, modulation = found.phase_std[valid], found.modulation[valid]
    dim, bright = np.quantile(modulation, [1 / 3, 2 / 3])
    parts = slice(None), modulation <= dim, modulation >= bright
    ratios = [np.sqrt(np.mean(error[part] ** 2) / np.mean(std[part] ** 2)) for part in parts]
    return Comparison(np.array(ratios), float(piston))


def steps_of(scan, kind, seed):
    """The options of ``measure`` for steps that are "calibrated", "right" or 10% "wrong"."""
    factor = {"right": 1.0, "wrong": 1.1 if seed % 2 else 0.9}.get(kind)
    return {} if factor is None else {"shifts": factor * scan.shifts}


def is_tilt_an_error(disturbance):
    """Air and vibration tilt the cavity itself, so there it has no one true tilt."""
    return disturbance in ("plain", "flicker")
