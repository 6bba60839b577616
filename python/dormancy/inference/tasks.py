"""Running many independent tasks, on this machine's threads or on any executor."""

import operator
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from dormancy.errors import ModelError, whole
from dormancy.inference.cluster import Cluster, WorkerKilled
from dormancy.progress import check_stopped, progress, stoppable

Task = TypeVar("Task")
Result = TypeVar("Result")

#: Tasks handed to an outside executor at a time, which bounds the memory that they hold.
_MAX_IN_FLIGHT = 512
#: Waits for a result are this short, because on Windows Ctrl-C cannot interrupt one.
_WAIT_SECONDS = 0.2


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

    def call_each(self, functions: Sequence[Callable[[], Any]], label: str) -> list[Any]:
        """The results of functions that take no argument, in their order."""
        return self.map(operator.call, functions, label)

    def as_finished(
        self,
        run: Callable[[Task], Result],
        tasks: Sequence[Task],
        label: str,
        *,
        killed: Callable[[Task, str], Result] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        """Each task's position and result, as soon as it has one.

        A task that kills its Dask workers ends the run, unless ``killed(task, reason)`` is given to
        stand in for its result. Tasks on threads are cancelled if the caller stops iterating.
        """
        # This is only for the estimate of the time left. An executor's workers cannot be counted.
        workers = min(thread_count(self.threads), len(tasks)) if self.executor is None else 1
        return progress(self._finish(run, tasks, killed), label, len(tasks), workers)

    def _finish(
        self,
        run: Callable[[Task], Result],
        tasks: Sequence[Task],
        killed: Callable[[Task, str], Result] | None,
    ) -> Iterator[tuple[int, Result]]:
        threads = thread_count(self.threads)
        if self.executor is None and min(threads, len(tasks)) <= 1:
            yield from enumerate(map(run, tasks))
            return
        with ExitStack() as stack:
            executor, max_in_flight = self.executor, _MAX_IN_FLIGHT
            if executor is None:
                executor, max_in_flight = ThreadPoolExecutor(threads), 2 * threads
                stack.callback(executor.shutdown, wait=False, cancel_futures=True)
            if isinstance(executor, ThreadPoolExecutor):
                stop = threading.Event()
                stack.callback(stop.set)
                run = stoppable(run, stop)
            is_dask = hasattr(executor, "get_executor")
            pool = Cluster(executor) if is_dask else _StandardExecutor(executor)
            to_retry = []
            for index, outcome in _outcomes(pool, run, tasks, max_in_flight):
                if isinstance(outcome, WorkerKilled):
                    to_retry.append(index)
                else:
                    yield index, outcome
            # Dask blames every task that a dying worker held, so each is tried again by itself.
            for index in to_retry:
                ((_, outcome),) = _outcomes(pool, run, [tasks[index]], 1)
                if isinstance(outcome, WorkerKilled):
                    if killed is None:
                        raise outcome
                    outcome = killed(tasks[index], str(outcome))
                yield index, outcome


class _StandardExecutor:
    """An executor of the standard library, with the methods of a ``Cluster``."""

    def __init__(self, executor: Any) -> None:
        if not isinstance(executor, Executor):
            raise ModelError(
                "executor must be a concurrent.futures.Executor or a Dask client; "
                f"got {type(executor).__name__}."
            )
        self.submit = executor.submit

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def watch(self) -> None:
        """There is nothing to watch: such an executor fails its futures when it breaks."""


def _outcomes(
    pool: Cluster | _StandardExecutor,
    run: Callable[[Task], Any],
    tasks: Sequence[Task],
    max_in_flight: int,
) -> Iterator[tuple[int, Any]]:
    """Each task's position, with its result or a ``WorkerKilled``."""
    waiting = enumerate(tasks)
    running: dict[Future[Any], int] = {}
    try:
        while True:
            for index, task in islice(waiting, max_in_flight - len(running)):
                running[pool.submit(run, task)] = index
            if not running:
                return
            while not (done := wait(running, _WAIT_SECONDS, FIRST_COMPLETED).done):
                check_stopped()
                pool.watch()
            # Results come before errors, so that an error loses none of them.
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                try:
                    outcome = pool.result(future)
                except WorkerKilled as error:
                    outcome = error
                yield running.pop(future), outcome
    except BrokenExecutor as error:
        raise ModelError(
            "A worker of the executor died, for lack of memory or in starting, and the others "
            "stopped with it. Run again with fewer workers, or with none. With out=, the species "
            "or studies that had finished are kept."
        ) from error
    finally:
        for future in running:
            future.cancel()


def thread_count(threads: int | None) -> int:
    """The number of threads asked for, or else the cores that this process may use."""
    if threads is not None:
        return whole("threads", threads, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
