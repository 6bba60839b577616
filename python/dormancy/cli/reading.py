"""The reading options as flags, declared once for every command that reads a survey."""

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

import typer

from dormancy.data.reading import read_survey, read_surveys
from dormancy.data.reading.surveys import read_each
from dormancy.data.survey import Survey
from dormancy.errors import DataError

_FILE = Annotated[
    str,
    typer.Argument(metavar="FILE", help="CSV, TSV, xlsx or Parquet; - for standard input."),
]

#: Each option of read_survey: its type, what it takes, and its help.
_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "patch": (list[str], "COL", "Column of patches. Repeat it if a patch spans several."),
    "time": (str, "COL", "Column of years, seasons or dates."),
    "value": (list[str], "COL", "Column of counts, densities or classes, or a species' column."),
    "where": (list[str], "COL=VALUE", "Read only these rows. May be repeated."),
    "classes": (
        str,
        "RULE",
        "auto (default), log:5, presence, as-is, from-0, from-1, barralis, braun-blanquet, "
        "or bounds such as 2,5,20.",
    ),
    "distances": (str, "FILE", "Square matrix of distances between patches."),
    "coords": (str, "FILE|X,Y", "Table of the patches' coordinates, or two columns of FILE."),
    "lonlat": (bool, None, "Whether coordinates are degrees. By default their names tell."),
    "surveyed": (str, "FILE", "Table of visits. A visit with no record is a zero."),
    "absent": (str, "RULE", "What a patch-year with no record means: zero or missing."),
    "missing": (list[str], "TEXT", "A further mark for no value. May be repeated."),
    "duplicates": (str, "RULE", "Combine repeated visits by their sum, mean, max or min."),
    "layout": (str, "NAME", "long, wide, patch-by-time or time-by-patch."),
    "labels": (str, "WHICH", "What a bare matrix labels: none, rows, columns or both."),
    "sheet": (str, "NAME", "Sheet of a workbook, by name or by position from 1."),
    "header_row": (int, "N", "Row that holds the names of the columns."),
    "encoding": (str, "NAME", "Encoding of text that is not UTF-8, such as cp1252."),
    "decimal": (str, "SIGN", "The decimal mark: a point or a comma."),
}


@dataclass(frozen=True)
class SurveySource:
    """A file, and the reading options given with it."""

    file: str
    options: dict[str, Any] = field(default_factory=dict)

    def read(self) -> Survey:
        return read_survey(self.file, **self._arguments())

    def read_by(self, column: str) -> dict[str, Survey]:
        return read_surveys(self.file, by=column, **self._arguments())

    def read_each(self, column: str) -> dict[str, Survey | DataError]:
        return read_each(self.file, by=column, **self._arguments())

    def _arguments(self) -> dict[str, Any]:
        options = dict(self.options)
        if "where" in options:
            options["where"] = conditions("where", options["where"])
        coords = options.get("coords", "")
        if coords.count(",") == 1 and not os.path.exists(coords):
            options["coords"] = coords.split(",")
        return options


def reads_survey(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command FILE and the reading flags, in place of its first parameter."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    parameters = [
        inspect.Parameter("file", keyword, annotation=_FILE),
        *(parameter.replace(kind=keyword) for parameter in own),
        *(inspect.Parameter(n, keyword, default=None, annotation=_flag(n)) for n in _FLAGS),
    ]

    @functools.wraps(command)
    def run(*, file: str, **given: Any) -> None:
        options = {name: given.pop(name, None) for name in _FLAGS}
        chosen = {name: value for name, value in options.items() if value not in (None, [])}
        command(SurveySource(file, chosen), **given)

    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _flag(name: str) -> Any:
    kind, metavar, text = _FLAGS[name]
    flag = f"--{name}/--no-{name}" if kind is bool else f"--{name.replace('_', '-')}"
    option = typer.Option(flag, metavar=metavar, help=text, show_default=False)
    return Annotated[kind | None, option]


def conditions(flag: str, given: list[str]) -> dict[str, list[str]]:
    """The values that a repeated COL=VALUE flag gives each column."""
    where: dict[str, list[str]] = {}
    for condition in given:
        column, sign, value = condition.partition("=")
        if not sign or not column.strip():
            raise DataError(f'--{flag} takes COL=VALUE, as in species=ALOMY; got "{condition}".')
        where.setdefault(column.strip(), []).append(value.strip())
    return where
