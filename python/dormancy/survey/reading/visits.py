"""The table that says which patches were surveyed in which years."""

from dataclasses import dataclass

import numpy as np

from dormancy.arrays import Flags
from dormancy.errors import DataError, listing
from dormancy.survey.reading import clues, yearly
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.records import LONG, WIDE, Records, SurveyPlan, read_records
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.keyless_rows import without_keyless
from dormancy.tables.names import candidates
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.numbers import parse_flags
from dormancy.tables.table import Table
from dormancy.tables.where import selected, several


@dataclass(frozen=True, eq=False)
class Visits:
    records: Records
    done: Flags


def read_visits(
    table: Table | None, survey: Records, options: SurveyOptions, notes: Notes
) -> Visits | None:
    """Each row is a visit, unless a column such as "surveyed" says that it was not made.

    With no table of visits, the survey may have such a column itself.
    """
    if table is None:
        if survey.marks is None:
            return None
        notes.add(f"Visits are the rows where {quoted(survey.marks.columns[0])} says yes.")
        listed = Records(SurveyPlan(LONG), survey.marks, survey.patches, survey.years)
        return Visits(listed, np.resize(_done(listed), len(survey.years)))
    where = {
        column: values
        for name, values in options.where.items()
        if (column := table.find(name)) and name not in survey.plan.columns("species")
    }
    table = selected(table, where)
    plan = _decide(table, survey.plan, list(where), options, notes)
    records = read_records(
        without_keyless(table, plan.columns("patch", "year"), notes), plan, notes
    )
    flag = "the column of a year" if plan.spread else listing(plan.columns("value"))
    notes.add(
        f"Visits are from {table.source}, {f'where {flag} says yes' if flag else 'one per row'}."
    )
    return Visits(records, _done(records) if flag else np.ones(len(records.years), dtype=bool))


def _decide(
    table: Table, survey: SurveyPlan, fixed: list[str], options: SurveyOptions, notes: Notes
) -> SurveyPlan:
    wanted = [name for name in survey.columns("patch") if name != ROW_NAMES]
    patch = [column for name in wanted if (column := table.find(name))]
    guessed = candidates("patch", table.columns) or [c for c in table.columns if c == ROW_NAMES]
    if not patch and len(guessed) == 1:
        patch = guessed
    elif not patch or len(patch) < len(wanted):
        raise clues.no_key(table, wanted, options)
    free = [column for column in table.columns if column not in (*patch, ROW_NAMES)]
    time = clues.side_time_column(table, free, survey.column("year"), options, notes)
    dated = {} if time else {c: at for c, at in yearly.columns(table).items() if c in free}
    if not time and not dated:
        cause = f"{table.source} has no column of years among {listing(table.columns, 12)}."
        raise DataError(cause, clues.YEAR_BY_KEY)
    free = [column for column in free if column not in (time, *fixed)]
    marks = yearly.plants(table, dated, [], notes)[1] if dated else candidates("surveyed", free)
    if time and marks[1:]:
        raise DataError(
            f"{table.source}: any of {listing(marks)} may mark the visits.", "Keep one."
        )
    for column in [] if marks else free:
        flags = parse_flags(table.cells(column))
        if not flags.wrong.any() and (flags.values == 0).any():
            notes.doubt(
                f"{table.source}: every row counts as a visit. If column {quoted(column)} says "
                f"which visits were made, give keys= (--key surveyed={column})."
            )
    roles = {"patch": patch, "year": several(time), "value": marks}
    roles["covariate"] = [column for column in free if column not in marks]
    roles["position"] = clues.axes(table, options)
    return SurveyPlan(LONG if time else WIDE, {r: tuple(c) for r, c in roles.items()}, dated=dated)


def _done(records: Records) -> Flags:
    flags = parse_flags(records.values)
    unsaid = flags.wrong if records.plan.spread else np.isnan(flags.values)
    records.values.refuse(unsaid, "does not say whether the patch was surveyed.", "Write 1 or 0.")
    return np.asarray(flags.values == 1)
