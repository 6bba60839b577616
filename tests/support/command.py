"""Running the command inside a test, and reading what is printed."""

import contextlib
import io
from types import SimpleNamespace

from dormancy.cli import main


def dormancy(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def flat(shown):
    """The text on one line, however it was wrapped."""
    return " ".join(str(shown).split())
