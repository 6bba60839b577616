"""A trial as read from any layout: counts and seeds sown, by set (such as a dish) and visit."""

from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError
from dormancy.germination.data.times import Times
from dormancy.germination.data.trial import MAX_SOWN
from dormancy.germination.reading.plan import TrialRows
from dormancy.limits import MAX_CELLS, check_limit
from dormancy.tables.labels import JOINER, Labels
from dormancy.tables.messages import advice, counted, flag, offer, quoted
from dormancy.tables.numbers import parse_numbers, whole_numbers


@dataclass(frozen=True, eq=False)
class VisitGrid:
    """The rows of a table, arranged by set and visit."""

    sets: Labels
    #: The visit of each row, counted within its set; -1 for a row that is not a visit.
    visits: Integers
    #: As [set, visit]: a row of that visit, and its time; -1 past the set's last.
    rows: Integers
    days: Times

    @classmethod
    def of_visits(
        cls, records: TrialRows, owners: Integers, days: Times, rows: Integers
    ) -> tuple["VisitGrid", Integers]:
        """The grid of visits given by set (``owners``), time and row; and each one's index."""
        sets, (times, ranks) = records.sets, np.unique(days, return_inverse=True)
        keys = owners.astype(np.int64) * len(times) + ranks
        distinct, first, place = np.unique(keys, return_index=True, return_inverse=True)
        owners = distinct // len(times)
        visits = np.arange(len(distinct)) - np.searchsorted(owners, owners)
        shape = len(sets.names), int(visits.max()) + 1
        check_limit(records.table.source, shape[0] * shape[1], MAX_CELLS, "visits of sets")
        at = np.full(shape, -1)
        at[owners, visits] = first
        spread = (np.where(at < 0, -1, values[at]) for values in (rows, days))
        return cls(sets, np.full(len(sets.codes), -1), *spread), visits[place]

    @classmethod
    def of_rows(cls, records: TrialRows, days: Times) -> "VisitGrid":
        """From a row per set, with times as [row, visit]. A row counts as the last visit."""
        check_limit(records.table.source, days.size, MAX_CELLS, "visits of sets")
        rows = np.argsort((sets := records.sets).codes)
        return cls(sets, days.argmax(axis=1), np.tile(rows[:, None], days.shape[1]), days[rows])

    def spread(self, values: Integers) -> Integers:
        """Values [row, ...] as [set, visit, ...], with -1 where there is no row."""
        grid = values[self.rows]
        grid[self.rows < 0] = -1
        return grid


@dataclass(frozen=True, eq=False)
class Observations:
    """The counts that were read, in any layout. A unit is a tracked seed, or else a whole set."""

    grid: VisitGrid
    kind: str  # "tracked" seeds, counts by "stages", or "totals"
    #: As [unit, visit, stage], with -1 for none. The units of a set follow one another.
    counts: Integers
    #: The number of seeds sown in each set.
    sown: Integers
    #: The rows that record nothing.
    blank: Flags
    #: How many counts were taken to be 0 though the table has no 0 there, by reason.
    zeros: dict[str, int] = field(default_factory=dict)
    #: The names of a set's units, if it has several.
    parts: tuple[str, ...] = ()

    @property
    def owners(self) -> Integers:
        """The set of each unit."""
        return np.repeat(np.arange(len(self.sown)), len(self.parts) or 1)

    @property
    def labels(self) -> list[str]:
        sets = self.grid.sets.names
        return [f"{name}{JOINER}{part}" for name in sets for part in self.parts] or sets


def counts_of(records: TrialRows) -> Integers:
    """The counts as [row, column], with -1 where there is none."""
    columns = records.columns("count")
    if not records.plan.out_of:  # 100 for percentages, 1 for proportions, 0 for numbers of seeds
        cells = records.cells(*columns)
        remedy = advice("If these are percentages, give `percent`.")
        values = parse_numbers(cells).checked()
        fractions = (values % 1 > 0) & (values < 100)
        cells.refuse(fractions, "is not a count of seeds.", "Correct it.", remedy)
        return whole_numbers(cells, 0, MAX_SOWN, "a count").reshape(len(columns), -1).T
    cells = records.without_percent(*columns)
    shares = parse_numbers(cells).checked() * (100 / records.plan.out_of)
    sown = np.tile(seeds_sown(records)[records.sets.codes], len(columns))
    cells.refuse_unless_missing((shares < 0) | (shares > 100), "is not from 0 to 100%.")
    seeds = np.round(shares * sown / 100)
    # Allow for rounding: half a point for a whole percentage, and a tenth for one with decimals.
    wrong = np.abs(100 * seeds / sown - shares) > np.where(np.round(shares, 6) % 1, 0.1, 0.501)
    mean = advice("Check `sown`: for a mean of several dishes, it is all their seeds.")
    other = offer("If it counts seeds, give percent=False (--no-percent).", percent=False)
    cells.refuse(wrong, "is a share that no whole number of the seeds sown gives.", mean, other)
    return np.nan_to_num(seeds, nan=-1).astype(np.int64).reshape(len(columns), -1).T


def seeds_sown(records: TrialRows) -> Integers:
    """The number sown in each set, from a column or from the option's number."""
    sets, given = records.sets, records.options.named.get("sown")
    if not (column := records.plan.column("sown")):
        if not (isinstance(given, Real) and 1 <= float(given) <= MAX_SOWN and given % 1 == 0):
            cause = f"must be a whole number from 1 to {MAX_SOWN:,}; got {given}."
            raise DataError(f"{flag('sown')} {cause}")
        return np.full(len(sets.names), int(float(given)))
    cells, sown = records.cells(column), np.full(len(sets.names), -1)
    values = whole_numbers(cells, 1, MAX_SOWN, "a number of seeds")
    known = values > 0
    keys = sets.codes[known].astype(np.int64) * (MAX_SOWN + 1) + values[known]
    pairs, counts = np.unique(keys, return_counts=True)
    owners, numbers = np.divmod(pairs[np.argsort(counts, kind="stable")], MAX_SOWN + 1)
    sown[owners] = numbers  # sorted by frequency, so each set keeps its commonest value
    remedy = advice("Fill it in, or give `sown` a number.")
    cells.refuse(sown[sets.codes] < 0, "leaves its set with no number of seeds.", remedy)
    if (differs := known & (values != sown[sets.codes])).any():
        row, usual = int(differs.argmax()), int(np.bincount(values[known]).argmax())
        at, number = sets.codes[row], f"sown={usual} (--sown {usual})"
        raise cells.error(
            row,
            f"is not the {sown[at]} seeds sown that set {quoted(sets.names[at])} has at its other "
            f"visits ({counted(int(differs.sum()), 'row')} like this).",
            offer(f"Correct them, or if every set had {usual}, give {number}.", sown=usual),
        )
    return sown
