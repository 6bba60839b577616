"""Showing the progress of long loops on standard error, and cancelling them on any thread."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

#: The seconds before progress is first shown, and between updates: on a terminal, and in a log.
ON_TERMINAL, IN_LOG = (1.0, 0.1), (20.0, 20.0)
_BAR = 20  # the bar's width in characters
#: The events that cancel the current task: one for each run that it is nested in.
_stops: ContextVar[tuple[threading.Event, ...]] = ContextVar("stops", default=())


class Stopped(BaseException):
    """The run that a task belongs to was cancelled. Like Ctrl-C, it is not an ``Exception``."""


def check_stopped() -> None:
    """Raise ``Stopped`` if this thread works for a run that was cancelled.

    Ctrl-C reaches only the main thread. Other threads learn of it here, so a long loop that does
    not go through ``progress`` must call this several times a second.
    """
    for stop in _stops.get():
        if stop.is_set():
            raise Stopped


def stoppable(run: Callable[[T], R], stop: threading.Event) -> Callable[[T], R]:
    """Wrap ``run`` for another thread, so that it ends if ``stop`` is set or its caller stops."""
    stops = (*_stops.get(), stop)

    def task(item: T) -> R:
        token = _stops.set(stops)
        try:
            check_stopped()
            return run(item)
        finally:
            _stops.reset(token)

    return task


@dataclass(eq=False)
class _Loop:
    label: str
    total: int | None
    began: float
    #: How many steps run at once.
    workers: int = 1
    #: When the latest step ended.
    latest: float = 0.0
    done: int = 0

    def text(self, bar: bool) -> str:
        text = f"{self.label}: {self.done:,}"
        if self.total:
            text += f" of {self.total:,}"
        if self.total and bar:
            text += f" [{'#' * min(_BAR, _BAR * self.done // self.total):.<{_BAR}}]"
        if self.total and 0 < self.done < self.total:
            left = self.seconds_left(self.total - self.done)
            size, unit = (3600, "h") if left > 7200 else (60, "min") if left > 120 else (1, "s")
            text += f", about {max(1, round(left / size))} {unit} left"
        return text

    def seconds_left(self, steps: int) -> float:
        """The time for ``steps`` more steps, at the pace so far."""
        pace, waited = (self.latest - self.began) / self.done, time.monotonic() - self.latest
        pace = max(pace, (pace * self.done + waited) / (self.done + 1))  # if a step is overdue
        # Workers fall idle at the end. With exponential durations, the longest of the last m steps
        # takes 1 + 1/2 + ... + 1/m times the mean duration, which is the pace times the workers.
        last = min(steps, self.workers)
        ending = self.workers * sum(1 / k for k in range(1, last + 1))
        return pace * (steps - last + ending) - min(waited, pace / 2)


class _Line:
    """The line that shows progress. It shows the outermost loop that has more than one step. Until
    that loop has finished a step, it also shows the next loop inside."""

    def __init__(self) -> None:
        self.lock = threading.RLock()  # garbage collection may close an abandoned loop at any time
        self.loops: list[_Loop] = []
        self.due, self.idle_since, self.width = 0.0, -float("inf"), 0

    def enter(self, loop: _Loop) -> None:
        with self.lock:
            # The first update is delayed, unless this loop starts just as another has ended.
            if not self.loops and loop.began - self.idle_since > 1:
                self.due = loop.began + (ON_TERMINAL if _on_terminal() else IN_LOG)[0]
            self.loops.append(loop)

    def show(self) -> None:
        if time.monotonic() < self.due or not sys.stderr:
            return
        with self.lock:
            terminal, loops = _on_terminal(), [loop for loop in self.loops if loop.total != 1]
            if not loops:
                return
            shown = loops[: 1 if loops[0].done else 2]
            text = "; ".join(loop.text(terminal and loop is shown[-1]) for loop in shown)
            line = f"\r{text:<{self.width}}" if terminal else f"{text}\n"
            print(line, end="", file=sys.stderr, flush=True)
            self.width = max(self.width, len(text)) if terminal else 0
            self.due = time.monotonic() + (ON_TERMINAL if terminal else IN_LOG)[1]

    def leave(self, loop: _Loop) -> None:
        with self.lock:
            self.loops = [other for other in self.loops if other is not loop]
            self.idle_since = time.monotonic()
            if self.width and not self.loops:
                print("\r" + " " * self.width, end="\r", file=sys.stderr, flush=True)
                self.width = 0


_line = _Line()
if hasattr(os, "register_at_fork"):  # reset the lock, which another thread may hold at a fork
    os.register_at_fork(after_in_child=lambda: _Line.__init__(_line))


def _on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def progress(
    items: Iterable[T], label: str, total: int | None = None, workers: int = 1
) -> Iterator[T]:
    """Yield the items. Once they have taken a while, standard error gets their count and the time
    left: as a bar on a terminal, and otherwise as a plain line now and then.

    Before each item, it checks that the run has not been cancelled. If the items are results that
    are worked out in parallel, ``workers`` says how many at a time.
    """
    _line.enter(loop := _Loop(label, total, time.monotonic(), workers))
    try:
        for item in items:
            check_stopped()
            yield item
            loop.done, loop.latest = loop.done + 1, time.monotonic()
            _line.show()
    finally:
        _line.leave(loop)
