"""Tables with a column per year, to records."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading.options import Options
from dormancy.survey.reading.records import Records, repeated
from dormancy.survey.reading.values import holds_values
from dormancy.tables.labels import Labels, parse_levels
from dormancy.tables.names import candidates, folded
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.questions import OptionNeeded, flag
from dormancy.tables.table import Cells, Table
from dormancy.tables.years import stray_year, year_in_header


def yearly_columns(table: Table) -> dict[str, tuple[str, int]]:
    """The columns whose headers name a year: what each measures, and when.

    Among "Year1" and "Year2", a lone "X1" or "T1" is something else, such as R's row numbers.
    """
    dated = {column: found for column in table.columns if (found := year_in_header(column))}
    forms = {column: re.sub(r"[\W\d_]", "", column).lower() for column in dated}
    counts = Counter(forms.values())
    if max(counts.values(), default=0) < 2:
        return dated
    return {
        column: found
        for column, found in dated.items()
        if found[1] > 999 or forms[column] not in ("x", "t", "y") or counts[forms[column]] > 1
    }


def by_measure(dated: dict[str, tuple[str, int]]) -> dict[str, dict[str, int]]:
    """For each thing measured, its columns and their years."""
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for column, (stem, year) in dated.items():
        groups[folded(stem)][column] = year
    return groups


def stacked(
    table: Table, name: str, columns: dict[str, int], years: list[int], notes: Notes | None = None
) -> Cells:
    """Yearly columns, one under the other in the order of ``years``, as one called ``name``.

    Two values for one year are refused. With ``notes``, they are left unknown with a doubt.
    """
    empty = pl.Series([None] * table.height, dtype=pl.String)
    of_year = defaultdict(list)
    for column, year in columns.items():
        of_year[year].append(column)
    by_year = {
        year: _merged(table, of_year[year], year, notes) for year in of_year if year in years
    }
    if all(column in table.factors for column in columns):
        table = replace(
            table, factors={name: max(map(table.factors.__getitem__, columns), key=len)}
        )
    return Cells(table, (name,) * len(years), pl.concat([by_year.get(y, empty) for y in years]))


def _merged(table: Table, columns: list[str], year: int, notes: Notes | None) -> pl.Series:
    """The one value that each row has in the columns of a year."""
    if len(columns) == 1:
        return table.frame[columns[0]]
    cells, shape = table.cells(*columns), (len(columns), table.height)
    levels = parse_levels(cells, Notes()).codes.reshape(shape)
    numbers = parse_numbers(cells).values.reshape(shape)
    chosen = (levels >= 0).argmax(axis=0), np.arange(table.height)
    differs = (levels >= 0) & (levels != levels[chosen]) & (numbers != numbers[chosen])
    clashes = differs.any(axis=0)
    if clashes.any():
        problem = (
            f"{table.source}, row {table.rows[clashes.argmax()]}: the columns {listing(columns)} "
            f"have more than one value for {year}. Keep one column a year, or their sum or mean."
        )
        if notes is None:
            raise DataError(problem)
        notes.doubt(f"{problem} Until then it is unknown in {counted(int(clashes.sum()), 'row')}.")
    merged = cells.text.gather(np.ravel_multi_index(chosen, shape))
    return merged.set(pl.Series(clashes), None)


def wide_records(
    table: Table, dated: dict[str, tuple[str, int]], options: Options, patches: Labels, notes: Notes
) -> Records:
    """Headers such as crop_2004, beside the values' own, make a covariate."""
    groups = by_measure(dated)
    measure = _measure(table, list(groups), options.value)
    columns = groups.pop(measure)
    if unused := [name for name in options.value if folded(name) != measure]:
        notes.doubt(
            f"{table.source} has a column per year, and the plants are read from "
            f"{listing(columns, 3)}. So {listing(unused)} in {flag('value')} chooses nothing. "
            "Omit it, or check that this is the right table."
        )
    years = np.array(list(columns.values()))
    if (stray := stray_year(years, np.arange(len(years)))) is not None:
        problem = f"{table.source}: the header {quoted(list(columns)[stray[0]])} {stray[1]}"
        if stray[2]:
            raise DataError(problem)
        notes.doubt(problem)
    _refuse_mistyped_header(table, dated, list(columns), years)
    notes.add(f"Wide layout: {counted(len(years), 'column')} of values, one per year.")
    covariates = {
        stem or "value": stacked(table, stem, group, years.tolist(), notes)
        for stem, group in groups.items()
    }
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
        raise OptionNeeded(
            f"{table.source} has a column per year for {listing(stems)}. "
            "Say which holds the plants with value= (--value).",
            value=(candidates("value", stems) or sorted(stems))[0],
        )
    return found[0]
