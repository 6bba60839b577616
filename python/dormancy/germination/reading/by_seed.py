"""A row for each seed, with the date or the day on which it was found germinated."""

from numbers import Real

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import DataError
from dormancy.germination.data.times import latest, singular, tidied
from dormancy.germination.reading import sets
from dormancy.germination.reading.calendar import Calendar, one_cell
from dormancy.germination.reading.columns import Columns
from dormancy.germination.reading.options import Options
from dormancy.germination.reading.visits import Grid, Seen
from dormancy.limits import MAX_CELLS, check_limit
from dormancy.tables.dates import MINUTES_A_DAY
from dormancy.tables.notes import counted, quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.questions import flag

#: Times are compared in these parts of their unit: minutes, if that is the day.
_PARTS = MINUTES_A_DAY


def read(columns: Columns, options: Options, calendar: Calendar) -> Seen:
    table, notes = columns.table, columns.notes
    if options.stage or options.count or options.day or options.date:
        raise DataError(
            f"With {flag('germinated')} each row is one seed, so give no stage=, count=, day= or "
            "date=."
        )
    cells = table.cells(columns.needed("germinated", options.germinated))
    dated = calendar.holds_dates(cells)
    if not dated:
        calendar.take_unit(cells.columns[0])
    _doubt_counts(columns, cells.columns[0], "date" if dated else "day")
    (times,) = calendar.elapsed(cells)
    cells.refuse(
        (times == 0) & (not dated),
        "could mean at sowing, or never. For never, list it in missing= (--missing). For a seed "
        "that was up at sowing, write the time of the first visit.",
    )
    up = np.isfinite(times)
    if not (times[up] > 0).any():
        raise DataError(
            f"{table.source}: no seed germinated after sowing, so there is nothing to fit."
        )
    # Visits fall on the same dates for all seeds, whenever each was sown.
    origins = np.zeros(table.height)
    if dated:
        origins = calendar.in_unit(calendar.with_sowing(table.keep(up).cells(*cells.columns))[0])
    origins = np.round(origins - origins.min(), 6)
    recorded = np.unique(np.round((origins + times)[up & (times > 0)], 6))
    lasts = _last_visits(columns, options, calendar, recorded[-1] - origins)
    cells.refuse(
        up & (times > lasts + 1e-6), f"is after {flag('last_visit')}. Correct one of them."
    )
    visits = _visits(recorded, float((origins + lasts).max()), calendar)
    check_limit(table.source, table.height * len(visits), MAX_CELLS, "visits of seeds")
    days = np.round(visits - origins[:, None], 6)
    days = np.c_[np.where((days > 0) & (days < lasts[:, None] - 1e-5), days, -1), lasts]
    days = days[:, (days > 0).any(axis=0)]
    if up.all():
        notes.doubt(
            "Every seed germinated. If those that did not have no row, add theirs, with no date."
        )
    elif options.last_visit is None:
        notes.doubt(
            f"The seeds that never germinated ({(~up).sum():,}) count as watched only until "
            f"the last germination. If the test went on, give {flag('last_visit')}."
        )
    if early := int((times == 0).sum()):
        notes.doubt(
            f"{counted(early, 'seed')} up on the day of sowing: read as up by the first visit."
        )
    own = columns.named("set", *(options.set or columns.matching("set")))
    seed = [name for name in [columns.one("seed", options.seed)] if name]
    labels = sets.of_rows(columns, [*own, *seed], insisted=False)
    grid = Grid.of_rows(table.source, labels, tidied(days))
    rows = grid.rows[:, 0]
    seen = np.where(grid.days < 0, -1, grid.days >= times[rows, None] - 1e-5)[:, :, None]
    return Seen(grid, own, "tracked", labels.names, np.arange(len(rows)), seen, "cumulative")


def _doubt_counts(columns: Columns, timing: str, option: str) -> None:
    """A row that stands for several seeds would be read as one."""
    for name in columns.possible_counts:
        if (parse_numbers(columns.table.cells(name)).values > 1).any():
            columns.notes.doubt(
                f"Each row is read as one seed, whatever column {quoted(name)} says. If that "
                f"counts the seeds of the row, name it in {flag('count')}, name {quoted(timing)} "
                f"in {flag(option)} and not in {flag('germinated')}, and give {flag('sown')} and "
                'counted="new" (--counted new).'
            )


def _last_visits(columns: Columns, options: Options, calendar: Calendar, default: Floats) -> Floats:
    table, given = columns.table, options.last_visit
    if given is None:
        found = default
    elif isinstance(given, Real):
        found = np.full(table.height, float(given))
    else:
        named = table.find(given) and columns.named("last_visit", given)[0]
        cells = table.cells(named) if named else one_cell("last_visit", given, table)
        found = np.broadcast_to(calendar.elapsed(cells)[0], table.height)
    if (wrong := ~((found > 0) & (found <= latest(calendar.unit)))).any():
        raise DataError(
            f"{table.source}, row {table.rows[wrong.argmax()]}: the seed has no visit after its "
            f"sowing, within ten years. Give {flag('last_visit')}, or leave the row out."
        )
    return np.round(found, 6)


def _visits(recorded: Floats, end: float, calendar: Calendar) -> Floats:
    """A visit that found nothing leaves no trace, so it is inferred where the rest are regular."""
    gaps, notes = np.diff(np.round(recorded * _PARTS).astype(np.int64)), calendar.columns.notes
    if not len(gaps) or not gaps.all() or 2 * (gaps == np.gcd.reduce(gaps)).sum() <= len(gaps):
        notes.add("The visits are taken to be those at which some seed was found germinated.")
        return recorded
    step = gaps.min() / _PARTS
    spacing = (
        singular(calendar.unit)
        if step == 1 and calendar.unit
        else f"{step:g} {calendar.unit or 'units of time'}"
    )
    notes.add(
        f"The seeds are taken to have been checked every {spacing}. If they were not, give each "
        f"its interval, in {flag('start')} and {flag('end')}."
    )
    steps = np.arange(-np.floor(recorded[0] / step), np.floor((end - recorded[0]) / step) + 1)
    return np.asarray(recorded[0] + step * steps)
