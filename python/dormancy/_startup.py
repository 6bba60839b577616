"""What the command sets up before its imports: Ctrl-C without a traceback, and garbage collection.

Importing the package takes about half a second, before the command can catch anything. So the
package imports this module first. In a program other than the command, that changes nothing.
"""

import atexit
import gc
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


if _is_command():
    # Collecting garbage less often, and not at all at the exit, saves a tenth of a second or two.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A shell's background job ignores Ctrl-C, and must go on doing so.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_ctrl_c)
