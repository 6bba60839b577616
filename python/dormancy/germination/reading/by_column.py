"""A row for each set, and a column for each day or date."""

import numpy as np

from dormancy.errors import DataError, listing
from dormancy.germination.data.times import latest, moment, tidied
from dormancy.germination.reading.calendar import Calendar
from dormancy.germination.reading.plan import TrialPlan, TrialRows
from dormancy.germination.reading.seeds import counts_of, stated
from dormancy.germination.reading.visits import Observations, VisitGrid
from dormancy.tables.questions import advice


def read(records: TrialRows, plan: TrialPlan, calendar: Calendar) -> Observations:
    source, columns, times = records.table.source, plan.columns("count"), calendar.of_headers()
    counts, beyond = counts_of(records, plan), (times < 0) | (times > latest(plan.unit))
    records.cells(*columns).refuse(
        (beyond & (counts > 0)).T.ravel(),
        "is before the sowing, or over ten years after.",
        advice("Correct it, `sowing` or `time_unit`."),
    )
    order = np.argsort(times[0], kind="stable")
    if (same := np.flatnonzero(np.diff(times[0, order]) == 0)).size:
        twins = listing(columns[at] for at in order[same[0] : same[0] + 2])
        when = moment(times[0, order[same[0]]], plan.unit)
        raise DataError(f"{source}: the columns {twins} are both {when}.", "Rename one.")
    if (counts < 0).any() and not (counts == 0).any():
        records.notes.doubt(
            "Empty cells are read as missed visits, and no count is 0. If an empty cell means that "
            "nothing germinated, write 0 there."
        )
    days = np.where(beyond, -1, tidied(times))[:, order]
    grid = VisitGrid.of_rows(source, records.labels(plan.labels), days)
    seen = np.where(beyond, -1, counts)[grid.rows[:, :1], order, None]
    return Observations(grid, "totals", seen, stated(records, plan), counts.max(axis=1) < 0)
