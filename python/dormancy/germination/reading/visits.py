"""A trial's observations as arrays of sets by visits, which every layout is read into."""

from dataclasses import dataclass, field

import numpy as np

from dormancy.arrays import Flags, Integers
from dormancy.germination.data.times import Times
from dormancy.limits import MAX_CELLS, check_limit
from dormancy.tables.labels import JOINER, Labels


@dataclass(frozen=True, eq=False)
class VisitGrid:
    """The rows of a table by set and visit."""

    sets: Labels
    #: The visit of each row, counted within its set; -1 for a row that is not a visit.
    visits: Integers
    #: As [set, visit]: a row of that visit, and its time; -1 past the set's last.
    rows: Integers
    days: Times

    @classmethod
    def of_visits(
        cls, source: str, sets: Labels, owners: Integers, days: Times, rows: Integers
    ) -> tuple["VisitGrid", Integers]:
        """From a list of visits, each with its set, time and row. Also gives each one's index."""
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
    def of_rows(cls, source: str, sets: Labels, days: Times) -> "VisitGrid":
        """From a row per set, with times as [row, visit]. A row counts as the last visit."""
        check_limit(source, days.size, MAX_CELLS, "visits of sets")
        rows = np.argsort(sets.codes)
        return cls(sets, days.argmax(axis=1), np.tile(rows[:, None], days.shape[1]), days[rows])

    def spread(self, values: Integers) -> Integers:
        """Values [row, ...] as [set, visit, ...], with -1 where there is no row."""
        grid = values[self.rows]
        grid[self.rows < 0] = -1
        return grid


@dataclass(frozen=True, eq=False)
class Observations:
    """The counts that were read, in any layout. A unit is a tracked seed, or a set."""

    grid: VisitGrid
    kind: str
    #: As [unit, visit, stage], with -1 for none. The units of a set follow one another.
    counts: Integers
    #: The seeds of each set.
    sown: Integers
    #: The rows that record nothing.
    blank: Flags
    #: The zeros that no cell spells out, by their reason.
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
