"""Reading a trial's counts or seedling stages, with a row per visit or a column per visit."""

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError, Remedy, listing
from dormancy.germination.data.times import latest, moment, rounded_times
from dormancy.germination.data.trial import by_stage
from dormancy.germination.reading.calendar import header_times, visit_times, when
from dormancy.germination.reading.observations import Observations, VisitGrid, counts_of, seeds_sown
from dormancy.germination.reading.plan import TrialRows
from dormancy.limits import MAX_CLASSES
from dormancy.tables.messages import advice, condition, counted, offer, quoted
from dormancy.tables.numbers import whole_numbers

#: Fewer seedlings than this may all be back at stage 1 by chance.
_MIN_RESET = 8


def read_rows(records: TrialRows) -> Observations:
    """Read a row per visit: counts for each set (such as a dish), or stages of tracked seeds."""
    sets, rows = records.sets, np.arange(records.table.height)
    grid, visits = VisitGrid.of_visits(records, sets.codes, visit_times(records), rows)
    grid.visits[:] = visits
    if columns := records.columns("stage"):
        stages = whole_numbers(records.cells(*columns), 0, MAX_CLASSES, "a stage")
    if not records.columns("count"):
        stages = stages.reshape(len(columns), -1).T
        by_seed = grid.spread(stages).transpose(0, 2, 1).reshape(-1, grid.rows.shape[1])
        blank = stages.max(axis=1) < 0
        seed_names = () if records.plan.column("seed") else columns
        sown = np.ones(len(sets.names), int)
        seen = Observations(grid, "tracked", by_stage(by_seed), sown, blank, {}, seed_names)
        _check_development(records, by_seed, seen)
        return seen
    counts, sown = counts_of(records), seeds_sown(records)
    if (width := counts.shape[1]) > MAX_CLASSES:
        raise DataError(f"There are {width} stages, and the limit is {MAX_CLASSES}.")
    blank = counts.max(axis=1) < 0
    if not columns:
        kind = "stages" if width > 1 else "totals"
        return Observations(grid, kind, grid.spread(counts), sown, blank)
    counts, living = counts[:, 0], stages > 0
    records.cells(*columns).refuse((stages < 0) & (counts > 0), "gives no stage, for its count.")
    table = np.zeros((*grid.rows.shape, max(1, stages.max())), dtype=np.int64)
    table[sets.codes[living], grid.visits[living], stages[living] - 1] = counts[living]
    made = np.zeros(grid.rows.shape, dtype=bool)
    made[sets.codes[~blank], grid.visits[~blank]] = True
    records.notes.add("At a visit, a stage with no row has no seedlings. Stage 0 is no seedling.")
    implied = int(table[made].size - made[sets.codes, grid.visits][living].sum())
    zeros_by_reason = {"for stages with no row": implied}
    table = np.where(made[:, :, None], table, -1)
    return Observations(grid, "stages", table, sown, blank, zeros_by_reason)


def _check_development(records: TrialRows, stages: Integers, seen: Observations) -> None:
    """Note seedlings that go back a stage. Refuse a visit at which all are back at stage 1."""
    grid, set_of = seen.grid, seen.owners
    highest = np.pad(np.maximum.accumulate(stages, axis=1)[:, :-1], ((0, 0), (1, 0)))
    grown, rows = (highest > 1) & (stages > 0), grid.rows[set_of]
    if not (back := grown & (stages < highest)).any():
        return
    days = np.unique(grid.days, return_inverse=True)[1].reshape(grid.days.shape)[set_of]
    size = days.max() + 1
    total, at_one = (np.bincount(days[w], minlength=size) for w in (grown, grown & (stages == 1)))
    reset = grown & ((total >= _MIN_RESET) & (total == at_one))[days]
    seed, visit = np.argwhere(reset if reset.any() else back)[0]
    first = when(records, rows[seed, visit], grid.days[set_of[seed], visit])
    first = f"{quoted(grid.sets.names[set_of[seed]])}, {first}"
    if reset.any():
        raise DataError(
            f"{first}: every seedling is back at stage 1 ({reset.sum():,} in all), so such rows "
            "seem to record something else.",
            _leaving_out(records, rows[reset]),
        )
    records.notes.add(
        f"{counted(int(back.any(axis=1).sum()), 'seedling')} went back a stage, first in {first}. "
        "The model takes that for an overlap of the stages."
    )


def _leaving_out(records: TrialRows, rows: Integers) -> Remedy:
    """A remedy with the narrowest ``exclude=`` that covers these rows."""
    choices, taken = [], records.columns(*records.plan.roles)
    for column in set(records.table.columns) - set(records.columns("stage")):
        text, codes = records.cells(column).distinct
        same = codes == codes[rows[0]]
        if same[rows].all() and 2 * same.sum() <= len(same):
            choices.append((column in taken, int(same.sum()), column, text[int(codes[rows[0]])]))
    if not choices:
        return advice("Leave them out with `exclude`.")
    _, count, column, value = min(choices)
    words = f"Leave them out with {condition('exclude', column, value)}: it drops {count:,} rows."
    return offer(words, exclude={column: value})


def read_columns(records: TrialRows) -> Observations:
    """Read a row per set, with a column of counts for each visit."""
    columns, times = records.columns("count"), header_times(records)
    counts, beyond = counts_of(records), (times < 0) | (times > latest(records.plan.unit))
    wrong = (beyond & (counts > 0)).T.ravel()
    problem = "is before the sowing, or over ten years after."
    records.cells(*columns).refuse(wrong, problem, advice("Correct it, `sowing` or `time_unit`."))
    order = np.argsort(times[0], kind="stable")
    if (same := np.flatnonzero(np.diff(times[0, order]) == 0)).size:
        pair = listing(columns[at] for at in order[same[0] : same[0] + 2])
        time = moment(times[0, order[same[0]]], records.plan.unit)
        raise records.table.error(f"the columns {pair} are both {time}.", "Rename one.")
    if (counts < 0).any() and not (counts == 0).any():
        records.notes.warn(
            "Empty cells are read as missed visits, and no count is 0. If an empty cell means that "
            "nothing germinated, write 0 there."
        )
    days = np.where(beyond, -1, rounded_times(times))[:, order]
    grid = VisitGrid.of_rows(records, days)
    seen = np.where(beyond, -1, counts)[grid.rows[:, :1], order, None]
    return Observations(grid, "totals", seen, seeds_sown(records), counts.max(axis=1) < 0)
