"""The public face of the chain."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from .. import _core
from .._calibration.calibrate import Calibration
from .._psa import PSA
from .._shift_field import ShiftField
from .._support import checks
from .._support.types import FilePath
from .._support.warnings import PhasestepWarning, give, held_back
from ..surface._periods import checked_periods
from .chain import Chain
from .optic import Optic
from .periods import load_references, run_periods
from .reading import open_recording
from .reference import load_reference
from .result import Measurement, Origin
from .scans import run_upright
from .steps import Design, Steps


def measure(
    frames: Any,
    algorithm: PSA | ShiftField | Calibration | FilePath | ArrayLike | None = None,
    *,
    reference: Any = None,
    nominal: ArrayLike | None = None,
    wavelength: float | None = None,
    remove: str | Iterable[str | tuple[int, int]] | None = None,
    channel: int | str | None = None,
    dataset: str | None = None,
    axis: int | str | None = None,
    mosaic: str | None = None,
    mask: FilePath | ArrayLike | None = None,
    step: float | None = None,
    shifts: FilePath | ArrayLike | None = None,
    psa: PSA | ShiftField | FilePath | None = None,
    unit: Literal["deg", "rad"] | None = None,
    field: Literal["auto"] | bool | int = "auto",
    design: str | None = None,
    harmonics: Iterable[float] | None = None,
    shift_error: int | None = None,
    drift: int | None = None,
    min_modulation: float | None = None,
    saturation: float | None = None,
    smooth: float | None = None,
    unwrap: bool = True,
    index: float | None = None,
    passes: float | None = None,
    pixel_size: float | None = None,
    pupil: Sequence[float] | None = None,
    diameter: float | None = None,
    conic: float | None = None,
    radius: float | None = None,
    periods: ArrayLike | None = None,
) -> Measurement:
    """From frames to a surface: read, calibrate, demodulate, mask, unwrap and scale.

    Parameters
    ----------
    frames : array, sequence of arrays, path, list of paths or FrameSeries
        Whatever ``demodulate`` or ``io.open_frames`` takes; arrays need no extra. For part of a
        series, pass ``io.open_frames(source, frames=slice(0, 4))``. A file of several scans, or
        frames with more than two axes, give a map for each scan, with the steps of the first.
    algorithm : PSA, ShiftField, Calibration, catalog name, saved algorithm or shifts, optional
        By default the steps are calibrated from the frames. Given ones are checked against them.
    reference : frames, saved map, Measurement or dict, optional
        Subtracted before unwrapping. Frames are read with the same options, and calibrated on
        their own unless the steps are given. A map is a file that ``io.read_map`` opens, or
        ``{"height": metres}`` or ``{"phase": radians}``.
    nominal : float or array, optional
        The intended step or shifts, as in ``calibrate``. It sets the sign of the surface.
    wavelength : float, optional
        In metres. It gives ``height = unwrapped·wavelength / (2π·passes·index)``.
    remove : str or list, optional
        Taken out of the unwrapped phase and the height, as by ``surface.remove``.
    channel, dataset, axis, mosaic : optional
        As in ``io.open_frames``. ``axis`` also applies to arrays, where the default is 0.
    mask : boolean array or image file, optional
        The pixels to keep. Those without fringes are left out as well.
    step, shifts, psa : optional
        In place of ``algorithm``: one even step; the shifts or a text file of them; a finished
        algorithm, its catalog name or its file.
    unit : {"deg", "rad"}, optional
        Of ``nominal``, ``step`` and ``shifts``. Numbers are radians by default.
    field : "auto", bool or int
        As in ``calibrate``: whether the steps may vary across the field. False applies uniform
        steps, whatever the algorithm holds.
    design : {"recommended", "exact", "least-squares", "gaussian", "hilbert"}, optional
        How the algorithm is made from given or calibrated shifts.
    harmonics, shift_error, drift : optional
        Its constraints, as in ``design.exact``.
    min_modulation : float, optional
        A threshold in place of ``surface.fringe_mask``; 0 keeps every pixel.
    saturation : float, optional
        Pixels with a sample at or above this are left out.
    smooth : float, optional
        The σ, in pixels, with which ``surface.smooth`` filters the phase.
    unwrap : bool
        False stops at the wrapped phase, unless ``wavelength`` or ``remove`` is given.
    index, passes : float, optional
        1 and 2 by default, for a mirror in air.
    pixel_size : float, optional
        In metres on the surface, for saved maps and the report.
    pupil : (column, row, radius) or (column, row, radius, obstruction), optional
        As in ``surface.zernike``. Pixels outside it are left out.
    diameter : float, optional
        Of the pupil, in metres. It gives the pixel size.
    conic, radius : float, optional
        The conic constant, and the radius of curvature in metres (negative if convex), of a mirror
        tested at its centre of curvature. Its spherical aberration is subtracted, which needs
        ``diameter`` and ``wavelength``. With no ``nominal``, the conic settles the surface's sign.
    periods : array, optional
        The frames are equal groups, one for each of these fringe periods in turn. The steps are
        those of one group, or are calibrated for each. ``surface.unwrap_periods`` gives a
        ``position``; the other maps, and ``wavelength``, are those of the shortest period. A
        ``reference`` is frames in the same groups, or a result that has a position.

    Returns
    -------
    Measurement
        NumPy maps, with the algorithm and every warning that was given.

    Raises
    ------
    ValueError
        If options contradict each other, the frames cannot be read, or they have no fringes.

    Warns
    -----
    CalibrationWarning
        If the steps are in doubt or do not fit the frames, or the fringes are clipped.
    SurfaceWarning
        If whole turns, the pupil or the sign of the surface are in doubt.

    Examples
    --------
    >>> y, x = np.mgrid[-1:1:100j, -1:1:100j]
    >>> frames = ps.simulate(12 * x + 4 * np.pi * y**2, [0, 1.2, 2.1, 3.6, 4.4, 5.9])
    >>> mirror = ps.measure(frames, wavelength=600e-9, remove="tilt")
    >>> print(f"{np.ptp(mirror.height) * 1e9:.0f} nm")
    600 nm
    """
    steps = Steps(psa, shifts, step, nominal, unit, field).checked(algorithm)
    plan = Design.checked(design, harmonics, shift_error, drift)
    chain = Chain(
        min_modulation, saturation, smooth, unwrap, remove, wavelength, index, passes
    ).checked()
    optic = Optic(pupil, conic, diameter, radius).checked(chain)
    pixel_size = None if pixel_size is None else checks.positive("pixel_size", pixel_size)
    lengths = None if periods is None else checked_periods(periods)
    doubts: list[PhasestepWarning] = []
    try:
        with held_back() as doubts:
            reading: Any = {"axis": axis, "channel": channel, "dataset": dataset, "mosaic": mosaic}
            recording = open_recording(frames, mask, **reading)
            recording = recording._replace(mask=optic.masked(recording.mask, recording.shape))
            base = None
            if lengths is None:
                if reference is not None:
                    base = load_reference(reference, recording, steps, plan, chain, **reading)
                run = run_upright(recording, steps, plan, chain, base, optic)
            else:
                bases = load_references(reference, lengths, recording, steps, plan, chain, reading)
                base = bases[0]
                run = run_periods(lengths, recording, steps, plan, chain, bases, optic)
            maps, used, first_frame, sample, outline = run
            pixel_size = optic.pixel_size(outline, pixel_size)
    except ValueError:
        # They may explain the error.
        give(doubts)
        raise
    give(doubts)

    named = [*steps.files(), mask]
    settings = reading | {"channel": recording.channel}
    settings |= {"design": design} | plan.constraints | chain._asdict() | optic._asdict()
    settings["reference"] = base and (base.files or True)
    provenance = {"version": _core.VERSION, "files": recording.files, "flux": used.psa.flux}
    settings["tilts"] = used.field and used.field.tilts
    origin = Origin(
        recording.files,
        recording.raw_files + (base.files if base else ()),
        tuple(Path(name).absolute() for name in named if isinstance(name, str | os.PathLike)),
        first_frame,
        pixel_size,
        settings | {"pixel_size": pixel_size, "periods": lengths} | provenance,
        sample,
        outline,
    )
    return Measurement(
        maps["phase"],
        maps["modulation"],
        maps["background"],
        maps.get("unwrapped"),
        maps.get("height"),
        used.psa,
        used.calibration,
        tuple(map(str, doubts)),
        origin,
        maps.get("position"),
        maps.get("margin"),
        used.field,
        used.residual,
    )
