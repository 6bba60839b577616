"""How flags are declared and parsed, and those that commands for any kind of data share."""

import functools
import inspect
import re
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, get_args

import typer

from dormancy.cli import targets
from dormancy.errors import ModelError
from dormancy.inference.bootstrap import checked_replicates
from dormancy.inference.fitting import Options
from dormancy.inference.intervals import METHODS, Request
from dormancy.inference.tasks import Runner
from dormancy.tables.files import expanded
from dormancy.tables.options import SideFile, cell_style
from dormancy.tables.variables import NOT_PLAIN


def option(metavar: str, text: str, *names: str) -> Any:
    """A flag that takes a value, which the help shows as ``metavar``."""
    return typer.Option(*names, metavar=metavar, help=text)


def switch(name: str, text: str) -> Any:
    """A flag that takes no value."""
    return typer.Option(name, help=text, show_default=False)


#: The values of a flag that may be repeated.
Texts = list[str] | None
Seed = Annotated[int, option("N", "Seed of the random numbers.")]
Threads = Annotated[int | None, option("N", "Threads to use. Default: every core.")]
CsvFile = Annotated[Path | None, option("FILE", "CSV file to write. Default: standard output.")]
Formulas = Annotated[
    Texts,
    option(
        "PROCESS=FORMULA", 'A formula for one process, or "~ crop" alone for all. May be repeated.'
    ),
]
Penalty = Annotated[float, option("X", "Ridge penalty on the coefficients.")]

#: The flags that name outputs. Every other flag that takes a path names an input.
_WRITTEN = ("out", "bank")
#: The flags whose files are read with the survey's --decimal, --missing and --encoding.
_SIDE_FILES = ("weights", "covariates")


def flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Expand each parameter whose type is a dataclass into one flag for each of its fields.

    The command gets its paths with ``~`` expanded, and cannot write over the files that it reads.
    """
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def run(**given: Any) -> None:
        inputs: list[str] = []
        for name in (p.name for p in parameters if _takes_paths(p)):
            paths = given[name] = _with_home_expanded(given[name])
            if paths and name not in _WRITTEN:
                inputs += map(str, paths if isinstance(paths, list) else [paths])
        with targets.guarding(command.__name__, inputs), ExitStack() as stack:
            if (table := given.get("covariates")) and (table == "-" or Path(table).is_fifo()):
                # Forecasts read it more than once, which a pipe does not allow.
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "covariates")
                content = sys.stdin.buffer.read() if table == "-" else Path(table).read_bytes()
                copy.write_bytes(content)
                given["covariates"] = str(copy)
            for name in _SIDE_FILES:
                if given.get(name) and "decimal" in given:
                    style = cell_style(given["decimal"], given["missing"])
                    given[name] = SideFile.at(given[name], style, given["encoding"])
            built = {
                name: group(**{f: given.pop(f) for f in inspect.signature(group).parameters})
                for name, group in groups.items()
            }
            command(**given, **built)

    keyword = inspect.Parameter.KEYWORD_ONLY
    vars(run)["__signature__"] = inspect.Signature([p.replace(kind=keyword) for p in parameters])
    # In the help, a flag stands under the heading of the class that declares it.
    vars(run)["headings"] = {
        flag: getattr(owner, "heading", "")
        for group in groups.values()
        for owner in reversed(group.__mro__)
        for flag in inspect.get_annotations(owner)
    }
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _takes_paths(parameter: inspect.Parameter) -> bool:
    """Whether the help shows a flag's value as a file, a saved fit or a folder."""
    shown = " ".join(getattr(part, "metavar", "") or "" for part in get_args(parameter.annotation))
    return any(word in shown for word in ("FILE", "FIT", "DIR"))


def _with_home_expanded(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return [_with_home_expanded(each) for each in given]
    return type(given)(expanded(given)) if str(given).startswith("~") else given


@dataclass(frozen=True)
class StartFlags:
    heading: ClassVar[str] = "Fitting"

    starts: Annotated[int | None, option("N", "Number of spread starts, or of chains.")] = None
    iterations: Annotated[int | None, option("N", "Most iterations per start, or draws.")] = None
    fixed: Annotated[Texts, option("NAME=VALUE", "Hold a parameter. May be repeated.")] = None
    seed: Seed = 0
    threads: Threads = None

    def options(self) -> Options:
        fixed = numbers("--fixed", self.fixed)
        return Options("auto", self.starts, fixed, self.iterations, self.seed, self.threads)


@dataclass(frozen=True)
class SearchFlags(StartFlags):
    method: Annotated[
        str,
        option(
            "NAME",
            "auto, direct, em, nuts or gibbs; for coupled chains, exact, saem, sem, mcem, plug-in "
            "or variational.",
        ),
    ] = "auto"

    def options(self) -> Options:
        return replace(super().options(), method=self.method)


@dataclass(frozen=True)
class IntervalFlags:
    heading: ClassVar[str] = "Intervals"

    intervals: Annotated[str, option("METHOD", f"One of {', '.join(METHODS)}.")] = "wald"
    groups: Annotated[Texts, option("COL", "Groups for robust intervals. May be repeated.")] = None
    level: Annotated[float, option("X", "Level of the intervals.")] = 0.95
    replicates: Annotated[int, option("N", "Refits for bootstrap intervals.")] = 1000

    def request(self, seed: int, runner: Runner) -> Request:
        method = "robust" if self.groups and self.intervals == "wald" else self.intervals
        if method == "bootstrap":
            checked_replicates(self.replicates)
        return Request(self.level, method, self.groups, self.replicates, seed, runner)


def value_lists(flag: str, given: Sequence[str] | None) -> dict[str, list[float] | list[str]]:
    """Parse ``NAME=A,B`` texts into a list of values for each name."""
    return {name: _as_numbers(text.split(",")) for name, text in pairs(flag, given).items()}


def pairs(flag: str, given: Sequence[str] | None, last: bool = False) -> dict[str, str]:
    """``NAME=VALUE`` texts as a mapping. With ``last``, a name may itself contain "="."""
    values: dict[str, str] = {}
    for text in given or []:
        name, sign, value = map(str.strip, text.rpartition("=") if last else text.partition("="))
        if not (name and sign and value):
            raise ModelError(f'{flag} takes NAME=VALUE; got "{text}".')
        if name in values:
            raise ModelError(f'{flag} gives "{name}" twice.')
        values[name] = value
    return values


def numbers(flag: str, given: Sequence[str] | None) -> dict[str, float]:
    return {name: number(flag, text) for name, text in pairs(flag, given, last=True).items()}


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ModelError(f'{flag} needs a number; got "{text}".') from None


def listed(flag: str, text: str | None) -> list[Any]:
    """Parse comma-separated numbers. Whole numbers become integers."""
    values = [number(flag, part) for part in text.split(",")] if text else []
    return [int(value) if value.is_integer() else value for value in values]


def formulas(given: Sequence[str] | None) -> dict[str, str]:
    """``--formula`` by process, with the shared one under "formula"."""
    named = [f"all={text}" if text.lstrip().startswith("~") else text for text in given or []]
    return {
        "formula" if name == "all" else name: f for name, f in pairs("--formula", named).items()
    }


def _as_numbers(texts: list[str]) -> list[float] | list[str]:
    """The texts as numbers, unless that would change a label, as from "3.10" to 3.1."""
    texts = [text.strip() for text in texts]
    with suppress(ValueError):
        if not any(re.search(NOT_PLAIN, text) for text in texts):
            return list(map(float, texts))
    return texts
