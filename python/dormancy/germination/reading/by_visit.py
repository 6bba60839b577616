"""Reading counts or stages that have a row per visit, or a column per visit."""

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError, Remedy, listing
from dormancy.germination.data.times import latest, moment, tidied
from dormancy.germination.data.trial import by_stage
from dormancy.germination.reading.calendar import Calendar
from dormancy.germination.reading.plan import TrialPlan, TrialRows
from dormancy.germination.reading.seeds import counts_of, stated
from dormancy.germination.reading.visits import Observations, VisitGrid
from dormancy.limits import MAX_CLASSES
from dormancy.tables.messages import advice, condition, counted, offer, quoted
from dormancy.tables.numbers import whole_numbers

#: Fewer seedlings than this may all be back at stage 1 by chance.
_MANY = 8


def read_rows(records: TrialRows, plan: TrialPlan, calendar: Calendar) -> Observations:
    sets, rows = records.labels(plan.labels), np.arange(records.table.height)
    source, days = records.table.source, calendar.days
    grid, grid.visits[:] = VisitGrid.of_visits(source, sets, sets.codes, days, rows)
    if columns := plan.columns("stage"):
        stages = whole_numbers(records.cells(*columns), 0, MAX_CLASSES, "a stage")
    if not plan.columns("count"):
        stages = stages.reshape(len(columns), -1).T
        shown = grid.spread(stages).transpose(0, 2, 1).reshape(-1, grid.rows.shape[1])
        blank, parts = stages.max(axis=1) < 0, () if plan.column("seed") else columns
        sown = np.ones(len(sets.names), int)
        seen = Observations(grid, "tracked", by_stage(shown), sown, blank, {}, parts)
        _check_development(shown, seen.owners, grid, calendar)
        return seen
    counts, sown = counts_of(records, plan), stated(records, plan)
    if (width := counts.shape[1]) > MAX_CLASSES:
        raise DataError(f"There are {width} stages, and the limit is {MAX_CLASSES}.")
    blank = counts.max(axis=1) < 0
    if not columns:
        kind = "stages" if width > 1 else "totals"
        return Observations(grid, kind, grid.spread(counts), sown, blank)
    counts, living = counts[:, 0], stages > 0
    records.cells(*columns).refuse((stages < 0) & (counts > 0), "gives no stage, for its count.")
    found = np.zeros((*grid.rows.shape, max(1, stages.max())), dtype=np.int64)
    found[sets.codes[living], grid.visits[living], stages[living] - 1] = counts[living]
    made = np.zeros(grid.rows.shape, dtype=bool)
    made[sets.codes[~blank], grid.visits[~blank]] = True
    records.notes.add("At a visit, a stage with no row has no seedlings. Stage 0 is no seedling.")
    implied = int(found[made].size - made[sets.codes, grid.visits][living].sum())
    zeros = {"for stages with no row": implied}
    return Observations(grid, "stages", np.where(made[:, :, None], found, -1), sown, blank, zeros)


def _check_development(
    stages: Integers, owners: Integers, grid: VisitGrid, calendar: Calendar
) -> None:
    """Note seedlings that go back a stage. Refuse a visit at which all are back at stage 1."""
    highest = np.pad(np.maximum.accumulate(stages, axis=1)[:, :-1], ((0, 0), (1, 0)))
    grown, rows = (highest > 1) & (stages > 0), grid.rows[owners]
    if not (back := grown & (stages < highest)).any():
        return
    days = np.unique(grid.days, return_inverse=True)[1].reshape(grid.days.shape)[owners]
    size = days.max() + 1
    of_all, at_one = (np.bincount(days[w], minlength=size) for w in (grown, grown & (stages == 1)))
    reset = grown & ((of_all >= _MANY) & (of_all == at_one))[days]
    unit, visit = np.argwhere(reset if reset.any() else back)[0]
    first = f"{quoted(grid.sets.names[owners[unit]])}, {calendar.when(rows[unit, visit])}"
    if reset.any():
        raise DataError(
            f"{first}: every seedling is back at stage 1 ({reset.sum():,} in all), so such rows "
            "seem to record something else.",
            _leaving_out(calendar.records, calendar.plan, rows[reset]),
        )
    calendar.records.notes.add(
        f"{counted(int(back.any(axis=1).sum()), 'seedling')} went back a stage, first in {first}. "
        "The model takes that for an overlap of the stages."
    )


def _leaving_out(records: TrialRows, plan: TrialPlan, rows: Integers) -> Remedy:
    """The narrowest condition that covers these rows."""
    found, taken = [], plan.columns(*plan.roles)
    for column in set(records.table.columns) - set(plan.columns("stage")):
        text, codes = records.cells(column).distinct
        same = codes == codes[rows[0]]
        if same[rows].all() and 2 * same.sum() <= len(same):
            found.append((column in taken, int(same.sum()), column, text[int(codes[rows[0]])]))
    if not found:
        return advice("Leave them out with `exclude`.")
    _, count, column, value = min(found)
    words = f"Leave them out with {condition('exclude', column, value)}: it drops {count:,} rows."
    return offer(words, exclude={column: value})


def read_columns(records: TrialRows, plan: TrialPlan, calendar: Calendar) -> Observations:
    source, columns, times = records.table.source, plan.columns("count"), calendar.of_headers()
    counts, beyond = counts_of(records, plan), (times < 0) | (times > latest(plan.unit))
    wrong = (beyond & (counts > 0)).T.ravel()
    problem = "is before the sowing, or over ten years after."
    records.cells(*columns).refuse(wrong, problem, advice("Correct it, `sowing` or `time_unit`."))
    order = np.argsort(times[0], kind="stable")
    if (same := np.flatnonzero(np.diff(times[0, order]) == 0)).size:
        twins = listing(columns[at] for at in order[same[0] : same[0] + 2])
        when = moment(times[0, order[same[0]]], plan.unit)
        raise DataError(f"{source}: the columns {twins} are both {when}.", "Rename one.")
    if (counts < 0).any() and not (counts == 0).any():
        records.notes.warn(
            "Empty cells are read as missed visits, and no count is 0. If an empty cell means that "
            "nothing germinated, write 0 there."
        )
    days = np.where(beyond, -1, tidied(times))[:, order]
    grid = VisitGrid.of_rows(source, records.labels(plan.labels), days)
    seen = np.where(beyond, -1, counts)[grid.rows[:, :1], order, None]
    return Observations(grid, "totals", seen, stated(records, plan), counts.max(axis=1) < 0)
