"""The reading options as flags, declared once for every command that reads a file."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self, TypeVar

import typer

from dormancy.cli.command_line import command_line
from dormancy.cli.output import notice
from dormancy.errors import DataError, DataWarning
from dormancy.germination.data.trial import Trial
from dormancy.survey.data.survey import Survey
from dormancy.survey.reading.surveys import read_each, read_most, read_survey
from dormancy.tables.asking import OpenQuestions
from dormancy.tables.sources import file_and_member

T = TypeVar("T")
Noted = TypeVar("Noted", bound=Survey | Trial)


def flag(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


@dataclass(frozen=True)
class TableSource:
    """A file, and the flags that any table takes."""

    heading: ClassVar[str] = "Reading the file"

    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="CSV, workbook, R data or Parquet; - for standard input."
        ),
    ]
    where: Annotated[
        list[str] | None, flag("COL=VALUE", "Read only these rows. May be repeated.")
    ] = None
    missing: Annotated[
        list[str] | None, flag("TEXT", "A further mark for no value. May be repeated.")
    ] = None
    sheet: Annotated[
        str | None, flag("NAME", "Sheet, file in a zip or R object, by name or by position from 1.")
    ] = None
    header_row: Annotated[int | None, flag("N", "Row that holds the names of the columns.")] = None
    encoding: Annotated[
        str | None, flag("NAME", "Encoding of text that is not UTF-8, such as cp1252.")
    ] = None
    decimal: Annotated[str | None, flag("SIGN", "The decimal mark: a point or a comma.")] = None

    def arguments(self) -> dict[str, Any]:
        """The flags that were given, as the reader's keywords."""
        given = {k: v for k, v in vars(self).items() if k != "file" and v not in (None, [])}
        if self.where:
            given["where"] = conditions("where", self.where)
        return given

    def _read(self, reader: Callable[..., T], **by: str) -> T:
        """Call a reader with these flags. Its guess, if it makes one, becomes a command."""
        try:
            return reader(self.file, **by, **self.arguments())
        except OpenQuestions as error:
            line = command_line(self.file, {**by, **self.arguments()}, error.guess)
            error.args = (error.spelled(line),)
            raise


@dataclass(frozen=True)
class SurveySource(TableSource):
    """A file, and the options of ``read_survey``."""

    heading: ClassVar[str] = "Reading a survey"

    patch: Annotated[
        list[str] | None, flag("COL", "Column of patches. Repeat it if a patch spans several.")
    ] = None
    time: Annotated[str | None, flag("COL", "Column of years, seasons or dates.")] = None
    value: Annotated[
        list[str] | None,
        flag("COL", "Column of counts, densities or classes, a species' column, or FIRST:LAST."),
    ] = None
    species: Annotated[
        str | None, flag("COL", "Column of species, if its name does not say so.")
    ] = None
    count_rows: Annotated[
        bool | None, flag(None, "Each row is one plant: count the rows.", "--count-rows")
    ] = None
    classes: Annotated[
        str | None,
        flag(
            "RULE",
            "auto (default), counts, log:5, presence, as-is, from-0, from-1, barralis, "
            "braun-blanquet, domin, or bounds such as 2,5,20.",
        ),
    ] = None
    distances: Annotated[
        str | None, flag("FILE", "Distances between patches: a square matrix, or a row per pair.")
    ] = None
    coords: Annotated[
        str | None, flag("FILE|X,Y", "Coordinates of the patches or sites, or two columns of FILE.")
    ] = None
    coord_columns: Annotated[
        str | None, flag("X,Y", "The columns of coordinates, if their names are not usual ones.")
    ] = None
    lonlat: Annotated[
        bool | None,
        flag(
            None,
            "Whether coordinates are degrees. By default their names tell.",
            "--lonlat/--no-lonlat",
        ),
    ] = None
    surveyed: Annotated[
        str | None, flag("FILE", "Table of visits. A visit with no record is a zero.")
    ] = None
    attach: Annotated[
        list[str] | None,
        flag("FILE", "Table of covariates by year, by patch or by both. May be repeated."),
    ] = None
    keys: Annotated[
        list[str] | None,
        flag(
            "COL=ITS",
            "What another table calls a column of this one. May be repeated.",
            "--key",
            "--keys",
        ),
    ] = None
    absent: Annotated[
        str | None,
        flag("RULE", "What a patch-year with no record means: zero-if-visited, zero or missing."),
    ] = None
    duplicates: Annotated[
        str | None, flag("RULE", "Combine repeated visits by their sum, mean, max or min.")
    ] = None
    layout: Annotated[str | None, flag("NAME", "long, wide, patch-by-time or time-by-patch.")] = (
        None
    )
    labels: Annotated[
        str | None, flag("WHICH", "What a bare matrix labels: none, rows, columns or both.")
    ] = None

    def read(self) -> Survey:
        return self._read(read_survey)

    def read_by(self, column: str) -> dict[str, Survey]:
        return self._read(read_most, by=column)

    def read_each(self, column: str) -> dict[str, Survey | DataError]:
        return self._read(read_each, by=column)

    def with_classes(self, rule: str) -> Self:
        """This source, read by the rule unless the user gave one."""
        return replace(self, classes=rule if self.classes is None else self.classes)

    def arguments(self) -> dict[str, Any]:
        given = super().arguments()
        if self.coords and self.coords.count(",") == 1 and not _is_file(self.coords):
            given["coords"] = self.coords.split(",")
        if self.keys:
            given["keys"] = conditions("key", self.keys)
        return given


def with_doubts(read: Callable[[], T]) -> tuple[T, list[str]]:
    """What was read, and the warnings that reading gave, which are not shown."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        found = read()
    return found, [str(warning.message) for warning in caught]


def read_aloud(read: Callable[[], Noted]) -> Noted:
    """Read a survey or a trial and say how, with each doubt given once."""
    found, doubts = with_doubts(read)
    for line in dict.fromkeys([*found.notes, *doubts]):
        notice("Warning: " * (line in doubts) + line)
    return found


def _is_file(path: str) -> bool:
    return os.path.exists(file_and_member(path)[0])


def conditions(name: str, given: list[str]) -> dict[str, list[str]]:
    """The values that a repeated COL=VALUE flag gives each column."""
    where: dict[str, list[str]] = {}
    for condition in given:
        column, sign, value = condition.partition("=")
        if not sign or not column.strip():
            raise DataError(f'--{name} takes COL=VALUE, as in species=ALOMY; got "{condition}".')
        where.setdefault(column.strip(), []).append(value.strip())
    return where
