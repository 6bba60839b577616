"""Finding the header of a grid (a file's cells, as text), and its titles, totals and remarks."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Floats
from dormancy.errors import DataError, listing
from dormancy.tables import header_rows
from dormancy.tables.dates import year_in_header
from dormancy.tables.header_rows import header_position
from dormancy.tables.messages import Notes, counted, quoted, suggest
from dormancy.tables.names import folded, is_named
from dormancy.tables.numbers import looks_numeric, parse_numbers
from dormancy.tables.table import EMPTY_FORMULA, Cells, Table, filled, refuse_formulas

#: The name given to a first column that has none, such as R's row names.
ROW_NAMES = "(row names)"
TOTALS = "totals or remarks"  # a reason for leaving rows out

Names = Collection[str]
# An empty name, or what pandas, R's readr, fastexcel and pyarrow put in place of one.
_UNNAMED = re.compile(r"|Unnamed: \d+|\.\.\.\d+|__UNNAMED__\d+|__index_level_\d+__")
_MAX_TOTAL_ROWS = 2000


def with_header(
    grid: Table, notes: Notes, *, expected: Names = (), row: int | None = None, remedy: str = ""
) -> Table:
    """The table under a grid's header. ``expected`` holds column names that the user gave.

    ``row`` is the header's row number, if the user gave it. ``remedy`` is the advice to give if
    the header repeats a year, and so may be a row of values.
    """
    if row is not None and not (grid.rows == row).any():
        raise grid.error(f"header_row={row!r} (--header-row) is not a filled row.")
    at = int((grid.rows == row).argmax()) if row is not None else header_position(grid, expected)
    lines = grid.lines(at, at + 12)
    # The header will span the rows from ``top`` to ``at``.
    top, names, aliases, units = at, [" ".join(name.split()) for name in lines[0]], {}, False
    if header_rows.continues_header(lines, grid):
        units = not header_rows.needs_both(names, below := _line(grid, at + 1))
        at = at if units else at + 1
    elif row is None and at and header_rows.completes_header(_line(grid, at - 1), names):
        top -= 1
    elif row is None and not grid.from_frame and header_rows.annotates_header(lines):
        top, at, names = at + 1, at + 1, _line(grid, at + 1)
    elif row is None and header_rows.second_row_is_header(lines):
        second = int(grid.rows[at + 1])
        cause = f"rows {grid.rows[at]} and {second} both look like names of columns."
        words = f"Give header_row={second} (--header-row {second}), or delete one."
        raise grid.error(cause, suggest(words, header_row=second))
    if top < at:
        upper, lower = _line(grid, top), _line(grid, at)
        names, counts = header_rows.joined(upper, lower), Counter(upper + lower)
        notes.add(f"{grid.source}: rows {grid.rows[top]} and {grid.rows[at]} make one header.")
        parts = zip(upper + lower, names * 2, strict=True)
        aliases = {folded(part): name for part, name in parts if part and counts[part] == 1}
    if top:
        notes.add(f"{grid.source}: the header is row {grid.rows[top]}; the rows above are titles.")
    refuse_formulas(names, grid.source)
    body = replace(grid.part(at + 1), source_rows=grid.height - at - 1)
    if units:
        example = next(x for x, name in zip(below, names, strict=True) if x not in ("", name))
        notes.warn(
            f"{grid.source}, row {body.rows[0]}: {quoted(example)} was taken for a unit or a "
            "remark under the header, and its row set aside."
        )
        body = body.without(np.arange(body.height) == 0, "units under the header")
    for line in range(top, at + 1):
        body = _without_repeats(body, grid.frame.row(line))
    body = without_footer(body, notes)
    if not body.height:
        raise DataError(f"{grid.source} has a header, and no rows of data under it.")
    # The number of fields in the header, if the source is a text file.
    width = max(grid.widths.get(int(grid.rows[line]), 0) for line in (top, at))
    if width and int(grid.columns[-1]) > width:
        names = _aligned(body, names, width)
    table = _named(body, names, notes, remedy)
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
        what = "was taken for a total or a remark under the table, and set aside."
        notes.warn(f"{table.source}, row {table.rows[at]}: {quoted(cells[0])} {what}", TOTALS)
        end = at
    return table.without(np.arange(table.height) >= end, TOTALS) if end < table.height else table


def _is_total(table: Table, line: list[str]) -> bool:
    """Whether a row starts with a word like "Total" that, unlike a patch's label, comes once."""
    at, label = next((at, cell) for at, cell in enumerate(line) if cell)
    named = label[0].isalpha() and is_named("total", label)
    return named and (table.frame.to_series(at) == label).sum() <= 1


def _is_remark(table: Table, at: int, line: list[str]) -> bool:
    """Whether a row is a "# " comment, or a lone cell with a ruled line, a colon or long text."""
    if line[0].startswith("# ") and not any(map(looks_numeric, line)):
        return True
    if any(line[1:]) or len(line) < 2 or looks_numeric(line[0]):
        return False
    if set(line[0]) <= set("`-=_*~") and len(line[0]) > 2:
        return True
    after_gap = table.rows[at] - table.rows[at - 1] > 1
    usual_words = max(len(row[0].split()) for row in table.lines(0, min(at, 20)))
    return len(line[0].split()) > (usual_words if after_gap else usual_words + 1) or ":" in line[0]


