"""The optician's part of the summary."""

from .._support.units import rounded
from .._topography.figures import in_every_unit
from .._topography.surface import Surface
from ..surface._polynomials import name_of, numbers
from ..surface._zernike import ZernikeFit, table
from .summary import Summary


def add_optics(summary: Summary, surface: Surface, terms: int | None, reversal: str = "") -> None:
    """``terms`` is how many Zernike terms to list. ``reversal`` says what a conic turned over."""
    figures, metadata = surface._figures, surface._metadata
    if not figures.statistics.valid_pixels:
        return
    for kind, sizes in figures.table().items():
        text = ", ".join(f"{name} {in_every_unit(units)}" for name, units in sizes.items())
        fields = {f"{n.lower()}_{unit}": size for n in sizes for unit, size in sizes[n].items()}
        summary.add(kind, text, **{kind: fields})
    strehl = surface.strehl
    summary.add("Strehl", "" if strehl is None else f"{strehl:.3f}", strehl=strehl, pvr=surface.pvr)
    if (waves := metadata.null_waves) is not None:
        text = f"{rounded(waves, 'waves')} waves of (4, 0) taken out of the wavefront"
        summary.add("conic null", text + reversal, conic_null_waves=waves)
    fit = figures.round_fit if terms is None else surface.zernike(terms)
    pupil = fit.pupil if fit else None
    summary.add("pupil", str(pupil or ""), pupil=pupil and pupil._asdict())
    if fit and terms is not None:
        _add_terms(summary, fit, metadata.scale.readings())


def _add_terms(summary: Summary, fit: ZernikeFit, readings: dict[str, dict[str, float]]) -> None:
    columns = ("surface", "nm"), ("wavefront", "waves")
    scales = {f"{kind} {unit}": readings[kind][unit] for kind, unit in columns if kind in readings}
    rows = [
        {"n": n, "m": m, **numbers((n, m)), "name": name_of((n, m))}
        | {title.replace(" ", "_"): size * scale for title, scale in scales.items()}
        for (n, m), size in fit.items()
    ]
    about = "RMS of each term; m < 0 is the sine; x runs along columns and y along rows"
    summary.add("Zernike", about, zernike=rows)
    summary.lines += table(fit, scales, ".4f")
