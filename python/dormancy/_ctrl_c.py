"""Ctrl-C without a traceback, while the command is starting and while it is ending.

Importing the package takes about half a second, before the command can catch anything. So the
package imports this module first. In a program other than the command, that changes nothing.
"""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

#: The status that shells give to a program that Ctrl-C ended.
_INTERRUPTED = 130
_working = _pressed = False


def _is_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # during "python -m", the module's name is only in sys.orig_argv
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "dormancy"
    return os.path.basename(program) in ("dormancy", "dormancy.exe")


def _on_ctrl_c(*_: object) -> None:
    global _pressed
    _pressed = True
    if _working:
        raise KeyboardInterrupt
    os._exit(_INTERRUPTED)  # there is nothing to tidy up


@contextmanager
def interruptible() -> Iterator[None]:
    """Within this block, Ctrl-C raises an exception, so that files and threads are cleaned up."""
    global _working
    try:
        _working = True
        yield
    except BaseException:
        if _pressed:  # a library that is loading may turn KeyboardInterrupt into any error
            raise SystemExit(_INTERRUPTED) from None
        raise
    finally:
        _working = False


# A shell's background job ignores Ctrl-C, and must go on doing so.
if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _on_ctrl_c)
