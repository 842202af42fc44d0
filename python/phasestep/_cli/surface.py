"""surface: the figures of a saved map, and what a ``Surface`` can make of it."""

from argparse import Namespace

from .._report import canvas
from .._support.warnings import capture, emit, messages
from .._topography.surface import Surface
from ..io._maps.writing import needs_heights, writer_for
from ..surface._polynomials import checked_terms
from ..surface._pupil import checked_pupil
from .optics import add_optics
from .outputs import check_outputs
from .summary import Summary


def surface(options: Namespace, summary: Summary) -> None:
    if options.output:
        writer_for(options.output)
    canvas.check_path(options.report)
    if options.zernike is not None:
        checked_terms("--zernike", options.zernike)
    if (options.conic is None) != (options.radius is None):
        raise ValueError("a conic null needs both --conic and --radius")
    written = check_outputs(options, [options.output, options.report], options.map)
    with capture() as warnings:
        result = _changed(Surface.load(options.map), options)
        if options.output and needs_heights(options.output) and result.unit != "m":
            raise ValueError(f"{options.map} is a phase, so {options.output} needs --wavelength")
        _summarise(summary, result, options)
    emit(warnings)
    if options.output:
        result.save(options.output, overwrite=options.force)
    if options.report:
        result._noting(warnings=messages(warnings)).report(options.report, overwrite=options.force)
    summary.add_written(written)


def _changed(surface: Surface, options: Namespace) -> Surface:
    """Terms are removed last, so that they are those of the clear aperture."""
    if options.wavelength:
        surface = surface._at(options.wavelength)
    if options.pupil:
        surface = surface._within(checked_pupil(options.pupil))
    if options.diameter:
        pupil = surface._round_pupil("a diameter")
        surface = surface._noting(pupil=pupil, pixel_size=options.diameter / (2 * pupil.radius))
    if options.pixel_size:
        surface = surface._noting(pixel_size=options.pixel_size)
    if options.conic is not None:
        surface = surface.null(options.conic, options.radius)
    if options.aperture:
        surface = surface.aperture(options.aperture)
    return surface.remove(options.remove) if options.remove else surface


def _summarise(summary: Summary, surface: Surface, options: Namespace) -> None:
    metadata, size = surface._metadata, surface.pixel_size
    facts = [f"{' × '.join(map(str, surface.values.shape[::-1]))} pixels"]
    if size:
        facts[0] += f" of {1e3 * size:.4g} mm"
    if surface.wavelength:
        facts.append(f"wavelength {1e9 * surface.wavelength:g} nm")
    fields = {"shape": surface.values.shape, "pixel_size": size, "wavelength": surface.wavelength}
    summary.add("map", ", ".join(facts), **fields)
    summary.add("history", ". ".join(metadata.history), history=metadata.history)
    summary.add_map(metadata.scale.quantity, surface.values, options.remove)
    add_optics(summary, surface, options.zernike)
