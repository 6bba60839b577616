"""Reading counts that have a row per interval between visits. The last may end at infinity."""

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError
from dormancy.germination.data.times import tidied
from dormancy.germination.data.trial import MAX_VISITS
from dormancy.germination.reading.calendar import Calendar
from dormancy.germination.reading.plan import TrialPlan, TrialRows
from dormancy.germination.reading.seeds import counts_of, stated, with_the_rest
from dormancy.germination.reading.visits import Observations, VisitGrid
from dormancy.tables.messages import advice

SEED_INTERVALS = "a row per seed, with its interval"
Intervals = tuple[Floats, Floats]


def read(records: TrialRows, plan: TrialPlan, calendar: Calendar) -> Observations:
    table, labels = records.table, records.labels(plan.labels)
    starts, ends = spans = calendar.intervals()
    single, new = plan.layout == SEED_INTERVALS, plan.counted == "new"
    counts = np.ones(table.height, dtype=np.int64) if single else counts_of(records, plan)[:, 0]
    if new and (total := int((uncounted := np.isfinite(ends) & (counts < 0)).sum())):
        more = f" ({total:,} are like this)" if total > 1 else ""
        records.notes.warn(
            f"{records.cells(*plan.columns('count')).place(int(uncounted.argmax()))}: the interval "
            f"has no count{more}. It is read as a missed visit, whose seeds are in the next count. "
            "If they are not, the germinants are too few, and so is a number sown that is summed "
            "from the rows. Fill it in, with 0 if none germinated."
        )
    order = np.lexsort((ends, starts, labels.codes))
    overlap, same_set = np.zeros(table.height, dtype=bool), np.diff(labels.codes[order]) == 0
    overlap[order[1:]] = same_set & (starts[order[1:]] < ends[order[:-1]])
    problem = "starts before another interval of its set has ended."
    remedy = advice("Correct it, or list all the columns that tell the sets apart in `set`.")
    records.cells(*plan.columns("start")).refuse(overlap, problem, remedy)
    bounds = np.unique(np.r_[starts[starts > 0], ends[np.isfinite(ends)]])
    if not len(bounds):
        raise DataError(f"{table.source} has no visit: every interval runs from 0 to infinity.")
    by_set = np.split(order, np.flatnonzero(~same_set) + 1)
    each = [_visits(rows, spans, counts, bounds, new or single, single) for rows in by_set]
    times, rows, totals = (np.concatenate(part) for part in zip(*each, strict=True))
    owners = np.repeat(np.arange(len(each)), [len(part[0]) for part in each])
    grid, places = VisitGrid.of_visits(table.source, labels, owners, tidied(times), rows)
    own = times == ends[rows]
    grid.visits[rows[own]] = places[own]
    seen = np.full((*grid.rows.shape, 1), -1)
    seen[owners, places, 0] = totals
    if single:
        return Observations(grid, "tracked", seen, np.ones(len(each), dtype=np.int64), counts < 0)
    if (last := np.isinf(ends) & (counts >= 0)).any() and new:
        up, summed = np.maximum(seen.max(axis=(1, 2)), 0), np.full(len(each), -1)
        summed[labels.codes[last]] = counts[last] + up[labels.codes[last]]
        sown = with_the_rest(records, plan, summed, up)
    else:
        sown = stated(records, plan)
    zeros = {"for intervals that a set has no row for": int((~own).sum())}
    return Observations(grid, "totals", seen, sown, counts < 0, zeros)


def _visits(
    rows: Integers, spans: Intervals, counts: Integers, bounds: Floats, new: bool, single: bool
) -> tuple[Floats, Integers, Integers]:
    """The times of one set's visits, a row for each, and its running totals.

    Intervals in which nothing germinated are often left out. So the set also counts as seen at
    the trial's other visits, where they fall in none of its own intervals.
    """
    starts, ends = spans
    closed = rows[np.isfinite(ends[rows])]
    last = max(starts[rows[-1]], ends[closed].max(initial=0))
    last = bounds[-1] if single and len(closed) else last
    others = bounds if len(bounds) <= MAX_VISITS else starts[rows]
    others = others[(others > 0) & (others <= last)]
    inside = np.searchsorted(starts[closed], others) > np.searchsorted(ends[closed], others)
    times = np.union1d(others[~inside], ends[closed] if len(closed) else [last])
    known = np.maximum(counts[closed], 0)
    totals = np.r_[0, np.where(counts[closed] < 0, -1, known.cumsum() if new else known)]
    ended = np.searchsorted(ends[closed], times, side="right")
    return times, rows[np.minimum(np.searchsorted(ends[rows], times), len(rows) - 1)], totals[ended]
