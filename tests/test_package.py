"""The shape of the package: what is public, and which way imports run."""

import ast
import importlib.metadata
import inspect
from pathlib import Path

import phasestep as ps
import public_api

# A module may import only from those before it.
LAYERS = """
    _core _docstrings _types _angles _warnings _extras _files _checks _frames _xarray _psa_file
    _psa shifts _simulation design catalog _field_file _shift_field _demodulation
    _calibration surface tuning verify plot io _pages _measurement __init__ _cli __main__
""".split()  # noqa: SIM905


def test_public_names_and_signatures_are_pinned():
    """Released lines of the pin may only gain optional arguments; any other change is a break."""
    assert public_api.pin() == public_api.PIN.read_text("utf-8")


def test_no_name_of_ours_is_public_by_accident():
    modules = [member for _, member in public_api.walk() if inspect.ismodule(member)]
    assert {name for name in dir(ps) if not name.startswith("_")} == set(ps.__all__)
    for module in modules:
        for name, member in vars(module).items():
            if getattr(member, "__module__", None) == module.__name__:
                assert name.startswith("_") or name in module.__all__


def test_imports_run_one_way():
    root = Path(ps.__file__).parent
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module.split(".")[0]] if node.module else [a.name for a in node.names]
                for name in set(names) - {"__version__"}:
                    assert LAYERS.index(name) < LAYERS.index(parts[0]), (path, name)


def test_the_version_has_one_source():
    assert ps.__version__ == importlib.metadata.version("phasestep")
