"""Reading a seed-burial experiment from a table whose columns the user names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Floats, Integers
from dormancy.burial.data import Burial
from dormancy.errors import DataError, as_int
from dormancy.tables.covariates import Covariate
from dormancy.tables.dates import ordinals_of, parse_dates
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.messages import Notes, counted, flag, offer, quoted
from dormancy.tables.names import is_named
from dormancy.tables.numbers import looks_numeric, parse_numbers, whole_numbers
from dormancy.tables.options import TableOptions, check_choices, conditions
from dormancy.tables.table import Cells, Table
from dormancy.tables.variables import Variable
from dormancy.tables.where import as_texts

_PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}
_MAX_SEEDS, _MAX_YEARS = 10_000_000, 200
_ROLES = ("buried", "age", "buried_on", "lifted_on", "alive", "viability", "seedlings")


def read_burial(
    source: Any,
    *,
    buried: str | int | None = None,
    age: str | float | None = None,
    alive: str | None = None,
    viability: str | None = None,
    seedlings: Sequence[str] | None = None,
    time_unit: str | None = None,
    buried_on: Any = None,
    lifted_on: Any = None,
    dayfirst: bool | None = None,
    percent: bool | None = None,
    excess: str = "error",
    where: Mapping[str, object] | None = None,
    missing: str | Sequence[object] | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Burial:
    """Return the burial experiment in a file or a frame, which has a row per bag or per plot.

    No column is guessed, and those left over become covariates. A row with no count is a lost
    bag, and is set aside with a warning.

    Args:
        source: Any file or frame that ``read_survey`` takes.
        buried: The seeds put in each bag or plot: a column, or a number.
        age: The time from burial to lifting: a column, or a number.
        alive: Column of the seeds found alive, or intact if only some were tested.
        viability: Column of the viable share of those seeds, or else of the seeds buried.
        seedlings: For a sowing, the columns of new seedlings, a year each from the first season.
        time_unit: Ages are in years, months, weeks or days (default: as their column's name says,
            or else years).
        buried_on: In place of an age, the date of burial: a column, or one date.
        lifted_on: Beside it, the date of lifting.
        dayfirst: Whether 03/04/2022 is in April. It is asked for if no date tells.
        percent: Whether the viability is out of 100 (default: if most values exceed 1).
        excess: What to do where more seeds were counted than buried: error (default) or cap.
        where: The rows to read, as ``{"species": "Avena fatua"}``.
        missing, sheet, header_row, encoding, decimal: As for ``read_survey``.

    >>> import dormancy as dm
    >>> import polars as pl
    >>> table = pl.DataFrame({"months": [12, 12, 24, 24], "intact": [31, 26, 12, 17]})
    >>> dm.read_burial(table, buried=50, age="months", alive="intact")
    Burial of 200 seeds in 4 bags, last counted at age 2
    """
    given = {**locals(), "seedlings": as_texts(seedlings) or None}
    check_choices(given, time_unit=tuple(_PER_YEAR), excess=("error", "cap"))
    check_choices(given, dayfirst=(True, False), percent=(True, False))
    _check_roles({role for role in _ROLES if given[role] is not None}, as_texts(seedlings))
    wanted, notes = conditions("where", where, '{"species": "Avena fatua"}'), Notes()
    options = TableOptions.of(given | {"where": wanted, "exclude": {}, "loaded": {}})
    named = [name for role in _ROLES for name in as_texts(given[role]) if not looks_numeric(name)]
    burial = _Reader(options.wanted_rows(source, named, notes), given, notes).read()
    notes.emit()
    return burial


def _check_roles(stated: set[str], seedlings: Sequence[str]) -> None:
    timing = stated & {"age", "buried_on", "lifted_on"}
    if "buried" not in stated:
        need = f"the seeds put in each bag or plot, as a column or a number, in {flag('buried')}"
    elif seedlings and (others := sorted(stated - {"buried", "seedlings"})):
        need = f"either {flag('seedlings')}, for a sowing, or {flag(others[0])}, for bags"
    elif len(seedlings) == 1:
        need = f"{flag('seedlings')} two years or more: one says nothing of the seeds left"
    elif not stated & {"alive", "viability", "seedlings"}:
        need = f"the column of seeds alive in {flag('alive')}, or a sowing's {flag('seedlings')}"
    elif not seedlings and timing not in ({"age"}, {"buried_on", "lifted_on"}):
        need = f"either {flag('age')}, or both {flag('buried_on')} and {flag('lifted_on')}"
    else:
        return
    raise DataError(f"Give {need}.")


@dataclass
class _Reader:
    """Reads a burial from ``table``, by the arguments ``given``. ``used`` maps columns to roles."""

    table: Table
    given: dict[str, Any]
    notes: Notes
    used: dict[str, str] = field(default_factory=dict)

    def read(self) -> Burial:
        role = "seedlings" if self.given["seedlings"] else "alive"
        columns, shares = [self.cells(role, n) for n in as_texts(self.given[role])], self.shares()
        parsed = [whole_numbers(cells, 0, _MAX_SEEDS, "a count") for cells in columns]
        # As [row, column], with -1 for no count. With only a viability, 0 holds the count's place.
        counts = np.column_stack(parsed or [np.where(np.isnan(shares), -1, 0)])
        lost, untested = counts.max(axis=1) < 0, (counts[:, 0] > 0) & np.isnan(shares)
        for aside, reason in ((lost, "no count"), (untested, "intact seeds but no viability")):
            if aside.any():
                self.notes.warn(f"{self.describe_rows(aside)} set aside, for having {reason}.")
        if not (kept := ~lost & ~untested).any():
            raise DataError(f"{self.table.source} has no row with a full count.")
        self.table = self.table.keep(kept)
        cells = self.cells("buried")
        cells.refuse(cells.missing, "gives no number buried.", "Give one in every row.")
        buried = whole_numbers(cells, 1, _MAX_SEEDS, "a number buried")
        counts = self.capped(counts[kept], buried) if parsed else buried[:, None]
        # Viable seeds, rounded half up. The 1e-9 keeps 50 * 0.29 from falling just short of 14.5.
        counts = np.floor(counts * np.nan_to_num(shares[kept, None]) + 0.5 + 1e-9).astype(np.int64)
        ages = np.indices(counts.shape, np.float64)[1] if len(parsed) > 1 else self.ages()[:, None]
        rows, covariates = self.table.rows.astype(np.int64), self.covariates()
        return Burial(buried, counts, ages, rows, covariates, tuple(self.notes.lines))

    def cells(self, role: str, name: str | None = None) -> Cells:
        """The column that an option names, or the option's own number or date in every row."""
        value = name or str(as_int(self.given[role]))
        is_number = role in ("buried", "age") and looks_numeric(value)
        if is_number or (role.endswith("_on") and not np.isnan(ordinals_of(value)).all()):
            table = replace(self.table, style=replace(self.table.style, decimal="."))
            return Cells(table, (f"{role}=",), pl.Series([value] * table.height))
        column = self.table.column(value, role)
        if (other := self.used.setdefault(column, role)) != role:
            raise DataError(f"{flag(other)} and {flag(role)} both name {quoted(column)}.")
        return self.table.cells(column)

    def shares(self) -> Floats:
        """The viable share in each row."""
        if self.given["viability"] is None:
            return np.ones(self.table.height)
        cells, percent = self.cells("viability"), self.given["percent"]
        bare = cells.text.str.replace(r"\s*%\s*$", "")
        values = parse_numbers(replace(cells, text=bare)).checked()
        if percent is None:
            marked = "%" in cells.columns[0] or not bare.equals(cells.text)
            percent = marked or 2 * np.sum(values > 1) > np.sum(values > 0)
        if percent:
            self.notes.add(f"Column {quoted(cells.columns[0])} is read as percentages.")
        full, remedy = (100, "") if percent else (1, f"For percentages, give {flag('percent')}.")
        cells.refuse((values < 0) | (values > full), f"is not from 0 to {full}.", remedy)
        return values / full

    def ages(self) -> Floats:
        """The years that each bag lay in the soil."""
        if self.given["age"] is None:
            dates, unit = [self.cells("buried_on"), cells := self.cells("lifted_on")], "days"
            start, end = parse_dates(dates, self.given["dayfirst"], self.notes)
            cells.refuse((values := end - start) < 0, "is before the burial.")
        else:
            values = parse_numbers(cells := self.cells("age")).checked()
            cells.refuse(~(values >= 0), "is not an age.", "Give every bag its time in the soil.")
            named = [unit for unit in _PER_YEAR if unit[:-1] in cells.columns[0].casefold()]
            unit = self.given["time_unit"] or [*named, "years"][0]
            self.notes.add(f"Ages are read as {unit}.")
            if not (self.given["time_unit"] or named) and values.max() > 5:
                warning = f"An age of {values.max():g} may not be in years."
                self.notes.warn(f"{warning} Give its unit in {flag('time_unit')}.")
        problem = f"makes a burial of over {_MAX_YEARS} years. Check it, and {flag('time_unit')}."
        cells.refuse(values / _PER_YEAR[unit] > _MAX_YEARS, problem)
        return values / _PER_YEAR[unit]

    def capped(self, counts: Integers, buried: Integers) -> Integers:
        """The counts, cut so that their running sum never exceeds the number buried."""
        totals = np.maximum(counts, 0).cumsum(axis=1)
        if (over := totals[:, -1] > buried).any():
            cause = f"{self.describe_rows(over)} with more seeds counted than buried"
            if self.given["excess"] != "cap":
                words = 'If the number buried is an estimate, give excess="cap" (--excess cap).'
                new = "Count only each year's new seedlings." if self.given["seedlings"] else ""
                raise DataError(f"{cause}.", new, offer(words, excess="cap"))
            self.notes.add(f"{cause}, capped at the number buried.")
        return np.where(counts < 0, -1, np.diff(np.minimum(totals, buried[:, None]), prepend=0))

    def describe_rows(self, rows: Flags) -> str:
        numbers = [str(row) for row in self.table.rows[rows]]
        shown = numbers if len(numbers) <= 12 else [*numbers[:12], "..."]
        return f"{self.table.source} has {counted(len(numbers), 'row')} ({', '.join(shown)})"

    def covariates(self) -> dict[str, Covariate]:
        """The columns with no role. Codes of species and of places are factors, even as numbers."""
        parsed: dict[str, Covariate] = {}
        for name in (c for c in self.table.columns if c not in (ROW_NAMES, *self.used)):
            if is_named("species", name) or is_named("patch", name):
                parsed[name] = Variable.factor(self.table.cells(name), self.notes)
            elif variable := Variable.parse_or_set_aside(self.table.cells(name), self.notes):
                parsed[name] = variable
        return {name: each.map(lambda values: values[:, None]) for name, each in parsed.items()}
