"""Flags that several commands share."""

import functools
import inspect
import logging
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, get_args

import typer

from dormancy.base.fit import estimate_of
from dormancy.cli import targets
from dormancy.errors import DataWarning, ModelError, listing, warn
from dormancy.inference.bootstrap import checked_replicates
from dormancy.inference.fitting import Options
from dormancy.inference.intervals import METHODS, Request
from dormancy.inference.random_terms import quoted
from dormancy.inference.tasks import Runner
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.model.design import Design
from dormancy.survey.models import AbundanceModel
from dormancy.survey.results.forecast import Scenario
from dormancy.survey.results.future_covariates import future_of
from dormancy.tables.files import expanded
from dormancy.tables.options import SideFile, cell_style
from dormancy.tables.variables import NOT_PLAIN, read_table


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


Seed = Annotated[int, option("N", "Seed of the random numbers.")]
Threads = Annotated[int | None, option("N", "Threads to use. Default: every core.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Folder = Annotated[Path | None, option("DIR", "Folder for the results.")]
CsvFile = Annotated[Path | None, option("FILE", "CSV file to write. Default: standard output.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run the tasks on this Dask scheduler.")]
Formulas = Annotated[
    list[str] | None,
    option(
        "PROCESS=FORMULA", 'A formula for one process, or "~ crop" alone for all. May be repeated.'
    ),
]
Penalty = Annotated[float, option("X", "Ridge penalty on the coefficients.")]

#: How each command puts a covariate in the model.
BY_COVARIATE = "To let a column act on emergence, name it with --covariate."
BY_FORMULA = 'To let a column act on emergence, fit with --formula "emergence=~ COLUMN".'

#: The flags whose paths are written. Those of any other FILE or FIT are read.
_WRITTEN = ("out", "bank")
#: The flags whose files are read with the survey's --decimal, --missing and --encoding.
_SIDE_FILES = ("weights", "covariates")


def grouped(command: Callable[..., None]) -> Callable[..., None]:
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
                copy.write_bytes(
                    sys.stdin.buffer.read() if table == "-" else Path(table).read_bytes()
                )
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
    vars(run)["headings"] = {
        flag: heading for group in groups.values() for flag, heading in _headings(group)
    }
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _headings(group: type) -> Iterator[tuple[str, str]]:
    """Each flag of a dataclass, with the ``heading`` of the class that declares it."""
    for owner in reversed(group.__mro__):
        yield from (
            (flag, getattr(owner, "heading", "")) for flag in inspect.get_annotations(owner)
        )


def _takes_paths(parameter: inspect.Parameter) -> bool:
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
    fixed: Annotated[
        list[str] | None, option("NAME=VALUE", "Hold a parameter. May be repeated.")
    ] = None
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
    groups: Annotated[
        list[str] | None, option("COL", "Groups for robust intervals. May be repeated.")
    ] = None
    level: Annotated[float, option("X", "Level of the intervals.")] = 0.95
    replicates: Annotated[int, option("N", "Refits for bootstrap intervals.")] = 1000

    def request(self, seed: int, runner: Runner) -> Request:
        method = "robust" if self.groups and self.intervals == "wald" else self.intervals
        if method == "bootstrap":
            checked_replicates(self.replicates)
        return Request(self.level, method, self.groups, self.replicates, seed, runner)


@dataclass(frozen=True)
class FutureFlags:
    heading: ClassVar[str] = "The years to come"

    covariates: Annotated[
        str | None, option("FILE", "Table of the covariates of the years to come.")
    ] = None
    rotation: Annotated[
        list[str] | None, option("COL=A,B", "Future values of a covariate, which repeat.")
    ] = None

    def scenario(self) -> Scenario:
        return Scenario(
            covariates=self.covariates, rotation=value_lists("--rotation", self.rotation)
        )

    def check(
        self, model: Any, survey: Survey, remedy: str, reference: Survey | None = None
    ) -> None:
        """Refuse future covariates that cannot be read, and warn of those that are not used.

        ``remedy`` says how this command puts a covariate in the model. ``reference`` is as
        for a ``Design``.
        """
        if self == FutureFlags():
            return
        design, roles = Design(model, survey, reference), ("emission", "transition")
        used = [*design.variables(*roles), *design.groups(*roles)]
        known, rotation = {name.casefold() for name in used}, self.scenario().rotation or {}
        if unused := [name for name in rotation if name.casefold() not in known]:
            warn(
                DataWarning(
                    f"--rotation gives {listing(unused)}, which the model does not use.", remedy
                )
            )
        table = self.covariates
        if table and not os.path.exists(table) and not os.path.exists(table.rpartition("#")[0]):
            cause = f'--covariates takes a table of the years to come, and "{table}" is no file.'
            raise ModelError(cause, remedy)
        with warnings.catch_warnings():  # the forecast raises these warnings later
            warnings.simplefilter("ignore", DataWarning)
            table_unused = table and known.isdisjoint(map(str.casefold, read_table(table).columns))
            future = future_of(design.survey, 1, table, rotation, False, dict.fromkeys(used, False))
        if table_unused:
            warn(DataWarning(f"{table} has no covariate that the model uses.", remedy))
        design.arrays(future.survey, roles, [])  # refuses a level that the survey never had

    def check_fit(self, fit: SurveyFit) -> None:
        """``check`` for a fit, which may have been applied to another survey."""
        self.check(fit.model, fit.survey, BY_FORMULA, estimate_of(fit).reference)

    def check_analysis(self, survey: Survey, covariates: Sequence[str]) -> None:
        """``check`` for ``analyse``, whose ``covariates`` act on emergence."""
        if self != FutureFlags():
            formula = " + ".join(["~ 1", *map(quoted, covariates)])
            self.check(AbundanceModel(emergence=formula), survey, BY_COVARIATE)


def value_lists(flag: str, given: Sequence[str] | None) -> dict[str, list[float] | list[str]]:
    """``NAME=A,B`` texts as a mapping."""
    return {name: _as_numbers(text.split(",")) for name, text in pairs(flag, given).items()}


def pairs(flag: str, given: Sequence[str] | None, last: bool = False) -> dict[str, str]:
    """``NAME=VALUE`` texts as a mapping. With ``last``, a name may itself contain "="."""
    found: dict[str, str] = {}
    for text in given or []:
        name, sign, value = (
            part.strip() for part in (text.rpartition if last else text.partition)("=")
        )
        if not (name and sign and value):
            raise ModelError(f'{flag} takes NAME=VALUE; got "{text}".')
        if name in found:
            raise ModelError(f'{flag} gives "{name}" twice.')
        found[name] = value
    return found


def numbers(flag: str, given: Sequence[str] | None) -> dict[str, float]:
    return {name: number(flag, text) for name, text in pairs(flag, given, last=True).items()}


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ModelError(f'{flag} needs a number; got "{text}".') from None


def listed(flag: str, text: str | None) -> list[Any]:
    """Numbers between commas; whole ones as integers."""
    values = [number(flag, part) for part in text.split(",")] if text else []
    return [int(value) if value.is_integer() else value for value in values]


def formulas(given: Sequence[str] | None) -> dict[str, str]:
    """``--formula`` by process, with the shared one under "formula"."""
    found = pairs(
        "--formula", [f"all={t}" if t.lstrip().startswith("~") else t for t in given or []]
    )
    return {"formula" if name == "all" else name: text for name, text in found.items()}


def _as_numbers(texts: list[str]) -> list[float] | list[str]:
    """The texts as numbers, unless that would change a label, as from "3.10" to 3.1."""
    texts = [text.strip() for text in texts]
    with suppress(ValueError):
        if not any(re.search(NOT_PLAIN, text) for text in texts):
            return list(map(float, texts))
    return texts


@contextmanager
def running(scheduler: str | None, threads: int | None) -> Iterator[Runner]:
    """This machine's cores, or the Dask cluster at an address."""
    if scheduler is None:
        yield Runner(None, threads)
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError(
            '--scheduler needs Dask. Install dormancy with its "dask" extra.'
        ) from None
    with ExitStack() as stack:
        # Dask logs a traceback for each connection that it loses, where one message is enough.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        try:
            client = Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ModelError(f"No Dask scheduler answered at {scheduler}: {error}") from None
        yield Runner(stack.enter_context(client), threads)
