"""The options of a reading, checked once."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from dormancy.errors import DataError, listing
from dormancy.survey.data.classes import Rule
from dormancy.tables.notes import Notes
from dormancy.tables.options import cell_style, conditions
from dormancy.tables.sources import load_grid
from dormancy.tables.table import Style, Table
from dormancy.tables.where import several

LAYOUTS = ("long", "wide", "patch-by-time", "time-by-patch")
ABSENT = ("zero-if-visited", "zero", "missing")
DUPLICATES = ("sum", "mean", "max", "min")
LABELS = ("none", "rows", "columns", "both")


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_survey``, with every "one or several" as a tuple of text."""

    patch: tuple[str, ...]
    time: str | None
    value: tuple[str, ...]
    where: dict[str, tuple[str, ...]]
    by: str | None
    rule: Rule
    layout: str | None
    labels: str | None
    surveyed: Any
    absent: str | None
    duplicates: str | None
    distances: Any
    coords: Any
    coord_columns: tuple[str, ...]
    attach: tuple[Any, ...]
    lonlat: bool | None
    sheet: str | int | None
    header_row: int | None
    encoding: str | None
    style: Style
    #: The grids loaded so far, since an open file can be read only once.
    loaded: dict[object, tuple[Table, Notes]]

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        for option, known in (
            ("layout", LAYOUTS),
            ("labels", LABELS),
            ("absent", ABSENT),
            ("duplicates", DUPLICATES),
            ("decimal", (".", ",")),
        ):
            _check_choice(option, given[option], known)
        if given["coords"] is not None and given["distances"] is not None:
            raise DataError("Both coords= (--coords) and distances= (--distances) were given.")
        axes = several(given["coord_columns"])
        if len(axes) == 1:
            axes = tuple(name.strip() for name in axes[0].split(","))
        if given["coord_columns"] is not None and (
            len(axes) != 2 or given["distances"] is not None
        ):
            raise DataError(
                'coord_columns= (--coord-columns) takes two columns, as in "E,N", and does not go '
                f"with distances=; got {given['coord_columns']!r:.60}."
            )
        tables = () if given["attach"] is None else given["attach"]
        given |= {
            "patch": several(given["patch"]),
            "value": several(given["value"]),
            "where": conditions("where", given["where"], '{"species": "ALOMY"}'),
            "coord_columns": axes,
            "attach": tuple(tables) if isinstance(tables, list | tuple) else (tables,),
            "rule": Rule.parse(given.pop("classes")),
            "style": cell_style(given.pop("decimal"), given.pop("missing")),
        }
        return cls(**given)

    @property
    def named_columns(self) -> list[str]:
        return [*self.patch, *self.value, *self.where, *several(self.time), *several(self.by)]

    def grid(self, source: Any, what: str, notes: Notes, sheet: str | int | None = None) -> Table:
        key = id(source), sheet, self.encoding
        if key not in self.loaded:
            own = Notes()
            grid = load_grid(source, own, what=what, sheet=sheet, encoding=self.encoding)
            self.loaded[key] = grid, own
        grid, own = self.loaded[key]
        notes.extend(own)
        return replace(grid, style=replace(self.style, separator=grid.style.separator))

    def load(self, source: Any, what: str, notes: Notes) -> Table:
        """The grid of a table that goes with the survey."""
        try:
            return self.grid(source, what, notes)
        except DataError as error:  # sheet= is for the survey's own file
            others = [remedy for remedy in error.remedies if "sheet" not in remedy.options]
            raise DataError(error.cause, *others) from None


def _check_choice(option: str, value: object, known: Collection[str]) -> None:
    if value is not None and (not isinstance(value, str) or value not in known):
        raise DataError(
            f"{option}={value!r} (--{option}) is not known. Choose from {listing(known)}."
        )
