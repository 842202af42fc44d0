"""What some systems cannot do: an ordinary account on Windows may make no symbolic link."""

import ctypes
import os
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
_IS_WINE = os.name == "nt" and hasattr(ctypes.windll.ntdll, "wine_get_version")
needs_cluster = pytest.mark.skipif(_IS_WINE, reason="Dask waits for ever on Wine's finer clock")
