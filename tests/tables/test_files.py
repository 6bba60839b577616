import errno
import os
import stat
import threading

import pytest
from dormancy.tables import files
from dormancy.tables.files import write_together, write_whole


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize(("call", "count"), [("fsync", 3), ("replace", 6)])
def test_files_change_together_or_not_at_all(tmp_path, monkeypatch, failure, after, call, count):
    for name in ("a", "b", "stale", "mine"):
        (tmp_path / name).write_text(f"old {name}")
    before, real = contents(tmp_path), getattr(os, call)
    new = {tmp_path / name: "new" for name in "abc"}
    for step in range(count):
        calls = iter(range(count))

        def failing(*arguments, step=step, calls=calls):
            due = next(calls) == step
            if after or not due:
                real(*arguments)
            shown = {text[:3] for name, text in contents(tmp_path).items() if name in "abc"}
            assert len(shown) <= 1  # what a power cut at this moment would leave
            if due:
                raise failure

        monkeypatch.setattr(os, call, failing)
        with pytest.raises(type(failure)):
            write_together(new, [tmp_path / "stale"])
        assert contents(tmp_path) == before
    monkeypatch.undo()
    write_together(new, [tmp_path / "stale"])
    assert contents(tmp_path) == {**dict.fromkeys("abc", b"new"), "mine": b"old mine"}


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes, and restricts links")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_permissions_and_a_link_stays_a_link(tmp_path, mode):
    file, link = write_whole(tmp_path / "file", "old"), tmp_path / "link"
    file.chmod(mode)
    link.symlink_to(file)
    write_whole(link, "new")
    assert link.is_symlink() and file.read_text() == "new"
    assert stat.S_IMODE(file.stat().st_mode) == mode


def test_a_read_only_file_is_refused(tmp_path):
    file = write_whole(tmp_path / "file", "old")
    file.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        write_whole(file, "new")
    assert contents(tmp_path) == {"file": b"old"}


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such pipes")
def test_a_pipe_is_written_into_and_one_with_no_reader_does_not_hang(tmp_path, monkeypatch):
    os.mkfifo(pipe := tmp_path / "pipe")
    read = []
    reader = threading.Thread(target=lambda: read.append(pipe.read_text()), daemon=True)
    reader.start()
    write_whole(pipe, "x" * 200_000)
    reader.join()
    assert read == ["x" * 200_000]
    monkeypatch.setattr(files, "PIPE_SECONDS", 0.05)
    with pytest.raises(OSError, match="nothing reads"):
        write_whole(pipe, "x")
    assert pipe.is_fifo()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such devices")
def test_a_device_and_an_open_descriptor_are_written_into(tmp_path):
    ours, theirs = os.openpty()
    write_whole(os.ttyname(theirs), "shown")
    assert os.read(ours, 9) == b"shown"
    os.close(ours), os.close(theirs)
    with write_whole(tmp_path / "log", "earlier ").open("a") as log:
        write_whole(f"/dev/fd/{log.fileno()}", "later")
    assert contents(tmp_path) == {"log": b"earlier later"}


@pytest.mark.parametrize("call", ["open", "replace"])
def test_a_file_that_another_program_holds_is_named(tmp_path, monkeypatch, call):
    """Windows refuses to open or to move such a file, which is simulated here."""
    free, held = (write_whole(tmp_path / name, "old") for name in ("free", "held"))
    real = getattr(os, call)

    def windows(*arguments):
        if held in arguments:
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(*arguments)

    monkeypatch.setattr(os, call, windows)
    monkeypatch.setattr(files, "_PAUSES", ())
    with pytest.raises(PermissionError, match=r"open in another program.*held"):
        write_together({free: "new", held: "new"})
    assert contents(tmp_path) == {"free": b"old", "held": b"old"}
