"""A lock that survives a fork."""

from __future__ import annotations

import os
import sys
import threading


def fork_safe_lock() -> threading.RLock:
    """A fork waits for it. The child would otherwise wait for a thread that it does not have."""
    lock = threading.RLock()
    if sys.platform != "win32":
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock
