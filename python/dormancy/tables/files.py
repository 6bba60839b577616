"""Writing files atomically, so that a failure leaves any earlier file as it was."""

import errno
import os
import secrets
import shutil
import stat
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

#: How long a named pipe may stay without a reader.
PIPE_SECONDS = 10.0
#: Pauses before a refused move is tried again: a virus scanner holds a new file for a moment.
_PAUSES = (0.05, 0.2, 0.5)
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_IN_USE = (
    "It is open in another program, such as Excel, or you may not change it. Close it there, or "
    "write to another place"
)


def expanded(path: str | os.PathLike[str]) -> Path:
    """The path with ``~`` as the home folder. A name such as ``~draft.csv`` stays as it is."""
    given = Path(path)
    at_home = given.parts == ("~",) or len(given.parts) > 1
    return Path(os.path.expanduser(given)) if at_home else given


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Replace ``path`` in one step, so that a failure leaves any earlier file intact."""
    target = expanded(path)
    write_together({target: content})
    return target


def write_together(contents: Mapping[Path, str | bytes], stale: Collection[Path] = ()) -> None:
    """Write all of these files and remove the ``stale`` ones, or else change nothing.

    A file keeps its permissions, and a link stays a link. A pipe or a device is written into.
    """
    data = {p: c.encode() if isinstance(c, str) else c for p, c in contents.items()}
    for path in (*data, *stale):
        check_writable(path)
    streams = [path for path in data if _is_stream(path)]
    drafts = {path: _temporary(_real(path), "part") for path in data if path not in streams}
    try:
        for path, draft in drafts.items():
            with _errors_naming(path):
                _write_draft(draft, path, data[path])
        for path in streams:
            with _errors_naming(path):
                _write_stream(path, data[path])
        _swap(drafts, stale)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def check_writable(path: Path, new_folders: bool = False) -> None:
    """Raise the OSError that writing ``path`` would, and change nothing."""
    with _errors_naming(path):
        if path.is_dir():
            raise OSError(errno.EISDIR, "It is a folder, where a file is to be written")
        if _is_stream(path):
            return
        real = _real(path)
        if os.path.lexists(real):
            if not real.stat().st_mode & _WRITE_BITS:
                reason = "It is read-only. Make it writable, or write to another place"
                raise OSError(errno.EACCES, reason)
            try:
                os.close(os.open(real, os.O_WRONLY))
            except PermissionError:
                raise OSError(errno.EACCES, _IN_USE) from None
        folder = next(p for p in real.parents if p.exists()) if new_folders else real.parent
        probe = _temporary(folder / real.name, "part")
        try:
            probe.touch(exist_ok=False)
        except OSError as error:
            reason = f"No file can be made in {folder} ({error.strerror}). Write to another place"
            raise OSError(error.errno, reason) from None
        probe.unlink()


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _temporary(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.{ending}")


def _is_stream(path: Path) -> bool:
    """Whether the path is a pipe or a device, which must be written into and not replaced."""
    # /dev/stdout may lead to an ordinary file, which the shell has opened and may be adding to.
    descriptor = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    return descriptor or (path.exists() and not path.is_file())


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """Make any error name the user's path, and not that of a temporary file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


def _write_draft(draft: Path, target: Path, data: bytes) -> None:
    """Write the temporary file that will replace ``target``, with its owner and permissions."""
    with draft.open("xb") as file:
        if target.exists():  # first, so that private results are never open to others
            if hasattr(os, "chown"):
                earlier = target.stat()
                with suppress(OSError):  # the group may be kept even where the owner may not
                    os.chown(draft, -1, earlier.st_gid)
                    os.chown(draft, earlier.st_uid, -1)
            with suppress(OSError):  # some file systems have no permissions
                shutil.copystat(target, draft)
                os.utime(draft)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _write_stream(path: Path, data: bytes) -> None:
    flags = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)
    descriptor = _open_pipe(path, flags) if path.is_fifo() else os.open(path, flags)
    with open(descriptor, "wb") as stream:
        stream.write(data)


def _open_pipe(path: Path, flags: int) -> int:
    """Open a named pipe, with a time limit: a plain open would wait for ever for a reader."""
    limit = time.monotonic() + PIPE_SECONDS
    while time.monotonic() < limit:
        try:
            descriptor = os.open(path, flags | getattr(os, "O_NONBLOCK", 0))
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            time.sleep(0.02)
        else:
            os.set_blocking(descriptor, True)
            return descriptor
    raise OSError(errno.ENXIO, "It is a pipe that nothing reads. Start its reader first")


def _swap(drafts: Mapping[Path, Path], stale: Collection[Path]) -> None:
    """Move all old files aside before any new one is moved in, so that a crash cannot mix them."""
    places = {path: path for path in stale} | {path: _real(path) for path in drafts}
    if len(places) == len(drafts) == 1:
        ((path, draft),) = drafts.items()
        _move(draft, places[path], path)
        return
    aside = {p: _temporary(place, "old") for p, place in places.items() if os.path.lexists(place)}
    try:
        for path, old in aside.items():
            _move(places[path], old, path)
        for path, draft in drafts.items():
            _move(draft, places[path], path)
    except BaseException:
        for path, draft in drafts.items():
            if not draft.exists():
                with suppress(OSError):
                    places[path].unlink()
        for path, old in aside.items():
            with suppress(OSError):
                os.rename(old, places[path])
        raise
    for old in aside.values():
        with suppress(OSError):
            old.unlink()


def _move(source: Path, target: Path, named: Path) -> None:
    """Rename a file, with retries. Errors name the path ``named``."""
    with _errors_naming(named):
        for pause in (*_PAUSES, 0):
            try:
                return os.replace(source, target)
            except PermissionError:  # as Windows refuses to move a file that is open
                time.sleep(pause)
        raise OSError(errno.EACCES, _IN_USE)
