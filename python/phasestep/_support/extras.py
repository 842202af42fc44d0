"""Importing the libraries of optional features."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """The module, or an ImportError with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this feature needs {module.partition('.')[0]}; install it with: "
            f'pip install "phasestep[{extra}]"'
        ) from error
