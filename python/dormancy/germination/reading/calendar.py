"""Converting the days and dates in a trial's table to times since sowing."""

import numpy as np
import polars as pl

from dormancy.arrays import Floats
from dormancy.errors import DataError
from dormancy.germination.data.times import Times, from_days, in_days, latest, moment, rounded_times
from dormancy.germination.reading.plan import TrialRows
from dormancy.tables.dates import MINUTES_A_DAY, ordinals_of, parse_dates, times_of_day
from dormancy.tables.messages import advice, flag, quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.table import Cells, Table

#: Numbers this large are read as a spreadsheet's serial dates; this one is in 1954.
_MIN_SERIAL = 20_000


def holds_dates(cells: Cells) -> bool:
    numbers = parse_numbers(cells)
    texts, values = cells.text.filter(numbers.wrong).unique(), numbers.values
    if len(texts):
        return any(not np.isnan(ordinals_of(text.strip())).all() for text in texts)
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() >= _MIN_SERIAL)


def _as_cells(source: str, texts: list[str]) -> Cells:
    """Dates that stand in a header or an option, and not in a column."""
    frame = pl.DataFrame({"dates": texts})
    return Table(source, frame, np.ones(len(texts), dtype=np.int64)).cells("dates")


def dates_of(records: TrialRows, role: str) -> Cells:
    """The dates that an option such as "sowing" (the ``role``) gives: a column, or one date."""
    if column := records.plan.column(role):
        return records.cells(column)
    source, given = records.table.source, records.options.named.get(role)
    if given is None:
        cause = f"{source} goes by dates, and the date of sowing is not known."
        raise DataError(cause, advice("Give `sowing` a date or a column."))
    if np.isnan(ordinals_of(str(given))).all():
        raise DataError(
            f"{flag(role)} is {quoted(given)}, which is neither a column of {source} nor a "
            "date such as 2022-04-13."
        )
    return _as_cells(flag(role), [str(given)])


def visit_times(records: TrialRows) -> Times:
    """The time of each row, where a row is a visit."""
    cells = records.cells(records.columns("day", "date")[0])
    (times,) = elapsed(records, cells, dated=records.plan.dated)
    cells.refuse(~np.isfinite(times), "gives no time.", "Give every row its day or date.")
    return rounded_times(times)


def intervals(records: TrialRows) -> tuple[Floats, Floats]:
    """The start and the end of each row. An empty end is infinite."""
    opening, closing = map(records.cells, records.columns("start", "end"))
    starts, ends = elapsed(records, opening, closing, dated=records.plan.dated)
    opening.refuse(~np.isfinite(starts), "gives no start.", "Give every row its own.")
    remedy = "Give the visit before, and the visit that found the seeds."
    closing.refuse((ends <= starts) & (starts > 0), "is not after the start.", remedy)
    return starts, np.where(np.isnan(ends), np.inf, ends)


def header_times(records: TrialRows) -> Floats:
    """The time of each count, as [row, column], where there is a column per visit."""
    table, headers = records.table, records.plan.headers
    if not records.plan.dated:
        return np.broadcast_to(np.array(headers, dtype=float), (table.height, len(headers)))
    sowing, dates = sowing_and_dates(
        records, _as_cells(f"The header of {table.source}", list(headers))
    )
    return in_unit(records, dates - sowing[:, None])


def in_unit(records: TrialRows, days: Floats) -> Floats:
    """Days, rounded to the minute, in the trial's unit of time."""
    return np.asarray(from_days(np.round(days * MINUTES_A_DAY) / MINUTES_A_DAY, records.plan.unit))


def elapsed(records: TrialRows, *columns: Cells, dated: bool) -> list[Floats]:
    """Times or dates as times since sowing, with NaN where there is none."""
    limit = latest(records.plan.unit)
    if dated:
        parsed = _since_sowing(records, columns)
        problem = "is before the sowing, or over ten years after."
    else:
        parsed = [np.round(parse_numbers(cells).checked(), 9) for cells in columns]
        problem = f"is not a time since sowing, from 0 to {limit:,}."
    remedy = advice(f"Correct it, or `{'sowing' if dated else 'time_unit'}`.")
    for cells, times in zip(columns, parsed, strict=True):
        wrong = (times < 0) | ((times > limit) & np.isfinite(times))
        wrong = wrong[[wrong.argmax()]] if len(cells.text) == 1 else wrong
        cells.refuse_unless_missing(wrong, problem, remedy)
    return parsed


def _since_sowing(records: TrialRows, columns: tuple[Cells, ...]) -> list[Floats]:
    infinite = [c.flags(lambda text: text.str.contains("(?i)^inf(inity)?$")) for c in columns]
    given = [~(cells.missing | inf) for cells, inf in zip(columns, infinite, strict=True)]
    kept = zip(columns, given, strict=True)
    dated = (c if k.all() else c.table.keep(k).cells(*c.columns) for c, k in kept)
    sowing, *dates = sowing_and_dates(records, *dated)
    padded = [np.full(len(known), np.nan) for known in given]
    for column, known, ordinals in zip(padded, given, dates, strict=True):
        column[known] = ordinals
    return [in_unit(records, column - sowing) for column in padded]


def sowing_and_dates(records: TrialRows, *others: Cells) -> list[Floats]:
    """Each row's date of sowing, then the dates in some other cells, as day numbers.

    The time of day counts only in a trial that goes by hours.
    """
    cells = dates_of(records, "sowing")
    *dates, sowing = parse_dates([*others, cells], records.options.dayfirst, records.notes)
    if records.plan.unit == "hours":
        start, later = times_of_day(cells), [times_of_day(each) for each in others]
        if any(part.any() for part in later) and not start.any():
            records.notes.warn(
                "The sowing has no time of day, so hours count from midnight. Give it one, "
                "as in 2022-04-13 09:00."
            )
        sowing, dates = sowing + start, [d + part for d, part in zip(dates, later, strict=True)]
    return [np.broadcast_to(sowing, records.table.height), *dates]


def sowing_dates(records: TrialRows, others: Cells) -> tuple[Floats, Floats]:
    """Each row's day of sowing, and the days in some other cells, as whole day numbers."""
    visited = [records.cells(date) for date in records.columns("date")]
    if visited and not records.plan.dated:
        visits, dates = parse_dates([*visited, others], records.options.dayfirst, records.notes)
        return visits - np.floor(in_days(visit_times(records), records.plan.unit)), dates
    sowing, dates, *_ = sowing_and_dates(records, others, *visited)
    return np.floor(sowing), np.floor(dates)


def when(records: TrialRows, row: int, time: float) -> str:
    """A row's date, or else this time, and its place in the file, for a message."""
    table, column = records.table, records.plan.column("date")
    date = column and (table.frame[column][int(row)] or "").strip()
    return f"{date or moment(time, records.plan.unit)} ({table.source}, row {table.rows[row]})"
