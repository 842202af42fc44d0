"""Holding BLAS to one thread for the length of a call.

A fit makes thousands of small products. BLAS would share each between threads, which wait for one
another when other programs keep the cores busy, and then spin against the threads of the core.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

# The limit may hold for the whole process, and only the thread that set it can lift it. So one
# caller owns it, and any others share it for as long as that one stays.
_owner = threading.Lock()


@functools.cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within a block or a decorated function."""
    with contextlib.ExitStack() as stack:
        if _owner.acquire(blocking=False):
            stack.callback(_owner.release)
            stack.enter_context(_libraries().limit(limits=1))
        yield
