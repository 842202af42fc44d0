"""Resident memory, on Linux."""

import re
from collections.abc import Callable
from pathlib import Path


def _status(field: str) -> float:
    kilobytes = re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]
    return int(kilobytes) * 1024 / 1e6


def peak_of(run: Callable[[], object]) -> float:
    """Megabytes above the level before the call."""
    Path("/proc/self/clear_refs").write_text("5")
    before = _status("VmRSS")
    result = run()
    peak = _status("VmHWM")
    del result
    return peak - before
