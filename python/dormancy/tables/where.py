"""Selecting the rows that ``where=`` asks for, and those that ``exclude=`` leaves out."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dormancy.arrays import Flags
from dormancy.errors import DataError, listing, suggestion
from dormancy.tables.dates import year_of
from dormancy.tables.messages import Notes, advice, counted, flag, quoted
from dormancy.tables.names import folded, is_named
from dormancy.tables.table import NOT_ASKED, Table


def matching(table: Table, column: str, wanted: Sequence[str], option: str = "where") -> Flags:
    """The rows that hold any of the wanted values. Each value must occur."""
    text, codes = table.cells(column).distinct
    known = text.to_list()
    by_year = is_named("time", column) and all(value.isdecimal() for value in wanted)
    key = _year_key if by_year else _key
    keys = np.array([key(cell) for cell in known], dtype=object)
    chosen = np.zeros(len(known), dtype=bool)
    for value in wanted:
        same = keys == key(value)
        if is_named("patch", column) and value in known:
            same = (text == value).to_numpy()
        if not same.any():
            cause = f"{table.source}: no row has {quoted(value)} in column {quoted(column)}"
            remedy = suggestion(value, sorted(set(known) - {""}))
            raise DataError(f"{cause}, which {flag(option)} asks for.", remedy)
        chosen |= same
    return chosen[codes]


def note_choice(table: Table, where: Mapping[str, Sequence[str]], notes: Notes) -> None:
    """Note which rows are read, and warn of values that differ only by accents or punctuation.

    Such rows are left out, and could then be taken for zeros.
    """
    if where:
        notes.add(f"Rows read: those with {described(where)}.")
    for column, wanted in where.items():
        asked, keys = set(map(_key, wanted)), set(map(_letters, wanted))
        known = set(table.cells(column).distinct[0])
        alike = [t for t in known if _key(t) not in asked and _letters(t) in keys - {""}]
        if alike := [text for text in alike if any(map(str.isalpha, text))]:
            notes.warn(
                f"{table.source}: column {quoted(column)} also has {listing(sorted(alike))}, whose "
                "rows were left out. If that is the same, add it to where= (--where)."
            )


def selected(table: Table, where: Mapping[str, Sequence[str]]) -> Table:
    """The rows that meet every condition. The keys are columns of the table."""
    if not where:
        return table
    kept = np.logical_and.reduce([matching(table, *condition) for condition in where.items()])
    if not kept.any():
        raise table.error(f"no row has {described(where)}.", advice("Check `where`."))
    return table.without(~kept, NOT_ASKED)


def excluded(table: Table, exclude: Mapping[str, Sequence[str]], notes: Notes) -> Flags:
    """The rows that meet any condition."""
    left_out = np.zeros(table.height, dtype=bool)
    for name, values in exclude.items():
        column = table.column(name, "exclude")
        present = [value for value in values if folded(value) not in table.style.missing]
        found = matching(table, column, present, "exclude")
        if len(present) < len(values):  # any mark for no value stands for them all
            found = found | table.cells(column).missing
        left_out |= found
        notes.add(f"{counted(int(found.sum()), 'row')} with {described({name: values})} left out.")
    if left_out.all():
        raise table.error(f"{flag('exclude')} leaves no rows.")
    return left_out


def described(where: Mapping[str, Sequence[str]]) -> str:
    return " and ".join(f"{column} {listing(values)}" for column, values in where.items())


def _key(text: str) -> str:
    """Text for comparison, in which 2.0 equals 2."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", folded(text))


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def _year_key(text: str) -> str:
    """Text for comparison by year, so that a bare year also selects its dates and seasons."""
    year = year_of(text)
    return _key(text) if year is None else str(year)


def as_texts(given: object) -> tuple[str, ...]:
    """An option's value, which may be None, one item or many, as a tuple of distinct texts."""
    if given is None:
        return ()
    if isinstance(given, str) or not isinstance(given, Iterable):
        return (str(given),)
    return tuple(dict.fromkeys(map(str, given)))
