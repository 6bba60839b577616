"""Finished tasks kept in a folder, so that a long run can resume where it was stopped."""

import hashlib
import json
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import Any

from dormancy import _core
from dormancy.errors import DataError, DormancyWarning, listing, warn
from dormancy.inference.saved_arrays import plain
from dormancy.inference.tasks import Runner
from dormancy.tables.files import check_writable, expanded, write_whole

#: What a task returns: anything that JSON can hold.
Record = dict[str, Any]
Folder = str | os.PathLike[str] | None
_STAMP = "run"


class Worth(Enum):
    """What a record is worth keeping for."""

    #: The same task might give another, so it is never kept.
    PASSING = auto()
    #: It is kept, and thrown away if the run changes.
    CHEAP = auto()
    #: It is never thrown away.
    PRECIOUS = auto()


@dataclass(frozen=True)
class Journal:
    """What a run's records depend on."""

    settings: Mapping[str, Any]
    #: What each task has of its own, if anything.
    data: Sequence[Any] | None = None
    worth: Callable[[Record], Worth] = lambda _: Worth.PRECIOUS
    #: Whether a record shows by itself that it is of this task's data. The first releases stamped
    #: none, and their manifest's digest of the data changes with the reader's notes.
    vouches: Callable[[int, Record], bool] = lambda *_: True
    #: Settings that an earlier release lacked. A run of that release opens if it is finished.
    since: Collection[str] = ()

    @cached_property
    def manifest(self) -> dict[str, str]:
        named = {**({} if self.data is None else {"data": self.data}), **self.settings}
        named["version of dormancy"] = _core.VERSION
        return {name: digest(value) for name, value in named.items()}

    def stamp(self, index: int) -> str:
        """What a record carries to prove that it belongs to this task of this run."""
        own = None if self.data is None else self.data[index : index + 1]
        return digest([{**self.manifest, "data": own}, index])


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=plain).encode()).hexdigest()


def resumable(
    run: Callable[[Any], Record],
    tasks: Sequence[Any],
    label: str,
    runner: Runner,
    folder: Folder,
    journal: Callable[[], Journal],
    *,
    killed: Callable[[Any, str], Record] | None = None,
) -> Iterator[tuple[int, Record]]:
    """Each task's position and record: first those that ``folder`` has, then the rest as they end.

    If the folder holds precious records of another run, nothing is touched. ``killed`` is as for
    ``Runner.as_finished``.
    """
    if folder is None:
        yield from runner.as_finished(run, tasks, label, killed=killed)
        return
    kept, own = expanded(folder) / "tasks", journal()
    with _locked(kept):
        found = _claim(kept, own, len(tasks))
        for index in found:
            record = _read(kept / f"{index}.json")
            yield index, {key: value for key, value in record.items() if key != _STAMP}
        left = sorted(set(range(len(tasks))).difference(found))
        if left:
            check_writable(kept / f"{left[0]}.json")
        finishing = runner.as_finished(run, [tasks[index] for index in left], label, killed=killed)
        warned = False
        for position, record in finishing:
            try:
                if own.worth(record) != Worth.PASSING:
                    stamped = {**record, _STAMP: own.stamp(left[position])}
                    write_whole(kept / f"{left[position]}.json", json.dumps(stamped, default=plain))
            except OSError as error:
                if not warned:
                    reason = f"{error.filename}: {error.strerror}"
                    warn(DormancyWarning(f"{reason}. The run goes on, but not all of it is kept."))
                warned = True
            yield left[position], record


@contextmanager
def _locked(kept: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however that happens."""
    from filelock import FileLock, Timeout

    kept.mkdir(parents=True, exist_ok=True)
    lock = FileLock(kept / "run.lock", timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise DataError(
            f"Another run is using {kept.parent}.", "Wait for it to end, or use another folder."
        ) from None
    except (OSError, NotImplementedError):  # read-only, or with no locks: the stamps still guard it
        pass
    try:
        yield
    finally:
        lock.release()


def _claim(kept: Path, journal: Journal, count: int) -> list[int]:
    """The tasks that the folder has records of."""
    manifest, ours = kept / "run.json", journal.manifest
    paths = {int(path.stem): path for path in kept.glob("*.json") if path.stem.isdecimal()}
    if not manifest.exists() and any(kept.glob("*.json")):
        raise DataError(f"{kept} holds files of an unknown run. Use another folder, or delete it.")
    theirs = _read(manifest) if manifest.exists() else {}
    changed = [name for name in {**theirs, **ours} if theirs.get(name) != ours.get(name)]
    settings = [name for name in changed if name != "data"]
    earlier = bool(settings) and all(n in journal.since and n not in theirs for n in settings)
    whole = earlier and paths.keys() == set(range(count))
    if whole and all(journal.vouches(index, _read(path)) for index, path in paths.items()):
        return sorted(paths)
    stale = []
    for index, path in paths.items():
        record = _read(path)
        worth, belongs = journal.worth(record), index < count and not settings
        if belongs:
            stamp = record.get(_STAMP)
            belongs = stamp == journal.stamp(index) if stamp else journal.vouches(index, record)
        if worth == Worth.PRECIOUS and not belongs:
            what = f"a run that differs from this one in: {listing(changed)}"
            if earlier or not changed:
                what = "a run begun under an earlier model" if earlier else "another run's results"
            raise DataError(
                f"{kept.parent} holds {what}. It cannot be resumed.",
                f"Use another folder, or delete {kept} to start again.",
            )
        stale += [index] * (worth == Worth.PASSING or not belongs)
    for index in stale:
        paths.pop(index).unlink()
    if changed:
        write_whole(manifest, json.dumps(ours, indent=1))
    return sorted(paths)


def _read(path: Path) -> Record:
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise DataError(f"{path} is damaged. Delete it, and run again.")
    return record
