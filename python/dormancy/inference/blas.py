"""Keeping BLAS to one thread while a fit runs.

Its matrices here are tiny. Its threads would only spin against those of the core, which makes
EM ten times slower, and its sums would depend on how many there are.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits = ExitStack()
_users = 0
_controller = cache(ThreadpoolController)


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()  # the thread that held the parent's is not here to release it


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS to one thread. The limit is process-wide, so lasts until the last caller exits."""
    global _users
    with _lock:
        if not _users:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
