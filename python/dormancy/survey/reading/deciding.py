"""Deciding a table's layout and each column's role. What the user gives is never overruled."""

import re
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from dormancy.errors import DataError, listing
from dormancy.survey.reading import clues, yearly
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.records import LONG, PER_PLANT, PER_SPECIES, WIDE, SurveyPlan
from dormancy.survey.reading.values import holds_values, holds_words
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.messages import Notes, advice, condition, offer, quoted, suggest
from dormancy.tables.names import candidates, is_named, words
from dormancy.tables.numbers import parse_flags, parse_numbers
from dormancy.tables.table import Table, filled
from dormancy.tables.where import as_texts, selected

#: Labels that name a place or an occasion, and so no species.
_PLACE_OR_TIME = re.compile(
    r"(?i)\d|^\w\w?$|\b(spring|summer|autumn|fall|winter|printemps|[eé]t[eé]|automne|hiver|wet|dry"
    r"|early|late|first|second|north|south|east|west|upper|lower|apr(il)?|may|june?|july?|sept?)\b"
)


class Decider:
    """Gives each column a role: first as the options say, then by guessing for the rest.

    ``patch``, ``time``, ``species`` and ``value`` list the columns of each role, ``unused`` those
    with none yet. ``visits`` is the table of visits, if the user gave one. ``by`` is the column
    that splits the table into several surveys, such as one for each species or site.
    """

    def __init__(
        self, table: Table, visits: Table | None, options: SurveyOptions, notes: Notes
    ) -> None:
        self.table, self.visits, self.options, self.notes = table, visits, options, notes
        self.patch = [table.column(name, "patch") for name in options.patch]
        self.time = [table.column(name, "time") for name in as_texts(options.time)]
        self.species = [table.column(name, "species") for name in as_texts(options.species)]
        #: Names as the user gave them, since in a wide table they are not columns.
        self.value = [one for name in options.value for one in self._in_range(name)]
        named = [*self.patch, *self.time, *self.species, *filter(None, map(table.find, self.value))]
        if twice := sorted({column for column in named if named.count(column) > 1}):
            cause = f"{table.source}: column {listing(twice)} is given more than one role."
            raise DataError(cause, "Check patch=, time= and value= (--patch, --time and --value).")
        self.unused = [column for column in table.columns if column not in named]
        self.by = self._find(options.by) if options.by else None
        self.where: dict[str, tuple[str, ...]] = {}
        for name, values in options.where.items():
            # In a table with a column per species, where= chooses a species by its header.
            headers = is_named("species", name) and not self.value and all(map(table.find, values))
            if (column := self._find(name)) or not headers:
                self.where[column or table.column(name, "where")] = values
            else:
                self.value = list(values)
        choosing = [column for column in self.unused if column in (*self.where, self.by)]
        self.species = self.species or [c for c in choosing if is_named("species", c)]
        roles = {"patch": self.patch, "year": self.time, "value": self.value}
        roles |= {"species": self.species, "choice of rows": list(self.where)}
        #: The roles that the user set. "survey", the role of ``by``, is never guessed.
        self.given = frozenset(role for role, columns in roles.items() if columns) | {"survey"}
        self._take([*self.species, *as_texts(self.by)])

    def _take(self, columns: Sequence[str]) -> list[str]:
        """Remove these columns from the ``unused`` ones, and return them."""
        self.unused = [column for column in self.unused if column not in columns]
        return list(columns)

    def _find(self, name: str) -> str | None:
        """The column of this name. The word "species" also stands for one such as "taxon"."""
        if self.table.find(name) or words(name) != ["species"]:
            return self.table.find(name)
        named = candidates("species", self.unused)
        named = [column for column in named if words(column) == ["scientific", "name"]] or named
        if self.species or len(named) != 1 or len(self.value) > 1:
            return next(iter(self.species), None)
        # A species with a column of its own may be called "Poa sp.", or just "sp".
        valued = self.value or candidates("value", self.unused) or self.options.count_rows
        return named[0] if valued or not holds_values(self.table.cells(named[0])) else None

    def _in_range(self, name: str) -> list[str]:
        """The columns of species that a name such as "Aaa:Zzz" stands for."""
        table, ends = self.table, [end.strip() for end in name.split(":")]
        if len(ends) != 2 or name in table.columns:
            return [name]
        if table.find(name) and not all(map(table.find, ends)):
            return [name]
        first, last = sorted(table.columns.index(table.column(end, "value")) for end in ends)
        between = table.columns[first + 1 : last]
        others = [c for c in between if clues.has_role(c) or not holds_values(table.cells(c))]
        if others:
            self.notes.add(f"Within {quoted(name)}, the columns {listing(others)} are not species.")
        return [column for column in table.columns[first : last + 1] if column not in others]

    def _rows(self, ignored: Sequence[str] = ()) -> Table:
        """The rows that ``where`` selects, less its conditions on species and ``ignored``."""
        skipped = {*self.species, *ignored}
        return selected(self.table, {c: v for c, v in self.where.items() if c not in skipped})

    @cached_property
    def rows(self) -> Table:
        return self._rows()

    def plan(self) -> SurveyPlan:
        """The layout and the roles. If two readings fit and give different data, raise an error."""
        options, by_year = self.options, self._years()
        fixed = [column for column, values in self.where.items() if len(values) == 1]
        time = next(iter(self.time), None)
        self.patch = self.patch or [clues.patch_column(self.rows, self.unused, fixed, time)]
        self._take([*self.patch, *fixed, ROW_NAMES])
        unnamed = [] if self.species else self._unnamed_species()
        if self.by and self.by not in self.species and not self._by_is_place(self.by):
            self.species.append(self.by)
        if options.fills_zeros and not self.visits and {*self.where, self.by} & set(self.species):
            self.species = self._species_traits() + self.species
            self.rows = self._rows()
        flags = [] if self.visits else self._take(self._visit_flags(by_year))
        if options.fills_zeros and not (self.visits or flags or options.by):
            self._check_where_columns()
        if time:
            layout, value = self._long_values(time, bool(unnamed), bool(self.visits or flags))
            measure = value[0] if len(value) == 1 and layout != PER_PLANT else ""
        else:
            surely_patches = options.patch or candidates("place", self.patch)
            doubtful_patch = None if surely_patches else self.patch[0]
            measure, value = yearly.plants(
                self.rows, by_year, self.value, self.notes, doubtful_patch
            )
            layout = WIDE
        if options.by and not self.by and layout != PER_SPECIES:
            self.table.column(options.by, "by")  # raises an error: no such column
        self._take(value)
        if layout == PER_PLANT:  # what describes single plants is no covariate of their patch
            self.species = self.species or self._take(candidates("species", self.unused))
            self._take(
                [c for c in self.unused if clues.varies(self.rows, c, self.patch + self.time)]
            )
        axes = clues.axes(self.table, options)
        has_space = options.coords is not None or options.distances is not None
        roles = {
            "patch": self.patch,
            "year": self.time,
            "value": value,
            "species": self.species,
            "survey": [by for by in as_texts(self.by) if by not in self.species],
            "choice of rows": [column for column in self.where if column not in self.species],
            "surveyed": flags,
            "position": [] if has_space or set(axes) & set(value) else axes,
            "covariate": self.unused + [c for c in by_year if c not in value + flags],
        }
        columns = {role: tuple(found) for role, found in roles.items() if found}
        maybe = bool(unnamed)  # whether where= may have left out other species
        return SurveyPlan(layout, columns, self.given, self.where, self.by, measure, by_year, maybe)

    def _years(self) -> yearly.ByYear:
        """Set ``self.time`` to the column of years, or else return the columns headed by years."""
        layout = "long" if self.options.count_rows else self.options.layout
        by_year = {c: at for c, at in yearly.columns(self.table).items() if c not in self.patch}
        if not self.time and layout != "wide":
            # In a table with a column per year, a season or a date only describes its row.
            # A "qualified time" is a name such as harvest_year or sample_date.
            weak = ("season", "qualified time") if len(by_year) > 1 and not layout else ()
            among = [c for c in self.unused if not any(is_named(role, c) for role in weak)]
            among = [c for c in among if not (weak and c in self.where) or is_named("year", c)]
            self.time = self._take(as_texts(clues.time_column(self.rows, among, self.notes)))
        if layout == "wide" or not (self.time or layout):
            found = yearly.columns(self.table, self.notes)
            by_year = {column: when for column, when in found.items() if column not in self.patch}
        if layout == "wide" or not (self.time or layout or len(by_year) < 2):
            self.time = []
            self._take(list(by_year))
            return by_year
        if not self.time:
            raise clues.no_time(self.rows, self.unused)
        return {}

    def _unnamed_species(self) -> list[str]:
        """The columns in ``where`` that may hold species, though their names do not say so.

        Unlike a treatment or a site, they have several values in one patch and year. The other
        species show what was visited, which matters only where zeros are to be filled in.
        """
        keys, zero = self.patch + self.time, self.options.absent == "zero"
        unknown = [c for c in self.where if c not in keys and not clues.names_place_or_time(c)]
        rows = self._rows(unknown) if unknown else self.table
        if unknown and not (self.visits or self.options.fills_zeros):  # only a warning is at stake
            rows = clues.few_patches(rows, self.patch[0])
        suspects = [column for column in unknown if clues.varies(rows, column, keys)]
        hinted = self.options.layout or candidates("species", self.unused)
        if not unknown or (zero and hinted) or self.visits or not self.options.fills_zeros:
            return suspects
        varying = any(clues.varies(rows, column, self.patch) for column in unknown)
        omitted = zero and any(self._omits(rows, key) for key in (self.patch, self.time) if key)
        if (suspects and omitted) or (len(suspects) > 1 and not zero):
            raise self._species_question(rows, suspects)
        # Species that never share a patch-year look like a treatment that changes, as a crop does.
        if omitted or (varying and not (zero or suspects or hinted)):
            self.notes.warn(str(self._species_question(rows, suspects or unknown)))
        if len(suspects) == 1:
            self.species, self.rows = self._take(suspects), self._rows(suspects)
        return suspects

    def _check_where_columns(self) -> None:
        """Refuse, or warn of, a ``where`` column named like a date or place that may be species."""
        keys = self.patch + self.time
        if self.species or candidates("species", self.unused) or self.options.layout:
            return
        for column in [c for c in self.where if c not in keys and clues.names_place_or_time(c)]:
            rows, labels = self._rows([column]), self.table.cells(column).distinct[0].to_list()
            if any(map(_PLACE_OR_TIME.search, labels)) or not clues.varies(rows, column, keys):
                continue
            like_species = clues.look_like_species(labels, codes=True) or "".join(labels).islower()
            suspect = "date" in words(column) or (like_species and "method" not in words(column))
            omitted = [self._omits(rows, key) for key in (self.patch, self.time) if key]
            if suspect and omitted[0]:
                raise self._species_question(rows, [column])
            if any(omitted):
                self.notes.warn(str(self._species_question(rows, [column])))

    def _omits(self, rows: Table, key: list[str]) -> bool:
        """Whether ``where`` leaves out some of the patches, or years, that ``rows`` have."""
        return clues.distinct(self.rows, *key) < clues.distinct(rows, *key)

    def _species_question(self, rows: Table, columns: list[str]) -> DataError:
        layout, best = LONG if self.time else WIDE, max(columns, key=partial(clues.distinct, rows))
        cause = f"choosing by {listing(columns)} leaves some patches or years out"
        name = advice("Name the column of species with `species`.", species=best)
        none = offer(f'If there is none, give layout="{layout}" (--layout).', layout=layout)
        return rows.error(f"{cause}, which would have zeros if it holds species.", name, none)

    def _species_traits(self) -> list[str]:
        """The ``where`` columns that describe a species, such as its genus, and not a visit."""
        keys = self.patch + self.time
        others = [c for c in self.where if c not in keys + self.species]
        others = [column for column in others if not clues.names_place_or_time(column)]
        rows = self._rows(others) if others else self.table
        traits = [c for c in others if not clues.varies(rows, c, self.species)]
        found = [column for column in others if column in traits or is_named("rank", column)]
        return [column for column in found if clues.varies(rows, column, keys)]

    def _visit_flags(self, by_year: yearly.ByYear) -> list[str]:
        """The column, or the column for each year, that says yes or no to "surveyed"."""
        groups = yearly.by_measure(by_year) or {column: {column: 0} for column in self.unused}
        found = (list(groups[name]) for name in candidates("surveyed", groups))
        return next((c for c in found if not parse_flags(self.rows.cells(*c)).wrong.any()), [])

    def _by_is_place(self, by: str) -> bool:
        """Whether ``by`` names sites or seasons, each with its own visits, rather than species."""
        named = is_named("patch", by) or is_named("season", by) or by in self.patch
        listed = self.visits and self.visits.find(by)
        return bool(named or listed or not clues.varies(self.rows, by, self.patch))

    def _long_values(self, time: str, unnamed: bool, visits: bool) -> tuple[str, list[str]]:
        """The layout of a table with a column of years, and its columns of values.

        ``unnamed``: a ``where`` column may hold species. ``visits``: the visits are known.
        """
        options, value = self.options, [self.table.column(name, "value") for name in self.value]
        if options.by and not self.by:
            has_value_column = candidates("value", value or self.unused)
            if len(value) < 2 and (has_value_column or not is_named("species", options.by)):
                self.table.column(options.by, "by")  # raises an error: no such column
            return PER_SPECIES, sorted(value or self._species_columns())
        if len(value) > 1:
            cause = f"value= (--value) names {listing(value)}, not one column."
            raise DataError(cause, suggest("Give one.", value=value[0]), clues.BY_SPECIES)
        if options.count_rows:
            return PER_PLANT, value
        species = self.species + candidates("species", self.unused)
        if not value:
            keys = [] if options.duplicates else [*self.patch, time, *species, *as_texts(self.by)]
            column = clues.value_column(self.rows, self.unused, self.patch, time, keys, self.notes)
            return LONG, [column]
        if not options.value:  # where= named the column as a species
            return PER_SPECIES, value
        names = (not holds_values(self.rows.cells(column)) for column in species)
        if self.species or unnamed or options.layout or any(names):
            return LONG, value
        return PER_SPECIES if self._is_species_column(value[0], visits) else LONG, value

    def _is_species_column(self, column: str, visits: bool) -> bool:
        """Whether a column is one of several species' columns, where an empty cell may be a zero.

        The column's name may raise a question, but never overrules what the cells show.
        """
        rows, named = self.rows, is_named("value", column)
        written = filled(rows.frame[column])
        blanks_matter = not written.all() and (visits or self.options.fills_zeros)
        if named and not blanks_matter:
            return False
        others = [other for other in self.unused if holds_values(rows.cells(other))]
        zeros_from_others = self.options.absent == "zero-if-visited" and not visits
        if zeros_from_others and others and not named:
            return True
        if not blanks_matter:
            return any(clues.has_absences(rows, other) for other in others)
        # Another species would be filled in on some rows where this one is not, and vice versa.
        masks = [filled(rows.frame[other]) for other in others]
        peers = [mask for mask in masks if (mask > written).any() and (mask < written).any()]
        zeros = (parse_numbers(rows.cells(column)).values == 0).any()
        # A long table with no zeros omits whole rows, so it has more missing rows than blanks.
        patch_years = clues.distinct(rows, *self.patch) * clues.distinct(rows, *self.time)
        missing_rows = patch_years - rows.height
        like_species = bool(peers and not zeros and (~written).sum() >= missing_rows)
        # A table of species would hardly keep some rows that have nothing, and leave out others.
        uneven = like_species and missing_rows and not np.any([written, *peers], axis=0).all()
        chosen = f"give {condition('where', 'species', column)} in place of value=."
        if_species = f"If each species has a column, left empty where it was absent, {chosen}"
        question = DataError(
            f"{rows.source}, row {rows.rows[written.argmin()]}: the empty cells in column "
            f"{quoted(column)} may be zeros, or values that were not recorded.",
            offer('If they were not recorded, give layout="long" (--layout).', layout=LONG),
            offer(if_species, where={"species": column}, value=()),
        )
        name_disagrees = others and like_species == named
        if zeros_from_others or name_disagrees or (uneven and not (visits or len(peers) > 1)):
            raise question
        if uneven:
            self.notes.warn(f"{question} Until then they are read as zeros.")
        return like_species

    def _species_columns(self) -> list[str]:
        """The columns that may each be a species: not factors, nor yes or no beside amounts."""
        rows = self.rows
        found = [c for c in self.unused if not clues.has_role(c) and holds_values(rows.cells(c))]
        found = [column for column in found if column not in rows.factors] or found
        numeric = [column for column in found if not holds_words(rows.cells(column))]
        if any((parse_numbers(rows.cells(column)).values > 1).any() for column in numeric):
            found = numeric
        if not found:
            cause = f"{rows.source} has no column {quoted(self.options.by)}, and no columns of"
            raise DataError(f"{cause} numbers that could each be a species.", advice("Check `by`."))
        self.notes.warn(
            f"{rows.source}: every column of numbers was taken for a species: "
            f"{listing(found, 30)}. To choose, list them in value= (--value), or give a range "
            f"such as {quoted(f'{found[0]}:{found[-1]}')}."
        )
        return found
