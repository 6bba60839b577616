"""Progress of long work, on a terminal only."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

QUIET_SECONDS = 1.0
_line = threading.Lock()  # held by the outermost loop, which alone reports


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, and count them on standard error once they have taken a while."""
    if not (sys.stderr and sys.stderr.isatty() and _line.acquire(blocking=False)):
        yield from items
        return
    due, width = time.monotonic() + QUIET_SECONDS, 0
    try:
        for done, item in enumerate(items, 1):
            yield item
            if time.monotonic() >= due:
                text = f"{label}: {done:,}" + (f" of {total:,}" if total else "")
                print(f"\r{text}", end="", file=sys.stderr, flush=True)
                due, width = time.monotonic() + 0.1, len(text)
    finally:
        _line.release()
        if width:
            print("\r" + " " * width, end="\r", file=sys.stderr, flush=True)
