"""Runs a command, and turns its outcome into text and an exit status."""

import io
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence

from .._support.warnings import PhasestepWarning
from .parser import build_parser
from .summary import Summary


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A console's code page may lack a degree sign, or a letter of a file name.
            stream.reconfigure(errors="backslashreplace")
    options = build_parser().parse_args(
        _join_negatives(sys.argv[1:] if arguments is None else arguments)
    )
    summary = Summary()
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PhasestepWarning)
            options.run(options, summary)
        codes = _codes_by_message(caught)
        if options.json:
            said = {"warnings": list(codes), "warning_codes": list(codes.values())}
            print(json.dumps(summary.fields | said, indent=1, allow_nan=False))
        else:
            print(*summary.lines, *(f"warning: {message}" for message in codes), sep="\n")
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        for message in _codes_by_message(caught):
            print(f"phasestep: warning: {message}", file=sys.stderr)
        print(f"phasestep: error: {_describe(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("phasestep: interrupted", file=sys.stderr)
        return 130
    return 0


def _codes_by_message(caught: list[warnings.WarningMessage]) -> dict[str, str]:
    """Other libraries' warnings have the code of a bare ``PhasestepWarning``."""
    return {str(w.message): getattr(w.message, "code", PhasestepWarning.code) for w in caught}


def _join_negatives(arguments: Sequence[str]) -> list[str]:
    """argparse would take the value in ``--step -60deg`` for another option."""
    joined: list[str] = []
    for argument in arguments:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-\.?\d", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error) or "there is not enough memory"
