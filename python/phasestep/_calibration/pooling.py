"""Refusing to pool several scans whose steps differ."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from .._support.angles import wrap
from .estimate import Request
from .fit import ScanFit, fit_scan
from .model import SLIGHT
from .sample import FEW_PIXELS, UncalibratableError, draw
from .source import Source
from .statistics import SIGNIFICANT
from .variation import UNIFORM


def check_one_set_of_steps(source: Source, request: Request, pooled: ScanFit) -> None:
    """Fit each image of the frames by itself, and raise if its shifts are not the pooled ones."""
    shape = source.shape[-2:]
    request = request._replace(shape=shape, degrees=UNIFORM, nominal=pooled.shifts)
    for number in range(math.prod(source.shape[:-2])):
        # An image without fringes has no say.
        with contextlib.suppress(UncalibratableError):
            own = fit_scan(draw(source.image(number), FEW_PIXELS), request)
            used = own.plan.used
            differences = (own.shifts - pooled.shifts)[used]
            differences = abs(wrap(differences - differences[0]))
            if (differences > SIGNIFICANT * own.shift_std() + SLIGHT).any():
                break
    else:
        return
    raise ValueError(
        f"each frame has shape {source.shape}, so it holds several scans, and their steps differ: "
        f"a shift of scan {number} is {np.degrees(differences.max()):.2g}° from that of all "
        "together. Calibrate each scan by itself, as measure does"
    )
