"""From a table to a checked trial."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError, listing
from dormancy.germination.data.degree_days import no_warmth, shared
from dormancy.germination.data.times import MAX_DAYS, Times
from dormancy.germination.data.trial import Trial, running_totals
from dormancy.germination.reading import by_column, by_interval, by_seed, by_visit, counting
from dormancy.germination.reading.calendar import Calendar
from dormancy.germination.reading.columns import USUAL_HEADERS, Columns
from dormancy.germination.reading.options import Options
from dormancy.germination.reading.sown import sown_in_sets
from dormancy.germination.reading.visits import Grid, Seen
from dormancy.germination.reading.warmth import degree_days
from dormancy.tables.covariates import Covariate
from dormancy.tables.headers import ROW_NAMES, with_header
from dormancy.tables.labels import parse_levels
from dormancy.tables.names import folded, words
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.questions import flag
from dormancy.tables.sources import load_grid
from dormancy.tables.table import Table, is_missing
from dormancy.tables.variables import Variable
from dormancy.tables.where import described, doubt_misspellings, matching, selected

_NAMED = ("seed", "sown", "day", "date", "sowing", "start", "end", "germinated", "degree_days")


def assemble(source: Any, options: Options) -> Trial:
    notes = Notes()
    columns = Columns(_rows(source, options, notes), notes)
    labelling = [columns.table.find(name) for name in options.set]
    for role in (*_NAMED, "temperature"):
        given = getattr(options, role)
        if isinstance(given, str) and columns.table.find(given) not in (None, *labelling):
            columns.named(role, given)  # so that no guess takes it
    layout = _layout(columns, options)
    if layout is by_column.read:
        columns.table = by_column.without_totals(columns, options)
    calendar = Calendar(columns, options)
    if options.last_visit is not None and layout is not by_seed.read:
        raise DataError(f"{flag('last_visit')} is for a row per seed, with {flag('germinated')}.")
    seen = layout(columns, options, calendar)
    grid, sown = seen.grid, sown_in_sets(columns, options, calendar, seen)
    warmth = degree_days(columns, options, calendar, seen)
    table, curves = no_warmth(len(sown)) if warmth is None else shared(warmth)
    unit = _unit(calendar, grid, warm=warmth is not None)
    what, counts = _counted(
        columns, options, seen, sown, plain=warmth is None or layout is not by_visit.read
    )
    missed = counts.max(axis=2) < 0
    missed |= _up_at_sowing(counts, grid.days[seen.owners], missed, notes)
    kept = _ever_visited(missed, seen.labels, notes)
    owners, missed = seen.owners[kept], missed[kept]
    trial = Trial(
        seen.kind,
        [seen.labels[at] for at in kept],
        sown[owners],
        np.where(missed, -1, grid.days[owners]),
        np.where(missed[:, :, None], 0, counts[kept]),
        table,
        curves[owners],
        _covariates(columns, seen.sets, grid, owners),
        tuple(notes.lines),
        what,
        unit,
    ).checked(lambda at, v: calendar.when(grid.rows[owners[at], v], grid.days[owners[at], v]))
    notes.warn()
    return trial


def _layout(columns: Columns, options: Options) -> Callable[[Columns, Options, Calendar], Seen]:
    """The reader that the options ask for, or else the one that the columns' names suggest."""
    if options.start or options.end:
        return by_interval.read
    if options.germinated:
        return by_seed.read
    if options.day or options.date or options.stage:
        return by_visit.read
    dated = columns.matching("date") and (options.sowing is not None or columns.matching("sowing"))
    timed = dated or columns.matching("day")
    counts = [parse_numbers(columns.table.cells(name)) for name in columns.possible_counts]
    tallied = options.count or any(not column.wrong.any() for column in counts)
    staged = columns.matching("stage") or columns.has_numbered()
    if not timed and columns.matching("start") and columns.matching("end"):
        return by_interval.read
    listed = [columns.table.column(name, "count") for name in options.count]
    long = (timed or columns.matching("time")) and (tallied or staged)
    if not long and by_column.time_columns(listed or columns.free):
        return by_column.read
    if columns.matching("germinated") and not tallied and not long:
        return by_seed.read
    return by_visit.read


def _unit(calendar: Calendar, grid: Grid, warm: bool) -> str | None:
    """Without warmth the unit is only a word in the results, so it may stay unknown."""
    notes, remedy = calendar.columns.notes, f"Give {flag('time_unit')}"
    if calendar.unit is None and not warm:
        notes.add(
            f"The times have no stated unit, and the results are in theirs. {remedy} to name it."
        )
    elif calendar.unit is None:
        if grid.days.max() > MAX_DAYS:
            raise DataError(f"The times run to {grid.days.max():g}, too long for days. {remedy}.")
        say = notes.add if calendar.options.day else notes.doubt
        say(f"Times are taken to be in days. {remedy} if they are not.")
        calendar.unit = "days"
    return calendar.unit


