"""From parsed options to the library's arguments."""

from argparse import Namespace
from typing import Any

from .. import io


def open_series(options: Namespace) -> io.FrameSeries:
    return io.open_frames(
        options.source,
        channel=options.channel,
        dataset=options.dataset,
        axis=options.axis,
        frames=options.frames,
        mosaic=options.mosaic,
    )


def steps_of(options: Namespace) -> dict[str, Any]:
    """Angles are in radians, so ``unit`` is left only for a file of shifts."""
    given = vars(options)
    steps = {name: given.get(name) for name in ("psa", "shifts")}
    for name in ("step", "nominal"):
        steps[name] = given.get(name) and given[name].radians(f"--{name}", given.get("unit"))
    return steps | {"unit": steps["shifts"] and options.unit}


def constraints_of(options: Namespace) -> dict[str, Any]:
    harmonics = [order for orders in options.harmonics or [] for order in orders]
    return {"harmonics": harmonics, "shift_error": options.shift_error, "drift": options.drift}
