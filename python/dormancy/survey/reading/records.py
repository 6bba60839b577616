"""A survey's records in long form, and their cells in the patch-by-year array."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError, listing
from dormancy.limits import check_size
from dormancy.survey.reading import yearly
from dormancy.tables.dates import parse_years, stray_year
from dormancy.tables.labels import Labels, Match, matched, parse_levels, parse_patches
from dormancy.tables.messages import Notes, counted, quoted
from dormancy.tables.table import Cells, Decision, Table, filled
from dormancy.tables.where import matching

LONG, WIDE, PER_SPECIES, PER_PLANT = "long", "wide", "a column per species", "a row per plant"


@dataclass(frozen=True)
class SurveyPlan(Decision):
    """How to read a survey's table. Columns go by the table's own names."""

    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    by: str | None = None  # the column that splits the table into surveys, as of species or sites
    #: The name of what the values measure.
    measure: str = ""
    by_year: yearly.ByYear = field(default_factory=dict)  # the columns named after years
    #: Whether the rows that ``where`` leaves out may be those of other species.
    maybe_species: bool = False
    #: In a matrix: the patch and the year of each cell, column after column.
    matrix_labels: tuple[Labels, Integers] | None = field(default=None, compare=False, repr=False)

    @property
    def is_wide(self) -> bool:
        """Whether years, patches or species have a column each, so an empty cell is no record."""
        return self.layout not in (LONG, PER_PLANT)


@dataclass(frozen=True, eq=False)
class Records:
    """One record per cell of ``values``: its patch, its year and, maybe, its species.

    A covariate with fewer cells than there are records is recycled. ``chosen`` flags the records
    of the species in ``where=``, and ``nameless`` those with no species, which stand for an empty
    patch. Records not chosen still show what was surveyed. ``marks`` is a yes/no column that says
    which rows were surveyed. In a table of visits, ``done`` flags the visits that were made.
    """

    plan: SurveyPlan
    values: Cells
    patches: Labels
    years: Integers
    covariates: dict[str, Cells] = field(default_factory=dict)
    marks: Cells | None = None
    species: Labels | None = None
    matches_where: Flags | None = None
    nameless: Flags | None = None
    done: Flags | None = None

    @property
    def table(self) -> Table:
        return self.values.table

    @property
    def several_species(self) -> bool:
        if self.species is not None:
            return len(self.species.names) > 1
        all_match = self.matches_where is None or self.matches_where.all()
        return self.plan.layout == PER_SPECIES or not all_match


def read_records(table: Table, plan: SurveyPlan, notes: Notes) -> Records:
    patch, time, columns = plan.columns("patch"), plan.column("year"), plan.columns("value")
    if labels := plan.matrix_labels:  # dropped from the plan, which the survey keeps
        return Records(replace(plan, matrix_labels=None), table.cells(*columns), *labels)
    copies, height = max(1, len(columns)), table.height

    def tiled(rows: NDArray[Any]) -> NDArray[Any]:
        return rows if copies == 1 else np.tile(rows, copies)

    def cells(*names: str) -> dict[str, Cells]:
        found = {c: table.cells(c) for c in names if c not in plan.by_year}
        groups = yearly.by_measure({c: plan.by_year[c] for c in names if c in plan.by_year})
        for measure, group in groups.items():
            found[measure or "value"] = yearly.stacked(table, measure, group, year_list, notes)
        return found

    year_list = [] if time else [plan.by_year[column][1] for column in columns]
    patches, named = parse_patches(table, patch), plan.columns("species")
    chosen = [matching(table, c, plan.where[c]) for c in named if c in plan.where]
    values, species = table.cells(*columns or plan.columns("year")), None
    nameless = tiled(~filled(table.frame[named[-1]])) if named else None
    if plan.layout == PER_PLANT:
        values = _one_each(values, nameless)
    if plan.by and plan.by in named:
        levels = parse_levels(table.cells(plan.by), notes)
        species = Labels(levels.names, tiled(levels.codes))
        suffixes = [*(f" ({plan.by} {quoted(name)})" for name in levels.names), ""]
        values = replace(values, owner=lambda at: suffixes[levels.codes[at % table.height]])
    labelled = Labels(patches.names, tiled(patches.codes))
    years = tiled(parse_years(table.cells(time), notes)) if time else np.repeat(year_list, height)
    covariates = cells(*plan.columns("covariate"), *(patch if len(patch) > 1 else ()))
    marks = next(iter(cells(*plan.columns("surveyed")).values()), None)
    asked = tiled(np.logical_and.reduce(chosen)) if chosen else None
    return Records(plan, values, labelled, years, covariates, marks, species, asked, nameless)


def _one_each(cells: Cells, nameless: Flags | None) -> Cells:
    """A count for each row: 1 plant, or 0 if it lacks a species or the tag in ``value=``."""
    none = cells.missing | (False if nameless is None else nameless)
    return Cells(cells.table, cells.columns, pl.Series(~none).cast(pl.Int8).cast(pl.String))


@dataclass(frozen=True, eq=False)
class PatchYears:
    """The patches and years of a survey. A cell is a position in its flat [patch, time] array.

    ``cells`` has the cell of each record, and ``visit_cells`` that of each row of the table of
    visits. ``visited`` flags the cells that the visits show to be surveyed.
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
        """A flat array that is true in these cells."""
        found = np.zeros(self.size, dtype=bool)
        found[cells] = True
        return found

    def describe(self, cell: int | np.integer) -> str:
        patch, time = divmod(int(cell), len(self.times))
        return f'patch "{self.patches[patch]}" in {self.times[time]}'


