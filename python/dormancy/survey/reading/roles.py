"""Which columns hold the patch, the year and the values, where the user has not said."""

from collections.abc import Sequence

import polars as pl

from dormancy.errors import DataError, listing
from dormancy.survey.reading.values import holds_values
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.names import candidates, is_named, ranked, words
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.numbers import looks_numeric
from dormancy.tables.questions import OptionNeeded
from dormancy.tables.table import Table, filled, is_missing, tidy
from dormancy.tables.years import year_of

_PATCH = "Name it with patch= (--patch); if several columns make up a patch, give them all."
_MATRIX = ' For a bare matrix, give layout="patch-by-time" or "time-by-patch" (--layout).'
_EVENTS = " If a Darwin Core table of events has it, give that table in surveyed= (--surveyed)."
_TIME = "Name it with time= (--time)."
_VALUE = "Name it with value= (--value)."
SPECIES_COLUMNS = (
    'If each species has its own column, name one, or read them all with by="species" '
    "(--by species)."
)


def time_column(
    table: Table, among: Sequence[str], notes: Notes, remedy: str = _TIME
) -> str | None:
    """The column of years. A plain year goes before a date, which may lie in the year before."""
    tiers = ranked("time", among)
    named = [column for tier in tiers for column in tier]
    if len(named) < 2:
        return named[0] if named else None
    samples = {column: _sample(table, column) for column in named}
    readable = [c for c in tiers[0] if any(year_of(cell) is not None for cell in samples[c])]
    dated = [column for column in named if _are_calendar_years(samples[column])]
    best = readable or next((both for t in tiers if (both := [c for c in t if c in dated])), [])
    plain = [c for c in best if c in dated and all(map(looks_numeric, samples[c]))]
    best = plain or best or tiers[0]
    if best[1:]:
        raise _ambiguous(table, "time", best, remedy, time=best[0])
    others = [column for column in named if column != best[0] and samples[column]]
    if others := [c for c in others if year_of(samples[c][0]) is not None]:
        notes.add(
            f"{table.source}: years are from column {quoted(best[0])}, not {listing(others)}."
        )
    return best[0]


def side_time_column(table: Table, among: Sequence[str], notes: Notes) -> str | None:
    """The column of years in a table other than the survey's own, where no option names it."""
    try:
        return time_column(table, among, notes, 'Rename the right one "year".')
    except DataError as error:
        raise DataError(str(error)) from None


def no_time(table: Table, free: Sequence[str]) -> DataError:
    likely = [c for c in free if _are_calendar_years(_sample(table, c))]
    likely.sort(key=lambda column: "year" not in words(column))
    return _not_found(table, "time", _TIME, likely)


def _sample(table: Table, column: str) -> list[str]:
    """The first values of a column."""
    text = tidy(table.frame[column].drop_nulls().head(200), table.style)
    return text.filter(~is_missing(text, table.style)).to_list()


def _are_calendar_years(cells: list[str]) -> bool:
    return 2 * sum(1800 < (year_of(cell) or 0) < 2200 for cell in cells) > len(cells)


def patch_column(table: Table, free: list[str], fixed: list[str], wide: bool) -> str:
    """``fixed`` columns hold a single value, which makes them the last resort."""
    varying = [column for column in free if column not in fixed]
    tiers = ranked("patch", varying) or ranked("patch", free)
    if tiers[1:] and not wide and words(tiers[0][0]) == ["id"] and _is_key(table, tiers[0][0]):
        tiers = tiers[1:]  # it numbers the rows
    if tiers and tiers[0][1:]:
        raise _ambiguous(table, "patch", tiers[0], _PATCH, patch=_finest(table, tiers[0]))
    if tiers:
        return tiers[0][0]
    if wide and ROW_NAMES in free and varying[1:]:
        # Row numbers beside a column that could label the patches are not labels themselves.
        numbered = table.frame[ROW_NAMES].str.contains(r"^\d+$").all()
        if not (numbered and any(_is_key(table, column) for column in varying[1:])):
            return ROW_NAMES
    if wide and len(varying) == 1:
        return varying[0]
    roles = ("value", "species", "time")
    likely = [c for c in varying if c != ROW_NAMES and not any(is_named(r, c) for r in roles)]
    likely = [c for c in likely if wide or not _is_key(table, c)]
    likely.sort(key=lambda c: (holds_values(table.cells(c)), -table.frame[c].n_unique()))
    raise _not_found(table, "patch", _PATCH, likely)


def _is_key(table: Table, column: str) -> bool:
    return table.frame[column].is_unique().all()


def _finest(table: Table, columns: list[str]) -> list[str]:
    """One column that tells the patches apart as well as all do together, or else all."""
    together = pl.DataFrame([table.frame[column] for column in columns]).n_unique()
    return next(([c] for c in columns if table.frame[c].n_unique() == together), columns)


def value_column(table: Table, free: list[str], notes: Notes) -> str:
    named = candidates("value", free)
    if named[1:]:
        named = [column for column in named if filled(table.frame[column]).any()] or named
    if named[1:]:
        raise _ambiguous(table, "value", named, _VALUE, value=named[0])
    if named:
        return named[0]
    possible = [column for column in free if holds_values(table.cells(column))]
    if len(possible) != 1:
        likely = [column for column in possible if not has_role(column)]
        raise _not_found(table, "value", f"{_VALUE} {SPECIES_COLUMNS}", likely)
    if len(free) > 1:
        notes.doubt(
            f"{table.source}: column {quoted(possible[0])} was taken for the plants, as the only "
            "one with numbers. Confirm it with value= (--value)."
        )
    return possible[0]


def has_role(column: str) -> bool:
    """Whether the name says that a column holds something other than plants."""
    roles = ("patch", "time", "total", "surveyed", "x", "y", "longitude", "latitude")
    return any(is_named(role, column) for role in roles)


def _ambiguous(
    table: Table, role: str, found: list[str], remedy: str, **answer: object
) -> DataError:
    return OptionNeeded(
        f"{table.source}: the {role} could be in any of the columns {listing(found)}. {remedy}",
        **answer,
    )


def _not_found(table: Table, role: str, remedy: str, likely: list[str]) -> DataError:
    unnamed = sum(looks_numeric(name.removeprefix("V")) for name in table.columns)
    bare = 2 * unnamed > len(table.columns) and likely[:1] != table.columns[:1]
    if role != "value":
        remedy += _MATRIX * (bare or not candidates("time", table.columns))
        remedy += _EVENTS * bool(table.find("eventID"))
    message = (
        f"{table.source}: none of the columns {listing(table.columns, 12)} is known to hold "
        f"the {role}. {remedy}"
    )
    if bare or not likely or (role != "value" and table.find("eventID")):
        return DataError(message)
    return OptionNeeded(message, **{role: likely[0]})
