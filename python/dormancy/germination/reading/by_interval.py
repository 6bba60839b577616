"""A row for each interval between visits, and a last one that ends at infinity."""

import numpy as np

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError
from dormancy.germination.data.times import tidied
from dormancy.germination.data.trial import MAX_SOWN, MAX_VISITS
from dormancy.germination.reading import counting, sets
from dormancy.germination.reading.calendar import Calendar
from dormancy.germination.reading.columns import Columns
from dormancy.germination.reading.options import Options
from dormancy.germination.reading.visits import Grid, Seen
from dormancy.tables.numbers import whole_numbers
from dormancy.tables.questions import flag
from dormancy.tables.table import Cells


def read(columns: Columns, options: Options, calendar: Calendar) -> Seen:
    table = columns.table
    opening, closing = (columns.needed(role, getattr(options, role)) for role in ("start", "end"))
    calendar.take_unit(closing)
    starts, ends = calendar.elapsed(table.cells(opening), table.cells(closing))
    table.cells(opening).refuse(~np.isfinite(starts), "gives no start. Give every row its own.")
    ends = np.where(np.isnan(ends), np.inf, ends)
    table.cells(closing).refuse(
        (ends <= starts) & (starts > 0),
        "is not after the start. Give the visit before, and the visit that found the seeds.",
    )
    column, counts = _counts(columns, options, starts)
    names = sets.set_columns(columns, options.set)
    single = column is None or bool((counts == 1).all() and np.isinf(ends).sum() != 1)
    if single:
        columns.notes.add("Each row is read as one seed.")
        seed = [name for name in [columns.one("seed", options.seed)] if name]
        labels = sets.of_rows(columns, [*names, *seed], insisted=False)
    else:
        visits = np.unique(ends, return_inverse=True)[1]
        labels = sets.labels(
            columns, names if options.set else sets.told_apart(columns, names, visits)
        )
    counted = options.counted or (
        "cumulative" if counting.by_name(column or "") == "cumulative" else "new"
    )
    if column and not options.counted and counted == "new":
        _check_not_running(table.cells(column), labels.codes, starts, ends, counts)
    if column and counted == "new":
        _doubt_uncounted(columns, table.cells(column), np.isfinite(ends) & (counts < 0))

    order = np.lexsort((ends, starts, labels.codes))
    overlap = np.zeros(table.height, dtype=bool)
    overlap[order[1:]] = (np.diff(labels.codes[order]) == 0) & (
        starts[order[1:]] < ends[order[:-1]]
    )
    table.cells(opening).refuse(
        overlap,
        "starts before another interval of its set has ended. Correct it, or if they are "
        f"different sets, list all the columns that tell them apart in {flag('set')}.",
    )
    bounds = np.unique(np.r_[starts[starts > 0], ends[np.isfinite(ends)]])
    if not len(bounds):
        raise DataError(f"{table.source} has no visit: every interval runs from 0 to infinity.")
    each = [
        _visits(rows, starts, ends, counts, bounds, counted == "new", single)
        for rows in np.split(order, np.flatnonzero(np.diff(labels.codes[order])) + 1)
    ]
    times, rows, totals = (np.concatenate(part) for part in zip(*each, strict=True))
    owners = np.repeat(np.arange(len(each)), [len(part[0]) for part in each])
    grid, places = Grid.of_visits(table.source, labels, owners, tidied(times), rows)
    own = times == ends[rows]
    grid.visits[rows[own]] = places[own]
    seen = np.full((*grid.rows.shape, 1), -1)
    seen[owners, places, 0] = totals
    every, last = np.arange(len(each)), np.isinf(ends) & (counts >= 0)
    if single:
        return Seen(grid, names, "tracked", labels.names, every, seen, "cumulative")
    sown = None
    if counted == "new" and last.any():
        sown = np.full(len(each), -1)
        sown[labels.codes[last]] = (
            counts[last] + np.maximum(seen.max(axis=(1, 2)), 0)[labels.codes[last]]
        )
    return Seen(grid, names, "totals", labels.names, every, seen, counted, sown=sown)


def _counts(columns: Columns, options: Options, starts: Floats) -> tuple[str | None, Integers]:
    if options.stage or options.count[1:]:
        raise DataError(f"Intervals take one {flag('count')}, and no {flag('stage')}.")
    if (
        not options.count
        and not columns.matching("interval_count")
        and (options.seed or columns.matching("seed"))
    ):
        return None, np.ones(columns.table.height, dtype=np.int64)
    names = counting.count_names(columns, "interval_count", options.counted, lambda: starts)
    column = columns.needed("count", next(iter(options.count), None), names=names)
    return column, whole_numbers(columns.table.cells(column), 0, MAX_SOWN, "a count")


def _doubt_uncounted(columns: Columns, cells: Cells, uncounted: Flags) -> None:
    """Every later total of the set lacks the seeds of an interval with no count."""
    if total := int(uncounted.sum()):
        columns.notes.doubt(
            f"{cells.place(int(uncounted.argmax()))}: the interval has no count"
            + f" ({total:,} are like this)" * (total > 1)
            + ". It is read as a missed visit, whose seeds are in the next count. If they are "
            "not, the germinants are too few, and so is a number sown that is summed from the "
            "rows. Fill it in, with 0 if none germinated."
        )


def _check_not_running(
    cells: Cells, owners: Integers, starts: Floats, ends: Floats, counts: Integers
) -> None:
    """Germination that never slows, in any set, is more likely a running total."""
    rows = np.lexsort((starts, owners))
    rows = rows[np.isfinite(ends[rows]) & (counts[rows] > 0)]
    changes = np.diff(counts[rows])[np.diff(owners[rows]) == 0]
    if len(changes) >= 4 and (changes >= 0).all() and counts[rows].max() > 2:
        raise DataError(
            f"{cells.table.source}: the counts never fall from one interval to the next. Give "
            f'{flag("counted")} as "cumulative" if they are running totals, or as "new" if each '
            "is of its own interval."
        )


def _visits(
    rows: Integers,
    starts: Floats,
    ends: Floats,
    counts: Integers,
    bounds: Floats,
    new: bool,
    single: bool,
) -> tuple[Floats, Integers, Integers]:
    """The times of one set's visits, a row for each, and its running totals.

    Intervals in which nothing germinated are often left out. So the set also counts as seen at
    the trial's other visits, where they fall in none of its own intervals.
    """
    closed = rows[np.isfinite(ends[rows])]
    last = (
        bounds[-1] if single and len(closed) else max(starts[rows[-1]], ends[closed].max(initial=0))
    )
    others = bounds if len(bounds) <= MAX_VISITS else starts[rows]
    others = others[(others > 0) & (others <= last)]
    inside = np.searchsorted(starts[closed], others) > np.searchsorted(ends[closed], others)
    times = np.union1d(others[~inside], ends[closed] if len(closed) else [last])
    known = np.maximum(counts[closed], 0)
    totals = np.r_[0, np.where(counts[closed] < 0, -1, known.cumsum() if new else known)]
    ended = np.searchsorted(ends[closed], times, side="right")
    return times, rows[np.minimum(np.searchsorted(ends[rows], times), len(rows) - 1)], totals[ended]
