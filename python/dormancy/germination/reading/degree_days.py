"""Degree days for each set of seeds: from a column of them, temperatures, or a weather table."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import DataError, listing
from dormancy.germination.data.degree_days import from_temperatures, from_visits
from dormancy.germination.data.times import MAX_DAYS, Times, from_days, in_days
from dormancy.germination.reading import calendar
from dormancy.germination.reading.deciding.names import USUAL_HEADERS, named_like
from dormancy.germination.reading.observations import Observations, VisitGrid
from dormancy.germination.reading.plan import TrialRows
from dormancy.tables.dates import iso_date
from dormancy.tables.headers import with_header
from dormancy.tables.messages import advice, condition, counted, flag, quoted, spell_flags
from dormancy.tables.names import folded
from dormancy.tables.numbers import parse_numbers, whole_numbers
from dormancy.tables.table import Cells, Table

BASE = 5.0  # the default temperature above which degree days count
_PLAUSIBLE = (-90, 130)  # in Celsius or in Fahrenheit


def degree_days(records: TrialRows, seen: Observations) -> list[Floats]:
    """For each set, the degree days summed to each day up to its last visit; [] if no data."""
    given, notes = records.options.named.get("temperature"), records.notes
    grid = replace(seen.grid, days=in_days(seen.grid.days, records.plan.unit))
    if column := records.plan.column("degree_days"):
        return list(_between_visits(records.cells(column), records, grid))
    if column := records.plan.column("temperature"):
        known = _at_visits(records.cells(column), _temperatures(records.cells(column)), grid)
        daily = [np.interp(np.arange(last + 1), days, values) for days, values, last in known]
        notes.add("Temperatures between visits are interpolated in a straight line.")
    elif given is None:
        return []
    elif isinstance(given, Real):
        if not _PLAUSIBLE[0] < float(given) < _PLAUSIBLE[1]:
            raise DataError(f"{flag('temperature')} is {given}, which is not a temperature.")
        daily = [np.full(last + 1, float(given)) for last in _last_days(grid)]
    else:
        daily = list(_from_weather(given, records, grid))
    base = BASE if records.options.base is None else float(records.options.base)
    notes.add(f"Degree days count the daily mean temperature above a base of {base:g}.")
    sums = [from_temperatures(temperatures, base) for temperatures in daily]
    cold = np.array([not curve[-1] for curve in sums])[seen.owners]  # by tracked seed, or by set
    if (cold := cold & (seen.counts > 0).any(axis=(1, 2))).any():
        notes.warn(
            f"Seeds germinated in {listing(np.array(seen.labels)[cold], 3)}, where it was never "
            + spell_flags(f"warmer than the base of {base:g}. Give a lower `base`.")
        )
    return sums


def _last_days(grid: VisitGrid) -> list[int]:
    return [int(day) for day in np.ceil(np.round(grid.days.max(axis=1), 9))]


def _temperatures(cells: Cells) -> Floats:
    values = parse_numbers(cells).checked()
    wrong = (values < _PLAUSIBLE[0]) | (values > _PLAUSIBLE[1])
    cells.refuse_unless_missing(wrong, "is not a temperature.")
    return values


def _at_visits(cells: Cells, values: Floats, grid: VisitGrid) -> list[tuple[Times, Floats, int]]:
    """For each set, the days that have a value, those values, and its last day."""
    table, known = np.full(grid.rows.shape, np.nan), ~np.isnan(values) & (grid.visits >= 0)
    table[grid.sets.codes[known], grid.visits[known]] = values[known]
    wrong = known & (table[grid.sets.codes, grid.visits] != values)
    cells.refuse(wrong, "differs from another row of the same set and visit.")
    wrong = np.isnan(table).all(axis=1)[grid.sets.codes]
    problem = "is in a set that has no value at any visit."
    cells.refuse(wrong, problem, advice("Fill them in, or leave the set out with `exclude`."))
    each = zip(grid.days, table, _last_days(grid), strict=True)
    return [(days[~np.isnan(row)], row[~np.isnan(row)], last) for days, row, last in each]


def _between_visits(cells: Cells, records: TrialRows, grid: VisitGrid) -> Iterator[Floats]:
    """Each set's daily sums of degree days, interpolated from those at its visits."""
    values, extended, notes = parse_numbers(cells).checked(), [], records.notes
    cells.refuse_unless_missing(np.isinf(values) | (values < 0), "is not a sum of degree days.")
    for at, (days, sums, last) in enumerate(_at_visits(cells, values, grid)):
        if (falls := np.diff(sums) < 0).any():
            row = grid.rows[at][grid.days[at] == days[1:][falls][0]][0]
            remedy = "Degree days must be summed since sowing; for daily means use `temperature`."
            raise cells.error(row, "is less than at the visit before.", advice(remedy))
        if grid.days[at].max() > days[-1]:
            extended.append(at)
        yield from_visits(days, sums, last)
    notes.add("Degree days are interpolated in straight lines from 0 at sowing through the visits.")
    if extended:
        at, column = extended[0], cells.columns[0]
        last = from_days(grid.days[at].max(), records.plan.unit)
        when = calendar.when(records, grid.rows[at, grid.days[at].argmax()], last)
        notes.warn(
            f"Degree days are missing at the last visit of {counted(len(extended), 'set')}, such "
            f"as {quoted(grid.sets.names[at])} on {when}. They are carried on at "
            "each set's mean daily rate. To leave those visits out, give "
            f"{condition('exclude', column, 'NA')}."
        )


