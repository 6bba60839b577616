"""Covariates from further tables, such as weather by year and soil by patch."""

from pathlib import PurePath

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading import clues, yearly
from dormancy.survey.reading.side_tables import Matcher
from dormancy.tables.covariates import Covariate
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.keyless_rows import without_keyless
from dormancy.tables.labels import Labels, Match, matched
from dormancy.tables.names import candidates, folded, is_named, words
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.numbers import looks_numeric
from dormancy.tables.table import Cells, Table
from dormancy.tables.variables import Variable
from dormancy.tables.where import selected
from dormancy.tables.years import parse_years


def attached(matcher: Matcher, taken: list[str]) -> dict[str, Covariate]:
    """The covariates of every attached table. ``taken`` are the names in use already."""
    options, notes = matcher.options, matcher.notes
    found: dict[str, Covariate] = {}
    for source in options.attach:
        table = options.side_table(source, "The attached table", notes)
        where = {
            column: values
            for name, values in options.where.items()
            # Patches and years are matched, and what is unmatched is named.
            if (column := table.find(name))
            and (
                is_named("season", name) or not (is_named("patch", name) or is_named("time", name))
            )
        }
        for name, covariate in _covariates(selected(table, where), matcher).items():
            used, own = {folded(other) for other in (*taken, *found)}, name
            while folded(own) in used:
                own += "_attached"
            if own != name:
                notes.doubt(
                    f"{table.source}: the survey has a covariate {quoted(name)} already, so "
                    f"this table's is called {quoted(own)}."
                )
            found[own] = covariate
    return found


def _decide(table: Table, matcher: Matcher) -> tuple[list[str], str | None, yearly.Dated]:
    """The columns that say where, the column that says when, and those that are each a year's."""
    survey, options, notes = matcher.records, matcher.options, matcher.notes
    among = [c for c in table.columns if words(c) != ["t"]]  # here, T is a temperature
    among = [c for c in among if not is_named("season", c) or survey.table.find(c)]
    time = clues.side_time_column(table, among, survey.plan.column("year"), options, notes)
    dated = {} if time or len(yearly.columns(table)) < 2 else yearly.columns(table)
    free = [column for column in table.columns if column != time and column not in dated]
    place = matcher.named_keys(table, free)
    if not place and not (time and table.frame[time].is_unique().all()):
        place = candidates("patch", free) or [c for c in free if matcher.per_patch(c)]
        place = place or [column for column in free if column == ROW_NAMES]
        place = (place or [column for column in free if _has_labels(table, column, matcher)])[:1]
    if not (place or time or dated):
        raise DataError(
            f"{table.source} has no column of years or of patches among "
            f"{listing(table.columns, 12)}, so attach= (--attach) cannot match its rows.",
            clues.BY_KEY,
        )
    if dated and not place and table.height > 1:
        raise DataError(
            f"{table.source} has a column per year, and no column of patches.",
            "Add one, or give the table a row per year and a column per covariate.",
        )
    sampled = time and place and any("date" in word for word in words(time))
    if sampled and clues.distinct(table, *place) == table.height:
        notes.add(f"{table.source} has one row per patch, so its dates are not matched.")
        time = None
    return place, time, dated


def _has_labels(table: Table, column: str, matcher: Matcher) -> bool:
    """Whether a column has the survey's patches. Numbers could match them by chance."""
    labels = table.cells(column).distinct[0].to_list()
    found = matched(matcher.lattice.patches, labels) >= 0
    return bool(2 * found.sum() > len(found)) and not all(map(looks_numeric, labels))


def _covariates(table: Table, matcher: Matcher) -> dict[str, Covariate]:
    notes, (place, time, dated) = matcher.notes, _decide(table, matcher)
    keys = [*place, *([time] if time else [])]
    table = without_keyless(table, keys, notes) if keys else table
    patches = years = Match(Labels.each([""]), np.zeros(table.height, np.int64), [], [])

    def by_year(rows: Integers) -> Match:
        listed, codes = np.unique(rows, return_inverse=True)
        wanted = Labels.each(list(map(str, matcher.lattice.times)))
        return _told(table, "year", Match.of(wanted, Labels(list(map(str, listed)), codes)), notes)

    if place:
        patches = _told(table, "patch", matcher.match(table, place), notes)
    if time:
        years = by_year(parse_years(table.cells(time), notes))
    skipped = {*keys, *dated, ROW_NAMES, *map(table.find, matcher.options.where)}
    free = [column for column in table.columns if column not in skipped]
    found = {column: _joined(table.cells(column), patches, years, notes) for column in free}
    for stem, group in yearly.by_measure(dated).items():
        name, listed = stem or _name_of(table), sorted(set(group.values()))
        cells = yearly.stacked(table, name, group, listed)
        found[name] = _joined(cells, patches, by_year(np.repeat(listed, table.height)), notes)
    known = {name: c for name, c in found.items() if not c.missing.all()}
    if not known:
        cause = f"{table.source} has no values for this survey besides {listing(keys)}."
        raise DataError(cause, "Check attach= (--attach).")
    by = " and ".join([*map(quoted, place), *(["year"] if time or dated else [])])
    notes.add(f"Attached from {table.source}, by {by}: {listing(known, 20)}.")
    return known


def _told(table: Table, what: str, match: Match, notes: Notes) -> Match:
    """Name the keys that are on one side only."""
    if len(match.lacking) == len(match.wanted.names):
        raise DataError(
            f"{table.source} has no {what} of the survey: it has {listing(match.spare)}, and the "
            f"survey has {listing(match.lacking)}.",
            "Spell or number them alike.",
        )
    unused = f"also has {listing(match.spare)}, which the survey has not."
    if match.lacking:
        notes.doubt(
            f"{table.source} lacks {counted(len(match.lacking), what)} of the survey, where its "
            f"covariates are unknown: {listing(match.lacking, 20)}."
            + f" It {unused}"
            * bool(match.spare)
        )
    elif match.spare:
        notes.add(f"{table.source} {unused}")
    return match


def _joined(cells: Cells, patches: Match, years: Match, notes: Notes) -> Covariate:
    """A column's values for each patch and year of the survey."""
    down = np.resize(patches.rows, len(years.rows))
    shape = len(patches.wanted.names), len(years.wanted.names)
    rows = np.flatnonzero((down >= 0) & (years.rows >= 0))
    flat = down[rows] * shape[1] + years.rows[rows]
    covariate, clashes = Variable.parse(cells, notes).at(rows).spread(flat, shape, narrow=False)
    if clashes.size:
        first, second, *_ = rows[flat == clashes[0]]
        names = patches.wanted.names[down[first]], years.wanted.names[years.rows[first]]
        raise DataError(
            f"{cells.table.source}, rows {cells.row(first)} and {cells.row(second)}: column "
            f"{quoted(cells.columns[0])} has more than one value for "
            f"{' in '.join(quoted(name) for name in names if name)}.",
            "Sum or average them into one row, unless they are for different places.",
            clues.BY_KEY,
        )
    return covariate.take(patches.wanted.codes, years.wanted.codes)


def _name_of(table: Table) -> str:
    """The name of a table whose headers are bare years: that of its sheet or its file."""
    last = table.source.rpartition("#")[2]
    return last.split('"')[-2] if last.endswith('"') else "_".join(words(PurePath(last).stem))
