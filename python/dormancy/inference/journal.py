"""Finished tasks kept in a folder, so that a long run can resume where it was stopped."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dormancy import _core
from dormancy.errors import DataError, listing
from dormancy.inference.saved_arrays import plain
from dormancy.inference.tasks import Runner
from dormancy.tables.files import write_whole

#: What a task returns: anything that JSON can hold.
Record = dict[str, Any]
Folder = str | os.PathLike[str] | None


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=plain).encode()).hexdigest()


def resumable(
    run: Callable[[Any], Record],
    tasks: Sequence[Any],
    label: str,
    runner: Runner,
    folder: Folder,
    identity: Callable[[], Mapping[str, Any]],
) -> Iterator[tuple[int, Record]]:
    """Each task's position and record: first those that ``folder`` has, then the rest as they end.

    ``identity`` gives everything that the records depend on, by name. If any of it differs from
    the run that the folder holds, nothing is touched.
    """
    if folder is None:
        yield from runner.as_finished(run, tasks, label)
        return
    kept = Path(folder) / "tasks"
    _claim(
        kept,
        {
            name: digest(value)
            for name, value in {**identity(), "version of dormancy": _core.VERSION}.items()
        },
    )
    left = []
    for index in range(len(tasks)):
        if (path := kept / f"{index}.json").exists():
            yield index, _read(path)
        else:
            left.append(index)
    for position, record in runner.as_finished(run, [tasks[index] for index in left], label):
        write_whole(kept / f"{left[position]}.json", json.dumps(record, default=plain))
        yield left[position], record


def _claim(kept: Path, identity: dict[str, str]) -> None:
    manifest = kept / "run.json"
    if manifest.exists():
        earlier = _read(manifest)
        if changed := [
            name for name in {**earlier, **identity} if earlier.get(name) != identity.get(name)
        ]:
            raise DataError(
                f"{kept.parent} holds a run that differs from this one in: {listing(changed)}. It "
                f"cannot be resumed. Use another folder, or delete {kept} to start again."
            )
    elif any(kept.glob("*.json")):
        raise DataError(f"{kept} holds files of an unknown run. Use another folder, or delete it.")
    else:
        kept.mkdir(parents=True, exist_ok=True)
        write_whole(manifest, json.dumps(identity, indent=1))


def _read(path: Path) -> Record:
    try:
        record = json.loads(path.read_bytes())
    except ValueError:
        record = None
    if not isinstance(record, dict):
        raise DataError(f"{path} is damaged. Delete it, and run again.")
    return record