def _without_repeats(body: Table, header: tuple[str | None, ...]) -> Table:
    """Drop the repeats of the header, which files have if they were joined end to end."""
    named = [(c, name) for c, name in zip(body.frame, header, strict=True) if name]
    if all(looks_numeric(name) for _, name in named):
        return body
    repeats = np.ones(body.height, dtype=bool)
    for column, name in named:
        repeats &= column.eq_missing(name).to_numpy()
        if not repeats.any():
            return body
    return body.without(repeats, "repeats of the header")


def _aligned(body: Table, names: list[str], width: int) -> list[str]:
    """Shift the names right if R's write.table left out the first. Refuse other long rows."""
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


def _named(body: Table, names: list[str], notes: Notes, remedy: str) -> Table:
    """Name the columns. Those that share a name but differ in content get their number added."""
    by_name: dict[str, list[pl.Series]] = {}
    for name, column in zip(names, body.frame, strict=True):
        if _UNNAMED.fullmatch(name):
            count = int(filled(column).sum())
            if count and not by_name:
                by_name[ROW_NAMES] = [column]
            elif count:
                cells = counted(count, "cell")
                line = f"column {column.name} has no name, so its {cells} went unread."
                notes.warn(f"{body.source}: {line}", "no name")
        elif name in by_name and year_in_header(name):
            cause = f"{body.source} has two columns named {quoted(name)}."
            raise DataError(cause, "Rename one.", remedy)
        elif name not in by_name or not column.equals(by_name[name][0]):
            by_name.setdefault(name, []).append(column)
    if not by_name:
        raise DataError(f"{body.source} has no column with a name.", "Give it a header row.")
    columns: dict[str, pl.Series] = {}
    for name, namesakes in by_name.items():
        unique = [f"{name} (column {c.name})" for c in namesakes] if len(namesakes) > 1 else [name]
        columns |= dict(zip(unique, namesakes, strict=True))
        if len(namesakes) > 1:
            notes.add(f"{body.source}: columns that share a name are read as {listing(unique)}.")
    factors = {name: body.factors[c.name] for name, c in columns.items() if c.name in body.factors}
    return replace(body, frame=pl.DataFrame(columns), from_frame=False, widths={}, factors=factors)


def without_keyless(table: Table, keys: Sequence[str], notes: Notes) -> Table:
    """The table less the totals and remarks among rows with nothing in the ``keys`` columns.

    Other rows with empty keys are kept, and cause an error later: they may be real records whose
    patch was written only on its first row.
    """
    first = table.frame[keys[0]]
    if not first.has_nulls() and filled(first.tail(20)).all():
        return table
    keyless = ~np.logical_or.reduce([filled(table.frame[key]) for key in keys])
    if keyless.all() or not 0 < keyless.sum() <= _MAX_TOTAL_ROWS:
        return table
    last = int(np.flatnonzero(~keyless)[-1])
    sums: dict[str, Floats] = {}
    kept, start = np.ones(table.height, dtype=bool), 0
    for at in np.flatnonzero(keyless).tolist():
        cells = {c: x for c, x in zip(table.columns, table.lines(at, at + 1)[0], strict=True) if x}
        numbers = [c for c, text in cells.items() if looks_numeric(text)]
        words = [text for c, text in cells.items() if c not in numbers]
        for column in set(numbers) - set(sums):
            text = table.frame[column]
            text = text.set(text.str.starts_with(EMPTY_FORMULA), None)
            sums[column] = np.nan_to_num(parse_numbers(Cells(table, (column,), text)).values)
        adds_up = (_holds_sums(sums, numbers, ~keyless, begin, at) for begin in (start, 0))
        total = any(is_named("total", word) for word in words) or (not words and any(adds_up))
        after_gap = at > last and table.rows[at] - table.rows[last] > at - last
        blank = not numbers and (at > last or all(w.lower() in table.style.missing for w in words))
        if total or after_gap or blank:
            kept[at] = False
            line = f"{table.source}, row {table.rows[at]} has nothing in column {quoted(keys[0])}."
            notes.warn(f"{line} It was taken for a total or a remark, and set aside.", TOTALS)
        start = at + 1
    return table.without(~kept, TOTALS)


def _holds_sums(
    values: dict[str, Floats], columns: list[str], records: Flags, start: int, at: int
) -> bool:
    """Whether row ``at`` holds the sums, or the means, of the records from ``start`` to it."""
    above = np.array([values[column][start:at][records[start:at]] for column in columns])
    in_row = [values[column][at] for column in columns]
    summaries = (above.sum(axis=1), above.mean(axis=1)) if above.shape[1] > 1 else ()
    return any(np.allclose(in_row, summary, rtol=0.01) for summary in summaries)
