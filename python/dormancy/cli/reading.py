"""Turning the options of readers such as ``read_survey`` into flags, and into command lines."""

import inspect
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar

import typer

from dormancy.burial.data import Burial
from dormancy.cli.flags import option, switch
from dormancy.cli.output import notice
from dormancy.errors import DataError, DataWarning, as_int
from dormancy.germination.data.trial import Trial
from dormancy.germination.reading.trials import read_trial
from dormancy.survey.data.survey import Survey
from dormancy.survey.reading.surveys import read_survey
from dormancy.tables.messages import OpenQuestions, dashed, shell_word
from dormancy.tables.sources import file_and_member
from dormancy.tables.where import as_texts

T = TypeVar("T")
Data = TypeVar("Data", bound=Survey | Trial | Burial)

#: The options that every reader of a table takes.
_SHARED = ("where", "missing", "sheet", "header_row", "encoding", "decimal")
#: How the help shows each option's value, unless that is "COL". "..." marks a repeatable flag.
#: ITS is the name that another table gives to the column COL.
_METAVARS = {
    **dict.fromkeys(["where", "exclude"], "COL=VALUE..."),
    **dict.fromkeys(["missing", "never"], "TEXT..."),
    **dict.fromkeys(["sheet", "encoding", "layout"], "NAME"),
    **dict.fromkeys(["classes", "absent", "duplicates"], "RULE"),
    **dict.fromkeys(["labels", "year_digits"], "WHICH"),
    **{"distances": "FILE", "surveyed": "FILE", "attach": "FILE...", "keys": "COL=ITS..."},
    **{"coords": "FILE|X,Y", "coord_columns": "X,Y", "header_row": "N", "decimal": "SIGN"},
    **{"counted": "WHAT", "sown": "N|COL", "time_unit": "UNIT", "last_visit": "X|DATE|COL"},
    **{"sowing": "DATE|COL", "temperature": "X|COL|FILE", "base": "X"},
    **{"buried": "N|COL", "age": "X|COL", "excess": "RULE"},
    **dict.fromkeys(["buried_on", "lifted_on"], "DATE|COL"),
}


def flags_of(reader: Callable[..., Any], shared: bool = False) -> Callable[[type[T]], type[T]]:
    """Give a class a field for each of a reader's own options, or for each ``shared`` one.

    A flag's help is the first sentence about its option in the reader's docstring.
    """
    # Each "name: text" under "Args:", with its continuation lines.
    entries = re.findall(r"(?m)^    (\w+): (.*(?:\n        .*)*)", inspect.getdoc(reader) or "")
    helps = {name: re.split(r"(?<=\.) ", " ".join(text.split()))[0] for name, text in entries}

    def add_fields(cls: type[T]) -> type[T]:
        fields = inspect.get_annotations(cls)
        for name, parameter in list(inspect.signature(reader).parameters.items())[1:]:
            if (name in _SHARED) == shared:
                field = "seed_column" if name == "seed" else name  # --seed is for random numbers
                fields[field] = _as_flag(parameter, helps.get(name, ""))
                setattr(cls, field, None)
        cls.__annotations__ = fields
        return cls

    return add_fields


def _as_flag(parameter: inspect.Parameter, text: str) -> Any:
    """The annotation from which typer makes an option's flag."""
    name, kind = parameter.name, parameter.annotation
    if kind in (bool, bool | None):
        opposite = "" if kind is bool else "/" + dashed(f"no_{name}")
        return Annotated[bool | None, switch(dashed(name) + opposite, text)]
    metavar = _METAVARS.get(name, "COL..." if "Sequence" in str(kind) else "COL")
    if metavar.endswith("..."):
        kind, metavar, text = list[str] | None, metavar[:-3], f"{text} May be repeated."
    elif kind not in (int | None, float | None):
        kind = str | None
    names = ("--key", "--keys") if name == "keys" else (dashed(name),)
    return Annotated[kind, option(metavar, text, *names)]


@dataclass(frozen=True)
@flags_of(read_survey, shared=True)
class TableSource:
    """A file, and the flags that any table takes."""

    heading: ClassVar[str] = "Reading the file"

    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="CSV, workbook, R data or Parquet; - for standard input."
        ),
    ]

    if TYPE_CHECKING:  # the fields that flags_of adds

        def __getattr__(self, name: str) -> Any: ...

    def arguments(self) -> dict[str, Any]:
        """The flags that were given, as the reader's keywords."""
        given = {k: v for k, v in vars(self).items() if k != "file" and v not in (None, [])}
        if self.where:
            given["where"] = conditions("where", self.where)
        return given

    def read_with(self, reader: Callable[..., T], **extra: str) -> T:
        """Call a reader. If it refuses but can guess the flags needed, show them as a command."""
        try:
            return reader(self.file, **extra, **self.arguments())
        except OpenQuestions as error:
            line = command_line(self.file, {**extra, **self.arguments()}, error.guess)
            error.args = (error.spelled(line),)
            raise


