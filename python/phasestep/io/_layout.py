"""Which array of a file holds the frames, and along which axis."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._support import checks
from .._support.frames import MAX_CHANNELS
from .._support.types import Array
from ._naming.datasets import choose
from ._stored import MAX_FRAME_PIXELS, MAX_LOADED_BYTES, Stored, check_size, naming


@dataclass(frozen=True, eq=False)
class Frames:
    """An array, with a letter for each axis as in ``Stored``, or "-" for one of length 1."""

    path: Path
    stored: Stored
    axes: str

    @property
    def length(self) -> int:
        return self.stored.shape[self.axes.index("F")] if "F" in self.axes else 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.stored.shape[self.axes.index("Y")], self.stored.shape[self.axes.index("X")]

    def read(self, number: int, held: dict["Frames", Array]) -> Array:
        """A frame, with any colours along a last axis. ``held`` keeps the last whole stack read."""
        choices: dict[str, int | slice] = {"F": number, "-": 0}
        index = tuple(choices.get(letter, slice(None)) for letter in self.axes)
        with naming(self.path):
            if self.stored.whole and self.length > 1:
                frame = self._whole(held)[index]
            else:
                frame = self.stored.read(index)
        letters = [letter for letter in self.axes if letter not in choices]
        if letters[0] == "Y":
            return frame
        frame = np.moveaxis(frame, (letters.index("Y"), letters.index("X")), (0, 1))
        return frame.reshape(*self.shape, -1)

    @property
    def is_plain(self) -> bool:
        """Whether ``read_into`` can be used."""
        return bool(self.stored.offsets) and self.axes in ("YX", "FYX")

    @property
    def is_serial(self) -> bool:
        """Whether frames must be read on one thread: whole stacks take turns in ``held``."""
        return self.stored.in_turn or (self.stored.whole and self.length > 1)

    def read_into(self, number: int, out: Array) -> None:
        with naming(self.path), open(self.path, "rb") as file:
            file.seek(self.stored.offsets[number])
            if file.readinto(out.reshape(-1).view(np.uint8).data) < out.nbytes:
                raise OSError(f"frame {number} runs past the end of the file")

    def _whole(self, held: dict["Frames", Array]) -> Array:
        if (stack := held.get(self)) is None:
            size = math.prod(self.stored.shape) * self.stored.dtype.itemsize
            check_size(f"the array in {self.path}", size, MAX_LOADED_BYTES)
            held.clear()
            stack = self.stored.read((slice(None),) * len(self.axes))
            # So that whoever wants to keep a frame knows to copy it.
            stack.flags.writeable = False
            held[self] = stack
        return stack


def frames_in(
    path: Path,
    arrays: list[Stored],
    dataset: str | None,
    axis: int | None,
    *,
    alone: bool,
    is_confirmed: bool = False,
) -> list[Frames]:
    """``alone`` says that this file is the whole series, and not one frame or part of it."""
    chosen = choose(path, arrays, dataset, is_confirmed)
    found = [Frames(path, s, _axes(path, s, axis, alone and len(chosen) == 1)) for s in chosen]
    for frames in found:
        if math.prod(frames.shape) > MAX_FRAME_PIXELS:
            raise ValueError(
                f"{path} declares frames of shape {frames.shape}, over the limit of "
                f"{MAX_FRAME_PIXELS:,} pixels"
            )
    return found


def _axes(path: Path, stored: Stored, axis: int | None, alone: bool) -> str:
    shape = stored.shape
    if 0 in shape or len(shape) < 2:
        raise ValueError(f"{path} holds an array of shape {shape}, which is no image or stack")
    if stored.axes is not None and (axis is None or len(shape) == 2):
        # Many writers store a stack as the planes or channels of one image. So these are frames
        # in a lone file, and colours in one of many.
        could_be_colours = shape[0] == 3 if stored.axes == "CYX" else shape[0] <= MAX_CHANNELS
        is_stack = stored.axes in ("CYX", "KYX", "KYXC") and (alone or not could_be_colours)
        return "F" + stored.axes[1:] if is_stack else stored.axes
    if len(shape) == 2:
        return "YX"
    letters = ["-"] * len(shape)
    spare = [index for index, length in enumerate(shape) if length > 1]
    if axis is not None:
        axis = checks.integer("axis", axis, least=-len(shape), most=len(shape) - 1) % len(shape)
    elif len(spare) == 4 and shape[spare[3]] <= MAX_CHANNELS < shape[spare[2]]:
        axis = spare[0]
    elif len(spare) == 4 and shape[spare[2]] <= MAX_CHANNELS < shape[spare[1]]:
        axis = spare[3]
    elif len(spare) == 3 and (alone or shape[spare[2]] > MAX_CHANNELS):
        axis = _shortest_end(path, shape, spare)
    if axis is not None:
        letters[axis] = "F"
        spare = [index for index in spare if index != axis]
    if len(spare) < 2:
        # A line camera's frames are one pixel high or wide.
        spare = [index for index in range(len(shape)) if index != axis][-2:]
    if len(spare) > 2 and (len(spare) > 3 or shape[spare[2]] > MAX_CHANNELS):
        raise ValueError(
            f"{path} holds an array of shape {shape}, which is not one series of images"
        )
    for index, letter in zip(spare, "YXC", strict=False):
        letters[index] = letter
    return "".join(letters)


def _shortest_end(path: Path, shape: tuple[int, ...], spare: list[int]) -> int:
    """The first or last axis, if it is clearly too short to be a side of the image."""
    for axis in (spare[0], spare[2]):
        side = min(shape[other] for other in spare if other != axis)
        if shape[axis] <= max(min(0.7 * side, 32), side / 4):
            return axis
    raise ValueError(
        f"{path} holds an array of shape {shape}, and it is not clear which axis counts the "
        "frames; say so with axis (--axis)"
    )
