"""How a table tells its species apart: by a column of names, or by a column for each."""

from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading.options import Options
from dormancy.survey.reading.records import Records, repeated
from dormancy.survey.reading.roles import has_role
from dormancy.survey.reading.values import holds_values, holds_words
from dormancy.tables.labels import Labels, parse_levels
from dormancy.tables.names import candidates, is_named, words
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.questions import OptionNeeded
from dormancy.tables.table import Table


def with_species_found(table: Table, options: Options, notes: Notes) -> Options:
    """The options, with "species" and ranges such as "Aaa:Zzz" in the table's own names."""
    named = candidates("species", table.columns)
    named = [column for column in named if words(column) == ["scientific", "name"]] or named

    def column(name: str) -> str:
        meant = len(named) == 1 and not table.find(name) and words(name) == ["species"]
        return named[0] if meant and not _has_own_columns(table, options) else name

    return replace(
        options,
        by=options.by and column(options.by),
        where={column(name): values for name, values in options.where.items()},
        value=tuple(one for name in options.value for one in _in_range(table, name, notes)),
    )


def _has_own_columns(table: Table, options: Options) -> bool:
    """A species in a column of its own may be called "Poa sp.", or just "sp"."""
    column = candidates("species", table.columns)[0]
    if len(options.value) > 1:
        return True
    return not candidates("value", table.columns) and holds_values(table.cells(column))


def _in_range(table: Table, name: str, notes: Notes) -> list[str]:
    if name.count(":") != 1 or name in table.columns:
        return [name]
    ends = [table.find(end.strip()) for end in name.split(":")]
    if table.find(name) and None in ends:
        return [name]
    first, last = sorted(
        table.columns.index(table.column(e.strip(), "value")) for e in name.split(":")
    )
    columns = table.columns[first : last + 1]
    plants = [c for c in columns[1:-1] if not has_role(c) and holds_values(table.cells(c))]
    if others := [c for c in columns[1:-1] if c not in plants]:
        notes.add(f"Within {quoted(name)}, the columns {listing(others)} are not species.")
    return [columns[0], *plants, *columns[1:][-1:]]


def species_apart(
    table: Table, options: Options, hidden: str | None
) -> tuple[Options, dict[str, tuple[str, ...]]]:
    """Take the choice of species out of ``where``: it picks values, not patches or years.

    ``hidden`` is a column that holds species, though its name does not say so.
    """
    where, species, value = {}, {}, options.value
    for name, values in options.where.items():
        column = table.find(name)
        if column is None and is_named("species", name) and not value:
            if not all(table.find(one) for one in values):
                table.column(name, "where")
            value = values
        elif column and (is_named("species", column) or name == hidden):
            species[column] = values
        else:
            where[name] = values
    return replace(options, where=where, value=value), species


def unknown_choices(options: Options) -> list[str]:
    """The columns in ``where`` whose names do not say what they hold."""
    roles = ("species", "patch", "time")
    return [name for name in options.where if not any(is_named(role, name) for role in roles)]


def hidden_species(table: Table, options: Options, records: Records) -> str | None:
    """The column of ``where`` that holds species under an unknown name, if one seems to.

    Unlike a treatment or a site, it has several values in one patch and year.
    """
    keys = [*records.patch_columns, *filter(None, [records.time_column])]
    visits = pl.DataFrame([table.frame[key] for key in keys])
    found = [
        name
        for name in unknown_choices(options)
        if (column := table.find(name))
        and visits.with_columns(table.frame[column]).n_unique() > visits.n_unique()
    ]
    return found[0] if len(found) == 1 else None


def with_species(records: Records, by: str, species: Labels) -> Records:
    def owner(at: int) -> str:
        code = species.codes[at]
        return f" ({by} {quoted(species.names[code])})" if code >= 0 else ""

    return replace(records, species=species, values=replace(records.values, owner=owner))


def refuse_mixed_species(records: Records) -> None:
    for column in candidates("species", records.covariates):
        cells = records.covariates[column]
        found = parse_levels(cells, Notes())
        if len(names := found.names) > 1:
            usual = names[np.bincount(found.codes[found.codes >= 0]).argmax()]
            raise OptionNeeded(
                f"{records.table.source} holds {len(names):,} species: {listing(names)}. Choose "
                f'one with where={{"{column}": "{usual}"}} (--where "{column}={usual}"), '
                f'or read each with read_surveys(by="{column}") (--by "{column}").',
                where={column: usual},
            )


def column_per_species(
    table: Table,
    columns: list[str],
    free: list[str],
    by: str,
    patches: Labels,
    years: Integers,
    notes: Notes,
) -> Records:
    """The records of the named ``columns`` or, if none is named, of those that look like plants."""
    if len(columns) < 2 and (not is_named("species", by) or candidates("value", columns or free)):
        table.column(by, "by")
    guessed = not columns
    if guessed:
        columns = _like_plants(table, [column for column in free if not has_role(column)])
        if not columns:
            raise DataError(
                f"{table.source} has no column {quoted(by)}, and no columns of numbers that could "
                "each be a species. Check by= (--by)."
            )
        notes.doubt(
            f"{table.source}: every column of numbers was taken for a species: "
            f"{listing(columns, 30)}. To choose, list them in value= (--value), or give a range "
            f"such as {quoted(f'{columns[0]}:{columns[-1]}')}."
        )
    columns = sorted(set(columns))
    notes.add(f"A column per species, for {len(columns):,} of them.")
    return Records(
        table.cells(*columns),
        repeated(patches, len(columns)),
        np.tile(years, len(columns)),
        spread=True,
        species_columns=True,
        guessed=guessed,
        species=Labels(columns, np.repeat(np.arange(len(columns)), table.height)),
    )


def _like_plants(table: Table, columns: list[str]) -> list[str]:
    """Beside columns of amounts, one of yes and no is a covariate, and so is a declared factor."""
    columns = [c for c in columns if holds_values(table.cells(c))]
    columns = [c for c in columns if c not in table.factors] or columns
    worded = {column for column in columns if holds_words(table.cells(column))}
    if worded and any(
        (parse_numbers(table.cells(c)).values > 1).any() for c in columns if c not in worded
    ):
        return [column for column in columns if column not in worded]
    return columns
