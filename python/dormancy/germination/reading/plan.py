"""The options of ``read_trial``, the plan for reading its table, and the table with that plan.

A column's "role" is what it holds, such as "count" or "day".
"""

import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError
from dormancy.germination.data.trial import check_options
from dormancy.tables.labels import Labels, parse_patches, warn_of_lookalikes
from dormancy.tables.messages import Notes, flag, spell_flags
from dormancy.tables.options import TableOptions, check_choices, conditions
from dormancy.tables.table import Cells, Decision, Table
from dormancy.tables.where import as_texts

VISITS, INTERVALS, WIDE = "a row per visit", "a row per interval", "a column per visit"
SEEDS, SEED_INTERVALS = "a row per seed", "a row per seed, with its interval"
#: A set is a group of seeds counted together, such as a dish. This is the role of a treatment that
#: is needed to identify a set, as when dishes are numbered within each treatment.
SET_LABEL = "part of the set"
#: The options that name columns, and those that take a column or a value.
COLUMNS = ("set", "seed", "stage", "count", "day", "date", "start", "end", "germinated", "status")
COLUMNS_OR_VALUES = ("sown", "sowing", "last_visit", "degree_days", "temperature")


class TrialOptions(TableOptions):
    """The arguments of ``read_trial``. ``named`` has what the user gave for each role."""

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "TrialOptions":
        check_choices(given, dayfirst=(True, False), percent=(True, False))
        base = given["base"]
        if base is not None and not (isinstance(base, Real) and math.isfinite(base)):
            raise DataError(f"{flag('base')} must be a number; got {base!r:.60}.")
        check_options("alive" if given["counted"] is None else given["counted"], given["time_unit"])
        named = {role: as_texts(given[role]) for role in COLUMNS if as_texts(given[role])}
        named |= {role: given[role] for role in COLUMNS_OR_VALUES if given[role] is not None}
        if "degree_days" in named and "temperature" in named:
            raise DataError(spell_flags("Give `degree_days` or `temperature`, not both."))
        rows = {o: conditions(o, given[o], '{"genus": "Abies"}') for o in ("where", "exclude")}
        return cls.of(given | rows | {"named": named, "never": as_texts(given["never"])})


@dataclass(frozen=True)
class TrialPlan(Decision):
    """How to read a trial's table. Most roles have the names of the options that set them."""

    #: The columns that label the sets or seeds; None if each row is one, labelled by its number.
    labels: tuple[str, ...] | None = None
    unit: str | None = None  # of time
    #: Whether times are given as dates.
    dated: bool = False
    #: With a column per visit: the time or the date in each one's header.
    headers: tuple[str, ...] = ()
    counted: str = "alive"  # or "cumulative" or "new", as in ``read_trial``
    #: 100 if the counts are percentages, 1 if they are proportions, and 0 if numbers of seeds.
    out_of: int = 0
    #: The marks, in place of a time, of a seed that never germinated.
    never: tuple[str, ...] = ()
    #: The statuses of such a seed, if they are not the usual ones. Others mean germinated.
    ungerminated: tuple[str, ...] = ()


@dataclass(eq=False)
class TrialRows:
    """A trial's table with its options and plan. Labels are parsed once, and cached."""

    table: Table
    options: TrialOptions
    notes: Notes
    plan: TrialPlan
    _labels: dict[tuple[str, ...], Labels] = field(default_factory=dict, init=False)

    @property
    def sets(self) -> Labels:
        """The set or seed of each row."""
        return self.labels(self.plan.labels)

    def columns(self, *roles: str) -> tuple[str, ...]:
        return self.plan.columns(*roles)

    def cells(self, *columns: str) -> Cells:
        return self.table.cells(*columns)

    def without_percent(self, *columns: str) -> Cells:
        """The cells without any trailing percent sign."""
        cells = self.cells(*columns)
        return replace(cells, text=cells.text.str.strip_chars_end("% \xa0\u202f"))

    def codes(self, column: str) -> Integers:
        """An integer code for each cell, from 0, with equal codes for equal text."""
        text, codes = self.cells(column).distinct
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(each, len(numbers)) for each in text.to_list()])[codes]

    def labels(self, columns: tuple[str, ...] | None) -> Labels:
        """Each row's label in these columns. With None each row differs; with () none does."""
        if columns is None:
            names, headers = [f"row {row}" for row in self.table.rows], self.table.headers
            if headers is not None:
                names = [f"{name}, {header}" for name, header in zip(names, headers, strict=True)]
            return Labels(names, np.arange(self.table.height))
        if not columns:
            return Labels(["1"], np.zeros(self.table.height, dtype=np.int64))
        if columns not in self._labels:
            self._labels[columns] = parse_patches(self.table, columns, "set")
            warn_of_lookalikes(self._labels[columns].names, self.table, self.notes, "set")
        return self._labels[columns]
