"""Making sure, before any work, that writing will lose nothing."""

import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from .._measurement.result import check_free
from ..io._series import FrameSeries, raw_files_of


def check_outputs(
    options: Namespace, outputs: Iterable[Path | None], *sources: FrameSeries | str | None
) -> list[Path]:
    """The outputs that were asked for. None may be an input, or exist without ``--force``."""
    named = [getattr(options, name, None) for name in ("mask", "shifts", "psa", "wavelengths")]
    named += [os.path.expanduser(source) for source in sources if isinstance(source, str)]
    others = [Path(path) for path in named if path is not None]
    paths = [path for path in outputs if path is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("two outputs have the same name, so one would replace the other")
    frames = [file for s in sources if isinstance(s, FrameSeries) for file in raw_files_of(s)]
    check_free(paths, frames, others, None if options.force else "add --force")
    return paths
