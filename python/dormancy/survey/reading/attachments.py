"""Covariates from further tables, such as weather by year and soil by patch."""

from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading.lattice import Lattice
from dormancy.survey.reading.options import Options
from dormancy.survey.reading.records import Records
from dormancy.survey.reading.roles import side_time_column
from dormancy.survey.reading.visits import Visits
from dormancy.survey.reading.wide_layout import by_measure, stacked, yearly_columns
from dormancy.tables.covariates import Covariate
from dormancy.tables.headers import ROW_NAMES, with_header
from dormancy.tables.keyless_rows import without_keyless
from dormancy.tables.labels import JOINER, Labels, matched, parse_patches
from dormancy.tables.names import candidates, folded, is_named, words
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.numbers import looks_numeric
from dormancy.tables.table import Cells, Table, tidy
from dormancy.tables.variables import Variable
from dormancy.tables.where import selected
from dormancy.tables.years import parse_years


@dataclass(frozen=True, eq=False)
class _Key:
    """A way to find rows: ``rows`` numbers each row's key, and ``wanted`` the survey's, or -1."""

    names: list[str]
    rows: Integers
    wanted: Integers

    @classmethod
    def none(cls, height: int) -> "_Key":
        return cls([], np.zeros(height, dtype=np.int64), np.zeros(1, dtype=np.int64))


