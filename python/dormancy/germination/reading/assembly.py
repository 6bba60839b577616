"""From a table to a checked trial."""

from numbers import Real
from typing import Any

import numpy as np

from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError, listing
from dormancy.germination.data.degree_days import shared
from dormancy.germination.data.trial import MAX_SOWN, Trial
from dormancy.germination.reading.columns import USUAL_HEADERS, Columns, flag
from dormancy.germination.reading.layouts import Layout
from dormancy.germination.reading.options import Options
from dormancy.germination.reading.visits import Calendar, Grid, whole_numbers
from dormancy.germination.reading.warmth import degree_days
from dormancy.tables.covariates import Covariate
from dormancy.tables.headers import ROW_NAMES, with_header
from dormancy.tables.labels import parse_levels
from dormancy.tables.names import folded, words
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.sources import load_grid
from dormancy.tables.table import Table, is_missing
from dormancy.tables.variables import Variable
from dormancy.tables.where import described, doubt_misspellings, matching, selected


def assemble(source: Any, options: Options) -> Trial:
    notes = Notes()
    columns = Columns(_rows(source, options, notes), notes)
    for role in ("seed", "sown", "day", "date", "sowing", "degree_days", "temperature"):
        given = getattr(options, role)
        if isinstance(given, str) and columns.table.find(given):  # so that no guess takes it
            columns.named(role, given)
    layout, calendar = Layout(columns, options), Calendar(columns, options)
    grid = Grid.of(columns.table.source, layout.labels(), calendar.days)
    seen = layout.read(grid, calendar)
    sown = _sown(columns, options, calendar, grid, seen.kind)
    table, curves = shared(degree_days(columns, options, calendar, grid))
    missed = seen.counts.max(axis=2) < 0
    kept = _ever_visited(missed, seen.labels, notes)
    owners, missed = seen.owners[kept], missed[kept]
    covariates = _covariates(columns, [*layout.sets, *columns.free], layout.sets, grid, owners)
    trial = Trial(
        seen.kind,
        [seen.labels[at] for at in kept],
        sown[owners],
        np.where(missed, -1, grid.days[owners]),
        np.where(missed[:, :, None], 0, seen.counts[kept]),
        table,
        curves[owners],
        covariates,
        tuple(notes.lines),
    ).checked(lambda at, visit: calendar.when(grid.rows[owners[at], visit]))
    notes.warn()
    return trial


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


def _sown(
    columns: Columns, options: Options, calendar: Calendar, grid: Grid, kind: str
) -> Integers:
    given = options.sown
    if kind == "tracked" and given is not None:
        raise DataError(f"These seeds are tracked one by one, so omit {flag('sown')}.")
    if kind == "tracked" or isinstance(given, Real):
        if given is not None and not (1 <= float(given) <= MAX_SOWN and given % 1 == 0):
            raise DataError(
                f"{flag('sown')} must be a whole number from 1 to {MAX_SOWN:,}; got {given}."
            )
        return np.full(len(grid.rows), 1 if given is None else int(float(given)))
    cells = columns.table.cells(columns.needed("sown", given, ", or give it a number"))
    values = whole_numbers(cells, 1, MAX_SOWN, "a number of seeds")
    sown = np.full(len(grid.rows), -1)
    known = values > 0
    pairs, times = np.unique([grid.sets.codes[known], values[known]], axis=1, return_counts=True)
    for at, value in pairs.T[np.argsort(times, kind="stable")]:  # a set's commonest comes last
        sown[at] = value
    cells.refuse(
        sown[grid.sets.codes] < 0,
        f"leaves its set with no number of seeds. Fill it in, or give {flag('sown')} a number.",
    )
    if (differs := (values > 0) & (values != sown[grid.sets.codes])).any():
        row, usual = int(differs.argmax()), np.bincount(values[known]).argmax()
        at = grid.sets.codes[row]
        raise DataError(
            f"Set {quoted(grid.sets.names[at])}, {calendar.when(row)}: column "
            f"{quoted(cells.columns[0])} gives {values[row]} seeds sown, and {sown[at]} at the "
            f"set's other visits ({counted(int(differs.sum()), 'row')} like this). Correct them, "
            f"or if every set had {usual}, give sown={usual} (--sown {usual})."
        )
    return sown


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
    columns: Columns, names: list[str], labels: list[str], grid: Grid, owners: Integers
) -> dict[str, Covariate]:
    """The columns that have one value per set. Those that label something are factors."""
    found, varying = {}, []
    for name in names:
        cells, notes = columns.table.cells(name), Notes()
        if name == ROW_NAMES:
            continue
        if name in labels or words(name)[-1:] == ["id"]:
            levels = parse_levels(cells, notes)
            variable = Variable(
                np.where(levels.codes < 0, np.nan, levels.codes), tuple(levels.names)
            )
        else:
            variable = Variable.parse(cells, notes)
        covariate, clashes = variable.spread(grid.sets.codes, (len(grid.rows), 1))
        if clashes.size:
            varying.append(f"{quoted(name)} (in {quoted(grid.sets.names[clashes[0]])})")
            continue
        found[name] = Covariate(
            np.broadcast_to(covariate.values, (len(grid.rows), 1))[owners], covariate.levels
        )
        for line in notes.lines:
            (columns.notes.doubt if line in notes.doubts else columns.notes.add)(line)
    if varying:
        columns.notes.add(
            f"Columns that vary within a set are not covariates: {', '.join(varying)}."
        )
    return found
