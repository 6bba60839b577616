"""Each set's degree days, from whatever the user has."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import DataError, listing
from dormancy.germination.data.degree_days import from_temperatures, from_visits
from dormancy.germination.data.times import MAX_DAYS, Times, in_days
from dormancy.germination.reading.calendar import Calendar
from dormancy.germination.reading.columns import USUAL_HEADERS, Columns
from dormancy.germination.reading.options import Options
from dormancy.germination.reading.visits import Grid, Seen
from dormancy.tables.dates import written
from dormancy.tables.headers import with_header
from dormancy.tables.names import folded
from dormancy.tables.notes import counted, quoted
from dormancy.tables.numbers import parse_numbers, whole_numbers
from dormancy.tables.questions import condition, flag
from dormancy.tables.sources import load_grid
from dormancy.tables.table import Cells, Table

BASE = 5.0
_PLAUSIBLE = (-90, 130)  # in Celsius or in Fahrenheit


def degree_days(
    columns: Columns, options: Options, calendar: Calendar, seen: Seen
) -> list[Floats] | None:
    """For each set, the sum up to each day from 0 to its last visit; None without warmth."""
    given, table = options.temperature, columns.table
    grid = replace(seen.grid, days=in_days(seen.grid.days, calendar.unit))
    if given is None and (column := columns.one("degree_days", options.degree_days)):
        if options.base is not None:
            raise DataError(
                f"{flag('base')} applies to temperatures, and column {quoted(column)} holds "
                f"degree days already. Omit it, or give {flag('temperature')}."
            )
        return list(_between_visits(table.cells(column), columns, calendar, grid))
    if given is None and not _has_temperatures(columns, options, calendar, seen):
        if options.base is not None:
            raise DataError(
                f"{flag('base')} applies to temperatures, and the trial has none. Omit it, or "
                f"give {flag('temperature')}."
            )
        return None
    if isinstance(given, Real):
        if not _PLAUSIBLE[0] < float(given) < _PLAUSIBLE[1]:
            raise DataError(f"{flag('temperature')} is {given}, which is not a temperature.")
        daily = [np.full(last + 1, float(given)) for last in _last_days(grid)]
    elif given is None or (isinstance(given, str) and table.find(given)):
        cells = table.cells((given and table.find(given)) or columns.needed("temperature", None))
        known = _at_visits(cells, _temperatures(cells), grid)
        daily = [np.interp(np.arange(last + 1), days, values) for days, values, last in known]
        columns.notes.add("Temperatures between visits are interpolated in a straight line.")
    else:
        daily = list(_from_weather(columns, options, calendar, grid))
    base = BASE if options.base is None else float(options.base)
    columns.notes.add(f"Degree days count the daily mean temperature above a base of {base:g}.")
    sums = [from_temperatures(temperatures, base) for temperatures in daily]
    cold = np.array([not curve[-1] for curve in sums])[seen.owners] & (seen.counts > 0).any(
        axis=(1, 2)
    )
    if cold.any():
        columns.notes.doubt(
            f"Seeds germinated in {listing((seen.labels[at] for at in np.flatnonzero(cold)), 3)}, "
            f"where it was never warmer than the base of {base:g}. Give a lower {flag('base')}."
        )
    return sums


def _has_temperatures(columns: Columns, options: Options, calendar: Calendar, seen: Seen) -> bool:
    """Whether a column's name says temperature, and it is more than the label of a treatment.

    It is only that if it holds regimes such as 25/15, or names the sets, or stands once beside
    each dish of a laboratory's layout.
    """
    found = columns.matching("temperature")
    if len(found) != 1:
        return bool(found) and bool(calendar.day or calendar.date)
    cells = columns.table.cells(found[0])
    numbers, owners = parse_numbers(cells), seen.grid.sets.codes
    if np.isnan(numbers.values).all() and not numbers.wrong.any():
        return False
    if np.unique([owners, cells.distinct[1]], axis=1).shape[1] > owners.max() + 1:
        return True
    labels = found[0] in seen.told_by or not (calendar.day or calendar.date)
    if not numbers.wrong.any() and (options.base is not None or not labels):
        return True
    columns.notes.add(
        f"Column {quoted(found[0])} is read as a treatment."
        + f" To count degree days from it, name it in {flag('temperature')}."
        * (not numbers.wrong.any())
    )
    return False


def _last_days(grid: Grid) -> list[int]:
    return [int(day) for day in np.ceil(np.round(grid.days.max(axis=1), 9))]


def _temperatures(cells: Cells) -> Floats:
    values = parse_numbers(cells).checked()
    cells.refuse(
        (values < _PLAUSIBLE[0]) | (values > _PLAUSIBLE[1]),
        "is not a temperature. Correct it, or list it in missing= (--missing).",
    )
    return values


def _at_visits(cells: Cells, values: Floats, grid: Grid) -> Iterator[tuple[Times, Floats, int]]:
    """For each set, the days that have a value, those values, and its last day."""
    table, known = np.full(grid.rows.shape, np.nan), ~np.isnan(values) & (grid.visits >= 0)
    table[grid.sets.codes[known], grid.visits[known]] = values[known]
    cells.refuse(
        known & (table[grid.sets.codes, grid.visits] != values),
        "differs from another row of the same set and visit.",
    )
    cells.refuse(
        np.isnan(table).all(axis=1)[grid.sets.codes],
        "is in a set that has no value at any visit. Fill them in, or leave the set out with "
        f"{flag('exclude')}.",
    )
    for days, row, last in zip(grid.days, table, _last_days(grid), strict=True):
        yield days[~np.isnan(row)], row[~np.isnan(row)], last


def _between_visits(
    cells: Cells, columns: Columns, calendar: Calendar, grid: Grid
) -> Iterator[Floats]:
    values, extended = parse_numbers(cells).checked(), []
    cells.refuse(
        np.isinf(values) | (values < 0),
        "is not a sum of degree days. Correct it, or list it in missing= (--missing).",
    )
    for at, (days, sums, last) in enumerate(_at_visits(cells, values, grid)):
        if (falls := np.diff(sums) < 0).any():
            row = grid.rows[at][grid.days[at] == days[1:][falls][0]][0]
            raise cells.error(
                row,
                "is less than at the visit before. Degree days must be summed since sowing; for "
                f"daily means use {flag('temperature')}.",
            )
        if grid.days[at].max() > days[-1]:
            extended.append(at)
        yield from_visits(days, sums, last)
    columns.notes.add(
        "Degree days are interpolated in a straight line from 0 at sowing, through the visits."
    )
    if extended:
        at, column = extended[0], cells.columns[0]
        row = grid.rows[at, grid.days[at].argmax()]
        columns.notes.doubt(
            f"Degree days are missing at the last visit of {counted(len(extended), 'set')}, such "
            f"as {quoted(grid.sets.names[at])} on {calendar.when(row)}. They are carried on at "
            "each set's mean daily rate. To leave those visits out, give "
            f"{condition('exclude', column, 'NA')}."
        )


def _from_weather(
    columns: Columns, options: Options, calendar: Calendar, grid: Grid
) -> Iterator[Floats]:
    """Daily temperatures from a table of days, matched on the columns that it shares."""
    notes, trial = columns.notes, columns.table
    try:
        loaded = load_grid(
            options.temperature,
            notes,
            what="The table of temperatures",
            style=options.style,
            encoding=options.encoding,
        )
    except DataError as error:
        raise DataError(
            f"{flag('temperature')} is neither a column of {trial.source} nor a table. {error}"
        ) from None
    weather = Columns(with_header(loaded, notes, expected=USUAL_HEADERS), notes)
    table, date = weather.table, weather.one("date")
    when, value = date or weather.one("day"), weather.one("temperature")
    if when is None or value is None:
        raise DataError(
            f'{table.source} needs a column "date" or "day", and one "temperature"; it has '
            f"{listing(table.columns)}."
        )
    if date:
        starts, times = calendar.sowing_dates(table.cells(date))
    else:
        starts, times = (
            np.zeros(trial.height),
            whole_numbers(table.cells(when), 0, MAX_DAYS, "a day").astype(np.float64),
        )
    keys = [column for column in weather.free if trial.find(column)]
    readings: dict[tuple[tuple[str, ...], float], float] = {}
    rows = zip(
        _places(table, keys),
        times.tolist(),
        _temperatures(table.cells(value)).tolist(),
        strict=True,
    )
    for row, (place, time, reading) in enumerate(rows):
        if not np.isnan(reading) and readings.setdefault((place, time), reading) != reading:
            raise table.cells(when).error(
                row,
                "has a second temperature. Give one mean a day, and name any column of sites as "
                "in the trial.",
            )
    places = _places(trial, [trial.column(key, "temperature") for key in keys])
    for name, row, last in zip(grid.sets.names, grid.rows[:, 0], _last_days(grid), strict=True):
        wanted = (starts[row] + np.arange(1, last + 1)).tolist()
        if gaps := [time for time in wanted if (places[row], time) not in readings]:
            raise DataError(
                f"{table.source} has no temperature for "
                f"{written(gaps[0]) if date else f'day {gaps[0]:g}'}"
                f"{f' at {listing(places[row])}' * bool(keys)}, which {quoted(name)} needs "
                f"({counted(len(gaps), 'day')} in all). Give one for every day from sowing."
            )
        yield np.array([np.nan, *(readings[places[row], time] for time in wanted)])


def _places(table: Table, keys: list[str]) -> list[tuple[str, ...]]:
    if not keys:
        return [()] * table.height
    return [
        tuple(folded(cell or "") for cell in row)
        for row in table.frame.select(table.frame[key] for key in keys).rows()
    ]
