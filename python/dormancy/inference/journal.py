"""Finished tasks kept in a folder, so that a long run can resume where it was stopped."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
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
#: A record with this set is a failure that may pass. It is not kept, so resuming tries it again.
PASSING = "passing"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=plain).encode()).hexdigest()


def resumable(
    run: Callable[[Any], Record],
    tasks: Sequence[Any],
    label: str,
    runner: Runner,
    folder: Folder,
    identity: Callable[[], Mapping[str, Any]],
    *,
    killed: Callable[[Any, str], Record] | None = None,
    precious: Callable[[Record], bool] = bool,
) -> Iterator[tuple[int, Record]]:
    """Each task's position and record: first those that ``folder`` has, then the rest as they end.

    ``identity`` gives everything that the records depend on, by name. If any of it differs from
    the run that the folder holds, nothing is touched, unless none of that run's records is
    ``precious``. ``killed`` is as for ``Runner.as_finished``.
    """
    if folder is None:
        yield from runner.as_finished(run, tasks, label, killed=killed)
        return
    kept = expanded(folder) / "tasks"
    _claim(
        kept,
        {
            name: digest(value)
            for name, value in {**identity(), "version of dormancy": _core.VERSION}.items()
        },
        precious,
    )
    left = []
    for index in range(len(tasks)):
        if (path := kept / f"{index}.json").exists():
            yield index, _read(path)
        else:
            left.append(index)
    if left:
        check_writable(kept / f"{left[0]}.json")
    finishing = runner.as_finished(run, [tasks[index] for index in left], label, killed=killed)
    warned = False
    for position, record in finishing:
        try:
            if not record.get(PASSING):
                write_whole(kept / f"{left[position]}.json", json.dumps(record, default=plain))
        except OSError as error:
            if not warned:
                reason = f"{error.filename}: {error.strerror}"
                warn(DormancyWarning(f"{reason}. The run goes on, but not all of it is kept."))
            warned = True
        yield left[position], record


def _claim(kept: Path, identity: dict[str, str], precious: Callable[[Record], bool]) -> None:
    manifest = kept / "run.json"
    if manifest.exists():
        earlier = _read(manifest)
        changed = [n for n in {**earlier, **identity} if earlier.get(n) != identity.get(n)]
        if not changed:
            return
        records = [path for path in kept.glob("*.json") if path.stem.isdecimal()]
        if any(precious(_read(path)) for path in records):
            raise DataError(
                f"{kept.parent} holds a run that differs from this one in: {listing(changed)}. It "
                f"cannot be resumed. Use another folder, or delete {kept} to start again."
            )
        for path in records:
            path.unlink()
    elif any(kept.glob("*.json")):
        raise DataError(f"{kept} holds files of an unknown run. Use another folder, or delete it.")
    kept.mkdir(parents=True, exist_ok=True)
    write_whole(manifest, json.dumps(identity, indent=1))


def _read(path: Path) -> Record:
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise DataError(f"{path} is damaged. Delete it, and run again.")
    return record
