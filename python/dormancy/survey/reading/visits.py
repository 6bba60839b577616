"""The table that says which patches were surveyed in which years."""

from dataclasses import dataclass

import numpy as np

from dormancy.arrays import Flags
from dormancy.errors import listing
from dormancy.survey.reading.records import LONG, Records, SurveyPlan, read_records
from dormancy.tables.keyless_rows import without_keyless
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.numbers import parse_flags
from dormancy.tables.table import Table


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
    records = read_records(
        without_keyless(table, plan.columns("patch", "year"), notes), plan, notes
    )
    flag = "the column of a year" if plan.spread else listing(plan.columns("value"))
    notes.add(
        f"Visits are from {table.source}, {f'where {flag} says yes' if flag else 'one per row'}."
    )
    return Visits(records, _done(records) if flag else np.ones(len(records.years), dtype=bool))


def _done(records: Records) -> Flags:
    flags = parse_flags(records.values)
    unsaid = flags.wrong if records.plan.spread else np.isnan(flags.values)
    records.values.refuse(unsaid, "does not say whether the patch was surveyed.", "Write 1 or 0.")
    return np.asarray(flags.values == 1)
