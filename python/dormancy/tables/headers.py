"""Finding the header of a grid, and the titles and footers around its data."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.errors import DataError, listing
from dormancy.tables.header_rows import (
    completes_header,
    continues_header,
    header_position,
    is_only_above,
    joined,
    names_again,
    needs_both,
)
from dormancy.tables.names import folded, is_named
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.numbers import looks_numeric
from dormancy.tables.questions import likely
from dormancy.tables.table import Table, filled, refuse_uncalculated
from dormancy.tables.years import year_in_header

#: The name given to a first column that has none, such as R's row names.
ROW_NAMES = "(row names)"
TOTALS = "totals or remarks"

_UNNAMED = re.compile(r"|Unnamed: \d+|\.\.\.\d+|__UNNAMED__\d+|__index_level_\d+__")


def with_header(
    grid: Table,
    notes: Notes,
    *,
    expected: Collection[str] = (),
    row: int | None = None,
    if_no_header: str = "",
) -> Table:
    """The table under a grid's header. ``expected`` holds column names that the user gave.

    ``if_no_header`` is the reader's remedy for a header that looks like a row of values.
    """
    if row is not None and not (grid.rows == row).any():
        raise DataError(f"{grid.source}: header_row={row!r} (--header-row) is not a filled row.")
    at = header_position(grid, expected) if row is None else int((grid.rows == row).argmax())
    top, names, aliases, units = at, _line(grid, at), {}, False
    if continues_header(grid, at):
        units = not needs_both(names, below := _line(grid, at + 1))
        at += not units
    elif row is None and at and completes_header(_line(grid, at - 1), names):
        top -= 1
    elif row is None and not grid.named and is_only_above(grid, at):
        top, at, names = at + 1, at + 1, _line(grid, at + 1)
    elif row is None and names_again(grid, at):
        second = int(grid.rows[at + 1])
        raise DataError(
            f"{grid.source}: rows {grid.rows[at]} and {second} both look like names of columns.",
            likely(
                f"Give header_row={second} (--header-row {second}), or delete one.",
                header_row=second,
            ),
        )
    if top < at:
        upper, lower = _line(grid, top), _line(grid, at)
        names, counts = joined(upper, lower), Counter(upper + lower)
        notes.add(f"{grid.source}: rows {grid.rows[top]} and {grid.rows[at]} make one header.")
        parts = zip(upper + lower, names * 2, strict=True)
        aliases = {folded(part): name for part, name in parts if part and counts[part] == 1}
    if top:
        notes.add(f"{grid.source}: the header is row {grid.rows[top]}; the rows above are titles.")
    refuse_uncalculated(names, grid.source)
    body = replace(grid.part(at + 1), listed=grid.height - at - 1)
    if units:
        example = next(x for x, name in zip(below, names, strict=True) if x not in ("", name))
        notes.doubt(
            f"{grid.source}, row {body.rows[0]}: {quoted(example)} was taken for a unit or a "
            "remark under the header, and its row set aside."
        )
        body = body.without(np.arange(body.height) == 0, "units under the header")
    for line in range(top, at + 1):
        body = _without_repeats(body, grid.frame.row(line))
    body = without_footer(body, notes)
    if not body.height:
        raise DataError(f"{grid.source} has a header, and no rows of data under it.")
    width = max(grid.widths.get(int(grid.rows[line]), 0) for line in (top, at))
    if width and int(grid.columns[-1]) > width:
        names = _shifted(body, names, width)
    table = _named(body, names, notes, if_no_header)
    return replace(table, aliases={k: name for k, name in aliases.items() if name in table.columns})


def _line(grid: Table, at: int) -> list[str]:
    return [" ".join(name.split()) for name in grid.lines(at, at + 1)[0]]


def without_footer(table: Table, notes: Notes) -> Table:
    """The table less the totals and remarks at its foot."""
    start = max(1, table.height - 20)
    end = table.height
    for at, line in reversed(list(enumerate(table.lines(start), start))):
        cells = [cell for cell in line if cell]
        if not cells or not (_is_total(table, line) or _is_remark(table, at, line)):
            break
        notes.doubt(
            f"{table.source}, row {table.rows[at]}: {quoted(cells[0])} was taken for a total "
            "or a remark under the table, and set aside.",
            TOTALS,
        )
        end = at
    return table.without(np.arange(table.height) >= end, TOTALS) if end < table.height else table


def _is_total(table: Table, line: list[str]) -> bool:
    """A patch that bears such a name has it on each of its rows."""
    at, label = next((at, cell) for at, cell in enumerate(line) if cell)
    named = label[0].isalpha() and is_named("total", label)
    return named and (table.frame.to_series(at) == label).sum() <= 1


def _is_remark(table: Table, at: int, line: list[str]) -> bool:
    if line[0].startswith("# ") and not any(map(looks_numeric, line)):
        return True
    if any(line[1:]) or len(line) < 2 or looks_numeric(line[0]):
        return False
    if set(line[0]) <= set("`-=_*~") and len(line[0]) > 2:
        return True
    apart = table.rows[at] - table.rows[at - 1] > 1
    usual = max(len(row[0].split()) for row in table.lines(0, min(at, 20)))
    return len(line[0].split()) > usual + (not apart) or ":" in line[0]


def _without_repeats(body: Table, header: tuple[str | None, ...]) -> Table:
    """Files joined end to end repeat their header."""
    named = [(c, name) for c, name in zip(body.frame, header, strict=True) if name]
    if all(looks_numeric(name) for _, name in named):
        return body
    repeats = np.ones(body.height, dtype=bool)
    for column, name in named:
        repeats &= column.eq_missing(name).to_numpy()
        if not repeats.any():
            return body
    return body.without(repeats, "repeats of the header")


def _shifted(body: Table, names: list[str], width: int) -> list[str]:
    """R's write.table gives its row names no header cell. Other long rows are slips."""
    extra = [c for c in body.frame if int(c.name) > width]
    beyond = np.logical_or.reduce([filled(column) for column in extra])
    if not beyond.any():
        return names
    first = body.frame.to_series()
    numbered = first.str.contains(r"^\d+$").all()
    row_names = first.is_unique().all() and (numbered or not is_named("patch", names[0]))
    if len(extra) == 1 and beyond.all() and row_names:
        return ["", *names[:-1]]
    raise DataError(
        f"{body.source}, row {body.rows[beyond.argmax()]} has more cells than the header, which "
        f"has {width}.",
        "Put quotation marks around a cell that holds the separator "
        f"({body.style.separator!r}), or give every column a name.",
    )


