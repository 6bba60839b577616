"""Tables with a header, long or wide, to records."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading.options import Options
from dormancy.survey.reading.records import Records, repeated
from dormancy.survey.reading.values import holds_values
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.labels import Labels, parse_levels, parse_patches
from dormancy.tables.names import candidates, folded, is_named
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.table import Cells, Table, filled
from dormancy.tables.where import described, doubt_misspellings, matching, selected
from dormancy.tables.years import parse_years, stray_year, year_in_header

_PATCH = (
    "Name it with patch= (--patch); if several columns make up a patch, give them all. "
    'For a bare matrix, give layout="patch-by-time" or "time-by-patch" (--layout).'
)
_TIME = "Name it with time= (--time)."
_VALUE = (
    "Name it with value= (--value). If each species has its own column, name one, "
    'or read them all with by="species" (--by species).'
)


def table_records(table: Table, options: Options, notes: Notes) -> Records:
    """Find what each column is for, keep the rows asked for, and list their values."""
    options, species_where = _species_apart(table, options)
    where = {table.column(name, "where"): values for name, values in options.where.items()}
    chosen = {column: matching(table, column, values) for column, values in species_where.items()}
    part = selected(table, where)
    if where or species_where:
        doubt_misspellings(table, where | species_where, notes)
        notes.add(f"Rows read: those with {described(where | species_where)}.")
    by = options.by and table.find(options.by)
    fixed = [column for column, values in where.items() if len(values) == 1]
    records = _arranged(part, options, [*species_where, *([by] if by else [])], fixed, notes)
    times = len(records.years) // part.height
    if by:
        records = _with_species(records, by, repeated(parse_levels(part.cells(by), notes), times))
    elif options.by and records.species is None:
        table.column(options.by, "by")
    for column in candidates("species", [*chosen, *([by] if by else [])]):
        records = replace(records, nameless=np.tile(~filled(part.frame[column]), times))
    if chosen:
        rows = np.logical_and.reduce(list(chosen.values()))[np.searchsorted(table.rows, part.rows)]
        records = replace(records, chosen=np.tile(rows, times))
    elif not options.duplicates and not (by and is_named("species", by)):
        _refuse_mixed_species(records)
    return records


def _with_species(records: Records, by: str, species: Labels) -> Records:
    def owner(at: int) -> str:
        code = species.codes[at]
        return f" ({by} {quoted(species.names[code])})" if code >= 0 else ""

    return replace(records, species=species, values=replace(records.values, owner=owner))


def _species_apart(table: Table, options: Options) -> tuple[Options, dict[str, tuple[str, ...]]]:
    """Take the choice of species out of ``where``: it picks values, not patches or years."""
    where, species, value = {}, {}, options.value
    for name, values in options.where.items():
        column = table.find(name)
        if column is None and is_named("species", name) and not value:
            if not all(table.find(one) for one in values):
                table.column(name, "where")
            value = values
        elif column and is_named("species", column):
            species[column] = values
        else:
            where[name] = values
    return replace(options, where=where, value=value), species


def _refuse_mixed_species(records: Records) -> None:
    for column in candidates("species", records.covariates):
        names = parse_levels(records.covariates[column], Notes()).names
        if len(names) > 1:
            raise DataError(
                f"{records.table.source} holds {len(names):,} species: {listing(names)}. Choose "
                f'one with where={{"{column}": "{names[0]}"}} (--where "{column}={names[0]}"), '
                f'or read each with read_surveys(by="{column}") (--by "{column}").'
            )


def _arranged(
    table: Table, options: Options, taken: list[str], fixed: list[str], notes: Notes
) -> Records:
    """``taken`` columns have a role already, and ``fixed`` ones hold a single value."""
    patch = [table.column(name, "patch") for name in options.patch]
    time = options.time and table.column(options.time, "time")
    named = [*taken, *patch, time, *map(table.find, options.value)]
    roles = named[len(taken) :]
    if twice := {column for column in roles if column and roles.count(column) > 1}:
        raise DataError(
            f"{table.source}: column {listing(twice)} is given more than one role. "
            "Check patch=, time= and value= (--patch, --time and --value)."
        )
    free = [column for column in table.columns if column not in named]
    dated = {column: found for column in table.columns if (found := year_in_header(column))}
    if not time and options.layout != "wide":
        among = [c for c in free if not (len(dated) > 1 and is_named("season", c))]
        time = table.guess("time", among, _TIME)
    wide = options.layout == "wide" or (not time and not options.layout and len(dated) > 1)
    free = [c for c in free if c != time and not (wide and c in dated)]
    patch = patch or [_patch_column(table, free, fixed, wide)]
    free = [c for c in free if c not in patch and c != ROW_NAMES]
    if wide:
        dated = {column: found for column, found in dated.items() if column not in patch}
        records = _wide(table, dated, options, parse_patches(table, patch), notes)
    elif time:
        records = _long(table, time, free, options, parse_patches(table, patch), notes)
    else:
        raise _not_found(table, "time", _TIME)
    notes.add(f"Patches are in {'columns' if patch[1:] else 'column'} {listing(patch)}.")
    others = [c for c in free if c not in records.values.columns and c not in fixed]
    covariates = {c: table.cells(c) for c in others + (patch if patch[1:] else [])}
    return replace(records, patch_columns=tuple(patch), covariates=covariates | records.covariates)


def _patch_column(table: Table, free: list[str], fixed: list[str], wide: bool) -> str:
    varying = [column for column in free if column not in fixed]
    found = table.guess("patch", varying, _PATCH) or table.guess("patch", free, _PATCH)
    if found:
        return found
    if wide and ROW_NAMES in free and varying[1:]:
        # Row numbers beside a column that could label the patches are not labels themselves.
        numbered = table.frame[ROW_NAMES].str.contains(r"^\d+$").all()
        if not (numbered and any(table.frame[c].is_unique().all() for c in varying[1:])):
            return ROW_NAMES
    if wide and len(varying) == 1:
        return varying[0]
    raise _not_found(table, "patch", _PATCH)


def _not_found(table: Table, role: str, remedy: str) -> DataError:
    return DataError(
        f"{table.source}: none of the columns {listing(table.columns, 12)} is known to hold "
        f"the {role}. {remedy}"
    )


def _long(
    table: Table, time: str, free: list[str], options: Options, patches: Labels, notes: Notes
) -> Records:
    years = parse_years(table.cells(time), notes)
    columns = [table.column(name, "value") for name in options.value]
    if options.by and not table.find(options.by):
        return _by_species(table, columns, free, options.by, patches, years, notes)
    if len(columns) > 1:
        raise DataError(f"value= (--value) names {listing(columns)}, not one column. {_VALUE}")
    value = columns[0] if columns else table.guess("value", free, _VALUE)
    if not value:
        possible = [column for column in free if holds_values(table.cells(column))]
        if len(possible) != 1:
            raise _not_found(table, "value", _VALUE)
        value = possible[0]
        if len(free) > 1:
            notes.doubt(
                f"{table.source}: column {quoted(value)} was taken for the plants, as the only "
                "one with numbers. Confirm it with value= (--value)."
            )
    notes.add(f"Long layout: years are in column {quoted(time)}, and values in {quoted(value)}.")
    # Among the columns of several species, an empty cell is like a row left out.
    alone = is_named("value", value) or not any(
        holds_values(table.cells(c)) for c in free if c != value
    )
    return Records(
        table.cells(value), patches, years, value, spread=not alone, species_columns=not alone
    )


def _by_species(
    table: Table,
    columns: list[str],
    free: list[str],
    by: str,
    patches: Labels,
    years: Integers,
    notes: Notes,
) -> Records:
    if len(columns) < 2 and (not is_named("species", by) or candidates("value", columns or free)):
        table.column(by, "by")
    if not columns:
        roles = ("patch", "time", "total", "x", "y", "longitude", "latitude")
        unknown = [c for c in free if not any(is_named(role, c) for role in roles)]
        columns = [c for c in unknown if holds_values(table.cells(c))]
        if not columns:
            table.column(by, "by")
        notes.doubt(
            f"{table.source}: every column of numbers was taken for a species: "
            f"{listing(columns, 30)}. To choose, list them in value= (--value)."
        )
    columns = sorted(set(columns))
    notes.add(f"A column per species, for {len(columns):,} of them.")
    return Records(
        table.cells(*columns),
        repeated(patches, len(columns)),
        np.tile(years, len(columns)),
        spread=True,
        species_columns=True,
        species=Labels(columns, np.repeat(np.arange(len(columns)), table.height)),
    )


def _wide(
    table: Table, dated: dict[str, tuple[str, int]], options: Options, patches: Labels, notes: Notes
) -> Records:
    """Headers such as crop_2004, beside the values' own, make a covariate."""
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for column, (stem, year) in dated.items():
        groups[folded(stem)][column] = year
    measure = _measure(table, list(groups), options.value)
    columns = groups.pop(measure)
    years = np.array(list(columns.values()))
    if (stray := stray_year(years, np.arange(len(years)))) is not None:
        problem = f"{table.source}: the header {quoted(list(columns)[stray[0]])} {stray[1]}"
        if stray[2]:
            raise DataError(problem)
        notes.doubt(problem)
    _refuse_mistyped_header(table, dated, list(columns), years)
    notes.add(f"Wide layout: {counted(len(years), 'column')} of values, one per year.")
    empty = pl.Series([None] * table.height, dtype=pl.String)
    covariates = {}
    for stem, group in groups.items():
        by_year = {year: table.frame[column] for column, year in group.items()}
        text = pl.concat([by_year.get(year, empty) for year in columns.values()])
        covariates[stem or "value"] = Cells(table, (stem,) * len(years), text)
    return Records(
        table.cells(*columns),
        repeated(patches, len(years)),
        np.repeat(years, table.height),
        measure,
        spread=True,
        covariates=covariates,
    )


