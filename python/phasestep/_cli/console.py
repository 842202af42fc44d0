"""The standard streams: a code page may lack letters, and the reader of a pipe may have gone."""

import codecs
import errno
import io
import os
import sys
import unicodedata

# A code page of Windows has at most a few of the field's signs.
_SIGNS = {
    "−": "-",
    "–": "-",
    "·": "*",
    "×": "x",
    "±": "+/-",
    "°": "deg",
    "…": "...",
    "²": "^2",
    "Å": "angstrom",
    "μ": "u",
    "µ": "u",
    "Σ": "sum",
    "λ": "lambda",
}
_SPELL = "phasestep-spell"


def prepare() -> None:
    codecs.register_error(_SPELL, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL)


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(letter: str) -> str:
    if letter in _SIGNS:
        return _SIGNS[letter]
    if (name := unicodedata.name(letter, "")).startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower()
    # As in a file's name, where an escape at least tells two files apart.
    return letter.encode("ascii", "backslashreplace").decode()


def flush() -> None:
    """Python would otherwise do it at exit, where a failure cannot be caught."""
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is not None:
                stream.flush()
        except OSError:
            # What is left in the buffer then has somewhere to go.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
            raise


def is_closed_pipe(error: OSError) -> bool:
    """Of an error in printing. Windows reports a closed pipe as an invalid argument."""
    return error.errno in (errno.EPIPE, errno.EINVAL)
