"""A table of text that keeps each cell's place in the file, and why any row was left out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from dormancy import limits
from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError, Remedy, listing, suggestion
from dormancy.tables.messages import counted, flag, offer, quoted
from dormancy.tables.names import folded, words
from dormancy.tables.writing import unguarded

#: The reason given for rows that the user's options leave out.
NOT_ASKED = "not asked for"
MISSING = frozenset(["", "na", "n/a", "n.a.", "nan", "#n/a", "<na>", "null", *"-\u2013\u2014"])
#: A workbook's formula with no stored result is read as this text, followed by the cell's address.
EMPTY_FORMULA = "#uncalculated "
_BLANKS = " \t\r\n\x0b\x0c\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
Distinct = tuple[pl.Series, Integers]  # the distinct texts, and each cell's index in them


@dataclass(frozen=True)
class Decision:
    """How a table is read: its layout, and the columns of each role, such as "patch" or "time".

    ``given`` has the roles that the user set; the rest were inferred.
    """

    layout: str
    roles: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    given: frozenset[str] = frozenset()

    def columns(self, *roles: str) -> tuple[str, ...]:
        return tuple(column for role in roles for column in self.roles.get(role, ()))

    def column(self, role: str) -> str | None:
        return next(iter(self.columns(role)), None)


@dataclass(frozen=True)
class Account:
    """What became of a table's ``rows``: how many were ``used``, and ``left`` out, by reason.

    ``zeros`` counts the zeros that the table did not spell out, by the reason for each.
    """

    decision: Decision
    columns: tuple[str, ...]
    rows: int
    used: int
    left: Mapping[str, int]
    zeros: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class CellFormat:
    """How a source spells its cells. ``separator`` is None for a workbook or a frame."""

    separator: str | None = None
    decimal: str | None = None
    missing: frozenset[str] = MISSING
    year_digits: str | None = None  # where the year is in a date such as 240511, as in "first-2"


@dataclass(frozen=True, eq=False)
class Table:
    """A frame of text, null where a cell is empty. ``rows`` has each row's number in the source.

    A grid is a table whose header has not been found yet: its columns are numbered from 1.
    """

    source: str
    frame: pl.DataFrame
    rows: Integers
    style: CellFormat = CellFormat()
    #: In a grid: whether the first row holds a frame's column names.
    from_frame: bool = False
    #: In a grid: the number of fields on each of the first lines of a text file.
    widths: dict[int, int] = field(default_factory=dict)
    #: The columns that the source declares to be factors, with any order of their levels.
    factors: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: Further names of columns, from a header of two rows.
    aliases: dict[str, str] = field(default_factory=dict)
    #: The number of rows under the header, and of those left out since, by reason.
    source_rows: int = 0
    left: dict[str, int] = field(default_factory=dict)
    #: After ``melted``: the former header of each cell of the stacked column, for messages.
    headers: pl.Series | None = None
    #: The cache of ``Cells.distinct``, by columns. Each list holds at most one item.
    _distinct: dict[tuple[str, ...], list[Distinct]] = field(default_factory=dict, init=False)

    @cached_property
    def columns(self) -> list[str]:
        return self.frame.columns

    @property
    def height(self) -> int:
        return len(self.rows)

    def cells(self, *columns: str) -> "Cells":
        """The cells of these columns, stacked one under the other."""
        cells = Cells(self, columns, pl.concat([self.frame.get_column(c) for c in columns]))
        vars(cells)["_cache"] = self._distinct.setdefault(columns, [])
        return cells

    def keep(self, rows: Flags) -> Self:
        if rows.all():
            return self
        frame, headers = self.frame.filter(mask := pl.Series(rows)), self.headers
        headers = None if headers is None else headers.filter(mask)
        return replace(self, frame=frame, rows=self.rows[rows], headers=headers)

    def without(self, rows: Flags, reason: str) -> Self:
        """The table less these rows, which its account will show with this reason."""
        if not (count := int(np.count_nonzero(rows))):
            return self
        left = self.left | {reason: self.left.get(reason, 0) + count}
        return replace(self.keep(~rows), left=left)

    def account(self, decision: Decision) -> Account:
        """The record of the columns' roles and the rows left out, taking all the rest as used."""
        return Account(decision, tuple(self.columns), self.source_rows, self.height, self.left)

    def part(self, start: int, stop: int | None = None) -> Self:
        return replace(self, frame=self.frame[start:stop], rows=self.rows[start:stop])

    def lines(self, start: int, stop: int | None = None) -> list[list[str]]:
        """Rows ``start`` to ``stop``, as lists of tidy text."""
        part = self.frame[start:stop]
        flat = pl.Series([cell for row in part.rows() for cell in row], dtype=pl.String)
        cells = tidy(flat, self.style).to_list()
        return [cells[at : at + part.width] for at in range(0, len(cells), part.width)]

    def error(self, problem: str, *remedies: Remedy | str) -> DataError:
        """An error that starts with the name of the source."""
        return DataError(f"{self.source}: {problem}", *remedies)

    def find(self, name: object) -> str | None:
        """The column of this name, whatever its case, spaces and accents."""
        if str(name) in self.columns:
            return str(name)
        for key in (folded, words):
            wanted = key(str(name))
            found = [column for column in self.columns if key(column) == wanted]
            if wanted and len(found) == 1:
                return found[0]
        return self.aliases.get(folded(name))

    def column(self, name: object, option: str) -> str:
        """The column that an option names."""
        if (found := self.find(name)) is not None:
            return found
        if namesakes := [c for c in self.columns if c.startswith(f"{name} (column ")]:
            cause = f"{self.source} has {len(namesakes)} columns named {quoted(name)}."
            raise DataError(cause, f"In {flag(option)}, give one of {listing(namesakes)}.")
        cause = f"{self.source} has no column {quoted(name)}, which {flag(option)} asks for."
        raise DataError(cause, suggestion(name, self.columns))


