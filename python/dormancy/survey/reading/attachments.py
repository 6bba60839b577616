"""Covariates from further tables, such as weather by year and soil by patch."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading import yearly
from dormancy.survey.reading.side_plans import BY_KEY, plan_attached
from dormancy.survey.reading.side_tables import Matcher
from dormancy.tables.covariates import Covariate
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.keyless_rows import without_keyless
from dormancy.tables.labels import Labels, Match
from dormancy.tables.names import folded, is_named, words
from dormancy.tables.notes import Notes, counted, quoted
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
        # Patches and years are not chosen but matched, so that what is unmatched is named.
        asked = options.attached_where | {
            name: values
            for name, values in options.where.items()
            if is_named("season", name) or not (is_named("patch", name) or is_named("time", name))
        }
        where = {column: values for name, values in asked.items() if (column := table.find(name))}
        table = selected(table, where)
        if theirs := [c for name in options.attached_where if (c := table.find(name))]:
            notes.add(f"{table.source}: rows were chosen by {listing(theirs)}.")
            table = replace(table, frame=table.frame.drop(theirs))
        for name, covariate in _covariates(table, matcher).items():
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


def _covariates(table: Table, matcher: Matcher) -> dict[str, Covariate]:
    notes, plan = matcher.notes, plan_attached(table, matcher)
    place, time, dated = list(plan.columns("patch")), plan.column("year"), plan.dated
    keys = plan.columns("patch", "year")
    table = without_keyless(table, keys, notes) if keys else table
    patches = years = Match(Labels.each([""]), np.zeros(table.height, np.int64), [], [])

    def by_year(rows: Integers) -> Match:
        listed, codes = np.unique(rows, return_inverse=True)
        wanted = Labels.each(list(map(str, matcher.lattice.times)))
        return _reported(
            table, "year", Match.of(wanted, Labels(list(map(str, listed)), codes)), notes
        )

    if place:
        patches = _reported(table, "patch", matcher.match(table, place), notes)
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


def _reported(table: Table, what: str, match: Match, notes: Notes) -> Match:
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
            + (f" It {unused}" if match.spare else "")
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
            BY_KEY,
        )
    return covariate.take(patches.wanted.codes, years.wanted.codes)


def _name_of(table: Table) -> str:
    """The name of a table whose headers are bare years: that of its sheet or its file."""
    last = table.source.rpartition("#")[2]
    return last.split('"')[-2] if last.endswith('"') else "_".join(words(PurePath(last).stem))
