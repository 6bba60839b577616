"""Checkpoints: finished tasks are saved in a folder, so that a long run can resume.

A task's record is a file under ``tasks/``, named after the task and a digest of its data. It holds
a digest of each of the run's settings, and one of its own content. Large values that records have
in common, such as a matrix of distances, are saved once under ``tasks/shared/``.

Earlier releases numbered their records, and listed the settings in ``tasks/run.json``. Those files
are read, and never changed.
"""

import dataclasses
import hashlib
import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from dormancy import _core
from dormancy.errors import DataError, DormancyWarning, listing, warn
from dormancy.inference.saved_arrays import to_builtin
from dormancy.tables.files import check_writable, expanded, write_whole

#: What a task returns: anything that JSON can hold.
Record = dict[str, Any]
Folder = str | os.PathLike[str] | None
#: A task's name, and a digest of that task's own data, such as one species' survey.
TaskKey = tuple[str, str]

#: The entries of a saved fit that are often the same for every task.
_SHAREABLE = ("distances", "coords", "patches", "covariates", "neighbours")
#: Characters of JSON below which such an entry stays in its record.
_MIN_SHARED_LENGTH = 10_000
_SHARED_FILE = re.compile(r"shared/[0-9a-f]{64}\.json")


def digest(value: Any) -> str:
    return _sha256(json.dumps(value, sort_keys=True, default=to_builtin))


def fields_at_default(options: Any) -> list[str]:
    """The fields of a dataclass that have their default values."""
    fields = dataclasses.fields(options)
    return [each.name for each in fields if repr(getattr(options, each.name)) == repr(each.default)]


@contextmanager
def open_journal(
    folder: Folder, settings: Mapping[str, Any], defaults: Collection[str] = ()
) -> Iterator["Journal | None"]:
    """Lock ``folder``, and give its journal; None if there is no folder.

    ``settings`` is all that the records depend on, besides each task's own data. A folder with
    results from other settings is refused. ``defaults`` names the settings that have their default
    value. A record that predates such an option is taken to have used its default.
    """
    if folder is None:
        yield None
        return
    path = expanded(folder) / "tasks"
    named = {**settings, "version of dormancy": _core.VERSION}
    with _locked(path):
        yield Journal(path, {name: digest(value) for name, value in named.items()}, defaults)


