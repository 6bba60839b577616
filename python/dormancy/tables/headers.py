"""Finding the header of a grid, and the titles and footers around its data."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.errors import DataError
from dormancy.tables.names import candidates, folded, is_named
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.table import Table, filled
from dormancy.tables.years import year_in_header

#: The name given to a first column that has none, such as R's row names.
ROW_NAMES = "(row names)"

_UNNAMED = re.compile(r"|Unnamed: \d+|\.\.\.\d+|__UNNAMED__\d+|__index_level_\d+__")
_NUMBER = re.compile(r"[-+]?(\d{1,3}([\s']\d{3})+)?[\d.,]*(?<=\d)([eE][-+]?\d+)?")
_SEARCHED_ROWS = 60


def with_header(
    grid: Table, notes: Notes, *, expected: Collection[str] = (), row: int | None = None
) -> Table:
    """The table under a grid's header. ``expected`` holds column names that the user gave."""
    at = _header_position(grid, expected) if row is None else _given_position(grid, row)
    if at:
        notes.add(f"{grid.source}: the header is row {grid.rows[at]}; the rows above are titles.")
    names = [" ".join(name.split()) for name in grid.lines(at, at + 1)[0]]
    body = without_footer(_without_repeats(grid.part(at + 1), grid.frame.row(at)), notes)
    if not body.height:
        raise DataError(f"{grid.source} has a header, and no rows of data under it.")
    width = grid.widths.get(int(grid.rows[at]))
    if width is not None and int(grid.columns[-1]) > width:
        names = _shifted(body, names, width)
    return _named(body, names, notes)


def looks_numeric(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text[:100]))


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
            "or a remark under the table, and set aside."
        )
        end = at
    return table.part(0, end)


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


def _given_position(grid: Table, row: int) -> int:
    found = np.flatnonzero(grid.rows == row)
    if not found.size:
        raise DataError(f"{grid.source}: header_row={row!r} (--header-row) is not a filled row.")
    return int(found[0])


def _header_position(grid: Table, expected: Collection[str]) -> int:
    """The first row that spans the data, preferring one that holds known names."""
    if grid.named:
        return 0
    lines = grid.lines(0, _SEARCHED_ROWS)
    used = np.array([[bool(cell) for cell in line] for line in lines])
    wide = used.sum(axis=1) >= 2
    if not wide.any():
        return 0
    usual = used[wide][wide.sum() // 2 :].mean(axis=0) > 0.5
    spanned = used[:, usual].sum(axis=1)
    rows = [at for at in np.flatnonzero(wide).tolist() if not lines[at][0].startswith("# ")]
    rows = [at for at in rows if 2 * spanned[at] >= usual.sum()] or [int(wide.argmax())]
    wanted = {folded(name) for name in expected}
    best, most = None, 1
    for at in rows:
        if (known := _known_names(lines[at][:200], wanted)) > most:
            best, most = at, known
        elif best is not None and any(map(looks_numeric, lines[at])):
            break
    if best is not None:
        return best
    return next((at for at in rows if spanned[at] >= usual.sum() - 1), rows[0])


def _known_names(line: list[str], wanted: set[str]) -> int:
    names = [cell for cell in line if cell and not cell.endswith(":")]
    roles = ("patch", "time", "value", "species", "x", "y", "longitude", "latitude")
    known = {name for role in roles for name in candidates(role, names)}
    known |= {name for name in names if folded(name) in wanted}
    if not known and line[0]:
        return 0
    years = {year[1] for name in names if (year := year_in_header(name)) and 1800 < year[1] < 2200}
    return len(known) + (len(years) if len(years) > 1 else 0)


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
    return body.keep(~repeats)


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
        f"has {width}. Put quotation marks around a cell that holds the separator "
        f"({body.style.separator!r}), or give every column a name."
    )


def _named(body: Table, names: list[str], notes: Notes) -> Table:
    columns: dict[str, pl.Series] = {}
    for name, column in zip(names, body.frame, strict=True):
        if _UNNAMED.fullmatch(name):
            count = int(filled(column).sum())
            if count and not columns:
                columns[ROW_NAMES] = column
            elif count:
                notes.doubt(
                    f"{body.source}: column {column.name} has no name, so its "
                    f"{counted(count, 'cell')} went unread."
                )
        elif name not in columns:
            columns[name] = column
        elif year_in_header(name) or not column.equals(columns[name]):
            raise DataError(f"{body.source} has two columns named {quoted(name)}. Rename one.")
    if not columns:
        raise DataError(f"{body.source} has no column with a name. Give it a header row.")
    return replace(body, frame=pl.DataFrame(columns), named=False, widths={})
