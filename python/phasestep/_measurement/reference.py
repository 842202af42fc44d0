"""Loading the measurement that is subtracted from another, before unwrapping."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import io
from .._support import checks
from .._support.frames import both
from .._support.types import Array
from .._support.warnings import concerning
from .._topography.surface import Surface
from ..io._inputs import Inputs
from ..io._maps.reading import is_saved_map
from ..io._series import channel_of
from .checks import CheckedSteps
from .options import Options, Reading
from .recording import Recording, names_files, open_recording, stacked
from .result import Measurement
from .wrapped import Reference, demodulated


class References(NamedTuple):
    # One for each period, or just one.
    phases: Sequence[Reference | None]
    # What they were read from.
    inputs: Inputs

    @property
    def are_given(self) -> bool:
        return self.phases[0] is not None


def load_references(source: Any, recording: Recording, options: Options) -> References:
    groups = recording.by_period(options.periods)
    if source is None:
        return References([None] * len(groups), Inputs())
    with concerning(reference=True):
        opened, inputs = _opened(source, recording, options.reading)
        parts: Sequence[Recording | Array] = (
            opened.by_period(options.periods)
            if isinstance(opened, Recording)
            else _saved_phases(opened, options)
        )
    phases = []
    for group, part in zip(groups, parts, strict=True):
        with concerning(period=group.period, reference=True):
            phases.append(_reference(part, group, options))
    return References(phases, inputs)


def open_like(source: Any, channel_in_use: str | None, **options: Any) -> io.FrameSeries:
    """In the same colour as the frames, since colours differ in wavelength and magnification."""
    series = io.open_frames(source, **options)
    if channel_in_use is None or channel_of(series) in (None, channel_in_use):
        return series
    options["channel"] = int(channel_in_use) if channel_in_use.isdecimal() else channel_in_use
    return io.open_frames(source, **options)


def _opened(
    source: Any, recording: Recording, reading: Reading
) -> tuple[Recording | Mapping[str, Any], Inputs]:
    """Frames, or maps by name."""
    if is_saved_map(source):
        return io.read_map(source), Inputs.named(source)
    if isinstance(source, Measurement):
        return source._maps(), source._origin.metadata.inputs
    if isinstance(source, Surface):
        return {source._metadata.scale.quantity: source.values}, source._metadata.inputs
    if isinstance(source, Mapping):
        return source, Inputs()
    if isinstance(source, np.ndarray) and source.shape in (recording.shape, recording.shape[-2:]):
        raise ValueError(
            'it is one map, not frames; say what it holds, as {"phase": radians} or '
            '{"height": metres}'
        )
    if names_files(source):
        source = open_like(source, recording.channel, **reading._asdict())
    axis = None if isinstance(source, io.FrameSeries) else reading.axis
    opened = open_recording(source, None, Reading(axis))
    return opened, opened.inputs


def _saved_phases(maps: Mapping[str, Any], options: Options) -> list[Array]:
    """From the last map of the chain that can be used, so that every format gives the same."""
    if options.periods is not None:
        if "position" not in maps:
            raise ValueError(
                "it holds no position; with periods (--periods), give its frames, or the .npz file "
                "of a measurement with periods"
            )
        position = checks.real_array("position", maps["position"])
        return [2 * np.pi / period * position for period in options.periods]
    if "height" in maps and (metres := options.scale.metres_per_radian):
        return [checks.real_array("height", maps["height"]) / np.float64(metres)]
    for name in ("unwrapped", "phase"):
        if name in maps:
            return [checks.real_array(name, maps[name])]
    raise ValueError(
        "it holds heights, so it needs wavelength (--wavelength)"
        if "height" in maps
        else f"it holds no height, unwrapped or phase, only {', '.join(maps) or 'nothing'}"
    )


def _reference(source: Recording | Array, recording: Recording, options: Options) -> Reference:
    if source.shape not in (recording.shape, recording.shape[-2:]):
        raise ValueError(
            f"it gives a map of shape {source.shape}, but the frames give {recording.shape}; the "
            "two must come from the same pixels of one camera"
        )
    maps = _demodulated(source, recording, options) if isinstance(source, Recording) else [source]
    if not np.isfinite(maps[0]).any():
        raise ValueError("no pixel has fringes")
    return Reference(*(np.broadcast_to(each, recording.shape) for each in maps))


def _demodulated(source: Recording, recording: Recording, options: Options) -> list[Array]:
    """Its phase and modulation, at the pixels that any scan of the recording keeps."""
    if (mask := recording.mask) is not None and mask.shape != source.shape:
        mask = np.logical_or.reduce(mask.reshape(-1, *source.shape))
    # Factors describe the recording's own frames, but a map holds for these too.
    source = source._replace(mask=both(source.mask, mask), flux=recording.flux_map)
    if source.mosaic_shifts is None and len(source.scans[0]) == len(recording.scans[0]):
        # It is from the same sensor, though an array cannot say so.
        source = source._replace(mosaic_shifts=recording.mosaic_shifts)
    steps, phases, modulations = CheckedSteps(source, options.steps), [], []
    for number, scan in enumerate(source.loaded()):
        algorithm = steps.algorithm(number, scan)
        maps = demodulated(scan, algorithm.applied, options)
        steps.check(number, scan, algorithm, np.isfinite(maps.phase))
        phases.append(maps.phase)
        modulations.append(maps.modulation)
    return [stacked(phases, source.shape), stacked(modulations, source.shape)]
