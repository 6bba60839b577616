"""What was decided about a trial's table, and the table that it is about."""

from dataclasses import dataclass, field, replace

import numpy as np

from dormancy.arrays import Integers
from dormancy.germination.reading.options import TrialOptions
from dormancy.tables.decision import Decision
from dormancy.tables.labels import Labels, doubt_lookalikes, parse_patches
from dormancy.tables.names import folded
from dormancy.tables.notes import Notes
from dormancy.tables.table import Cells, Table

VISITS, INTERVALS, DAYS = "a row per visit", "a row per interval", "a column per visit"
SEEDS, SEED_INTERVALS = "a row per seed", "a row per seed, with its interval"
#: The role of a treatment without which two sets could not be told apart.
TELLING = "part of the set"


@dataclass(frozen=True)
class TrialPlan(Decision):
    """Most roles bear the names of the options that set them."""

    #: The columns that label the sets or seeds; None if each row is one, labelled by its number.
    labels: tuple[str, ...] | None = None
    unit: str | None = None
    #: Whether times are given as dates.
    dated: bool = False
    #: With a column per visit, the time or the date of each.
    headers: tuple[str, ...] = ()
    counted: str = "alive"
    #: What a count reads when every seed is up: 100 or 1 for shares, and 0 for numbers of seeds.
    whole: int = 0
    #: The marks, in place of a time, of a seed that never germinated.
    never: tuple[str, ...] = ()
    #: The statuses of such a seed, if they are not the usual ones. Any other is of a germinant.
    ungerminated: tuple[str, ...] = ()


@dataclass(eq=False)
class TrialRows:
    """The rows to read. What deciding has parsed is kept, so that reading need not do it again."""

    table: Table
    options: TrialOptions
    notes: Notes
    _labels: dict[tuple[str, ...], Labels] = field(default_factory=dict, init=False)

    def cells(self, *columns: str) -> Cells:
        return self.table.cells(*columns)

    def marked(self, column: str, marks: tuple[str, ...]) -> Cells:
        """A column in which these marks, too, stand for no value."""
        missing = self.table.style.missing | set(map(folded, marks))
        return replace(self.table, style=replace(self.table.style, missing=missing)).cells(column)

    def shares(self, *columns: str) -> Cells:
        cells = self.cells(*columns)
        return replace(cells, text=cells.text.str.strip_chars_end("% \xa0\u202f"))

    def codes(self, column: str) -> Integers:
        """The same number for the same text, from 0."""
        text, codes = self.cells(column).distinct
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(each, len(numbers)) for each in text.to_list()])[codes]

    def labels(self, columns: tuple[str, ...] | None) -> Labels:
        """The set or seed of each row. With no column to tell, all rows are of one."""
        if columns is None:
            names, headers = [f"row {row}" for row in self.table.rows], self.table.headers
            if headers is not None:
                names = [f"{name}, {header}" for name, header in zip(names, headers, strict=True)]
            return Labels(names, np.arange(self.table.height))
        if not columns:
            return Labels(["1"], np.zeros(self.table.height, dtype=np.int64))
        if columns not in self._labels:
            self._labels[columns] = parse_patches(self.table, columns, "set")
            doubt_lookalikes(self._labels[columns].names, self.table, self.notes, "set")
        return self._labels[columns]
