"""Reading germination counts with a row per interval between visits; the last may be open-ended.

The ``plan`` says how to read the table. Its ``roles`` map what a column holds, such as "count", to
the columns that hold it, and ``given`` has the roles that the user set. The rest were inferred.
"""

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError
from dormancy.germination.data.times import rounded_times
from dormancy.germination.data.trial import MAX_SOWN, MAX_VISITS
from dormancy.germination.reading import calendar
from dormancy.germination.reading.observations import Observations, VisitGrid, counts_of, seeds_sown
from dormancy.germination.reading.plan import SEED_INTERVALS, TrialRows
from dormancy.tables.messages import advice, counted, quoted, spell_flags

Intervals = tuple[Floats, Floats]


def read(records: TrialRows) -> Observations:
    """The running totals of each set (such as a dish) at its visits."""
    table, plan, labels = records.table, records.plan, records.sets
    starts, ends = spans = calendar.intervals(records)
    per_seed, new = plan.layout == SEED_INTERVALS, plan.counted == "new"
    counts = np.ones(table.height, dtype=np.int64) if per_seed else counts_of(records)[:, 0]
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
    rows_of = np.split(order, np.flatnonzero(~same_set) + 1)
    by_set = [_visits(rows, spans, counts, bounds, new or per_seed, per_seed) for rows in rows_of]
    times, rows, totals = (np.concatenate(part) for part in zip(*by_set, strict=True))
    set_of = np.repeat(np.arange(len(by_set)), [len(part[0]) for part in by_set])
    grid, places = VisitGrid.of_visits(records, set_of, rounded_times(times), rows)
    has_row = times == ends[rows]
    grid.visits[rows[has_row]] = places[has_row]
    seen, blank = np.full((*grid.rows.shape, 1), -1), counts < 0
    seen[set_of, places, 0] = totals
    if per_seed:
        return Observations(grid, "tracked", seen, np.ones(len(by_set), dtype=np.int64), blank)
    if (last := np.isinf(ends) & (counts >= 0)).any() and new:
        emerged, summed = np.maximum(seen.max(axis=(1, 2)), 0), np.full(len(by_set), -1)
        summed[labels.codes[last]] = counts[last] + emerged[labels.codes[last]]
        sown = _sown(records, summed, emerged)
    else:
        sown = seeds_sown(records)
    implied_zeros = {"for intervals that a set has no row for": int((~has_row).sum())}
    return Observations(grid, "totals", seen, sown, blank, implied_zeros)


def _visits(
    rows: Integers, spans: Intervals, counts: Integers, bounds: Floats, new: bool, per_seed: bool
) -> tuple[Floats, Integers, Integers]:
    """The times of one set's visits, a row of the table for each, and the set's running totals.

    Intervals in which nothing germinated are often left out. So the set also counts as seen at
    the trial's other visits (``bounds``), where they fall in none of its own intervals.
    ``new`` says that counts are per interval, and ``per_seed`` that each row is one seed.
    """
    starts, ends = spans
    closed = rows[np.isfinite(ends[rows])]
    last = max(starts[rows[-1]], ends[closed].max(initial=0))
    last = bounds[-1] if per_seed and len(closed) else last
    others = bounds if len(bounds) <= MAX_VISITS else starts[rows]
    others = others[(others > 0) & (others <= last)]
    inside = np.searchsorted(starts[closed], others) > np.searchsorted(ends[closed], others)
    times = np.union1d(others[~inside], ends[closed] if len(closed) else [last])
    known = np.maximum(counts[closed], 0)
    totals = np.r_[0, np.where(counts[closed] < 0, -1, known.cumsum() if new else known)]
    ended = np.searchsorted(ends[closed], times, side="right")
    return times, rows[np.minimum(np.searchsorted(ends[rows], times), len(rows) - 1)], totals[ended]


def _sown(records: TrialRows, summed: Integers, emerged: Integers) -> Integers:
    """The seeds sown in each set, where an interval that ends at infinity holds the ungerminated.

    ``summed`` is the total of a set's rows if it has such an interval, and otherwise -1.
    ``emerged`` is the number that germinated.
    """
    labels, plan, notes = records.sets.names, records.plan, records.notes
    if "sown" in plan.given or "sown" in plan.roles:
        sown = seeds_sown(records)
        if (differs := (summed >= 0) & (summed != sown)).any():
            at, column = int(differs.argmax()), quoted(plan.column("sown"))
            problem = (
                f"The rows of set {quoted(labels[at])} add up to {summed[at]} seeds, and "
                f"{sown[at]} were sown ({counted(int(differs.sum()), 'set')} like this)."
            )
            if "sown" not in plan.given:
                remedy = advice(f"Correct them, or to go by {column}, name it in `sown`.")
                raise DataError(problem, remedy)
            notes.warn(f"{problem} The number sown is used.")
        return sown
    notes.add("A row that ends at infinity holds the seeds that never germinated.")
    if (unknown := summed < 0).any():
        notes.warn(
            f"There is no row at infinity in {counted(int(unknown.sum()), 'set')}, such as "
            f"{quoted(labels[int(unknown.argmax())])}, so all their seeds are taken to have "
            + spell_flags("germinated. If not, give `sown`.")
        )
    sown = np.where(unknown, emerged, summed)
    if (wrong := (sown < 1) | (sown > MAX_SOWN)).any():
        cause = f"do not add up to a number of seeds from 1 to {MAX_SOWN:,}."
        label = quoted(labels[int(wrong.argmax())])
        raise DataError(f"The rows of set {label} {cause}", advice("Correct them, or give `sown`."))
    return sown
