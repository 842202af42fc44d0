"""Whether a log's wavelengths are in air, and what they are in vacuum."""

import re
from collections.abc import Iterable

from ..._support.types import Floats
from ..._support.units import SPELLINGS, words
from ..._support.warnings import warn

WAVELENGTH = re.compile(r"wave ?l|wellenl|longueur|lambda|λ|(?<![a-z])wl(?![a-z])")
# Programs join words as in "WavelengthAir" or "airwl".
_GLUED = r"(?:wavelengths?|lambda|λ|wl|nm|std|standard|in)*"
AIR = words(rf"{_GLUED}(?:air|luft){_GLUED}", "luftwellenl\\w+", "(?:standard|normal)luft")
_VACUUM = words(rf"{_GLUED}va[ck](?:uum|uo)?{_GLUED}", "vakuumwellenl\\w+", "vide")
# A line of these and of a medium states that medium. Any other only mentions it.
_FILLER = words(
    r"medium|units?|einheit|mode|type|all|the|are|is|in|given|values?|measured|standard|std|dry",
    r"wave ?lengths?|wellenl\w+|lambda|λ|wl",
    *(spelling.pattern for spelling in SPELLINGS.values()),
)
# Air or a vacuum beside these is the room's or the part's.
_ELSEWHERE = r"temp|press|druck|humid|feucht|gap|cavit|spaced|flow|condition|bearing|table|chuck"
_PART = words(r"plate|sample|glass|wafer|flat|window|etalon")
# Metres: where the formula for air holds.
_SHORTEST, _LONGEST = 230e-9, 1690e-9


def is_in_air(header: str, notes: Iterable[str]) -> bool:
    """By the column's header, or else by the other text. All of it is in lower case."""
    media = {"air": AIR, "vacuum": _VACUUM}
    stated, mention = set(), None
    for number, text in enumerate([header, *notes]):
        own = re.sub(rf"(?:air|luft|vacuum)[\W_]?(?:{_ELSEWHERE})", "", text)
        named = {medium for medium, pattern in media.items() if pattern.search(own)}
        rest = _FILLER.sub("", _VACUUM.sub("", AIR.sub("", own)))
        is_label = not re.search(r"[^\W\d_]", rest)
        if len(named) == 1 and number == 0 and (is_label or not _PART.search(own)):
            return named == {"air"}
        if is_label:
            stated |= named
        elif "air" in named and (WAVELENGTH.search(own) or not _is_about_the_bench(own)):
            mention = text
    if len(stated) > 1 or (mention and not stated):
        raise ValueError(
            f"it says {repr(mention) if mention else 'both air and vacuum'}, and so they may be in "
            'air; head the column "wavelength in air" or "wavelength in vacuum", with the unit'
        )
    return stated == {"air"}


def _is_about_the_bench(text: str) -> bool:
    return bool(_PART.search(text) or re.search(_ELSEWHERE, text))


def in_vacuum(in_air: Floats, source: object) -> Floats:
    """From standard air, by equation 1 of Ciddor, Applied Optics 35, 1566 (1996)."""
    if in_air.min() < _SHORTEST or in_air.max() > _LONGEST:
        raise ValueError(
            f"they are in air, whose index is known here from {1e9 * _SHORTEST:.0f} to "
            f"{1e9 * _LONGEST:.0f} nm; convert the wavelengths to vacuum"
        )
    metres = in_air
    # The index is a function of the wavelength in vacuum. Each round gains five digits.
    for _ in range(3):
        squared = (1e-6 / metres) ** 2
        metres = in_air * (1 + 0.05792105 / (238.0185 - squared) + 0.00167917 / (57.362 - squared))
    warn(
        "air-wavelengths",
        f"the wavelengths in {source} are in air, and were converted from standard air (dry, "
        "15 °C, 101,325 Pa); if they are of the room's air, a thickness is off by 1 ppm for each "
        "1 °C or 370 Pa, so log them in vacuum",
    )
    return metres