def _counted(
    columns: Columns, options: Options, seen: Seen, sown: Integers, plain: bool
) -> tuple[str, Integers]:
    """What was counted, and the counts with any new germinants summed.

    A column that is named as a running total is one. So are counts that never fall, in a ``plain``
    test, which is not followed in degree days. Elsewhere they are seedlings of which none happened
    to die.
    """
    what, counts = seen.counted or options.counted, seen.counts
    if seen.kind != "totals" and not seen.counted and what not in (None, "alive"):
        raise DataError(f"{flag('counted')} is for totals, and these records have stages. Omit it.")
    if what is None and seen.kind == "totals":
        totals, name = counts[:, :, 0], counting.by_name(seen.column)
        counting.check_not_new(columns.table.source, seen.column, totals, sown, seen.labels)
        if name == "cumulative":
            what = name
            columns.notes.add(f"By its name, column {quoted(seen.column)} holds running totals.")
        elif plain and name != "alive" and not counting.falls(totals):
            what = "cumulative"
            columns.notes.add("The counts never fall, so they are read as running totals.")
        else:
            columns.notes.add("Each count is read as the seedlings alive at that visit.")
    return what or "alive", running_totals(counts) if what == "new" and not seen.counted else counts


def _up_at_sowing(counts: Integers, days: Times, missed: Flags, notes: Notes) -> Flags:
    """Visits at sowing that found seedlings. Left out, they leave those to the next visit."""
    later = np.asarray(((days > 0) & ~missed).any(axis=1, keepdims=True))
    found = (days == 0) & (counts.max(axis=2) > 0) & later
    if early := int(np.maximum(counts[found], 0).sum()):
        notes.doubt(
            f"At sowing there already stood {counted(early, 'seedling')}, read as germinated "
            "before the first visit after it. If the seeds were wetted earlier, count from then."
        )
    return np.asarray(found)


def _rows(source: Any, options: Options, notes: Notes) -> Table:
    grid = load_grid(
        source, notes, style=options.style, sheet=options.sheet, encoding=options.encoding
    )
    table = with_header(
        grid, notes, expected=[*options.named_columns, *USUAL_HEADERS], row=options.header_row
    )
    left_out = np.zeros(table.height, dtype=bool)
    for name, values in options.exclude.items():
        left_out |= (found := _excluded(table, table.column(name, "exclude"), values))
        notes.add(f"{counted(int(found.sum()), 'row')} with {described({name: values})} left out.")
    if left_out.all():
        raise DataError(f"{table.source}: {flag('exclude')} leaves no rows.")
    where = {table.column(name, "where"): values for name, values in options.where.items()}
    doubt_misspellings(table, where, notes)
    if where:
        notes.add(f"Only rows with {described(where)} are read.")
    return selected(table.keep(~left_out), where)


def _excluded(table: Table, column: str, values: tuple[str, ...]) -> Flags:
    """The rows with any of these values. Any mark for no value stands for them all."""
    text, codes = table.cells(column).distinct
    present = [value for value in values if folded(value) not in table.style.missing]
    try:
        found = matching(table, column, present)
    except DataError as error:
        raise DataError(str(error).replace(flag("where"), flag("exclude"))) from None
    return found | (is_missing(text, table.style)[codes] & (len(present) < len(values)))


def _ever_visited(missed: Flags, labels: list[str], notes: Notes) -> Integers:
    never = missed.all(axis=1)
    if never.all():
        raise DataError(
            f"Every stage or count is missing. Check {flag('stage')} and {flag('count')}."
        )
    if never.any():
        names = [labels[at] for at in np.flatnonzero(never)]
        notes.doubt(f"No visit has a record of {listing(names, 3)}, so they are left out.")
    return np.flatnonzero(~never)


def _covariates(
    columns: Columns, labels: list[str], grid: Grid, owners: Integers
) -> dict[str, Covariate]:
    """The columns that have one value per set. Those that label something are factors."""
    found, varying, warmth = {}, [], columns.with_role("temperature")
    for name in [*labels, *columns.free, *warmth]:
        cells, notes = columns.table.cells(name), Notes()
        if name == ROW_NAMES:
            continue
        variable: Variable | None
        if name in labels or words(name)[-1:] == ["id"]:
            variable = Variable.factor(parse_levels(cells, notes))
        elif (variable := Variable.parse_or_set_aside(cells, notes)) is None:
            columns.notes.extend(notes)
            continue
        covariate, clashes = variable.spread(grid.sets.codes, (len(grid.rows), 1))
        if clashes.size:
            varying += [f"{quoted(name)} (in {quoted(grid.sets.names[clashes[0]])})"] * (
                name not in warmth
            )
            continue
        found[name] = Covariate(
            np.broadcast_to(covariate.values, (len(grid.rows), 1))[owners], covariate.levels
        )
        columns.notes.extend(notes)
    if varying:
        columns.notes.add(
            f"Columns that vary within a set are not covariates: {', '.join(varying)}."
        )
    return found
