"""Telling several scans from the files of one, among the names that a command was given."""

from collections.abc import Callable, Sequence

from ... import io
from ..._support.warnings import capture
from ...io._saved_scans import matches

_LEAST_FRAMES = 3


def each_series(
    names: Sequence[str], open_series: Callable[[list[str]], io.FrameSeries]
) -> list[list[str]]:
    """Folders, stacks or patterns are each a series if the first has the frames of one."""
    found = [path for name in names for path in matches(name)]
    for parts in (list(map(str, found)), list(names)):
        if len(parts) > 1 and (found[0].is_dir() or _is_series(parts[0], open_series)):
            return [[part] for part in parts]
    return [list(names)]


def _is_series(name: str, open_series: Callable[[list[str]], io.FrameSeries]) -> bool:
    # Whatever is wrong with it is said when it is opened in earnest.
    with capture():
        try:
            return len(open_series([name])) >= _LEAST_FRAMES
        except ValueError:
            return False
