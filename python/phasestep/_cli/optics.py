"""The optician's part of the summary."""

from .._measurement.figures import first_scan
from .._measurement.quality import Quality, shown
from .._measurement.result import Measurement
from ..surface import zernike
from ..surface._polynomials import name_of, numbers
from ..surface._zernike import table
from .summary import Summary


def add_optics(summary: Summary, result: Measurement, terms: int | None, has_nominal: bool) -> None:
    """``terms`` is how many Zernike terms to list, if any."""
    if (quality := Quality.of(result)) is None:
        return
    for kind in quality.scales if quality.is_light else ():
        sizes = quality.in_units(kind)
        text = ", ".join(
            f"{name} " + " = ".join(f"{shown(size, unit)} {unit}" for unit, size in units.items())
            for name, units in sizes.items()
        )
        fields = {f"{n.lower()}_{unit}": size for n in sizes for unit, size in sizes[n].items()}
        summary.add(kind, text, **{kind: fields})
    last = quality.scales["surface"]["nm"] / 1e9 if "surface" in quality.scales else 1
    pvr = quality.sizes["PVr"] * last if quality.fit else None
    summary.add(
        "Strehl",
        f"{quality.strehl:.3f}" if quality.is_light else "",
        strehl=quality.strehl,
        pvr=pvr,
    )
    if quality.null is not None:
        text = f"{shown(quality.null, 'waves')} waves of (4, 0) taken out of the wavefront"
        if result.psa.shifts[-1] < 0 and result.calibration and not has_nominal:
            text += "; the steps were reversed to suit it"
        summary.add("conic null", text, conic_null_waves=quality.null)

    assert result.unwrapped is not None
    outline = result._origin.outline
    pupil = quality.fit.pupil if quality.fit and quality.is_round else None
    if terms is not None:
        fit = zernike(first_scan(result.unwrapped), terms=terms, pupil=outline and outline.pupil)
        pupil = fit.pupil
    summary.add("pupil", str(pupil or ""), pupil=pupil and pupil._asdict())
    if terms is None:
        return
    scales = {"wavefront waves": quality.scales["wavefront"]["waves"]}
    if "surface" in quality.scales:
        scales = {"surface nm": quality.scales["surface"]["nm"]} | scales
    rows = [
        {"n": n, "m": m, **numbers((n, m)), "name": name_of((n, m))}
        | {title.replace(" ", "_"): size * scale for title, scale in scales.items()}
        for (n, m), size in fit.items()
    ]
    about = "RMS of each term; m < 0 is the sine; x runs along columns and y along rows"
    summary.add("Zernike", about, zernike=rows)
    summary.lines += table(fit, scales, ".4f")
