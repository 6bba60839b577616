"""Reading a survey's covariates: from its own table, the table of visits, and attached tables.

The ``lattice`` is the survey's patches by its years, and a "clash" is a patch-year that is given
two different values.
"""

from dataclasses import dataclass, field, replace
from pathlib import PurePath

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading import clues, yearly
from dormancy.survey.reading.records import PatchYears
from dormancy.survey.reading.side_tables import KEYS_REMEDY, Matcher, year_column
from dormancy.tables.covariates import Covariate
from dormancy.tables.dates import parse_years
from dormancy.tables.headers import ROW_NAMES, without_keyless
from dormancy.tables.labels import Labels, Match, matched
from dormancy.tables.messages import Notes, counted, quoted
from dormancy.tables.names import candidates, folded, is_named, words
from dormancy.tables.numbers import looks_numeric
from dormancy.tables.table import Cells, Table
from dormancy.tables.variables import Variable
from dormancy.tables.where import as_texts, selected


@dataclass(frozen=True, eq=False)
class Covariates:
    """``shared`` covariates hold for every species. ``specific`` ones differ between them.

    If a covariate differs in only a few patch-years, ``agreed`` lists the records of all the other
    patch-years, whose values every species can use.
    """

    lattice: PatchYears
    shared: dict[str, Covariate] = field(default_factory=dict)
    specific: dict[str, Variable] = field(default_factory=dict)
    agreed: dict[str, Integers] = field(default_factory=dict)

    def of(self, records: Integers | None, subject: str, notes: Notes) -> dict[str, Covariate]:
        """The covariates of one species, given the indices of its ``records`` (None for all)."""
        covariates, lattice = dict(self.shared), self.lattice
        for name, variable in self.specific.items():
            agreed = self.agreed.get(name, np.zeros(0, dtype=np.int64))
            rows = slice(None) if records is None else np.r_[records, agreed]
            covariate, clashes = variable.at(rows).spread(lattice.cells[rows], lattice.shape)
            if clashes.size:
                # A second measure of the plants is expected to differ between repeats.
                notes.add(
                    f"{subject}: column {quoted(name)} has two values for "
                    f"{self.lattice.describe(clashes[0])}, and is left unknown in "
                    f"{counted(len(clashes), 'such patch-year')}.",
                    "" if is_named("value", name) else "two values",
                )
            if not covariate.missing.all():
                covariates[name] = covariate
        return covariates


def read_covariates(matcher: Matcher) -> Covariates:
    """Parse each covariate once. If the table of visits has the same column, that one is used."""
    records, visits, lattice = matcher.records, matcher.visits, matcher.lattice
    result, notes = Covariates(lattice), matcher.notes
    if visits is not None and lattice.visit_cells is not None:
        listed = Covariates(PatchYears(lattice.patches, lattice.times, lattice.visit_cells))
        listed.specific.update(_parsed(visits.covariates, len(visits.years), notes))
        result.shared.update(listed.of(None, visits.table.source, notes))
    taken = {folded(name) for name in result.shared}
    for name, variable in _parsed(records.covariates, len(lattice.cells), notes).items():
        if folded(name) in taken:
            if name not in records.plan.columns("patch"):
                notes.add(f"Column {quoted(name)} is in both tables; that of the visits is used.")
            continue
        covariate, clashes = variable.spread(lattice.cells, lattice.shape)
        if (measures_plants := is_named("value", name)) or clashes.size:
            result.specific[name] = variable
            # If clashes are at most a tenth of the known cells, all species share the others.
            if not measures_plants and 10 * clashes.size <= np.count_nonzero(~covariate.missing):
                result.agreed[name] = np.flatnonzero(~lattice.flags(clashes)[lattice.cells])
        elif not covariate.missing.all():
            result.shared[name] = covariate
    result.shared.update(_attached(matcher, [*result.shared, *result.specific]))
    return result


def _parsed(columns: dict[str, Cells], records: int, notes: Notes) -> dict[str, Variable]:
    """The parsed columns. Where a row holds several records, its value is repeated for each."""
    found = {name: Variable.parse_or_set_aside(cells, notes) for name, cells in columns.items()}
    return {name: v.map(lambda x: np.resize(x, records)) for name, v in found.items() if v}


def _attached(matcher: Matcher, taken: list[str]) -> dict[str, Covariate]:
    """The covariates of every attached table. ``taken`` are the names in use already."""
    options, notes = matcher.options, matcher.notes
    attached: dict[str, Covariate] = {}
    for source in options.attach:
        table = options.side_table(source, "The attached table", notes)
        # Skip where= on patches and years: the join handles those, and reports any left unmatched.
        keys = [n for n in options.where if is_named("patch", n) or is_named("time", n)]
        asked = {n: v for n, v in options.where.items() if n not in keys or is_named("season", n)}
        where = {c: v for n, v in (asked | options.attached_where).items() if (c := table.find(n))}
        table = selected(table, where)
        if filters := [c for name in options.attached_where if (c := table.find(name))]:
            notes.add(f"{table.source}: rows were chosen by {listing(filters)}.")
            table = replace(table, frame=table.frame.drop(filters))
        for name, covariate in _covariates(table, matcher).items():
            used, new_name = {folded(other) for other in (*taken, *attached)}, name
            while folded(new_name) in used:
                new_name += "_attached"
            if new_name != name:
                notes.warn(
                    f"{table.source}: the survey has a covariate {quoted(name)} already, so "
                    f"this table's is called {quoted(new_name)}."
                )
            attached[new_name] = covariate
    return attached