@dataclass(frozen=True, eq=False)
class Cells:
    """One or more columns of a table, end to end. ``owner`` names a cell's species in messages."""

    table: Table
    columns: tuple[str, ...]
    text: pl.Series
    owner: Callable[[int], str] = lambda at: ""
    _cache: list[Distinct] = field(default_factory=list, init=False)

    @property
    def distinct(self) -> Distinct:
        """The distinct tidy texts, and each cell's index in them, so each is parsed only once."""
        if self._cache:
            return self._cache[0]
        codes = _plain_integers(self.text)
        if codes is None:
            kind = pl.Categorical(pl.Categories.random())
            codes = self.text.fill_null("").cast(kind).to_physical().to_numpy()
        example = np.full(int(codes.max(initial=0)) + 1, -1, dtype=np.int64)
        example[codes] = np.arange(len(codes), dtype=np.uint32)
        used = example >= 0
        if not used.all():
            codes = (np.cumsum(used, dtype=np.int32) - 1)[codes]
        text = tidy(self.text.gather(example[used]), self.table.style)
        if self.table.style.separator is None:
            refuse_formulas(text.filter(text.str.starts_with(EMPTY_FORMULA)), self.table.source)
        self._cache.append((text, codes))
        return text, codes

    def flags(self, test: Callable[[pl.Series], pl.Series]) -> Flags:
        """The cells whose tidy text passes a test."""
        text, codes = self.distinct
        return test(text).to_numpy()[codes]

    @property
    def missing(self) -> Flags:
        text, codes = self.distinct
        return is_missing(text, self.table.style)[codes]

    def row(self, at: int) -> int:
        return int(self.table.rows[at % self.table.height])

    def place(self, at: int) -> str:
        """Where a cell is, for a message: its file, row and column."""
        column, headers = self.columns[at // self.table.height], self.table.headers
        if headers is not None and headers.name == column:
            column = headers[int(at % self.table.height)]
        return f"{self.table.source}, row {self.row(at)}, column {quoted(column)}{self.owner(at)}"

    def error(self, at: int, problem: str, *remedies: Remedy | str) -> DataError:
        """The error for one cell: its place, its text, then ``problem``."""
        text = (self.text[int(at)] or "").strip()
        shown = quoted(text) if text else "an empty cell"
        return DataError(f"{self.place(at)}: {shown} {problem}", *remedies)

    def refuse(self, wrong: Flags, problem: str, *remedies: Remedy | str) -> None:
        """Raise the error for the first wrong cell, if there is one."""
        if count := int(np.count_nonzero(wrong)):
            more = f" ({count:,} cells are like this.)" if count > 1 else ""
            raise self.error(int(wrong.argmax()), problem + more, *remedies)

    def refuse_unless_missing(self, wrong: Flags, problem: str, *remedies: Remedy | str) -> None:
        """As ``refuse``, for cells that may be marks for no value."""
        if wrong.any():
            marks = sorted(set(tidy(self.text.filter(pl.Series(wrong)).unique(), self.table.style)))
            words = (
                f"Correct it, or list it in {flag('missing')}. Listing {listing(marks)} would "
                f"leave {counted(int(wrong.sum()), 'cell')} without a value."
            )
            self.refuse(wrong, problem, *remedies, offer(words, missing=marks))


def refuse_formulas(texts: Iterable[str], source: str) -> None:
    """Raise an error if any of these cells holds a formula with no result."""
    names = [text.removeprefix(EMPTY_FORMULA) for text in texts if text.startswith(EMPTY_FORMULA)]
    if names:
        names.sort(key=lambda name: (len(name), name))
        cause = f"{source} has formulas that were never calculated, in {listing(names)}."
        remedy = "Open the workbook in Excel or LibreOffice, recalculate it, and save it."
        raise DataError(cause, remedy)


def _plain_integers(text: pl.Series) -> Integers | None:
    """Small whole numbers serve as their own codes, which is far quicker than hashing them."""
    if text.head(100).cast(pl.UInt32, strict=False).has_nulls():
        return None
    numbers = text.cast(pl.UInt32, strict=False)
    if numbers.has_nulls() or (numbers > len(text)).any():
        return None
    counts = np.bincount(codes := numbers.to_numpy())
    digits = len(text) + sum(int(counts[10**power :].sum()) for power in range(1, 10))
    return codes if digits == text.str.len_bytes().sum() else None  # or "01" would merge with "1"


def tidy(text: pl.Series, style: CellFormat) -> pl.Series:
    """Text without the spaces around it, with plain spaces and composed accents; "" if empty."""
    text = text.fill_null("").str.strip_chars(_BLANKS)
    if style.separator and text.str.starts_with("'").any():
        text = unguarded(text)  # less the apostrophe that keeps a spreadsheet from running a cell
    if (text.str.len_bytes() != text.str.len_chars()).any():
        text = text.str.normalize("NFC").str.replace_all(r"\p{Zs}", " ")
        text = text.str.replace_all("[\xad\u200b\u2060\ufeff]", "")
    return text


def is_missing(text: pl.Series, style: CellFormat) -> Flags:
    """Which tidy texts stand for no value."""
    return text.str.to_lowercase().is_in(list(style.missing)).to_numpy()


def filled(column: pl.Series) -> Flags:
    """Which cells hold more than spaces."""
    if column.null_count() == len(column):
        return np.zeros(len(column), dtype=bool)
    flags = column.is_between(pl.lit("!"), pl.lit("~")).fill_null(False).to_numpy(writable=True)
    if not flags.all():  # only text that does not start with a visible ASCII sign needs trimming
        unsure = np.flatnonzero(~flags)
        flags[unsure] = (column.gather(unsure).str.strip_chars(_BLANKS) != "").fill_null(False)
    return flags


def grid_of(source: str, columns: Sequence[pl.Series], first: int, style: CellFormat) -> Table:
    """The grid of these columns, whose rows count from ``first``, less empty rows and columns."""

    def has_text(column: pl.Series) -> bool:  # the first cells nearly always settle it, and sooner
        first_cells = column.head(50).to_list()
        return bool(any(c and c.strip(_BLANKS) for c in first_cells) or filled(column).any())

    used = {str(at): column for at, column in enumerate(columns, 1) if has_text(column)}
    if not used:
        raise DataError(f"{source} is empty.")
    frame = pl.DataFrame(used)
    kept = filled(frame.to_series())
    for column in frame.get_columns()[1:]:
        if kept.all():
            break
        empty = np.flatnonzero(~kept)
        kept[empty] = filled(column.gather(empty))
    rows = np.arange(first, first + frame.height, dtype=np.uint32)
    return Table(source, frame, rows, style).keep(kept)


def melted(
    table: Table, columns: list[str], value: str, labels: dict[str, list[str]], kept: Flags | None
) -> Table:
    """The table in long form: ``columns`` are stacked into one column called ``value``.

    ``labels`` are further new columns, each with a label for each of ``columns``. ``kept`` flags
    the cells to keep, column after column. Messages still name a cell's own row and header.
    """
    rest = table.frame.drop(columns)
    if taken := [column for column in rest.columns if column in (value, *labels)]:
        cause = f"{table.source} has a column {listing(taken)} beside {listing(columns, 3)}."
        raise DataError(cause, "Rename it, so that those can be turned into rows.")
    size = table.height * len(columns)
    limits.check_limit(table.source, size, limits.MAX_CELLS, "cells to turn into rows")
    cells = np.arange(size) if kept is None else np.flatnonzero(kept)
    if not len(cells):
        raise DataError(f"{table.source} has no values in {listing(columns)}.")
    across, down = np.divmod(cells, table.height)  # each cell's column and row
    new = [pl.Series(name, texts, dtype=pl.String).gather(across) for name, texts in labels.items()]
    new.append(table.cells(*columns).text.gather(cells).alias(value))
    frame = pl.DataFrame([*(column.gather(down) for column in rest), *new])
    headers, listed = pl.Series(value, columns)[across], len(cells) + sum(table.left.values())
    return replace(table, frame=frame, rows=table.rows[down], headers=headers, source_rows=listed)
