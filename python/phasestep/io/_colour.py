"""Which colour of a colour image, or channel of a hyperstack, holds the fringes."""

import numpy as np

from .. import _checks
from .._types import Array

COLOURS = ("red", "green", "blue")
# A channel with more than this share of clipped samples must be this much livelier to be chosen.
# Light that leaks into another colour is often several times weaker, and still the better choice.
_CLIPPED, _HANDICAP = 0.01, 10


def channel_index(channel: int | str | None) -> int | None:
    if not isinstance(channel, str):
        return None if channel is None else _checks.integer("channel", channel, least=0)
    for index, name in enumerate(COLOURS):
        if channel.lower() in (name, name[0]):
            return index
    raise ValueError(f"channel is {channel!r}; it must be red, green, blue or a number from 0")


def liveliest_channel(images: list[Array]) -> int | None:
    """The channel that changes most between images, or across a lone one; None if all are equal."""
    samples = np.nan_to_num(np.array([i.reshape(-1, i.shape[2]) for i in images], np.float64))
    if (samples == samples[:, :, :1]).all():
        return None
    change = samples.std(axis=0).mean(axis=0) if len(samples) > 1 else samples[0].std(axis=0)
    if len(samples) > 1:
        change[_clipped(samples)] /= _HANDICAP
    return int(change.argmax())


def _clipped(samples: Array) -> Array:
    """Whether each channel piles up at a ceiling, which need not be the largest of its type."""
    ceiling = samples.max()
    at_ceiling = (samples == ceiling).mean(axis=(0, 1))
    # The crests of coarsely rounded fringes pile up too, but not much more than the next level.
    below = samples.max(where=samples < ceiling, initial=samples.min())
    just_below = (samples == below).mean(axis=(0, 1))
    return np.asarray((at_ceiling > _CLIPPED) & (at_ceiling > 3 * just_below))