def _from_weather(source: object, records: TrialRows, grid: VisitGrid) -> Iterator[Floats]:
    """Each set's daily temperatures, from a table matched by day and by any shared columns."""
    notes, trial, what = records.notes, records.table, "The table of temperatures"
    try:
        loaded = records.options.grid(source, what, notes)
    except DataError as error:
        cause = f"{flag('temperature')} is neither a column of {trial.source} nor a table."
        raise DataError(f"{cause} {error.cause}", *(r.words for r in error.remedies)) from None
    table = with_header(loaded, notes, expected=USUAL_HEADERS)
    date, values = named_like("date", table.columns), named_like("temperature", table.columns)
    if len(days := date or named_like("day", table.columns)) != 1 or len(values) != 1:
        raise DataError(
            f'{table.source} needs one column "date" or "day", and one "temperature"; it has '
            f"{listing(table.columns)}."
        )
    when = table.cells(*days)
    if date:
        starts, times = calendar.sowing_dates(records, when)
    else:
        starts = np.zeros(trial.height)
        times = whole_numbers(when, 0, MAX_DAYS, "a day").astype(np.float64)
    keys = [name for name in table.columns if name not in days + values and trial.find(name)]
    by_day: dict[tuple[tuple[str, ...], float], float] = {}
    place_days = list(zip(_places(table, keys), times.tolist(), strict=True))
    for row, reading in enumerate(_temperatures(table.cells(*values)).tolist()):
        if not np.isnan(reading) and by_day.setdefault(place_days[row], reading) != reading:
            remedy = "Give one mean a day, and name any column of sites as in the trial."
            raise when.error(row, "has a second temperature.", remedy)
    places = _places(trial, [trial.column(key, "temperature") for key in keys])
    for name, row, last in zip(grid.sets.names, grid.rows[:, 0], _last_days(grid), strict=True):
        wanted = (starts[row] + np.arange(1, last + 1)).tolist()
        if gaps := [time for time in wanted if (places[row], time) not in by_day]:
            day = iso_date(gaps[0]) if date else f"day {gaps[0]:g}"
            site = f" at {listing(places[row])}" if keys else ""
            raise DataError(
                f"{table.source} has no temperature for {day}{site}, which {quoted(name)} needs "
                f"({counted(len(gaps), 'day')} in all).",
                "Give one for every day from sowing.",
            )
        yield np.array([np.nan, *(by_day[places[row], time] for time in wanted)])


def _places(table: Table, keys: list[str]) -> list[tuple[str, ...]]:
    columns = [[folded(cell or "") for cell in table.frame[key]] for key in keys]
    return list(zip(*columns, strict=True)) or [()] * table.height
