"""When each row of a trial's table was recorded, as a time since sowing."""

from functools import cached_property

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Floats
from dormancy.errors import DataError
from dormancy.germination.data.times import Times, from_days, in_days, latest, moment, tidied
from dormancy.germination.reading.columns import Columns, unit_in
from dormancy.germination.reading.options import Options
from dormancy.tables.dates import MINUTES_A_DAY, parse_dates, readings, times_of_day
from dormancy.tables.notes import quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.questions import flag
from dormancy.tables.table import Cells, Style, Table, is_missing

#: A spreadsheet's number for a date is at least this.
_SERIAL = 20_000


def one_cell(option: str, given: object, table: Table) -> Cells:
    """The date that an option gives in place of a column."""
    if np.isnan(readings(str(given))).all():
        raise DataError(
            f"{flag(option)} is {quoted(given)}, which is neither a column of {table.source} nor "
            "a date such as 2022-04-13."
        )
    frame = pl.DataFrame({option: [str(given)]})
    return Table(flag(option), frame, np.array([1]), Style()).cells(option)


class Calendar:
    """Times since sowing and their unit, from columns of times or of dates."""

    def __init__(self, columns: Columns, options: Options) -> None:
        self.columns, self.options, table = columns, options, columns.table
        #: None while nothing says.
        self.unit = options.time_unit
        #: The columns that time each row, where a row is a visit.
        self.day: str | None = None
        self.date: str | None = None
        self.sowing: Cells | None = None
        if options.sowing is not None and not table.find(options.sowing):
            self.sowing = one_cell("sowing", options.sowing, table)
        elif column := columns.one("sowing", options.sowing):
            self.sowing = table.cells(column)

    def take_unit(self, column: str, unit: str | None = None) -> None:
        """Take the unit from a column's name, unless it is known."""
        if self.unit is None:
            self.unit = unit or unit_in(column)
            if self.unit and self.unit != unit_in(column):
                self.columns.notes.add(
                    f"Times are taken to be in {self.unit}. If not, give {flag('time_unit')}."
                )

    def in_unit(self, days: Floats) -> Floats:
        """Differences between dates, which are in days unless another unit was asked for."""
        self.unit = self.unit or "days"
        return np.asarray(from_days(np.round(days * MINUTES_A_DAY) / MINUTES_A_DAY, self.unit))

    @cached_property
    def days(self) -> Times:
        """The time of each row, where a row is a visit."""
        columns, options, table = self.columns, self.options, self.columns.table
        by_dates = options.day is None and (options.date, options.sowing) != (None, None)
        self.day = None if by_dates else columns.one("day", options.day)
        self.date = columns.one("date", options.date)
        if self.day is None and self.date is None:
            remedy = f", or give {flag('date')}"
            self.day = columns.needed(
                "day", None, remedy, "day" if columns.matching("day") else "time"
            )
        if self.day is None:
            return tidied(self._since_sowing(table.cells(str(self.date)))[0])
        self.take_unit(self.day)
        times = self._numbers(table.cells(self.day))
        table.cells(self.day).refuse(~np.isfinite(times), "gives no day. Give every row its day.")
        return tidied(times)

    def holds_dates(self, cells: Cells) -> bool:
        numbers = parse_numbers(cells)
        texts, values = cells.text.filter(numbers.wrong).unique(), numbers.values
        if len(texts):
            return any(not np.isnan(readings(text.strip())).all() for text in texts)
        finite = values[np.isfinite(values)]
        return bool(len(finite) and finite.min() >= _SERIAL)

    def elapsed(self, *columns: Cells) -> list[Floats]:
        """Times or dates as times since sowing, with NaN where there is none."""
        if not any(map(self.holds_dates, columns)):
            return [self._numbers(cells) for cells in columns]
        return self._since_sowing(*columns, gaps=True)

    def _numbers(self, cells: Cells) -> Floats:
        times, most = parse_numbers(cells).checked(), latest(self.unit)
        cells.refuse(
            (times < 0) | ((times > most) & np.isfinite(times)),
            f"is not a time since sowing, from 0 to {most:,}. Correct it, or list it in missing= "
            "(--missing).",
        )
        return np.round(times, 9)

    def _since_sowing(self, *columns: Cells, gaps: bool = False) -> list[Floats]:
        given = [_has_date(cells) | (not gaps) for cells in columns]
        dated = [c.table.keep(k).cells(*c.columns) for c, k in zip(columns, given, strict=True)]
        sowing, *dates = self.with_sowing(*dated)
        found = []
        for cells, known, ordinals in zip(columns, given, dates, strict=True):
            spread = np.full(len(known), np.nan)
            spread[known] = ordinals
            times = self.in_unit(spread - sowing)
            wrong = (times < 0) | (times > latest(self.unit))
            cells.refuse(
                wrong if len(known) > 1 else np.array([wrong.any()]),
                f"is before the sowing, or over ten years after. Correct it, or {flag('sowing')}.",
            )
            found.append(times)
        return found

    def with_sowing(self, *others: Cells) -> list[Floats]:
        """Each row's date of sowing, then the dates in some other cells, as ordinals.

        The time of day counts only in a trial that goes by hours.
        """
        table = self.columns.table
        if self.sowing is None:
            raise DataError(
                f"{others[0].table.source} goes by dates, and the date of sowing is not known. "
                f"Give {flag('sowing')} a date or a column."
            )
        *dates, sowing = self._dates(*others, self.sowing)
        if self.unit == "hours":
            start, later = times_of_day(self.sowing), [times_of_day(cells) for cells in others]
            if any(part.any() for part in later) and not start.any():
                self.columns.notes.doubt(
                    "The sowing has no time of day, so hours count from midnight. Give it one, "
                    "as in 2022-04-13 09:00."
                )
            sowing, dates = sowing + start, [d + part for d, part in zip(dates, later, strict=True)]
        return [np.broadcast_to(sowing, table.height), *dates]

    def sowing_dates(self, others: Cells) -> tuple[Floats, Floats]:
        """Each row's day of sowing, and the days in some other cells, as ordinals."""
        if self.date is not None and self.day is not None:
            visits, dates = self._dates(self.columns.table.cells(self.date), others)
            return visits - np.floor(in_days(self.days, self.unit)), dates
        own = [self.columns.table.cells(self.date)] if self.date else []
        sowing, dates, *_ = self.with_sowing(others, *own)
        return np.floor(sowing), np.floor(dates)

    def _dates(self, *cells: Cells) -> list[Floats]:
        return parse_dates(cells, self.options.dayfirst, self.columns.notes)

    def when(self, row: int, time: float | None = None) -> str:
        """A row's date or time, and where it is."""
        table = self.columns.table
        date = self.date and (table.frame[self.date][int(row)] or "").strip()
        place, time = f"{table.source}, row {table.rows[row]}", self.days[row] if self.day else time
        return (
            f"{date or moment(time or 0, self.unit)} ({place})"
            if date or time is not None
            else place
        )


def _has_date(cells: Cells) -> Flags:
    text, codes = cells.distinct
    never = text.str.to_lowercase().is_in(["inf", "infinity"]).to_numpy()
    return np.asarray(~(is_missing(text, cells.table.style) | never)[codes])
