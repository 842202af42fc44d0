"""A user's script. It must run on a bare install, and pass ``mypy --strict`` with exact types."""

from typing import Any, assert_type

import numpy as np
import phasestep as ps
from numpy.typing import NDArray
from phasestep import _core

shifts = ps.shifts.polynomial(9, [1.0, 0.05])
truth = np.linspace(-3, 3, 90_000).reshape(300, 300)
frames = ps.simulate(truth, shifts, background=2000, modulation=1500).round().astype(np.uint16)

psa = assert_type(ps.calibrate(frames).psa, ps.PSA)
result = ps.demodulate(frames, psa, threads=2)
assert_type(result.modulation, NDArray[np.floating[Any]])
assert_type(ps.phase(list(frames), psa, out=result.phase), NDArray[np.floating[Any]])
assert_type(ps.analytic(frames, shifts), NDArray[np.complexfloating[Any, Any]])
assert_type(psa.response(1), complex)
assert_type(ps.surface.height(result.phase, 633e-9), NDArray[np.float64])
surface = assert_type(ps.Surface(truth, unit="rad").remove("tilt"), ps.Surface)
assert_type((surface - surface).rms, float)

assert abs(result.phase - truth).max() < 1e-3
assert ps.verify.check(psa).ok
print(f"demodulated with {_core.levels()[0]} and NumPy {np.__version__}")