def _covariates(table: Table, matcher: Matcher) -> dict[str, Covariate]:
    """The covariates of one attached table, joined to the survey by patch, by year or both."""
    place, time, by_year = _keys(table, matcher)
    notes, keys = matcher.notes, [*place, *as_texts(time)]
    table = without_keyless(table, keys, notes) if keys else table
    patches = years = Match(Labels.one_each([""]), np.zeros(table.height, np.int64), [], [])

    def match_years(rows: Integers) -> Match:
        listed, codes = np.unique(rows, return_inverse=True)
        wanted = Labels.one_each(list(map(str, matcher.lattice.times)))
        given = Labels(list(map(str, listed)), codes)
        return _reported(table, "year", Match.of(wanted, given), notes)

    if place:
        patches = _reported(table, "patch", matcher.match(table, place), notes)
    if time:
        years = match_years(parse_years(table.cells(time), notes))
    skipped = {*keys, *by_year, ROW_NAMES, *map(table.find, matcher.options.where)}
    free = [column for column in table.columns if column not in skipped]
    found = {column: _joined(table.cells(column), patches, years, notes) for column in free}
    for stem, group in yearly.by_measure(by_year).items():
        name, listed = stem or _name_of(table), sorted(set(group.values()))
        cells = yearly.stacked(table, name, group, listed)
        found[name] = _joined(cells, patches, match_years(np.repeat(listed, table.height)), notes)
    known = {name: c for name, c in found.items() if not c.missing.all()}
    if not known:
        cause = f"{table.source} has no values for this survey besides {listing(keys)}."
        raise DataError(cause, "Check attach= (--attach).")
    by = " and ".join([*map(quoted, place), *(["year"] if time or by_year else [])])
    notes.add(f"Attached from {table.source}, by {by}: {listing(known, 20)}.")
    return known


def _keys(table: Table, matcher: Matcher) -> tuple[list[str], str | None, yearly.ByYear]:
    """An attached table's columns of places, its column of years, and its columns per year."""
    survey, options, notes = matcher.records, matcher.options, matcher.notes
    among = [c for c in table.columns if words(c) != ["t"]]  # here, T is a temperature
    among = [c for c in among if not is_named("season", c) or survey.table.find(c)]
    time = year_column(table, among, survey.plan.column("year"), options, notes)
    by_year = {} if time else yearly.columns(table, notes)
    by_year = by_year if len(by_year) > 1 else {}
    free = [column for column in table.columns if column != time and column not in by_year]
    place = matcher.named_keys(table, free)
    if not place and not (time and table.frame[time].is_unique().all()):
        place = candidates("patch", free) or [c for c in free if matcher.per_patch(c)]
        place = place or [column for column in free if column == ROW_NAMES]
        place = (place or [column for column in free if _has_labels(table, column, matcher)])[:1]
    if not (place or time or by_year):
        raise DataError(
            f"{table.source} has no column of years or of patches among "
            f"{listing(table.columns, 12)}, so attach= (--attach) cannot match its rows.",
            KEYS_REMEDY,
        )
    if by_year and not place and table.height > 1:
        remedy = "Add one, or give the table a row per year and a column per covariate."
        raise DataError(f"{table.source} has a column per year, and no column of patches.", remedy)
    sampled = time and place and any("date" in word for word in words(time))
    if sampled and clues.distinct(table, *place) == table.height:
        notes.add(f"{table.source} has one row per patch, so its dates are not matched.")
        time = None
    return place, time, by_year


def _has_labels(table: Table, column: str, matcher: Matcher) -> bool:
    """Whether a column has the survey's patches. Numbers could match them by chance."""
    labels = table.cells(column).distinct[0].to_list()
    present = matched(matcher.lattice.patches, labels) >= 0
    return bool(2 * present.sum() > len(present)) and not all(map(looks_numeric, labels))


def _reported(table: Table, what: str, match: Match, notes: Notes) -> Match:
    """Report the patches or years found in only the survey or only the attached table."""
    if len(match.lacking) == len(match.wanted.names):
        both = f"it has {listing(match.spare)}, and the survey has {listing(match.lacking)}."
        cause = f"{table.source} has no {what} of the survey: {both}"
        raise DataError(cause, "Spell or number them alike.")
    unused = f"also has {listing(match.spare)}, which the survey has not."
    if match.lacking:
        notes.warn(
            f"{table.source} lacks {counted(len(match.lacking), what)} of the survey, where its "
            f"covariates are unknown: {listing(match.lacking, 20)}."
            + (f" It {unused}" if match.spare else "")
        )
    elif match.spare:
        notes.add(f"{table.source} {unused}")
    return match


def _joined(cells: Cells, patches: Match, years: Match, notes: Notes) -> Covariate:
    """A column's values for each patch and year of the survey."""
    patch = np.resize(patches.rows, len(years.rows))
    shape = len(patches.wanted.names), len(years.wanted.names)
    rows = np.flatnonzero((patch >= 0) & (years.rows >= 0))
    flat = patch[rows] * shape[1] + years.rows[rows]
    covariate, clashes = Variable.parse(cells, notes).at(rows).spread(flat, shape, collapse=False)
    if clashes.size:
        first, second, *_ = rows[flat == clashes[0]]
        names = patches.wanted.names[patch[first]], years.wanted.names[years.rows[first]]
        place = f"{cells.table.source}, rows {cells.row(first)} and {cells.row(second)}"
        key = " in ".join(quoted(name) for name in names if name)
        cause = f"{place}: column {quoted(cells.columns[0])} has more than one value for {key}."
        remedy = "Sum or average them into one row, unless they are for different places."
        raise DataError(cause, remedy, KEYS_REMEDY)
    return covariate.take(patches.wanted.codes, years.wanted.codes)


def _name_of(table: Table) -> str:
    """The name of a table whose headers are bare years: that of its sheet or its file."""
    last = table.source.rpartition("#")[2]
    return last.split('"')[-2] if last.endswith('"') else "_".join(words(PurePath(last).stem))
