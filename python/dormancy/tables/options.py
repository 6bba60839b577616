"""The options that every reader of a table takes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from dormancy.errors import DataError, listing
from dormancy.tables.names import folded
from dormancy.tables.notes import Notes
from dormancy.tables.questions import dashed, flag
from dormancy.tables.sources import load_grid
from dormancy.tables.table import MISSING, Style, Table
from dormancy.tables.where import several


@dataclass(frozen=True)
class TableOptions:
    """The arguments of a reader such as ``read_survey``, as attributes. The reader documents them.

    There are two more: ``style``, from ``decimal`` and ``missing``, and ``loaded``, which caches
    the grids while ``asking_once`` tries other options, since an open file can be read only once.
    """

    arguments: Mapping[str, Any]

    @classmethod
    def of(cls, given: dict[str, Any]) -> Self:
        check_choices(given, decimal=(".", ","))
        style = cell_style(given["decimal"], given["missing"])
        given = given | {"style": replace(style, year_digits=given.get("year_digits"))}
        return cls(given, **{field.name: given[field.name] for field in fields(cls)[1:]})

    def __getattr__(self, name: str) -> Any:
        if name == "arguments" or name not in self.arguments:
            raise AttributeError(name)
        return self.arguments[name]

    def changed(self, **arguments: Any) -> Self:
        return replace(self, arguments={**self.arguments, **arguments})

    def grid(self, source: Any, what: str, notes: Notes, sheet: str | int | None = None) -> Table:
        key = id(source), sheet, self.encoding
        if key not in self.loaded:
            grid = load_grid(source, own := Notes(), what=what, sheet=sheet, encoding=self.encoding)
            self.loaded[key] = grid, own
        kept: tuple[Table, Notes] = self.loaded[key]
        grid, own = kept
        notes.extend(own)
        return replace(grid, style=replace(self.style, separator=grid.style.separator))


def check_choices(given: dict[str, Any], **choices: tuple[object, ...]) -> None:
    for option, known in choices.items():
        value = given[option]
        if value is not None and not (isinstance(value, Hashable) and value in known):
            cause = f"{option}={value!r:.60} ({dashed(option)}) is not known."
            raise DataError(cause, f"Choose from {listing(known)}.")


def cell_style(decimal: str | None, missing: object) -> Style:
    """The style that ``decimal=`` and ``missing=`` ask for."""
    return Style(decimal=decimal, missing=MISSING | {folded(text) for text in several(missing)})


def conditions(option: str, given: object, example: str) -> dict[str, tuple[str, ...]]:
    """The values that an option such as ``where=`` gives each column, as text."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise DataError(f"{flag(option)} must be like {example}; got {given!r:.60}.")
    return {str(column): several(values) for column, values in given.items()}
