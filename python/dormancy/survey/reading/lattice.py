"""The patches and years of a survey, which of them were visited, and where each record falls."""

from dataclasses import dataclass, replace

import numpy as np

from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError, listing
from dormancy.limits import check_size
from dormancy.survey.reading.records import LONG, Records, SurveyPlan, read_records
from dormancy.tables.headers import without_keyless
from dormancy.tables.labels import Labels, Match, matched
from dormancy.tables.messages import Notes, counted, quoted
from dormancy.tables.numbers import parse_flags
from dormancy.tables.table import Table
from dormancy.tables.years import stray_year


@dataclass(frozen=True, eq=False)
class Visits:
    records: Records
    done: Flags


def read_visits(
    planned: tuple[Table, SurveyPlan] | None, survey: Records, notes: Notes
) -> Visits | None:
    """Each row is a visit, unless a column such as "surveyed" says that it was not made.

    With no table of visits, the survey may have such a column itself.
    """
    if planned is None:
        if survey.marks is None:
            return None
        notes.add(f"Visits are the rows where {quoted(survey.marks.columns[0])} says yes.")
        listed = Records(SurveyPlan(LONG), survey.marks, survey.patches, survey.years)
        return Visits(listed, np.resize(_done(listed), len(survey.years)))
    table, plan = planned
    table = without_keyless(table, plan.columns("patch", "year"), notes)
    records = read_records(table, plan, notes)
    flag = "the column of a year" if plan.spread else listing(plan.columns("value"))
    which = f"where {flag} says yes" if flag else "one per row"
    notes.add(f"Visits are from {table.source}, {which}.")
    return Visits(records, _done(records) if flag else np.ones(len(records.years), dtype=bool))


def _done(records: Records) -> Flags:
    flags = parse_flags(records.values)
    unsaid = flags.wrong if records.plan.spread else np.isnan(flags.values)
    records.values.refuse(unsaid, "does not say whether the patch was surveyed.", "Write 1 or 0.")
    return np.asarray(flags.values == 1)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cells are positions in a flat [patch, time] array.

    ``cells`` has one per record, and ``visit_cells`` one per row of the table of visits, from
    which ``visited`` flags those surveyed.
    """

    patches: list[str]
    times: list[int]
    cells: Integers
    visit_cells: Integers | None = None
    visited: Flags | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.patches), len(self.times)

    @property
    def size(self) -> int:
        return len(self.patches) * len(self.times)

    def flags(self, cells: Integers) -> Flags:
        found = np.zeros(self.size, dtype=bool)
        found[cells] = True
        return found

    def describe(self, cell: int | np.integer) -> str:
        patch, time = divmod(int(cell), len(self.times))
        return f'patch "{self.patches[patch]}" in {self.times[time]}'


def lay_out(records: Records, visits: Visits | None, notes: Notes) -> Lattice:
    """With a table of visits, its patches are the survey's, since some may have no plants."""
    listed = [records] if visits is None else [records, visits.records]
    first = min(int(part.years.min()) for part in listed)
    last = max(int(part.years.max()) for part in listed)
    if visits is not None:
        _check_same_period(records, visits.records)
    check_size(len(listed[-1].patches.names), last - first + 1)
    times = list(range(first, last + 1))

    def cells(patches: Integers, years: Integers) -> Integers:
        found = years - first
        found += patches.astype(np.int32, copy=False) * len(times)
        return found

    if visits is None:
        return Lattice(records.patches.names, times, cells(records.patches.codes, records.years))
    patches, position = _united(records, visits.records)
    visit_cells = cells(patches.codes, visits.records.years)
    lattice = Lattice(patches.names, times, cells(position[records.patches.codes], records.years))
    visited = lattice.flags(visit_cells[visits.done])
    if (both := visited[visit_cells] & ~visits.done).any():
        notes.warn(
            f"{visits.records.table.source} marks {lattice.describe(visit_cells[both][0])} "
            f"both as surveyed and as not ({counted(int(both.sum()), 'such row')}). "
            "It counts as surveyed."
        )
    return replace(lattice, visit_cells=visit_cells, visited=visited)


def _check_same_period(records: Records, visits: Records) -> None:
    own, listed = np.unique(records.years), np.unique(visits.years)
    stray = stray_year(np.r_[own, listed])
    if not np.isin(own, listed).any() or (stray and stray[2]):
        ours = f"{records.table.source} has the years {own[0]} to {own[-1]}"
        theirs = f"{visits.table.source} has {listed[0]} to {listed[-1]}"
        raise DataError(f"{ours}, but {theirs}.", "Number them alike.")


def _united(records: Records, visits: Records) -> tuple[Labels, Integers]:
    """The visits' patches, spelled as in the survey, and where the survey's lie among them."""
    own = records.patches.names
    match = Match.of(Labels.each(own), Labels.each(visits.patches.names))
    if match.lacking:
        cause = f"{visits.table.source} never lists {counted(len(match.lacking), 'patch')}"
        both = f"{listing(match.lacking)}. It has {listing(visits.patches.names)}."
        remedy = "Add them to the visits, or spell them alike."
        raise DataError(f"{cause} of {records.table.source}: {both}", remedy)
    pairs = zip(visits.patches.names, match.rows, strict=True)
    names = [name if at < 0 else own[at] for name, at in pairs]
    order = Labels.natural(names)
    return Labels(order.names, order.codes[visits.patches.codes]), matched(own, order.names)
