"""A survey's table in long form, whatever its layout. This follows a plan, and guesses nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Integers
from dormancy.errors import listing
from dormancy.survey.reading import yearly
from dormancy.tables.decision import Decision
from dormancy.tables.keyless_rows import without_keyless
from dormancy.tables.labels import Labels, parse_levels, parse_patches
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.table import Cells, Table, filled, is_missing
from dormancy.tables.where import described, doubt_misspellings, matching, selected
from dormancy.tables.years import parse_years

LONG, WIDE, PER_SPECIES, PER_PLANT = "long", "wide", "a column per species", "a row per plant"


@dataclass(frozen=True)
class Plan(Decision):
    """``where`` and ``by`` are in the table's own names, as is ``measure``, that of the values.

    ``dated`` says what each year's column holds, and when. ``maybe_species`` is true if the rows
    that ``where`` leaves out may be other species'.
    """

    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    by: str | None = None
    measure: str = ""
    dated: yearly.Dated = field(default_factory=dict)
    maybe_species: bool = False

    @property
    def spread(self) -> bool:
        """Whether years, patches or species have a column each, so an empty cell is no record."""
        return self.layout not in (LONG, PER_PLANT)


@dataclass(frozen=True, eq=False)
class Records:
    """One record per cell of ``values``: its patch, its year and, maybe, its species.

    The cells of a covariate repeat, if they are fewer than the records. ``chosen`` flags the
    records of the species in ``where=``; the others still show what was surveyed, as do
    the ``nameless``, with which people record a patch that held no plants.
    """

    plan: Plan
    values: Cells
    patches: Labels
    years: Integers
    covariates: dict[str, Cells] = field(default_factory=dict)
    species: Labels | None = None
    chosen: Flags | None = None
    nameless: Flags | None = None

    @property
    def table(self) -> Table:
        return self.values.table

    @property
    def several_species(self) -> bool:
        if self.species is not None:
            return len(self.species.names) > 1
        return self.plan.layout == PER_SPECIES or not (self.chosen is None or self.chosen.all())

    def describe(self, at: int) -> str:
        return f'patch "{self.patches.names[self.patches.codes[at]]}" in {self.years[at]}'


def rows_asked(table: Table, plan: Plan, notes: Notes) -> Table:
    """The rows that ``where=`` asks for, of every species, less totals and remarks."""
    if plan.where:
        doubt_misspellings(table, plan.where, notes)
        notes.add(f"Rows read: those with {described(plan.where)}.")
    table = selected(table, {c: plan.where[c] for c in plan.columns("choice of rows")})
    return without_keyless(table, plan.columns("patch", "year"), notes)


def read_records(table: Table, plan: Plan, notes: Notes) -> Records:
    patch, time, columns = plan.columns("patch"), plan.column("year"), plan.columns("value")
    times = max(1, len(columns))

    def tiled(labels: Labels) -> Labels:
        return labels if times == 1 else Labels(labels.names, np.tile(labels.codes, times))

    named = [c for c in plan.columns("covariate") if c not in plan.dated] + list(patch) * (
        len(patch) > 1
    )
    covariates = {column: table.cells(column) for column in named}
    patches = tiled(parse_patches(table, patch))
    if time:
        years = parse_years(table.cells(time), notes)
        years = years if times == 1 else np.tile(years, times)
    else:
        listed = [plan.dated[column][1] for column in columns]
        years = np.repeat(listed, table.height)
        others = {column: at for column, at in plan.dated.items() if column not in columns}
        for stem, group in yearly.by_measure(others).items():
            covariates[stem or "value"] = yearly.stacked(table, stem, group, listed, notes)
    values = table.cells(*columns or plan.columns("year"))
    records = Records(plan, values, patches, years, covariates)
    for column in plan.columns("species"):
        records = replace(records, nameless=np.tile(~filled(table.frame[column]), times))
    if plan.layout == PER_PLANT:
        records = replace(records, values=_one_each(records))
    if chosen := [
        matching(table, c, plan.where[c]) for c in plan.columns("species") if c in plan.where
    ]:
        records = replace(records, chosen=np.tile(np.logical_and.reduce(chosen), times))
    if plan.by in plan.columns("species"):
        species = tiled(parse_levels(table.cells(str(plan.by)), notes))

        def owner(at: int) -> str:
            code = species.codes[at]
            return f" ({plan.by} {quoted(species.names[code])})" if code >= 0 else ""

        return replace(records, species=species, values=replace(records.values, owner=owner))
    return records


def _one_each(records: Records) -> Cells:
    """A row is one plant, unless it lacks a species, or the tag that ``value=`` names."""
    text, codes = records.values.distinct
    plant = ~is_missing(text, records.table.style)[codes]
    if records.nameless is not None:
        plant &= ~records.nameless
    return replace(records.values, text=pl.Series(plant).cast(pl.Int8).cast(pl.String))


def in_words(plan: Plan) -> list[str]:
    patch, values = plan.columns("patch"), plan.columns("value")
    years = f"years are in column {quoted(plan.column('year'))}"
    layouts = {
        LONG: f"Long layout: {years}, and values in {listing(values)}.",
        WIDE: f"Wide layout: {counted(len(values), 'column')} of values, one per year.",
        PER_SPECIES: f"A column per species: {years}, and values in {listing(values)}.",
        PER_PLANT: f"A row per plant: {years}, and the rows are counted.",
    }
    return [
        layouts[plan.layout],
        f"Patches are in column{'s' * (len(patch) > 1)} {listing(patch)}.",
    ]