def lay_out(records: Records, visits: Records | None, notes: Notes) -> PatchYears:
    """Give each record its cell. Any table of visits lists the patches, as some may be empty."""
    listed = [records] if visits is None else [records, visits]
    first = min(int(part.years.min()) for part in listed)
    last = max(int(part.years.max()) for part in listed)
    if visits is not None:
        _check_same_period(records, visits)
    check_size(len(listed[-1].patches.names), last - first + 1)
    times = list(range(first, last + 1))

    def cells(patches: Integers, years: Integers) -> Integers:
        found = years - first
        found += patches.astype(np.int32, copy=False) * len(times)
        return found

    if visits is None or visits.done is None:
        return PatchYears(records.patches.names, times, cells(records.patches.codes, records.years))
    patches, position = _visited_patches(records, visits)
    visit_cells = cells(patches.codes, visits.years)
    lattice = PatchYears(
        patches.names, times, cells(position[records.patches.codes], records.years)
    )
    visited = lattice.flags(visit_cells[visits.done])
    if (both := visited[visit_cells] & ~visits.done).any():
        notes.warn(
            f"{visits.table.source} marks {lattice.describe(visit_cells[both][0])} "
            f"both as surveyed and as not ({counted(int(both.sum()), 'such row')}). "
            "It counts as surveyed."
        )
    return replace(lattice, visit_cells=visit_cells, visited=visited)


def _check_same_period(records: Records, visits: Records) -> None:
    recorded, listed = np.unique(records.years), np.unique(visits.years)
    stray = stray_year(np.r_[recorded, listed])
    if not np.isin(recorded, listed).any() or (stray and stray[2]):  # [2]: surely a typo
        ours = f"{records.table.source} has the years {recorded[0]} to {recorded[-1]}"
        theirs = f"{visits.table.source} has {listed[0]} to {listed[-1]}"
        raise DataError(f"{ours}, but {theirs}.", "Number them alike.")


def _visited_patches(records: Records, visits: Records) -> tuple[Labels, Integers]:
    """The visits' patches, spelled as in the survey, and where the survey's lie among them."""
    recorded = records.patches.names
    match = Match.of(Labels.one_each(recorded), Labels.one_each(visits.patches.names))
    if match.lacking:
        cause = f"{visits.table.source} never lists {counted(len(match.lacking), 'patch')}"
        both = f"{listing(match.lacking)}. It has {listing(visits.patches.names)}."
        remedy = "Add them to the visits, or spell them alike."
        raise DataError(f"{cause} of {records.table.source}: {both}", remedy)
    pairs = zip(visits.patches.names, match.rows, strict=True)
    names = [name if at < 0 else recorded[at] for name, at in pairs]
    order = Labels.natsorted(names)
    return Labels(order.names, order.codes[visits.patches.codes]), matched(recorded, order.names)
