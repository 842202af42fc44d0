"""Measuring frames, and collecting what the user is told."""

import warnings

import numpy as np
import phasestep as ps


def measured(*arguments, **options):
    """The result, and the message of each warning about the steps or the frames, by code."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = ps.measure(*arguments, **{"unwrap": False} | options)
    ours = (each.message for each in caught if each.category is ps.CalibrationWarning)
    return found, {each.code: str(each) for each in ours}


def error(phase, truth):
    """In radians RMS, less the piston."""
    turned = np.exp(1j * (phase - truth))[np.isfinite(phase + truth)]
    return float(np.angle(turned / turned.mean()).std())


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
