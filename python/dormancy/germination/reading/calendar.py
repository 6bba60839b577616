"""Converting the days and dates in a trial's table to times since sowing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from dormancy.arrays import Floats
from dormancy.errors import DataError
from dormancy.germination.data.times import Times, from_days, in_days, latest, moment, tidied
from dormancy.germination.reading.plan import VISITS, TrialPlan, TrialRows
from dormancy.tables.dates import MINUTES_A_DAY, ordinals_of, parse_dates, times_of_day
from dormancy.tables.messages import advice, flag, quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.table import Cells, Style, Table

#: A spreadsheet's number for a date is at least this.
_SERIAL = 20_000


def holds_dates(cells: Cells) -> bool:
    numbers = parse_numbers(cells)
    texts, values = cells.text.filter(numbers.wrong).unique(), numbers.values
    if len(texts):
        return any(not np.isnan(ordinals_of(text.strip())).all() for text in texts)
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() >= _SERIAL)


def as_cells(source: str, texts: list[str]) -> Cells:
    """Dates that stand in a header or an option, and not in a column."""
    frame = pl.DataFrame({"dates": texts})
    return Table(source, frame, np.ones(len(texts), dtype=np.int64), Style()).cells("dates")


@dataclass(frozen=True)
class Calendar:
    """Times since sowing, from columns of times or of dates."""

    records: TrialRows
    plan: TrialPlan

    def dates_of(self, role: str) -> Cells:
        """The column of a role, or the date that its option gives in place of one."""
        if column := self.plan.column(role):
            return self.records.cells(column)
        source, given = self.records.table.source, self.records.options.named.get(role)
        if given is None:
            cause = f"{source} goes by dates, and the date of sowing is not known."
            raise DataError(cause, advice("Give `sowing` a date or a column."))
        if np.isnan(ordinals_of(str(given))).all():
            raise DataError(
                f"{flag(role)} is {quoted(given)}, which is neither a column of {source} nor a "
                "date such as 2022-04-13."
            )
        return as_cells(flag(role), [str(given)])

    @cached_property
    def days(self) -> Times:
        """The time of each row, where a row is a visit."""
        cells = self.records.cells(self.plan.columns("day", "date")[0])
        (times,) = self.elapsed(cells, dated=self.plan.dated)
        cells.refuse(~np.isfinite(times), "gives no time.", "Give every row its day or date.")
        return tidied(times)

    def intervals(self) -> tuple[Floats, Floats]:
        """The start and the end of each row. An empty end is infinite."""
        opening, closing = map(self.records.cells, self.plan.columns("start", "end"))
        starts, ends = self.elapsed(opening, closing, dated=self.plan.dated)
        opening.refuse(~np.isfinite(starts), "gives no start.", "Give every row its own.")
        remedy = "Give the visit before, and the visit that found the seeds."
        closing.refuse((ends <= starts) & (starts > 0), "is not after the start.", remedy)
        return starts, np.where(np.isnan(ends), np.inf, ends)

    def of_headers(self) -> Floats:
        """The time of each count, as [row, column], where there is a column per visit."""
        table, headers = self.records.table, self.plan.headers
        if not self.plan.dated:
            return np.broadcast_to(np.array(headers, dtype=float), (table.height, len(headers)))
        sowing, dates = self.with_sowing(as_cells(f"The header of {table.source}", list(headers)))
        return self.in_unit(dates - sowing[:, None])

    def in_unit(self, days: Floats) -> Floats:
        return np.asarray(from_days(np.round(days * MINUTES_A_DAY) / MINUTES_A_DAY, self.plan.unit))

    def elapsed(self, *columns: Cells, dated: bool) -> list[Floats]:
        """Times or dates as times since sowing, with NaN where there is none."""
        most = latest(self.plan.unit)
        if dated:
            found = self._since_sowing(columns)
            problem = "is before the sowing, or over ten years after."
        else:
            found = [np.round(parse_numbers(cells).checked(), 9) for cells in columns]
            problem = f"is not a time since sowing, from 0 to {most:,}."
        remedy = advice(f"Correct it, or `{'sowing' if dated else 'time_unit'}`.")
        for cells, times in zip(columns, found, strict=True):
            wrong = (times < 0) | ((times > most) & np.isfinite(times))
            wrong = wrong[[wrong.argmax()]] if len(cells.text) == 1 else wrong
            cells.refuse_unless_missing(wrong, problem, remedy)
        return found

    def _since_sowing(self, columns: tuple[Cells, ...]) -> list[Floats]:
        endless = [c.flags(lambda text: text.str.contains("(?i)^inf(inity)?$")) for c in columns]
        given = [~(cells.missing | inf) for cells, inf in zip(columns, endless, strict=True)]
        kept = zip(columns, given, strict=True)
        dated = (c if k.all() else c.table.keep(k).cells(*c.columns) for c, k in kept)
        sowing, *dates = self.with_sowing(*dated)
        found = [np.full(len(known), np.nan) for known in given]
        for spread, known, ordinals in zip(found, given, dates, strict=True):
            spread[known] = ordinals
        return [self.in_unit(spread - sowing) for spread in found]

    def with_sowing(self, *others: Cells) -> list[Floats]:
        """Each row's date of sowing, then the dates in some other cells, as ordinals.

        The time of day counts only in a trial that goes by hours.
        """
        *dates, sowing = self._dates(*others, cells := self.dates_of("sowing"))
        if self.plan.unit == "hours":
            start, later = times_of_day(cells), [times_of_day(each) for each in others]
            if any(part.any() for part in later) and not start.any():
                self.records.notes.warn(
                    "The sowing has no time of day, so hours count from midnight. Give it one, "
                    "as in 2022-04-13 09:00."
                )
            sowing, dates = sowing + start, [d + part for d, part in zip(dates, later, strict=True)]
        return [np.broadcast_to(sowing, self.records.table.height), *dates]

    def sowing_dates(self, others: Cells) -> tuple[Floats, Floats]:
        """Each row's day of sowing, and the days in some other cells, as ordinals."""
        own = [self.records.cells(date) for date in self.plan.columns("date")]
        if own and not self.plan.dated:
            visits, dates = self._dates(*own, others)
            return visits - np.floor(in_days(self.days, self.plan.unit)), dates
        sowing, dates, *_ = self.with_sowing(others, *own)
        return np.floor(sowing), np.floor(dates)

    def _dates(self, *cells: Cells) -> list[Floats]:
        return parse_dates(cells, self.records.options.dayfirst, self.records.notes)

    def when(self, row: int, time: float | None = None) -> str:
        """A row's date or time, and where it is."""
        table, column = self.records.table, self.plan.column("date")
        date = column and (table.frame[column][int(row)] or "").strip()
        if time is None:
            time = (self.days if self.plan.layout == VISITS else self.intervals()[1])[row]
        return f"{date or moment(time, self.plan.unit)} ({table.source}, row {table.rows[row]})"
