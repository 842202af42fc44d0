"""Reading frames, shifts, wavelengths and maps, and writing maps.

Most formats need the ``io`` extra.
"""

from ._maps.reading import read_map
from ._maps.writing import write_map
from ._series import FrameSeries, open_frames, read_frames
from ._text.shifts import read_shifts
from ._text.wavelengths import read_wavelengths

__all__ = [
    "FrameSeries",
    "open_frames",
    "read_frames",
    "read_map",
    "read_shifts",
    "read_wavelengths",
    "write_map",
]
