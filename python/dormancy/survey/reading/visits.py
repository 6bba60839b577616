"""The table that says which patches were surveyed in which years."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dormancy.arrays import Flags
from dormancy.errors import DataError, listing
from dormancy.survey.reading.layouts import table_records
from dormancy.survey.reading.options import Options
from dormancy.survey.reading.records import Records
from dormancy.survey.reading.roles import side_time_column
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.keyless_rows import without_keyless
from dormancy.tables.labels import parse_patches
from dormancy.tables.names import candidates, is_named
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.numbers import parse_flags
from dormancy.tables.table import Table
from dormancy.tables.where import selected
from dormancy.tables.years import parse_years, year_in_header


@dataclass(frozen=True, eq=False)
class Visits:
    records: Records
    done: Flags


def read_visits(table: Table, survey: Records, options: Options, notes: Notes) -> Visits:
    """Each row is a visit, unless a column such as "surveyed" says that it was not made."""
    where = {
        column: values
        for name, values in options.where.items()
        if (column := table.find(name)) and not is_named("species", column)
    }
    table = selected(table, where)
    patch = patch_columns(table, survey.patch_columns)
    free = [c for c in table.columns if c not in (*patch, *where, ROW_NAMES)]
    time = options.time and table.find(options.time)
    time = time or side_time_column(table, [c for c in table.columns if c not in patch], notes)
    if not time:
        return _wide(table, patch, options, notes)
    table = without_keyless(table, [*patch, time], notes)
    free = [column for column in free if column != time]
    flag = table.guess("surveyed", free, "Keep one.")
    if not flag:
        _doubt_unnamed_flags(table, free, notes)
    records = Records(
        table.cells(flag or time),
        parse_patches(table, patch),
        parse_years(table.cells(time), notes),
        covariates={column: table.cells(column) for column in free if column != flag},
    )
    rule = f"where {quoted(flag)} says yes" if flag else "one per row"
    notes.add(f"Visits are from {table.source}, {rule}.")
    return Visits(records, _done(records) if flag else np.ones(table.height, dtype=bool))


def own_visits(records: Records, notes: Notes) -> tuple[Records, Visits | None]:
    """A survey may mark its own rows as surveyed or not. That column is then no covariate."""
    for column in candidates("surveyed", records.covariates):
        cells = records.covariates[column]
        times = len(records.years) // len(cells.text)
        if (times == 1 or records.species_columns) and not parse_flags(cells).wrong.any():
            cells = records.table.cells(*[column] * times) if times > 1 else cells
            notes.add(f"Visits are the rows where {quoted(column)} says yes.")
            listed = Records(cells, records.patches, records.years)
            others = {name: c for name, c in records.covariates.items() if name != column}
            return replace(records, covariates=others), Visits(listed, _done(listed))
    return records, None


def patch_columns(table: Table, wanted: Sequence[str]) -> list[str]:
    """The columns of another table that name the survey's patches."""
    found = [table.find(name) for name in wanted if name != ROW_NAMES]
    if found and None not in found:
        return [column for column in found if column]
    guessed = candidates("patch", table.columns) or [c for c in table.columns if c == ROW_NAMES]
    if len(guessed) == 1 and not any(found):
        return guessed
    lacking = [name for name in wanted if not table.find(name)] or ["patch"]
    raise DataError(
        f"{table.source} has no column {listing(lacking)} to match its rows to the patches. "
        f"Its columns are {listing(table.columns, 12)}: give the right one that name."
    )


def _doubt_unnamed_flags(table: Table, free: list[str], notes: Notes) -> None:
    """A yes-or-no column under an unknown name may mark visits, or be a covariate."""
    for column in free:
        flags = parse_flags(table.cells(column))
        if not flags.wrong.any() and (flags.values == 0).any():
            notes.doubt(
                f"{table.source}: every row counts as a visit. If column {quoted(column)} says "
                'which visits were made, rename it "surveyed".'
            )


def _wide(table: Table, patch: list[str], options: Options, notes: Notes) -> Visits:
    if not any(map(year_in_header, table.columns)):
        raise DataError(
            f"{table.source} has no column of years among {listing(table.columns, 12)}. "
            'Name it "year", or as in the survey.'
        )
    plain = replace(
        options, patch=tuple(patch), time=None, value=(), where={}, by=None, layout="wide"
    )
    own = Notes()
    records = table_records(table, plain, own)
    for doubt in own.doubts:  # its other lines would seem to describe the survey
        notes.doubt(doubt)
    notes.add(f"Visits are from {table.source}, where the column of a year says yes.")
    return Visits(records, _done(records))


def _done(records: Records) -> Flags:
    flags = parse_flags(records.values)
    unsaid = flags.wrong if records.spread else np.isnan(flags.values)
    records.values.refuse(unsaid, "does not say whether the patch was surveyed. Write 1 or 0.")
    return np.asarray(flags.values == 1)
