"""measure, calibrate and analyze."""

import dataclasses
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .. import plot, verify
from .._measurement import measure as library
from .._measurement.chain import Chain
from .._measurement.optic import Optic
from .._measurement.reading import open_recording
from .._measurement.result import Measurement, paths_for
from .._measurement.steps import Design, Steps
from .._psa import PSA
from .._report import canvas
from .._support.warnings import give, held_back
from ..io._maps.writing import writer_for
from ..surface._polynomials import checked_terms
from . import inputs
from .optics import add_optics
from .outputs import check_outputs
from .summary import Summary

_NOT_SETTINGS = ("run", "json", "force")


def measure(options: Namespace, summary: Summary) -> None:
    writer_for(options.output)
    canvas.check_path(options.report)
    if options.wavelength is None and (kind := options.output.suffix[1:].upper()) in ("X3P", "DAT"):
        raise ValueError(
            f"{kind} holds heights, so it needs --wavelength; or write .npz, .tif or .gsf"
        )
    if options.zernike is not None:
        checked_terms("--zernike", options.zernike)
        options.unwrap = True
    with held_back() as doubts:
        result, written = _measured(options, summary)
    give(doubts)
    # The report also shows the doubts that arose outside the library's call, as of the order.
    result = dataclasses.replace(result, warnings=tuple(dict.fromkeys(map(str, doubts))))
    result.save(options.output, overwrite=options.force)
    if options.report:
        result.report(options.report, overwrite=options.force)
    summary.add_written(written)


def _measured(options: Namespace, summary: Summary) -> tuple[Measurement, list[Path]]:
    """With the files that are to be written."""
    series = inputs.open_series(options)
    reference = inputs.open_reference(options, series)
    map_files = paths_for(options.output, open_recording(series, None, None).shape)
    written = check_outputs(options, [*map_files, options.report], series, reference)

    as_typed = (*Chain._fields, *Optic._fields, "mask", "design", "pixel_size", "periods")
    result = library.measure(
        series,
        reference=reference,
        **{name: getattr(options, name) for name in as_typed},
        **inputs.steps_of(options),
        **inputs.constraints_of(options),
    )
    # The file also records what only the command knows, such as how the frames were named.
    typed = {name: value for name, value in vars(options).items() if name not in _NOT_SETTINGS}
    used = {
        name: value for name, value in result._origin.settings.items() if typed.get(name) is None
    }
    result = dataclasses.replace(result, _origin=result._origin._replace(settings=typed | used))

    summary.add_frames(series)
    if options.reference:
        first, *others = options.reference
        summary.add("reference", first + f" and {len(others)} more" * bool(others))
    summary.fields["residual"] = None
    summary.add_algorithm(result._algorithm())
    summary.add_map(*result._final(), options.remove)
    if result.position is not None:
        summary.add_position(result.position, options.periods, bool(options.reference))
    add_optics(summary, result, options.zernike, options.nominal is not None)
    return result, written


def calibrate(options: Namespace, summary: Summary) -> None:
    series = inputs.open_series(options)
    written = check_outputs(options, [options.output, options.save_field], series)
    frames, mask = next(open_recording(series, options.mask, None).loaded())
    found = Steps(**inputs.steps_of(options)).calibrated(_design(options), frames, mask)
    summary.add_frames(series)
    summary.add_algorithm(found)
    if options.save_field:
        if found.field is None:
            raise ValueError(
                "the steps are the same across the field, so --save-field has nothing to save; "
                "use -o, or fit tilt regardless with --field 1"
            )
        found.field.save(options.save_field)
    if options.output:
        found.psa.save(options.output)
        if found.field and not options.save_field:
            summary.add("note", "-o saves uniform steps; --save-field saves how they vary")
    summary.add_written(written)


def analyze(options: Namespace, summary: Summary) -> None:
    options.psa = options.psa or options.algorithm
    canvas.check_path(options.output)
    written = check_outputs(options, [options.output])
    plan = _design(options)
    given = Steps(**inputs.steps_of(options)).given(plan, options.count)
    if given is None:
        raise ValueError("give an algorithm: a catalog name, a saved file, --shifts or --step")
    summary.add_algorithm(given)
    psa = given.psa
    orders = range(2, 7)
    leaks = {k: float(abs(psa.response([k, -k])).max()) for k in orders}
    summary.add(
        "harmonics",
        ", ".join(f"{k}: {leak:.3f}" for k, leak in leaks.items()),
        harmonic_leakage=leaks,
    )
    detuned = float(abs(psa.phase_error(np.linspace(0, 2 * np.pi, 361), 1.05 * psa.shifts)).max())
    summary.add("5% step error", f"{detuned:.2g} rad peak error", detuning_error=detuned)
    report = verify.check(psa, **plan.constraints)
    summary.lines += str(report).splitlines()
    summary.fields |= {
        "piston": psa.piston(),
        "ok": report.ok,
        "conditions": list(map(vars, report.conditions)),
    }
    if options.output:
        canvas.save(
            _analysis(psa, canvas.legible(Path(options.psa or "design").name)), options.output
        )
    summary.add_written(written)


def _design(options: Namespace) -> Design:
    return Design.checked(options.design, **inputs.constraints_of(options))


def _analysis(psa: PSA, name: str) -> Any:
    figure, axes = canvas.page(2, 3)
    plots: list[Any] = [
        plot.shifts,
        plot.coefficients,
        plot.ftf,
        plot.harmonics,
        plot.phase_error,
        plot.sensitivity,
    ]
    for draw, ax in zip(plots, axes, strict=True):
        draw({name: psa}, ax=ax)
    return figure
