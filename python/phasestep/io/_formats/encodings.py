"""Text files, in whatever encoding a person or a spreadsheet saved them."""

import codecs
import re
import unicodedata

_LOOKALIKES = {"º": "°", "˚": "°", "−": "-", "–": "-", "’": "'"}
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a\0"


def decode(data: bytes) -> str | None:
    """None if the data is not text."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Code pages agree on digits. Only the degree sign of DOS, Mac and East Asia differs.
        data = re.sub(
            rb"(?<=[\d(\[ ])(?:\x81\x8b|\xa1[\xe3\xc6\xa2]?|\xf8)(?![a-z])", b"\xb0", data
        )
        text = data.decode("cp1252", "replace")
    text = text.translate(str.maketrans(_LOOKALIKES | dict.fromkeys(_INVISIBLE, "")))
    if any(chr(code) in text for code in (*range(1, 9), *range(14, 32))):
        return None
    return unicodedata.normalize("NFKC", text)
