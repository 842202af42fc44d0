"""plate: the faces and the thickness of a plate, from one wavelength sweep."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__, io
from .._calibration.checking import check_clipping
from .._measurement.chain import Chain
from .._measurement.figures import Figures
from .._measurement.reading import Streamed, open_recording
from .._report import canvas
from .._support.types import Array, Floats
from .._support.warnings import PhasestepWarning, SurfaceWarning, give, held_back, passed_on, warn
from ..io._maps.writing import writer_for
from ..io._text.wavelengths import read_wavelengths
from ..tuning import Cavity, Separation, separate
from ..tuning._plate import Roles, plate_maps, roles
from ..tuning._results import cycles, describe
from . import inputs, plate_page, values
from .outputs import check_outputs
from .summary import Summary

EXAMPLES = """\
examples:
  phasestep plate sweep.tif --wavelengths sweep.csv --index 1.5 --group-index 1.5 -o plate.npz
  phasestep plate sweep.tif --wavelength 633nm --index 1.5 -o plate.x3p --report plate.png"""
_NOT_SETTINGS = ("run", "json", "force")
_PLAIN = Chain._make([None] * len(Chain._fields))
_MAPS = ("front", "thickness", "back")


def add_options(parser: Any) -> None:
    sweep = parser.add_argument_group("sweep")
    add = sweep.add_mutually_exclusive_group().add_argument
    add("--wavelengths", type=Path, metavar="FILE", help="text with each frame's, in vacuum")
    add("--wavelength", type=values.length, metavar="633nm", help="if they were not measured")
    sweep.add_argument("--rising", action="store_true", help="they rose; default: they fell")
    add = parser.add_argument_group("plate").add_argument
    add("--index", type=values.positive, metavar="N", help="at the first wavelength")
    add("--group-index", type=values.positive, metavar="N", help="n − λ·dn/dλ")
    add(
        "--gap",
        choices=["longer", "shorter"],
        help="the gap in front, against the plate's optical thickness or else the gap behind it; "
        "default: longer",
    )
    add("--pixel-size", type=values.length, metavar="0.27mm", help="on the surface")


def plate(options: Namespace, summary: Summary) -> None:
    _check(options)
    with passed_on() as doubts:
        _plate(options, summary, doubts)


def _plate(options: Namespace, summary: Summary, doubts: list[PhasestepWarning]) -> None:
    """``doubts`` grows with each warning, and goes into the report."""
    series = inputs.open_series(options)
    files = _files(options.output)
    check_outputs(options, [*dict.fromkeys(files.values()), options.report], series)
    recording = open_recording(series, options.mask, None)
    if len(recording.scans) > 1:
        raise ValueError(f"there are {len(recording.scans)} scans; plate takes one sweep")
    wavelengths = options.wavelengths and read_wavelengths(options.wavelengths)
    if wavelengths is not None and len(wavelengths) != len(series):
        raise ValueError(
            f"{options.wavelengths} has {len(wavelengths)} wavelengths, but there are "
            f"{len(series)} frames"
        )
    frames, mask = next(recording.loaded())
    found, parts = _cavities(frames, wavelengths, mask, options.gap)

    def phase_of(cavity: Cavity) -> Array:
        # Not by ``measure``, whose check of the steps expects fringes of one tone.
        phase = _PLAIN.wrapped(frames, cavity.psa, mask)["phase"]
        return -phase if options.rising else phase

    if options.index is None:
        warn(
            "without --index, the thickness is the optical one, and the back is as it looks "
            "through the plate",
            SurfaceWarning,
        )
    wavelength = options.wavelength if wavelengths is None else float(wavelengths.mean())
    maps = plate_maps(parts, phase_of, wavelength, options.index or 1.0, options.group_index)
    valid = np.isfinite(maps["thickness"])
    if isinstance(frames, Streamed):
        check_clipping(frames.kept, where=valid[frames.box])
    else:
        check_clipping(frames, where=valid)
    unit = "rad" if wavelength is None else "m"

    summary.add_frames(series)
    _summarise(summary, found, parts, wavelengths, options)
    for name, image in maps.items():
        _summarise_map(summary, name, image, unit, is_absolute=wavelengths is not None)
    if wavelength and parts.plate.opd and parts.plate.opd_std:
        half = wavelength / 2 / parts.plate.opd
        summary.add(
            "fringe order",
            f"±{parts.plate.opd_std / wavelength:.2g} from the sweep, provided that n/n_g and the "
            f"wavemeter's scale are right to {1e6 * half:.2g} parts in a million",
        )
    settings = {name: value for name, value in vars(options).items() if name not in _NOT_SETTINGS}
    settings |= {"version": __version__, "files": series.files, "unit": unit}
    common: Any = {"pixel_size": options.pixel_size, "overwrite": options.force}
    if files["front"] == options.output:
        extras = {"shifts": parts.plate.psa.shifts}
        io.write_map(options.output, maps | extras, settings=settings, **common)
    else:
        for name, image in maps.items():
            named = {"height" if unit == "m" else "unwrapped": image}
            io.write_map(files[name], named, settings=settings | {"map": name}, **common)
    written = list(dict.fromkeys(files[name] for name in maps))
    if options.report:
        page = plate_page.draw(found, parts, maps, unit, options.pixel_size, list(map(str, doubts)))
        canvas.save(page, options.report)
        written.append(options.report)
    summary.add_written(written)


def _check(options: Namespace) -> None:
    writer_for(options.output)
    canvas.check_path(options.report)
    kind = options.output.suffix[1:].upper()
    if kind in ("X3P", "DAT") and not (options.wavelength or options.wavelengths):
        raise ValueError(f"{kind} holds heights, so it needs --wavelengths or --wavelength")
    if options.rising and options.wavelengths:
        raise ValueError("--wavelengths gives the direction of the sweep; leave --rising out")
    if options.group_index and not (options.index and options.wavelengths):
        raise ValueError("--group-index finds the fringe order, so it needs --index, --wavelengths")


def _files(output: Path) -> dict[str, Path]:
    """Only NPZ holds several maps."""
    if output.suffix.lower() == ".npz":
        return dict.fromkeys(_MAPS, output)
    return {name: output.with_stem(f"{output.stem}_{name}") for name in _MAPS}


def _cavities(
    frames: Any, wavelengths: Floats | None, mask: Any, gap: str | None
) -> tuple[Separation, Roles]:
    with held_back() as doubts:
        found = separate(frames, wavelengths=wavelengths, where=mask)
    try:
        parts = roles(found, gap)
    except ValueError as error:
        # The doubts say why, and what would work.
        raise ValueError(": ".join(map(str, [error, *doubts]))) from None
    give(doubts)
    return found, parts


def _summarise(
    summary: Summary,
    found: Separation,
    parts: Roles,
    wavelengths: Floats | None,
    options: Namespace,
) -> None:
    psa = parts.plate.psa
    steps = np.diff(psa.shifts) / np.diff(psa.shifts).mean()
    if wavelengths is None:
        sweep = "rising" if options.rising else "taken to fall (otherwise add --rising)"
    else:
        sweep = f"{1e9 * wavelengths[0]:.4f} to {1e9 * wavelengths[-1]:.4f} nm"
    summary.add(
        "sweep",
        f"{sweep}; steps {steps.min():.0%} to {steps.max():.0%} of their mean; power varies by "
        f"{np.ptp(psa.flux):.1%}",
        shifts=(psa.shifts * (-1 if options.rising else 1)).tolist(),
        flux=psa.flux.tolist(),
    )
    rows = []
    for number, cavity in enumerate(found.cavities, 1):
        role = {parts.gap: "gap", parts.plate: "plate"}.get(cavity)
        figures = {"opd": cavity.opd, "opd_std": cavity.opd_std, "strength": cavity.strength}
        gain = cavity.psa.snr_gain()
        rows.append({"role": role, "cycles": cycles(cavity), "snr_gain": gain} | figures)
        std = f" ± {1e6 * cavity.opd_std:.2g} um" if cavity.opd_std else ""
        text = f"{describe(cavity)}{std}, strength {cavity.strength:.2f}, SNR gain {gain:.0f}"
        summary.add(f"cavity {number}", text + f": the {role}" * bool(role), cavities=rows)
    if len(found.cavities) == 3 and options.gap is None:
        summary.add("assumed", "the plate is the shortest cavity (otherwise add --gap shorter)")


def _summarise_map(
    summary: Summary, name: str, image: Floats, unit: str, *, is_absolute: bool
) -> None:
    figures = Figures.of(image)
    scale, shown = (1e9, "nm") if unit == "m" else (1, unit)
    text = f"PV {scale * figures.pv:.5g} {shown}, RMS {scale * figures.rms:.5g} {shown}"
    if name == "thickness":
        text = f"mean {1e3 * figures.mean:.7f} mm, {text}" if is_absolute else f"{text}; relative"
    summary.add(name, text, unit=unit, **{name: figures._asdict()})
