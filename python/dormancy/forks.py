"""Raising an error where polars would hang, in a forked process.

A fork copies polars' pools of threads but not the threads, so work handed to them is never done.
That happens only if the parent had started them, which polars does not reveal. So a small query
is run with a timeout.
"""

import os
import sys
import threading
from functools import cache

from dormancy.errors import ModelError

#: The timeout. The query takes milliseconds unless it hangs.
PATIENCE_SECONDS = 5.0
_IMPORTED_IN = os.getpid()


def refuse_if_forked() -> None:
    """Raise a ModelError if polars would hang in this process. Call it before making a table."""
    if _may_be_forked() and not _polars_answers(os.getpid()):
        raise ModelError(
            "Tables cannot be read or made in this worker: it was forked from a process that had "
            "used polars, which then hangs. Start the workers afresh, as in ProcessPoolExecutor("
            'mp_context=multiprocessing.get_context("spawn")), or use a ThreadPoolExecutor.'
        )


def _may_be_forked() -> bool:
    workers = sys.modules.get("multiprocessing")  # one of its workers may import us after the fork
    return os.getpid() != _IMPORTED_IN or bool(workers and workers.parent_process())


@cache
def _polars_answers(process: int) -> bool:
    """Whether a small query finishes in time. The ``process`` id is only the key of the cache."""
    import polars as pl

    def query() -> None:
        pl.read_csv(b"a,b\n2,1\n1,1\n").sort("a").lazy().group_by("b").len().collect()

    thread = threading.Thread(target=query, daemon=True)
    thread.start()
    thread.join(PATIENCE_SECONDS)
    return not thread.is_alive()
