"""The options of ``read_survey``, checked once, and loading the further tables that they name."""

from dataclasses import replace
from typing import Any, Self

from dormancy.errors import DataError
from dormancy.survey.data.classes import Rule
from dormancy.tables.dates import YEAR_DIGITS
from dormancy.tables.headers import with_header
from dormancy.tables.messages import Notes, flag, quoted
from dormancy.tables.names import is_named
from dormancy.tables.options import TableOptions, check_choices, conditions
from dormancy.tables.table import Table
from dormancy.tables.where import as_texts

LAYOUTS = ("long", "wide", "patch-by-time", "time-by-patch")
ABSENT = ("zero-if-visited", "zero", "missing")
DUPLICATES = ("sum", "mean", "max", "min")
LABELS = ("none", "rows", "columns", "both")


class SurveyOptions(TableOptions):
    """The arguments of ``read_survey``, and ``by``. Those that take several names are tuples.

    ``by`` is the column that splits a table into several surveys. ``rule`` is ``classes``, parsed.
    ``keys`` maps a column to its name in other tables; ``keys_found`` collects those found there.
    ``attached_where`` is the part of ``where`` that only attached tables have columns for.
    """

    @classmethod
    def checked(cls, **given: Any) -> "SurveyOptions":
        check_choices(given, layout=LAYOUTS, labels=LABELS, absent=ABSENT, duplicates=DUPLICATES)
        check_choices(given, year_digits=tuple(YEAR_DIGITS))
        if given["coords"] is not None and given["distances"] is not None:
            raise DataError("Both coords= (--coords) and distances= (--distances) were given.")
        axis_names, coords = given["coord_columns"], given["coords"]
        if isinstance(coords, list | tuple) and [type(name) for name in coords] == [str, str]:
            axis_names, given["coords"] = coords, None
        axes = as_texts(axis_names)
        if len(axes) == 1:
            axes = tuple(name.strip() for name in axes[0].split(","))
        if axis_names is not None and (len(axes) != 2 or given["distances"] is not None):
            raise DataError(
                'coord_columns= (--coord-columns) takes two columns, as in "E,N", and does not go '
                f"with distances=; got {axis_names!r:.60}."
            )
        rule = Rule.parse(given.pop("classes"))
        if given["count_rows"]:
            if rule.coded or given["duplicates"] or given["layout"] not in (None, "long"):
                cause = "count_rows= (--count-rows) counts the rows of a long table."
                remedy = "Omit duplicates=, layout=, and any classes= that reads codes."
                raise DataError(cause, remedy)
            rule = Rule("counts") if rule.name == "auto" else rule
        keys = conditions("keys", given["keys"], '{"plot": "grid_point"}')
        if any(len(names) != 1 for names in keys.values()):
            raise DataError(f"{flag('keys')} takes one name for each column; got {keys!r:.60}.")
        tables = () if given["attach"] is None else given["attach"]
        attach = tuple(tables) if isinstance(tables, list | tuple) else (tables,)
        given |= {name: as_texts(given[name]) for name in ("patch", "value")}
        given["where"] = conditions("where", given["where"], '{"species": "ALOMY"}')
        given |= {"keys": {name: other[0] for name, other in keys.items()}, "keys_found": set()}
        given |= {"coord_columns": axes, "attach": attach, "attached_where": {}, "rule": rule}
        return cls.of(given)

    @property
    def named_columns(self) -> list[str]:
        single = filter(None, (self.time, self.by, self.species))
        return [*self.patch, *self.value, *self.where, *single]

    @property
    def fills_zeros(self) -> bool:
        return self.absent in ("zero", "zero-if-visited")

    def where_split_by_table(self, table: Table, notes: Notes) -> Self:
        """Move conditions on columns that only attached tables have into ``attached_where``."""
        names = [n for n in self.where if not (is_named("species", n) or table.find(n))]
        tables = [self.side_table(t, "The attached table", notes) for t in self.attach if names]
        moved = {name: self.where[name] for name in names if any(t.find(name) for t in tables)}
        where = {name: values for name, values in self.where.items() if name not in moved}
        return self.changed(where=where, attached_where=moved)

    def load(self, source: Any, what: str, notes: Notes) -> Table:
        """The cells of a side table: one other than the survey, such as visits or coordinates."""
        try:
            return self.grid(source, what, notes)
        except DataError as error:  # sheet= is for the survey's own file
            others = [remedy for remedy in error.remedies if "sheet" not in remedy.options]
            raise DataError(error.cause, *others) from None

    def side_table(self, source: Any, what: str, notes: Notes) -> Table:
        """A side table under its header, with the columns in ``keys`` named as in the survey."""
        expected = [*self.named_columns, *self.coord_columns, *self.keys.values()]
        table = with_header(self.load(source, what, notes), notes, expected=expected)
        names = {old: new for new, given in self.keys.items() if (old := table.find(given))}
        self.keys_found.update(filter(table.find, self.keys.values()))
        for old, new in list(names.items()):
            notes.add(f"{table.source}: column {quoted(old)} is the survey's {quoted(new)}.")
            if namesake := table.find(new):
                names.setdefault(namesake, f"{namesake}_own")
        factors = {names.get(column, column): levels for column, levels in table.factors.items()}
        return replace(table, frame=table.frame.rename(names), factors=factors)
