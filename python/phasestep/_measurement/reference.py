"""The measurement that is subtracted from another, before unwrapping."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import io
from .._support import checks
from .._support.types import Array
from .._support.warnings import PhasestepWarning, SurfaceWarning, passed_on, warn
from ..io._maps.reading import is_saved_map
from ..io._series import channel_of
from ..surface._maps import sample_step
from .chain import Chain
from .checks import CheckedSteps
from .reading import Recording, names_files, open_recording
from .result import Measurement
from .steps import Design, Steps

# Adding the reference leaves under this share of the slope that subtracting it does, if the two
# were scanned in opposite directions.
_OPPOSED = 0.5


class Reference(NamedTuple):
    # With the shape of the results: ``phase``, and ``modulation`` if it is yet to be masked.
    maps: dict[str, Array]
    # What it was read from, which must not be overwritten.
    files: tuple[Path, ...]

    def of_scan(self, number: int) -> dict[str, Array]:
        index = np.unravel_index(number, self.maps["phase"].shape[:-2])
        return {name: values[index] for name, values in self.maps.items()}


@contextmanager
def labelled() -> Iterator[None]:
    """Says of each warning and error that it concerns the reference."""

    def relabel(doubts: list[PhasestepWarning]) -> None:
        for doubt in doubts:
            warn(f"reference: {doubt}", type(doubt))

    with passed_on(relabel), errors_of("reference"):
        yield


@contextmanager
def errors_of(label: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from error


def open_like(source: Any, channel_in_use: str | None, **options: Any) -> io.FrameSeries:
    """In the same colour as the frames, since colours differ in wavelength and magnification."""
    series = io.open_frames(source, **options)
    if channel_in_use is None or channel_of(series) in (None, channel_in_use):
        return series
    options["channel"] = int(channel_in_use) if channel_in_use.isdecimal() else channel_in_use
    return io.open_frames(source, **options)


def load_reference(
    source: Any, recording: Recording, steps: Steps, plan: Design, chain: Chain, **options: Any
) -> Reference:
    """``options`` are those with which the frames were opened."""
    files: tuple[Path, ...] = ()
    with labelled():
        if is_saved_map(source):
            files, source = (Path(os.path.expanduser(source)).absolute(),), io.read_map(source)
        if isinstance(source, Measurement):
            files, source = source._origin.raw_files, source._maps()
        if isinstance(source, Mapping):
            maps = {"phase": _phase_of(source, chain)}
            _check_shape(maps["phase"].shape, recording.shape)
        else:
            series = recorded(source, recording, options)
            _check_shape(series.shape, recording.shape)
            if (mask := recording.mask) is not None and mask.shape != series.shape:
                mask = np.logical_or.reduce(mask.reshape(-1, *series.shape))
            series = series._replace(mask=mask)
            files, maps = series.raw_files, _demodulated(series, steps, plan, chain)
        if not np.isfinite(maps["phase"]).any():
            raise ValueError("no pixel has fringes")
    return Reference({name: np.broadcast_to(maps[name], recording.shape) for name in maps}, files)


def recorded(source: Any, recording: Recording, options: dict[str, Any]) -> Recording:
    if isinstance(source, np.ndarray) and source.shape in (recording.shape, recording.shape[-2:]):
        raise ValueError(
            'it is one map, not frames; say what it holds, as {"phase": radians} or '
            '{"height": metres}'
        )
    if names_files(source):
        source = open_like(source, recording.channel, **options)
    return open_recording(
        source, None, None if isinstance(source, io.FrameSeries) else options["axis"]
    )


def _check_shape(shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if shape not in (wanted, wanted[-2:]):
        raise ValueError(
            f"it gives a map of shape {shape}, but the frames give {wanted}; the two must come "
            "from the same pixels of one camera"
        )


def _phase_of(maps: Mapping[str, Any], chain: Chain) -> Array:
    """From the last map of the chain that can be used, so that every format gives the same."""
    if "height" in maps and chain.wavelength:
        return np.asarray(checks.real_array("height", maps["height"]) / chain.height(1.0))
    for name in ("unwrapped", "phase"):
        if name in maps:
            return checks.real_array(name, maps[name])
    raise ValueError(
        "it holds heights, so it needs wavelength (--wavelength)"
        if "height" in maps
        else f"it holds no height, unwrapped or phase, only {', '.join(maps) or 'nothing'}"
    )


def _demodulated(series: Recording, steps: Steps, plan: Design, chain: Chain) -> dict[str, Array]:
    checked, scans = CheckedSteps(series, steps, plan), []
    for frames, mask in series.loaded():
        scans.append(chain.demodulated(frames, checked.algorithm(frames, mask).applied, mask))
        checked.check(frames, mask, scans[-1]["phase"])
    return {
        name: np.stack([scan[name] for scan in scans]).reshape(series.shape)
        for name in ("phase", "modulation")
    }


def check_direction(difference: Array, reference: Array) -> None:
    """Frames do not tell which way the shifter moved, and a wrong guess adds the reference."""
    difference, reference = np.atleast_2d(difference, reference)
    step, slopes = sample_step(difference), []
    for first, second in ((difference, reference), (difference.T, reference.T)):
        left, taken = (
            image[::step, 1::step] - image[::step, :-1:step] for image in (first, second)
        )
        slopes.append(np.stack([left.ravel(), (left + 2 * taken).ravel()]))
    both = np.hstack(slopes)
    both = both[:, np.isfinite(both).all(axis=0)]
    subtracted, added = abs(np.angle(np.exp(1j * both))).sum(axis=1)
    if added < _OPPOSED * subtracted:
        warn(
            "adding the reference would leave a much flatter phase than subtracting it does, so "
            "the two may have been scanned in opposite directions; reverse the frames of one, or "
            "confirm the direction with nominal (--nominal)",
            SurfaceWarning,
        )
