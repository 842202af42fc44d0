"""Walks the public interface. ``python tests/public_api.py`` rewrites the pin and the reference."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import phasestep as ps
from phasestep._cli.parser import build_parser

PIN = Path(__file__).parent / "samples" / "public-api.txt"
REFERENCE = Path(__file__).parents[1] / "docs" / "api.md"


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
    """The name with its arguments and their defaults, or the fields or bases of a class."""
    if inspect.isclass(member) and issubclass(member, Warning):
        return f"{name}({member.__base__.__name__})"
    if dataclasses.is_dataclass(member):
        fields = [field.name for field in dataclasses.fields(member) if field.name[0] != "_"]
        return f"{name}({', '.join(fields)})"
    if not callable(member) or member is ps.io.FrameSeries:
        return name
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


def reference():
    parts = [
        "# API reference",
        "<!-- Written by tests/public_api.py from the docstrings. -->",
        inspect.getdoc(ps).partition("\n\n")[2],
    ]
    for name, member in walk():
        text, marker, example = inspect.getdoc(member).partition(">>>")
        if inspect.ismodule(member):
            parts += [f"## `{name}`", text.strip()]
        else:
            parts += [f"### `{name}`", f"```text\n{signature(name, member)}\n```", text.strip()]
        parts += [f"```pycon\n{marker}{example}\n```"] * bool(marker)
    return "\n\n".join(parts).replace("```", "\0").replace("``", "`").replace("\0", "```") + "\n"


if __name__ == "__main__":
    PIN.write_text(pin(), "utf-8")
    REFERENCE.write_text(reference(), "utf-8")
