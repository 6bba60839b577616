"""When each row of a trial's table was recorded, and the grid of sets by visits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError
from dormancy.germination.data.trial import MAX_DAYS
from dormancy.germination.reading.columns import Columns, flag
from dormancy.germination.reading.options import Options
from dormancy.limits import MAX_CELLS, check_limit
from dormancy.tables.dates import parse_dates, readings
from dormancy.tables.labels import Labels
from dormancy.tables.notes import quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.table import Cells, Style, Table


def whole_numbers(cells: Cells, least: int, most: int, what: str) -> Integers:
    """The cells as whole numbers, with -1 where one is missing."""
    values = parse_numbers(cells).checked()
    known = ~np.isnan(values)
    cells.refuse(
        known & ((values != np.round(values)) | (values < least) | (values > most)),
        f"is not {what}: a whole number from {least} to {most:,}. Correct it, or list it in "
        "missing= (--missing).",
    )
    return np.where(known, values, -1).astype(np.int64)


class Calendar:
    """Each row's day since sowing, from a column of days or from dates."""

    def __init__(self, columns: Columns, options: Options) -> None:
        self.columns, self.options, table = columns, options, columns.table
        by_dates = options.day is None and (options.date, options.sowing) != (None, None)
        self.day = None if by_dates else columns.one("day", options.day)
        self.date = columns.one("date", options.date)
        self.sowing: Cells | None = None
        if options.sowing is None or table.find(options.sowing):
            column = columns.one("sowing", options.sowing)
            self.sowing = None if column is None else table.cells(column)
        elif np.isnan(readings(str(options.sowing))).all():
            raise DataError(
                f"{flag('sowing')} is {quoted(options.sowing)}, which is neither a column of "
                f"{table.source} nor a date such as 2022-04-13."
            )
        else:
            frame = pl.DataFrame({"sowing": [str(options.sowing)]})
            self.sowing = Table(flag("sowing"), frame, np.array([1]), Style()).cells("sowing")

    @cached_property
    def days(self) -> Integers:
        table = self.columns.table
        if self.day is not None:
            days = whole_numbers(table.cells(self.day), 0, MAX_DAYS, "a day since sowing")
            table.cells(self.day).refuse(days < 0, "gives no day. Give every row its day.")
            return days
        date = self.date or self.columns.needed("day", None, f", or give {flag('date')}")
        if self.sowing is None:
            raise DataError(
                f"{table.source} has the dates of the visits, and not that of sowing. Give "
                f"{flag('sowing')} a date or a column."
            )
        visits, sowing = self._dates(table.cells(date), self.sowing)
        elapsed = visits - sowing
        table.cells(date).refuse(
            (elapsed < 0) | (elapsed > MAX_DAYS),
            f"is before the sowing, or over ten years after. Correct it, or {flag('sowing')}.",
        )
        return elapsed.astype(np.int64)

    def sowing_dates(self, others: Cells) -> tuple[Floats, Floats]:
        """Each row's date of sowing, and the dates in some other cells, as ordinals."""
        if self.date is not None:
            visits, dates = self._dates(self.columns.table.cells(self.date), others)
            return visits - self.days, dates
        if self.sowing is None:
            raise DataError(
                f"{others.table.source} goes by dates, and the trial has none. Give "
                f"{flag('sowing')} a date or a column."
            )
        sowing, dates = self._dates(self.sowing, others)
        return np.broadcast_to(sowing, self.days.shape), dates

    def _dates(self, *cells: Cells) -> list[Floats]:
        return parse_dates(cells, self.options.dayfirst, self.columns.notes)

    def when(self, row: int) -> str:
        """A row's date or day, and where it is."""
        table = self.columns.table
        date = self.date and (table.frame[self.date][int(row)] or "").strip()
        return f"{date or f'day {self.days[row]}'} ({table.source}, row {table.rows[row]})"


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a table by set and visit."""

    sets: Labels
    #: The visit of each row, counted within its set.
    visits: Integers
    #: As [set, visit]: a row of that visit, and its day; -1 past the set's last.
    rows: Integers
    days: Integers

    @classmethod
    def of(cls, source: str, sets: Labels, days: Integers) -> "Grid":
        keys = sets.codes.astype(np.int64) * (MAX_DAYS + 1) + days
        distinct, first, place = np.unique(keys, return_index=True, return_inverse=True)
        owners = distinct // (MAX_DAYS + 1)
        visits = np.arange(len(distinct)) - np.searchsorted(owners, owners)
        shape = len(sets.names), int(visits.max()) + 1
        check_limit(source, shape[0] * shape[1], MAX_CELLS, "visits of sets")
        rows = np.full(shape, -1)
        rows[owners, visits] = first
        return cls(sets, visits[place], rows, np.where(rows < 0, -1, days[rows]))

    def spread(self, values: Integers) -> Integers:
        """Values [row, ...] as [set, visit, ...], with -1 where there is no row."""
        grid = values[self.rows]
        grid[self.rows < 0] = -1
        return grid
