"""How many seeds each set had."""

from numbers import Real

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError
from dormancy.germination.data.trial import MAX_SOWN
from dormancy.germination.reading.calendar import Calendar
from dormancy.germination.reading.columns import Columns
from dormancy.germination.reading.options import Options
from dormancy.germination.reading.visits import Grid, Seen
from dormancy.tables.notes import counted, quoted
from dormancy.tables.numbers import whole_numbers
from dormancy.tables.questions import flag


def sown_in_sets(columns: Columns, options: Options, calendar: Calendar, seen: Seen) -> Integers:
    """From an option or a column, or else from the rows of seeds that never germinated."""
    if seen.sown is None:
        return _stated(columns, options, calendar, seen.grid, seen.kind)
    if options.sown is None and not columns.matching("sown"):
        return _implied(columns, seen, seen.sown)
    stated = _stated(columns, options, calendar, seen.grid, seen.kind)
    if (differs := (seen.sown >= 0) & (seen.sown != stated)).any():
        at, column = int(differs.argmax()), next(iter(columns.with_role("sown")), "")
        problem = (
            f"The rows of set {quoted(seen.labels[at])} add up to {seen.sown[at]} seeds, and "
            f"{stated[at]} were sown ({counted(int(differs.sum()), 'set')} like this)."
        )
        if options.sown is None:
            raise DataError(
                f"{problem} Correct them, or to go by column {quoted(column)}, name it in "
                f"{flag('sown')}."
            )
        columns.notes.doubt(f"{problem} The number sown is used.")
    return stated


def _implied(columns: Columns, seen: Seen, sown: Integers) -> Integers:
    columns.notes.add("A row that ends at infinity holds the seeds that never germinated.")
    if (open_ := sown < 0).any():
        columns.notes.doubt(
            f"There is no row at infinity in {counted(int(open_.sum()), 'set')}, such as "
            f"{quoted(seen.labels[int(open_.argmax())])}, so all their seeds are taken to have "
            f"germinated. If not, give {flag('sown')}."
        )
    sown = np.where(open_, seen.counts.max(axis=(1, 2)), sown)
    if (wrong := (sown < 1) | (sown > MAX_SOWN)).any():
        raise DataError(
            f"The rows of set {quoted(seen.labels[int(wrong.argmax())])} do not add up to a number "
            f"of seeds from 1 to {MAX_SOWN:,}. Correct them, or give {flag('sown')}."
        )
    return sown


def _stated(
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
