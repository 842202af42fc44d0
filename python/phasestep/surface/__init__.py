"""From wrapped phase to a surface. NaN marks missing pixels throughout."""

from ._height import height
from ._mask.fringes import fringe_mask
from ._periods import AbsolutePosition, unwrap_periods
from ._smoothing import smooth
from ._terms import remove
from ._unwrapping import unwrap
from ._zernike import zernike

__all__ = [
    "AbsolutePosition",
    "fringe_mask",
    "height",
    "remove",
    "smooth",
    "unwrap",
    "unwrap_periods",
    "zernike",
]
