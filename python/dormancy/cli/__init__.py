"""The ``dormancy`` command: its subcommands, and how it reports errors and warnings."""

import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer
from polars.exceptions import PanicException

from dormancy import _core
from dormancy._startup import interruptible
from dormancy.cli import (
    analyse,
    burial,
    compare,
    demo,
    fit,
    futures,
    germination,
    inspect,
    power,
    saved,
    simulate,
)
from dormancy.cli.help import GUIDES, Command, Commands
from dormancy.cli.output import notice
from dormancy.errors import DataError, DormancyWarning, ModelError

_NO_MEMORY = "There is not enough memory. Use fewer patches, years or simulations."

_COMMANDS: tuple[Callable[..., None], ...] = (
    demo.demo,
    inspect.inspect,
    analyse.analyse,
    fit.fit,
    compare.compare,
    futures.forecast,
    futures.scenarios,
    futures.returns,
    saved.report,
    saved.apply,
    power.power,
    simulate.simulate,
    germination.germination,
    burial.burial,
)


def _version(asked: bool) -> None:
    if asked:
        print(f"dormancy {_core.VERSION} ({_core.instruction_set()} kernel)")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Estimate a hidden seed bank from surveys of the plants above it."""


def _app_with(commands: Sequence[Callable[..., None]]) -> typer.Typer:
    built = typer.Typer(
        cls=Commands,
        callback=_top,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for command in commands:
        built.command(cls=Command, short_help=GUIDES[command.__name__].brief)(command)
    return built


app = _app_with(_COMMANDS)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    notice(f"Warning: {message}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. Bad input ends it with one message and status 2."""
    # A label must not crash a terminal that lacks its letters.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Typer takes a tenth of a second to build every subcommand, so give it only the one named.
    first = (sys.argv[1:] if arguments is None else arguments)[:1]
    named = [command for command in _COMMANDS if command.__name__ in first]
    run = _app_with(named) if named else app
    with interruptible(), warnings.catch_warnings():
        warnings.simplefilter("always", DormancyWarning)
        warnings.showwarning = _show_warning
        try:
            # On Windows typer would expand every argument, and read the ~ of "~ crop" as home.
            run(arguments, prog_name="dormancy", windows_expand_args=False)
        except (DataError, ModelError) as error:
            _fail(str(error))
        except OSError as error:
            # Polars raises an OSError with no message when it runs out of memory while writing.
            words = str(error) or _NO_MEMORY
            _fail(f"{error.filename}: {error.strerror}." if error.filename else words)
        except MemoryError:
            _fail(_NO_MEMORY)
        except PanicException as error:
            _fail(f"Polars, which holds the tables, failed. Memory may have run out. ({error})")


def _fail(message: str) -> None:
    notice(f"Error: {message}")
    raise SystemExit(2)
