"""Tables with a header, long or wide, to records."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from dormancy.errors import DataError, listing
from dormancy.survey.reading import roles, species
from dormancy.survey.reading.options import Options
from dormancy.survey.reading.records import Records, repeated
from dormancy.survey.reading.values import holds_values
from dormancy.survey.reading.wide_layout import wide_records, yearly_columns
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.keyless_rows import without_keyless
from dormancy.tables.labels import Labels, parse_levels, parse_patches
from dormancy.tables.names import candidates, is_named
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.questions import OptionNeeded
from dormancy.tables.table import Table, filled
from dormancy.tables.where import described, doubt_misspellings, matching, selected
from dormancy.tables.years import parse_years


def table_records(table: Table, options: Options, notes: Notes) -> Records:
    """Find what each column is for, keep the rows asked for, and list their values."""
    if not species.unknown_choices(options):
        return _records(table, options, None, notes)
    trying = options.absent == "zero-if-visited"
    records = _records(table, options, None, Notes() if trying else notes)
    hidden = cache(partial(species.hidden_species, table, options, records))
    if trying:
        return _records(table, options, None if records.several_species else hidden(), notes)
    return replace(records, hidden_species=lambda: hidden() is not None)


def _records(table: Table, options: Options, hidden: str | None, notes: Notes) -> Records:
    options, species_where = species.species_apart(table, options, hidden)
    where = {table.column(name, "where"): values for name, values in options.where.items()}
    chosen = {column: matching(table, column, values) for column, values in species_where.items()}
    part = selected(table, where)
    if where or species_where:
        doubt_misspellings(table, where | species_where, notes)
        notes.add(f"Rows read: those with {described(where | species_where)}.")
    by = options.by and table.find(options.by)
    fixed = [column for column, values in where.items() if len(values) == 1]
    records = _arranged(part, options, [*species_where, *([by] if by else [])], fixed, notes)
    part = records.table
    times = len(records.years) // part.height
    if by:
        records = species.with_species(
            records, by, repeated(parse_levels(part.cells(by), notes), times)
        )
    elif options.by and records.species is None:
        table.column(options.by, "by")
    for column in candidates("species", [*chosen, *([by] if by else [])]):
        records = replace(records, nameless=np.tile(~filled(part.frame[column]), times))
    if chosen:
        rows = np.logical_and.reduce(list(chosen.values()))[np.searchsorted(table.rows, part.rows)]
        records = replace(records, chosen=np.tile(rows, times))
    elif not (by and is_named("species", by)):
        species.refuse_mixed_species(records)
    return records


def _arranged(
    table: Table, options: Options, taken: list[str], fixed: list[str], notes: Notes
) -> Records:
    """``taken`` columns have a role already, and ``fixed`` ones hold a single value."""
    patch = [table.column(name, "patch") for name in options.patch]
    time = options.time and table.column(options.time, "time")
    named = [*taken, *patch, time, *map(table.find, options.value)]
    given = named[len(taken) :]
    if twice := {column for column in given if column and given.count(column) > 1}:
        raise DataError(
            f"{table.source}: column {listing(twice)} is given more than one role. "
            "Check patch=, time= and value= (--patch, --time and --value)."
        )
    free = [column for column in table.columns if column not in named]
    dated = yearly_columns(table)
    if not time and options.layout != "wide":
        # Beside a column per year, these only describe the rows.
        weak = ("season", "qualified time") if len(dated) > 1 and not options.layout else ()
        among = [c for c in free if not any(is_named(role, c) for role in weak)]
        time = roles.time_column(table, among, notes)
    wide = options.layout == "wide" or (not time and not options.layout and len(dated) > 1)
    free = [c for c in free if c != time and not (wide and c in dated)]
    if not wide and not time:
        raise roles.no_time(table, free)
    patch = patch or [roles.patch_column(table, free, fixed, wide)]
    free = [c for c in free if c not in patch and c != ROW_NAMES]
    table = without_keyless(table, [*patch, *([time] if time else [])], notes)
    if time and not wide:
        records = _long(table, time, free, options, parse_patches(table, patch), notes)
    else:
        dated = {column: found for column, found in dated.items() if column not in patch}
        records = wide_records(table, dated, options, parse_patches(table, patch), notes)
    notes.add(f"Patches are in {'columns' if patch[1:] else 'column'} {listing(patch)}.")
    others = [c for c in free if c not in records.values.columns and c not in fixed]
    covariates = {c: table.cells(c) for c in others + (patch if patch[1:] else [])}
    return replace(
        records,
        patch_columns=tuple(patch),
        time_column=None if wide else time,
        covariates=covariates | records.covariates,
    )


def _long(
    table: Table, time: str, free: list[str], options: Options, patches: Labels, notes: Notes
) -> Records:
    years = parse_years(table.cells(time), notes)
    columns = [table.column(name, "value") for name in options.value]
    if options.by and not table.find(options.by):
        return species.column_per_species(table, columns, free, options.by, patches, years, notes)
    if len(columns) > 1:
        raise OptionNeeded(
            f"value= (--value) names {listing(columns)}, not one column. {roles.SPECIES_COLUMNS}",
            value=columns[0],
        )
    value = columns[0] if columns else roles.value_column(table, free, notes)
    notes.add(f"Long layout: years are in column {quoted(time)}, and values in {quoted(value)}.")
    # Among the columns of several species, an empty cell is like a row left out.
    alone = is_named("value", value) or not any(
        holds_values(table.cells(c)) for c in free if c != value
    )
    return Records(
        table.cells(value), patches, years, value, spread=not alone, species_columns=not alone
    )
