"""Which colour of a colour image, or channel of a hyperstack, holds the fringes."""

import math
import threading

import numpy as np

from .._support import checks
from .._support.types import Array
from .._support.warnings import PhasestepWarning, warn
from ._layout import Frames

COLOURS = ("red", "green", "blue")
# A channel with more than this share of clipped samples must be this much livelier to be chosen.
# Light that leaks into another colour is often several times weaker, and still the better choice.
_CLIPPED, _HANDICAP = 0.01, 10
# Colours of one image correlate better than this. Steps of 120° do not, even if the beam's profile
# has five times the variance of the fringes.
_ALIKE = 0.8
# Not in each series, which could then not be copied or sent to another process.
_choosing = threading.Lock()


def channel_index(channel: int | str | None) -> int | None:
    if not isinstance(channel, str):
        return None if channel is None else checks.integer("channel", channel, least=0)
    for index, name in enumerate(COLOURS):
        if channel.lower() in (name, name[0]):
            return index
    raise ValueError(f"channel is {channel!r}; it must be red, green, blue or a number from 0")


class Channel:
    """The colour in use. It is chosen when first needed, and shared by the slices of a series."""

    def __init__(
        self, frames: list[tuple[Frames, int]], asked: int | None, held: dict[Frames, Array]
    ) -> None:
        count = len(frames)
        self._samples = [
            frames[n] for n in sorted({0, 1 % count, count // 3, count // 2, count - 1})
        ]
        self._held = held
        self._choice: tuple[int | None] | None = None
        if asked is not None:
            self._choice = (self._checked(asked),)

    @property
    def index(self) -> int | None:
        """None for grey frames."""
        with _choosing:
            if self._choice is None:
                self._choice = (self._liveliest(),)
            return self._choice[0]

    @property
    def name(self) -> str | None:
        if (index := self.index) is None:
            return None
        return str(index) if "K" in self._samples[0][0].axes else COLOURS[index]

    def of(self, part: Frames, frame: Array) -> Array:
        frame = _without_alpha(part, frame)
        return frame[:, :, (self.index or 0) if frame.shape[2] > 1 else 0]

    def _checked(self, asked: int) -> int | None:
        part, number = self._samples[0]
        first = _without_alpha(part, part.read(number, self._held))
        count = first.shape[2]
        if asked >= max(count, len(COLOURS)) or asked >= count > 1:
            raise ValueError(f"channel (--channel) is {asked}, but {part.path} has only {count}")
        # Grey is often saved as three equal colours.
        if count > 1 and ((first != first[:, :, :1]).any() or self._liveliest() is not None):
            return asked
        warn(
            f"channel (--channel) has no effect, as {part.path.name} is grey; if it is a colour "
            "camera's raw mosaic, give its pattern too, as in mosaic='RGGB' (--mosaic RGGB)",
            PhasestepWarning,
        )
        return None

    def _liveliest(self) -> int | None:
        """Judged on thinned copies of a few frames, from all through the series."""
        step = max(1, math.isqrt(math.prod(self._samples[0][0].shape)) // 256)
        glimpses = [
            _without_alpha(part, part.read(number, self._held))[::step, ::step].copy()
            for part, number in self._samples
            if "C" in part.axes or "K" in part.axes
        ]
        coloured = [glimpse for glimpse in glimpses if glimpse.shape[2] > 1]
        return liveliest_channel(coloured) if coloured else None


def _without_alpha(part: Frames, frame: Array) -> Array:
    frame = np.atleast_3d(frame)
    return frame if "K" in part.axes else frame[:, :, : 3 if frame.shape[2] > 2 else 1]


def are_steps(part: Frames) -> bool:
    """Whether planes that the file calls colours or channels are rather frames of their own.

    Writers label any three planes so by default. But colours show the same fringes, or none, and
    phase steps show equally strong ones in other places.
    """
    if part.axes not in ("CYX", "KYX") or part.stored.shape[0] < 3:
        return False
    step = max(1, math.isqrt(math.prod(part.shape)) // 256)
    image = np.nan_to_num(part.read(0, {})[::step, ::step].astype(np.float64))
    planes = image.reshape(-1, image.shape[2]).T
    strengths = planes.std(axis=1)
    return bool(strengths.min() > strengths.max() / 2 and np.corrcoef(planes).min() < _ALIKE)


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
