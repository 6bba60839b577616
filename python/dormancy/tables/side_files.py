"""Files that are read after a survey, such as weights and the covariates of the years to come."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from dormancy.errors import DataError
from dormancy.tables.notes import Notes
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.sources import load_grid
from dormancy.tables.table import Style, Table

#: What to do to a file in place of giving each option.
_EDITS = {
    "decimal": "Save it with commas between cells, points for decimals and no thousands marks.",
    "missing": "Correct the cell, or leave it empty.",
    "encoding": "Save it as CSV UTF-8.",
}


class SideFile(str):
    """A path, with the spelling and the encoding that were given for the survey's own file."""

    style: Style
    encoding: str | None

    @classmethod
    def at(cls, path: str, style: Style, encoding: str | None) -> "SideFile":
        file = cls(path)
        file.style, file.encoding = style, encoding
        return file


@contextmanager
def side_grid(source: Any, notes: Notes, what: str) -> Iterator[Table]:
    """The grid of a source. Only a ``SideFile`` has options, so other errors suggest edits."""
    if isinstance(source, SideFile):
        grid = load_grid(source, notes, what=what, style=source.style, encoding=source.encoding)
        yield _with_own_decimals(grid)
        return
    try:
        yield load_grid(source, notes, what=what)
    except DataError as error:
        edits = [_EDITS.get(next(iter(r.options), ""), r) for r in error.remedies]
        raise DataError(error.cause, *edits) from None


def _with_own_decimals(grid: Table) -> Table:
    """Ignore the survey's decimal mark, if more of this file's cells are numbers without it."""
    if grid.style.decimal is None:
        return grid
    own = replace(grid, style=replace(grid.style, decimal=None))
    return min(grid, own, key=lambda each: parse_numbers(each.cells(*each.columns)).wrong.sum())
