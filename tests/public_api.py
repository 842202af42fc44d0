"""Walks the public interface. ``python tests/public_api.py`` rewrites the pin."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import phasestep as ps
from phasestep._cli.parser import build_parser

PIN = Path(__file__).parent / "samples" / "public-api.txt"
# Only the library makes these, so their attributes are pinned and not their constructors.
RESULTS = ps.Average, ps.Calibration, ps.Measurement, ps.tuning.Cavity, ps.tuning.Separation


def walk(owner=ps, prefix="ps"):
    """Each public name with its object; modules come after their siblings."""
    is_module = inspect.ismodule(owner)
    names = owner.__all__ if is_module else [n for n in vars(owner) if not n.startswith("_")]
    names = [n for n in names if n not in getattr(owner, "__dataclass_fields__", ())]
    members = [(f"{prefix}.{name}", getattr(owner, name)) for name in names]
    for name, member in sorted(members, key=lambda pair: inspect.ismodule(pair[1])):
        yield name, member
        if inspect.ismodule(member) or inspect.isclass(member):
            yield from walk(member, name)


def signature(name, member):
    """The name with its arguments and their defaults, or the base of a warning."""
    if inspect.isclass(member) and issubclass(member, Warning):
        return f"{name}({member.__base__.__name__})"
    if not callable(member) or member is ps.io.FrameSeries:
        return name
    if member in RESULTS:
        shown = (field.name for field in dataclasses.fields(member) if field.name[0] != "_")
        return f"{name}: {', '.join(shown)}"
    arguments = [
        argument.replace(annotation=argument.empty)
        for argument in inspect.signature(member).parameters.values()
        if argument.name != "self"
    ]
    return f"{name}{inspect.Signature(arguments)}"


def pin():
    lines = [signature(name, member) for name, member in walk()]
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            lines.append(
                " ".join(
                    [
                        "phasestep",
                        command,
                        *(action.option_strings or [action.metavar]),
                        *(action.choices or []),
                    ]
                )
            )
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PIN.write_text(pin(), "utf-8")
