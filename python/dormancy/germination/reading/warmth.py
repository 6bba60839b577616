"""Each set's degree days, from whatever the user has."""

from collections.abc import Iterator
from numbers import Real

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, listing
from dormancy.germination.data.degree_days import from_temperatures, from_visits
from dormancy.germination.data.trial import MAX_DAYS
from dormancy.germination.reading.columns import USUAL_HEADERS, Columns, flag
from dormancy.germination.reading.options import Options
from dormancy.germination.reading.visits import Calendar, Grid, whole_numbers
from dormancy.tables.dates import written
from dormancy.tables.headers import with_header
from dormancy.tables.names import folded
from dormancy.tables.notes import counted, quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.sources import load_grid
from dormancy.tables.table import Cells, Table

BASE = 5.0
_PLAUSIBLE = (-90, 130)  # in Celsius or in Fahrenheit


def degree_days(columns: Columns, options: Options, calendar: Calendar, grid: Grid) -> list[Floats]:
    """For each set, the sum up to each day from 0 to its last visit."""
    given, table = options.temperature, columns.table
    if given is None and (column := columns.one("degree_days", options.degree_days)):
        if options.base is not None:
            raise DataError(
                f"{flag('base')} applies to temperatures, and column {quoted(column)} holds "
                f"degree days already. Omit it, or give {flag('temperature')}."
            )
        return list(_between_visits(table.cells(column), columns, calendar, grid))
    if isinstance(given, Real):
        if not _PLAUSIBLE[0] < float(given) < _PLAUSIBLE[1]:
            raise DataError(f"{flag('temperature')} is {given}, which is not a temperature.")
        daily = [np.full(last + 1, float(given)) for last in grid.days.max(axis=1)]
    elif given is None or (isinstance(given, str) and table.find(given)):
        remedy = f", or give it a constant or a table of days, or give {flag('degree_days')}"
        cells = table.cells(columns.needed("temperature", given, remedy))
        known = _at_visits(cells, _temperatures(cells), grid)
        daily = [np.interp(np.arange(last + 1), days, values) for days, values, last in known]
        columns.notes.add("Temperatures between visits are interpolated in a straight line.")
    else:
        daily = list(_from_weather(columns, options, calendar, grid))
    base = BASE if options.base is None else float(options.base)
    columns.notes.add(f"Degree days count the daily mean temperature above a base of {base:g}.")
    return [from_temperatures(temperatures, base) for temperatures in daily]


def _temperatures(cells: Cells) -> Floats:
    values = parse_numbers(cells).checked()
    cells.refuse(
        (values < _PLAUSIBLE[0]) | (values > _PLAUSIBLE[1]),
        "is not a temperature. Correct it, or list it in missing= (--missing).",
    )
    return values


def _at_visits(cells: Cells, values: Floats, grid: Grid) -> Iterator[tuple[Integers, Floats, int]]:
    """For each set, the days that have a value, those values, and its last day."""
    table, known = np.full(grid.rows.shape, np.nan), ~np.isnan(values)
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
    for days, row in zip(grid.days, table, strict=True):
        yield days[~np.isnan(row)], row[~np.isnan(row)], int(days.max())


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
        if last > days[-1]:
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
            f'exclude={{{quoted(column)}: "NA"}} (--exclude {column}=NA).'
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
    for name, row, last in zip(
        grid.sets.names, grid.rows[:, 0], grid.days.max(axis=1), strict=True
    ):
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
