"""A table of text whose cells keep their row and column in the file, for error messages."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError, Remedy, listing, suggestion
from dormancy.tables.decision import Account, Decision
from dormancy.tables.names import folded, words
from dormancy.tables.notes import counted, quoted
from dormancy.tables.questions import flag, offer
from dormancy.tables.writing import unguarded

MISSING = frozenset(["", "na", "n/a", "n.a.", "nan", "#n/a", "<na>", "null", *"-\u2013\u2014"])
#: What stands in a workbook's cell, before its name, if its formula has no stored result.
UNCALCULATED = "#uncalculated "
_BLANKS = " \t\r\n\x0b\x0c\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"


@dataclass(frozen=True)
class Style:
    """How a source spells its cells. ``separator`` is None for a workbook or a frame."""

    separator: str | None = None
    decimal: str | None = None
    missing: frozenset[str] = MISSING
    year_digits: str | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """Text, null where a cell is empty. ``rows`` has the number of each row in its source.

    A grid is a table whose header has not been found yet: its columns are numbered from 1.
    """

    source: str
    frame: pl.DataFrame
    rows: Integers
    style: Style = Style()
    #: In a grid: whether the first row holds a frame's column names.
    named: bool = False
    #: In a grid: the number of fields on each of the first lines of a text file.
    widths: dict[int, int] = field(default_factory=dict)
    #: The columns that the source declares to be factors, with any order of their levels.
    factors: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: Further names of columns, from a header of two rows.
    aliases: dict[str, str] = field(default_factory=dict)
    #: The number of rows under the header, and of those left out since, by reason.
    listed: int = 0
    left: dict[str, int] = field(default_factory=dict)
    #: If one column was made of several: under its name, the header that each cell had.
    headers: pl.Series | None = None

    @cached_property
    def columns(self) -> list[str]:
        return self.frame.columns

    @cached_property
    def _parsed(self) -> dict[tuple[str, ...], list[tuple[pl.Series, Integers]]]:
        return {}

    @property
    def height(self) -> int:
        return len(self.rows)

    def cells(self, *columns: str) -> "Cells":
        """These columns, one under the other."""
        cells = Cells(self, columns, pl.concat([self.frame.get_column(c) for c in columns]))
        vars(cells)["_kept"] = self._parsed.setdefault(columns, [])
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
        return Account(decision, tuple(self.columns), self.listed, self.height, self.left)

    def part(self, start: int, stop: int | None = None) -> Self:
        return replace(self, frame=self.frame[start:stop], rows=self.rows[start:stop])

    def lines(self, start: int, stop: int | None = None) -> list[list[str]]:
        """A few rows, as tidy text."""
        part = self.frame[start:stop]
        flat = pl.Series([cell for row in part.rows() for cell in row], dtype=pl.String)
        cells = tidy(flat, self.style).to_list()
        return [cells[at : at + part.width] for at in range(0, len(cells), part.width)]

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
        found = self.find(name)
        if found is not None:
            return found
        if twins := [c for c in self.columns if c.startswith(f"{name} (column ")]:
            cause = f"{self.source} has {len(twins)} columns named {quoted(name)}."
            raise DataError(cause, f"In {flag(option)}, give one of {listing(twins)}.")
        cause = f"{self.source} has no column {quoted(name)}, which {flag(option)} asks for."
        raise DataError(cause, suggestion(name, self.columns))


@dataclass(frozen=True, eq=False)
class Cells:
    """One or more columns of a table, end to end. ``owner`` names a cell's species in messages."""

    table: Table
    columns: tuple[str, ...]
    text: pl.Series
    owner: Callable[[int], str] = lambda at: ""
    #: The cache of ``distinct``, which the table shares between its calls of ``cells``.
    _kept: list[tuple[pl.Series, Integers]] = field(default_factory=list, init=False)

    @property
    def distinct(self) -> tuple[pl.Series, Integers]:
        """Tidy texts, and each cell's position among them, so that each is parsed only once."""
        if self._kept:
            return self._kept[0]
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
            refuse_uncalculated(text.filter(text.str.starts_with(UNCALCULATED)), self.table.source)
        self._kept.append((text, codes))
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


def refuse_uncalculated(texts: Iterable[str], source: str) -> None:
    """Raise an error if any of these cells holds a formula with no result."""
    names = [text.removeprefix(UNCALCULATED) for text in texts if text.startswith(UNCALCULATED)]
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


def tidy(text: pl.Series, style: Style) -> pl.Series:
    """Text without the spaces around it, with plain spaces and composed accents; "" if empty."""
    text = text.fill_null("").str.strip_chars(_BLANKS)
    if style.separator and text.str.starts_with("'").any():
        text = unguarded(text)
    if (text.str.len_bytes() != text.str.len_chars()).any():
        text = text.str.normalize("NFC").str.replace_all(r"\p{Zs}", " ")
        text = text.str.replace_all("[\xad\u200b\u2060\ufeff]", "")
    return text


def is_missing(text: pl.Series, style: Style) -> Flags:
    """Which tidy texts stand for no value."""
    return text.str.to_lowercase().is_in(list(style.missing)).to_numpy()


def filled(column: pl.Series) -> Flags:
    """Which cells hold more than spaces."""
    if column.null_count() == len(column):
        return np.zeros(len(column), dtype=bool)
    found = column.is_between(pl.lit("!"), pl.lit("~")).fill_null(False).to_numpy(writable=True)
    if not found.all():  # only text that does not start with a visible ASCII sign needs trimming
        others = np.flatnonzero(~found)
        found[others] = (column.gather(others).str.strip_chars(_BLANKS) != "").fill_null(False)
    return found


def grid_of(source: str, columns: Sequence[pl.Series], first: int, style: Style) -> Table:
    """The grid of these columns, whose rows count from ``first``, less empty rows and columns."""
    numbered = enumerate(columns, 1)
    used = {str(at): c for at, c in numbered if filled(c.head(50)).any() or filled(c).any()}
    if not used:
        raise DataError(f"{source} is empty.")
    frame = pl.DataFrame(used)
    kept = filled(frame.to_series())
    for column in frame.get_columns()[1:]:
        if kept.all():
            break
        open_rows = np.flatnonzero(~kept)
        kept[open_rows] = filled(column.gather(open_rows))
    rows = np.arange(first, first + frame.height, dtype=np.uint32)
    return Table(source, frame, rows, style).keep(kept)
