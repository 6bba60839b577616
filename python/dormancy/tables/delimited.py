"""Reading CSV and other delimited text into a grid of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from statistics import median_high

import polars as pl

from dormancy import limits
from dormancy.errors import DataError
from dormancy.tables.names import candidates
from dormancy.tables.table import Table, grid_of
from dormancy.tables.unpacking import CELL_BYTES, File

_SEPARATORS = "\t;,|"
_SAMPLE_LINES = 200
_EXTRA_CELLS = 50  # a line with this many cells over twice the usual number is irregular


def delimited_grid(data: bytes, file: File) -> Table:
    """Split UTF-8 text into cells, finding its separator."""
    first, separator = 1, None  # ``first`` is the number, in the file, of the grid's first row
    # Excel's convention: a first line such as "sep=;" declares the separator.
    if declared := re.match(rb'"?sep=([\t;,| ])"?[;,\t]*\n', data):
        first, separator, data = 2, declared[1].decode(), data[declared.end() :]
    if data.endswith(b"\n\n"):
        data = data.rstrip(b"\n")
    sample = [line.decode() for line in islice(io.BytesIO(data), _SAMPLE_LINES)]
    file.reserve(sum(map(len, sample)), "letters in its first lines", CELL_BYTES // 6)
    separator = separator or _separator(sample)
    widths = [len(row) for row in _split_lines(sample, separator)]
    width = median_high(widths or [0])
    limits.check_limit(file.name, width, limits.MAX_COLUMNS, "columns")
    lines = data.count(b"\n", 0, -1) + 1
    file.reserve(lines * max(width, 1), "cells", CELL_BYTES)
    regular = len(sample) == _SAMPLE_LINES and max(widths, default=0) <= 2 * width + _EXTRA_CELLS
    by_polars = _by_polars(data, separator, widths) if regular else None
    columns = by_polars or _by_csv(data, separator, first, file)
    if b'"' in data and (not by_polars or lines > len(by_polars[0])):
        _refuse_swallowed_rows(columns, file.name, separator, first, width)
    grid = grid_of(file.name, columns, first, replace(file.style, separator=separator))
    return replace(grid, widths=dict(enumerate(widths, first)))


def _separator(sample: list[str]) -> str:
    """The separator that splits most lines alike. A comma comes last: it may mark decimals."""
    lines = [line[:20_000] for line in sample if line.strip() and not line.startswith("#")]
    lines = lines or sample

    def agreement(separator: str) -> float:
        """The mean of two counts: of lines that are split, and of those at the commonest width."""
        widths = Counter(len(row) for row in _split_lines(lines, separator) if len(row) > 1)
        return (widths.total() + max(widths.values(), default=0)) / 2

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    if best < len(lines) / 4 and agreement(" ") > len(lines) / 2:
        return " "
    if not best:
        return ","

    def names_columns(separator: str) -> bool:
        rows = _split_lines(lines[:20], separator)
        return any(candidates("patch", r[:50]) and candidates("time", r[:50]) for r in rows)

    likely = [separator for separator in _SEPARATORS if scores[separator] >= 0.75 * best]
    return next(filter(names_columns, likely), likely[0]) if len(likely) > 1 else likely[0]


def _split_lines(lines: list[str], separator: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(lines, delimiter=separator, skipinitialspace=True)
    except csv.Error:
        return


def _by_polars(data: bytes, separator: str, widths: list[int]) -> list[pl.Series] | None:
    """Parse a long file quickly, with polars. None if the text is too irregular for that."""
    if separator == " " or not widths or max(widths) < 2:
        return None
    if b'"' in data and (f'{separator} "'.encode() in data or b'\n "' in data):
        return None
    width = max(widths)
    if widths[0] < width:  # polars takes the number of columns from the first line
        data = (separator * (width - 1) + "\n").encode() + data
    try:
        frame = pl.read_csv(data, has_header=False, separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    return frame.slice(int(widths[0] < width)).get_columns()


def _by_csv(data: bytes, separator: str, first: int, file: File) -> list[pl.Series]:
    """Parse with the csv module, which is slower, but takes ragged lines and stray quotes."""
    file.reserve(data.count(separator.encode()) + 2 * data.count(b"\n"), "uneven cells", CELL_BYTES)
    end = "\0"  # not in the text, and swallowed only by a quotation that is never closed
    lines = io.StringIO(data.decode() + "\n" + end, newline="\n")
    rows: list[list[str]] = []
    try:
        rows.extend(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        rows.append([])
    if rows.pop() != [end]:
        raise DataError(
            f"{file.name}, row {len(rows) + first}: a quotation mark is opened and not closed, "
            "or a cell is far too long. Correct that row."
        )
    return _columns(rows, file.name, first)


def _columns(rows: list[list[str]], source: str, first: int) -> list[pl.Series]:
    """The rows as columns. Past the usual width, only columns that hold something are built."""
    usual = max(1, median_high(map(len, rows or [[]])))
    beyond = {at for row in rows if len(row) > usual for at in range(usual, len(row)) if row[at]}
    limits.check_limit(source, usual + len(beyond), limits.MAX_COLUMNS, "columns")
    if len(rows) * len(beyond) > max(limits.MAX_EMPTY_SHEET_CELLS, 20 * sum(map(len, rows))):
        at = max(range(len(rows)), key=lambda at: len(rows[at]))
        raise DataError(
            f"{source}, row {at + first} has {len(rows[at]):,} cells, where most rows have "
            f"{usual:,}. Correct or delete that row."
        )
    columns = [pl.Series([], dtype=pl.String)] * (max(beyond, default=usual - 1) + 1)
    for at in (*range(usual), *beyond):
        columns[at] = pl.Series([r[at] if at < len(r) else None for r in rows], dtype=pl.String)
    return columns


def _refuse_swallowed_rows(
    columns: list[pl.Series], source: str, separator: str, first: int, width: int
) -> None:
    """Refuse a quoted cell that seems to hold whole rows, as two ditto marks (") would cause."""
    number = re.compile(rf"(^|[{separator}])\d[\d./-]*([{separator}]|$)", re.M)
    for place, column in enumerate(columns):
        for at in column.str.contains("\n", literal=True).arg_true() if len(column) else ():
            text = column[at]
            *inner, last = (line.count(separator) for line in text.split("\n")[1:])
            like_rows = last == place or max(inner, default=0) >= width - 1
            if like_rows and text.count(separator) >= max(2, width - 2) and number.search(text):
                raise DataError(
                    f"{source}, row {at + first}: a quotation mark opens a cell that runs on to "
                    f"row {at + first + len(inner) + 1}, and would swallow the rows between. If "
                    "it is a ditto mark, write out the value; otherwise remove it."
                )