class Journal:
    """The records in one folder. A record is only ever replaced if it is damaged."""

    def __init__(self, path: Path, settings: dict[str, str], defaults: Collection[str]) -> None:
        self._path, self._settings, self._defaults = path, settings, defaults
        self._shared: dict[str, Any] = {}
        self._save_failed = False
        #: The files that could not be used, which ``begin_work`` warns of.
        self.damaged: list[Path] = []
        self._manifest = _read(path / "run.json")
        #: The numbered files of an earlier release.
        self.numbered: dict[int, Path] = {}
        has_numbered_results = False
        for file in path.glob("*.json"):
            if file.stem.isdecimal():
                self.numbered[int(file.stem)] = file
                # A species that failed, or was too rare, has a record whose fit is None.
                has_numbered_results = has_numbered_results or bool(_read(file).get("fit", True))
            elif (saved := _intact(file)) and (changed := self._changed(saved["settings"])):
                self._refuse(saved["settings"], changed)
        changed = self._changed(self._manifest) if self._manifest else []
        #: Whether the folder is from an earlier release of ``analyse``, which fitted another model
        #: and had no "model" setting. Its results can be read, but not added to.
        self.from_retired_model = changed == ["model"] and "model" not in self._manifest
        if changed and not has_numbered_results:
            self.numbered, self.from_retired_model = {}, False
        elif changed and not self.from_retired_model:
            self._refuse(self._manifest, changed)

    def load(self, task: TaskKey) -> Record | None:
        """The task's record, if it has one that is intact."""
        file = self._file(task)
        if not file.exists():
            return None
        with suppress(OSError, ValueError):
            if (saved := _intact(file)) and saved.pop("task") == list(task):
                del saved["settings"]
                return _map_shareable(saved, self._load_shared)
        self.damaged.append(file)
        return None

    def load_numbered(self, index: int) -> Record:
        """A record of an earlier release; empty if it, or the list of its settings, is damaged."""
        record = _read(self.numbered[index]) if self._manifest else {}
        if not record:
            self.damaged.append(self.numbered[index] if self._manifest else self._path / "run.json")
        return record

    def has_stamp_of(self, record: Record, index: int, task: TaskKey | None) -> bool:
        """Whether a numbered record belongs to this task. Its entry "run", if it has one, is a
        digest of the settings, the task's data and ``index``."""
        expected = digest([{**self._manifest, "data": task and [task]}, index])
        return bool(record.get("run", expected) == expected)

    def begin_work(self) -> None:
        """Call this before tasks are run. It raises an error if their records could not be kept."""
        if self.from_retired_model:
            self._refuse_as("a run begun under an earlier model")
        check_writable(self._path / "record.json")
        if self.damaged:
            names = listing(dict.fromkeys(file.name for file in self.damaged), 3)
            cause = f"Damaged or edited, in {self._path}: {names}."
            warn(DormancyWarning(cause, "The work that was saved there is done again."))

    def save(self, task: TaskKey, record: Record) -> Record:
        """Save a record, or warn that it cannot be. Returns it, with one copy of shared values."""
        try:
            slim = _map_shareable(record, self._save_shared)
            saved = {**slim, "task": task, "settings": self._settings}
            saved = json.loads(json.dumps(saved, default=to_builtin))  # as it will be read
            write_whole(self._file(task), json.dumps({**saved, "digest": digest(saved)}))
        except OSError as error:
            if not self._save_failed:
                reason = f"{error.filename}: {error.strerror}"
                warn(DormancyWarning(f"{reason}. The run goes on, but not all of it is kept."))
            self._save_failed = True
            return record
        return _map_shareable(slim, self._load_shared)

    def _file(self, task: TaskKey) -> Path:
        readable = re.sub(r"[^A-Za-z0-9]+", "_", task[0])[:40]
        return self._path / f"{readable}-{digest(task)[:16]}.json"

    def _save_shared(self, value: Any) -> Any:
        """Save a large value unless it is there already, and return its file's name."""
        if len(text := json.dumps(value, default=to_builtin)) < _MIN_SHARED_LENGTH:
            return value
        if (name := f"shared/{_sha256(text)}.json") not in self._shared:
            (self._path / "shared").mkdir(exist_ok=True)
            write_whole(self._path / name, text)
            self._shared[name] = value
        return name

    def _load_shared(self, name: Any) -> Any:
        if not (isinstance(name, str) and _SHARED_FILE.fullmatch(name)):
            return name  # a small value, which stayed in its record
        if name not in self._shared:
            text = (self._path / name).read_text("ascii")
            if _sha256(text) != Path(name).stem:
                raise ValueError(f"{name} was changed")
            self._shared[name] = json.loads(text)
        return self._shared[name]

    def _changed(self, recorded: Mapping[str, str]) -> list[str]:
        """The settings in which a saved run differs from this one."""
        recorded = {n: d for n, d in self._settings.items() if n in self._defaults} | dict(recorded)
        names = [name for name in {**recorded, **self._settings} if name != "data"]
        return [name for name in names if recorded.get(name) != self._settings.get(name)]

    def _refuse(self, recorded: Mapping[str, str], changed: list[str]) -> NoReturn:
        if any(name in recorded and name not in self._settings for name in changed):
            self._refuse_as("the saved work of another command, or of a later release")
        self._refuse_as(f"a run that differs from this one in: {listing(changed)}")

    def _refuse_as(self, what: str) -> NoReturn:
        raise DataError(
            f"{self._path.parent} holds {what}. It cannot be resumed.",
            f"Use another folder, or delete {self._path} to start again.",
        )


def _map_shareable(entries: Record, change: Callable[[Any], Any]) -> Record:
    """A copy of nested dictionaries, with ``change`` applied to each entry that may be shared."""
    changed = dict(entries)
    for key, value in entries.items():
        if key in _SHAREABLE:
            changed[key] = change(value)
        elif isinstance(value, dict):
            changed[key] = _map_shareable(value, change)
    return changed


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keep a second run from repeating this one's work. The lock ends with its process.

    Where the file system has no locks, the run goes on without one. That is safe, since records
    are written whole and never deleted.
    """
    from filelock import FileLock, Timeout

    path.mkdir(parents=True, exist_ok=True)
    # Newer versions of filelock would fall back on a marker file, which a killed run leaves behind.
    options: Any = {"fallback_to_soft": False} if hasattr(FileLock, "fallback_to_soft") else {}
    lock = FileLock(path / "run.lock", timeout=0, thread_local=False, **options)
    try:
        lock.acquire()
    except Timeout:
        raise DataError(
            f"Another run is using {path.parent}.",
            "Wait for it to end, or use another folder.",
            f"If that run was killed, delete {lock.lock_file}.",
        ) from None
    except (OSError, NotImplementedError):  # a read-only folder, or no locks
        pass
    try:
        yield
    finally:
        lock.release()


def _intact(file: Path) -> Record:
    """A file's content, if that matches the digest that was saved with it; otherwise empty."""
    saved = _read(file)
    return saved if saved.pop("digest", None) == digest(saved) else {}


def _read(file: Path) -> Record:
    """The JSON object in a file; empty if the file is missing or holds none."""
    try:
        content = json.loads(file.read_bytes())
    except (FileNotFoundError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
