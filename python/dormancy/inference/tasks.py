"""The one way to run many independent tasks: here on threads, or on any executor."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from dormancy.errors import ModelError, whole
from dormancy.progress import progress, stoppable

Task = TypeVar("Task")
Result = TypeVar("Result")

#: Tasks handed to an outside executor at a time, which bounds the memory that they hold.
_IN_FLIGHT = 512


@dataclass(frozen=True)
class Runner:
    """Where tasks run. Each task uses one thread, so cores are never oversubscribed.

    Local tasks run on threads, not processes: the work is in Rust without the GIL, and a user's
    script then needs no ``__main__`` guard. A task's result must depend on the task alone.
    It must not use polars, which hangs in the forked workers of a ``ProcessPoolExecutor``.
    """

    executor: Any = None
    threads: int | None = None

    def map(self, run: Callable[[Task], Result], tasks: Sequence[Task], label: str) -> list[Result]:
        """The results in the order of the tasks."""
        finished = dict(self.as_finished(run, tasks, label))
        return [finished[index] for index in range(len(tasks))]

    def as_finished(
        self, run: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> Iterator[tuple[int, Result]]:
        """Each task's position and result, as soon as it has one."""
        return progress(self._finish(run, tasks), label, len(tasks))

    def _finish(
        self, run: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        threads = thread_count(self.threads)
        if self.executor is None and min(threads, len(tasks)) <= 1:
            yield from enumerate(map(run, tasks))
            return
        waiting = enumerate(tasks)
        running: dict[Future[Result], int] = {}
        with ExitStack() as stack:
            if self.executor is None:
                pool: Executor = ThreadPoolExecutor(threads)
                stack.callback(pool.shutdown, wait=False, cancel_futures=True)
                room = 2 * threads
            else:
                pool, room = _as_executor(self.executor), _IN_FLIGHT
            if isinstance(pool, ThreadPoolExecutor):
                stop = threading.Event()
                stack.callback(stop.set)
                run = stoppable(run, stop)
            stack.callback(lambda: [future.cancel() for future in running])
            while True:
                for index, task in islice(waiting, room - len(running)):
                    running[pool.submit(run, task)] = index
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()


def _as_executor(given: Any) -> Executor:
    if hasattr(given, "get_executor"):  # a Dask client
        given = given.get_executor(pure=False)
    if not isinstance(given, Executor):
        raise ModelError(
            "executor must be a concurrent.futures.Executor or a Dask client; "
            f"got {type(given).__name__}."
        )
    return given


def thread_count(threads: int | None) -> int:
    """The number of threads asked for, or else the cores that this process may use."""
    if threads is not None:
        return whole("threads", threads, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