@dataclass(frozen=True)
@flags_of(read_survey)
class SurveySource(TableSource):
    """A file, and the options of ``read_survey``."""

    heading: ClassVar[str] = "Reading a survey"

    def read(self) -> Survey:
        return self.read_with(read_survey)

    def with_classes(self, rule: str) -> Self:
        """This source with ``rule`` as its --classes, unless the user gave that flag."""
        changes: dict[str, Any] = {"classes": rule} if self.classes is None else {}
        return replace(self, **changes)

    def arguments(self) -> dict[str, Any]:
        given = super().arguments()
        coords = self.coords or ""
        if coords.count(",") == 1 and not os.path.exists(file_and_member(coords)[0]):
            given["coords"] = coords.split(",")
        if self.keys:
            given["keys"] = conditions("key", self.keys)
        return given


def with_warnings(read: Callable[[], T]) -> tuple[T, list[str]]:
    """What was read, and the warnings that reading gave, which are not shown."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        data = read()
    return data, [str(warning.message) for warning in caught]


def read_with_notices(read: Callable[[], Data]) -> Data:
    """Read the data, and print how they were read. Each warning is printed once."""
    data, warned = with_warnings(read)
    for line in dict.fromkeys([*data.notes, *warned]):
        notice(f"Warning: {line}" if line in warned else line)
    return data


def conditions(name: str, given: list[str]) -> dict[str, list[str]]:
    """The values that a repeated COL=VALUE flag gives each column."""
    where: dict[str, list[str]] = {}
    for condition in given:
        column, sign, value = condition.partition("=")
        if not sign or not column.strip():
            raise DataError(f'--{name} takes COL=VALUE, as in species=ALOMY; got "{condition}".')
        where.setdefault(column.strip(), []).append(value.strip())
    return where


@dataclass(frozen=True)
@flags_of(read_trial)
class TrialFlags:
    """The options of ``read_trial`` that a survey does not have."""

    heading: ClassVar[str] = "Reading a trial"


@dataclass(frozen=True)
class TrialSource(TrialFlags, TableSource):
    """A file, and the options of ``read_trial``."""

    def read(self) -> Trial:
        return self.read_with(read_trial)

    def arguments(self) -> dict[str, Any]:
        given = super().arguments()
        given["seed"] = given.pop("seed_column", None)
        given["exclude"] = conditions("exclude", self.exclude or [])
        numbers_or_names = ("sown", "temperature", "last_visit")
        return given | {name: _number_or_name(getattr(self, name)) for name in numbers_or_names}


def _number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else as_int(float(text))
    except ValueError:
        return text


def command_line(file: str, given: Mapping[str, Any], answers: Mapping[str, Any]) -> str:
    """The command that the user typed, with flags added or replaced to give ``answers``, which are
    keywords of the reader.

    When called from a program, there is no command to repeat, so it gives ``dormancy inspect``.
    """
    typed = sys.argv[1:] if file in sys.argv[2:] else ["inspect", file, *_flags(given)]
    replaced = {dashed(name) for name in answers}
    words, rest = ["dormancy"], iter(typed)
    for word in rest:
        name, joined, _ = word.partition("=")
        if name not in replaced:
            words.append(word)
        elif not joined and name != "--lonlat":
            next(rest, None)  # skip the replaced flag's value; --lonlat has none
    return " ".join(map(shell_word, [*words, *_flags(answers)]))


def pasteable(command: str, file: str, options: Mapping[str, Any]) -> str:
    """A command to paste into a shell, with a reader's keywords as its flags."""
    return " ".join(map(shell_word, ["dormancy", command, file, *_flags(options)]))


def _flags(options: Mapping[str, Any]) -> Iterator[str]:
    """A reader's keywords as the words of a command."""
    for name, value in options.items():
        if isinstance(value, bool):
            yield dashed(name if value else f"no_{name}")
            continue
        if isinstance(value, Mapping):
            value = [f"{column}={one}" for column in value for one in as_texts(value[column])]
        if name in ("coords", "coord_columns"):
            value = ",".join(as_texts(value))
        for one in as_texts(value):
            yield from (dashed(name), one)
