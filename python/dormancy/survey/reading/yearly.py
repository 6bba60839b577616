"""Wide tables, which have a column per year: finding those columns, and stacking them."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from dormancy.errors import DataError, listing
from dormancy.survey.reading.values import holds_values
from dormancy.tables.dates import check_years, decoded_years, year_in_header
from dormancy.tables.labels import parse_levels
from dormancy.tables.messages import Notes, counted, flag, offer, quoted, suggest
from dormancy.tables.names import candidates, folded
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.table import Cells, Table

#: For each column whose header names a year: what it measures, and that year.
ByYear = Mapping[str, tuple[str, int]]


def columns(table: Table, notes: Notes | None = None) -> ByYear:
    """The columns whose headers name a year. With ``notes`` to log the guess in, a header may also
    be a packed date, such as X61512 for 15 June 2012.

    Among "Year1" and "Year2", a lone "X1" or "T1" is something else, such as R's row numbers.
    """
    names = decoded_years(table.columns, table, notes) if notes else table.columns
    pairs = zip(table.columns, map(year_in_header, names), strict=True)
    by_year = {column: found for column, found in pairs if found}
    forms = {column: re.sub(r"[\W\d_]", "", column).lower() for column in by_year}
    counts = Counter(forms.values())
    if max(counts.values(), default=0) < 2:
        return by_year
    lone = [c for c, form in forms.items() if form in ("x", "t", "y") and counts[form] == 1]
    return {column: when for column, when in by_year.items() if when[1] > 999 or column not in lone}


def by_measure(by_year: ByYear) -> dict[str, dict[str, int]]:
    """For each measure, such as "crop" in crop_2004, its columns and their years."""
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for column, (measure, year) in by_year.items():
        groups[folded(measure)][column] = year
    return groups


def stacked(
    table: Table, name: str, columns: dict[str, int], years: list[int], notes: Notes | None = None
) -> Cells:
    """Yearly columns, one under the other in the order of ``years``, as one called ``name``.

    Two values for one year are refused. With ``notes``, they are left unknown with a warning.
    """
    empty = pl.Series([None] * table.height, dtype=pl.String)
    of_year = defaultdict(list)
    for column, year in columns.items():
        of_year[year].append(column)
    by_year = {y: _merged(table, same, y, notes) for y, same in of_year.items() if y in years}
    if all(column in table.factors for column in columns):
        table = replace(table, factors={name: max((table.factors[c] for c in columns), key=len)})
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
        place = f"{table.source}, row {table.rows[clashes.argmax()]}"
        cause = f"{place}: the columns {listing(columns)} have more than one value for {year}."
        error = DataError(cause, "Keep one column a year, or their sum or mean.")
        if notes is None:
            raise error
        notes.warn(f"{error} Until then it is unknown in {counted(int(clashes.sum()), 'row')}.")
    merged = cells.text.gather(np.ravel_multi_index(chosen, shape))
    return merged.set(pl.Series(clashes), None)


def plants(
    table: Table, by_year: ByYear, value: list[str], notes: Notes, patch: str | None = None
) -> tuple[str, list[str]]:
    """The name of the yearly measure that holds the plants, and its columns.

    ``value`` is the user's choice. ``patch`` is the column of patches, if it could hold species.
    """
    groups = by_measure(by_year)
    if not (measures := list(groups)):
        cause = f"none of the headers {listing(table.columns)} is a year."
        raise table.error(cause, 'Omit layout="wide" (--layout).')
    if value and folded(value[0]) in measures:
        measure = folded(value[0])
    elif measures == [""] or (not value and ("" in measures or len(measures) == 1)):
        measure = min(measures)
    elif len(named := candidates("value", measures)) == 1 and not value:
        measure = named[0]
    else:
        remedy = "Say which holds the plants with value= (--value)."
        remedies = [suggest(remedy, value=(named or measures)[0])]
        if patch and not named:  # only the user can tell
            words = f"If these are patches, and each row is a species, give species={quoted(patch)}"
            remedies = [offer(remedy, value=None), offer(f"{words} (--species).", species=patch)]
        raise DataError(f"{table.source} has a column per year for {listing(measures)}.", *remedies)
    headers, years = list(groups[measure]), np.array(list(groups[measure].values()))
    if unused := [name for name in value if folded(name) != measure]:
        notes.warn(
            f"{table.source} has a column per year, and the plants are read from "
            f"{listing(headers, 3)}. So {listing(unused)} in {flag('value')} chooses nothing. "
            "Omit it, or check that this is the right table."
        )
    check_years(years, lambda at: f"{table.source}: the header {quoted(headers[at])}", notes)
    # A header such as "2OO5" between 2004 and 2006 would turn a year into a gap.
    for first, last in pairwise(headers):
        skips = set(range(*sorted((by_year[first][1], by_year[last][1])))) - set(years)
        between = table.columns[table.columns.index(first) : table.columns.index(last)]
        for column in between if skips else []:
            if column not in by_year and holds_values(table.cells(column)):
                problem = "stands among the years, where one is missing, and is not a year."
                cause = f"the header {quoted(column)} {problem}"
                raise table.error(cause, "Correct it, or move the column.")
    return measure, headers