def _refuse_mistyped_header(
    table: Table, dated: dict[str, tuple[str, int]], columns: list[str], years: Integers
) -> None:
    """A header such as "2OO5" between 2004 and 2006 would turn a year into a gap."""
    places = [table.columns.index(column) for column in columns]
    for start, stop, step in zip(places, places[1:], np.diff(years), strict=False):
        for column in table.columns[start + 1 : stop] if abs(step) > 1 else []:
            if column not in dated and holds_values(table.cells(column)):
                raise DataError(
                    f"{table.source}: the header {quoted(column)} stands among the years, where "
                    "one is missing, and is not a year. Correct it, or move the column."
                )


def _measure(table: Table, stems: list[str], value: tuple[str, ...]) -> str:
    """Which of the sets of yearly columns holds the plants."""
    if not stems:
        raise DataError(
            f"{table.source}: none of the headers {listing(table.columns)} is a year, as "
            'layout="wide" (--layout) needs.'
        )
    if value and folded(value[0]) in stems:
        return folded(value[0])
    if stems == [""] or (not value and ("" in stems or len(stems) == 1)):
        return min(stems)
    found = [] if value else candidates("value", stems)
    if len(found) != 1:
        raise DataError(
            f"{table.source} has a column per year for {listing(stems)}. "
            "Say which holds the plants with value= (--value)."
        )
    return found[0]
