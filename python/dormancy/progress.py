"""Long work: its progress, on a terminal only, and stopping it on any thread."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

QUIET_SECONDS = 1.0
_BAR = 20  # characters
_line = threading.Lock()  # held by the outermost loop, which alone reports
_stops: ContextVar[tuple[threading.Event, ...]] = ContextVar("stops", default=())


class Stopped(BaseException):
    """The run that a task belongs to was cancelled. Like Ctrl-C, it is not an ``Exception``."""


def check_stopped() -> None:
    """Raise ``Stopped`` if this thread works for a run that was cancelled.

    Ctrl-C reaches only the main thread. Any other learns of it here, so a long loop that does not
    go through ``progress`` must call this several times a second.
    """
    for stop in _stops.get():
        if stop.is_set():
            raise Stopped


def stoppable(run: Callable[[T], R], stop: threading.Event) -> Callable[[T], R]:
    """``run`` for another thread, where it ends once ``stop`` is set or its caller is stopped."""
    stops = (*_stops.get(), stop)

    def task(item: T) -> R:
        token = _stops.set(stops)
        try:
            check_stopped()
            return run(item)
        finally:
            _stops.reset(token)

    return task


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, with a bar or a count on standard error once they have taken a while.

    Before each item, it checks that the run has not been cancelled.
    """
    if not (sys.stderr and sys.stderr.isatty() and _line.acquire(blocking=False)):
        for item in items:
            check_stopped()
            yield item
        return
    due, width = time.monotonic() + QUIET_SECONDS, 0
    try:
        for done, item in enumerate(items, 1):
            check_stopped()
            yield item
            if time.monotonic() >= due:
                text = f"{label}: {done:,}"
                if total:
                    text += f" of {total:,} [{'#' * min(_BAR, _BAR * done // total):.<{_BAR}}]"
                print(f"\r{text}", end="", file=sys.stderr, flush=True)
                due, width = time.monotonic() + 0.1, len(text)
    finally:
        _line.release()
        if width:
            print("\r" + " " * width, end="\r", file=sys.stderr, flush=True)
