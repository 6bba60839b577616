"""One species' records to its [patch, time] values: repeats, implied zeros and gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError, listing
from dormancy.survey.data.classes import Rule
from dormancy.survey.reading.lattice import Lattice
from dormancy.survey.reading.options import Options
from dormancy.survey.reading.records import Records
from dormancy.tables.names import candidates
from dormancy.tables.notes import Notes, counted
from dormancy.tables.questions import OptionNeeded
from dormancy.tables.table import filled, tidy

_SETTLE = (
    'absent="zero" (--absent zero) if no plants were found there, absent="missing" if they '
    "were not surveyed, or a table of visits with surveyed= (--surveyed)."
)
_IF_VISITED = 'absent="zero-if-visited" (--absent zero-if-visited)'


@dataclass(frozen=True, eq=False)
class Filler:
    """What the records of all species have in common."""

    records: Records
    values: Floats
    lattice: Lattice
    rule: Rule
    options: Options

    def fill(self, own: Integers | None, species: str, notes: Notes) -> Floats:
        """The values of the records ``own`` (None for all), NaN where not surveyed.

        ``species`` is how messages name them, as in ' (species "ALOMY")'.
        """
        own = self._usable(own, species, notes)
        rows = slice(None) if own is None else own
        cells, values = self.lattice.cells[rows], self.values[rows]
        listed = self.lattice.flags(cells)
        grid = np.full(self.lattice.size, np.nan)
        if np.count_nonzero(listed) < len(cells):
            own = np.arange(len(cells)) if own is None else own
            cells, values = self._combined(own, species, notes)
        grid[cells] = values
        self._fill_absent(grid, listed, species, notes)
        return grid.reshape(self.lattice.shape)

    @cached_property
    def _written(self) -> Flags:
        """Where each year or species has a column, an empty cell is no record."""
        if self.records.spread:
            return filled(self.records.values.text)
        return np.ones(len(self.values), dtype=bool)

    @cached_property
    def _recorded(self) -> Flags:
        """The cells in which any species has a value."""
        known = ~np.isnan(self.values)
        if self.records.nameless is not None:
            known |= self.records.nameless
        return self.lattice.flags(self.lattice.cells[known])

    @cached_property
    def _expected(self) -> Flags:
        """The cells that may have been surveyed. A year with no record at all was not."""
        if self.lattice.visited is not None:
            return self.lattice.visited
        shape = self.lattice.shape
        return np.tile(self._visited.reshape(shape).any(axis=0), shape[0])

    @cached_property
    def _visited(self) -> Flags:
        """The cells that are known to have been surveyed."""
        if self.lattice.visited is not None:
            return self.lattice.visited
        if self.records.species_columns:  # a row is a visit, even if it found nothing
            return self.lattice.flags(self.lattice.cells)
        return self._recorded

    def _usable(self, own: Integers | None, species: str, notes: Notes) -> Integers | None:
        visited, records = self.lattice.visited, self.records
        if own is None and visited is None and not np.isnan(self.values).any():
            return None
        own = np.arange(len(self.values)) if own is None else own
        own = own[self._written[own]]
        if visited is not None:
            outside = own[~visited[self.lattice.cells[own]]]
            own = own[visited[self.lattice.cells[own]]]
            if (counts := outside[~np.isnan(self.values[outside])]).size:
                first = counts[self.values[counts].argmax()]
                (notes.doubt if self.values[first] > 0 else notes.add)(
                    f"{records.table.source}{species}: {counted(len(counts), 'value')} set aside "
                    f"where the visits show no survey, such as {records.describe(first)} "
                    f"({self._rows(counts)}). Correct the visits to use them."
                )
        if (unknown := own[np.isnan(self.values[own])]).size:
            implied = visited is not None or self.options.absent in ("zero", "zero-if-visited")
            marks = tidy(records.values.text.gather(unknown).unique(), records.table.style)
            shown = ", ".join(marks.replace("", "empty").unique().sort().head(8))
            (notes.doubt if implied else notes.add)(
                f"{records.table.source}{species}: {counted(len(unknown), 'cell')} with no value "
                f"({shown}; {self._rows(unknown)}) read as not surveyed, not as zero."
            )
        return own

    def _rows(self, records: Integers) -> str:
        rows = np.unique(self.records.table.rows[records % self.records.table.height])
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f"{'rows' if len(rows) > 1 else 'row'} {', '.join(map(str, rows[:5]))}{more}"

    def _combined(self, own: Integers, species: str, notes: Notes) -> tuple[Integers, Floats]:
        cells, how = self.lattice.cells[own], self.options.duplicates
        repeats = np.bincount(cells) > 1
        count = counted(int(repeats.sum()), "patch-year")
        if how is None:
            raise self._repeat_error(own[cells == repeats.argmax()], species, count)
        coded = self.rule.numbered or self.rule.name == "braun-blanquet"
        if coded and how in ("sum", "mean"):
            raise OptionNeeded(
                f"The values are classes, which have no {how}. Combine repeated visits with "
                'duplicates="max" or "min" (--duplicates).',
                duplicates="max",
            )
        binary = np.isin(self.values[~np.isnan(self.values)], (0, 1)).all()
        if binary and how in ("sum", "mean") and self.rule.name == "auto":
            raise OptionNeeded(
                f"The values look like presence, and their {how} would be read as abundance. Give "
                'duplicates="max" (--duplicates) or, if they are counts, classes="counts".',
                duplicates="max",
            )
        notes.add(f"Repeated records were combined by their {how}, in {count}.")
        known = pl.DataFrame({"cell": cells, "value": self.values[own]}).drop_nans()
        known = known.sort("cell", "value")  # so that a sum does not depend on the order of rows
        found, starts, sizes = np.unique(known["cell"], return_index=True, return_counts=True)
        combine = {"max": np.maximum, "min": np.minimum}.get(how, np.add)
        with np.errstate(over="ignore"):
            values = combine.reduceat(known["value"].to_numpy(), starts)
        if np.isinf(values).any():
            raise DataError(f"{self.records.table.source}{species}: the values are too large.")
        return found, values / sizes if how == "mean" else values

    def _repeat_error(self, same: Integers, species: str, count: str) -> DataError:
        records = self.records
        differing = [
            name
            for name, cells in records.covariates.items()
            if cells.text.gather(same % len(cells.text)).n_unique() > 1
        ]
        hint = (
            f" These rows differ in {listing(differing)}: if that tells patches or surveys apart, "
            "add it to patch= (--patch), or choose with where= (--where)."
        )
        columns = {records.values.columns[at // records.table.height] for at in same}
        place = f", columns {listing(sorted(columns))}" if len(columns) > 1 else ""
        return OptionNeeded(
            f"{records.table.source}{species}, {self._rows(same)}{place}: "
            f"{records.describe(same[0])} is repeated ({count} in all). Say how to combine "
            'repeats with duplicates="sum", "mean", "max" or "min" (--duplicates).'
            + (hint if differing else ""),
            **self._likely_answer(differing, same),
        )

    def _likely_answer(self, differing: list[str], same: Integers) -> dict[str, Any]:
        records = self.records
        if places := candidates("patch", differing):
            return {"patch": [*records.patch_columns, *places]}
        for column in candidates("season", differing):
            cells = records.covariates[column].text
            if season := tidy(cells.gather(same % len(cells)), records.table.style).max():
                return {"where": {column: season}}
        return {"duplicates": "max"}

    def _fill_absent(self, grid: Floats, listed: Flags, species: str, notes: Notes) -> None:
        subject, rule = f"{self.records.table.source}{species}", self.options.absent
        absent = ~listed if listed.all() else self._expected & ~listed
        if not absent.any():
            return
        several, listed_visits = self.records.several_species, self.lattice.visited is not None
        if rule == "zero-if-visited" and not (several or listed_visits):
            raise OptionNeeded(
                f"{subject} has no records of other species, which {_IF_VISITED} needs in order "
                f"to tell what was visited. Give {_SETTLE}",
                absent="zero",
            )
        if rule == "zero" and several and (invented := absent & ~self._visited).any():
            notes.doubt(
                f'{self.records.table.source}: absent="zero" makes zeros of '
                f"{counted(int(invented.sum()), 'patch-year')} with no record of any species, such "
                f"as {self.lattice.describe(int(invented.argmax()))}. If those were not visited, "
                f"give {_IF_VISITED}, or the visits in surveyed= (--surveyed)."
            )
        if rule == "zero" and not (several or listed_visits) and self.records.hidden_species():
            notes.doubt(
                f'{subject}: absent="zero" makes zeros of {self._which(absent)}, visited or not. '
                f"If the rows left out hold other species, give {_IF_VISITED}."
            )
        if rule in ("zero", "zero-if-visited") or (rule is None and listed_visits):
            zero = absent if rule == "zero" else absent & self._visited
            grid[zero] = 0.0
            if zero.any():
                notes.add(f"Read as zero: {self._which(zero)}.")
            if (unvisited := absent & ~zero).any():
                notes.add(f"Read as not surveyed: {self._which(unvisited)} for any species.")
        elif rule is not None or not self._ask(grid, absent, listed, subject, notes):
            notes.add(f"Read as not surveyed: {self._which(absent)}.")

    def _which(self, cells: Flags) -> str:
        kind = "an empty cell" if self.records.spread else "no row"
        return f"{counted(int(cells.sum()), 'patch-year')} with {kind}"

    def _ask(self, grid: Floats, absent: Flags, listed: Flags, subject: str, notes: Notes) -> bool:
        """Refuse or warn where cells with no record may be zeros. True if it warned."""
        example = f"{self._which(absent)}, such as {self.lattice.describe(int(absent.argmax()))}"
        visited, several = (absent & self._recorded).any(), self.records.several_species
        refused = not (grid == 0).any() and (visited or not (self.values == 0).any())
        several = several or bool(refused and self.records.hidden_species())
        first = f"{_IF_VISITED} for zeros wherever another species was recorded, " * several
        if refused:
            raise OptionNeeded(
                f"{subject} has no zeros, and {example}. Give {first}{_SETTLE}",
                absent="zero-if-visited" if several else "zero",
            )
        if visited or 2 * absent.sum() > listed.sum():
            notes.doubt(f"{subject} has {example}, read as not surveyed. Give {first}{_SETTLE}")
            return True
        return False
