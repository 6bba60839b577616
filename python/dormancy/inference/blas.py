"""Keeping BLAS to one thread while a fit runs.

The matrices here are tiny. BLAS's threads would only compete with those of the Rust core, which
makes EM ten times slower, and its rounding would depend on the number of threads.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits = ExitStack()
_callers = 0  # the callers that are now inside single_threaded
_controller = cache(ThreadpoolController)


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()  # the thread that held the parent's is not here to release it


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS to one thread. The limit is process-wide, so lasts until the last caller exits."""
    global _callers
    with _lock:
        if not _callers:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limits.close()
