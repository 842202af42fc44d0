"""Reading a wavemeter's log: which column holds the wavelengths, and in which unit."""

import re

import numpy as np

from ..._support import checks
from ..._support.types import FilePath, Floats
from ..._support.units import PER_METRE, SPELLINGS, words
from .cells import Column
from .shifts import NOMINAL, SCATTER
from .tables import Table, read_column

_LIGHT_SPEED = 299_792_458.0
# Each unit's pattern, and the factor and power that turn its numbers into metres.
_UNITS = {
    "1/cm": (re.compile(r"1 ?/ ?cm|cm\^?\(?[-−⁻][1¹]"), 1e-2, -1),
    "THz": (words("thz"), 1e-12 * _LIGHT_SPEED, -1),
    "GHz": (words("ghz"), 1e-9 * _LIGHT_SPEED, -1),
    **{u: (SPELLINGS[u], 1 / PER_METRE[u], 1) for u in ("pm", "Å", "nm", "μm", "mm", "m")},
}
# Bare numbers in these ranges can be a laser's wavelength in one unit only.
_BARE = {"m": (1e-7, 2e-5), "μm": (0.1, 20), "nm": (100, 2500)}
# Metres. Anything else is an offset, or another quantity.
_SHORTEST, _LONGEST = 1e-7, 1e-3
# No laser is tuned further than this share of its wavelength.
_WIDEST_SWEEP = 0.3
_NAME = re.compile(r"wave ?l|wellenl|longueur|lambda|λ|(?<![a-z])wl(?![a-z])")
_RECIPROCAL = re.compile(r"freq|wave ?number|wellenzahl")
_OTHER = re.compile(r"time|zeit|temp|power|volt|current|exposure|pressure|shift|phase|\bdeg|°")
_AIR = words("air|luft")


def read_wavelengths(path: FilePath) -> Floats:
    """Read the wavelength of each frame from a text file, such as a wavemeter's log.

    Parameters
    ----------
    path : path
        In any layout that ``read_shifts`` takes. The unit may be pm, Å, nm, µm, mm, m, THz, GHz or
        cm⁻¹. Bare numbers are nm from 100 to 2,500, µm from 0.1 to 20, and metres below that.

    Returns
    -------
    ndarray
        In metres and in vacuum, for ``measure_plate`` or ``tuning.separate``.

    Raises
    ------
    ValueError
        If the column or its unit is ambiguous, it is headed as in air, or it is not one sweep.

    Examples
    --------
    >>> np.savetxt("log.txt", [632.81, 632.82, 632.83], header="wavelength (nm)")
    >>> (1e9 * ps.io.read_wavelengths("log.txt")).round(3).tolist()
    [632.81, 632.82, 632.83]
    """
    return read_column(path, "wavelengths", _wavelengths, _is_sweep)


def _is_sweep(values: Floats) -> bool:
    return bool(values.min() > 0 and np.ptp(values) < _WIDEST_SWEEP * values.mean())


def _wavelengths(table: Table) -> Floats:
    columns = [Column(column.name.lower(), column.cells) for column in table.columns]
    columns = [column for column in columns if not column.is_index] or columns
    best = max(map(_rank, columns))
    column, *others = [column for column in columns if _rank(column) == best]
    if others:
        raise ValueError(
            f"{1 + len(others)} columns or rows could be the wavelengths; keep one, or head only "
            'that one "wavelength"'
        )
    if _AIR.search(column.name):
        raise ValueError(f"{column.name!r} is in air; convert the wavelengths to vacuum")
    values = checks.vector("wavelengths", column.values())
    if not (_is_sweep(values) and np.ptp(values) and best[0]):
        heading = f" under {column.name!r}" if column.name else ""
        raise ValueError(
            f"the numbers{heading}, from {values.min():g} to {values.max():g}, are not the "
            "wavelengths of one sweep; give each frame's in full"
        )
    unit = _unit(column, table.notes, values)
    _, factor, power = _UNITS[unit]
    metres: Floats = factor * values**power
    if not _SHORTEST <= metres[0] <= _LONGEST:
        raise ValueError(f"{values[0]:g} {unit} is no laser's wavelength; check the unit")
    return metres


def _rank(column: Column) -> tuple[bool, ...]:
    name, is_named = column.name, bool(_NAME.search(column.name))
    # A title that is a sentence may mention anything.
    is_other = SCATTER.search(name) or (_OTHER.search(name) and not is_named)
    is_other = is_other and len(name.split()) <= 4
    return (
        not (is_other or (column.units and not _units_in(column.units))),
        is_named or bool(_RECIPROCAL.search(name) or _units_in(f"{name} {column.units}")),
        not NOMINAL.search(name),
        not _AIR.search(name),
        is_named,
        _is_sweep(column.values()),
    )


def _units_in(text: str) -> list[str]:
    return [unit for unit, (pattern, *_) in _UNITS.items() if pattern.search(text.lower())]


def _unit(column: Column, notes: list[str], values: Floats) -> str:
    """From the numbers, the header or a note; or else the one that their size allows."""
    for text in (column.units, column.name, *(note for note in notes if "unit" in note.lower())):
        # "A plate of 3 mm" says nothing about the column.
        found = _units_in(re.sub(r"(?<![\w^-])\d[\d.,]* ?[^\W\d]+", "", text))
        if len(found) == 1:
            return found[0]
        if found and text == column.units:
            raise ValueError(f"it mixes {found[0]} and {found[1]}")
    for unit, (least, most) in _BARE.items():
        if least <= values[0] <= most and not _RECIPROCAL.search(column.name):
            return unit
    raise ValueError('it does not give their unit; head the column as in "wavelength (nm)"')
