"""The options that every reader takes, and loading tables as those options ask."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Self

from dormancy.errors import DataError, listing
from dormancy.tables.headers import with_header
from dormancy.tables.messages import Notes, dashed, flag
from dormancy.tables.names import folded
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.sources import load_grid
from dormancy.tables.table import MISSING, NOT_ASKED, CellFormat, Table
from dormancy.tables.where import as_texts, excluded, note_choice, selected

#: The edit to a file that takes the place of each option, where none can be given.
_EDITS = {
    "decimal": "Save it with commas between cells, points for decimals and no thousands marks.",
    "missing": "Correct the cell, or leave it empty.",
    "encoding": "Save it as CSV UTF-8.",
}


class TableOptions(SimpleNamespace):
    """The arguments of a reader such as ``read_survey``, as attributes. The reader documents them.

    Two attributes are added. ``style`` combines ``decimal`` and ``missing``. ``loaded`` caches the
    files' cells while an error's remedies are tried out, as an open file can be read only once.
    """

    loaded: dict[object, tuple[Table, Notes]]

    @classmethod
    def of(cls, given: dict[str, Any]) -> Self:
        check_choices(given, decimal=(".", ","))
        style = cell_style(given["decimal"], given["missing"])
        return cls(**given, style=replace(style, year_digits=given.get("year_digits")))

    def changed(self, **arguments: Any) -> Self:
        return type(self)(**vars(self) | arguments)

    def grid(self, source: Any, what: str, notes: Notes, sheet: str | int | None = None) -> Table:
        """The cells of a source as text, with no header yet. Messages call a frame ``what``."""
        key = id(source), sheet, self.encoding
        if key not in self.loaded:
            grid = load_grid(source, log := Notes(), what=what, sheet=sheet, encoding=self.encoding)
            self.loaded[key] = grid, log
        grid, log = self.loaded[key]
        notes.extend(log)
        return replace(grid, style=replace(self.style, separator=grid.style.separator))

    def wanted_rows(self, source: Any, names: Iterable[str], notes: Notes) -> Table:
        """The rows that ``where`` and ``exclude`` leave. ``names`` help to find the header."""
        grid = self.grid(source, "The table", notes, self.sheet)
        expected = [*names, *self.where, *self.exclude]
        table = with_header(grid, notes, expected=expected, row=self.header_row)
        left_out = excluded(table, self.exclude, notes)
        where = {table.column(name, "where"): values for name, values in self.where.items()}
        note_choice(table, where, notes)
        return selected(table.without(left_out, NOT_ASKED), where)


def check_choices(given: dict[str, Any], **choices: tuple[object, ...]) -> None:
    for option, known in choices.items():
        value = given[option]
        if value is not None and not (isinstance(value, Hashable) and value in known):
            cause = f"{option}={value!r:.60} ({dashed(option)}) is not known."
            raise DataError(cause, f"Choose from {listing(known)}.")


def cell_style(decimal: str | None, missing: object) -> CellFormat:
    """The style that ``decimal=`` and ``missing=`` ask for."""
    return CellFormat(
        decimal=decimal, missing=MISSING | {folded(text) for text in as_texts(missing)}
    )


def conditions(option: str, given: object, example: str) -> dict[str, tuple[str, ...]]:
    """The values that an option such as ``where=`` gives each column, as text."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise DataError(f"{flag(option)} must be like {example}; got {given!r:.60}.")
    return {str(column): as_texts(values) for column, values in given.items()}


class SideFile(str):
    """The path of a secondary file, such as weights, with the style and encoding of the survey."""

    style: CellFormat
    encoding: str | None

    @classmethod
    def at(cls, path: str, style: CellFormat, encoding: str | None) -> "SideFile":
        file = cls(path)
        file.style, file.encoding = style, encoding
        return file


@contextmanager
def open_side_file(source: Any, what: str) -> Iterator[tuple[Table, Notes]]:
    """The cells of a secondary file, such as weights, and notes whose warnings go out on exit."""
    notes = Notes()
    if isinstance(source, SideFile):
        grid = load_grid(source, notes, what=what, style=source.style, encoding=source.encoding)
        if grid.style.decimal:  # ignore the survey's mark, if more cells are numbers without it
            both = grid, replace(grid, style=replace(grid.style, decimal=None))
            grid = min(both, key=lambda each: parse_numbers(each.cells(*each.columns)).wrong.sum())
        yield grid, notes
    else:
        try:
            yield load_grid(source, notes, what=what), notes
        except DataError as error:  # no option can be given here, so suggest edits to the file
            edits = [_EDITS.get(next(iter(r.options), ""), r) for r in error.remedies]
            raise DataError(error.cause, *edits) from None
    notes.emit()