@dataclass(frozen=True, eq=False)
class Attacher:
    """Matches tables to the patches and years of a survey."""

    records: Records
    visits: Visits | None
    lattice: Lattice
    options: Options
    notes: Notes

    def covariates(self, taken: list[str]) -> dict[str, Covariate]:
        """The covariates of every attached table. ``taken`` are the names in use already."""
        found: dict[str, Covariate] = {}
        for source in self.options.attach:
            table = self._table(source)
            for name, covariate in self._of(table).items():
                used, own = {folded(other) for other in (*taken, *found)}, name
                while folded(own) in used:
                    own += "_attached"
                if own != name:
                    self.notes.doubt(
                        f"{table.source}: the survey has a covariate {quoted(name)} already, so "
                        f"this table's is called {quoted(own)}."
                    )
                found[own] = covariate
        return found

    def _table(self, source: Any) -> Table:
        options = self.options
        grid = options.load(source, "The attached table", self.notes)
        keys = [*options.named_columns, *self.records.patch_columns]
        table = with_header(grid, self.notes, expected=keys)
        where = {c: values for name, values in options.where.items() if (c := table.find(name))}
        keyed = ("patch", "time")  # these are matched, and what is unmatched is named
        return selected(
            table,
            {
                column: values
                for column, values in where.items()
                if is_named("season", column) or not any(is_named(role, column) for role in keyed)
            },
        )

    def _of(self, table: Table) -> dict[str, Covariate]:
        options, notes = self.options, self.notes
        time = (options.time and table.find(options.time)) or self._time_column(table)
        dated = {} if time or len(yearly_columns(table)) < 2 else yearly_columns(table)
        free = [column for column in table.columns if column != time and column not in dated]
        place = self._place_columns(table, free, time)
        if not (place or time or dated):
            raise DataError(
                f"{table.source} has no column of years or of patches among "
                f"{listing(table.columns, 12)}, so attach= (--attach) cannot match its rows. Name "
                "that column as in the survey."
            )
        if dated and not place and table.height > 1:
            raise DataError(
                f"{table.source} has a column per year, and no column of patches. Add one, or "
                "give the table a row per year and a column per covariate."
            )
        if time and place and _is_date_of_sampling(table, time, place):
            notes.add(f"{table.source} has one row per patch, so its dates are not matched.")
            time = None
        keys = [*place, *([time] if time else [])]
        table = without_keyless(table, keys, notes) if keys else table
        skipped = {*keys, ROW_NAMES, *map(table.find, options.where)}
        patches = self._patches(table, place) if place else _Key.none(table.height)
        years = _Key.none(table.height)
        if time:
            years = self._years(table, parse_years(table.cells(time), notes))
        found = {c: self._joined(table.cells(c), patches, years) for c in free if c not in skipped}
        for stem, group in by_measure(dated).items():
            name, listed = stem or _name_of(table), sorted(set(group.values()))
            years = self._years(table, np.repeat(listed, table.height))
            tiled = _Key(patches.names, np.tile(patches.rows, len(listed)), patches.wanted)
            found[name] = self._joined(stacked(table, name, group, listed), tiled, years)
        known = {name: c for name, c in found.items() if not c.missing.all()}
        if not known:
            raise DataError(
                f"{table.source} has no values for this survey besides {listing(keys)}. Check "
                "attach= (--attach)."
            )
        by = " and ".join([*map(quoted, place), *(["year"] if time or dated else [])])
        notes.add(f"Attached from {table.source}, by {by}: {listing(known, 20)}.")
        return known

    def _time_column(self, table: Table) -> str | None:
        among = [c for c in table.columns if words(c) != ["t"]]  # here, T is a temperature
        among = [c for c in among if not is_named("season", c) or self.records.table.find(c)]
        return side_time_column(table, among, self.notes)

    def _place_columns(self, table: Table, free: list[str], time: str | None) -> list[str]:
        """The columns that say where: the survey's patches, or groups of them such as sites."""
        own = [table.find(name) for name in self.records.patch_columns if name != ROW_NAMES]
        if own and all(own):
            return [column for column in own if column]
        shared = [c for c in free if c != ROW_NAMES and self._per_patch(c) is not None]
        if named := [c for c in shared if c in own or is_named("patch", c)]:
            return named
        if time and table.frame[time].is_unique().all():
            return []
        found = candidates("patch", free) or shared or [c for c in free if c == ROW_NAMES]
        return (found or [column for column in free if self._has_labels(table, column)])[:1]

    def _has_labels(self, table: Table, column: str) -> bool:
        """Whether a column has the survey's patches. Numbers could match them by chance."""
        labels = table.cells(column).distinct[0].to_list()
        found = matched(self.lattice.patches, labels) >= 0
        return bool(2 * found.sum() > len(found)) and not all(map(looks_numeric, labels))

    def _per_patch(self, name: str) -> list[str] | None:
        """What a column of the survey says of each patch, if it says one thing. "" if nothing."""
        tables = [(self.records.table, self.lattice.cells)]
        if self.visits and self.lattice.visit_cells is not None:
            tables.insert(0, (self.visits.records.table, self.lattice.visit_cells))
        for table, cells in tables:
            if column := table.find(name):
                text = table.frame[column]
                pairs = pl.DataFrame(
                    {"patch": cells[: len(text)] // len(self.lattice.times), "text": text}
                ).unique()
                pairs = pairs.with_columns(tidy(pairs["text"], table.style))
                pairs = pairs.filter(pl.col("text") != "").unique()
                if pairs["patch"].is_unique().all():
                    known = dict(pairs.iter_rows())
                    return [known.get(at, "") for at in range(len(self.lattice.patches))]
        return None

    def _patches(self, table: Table, columns: list[str]) -> _Key:
        labels, wanted = parse_patches(table, columns), self.lattice.patches
        if columns != [table.find(name) for name in self.records.patch_columns]:
            parts = [part for c in columns if c != ROW_NAMES and (part := self._per_patch(c))]
            wanted = list(map(JOINER.join, zip(*parts, strict=True))) or wanted
        groups = Labels.natural(pl.Series(wanted), np.arange(len(wanted)))
        found = matched(groups.names, labels.names)
        self._report(table, "patch", groups.names, labels.names, found)
        return _Key(labels.names, labels.codes, found[groups.codes])

    def _years(self, table: Table, years: Integers) -> _Key:
        listed, rows = np.unique(years, return_inverse=True)
        names, wanted = list(map(str, listed)), list(map(str, self.lattice.times))
        index = {name: at for at, name in enumerate(names)}
        found = np.array([index.get(year, -1) for year in wanted])
        self._report(table, "year", wanted, names, found)
        return _Key(names, rows, found)

    def _report(
        self, table: Table, what: str, wanted: list[str], names: list[str], found: Integers
    ) -> None:
        """Name the keys that are on one side only."""
        lacking = [name for name, at in zip(wanted, found, strict=True) if at < 0]
        spare = [names[at] for at in np.setdiff1d(np.arange(len(names)), found)]
        if len(lacking) == len(wanted):
            raise DataError(
                f"{table.source} has no {what} of the survey: it has {listing(names)}, and the "
                f"survey has {listing(wanted)}. Spell or number them alike."
            )
        unused = f"It also has {listing(spare)}, which the survey has not." if spare else ""
        if lacking:
            self.notes.doubt(
                f"{table.source} lacks {counted(len(lacking), what)} of the survey, where its "
                f"covariates are unknown: {listing(lacking, 20)}. {unused}".strip()
            )
        elif spare:
            self.notes.add(f"{table.source}{unused.removeprefix('It')}")

    def _joined(self, cells: Cells, patches: _Key, years: _Key) -> Covariate:
        """A column's values for each patch and year of the survey."""
        variable = Variable.parse(cells, self.notes)
        # Only the keys in use get a place, and the first place is for those that are lacking.
        places = [np.unique(np.r_[-1, key.wanted]) for key in (patches, years)]
        used = np.isin(patches.rows, places[0]) & np.isin(years.rows, places[1])
        down, across = map(np.searchsorted, places, (patches.rows[used], years.rows[used]))
        shape = len(places[0]), len(places[1])
        flat = down * shape[1] + across
        part = Variable(variable.values[used], variable.levels)
        covariate, clashes = part.spread(flat, shape, narrow=False)
        if clashes.size:
            rows = np.flatnonzero(used)[flat == clashes[0]]
            key = " in ".join(quoted(k.names[k.rows[rows[0]]]) for k in (patches, years) if k.names)
            raise DataError(
                f"{cells.table.source}, rows {cells.row(rows[0])} and {cells.row(rows[1])}: column "
                f"{quoted(cells.columns[0])} has more than one value for {key}. Sum or average "
                "them into one row. If they are for different places, name the column of places "
                "as in the survey."
            )
        return covariate.take(*map(np.searchsorted, places, (patches.wanted, years.wanted)))


def _is_date_of_sampling(table: Table, time: str, place: list[str]) -> bool:
    """Whether each patch has a single row, with a date: that of a soil sample, for example."""
    once = pl.DataFrame([table.frame[column] for column in place]).is_unique().all()
    return once and any("date" in word for word in words(time))


def _name_of(table: Table) -> str:
    """The name of a table whose headers are bare years: that of its sheet or its file."""
    last = table.source.rpartition("#")[2]
    return last.split('"')[-2] if last.endswith('"') else "_".join(words(PurePath(last).stem))
