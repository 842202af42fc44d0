"""Symbolic links, which an ordinary account on Windows may not make."""

import tempfile
from pathlib import Path

import pytest


def _can_link():
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "link")
        try:
            link.symlink_to("target")
        except (OSError, NotImplementedError):
            return False
        # Wine reports success, and makes nothing.
        return link.is_symlink()


CAN_LINK = _can_link()
needs_links = pytest.mark.skipif(not CAN_LINK, reason="this account cannot make symbolic links")
