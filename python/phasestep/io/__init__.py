"""Reading frames and shifts, and writing and reading maps. Most formats need the ``io`` extra."""

from ._maps.reading import read_map
from ._maps.writing import write_map
from ._series import FrameSeries, open_frames, read_frames
from ._text.shifts import read_shifts

__all__ = ["FrameSeries", "open_frames", "read_frames", "read_map", "read_shifts", "write_map"]
