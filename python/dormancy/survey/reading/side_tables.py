"""Reading the table of visits, and matching the rows of other tables to a survey's patches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading import clues, yearly
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.records import (
    LONG,
    WIDE,
    PatchYears,
    Records,
    SurveyPlan,
    read_records,
)
from dormancy.tables.headers import ROW_NAMES, without_keyless
from dormancy.tables.labels import JOINER, Labels, Match, matched, parse_patches
from dormancy.tables.messages import Notes, condition, offer, quoted, suggest
from dormancy.tables.names import candidates, is_named
from dormancy.tables.numbers import parse_flags
from dormancy.tables.table import Table, melted, tidy
from dormancy.tables.where import as_texts, selected

KEYS_REMEDY = offer("Say what it calls the survey's column with keys= (--key OURS=ITS).", keys=None)
YEAR_KEY_REMEDY = offer("Name it with keys= (--key), as in --key year=COLUMN.", keys=None)


@dataclass(frozen=True, eq=False)
class Matcher:
    """A survey's records, visits and patches, to which the rows of other tables are matched."""

    records: Records
    visits: Records | None
    lattice: PatchYears
    options: SurveyOptions
    notes: Notes

    def sources(self, role: str = "patch") -> list[tuple[Records, Integers]]:
        """The visits, then the records, if they have a ``role`` column, with each row's patch."""
        both = [(self.visits, self.lattice.visit_cells)] if self.visits else []
        return [
            (records, cells[: records.table.height] // len(self.lattice.times))
            for records, cells in (*both, (self.records, self.lattice.cells))
            if cells is not None and records.plan.columns(role)
        ]

    def named_keys(self, table: Table, unused: list[str]) -> list[str]:
        """The columns that are named like the survey's columns of patches, or of their sites."""
        ids = [table.find(name) for name in self.records.plan.columns("patch") if name != ROW_NAMES]
        if "patch" in self.options.keys and "patch" in unused and "patch" not in ids:
            return ["patch"]
        if ids and all(ids):
            return [column for column in ids if column]
        return [c for c in unused if (c in ids or is_named("patch", c)) and self.per_patch(c)]

    def per_patch(self, name: str) -> list[str] | None:
        """Each patch's value in a survey's column ("" if blank); None if it varies in a patch."""
        for records, patches in self.sources() if name != ROW_NAMES else ():
            if column := records.table.find(name):
                text = records.table.frame[column]
                pairs = pl.DataFrame({"patch": patches, "text": text}).unique()
                pairs = pairs.with_columns(tidy(pairs["text"], records.table.style))
                pairs = pairs.filter(pl.col("text") != "").unique()
                if pairs["patch"].is_unique().all():
                    known = dict(pairs.iter_rows())
                    return [known.get(at, "") for at in range(len(self.lattice.patches))]
        return None

    def match(self, table: Table, columns: list[str]) -> Match:
        """The rows of a table matched by these columns to the patches, or to their groups."""
        names = self.lattice.patches
        if columns != [table.find(name) for name in self.records.plan.columns("patch")]:
            parts = [part for column in columns if (part := self.per_patch(column))]
            names = list(map(JOINER.join, zip(*parts, strict=True))) or names
        return Match.of(Labels.natsorted(names), parse_patches(table, columns))


def marked_visits(survey: Records, notes: Notes) -> Records | None:
    """The visits that a column such as "surveyed" shows in the survey's own table, if any."""
    if survey.marks is None:
        return None
    notes.add(f"Visits are the rows where {quoted(survey.marks.columns[0])} says yes.")
    visits = Records(SurveyPlan(LONG), survey.marks, survey.patches, survey.years)
    return replace(visits, done=np.resize(_done(visits), len(survey.years)))


def _done(visits: Records) -> Flags:
    """Which visits were made, by their yes/no values."""
    flags = parse_flags(visits.values)
    unclear = flags.wrong if visits.plan.is_wide else np.isnan(flags.values)
    visits.values.refuse(unclear, "does not say whether the patch was surveyed.", "Write 1 or 0.")
    return np.asarray(flags.values == 1)


def read_visits(table: Table, records: Records, options: SurveyOptions, notes: Notes) -> Records:
    """Each row is a visit, unless a column such as "surveyed" says that it was not made."""
    survey = records.plan
    asked = {n: v for n, v in options.where.items() if n not in survey.columns("species")}
    fixed = {column: values for name, values in asked.items() if (column := table.find(name))}
    table = selected(table, fixed)
    if not any(map(table.find, set(survey.columns("patch")) - {ROW_NAMES})):
        table = _long_visits(table, records.patches.names)
    wanted = [name for name in survey.columns("patch") if name != ROW_NAMES]
    patch = [column for name in wanted if (column := table.find(name))]
    guessed = candidates("patch", table.columns) or [c for c in table.columns if c == ROW_NAMES]
    if not patch and len(guessed) == 1:
        patch = guessed
    elif not patch or len(patch) < len(wanted):
        raise no_key(table, wanted, options)
    unused = [column for column in table.columns if column not in (*patch, ROW_NAMES)]
    time = year_column(table, unused, survey.column("year"), options, notes)
    by_year = (
        {} if time else {c: at for c, at in yearly.columns(table, notes).items() if c in unused}
    )
    if not time and not by_year:
        cause = f"{table.source} has no column of years among {listing(table.columns, 12)}."
        raise DataError(cause, YEAR_KEY_REMEDY)
    unused = [column for column in unused if column not in (time, *fixed)]
    # The yes/no columns. With a column per year, they are found as a survey's plants would be.
    marks = (
        yearly.plants(table, by_year, [], notes)[1] if by_year else candidates("surveyed", unused)
    )
    if time and len(marks) > 1:
        raise table.error(f"any of {listing(marks)} may mark visits.", "Keep one.")
    for column in [] if marks else unused:
        flags = parse_flags(table.cells(column))
        if not flags.wrong.any() and (flags.values == 0).any():
            notes.warn(
                f"{table.source}: every row counts as a visit. If column {quoted(column)} says "
                f"which visits were made, give keys= (--key surveyed={column})."
            )
    roles = {"patch": patch, "year": as_texts(time), "value": marks}
    roles["covariate"] = [column for column in unused if column not in marks]
    roles["position"] = clues.axes(table, options)
    plan = SurveyPlan(
        LONG if time else WIDE, {r: tuple(c) for r, c in roles.items()}, by_year=by_year
    )
    visits = read_records(without_keyless(table, plan.columns("patch", "year"), notes), plan, notes)
    flag = listing(marks) if time else "the column of a year"
    which = f"where {flag} says yes" if flag else "one per row"
    notes.add(f"Visits are from {table.source}, {which}.")
    return replace(visits, done=_done(visits) if flag else np.ones(len(visits.years), dtype=bool))


def _long_visits(table: Table, patches: Sequence[str]) -> Table:
    """Reshape to long form a table with a column per patch, of its years or of yes and no."""
    timed = candidates("time", table.columns)
    columns = [c for c in table.columns if c != ROW_NAMES and c not in timed]
    found = matched(columns, patches)
    if candidates("patch", table.columns) or 2 * (found >= 0).sum() <= max(2, len(patches)):
        return table
    if ROW_NAMES in table.columns and yearly.columns(table):  # its headers are numbered years
        return table
    labels = {"patch": [c if at < 0 else patches[at] for c, at in zip(columns, found, strict=True)]}
    cells = table.cells(*columns)
    return melted(table, columns, "surveyed" if timed else "year", labels, ~cells.missing)


def year_column(
    table: Table,
    among: Sequence[str],
    survey_name: str | None,
    options: SurveyOptions,
    notes: Notes,
) -> str | None:
    """The column of years in a side table. ``survey_name`` is that of the survey's own column."""
    given = options.time or (survey_name if survey_name in options.keys else None)
    try:
        return (given and table.find(given)) or clues.time_column(table, among, notes)
    except DataError as error:
        raise DataError(error.cause, YEAR_KEY_REMEDY) from None


def no_key(table: Table, wanted: Sequence[str], options: SurveyOptions, key: str = "") -> DataError:
    """The error for a side table with no column of patches. ``key`` is a guess at that column."""
    lacking = [name for name in wanted if not table.find(name)] or ["patch"]
    cause = f"{table.source} has no column {listing(lacking)} to match its rows to the patches."
    how = f"Say which it is with {condition('keys', lacking[0], key or 'COLUMN')}."
    remedy = suggest(how, keys=options.keys | {lacking[0]: key} if key else None)
    return DataError(f"{cause} Its columns are {listing(table.columns, 12)}.", remedy)
