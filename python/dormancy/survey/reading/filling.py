"""Filling one species' [patch, time] array: repeated records, implied zeros and gaps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError, listing
from dormancy.survey.data.classes import Rule
from dormancy.survey.reading.clues import COUNT_HINT, distinct, may_tell_apart, remedy_for_repeats
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.records import PER_PLANT, PER_SPECIES, PatchYears, Records
from dormancy.tables.messages import Notes, counted, offer, suggest
from dormancy.tables.names import is_named
from dormancy.tables.table import NOT_ASKED, Account, filled, tidy

#: Parts of messages, and the remedies that they offer.
_IF_VISITED = 'absent="zero-if-visited" (--absent zero-if-visited)'
_POOLING = 'duplicates="max", "min", "mean" or "sum" (--duplicates)'
_IF_OTHERS = f"Give {_IF_VISITED} for zeros wherever another species was recorded."
_ZERO_IF_VISITED = suggest(_IF_OTHERS, absent="zero-if-visited")
#: With fewer species than this, many visits may have found none of them, and left no row.
_FEW_SPECIES = 10
#: What stands in place of a species in a row that records a missed visit.
_MISSED = r"(?i)^(-9+|9{3,}|(not?|un)[ _]?(surveyed|sampled|visited|censused|data|survey))$"
_IF_ABSENT = (
    suggest('Give absent="zero" (--absent zero) if no plants were found there.', absent="zero"),
    offer('Give absent="missing" if they were not surveyed.', absent="missing"),
    offer("Or give a table of visits with surveyed= (--surveyed).", surveyed=None),
)
_NAME_SPECIES = (
    offer("If a column holds species, name it with species= (--species).", species=None),
    *(replace(remedy, likely=False) for remedy in _IF_ABSENT),
)


@dataclass(frozen=True, eq=False)
class Filler:
    """Makes each species' array. The records of all the species show which cells were visited.

    A record is one entry of the table, so a wide row has several; a "nameless" one has no species.
    A cell is a patch-year of the ``lattice``, whose ``visited`` flags those that the user's list
    of visits has as surveyed. ``values`` has the value of every record, and ``rule`` makes classes.
    """

    records: Records
    values: Floats
    lattice: PatchYears
    rule: Rule
    options: SurveyOptions

    def fill(self, picked: Integers | None, subject: str, notes: Notes) -> tuple[Floats, Account]:
        """One species' [patch, time] values, NaN where not surveyed, and what became of each row.

        ``picked`` indexes its records (None for all). ``subject`` is its name in messages.
        """
        account = self.records.table.account(self.records.plan)
        if picked is not None or self.lattice.visited is not None or np.isnan(self.values).any():
            picked = np.arange(len(self.values)) if picked is None else picked
            picked, account = self._usable(picked, account, subject, notes)
        rows = slice(None) if picked is None else picked
        cells, values = self.lattice.cells[rows], self.values[rows]
        listed = self.lattice.flags(cells)
        grid = np.full(self.lattice.size, np.nan)
        if np.count_nonzero(listed) < len(cells):
            picked = np.arange(len(cells)) if picked is None else picked
            cells, values = self._combined(picked, subject, notes)
        grid[cells] = values
        zeros = {} if listed.all() else self._fill_absent(grid, listed, subject, notes)
        return grid.reshape(self.lattice.shape), replace(account, zeros=zeros)

    def warn_of_nameless(self, notes: Notes) -> None:
        if (nameless := self._nameless_plants).size:
            notes.warn(
                f"{self.records.values.place(nameless[0])}: plants with no species name are set "
                f"aside ({counted(len(nameless), 'record')} in all). Name the species on every row."
            )

    @cached_property
    def _nameless_plants(self) -> Integers:
        records = self.records
        if records.species is not None:
            return np.flatnonzero((records.species.codes < 0) & (self.values > 0))
        if records.matches_where is None or records.nameless is None:
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero(records.nameless & ~records.matches_where & (self.values > 0))

    @cached_property
    def _exists(self) -> Flags:
        """Which records exist. Where each year or species has a column, an empty cell is none."""
        if self.records.plan.is_wide:
            return filled(self.records.values.text)
        return np.ones(len(self.values), dtype=bool)

    @cached_property
    def _recorded(self) -> Flags:
        """The cells in which any species has a value."""
        known = ~np.isnan(self.values)
        if self.records.nameless is not None:
            known |= self.records.nameless
        known &= ~(self.values < 0)  # a mark such as -999
        for column in self.records.plan.columns("species"):
            missed = self.records.table.cells(column).flags(lambda text: text.str.contains(_MISSED))
            known &= ~np.resize(missed, len(known))
        return self.lattice.flags(self.lattice.cells[known])

    @cached_property
    def _visited(self) -> Flags:
        """The cells that are known to have been surveyed."""
        if self.lattice.visited is not None:
            return self.lattice.visited
        if self.records.plan.layout == PER_SPECIES:  # a row is a visit, even if it found nothing
            return self._recorded | self.lattice.flags(self.lattice.cells[~self._exists])
        return self._recorded

    def _usable(
        self, picked: Integers, account: Account, subject: str, notes: Notes
    ) -> tuple[Integers, Account]:
        """The records that exist in surveyed cells, and an account of what became of each row."""
        visited, records = self.lattice.visited, self.records
        cells = self.lattice.cells
        inside = np.ones(len(picked), bool) if visited is None else visited[cells[picked]]
        valued = ~np.isnan(self.values[picked])
        if (outside := picked[~inside & valued]).size:
            first = outside[self.values[outside].argmax()]
            notes.add(
                f"{subject}: {counted(len(outside), 'value')} set aside where the visits show no "
                f"survey, such as {self.lattice.describe(self.lattice.cells[first])} "
                f"({self._row_numbers(outside)}). Correct the visits to use them.",
                warning="outside the visits" if self.values[first] > 0 else "",
            )
        if (unknown := picked[inside & ~valued & self._exists[picked]]).size:
            marks = tidy(records.values.text.gather(unknown).unique(), records.table.style)
            shown = ", ".join(marks.replace("", "empty").unique().sort().head(8))
            notes.add(
                f"{subject}: {counted(len(unknown), 'cell')} with no value ({shown}; "
                f"{self._row_numbers(unknown)}) read as not surveyed, not as zero.",
                warning="no value" if visited is not None or self.options.fills_zeros else "",
            )
        informative = inside & (valued | ~self._exists[picked])
        parts = self._nameless_plants, picked, picked[inside], picked[informative]
        nameless, asked, surveyed, used = (len(self._rows(part)) for part in parts)
        left = {
            NOT_ASKED: account.left.get(NOT_ASKED, 0) + records.table.height - asked - nameless,
            "plants with no species name": nameless,
            "not surveyed, by the visits": asked - surveyed,
            "no value": surveyed - used,
        }
        left = {**account.left, **{why: count for why, count in left.items() if count}}
        return picked[inside & self._exists[picked]], replace(account, used=used, left=left)

    def _rows(self, records: Integers) -> Integers:
        """The positions in the table of the rows that hold these records."""
        height, wide = self.records.table.height, self.records.plan.is_wide
        return np.flatnonzero(np.bincount(records % height)) if wide else records

    def _row_numbers(self, records: Integers) -> str:
        rows = self.records.table.rows[self._rows(records)]
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f"{'rows' if len(rows) > 1 else 'row'} {', '.join(map(str, rows[:5]))}{more}"

    def _combined(self, picked: Integers, subject: str, notes: Notes) -> tuple[Integers, Floats]:
        """The cells of these records, with one value for each: the repeats are pooled."""
        per_plant = self.records.plan.layout == PER_PLANT
        how = "sum" if per_plant else self._pooling(picked, subject, notes)
        known = pl.DataFrame({"cell": self.lattice.cells[picked], "value": self.values[picked]})
        known = known.drop_nans().sort("cell", "value")  # a sum must not depend on the rows' order
        found, starts, sizes = np.unique(known["cell"], return_index=True, return_counts=True)
        combine = {"max": np.maximum, "min": np.minimum}.get(how, np.add)
        with np.errstate(over="ignore"):
            values = combine.reduceat(known["value"].to_numpy(), starts)
        if np.isinf(values).any():
            raise DataError(f"{subject}: the values are too large.")
        return found, values / sizes if how == "mean" else values

    def _pooling(self, picked: Integers, subject: str, notes: Notes) -> str:
        """How the user asked to combine repeated records, if that suits them."""
        records, cells, how = self.records, self.lattice.cells[picked], self.options.duplicates
        repeats = np.bincount(cells)
        same, count = picked[cells == repeats.argmax()], counted((repeats > 1).sum(), "patch-year")
        texts = {n: c.text for n, c in records.covariates.items() if n in records.table.columns}
        differing = [n for n, text in texts.items() if text.gather(same % len(text)).n_unique() > 1]
        if how is None:
            headers = {records.values.columns[at // records.table.height] for at in same}
            place = f", columns {listing(sorted(headers))}" if len(headers) > 1 else ""
            table = records.table.keep(np.isin(np.arange(records.table.height), self._rows(picked)))
            amounts = records.plan.is_wide or is_named("value", records.plan.measure)
            raise DataError(
                f"{subject}, {self._row_numbers(same)}{place}: "
                f"{self.lattice.describe(repeats.argmax())} is repeated ({count} in all, with up "
                f"to {repeats.max()} records, over {counted(len(self.lattice.times), 'year')}).",
                remedy_for_repeats(table, differing, records.plan) if differing else "",
                offer(f"If they are repeated visits, {_POOLING} would pool them.", duplicates=None),
                "" if amounts else offer(COUNT_HINT, count_rows=True),
            )
        largest = offer('Keep the largest with duplicates="max" (--duplicates).', duplicates="max")
        if how in ("sum", "mean") and self.rule.coded:
            raise DataError(f"The values are classes, which have no {how}.", largest)
        binary = np.isin(self.values[~np.isnan(self.values)], (0, 1)).all()
        if how in ("sum", "mean") and self.rule.name == "auto" and binary:
            cause = f"The values look like presence, and their {how} would be read as abundance."
            counts = offer('For counts, give classes="counts".', classes="counts")
            raise DataError(cause, largest, counts)
        line = f"Repeated records were combined by their {how}, in {count}."
        if kinds := [c for c in differing if may_tell_apart(records.table, c)]:
            line += f" They differ in {listing(kinds)}: check that this pools no species or plots."
        notes.add(line, warning="pooled" if kinds else "")
        return str(how)

    def _fill_absent(
        self, grid: Floats, listed: Flags, subject: str, notes: Notes
    ) -> dict[str, int]:
        """Set the cells with no record to zero where that applies, and count them by reason."""
        rule, visits = self.options.absent, self.lattice.visited is not None
        several, shape = self.records.several_species, self.lattice.shape
        # A year with no record at all was not surveyed.
        known = self._visited
        expected = known if visits else np.tile(known.reshape(shape).any(0), shape[0])
        if not (absent := expected & ~listed).any():
            return {}
        if rule == "zero-if-visited" and not (several or visits):
            raise DataError(
                f"{subject} has no records of other species, which {_IF_VISITED} needs in order "
                f"to tell what was visited, and has {self._which(absent)}.",
                *(_NAME_SPECIES if self.records.plan.columns("choice of rows") else _IF_ABSENT),
            )
        if rule == "missing" or not (rule or visits):
            warning = "" if rule else self._question_absences(grid, absent, listed, subject)
            line = warning or f"Read as not surveyed: {self._which(absent)}."
            notes.add(line, warning="absent" if warning else "")
            return {}
        zero, unvisited = absent & self._visited, absent & ~self._visited
        why = "the visits show a survey" if visits else "another species was recorded"
        zeros = {f"with no record, where {why}": int(np.count_nonzero(zero))}
        if rule == "zero":
            zeros['with no record, as absent="zero" asks'], zero = int(unvisited.sum()), absent
        if rule == "zero" and (several or self.records.plan.maybe_species) and unvisited.any():
            notes.warn(
                f'{self.records.table.source}: absent="zero" makes zeros of '
                f"{counted(int(unvisited.sum()), 'patch-year')} with no record of any species, "
                f"such as {self.lattice.describe(unvisited.argmax())}. If those were not "
                f"visited, give {_IF_VISITED}, or the visits in surveyed= (--surveyed), "
                "which also adds any patch that has no row at all."
            )
        grid[zero] = 0.0
        if zero.any():
            notes.add(f"Read as zero: {self._which(zero)}.")
        if (unvisited := absent & ~zero).any():
            notes.add(f"Read as not surveyed: {self._which(unvisited)} for any species.")
        return {why: count for why, count in zeros.items() if count}

    def _which(self, cells: Flags) -> str:
        """A phrase for messages that counts these cells, such as "3 patch-years with no row"."""
        kind = "an empty cell" if self.records.plan.is_wide else "no row"
        return f"{counted(int(np.count_nonzero(cells)), 'patch-year')} with {kind}"

    def _question_absences(self, grid: Floats, absent: Flags, listed: Flags, subject: str) -> str:
        """Refuse if the cells with no record are likely zeros. Else return a warning, or ""."""
        example = f"{self._which(absent)}, such as {self.lattice.describe(absent.argmax())}"
        visited = (absent & self._recorded).any()
        several = self.records.several_species or self.records.plan.maybe_species
        remedies = [_ZERO_IF_VISITED, *_IF_ABSENT] if several else list(_IF_ABSENT)
        if few := self._few_species(absent):
            example += f". With only {few} species, a visit that found none would have no row"
            remedies = [replace(remedy, likely=False) for remedy in remedies]
        if not (grid == 0).any() and (visited or not (self.values == 0).any()):
            raise DataError(f"{subject} has no zeros, and {example}.", *remedies)
        warning = DataError(f"{subject} has {example}, read as not surveyed.", *remedies)
        return str(warning) if visited or 2 * absent.sum() > listed.sum() else ""

    def _few_species(self, absent: Flags) -> int:
        """How many species are listed, if they are too few to show which patches were visited."""
        records, named = self.records, self.records.plan.columns("species")
        empty_visits = records.nameless is not None and records.nameless.any()
        if not named or empty_visits or not (absent & ~self._recorded).any():
            return 0
        count = distinct(records.table, *reversed(named))
        return count if 1 < count < _FEW_SPECIES else 0
