"""Holding BLAS to one thread for the length of a call.

A fit makes thousands of small products. BLAS would share each between threads, which wait for one
another when other programs keep the cores busy, and then spin against the threads of the core.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

from .locks import fork_safe_lock

_lock = fork_safe_lock()
# The limit holds for the whole process, so the first caller sets it and the last one lifts it.
# This list has the one limit in force, once for each caller.
_holders: list[Any] = []


@functools.cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within a block or a decorated function."""
    with _lock:
        _holders.append(_holders[0] if _holders else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()
