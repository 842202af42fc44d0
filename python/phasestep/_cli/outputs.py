"""Making sure, before any work, that writing will lose nothing."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from .._measurement.result import check_free


def check_outputs(
    options: Namespace, outputs: Iterable[Path | None], frames: Iterable[Path] = ()
) -> list[Path]:
    """The outputs that were asked for. None may be an input, or exist without ``--force``."""
    named = [getattr(options, name, None) for name in ("mask", "shifts", "psa")]
    inputs = [Path(path) for path in (*frames, *named) if path is not None]
    paths = [path for path in outputs if path is not None]
    check_free(paths, inputs, None if options.force else "add --force")
    return paths
