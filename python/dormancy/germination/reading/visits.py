"""The grid of sets by visits, and what was seen at each."""

from dataclasses import dataclass

import numpy as np

from dormancy.arrays import Integers
from dormancy.germination.data.times import Times
from dormancy.limits import MAX_CELLS, check_limit
from dormancy.tables.labels import Labels


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a table by set and visit."""

    sets: Labels
    #: The visit of each row, counted within its set; -1 for a row that is of none.
    visits: Integers
    #: As [set, visit]: a row of that visit, and its time; -1 past the set's last.
    rows: Integers
    days: Times

    @classmethod
    def of(cls, source: str, sets: Labels, days: Times) -> "Grid":
        """Each row is of one visit."""
        grid, places = cls.of_visits(source, sets, sets.codes, days, np.arange(len(days)))
        grid.visits[:] = places
        return grid

    @classmethod
    def of_visits(
        cls, source: str, sets: Labels, owners: Integers, days: Times, rows: Integers
    ) -> tuple["Grid", Integers]:
        """From a list of visits, each with its set, time and row. Also returns their places."""
        times, ranks = np.unique(days, return_inverse=True)
        keys = owners.astype(np.int64) * len(times) + ranks
        distinct, first, place = np.unique(keys, return_index=True, return_inverse=True)
        owners = distinct // len(times)
        visits = np.arange(len(distinct)) - np.searchsorted(owners, owners)
        shape = len(sets.names), int(visits.max()) + 1
        check_limit(source, shape[0] * shape[1], MAX_CELLS, "visits of sets")
        at = np.full(shape, -1)
        at[owners, visits] = first
        spread = (np.where(at < 0, -1, values[at]) for values in (rows, days))
        return cls(sets, np.full(len(sets.codes), -1), *spread), visits[place]

    @classmethod
    def of_rows(cls, source: str, sets: Labels, days: Times) -> "Grid":
        """Each row is a whole set, with its times as [row, visit]. It stands at its last visit."""
        check_limit(source, days.size, MAX_CELLS, "visits of sets")
        rows = np.argsort(sets.codes)
        return cls(sets, days.argmax(axis=1), np.tile(rows[:, None], days.shape[1]), days[rows])

    def spread(self, values: Integers) -> Integers:
        """Values [row, ...] as [set, visit, ...], with -1 where there is no row."""
        grid = values[self.rows]
        grid[self.rows < 0] = -1
        return grid


@dataclass(frozen=True, eq=False)
class Seen:
    """What any layout comes to. A unit is a tracked seed, or a set."""

    grid: Grid
    #: The columns that label the sets.
    sets: list[str]
    kind: str
    labels: list[str]
    #: The row of the grid that each unit is in.
    owners: Integers
    #: As [unit, visit, stage], with -1 for none.
    counts: Integers
    #: What was counted, if the layout tells. New germinants are then summed already.
    counted: str | None = None
    #: The column of totals, whose name may tell.
    column: str = ""
    #: Further columns that it took to tell the sets apart.
    told_by: tuple[str, ...] = ()
    #: The seeds of each set, if the layout tells, with -1 for a set whose it does not.
    sown: Integers | None = None