def _named(body: Table, names: list[str], notes: Notes, if_no_header: str) -> Table:
    """Columns that share a name, and differ, are told apart by their number."""
    found: dict[str, list[pl.Series]] = {}
    for name, column in zip(names, body.frame, strict=True):
        if _UNNAMED.fullmatch(name):
            count = int(filled(column).sum())
            if count and not found:
                found[ROW_NAMES] = [column]
            elif count:
                notes.doubt(
                    f"{body.source}: column {column.name} has no name, so its "
                    f"{counted(count, 'cell')} went unread.",
                    "no name",
                )
        elif name in found and year_in_header(name):
            raise DataError(
                f"{body.source} has two columns named {quoted(name)}.", "Rename one.", if_no_header
            )
        elif name not in found or not column.equals(found[name][0]):
            found.setdefault(name, []).append(column)
    if not found:
        raise DataError(f"{body.source} has no column with a name.", "Give it a header row.")
    columns: dict[str, pl.Series] = {}
    for name, twins in found.items():
        apart = [f"{name} (column {twin.name})" for twin in twins] if twins[1:] else [name]
        columns |= dict(zip(apart, twins, strict=True))
        if twins[1:]:
            notes.add(f"{body.source}: columns that share a name are read as {listing(apart)}.")
    factors = {name: body.factors[c.name] for name, c in columns.items() if c.name in body.factors}
    return replace(body, frame=pl.DataFrame(columns), named=False, widths={}, factors=factors)
