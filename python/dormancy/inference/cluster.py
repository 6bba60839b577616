"""Running tasks on a Dask cluster, whose workers may have another version, die, or be absent."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from typing import Any

from dormancy import _core
from dormancy.errors import ModelError

#: How long nothing must have finished before the scheduler is asked whether it has workers.
QUIET_SECONDS = 2.0


class WorkerKilled(ModelError):
    """Every worker that was given a task died."""


class Cluster:
    """A Dask client whose failures are raised as ``ModelError``s with a remedy."""

    def __init__(self, client: Any) -> None:
        self._client, self._address = client, getattr(client.scheduler, "address", "its address")
        self._check_connected()
        self._pool: Executor = client.get_executor(pure=False)
        self._next_check, self._announced = 0.0, False
        answers = self._request(client.run, _version_checked_task(), None)
        for worker, (version, _) in answers.items():
            _check_version(f"The Dask worker {worker}", version)
        self.watch()

    def submit(self, run: Callable[[Any], Any], task: Any) -> Future[Any]:
        from distributed.protocol.pickle import dumps

        self._check_connected()
        return self._pool.submit(_version_checked_task(), dumps((run, task)))

    def result(self, future: Future[Any]) -> Any:
        from distributed import KilledWorker

        self._next_check = time.monotonic() + QUIET_SECONDS
        try:
            version, result = future.result()
        except KilledWorker:
            raise WorkerKilled(
                "Every Dask worker that took this task died, most likely for lack of memory. "
                "Give the workers more, and run again."
            ) from None
        except CancelledError:
            raise self._lost_error() from None
        _check_version("A Dask worker that joined during the run", version)
        return result

    def watch(self) -> None:
        """While waiting: fail if the scheduler has gone, and say so if it has no workers."""
        self._check_connected()
        if time.monotonic() < self._next_check:
            return
        idle = not self._request(self._client.nthreads)
        if idle and not self._announced:
            print(
                f"Waiting for workers: the Dask scheduler at {self._address} has none. Start "
                f'some with "dask worker {self._address}", or stop with Ctrl-C.',
                file=sys.stderr,
                flush=True,
            )
        self._next_check, self._announced = time.monotonic() + QUIET_SECONDS, idle

    def _request(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except (OSError, CancelledError):
            raise self._lost_error() from None

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise self._lost_error()

    def _lost_error(self) -> ModelError:
        return ModelError(
            f"The Dask scheduler at {self._address} was lost, or cancelled the run. Start it, and "
            "run again. With out= (--out), the species or studies that had finished are kept."
        )


def _version_checked_task() -> Callable[[bytes | None], tuple[str | None, Any]]:
    """What a worker runs: it reports its version, and does the task only if that is ours.

    Dask sends a nested function as code, and the task is sent as bytes. So a worker with another
    version of the package, or with none, can still answer.
    """
    ours = _core.VERSION

    def dormancy_task(packed: bytes | None) -> tuple[str | None, Any]:
        import importlib
        import pickle

        try:
            theirs = importlib.import_module("dormancy").__version__
        except (ImportError, AttributeError):
            return None, None
        if packed is None or theirs != ours:
            return theirs, None
        try:
            run, task = pickle.loads(packed)
        except (ImportError, AttributeError) as error:
            return f"{theirs} in another build ({error})", None
        return theirs, run(task)

    return dormancy_task


def _check_version(worker: str, version: str | None) -> None:
    if version != _core.VERSION:
        has = "no dormancy" if version is None else f"dormancy version {version}"
        raise ModelError(
            f"{worker} has {has}, and this is version {_core.VERSION}. Results could differ, so "
            "install the same version on every worker, and restart them."
        )
