"""Guessing the roles of a survey's columns from their names and their cells."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from dormancy.errors import DataError, Remedy, listing
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.records import SurveyPlan
from dormancy.survey.reading.values import holds_values
from dormancy.tables.dates import year_of
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.messages import Notes, advice, flag, offer, quoted, spell_flags, suggest
from dormancy.tables.names import candidates, is_named, mentions, ranked, words
from dormancy.tables.numbers import looks_numeric, parse_numbers
from dormancy.tables.table import Table, filled, is_missing, tidy

#: Remedies that errors suggest. A likely one may be tried automatically; an ``offer`` may not.
COUNT_HINT = "If each row is one plant, count the rows with count_rows=True (--count-rows)."
_BY = 'If each species has its own column, name one, or read all with by="species" (--by species).'
BY_SPECIES = offer(_BY, by="species")
_MATRIX = 'For a bare matrix, give layout="patch-by-time" or "time-by-patch" (--layout).'
IF_MATRIX = offer(_MATRIX, layout=None)
#: A genus and an epithet, by their Latin endings, or a code in capitals such as PAPRH.
_BINOMIAL = r"[A-Z][a-z]+(u[ms]|on|er|[aeosx])[ ._](spp?|[a-z]+(u[ms]|[alns]e|[aeiln]s|or|[aix]))\b"
_CODE = r"[A-Z]{4,8}$"


def look_like_species(labels: Sequence[str], codes: bool = False) -> bool:
    """Whether most labels are Latin names, or with ``codes`` also codes in capitals."""
    pattern = f"{_BINOMIAL}|{_CODE}" if codes else _BINOMIAL
    return sum(bool(re.match(pattern, label)) for label in labels[:50]) > 0.6 * len(labels[:50])


def species_column(table: Table, options: SurveyOptions) -> str | None:
    """The column that says which species each row is: as given, by its name, or by its labels."""
    if options.species:
        return table.find(options.species)
    if named := candidates("species", table.columns):
        return named[0]
    asked = {*options.value, *options.where.get("species", ())}
    for column in table.columns[:3]:
        labels = _first_values(table, column)
        if look_like_species(labels, codes=True) or asked.intersection(labels):
            return column
    return None


def without_digits(label: str) -> str:
    return re.sub(r"\d+", "", label)


def distinct(table: Table, *columns: str) -> int:
    """How many combinations these columns have, in the rows where the first is filled."""
    keys = np.zeros(table.height, dtype=np.uint64)
    for column in reversed(columns):
        text, codes = table.cells(column).distinct
        # A clash between hashes of 64 bits is too rare to matter.
        keys = keys * np.uint64(1_000_003) + text.str.to_lowercase().hash().to_numpy()[codes]
    return pl.Series(keys[(text != "").to_numpy()[codes]]).n_unique()


def few_patches(table: Table, patch: str) -> Table:
    """A small table whole, or the rows of a large one's first patches."""
    if table.height < 20_000:
        return table
    labels = table.frame[patch]
    return table.keep(labels.is_in(labels.head(20).implode()).fill_null(False).to_numpy())


def varies(table: Table, column: str, within: Sequence[str]) -> bool:
    """Whether a column differs between rows that agree in the columns ``within``."""
    parts = dict.fromkeys([few_patches(table, within[0]), table])  # try a quick subset first
    return any(distinct(part, *within, column) > distinct(part, *within) for part in parts)


def has_role(column: str) -> bool:
    """Whether the name says that a column holds something other than plants."""
    roles = ("patch", "time", "total", "surveyed", "x", "y", "longitude", "latitude")
    return any(is_named(role, column) for role in roles)


def names_place_or_time(column: str) -> bool:
    """Whether a column is named as a place or an occasion, and so does not hold species."""
    return is_named("time", column) or mentions("place", column) or mentions("visit", column)


def time_column(table: Table, among: Sequence[str], notes: Notes) -> str | None:
    """The column of years. Bare years are preferred, as a date may precede its survey year."""
    tiers = ranked("time", among)  # groups of columns, from the likeliest names to the least
    named = [column for tier in tiers for column in tier]
    if len(named) < 2:
        return named[0] if named else None
    samples = {column: _first_values(table, column) for column in named}
    readable = [c for c in tiers[0] if any(year_of(cell) is not None for cell in samples[c])]
    dated = [column for column in named if _are_calendar_years(samples[column])]
    best = readable or next((both for t in tiers if (both := [c for c in t if c in dated])), [])
    bare = [c for c in best if c in dated and all(map(looks_numeric, samples[c]))]
    best = bare or best or tiers[0]
    if len(best) > 1:
        raise _ambiguous(table, "time", best, best[0])
    others = [column for column in named if column != best[0] and samples[column]]
    if others := [c for c in others if year_of(samples[c][0]) is not None]:
        line = f"years are from column {quoted(best[0])}, not {listing(others)}."
        notes.add(f"{table.source}: {line}")
    return best[0]


def no_time(table: Table, free: Sequence[str]) -> DataError:
    """The error for a table with no column of years, with a guess at it."""
    dated = [column for column in free if _are_calendar_years(_first_values(table, column))]
    best = min(dated, key=lambda column: "year" not in words(column), default=None)
    return _not_found(table, "time", best)


def _first_values(table: Table, column: str) -> list[str]:
    text = tidy(table.frame[column].drop_nulls().head(200), table.style)
    return text.filter(~is_missing(text, table.style)).to_list()


def _are_calendar_years(cells: list[str]) -> bool:
    return 2 * sum(1800 < (year_of(cell) or 0) < 2200 for cell in cells) > len(cells)


def patch_column(table: Table, free: list[str], fixed: list[str], time: str | None) -> str:
    """The column of patches among the ``free`` ones, which have no role yet.

    Columns that ``where=`` has ``fixed`` at one value are the last choice.
    """

    def is_unique(column: str) -> bool:
        return table.frame[column].is_unique().all()

    varying = [column for column in free if column not in fixed]
    tiers = ranked("patch", varying) or ranked("patch", free)
    if len(tiers) > 1 and time and words(tiers[0][0]) == ["id"] and is_unique(tiers[0][0]):
        tiers = tiers[1:]  # it numbers the rows
    if tiers and set(tiers[0]) == {"locationID", "locality"}:  # Darwin Core's code and description
        return "locationID"
    if tiers and len(named := tiers[0]) > 1:
        raise _ambiguous(table, "patch", named, _finest(table, named, free, time))
    if tiers:
        return tiers[0][0]
    if not time and ROW_NAMES in free and len(varying) > 1:
        # Row numbers beside a column that could label the patches are not labels themselves.
        numbered = table.frame[ROW_NAMES].str.contains(r"^\d+$").all()
        if not (numbered and any(map(is_unique, varying[1:]))):
            return ROW_NAMES
    if not time and len(varying) == 1:
        return varying[0]
    roles = ("value", "species", "time")
    others = [c for c in varying if c != ROW_NAMES and not any(is_named(r, c) for r in roles)]
    places = [column for column in others if mentions("place", column)]
    textual = [column for column in others if not holds_values(table.cells(column))]
    rest = textual or others
    raise _not_found(table, "patch", places or (rest if len(rest) == 1 else None))


def _finest(table: Table, named: list[str], free: list[str], time: str | None) -> list[str]:
    """The one ``named`` column that alone tells the patches apart, or else all of them."""
    if time and not candidates("value", free):  # a column "quadrats" may be a count
        keys = [time, *(column for column in table.columns if is_named("species", column))]
        rest = {c: [other for other in (*named, *keys) if other != c] for c in named}
        amounts = [c for c in named if holds_values(table.cells(c))]
        amounts = [c for c in amounts if not varies(table, c, rest[c])]
        amounts = [c for c in amounts if varies(table, c, [other for other in named if other != c])]
        named = [column for column in named if column not in amounts] or named
    together = distinct(table, *named)
    return next(([column] for column in named if distinct(table, column) == together), named)


def value_column(
    table: Table, free: list[str], patch: list[str], time: str, keys: list[str], notes: Notes
) -> str:
    """The column of values. ``keys`` should identify a row; it is empty if rows may repeat."""
    named = candidates("value", free)
    if len(named) > 1:
        named = [column for column in named if filled(table.frame[column]).any()] or named
    if len(named) > 1:
        raise _ambiguous(table, "value", named, named[0])
    if named:
        return named[0]
    numeric = [column for column in free if holds_values(table.cells(column))]
    possible = [c for c in numeric if not has_role(c) and not names_place_or_time(c)]
    hinted = [column for column in possible if mentions("value", column)]
    repeats = bool(keys) and distinct(table, *keys) < table.height
    tags = [c for c in free if repeats and _holds_tags(table, c, patch, keys)]
    rest = [column for column in free if column not in (*tags, *keys)]
    # Rows may be single plants only if counting them would not pool species or visits.
    splits = (c for c in rest if names_place_or_time(c) or may_tell_apart(table, c) or c in hinted)
    per_plant = repeats and (tags or not rest) and not any(varies(table, c, keys) for c in splits)
    if len(numeric) == 1 and not per_plant:
        if len(free) > 1:
            notes.warn(
                f"{table.source}: column {quoted(numeric[0])} was taken for the plants, as the "
                "only one with numbers. Confirm it with value= (--value)."
            )
        return numeric[0]
    changing = [c for c in possible if varies(table, c, patch) and varies(table, c, [time])]
    best = [c for c in hinted if c in changing] or [c for c in changing if has_absences(table, c)]
    more = BY_SPECIES, (suggest if per_plant else offer)(COUNT_HINT, count_rows=True)
    raise _not_found(table, "value", best[0] if best and not per_plant else None, *more)


def has_absences(table: Table, column: str) -> bool:
    """Whether a column has zeros or empty cells, as the records of a species would."""
    zeros = parse_numbers(table.cells(column)).values == 0
    return bool(zeros.any() or not filled(table.frame[column]).all())


def _holds_tags(table: Table, column: str, patch: list[str], keys: list[str]) -> bool:
    """Whether a column tags plants: each comes once a year, and always in the same patch."""
    repeats = distinct(table, *keys, column) < 0.95 * table.height
    if repeats or names_place_or_time(column) or (table.frame[column] == "0").any():
        return False
    if mentions("individual", column) and not mentions("value", column):
        return bool(table.frame[column].str.contains(r"\d").all())
    tags = distinct(table, column)
    return tags == distinct(table, column, *patch) and tags < 0.8 * table.height


def may_tell_apart(table: Table, column: str) -> bool:
    """Whether a column may explain repeated rows: it holds places, or recurring names."""
    if names_place_or_time(column):
        return mentions("place", column)
    textual = table.frame[column].str.contains(r"\p{L}{2}").sum() > 0.9 * table.height
    return textual and 2 * distinct(table, column) <= table.height


def remedy_for_repeats(table: Table, differing: list[str], plan: SurveyPlan) -> Remedy:
    """The remedy for rows of one patch and year that differ in these columns."""
    how = "if that tells patches or surveys apart, add it to `patch`, or choose with `where`."
    words = f"These rows differ in {listing(differing)}: {spell_flags(how)}"
    causes = [column for column in differing if may_tell_apart(table, column)]
    if places := [column for column in causes if names_place_or_time(column)]:
        return suggest(words, patch=[*plan.columns("patch"), *places])
    keys = plan.columns("patch", "year")
    cells, split = distinct(table, *keys), {c: distinct(table, *keys, c) for c in causes}
    # Suspect species if a column resolves most repeats, and rows exceed patch-years by over 10%.
    causes = [c for c in causes if 2 * split[c] > cells + table.height > 2.1 * cells]
    best = candidates("season", differing) or sorted(causes, key=split.__getitem__, reverse=True)
    return suggest(words, where={best[0]: commonest(table, best[0])} if best else None)


def commonest(table: Table, column: str) -> str:
    text = tidy(table.frame[column], table.style)
    return str(text.filter(~is_missing(text, table.style)).mode().min())


def _name_it(role: str, guess: object) -> Remedy:
    parts = "; if several columns make up a patch, give them all" if role == "patch" else ""
    return suggest(f"Name it with {flag(role)}{parts}.", **{role: guess})


def _ambiguous(table: Table, role: str, found: list[str], guess: object) -> DataError:
    cause = f"the {role} could be in any of the columns {listing(found)}."
    return table.error(cause, _name_it(role, guess))


def _not_found(table: Table, role: str, guess: object, *more: Remedy) -> DataError:
    """The error for a role that no column has, with the remedies that this table suggests."""
    unnamed = sum(looks_numeric(name.removeprefix("V")) for name in table.columns)
    matrix = 2 * unnamed > len(table.columns) and guess != table.columns[:1]
    if role != "value" and (matrix or not guess or not candidates("time", table.columns)):
        more = (IF_MATRIX,)
    has = {role for role in ("species", "time", "value") if candidates(role, table.columns)}
    if role == "patch" and has == {"species", "time"} and not guess:
        words = 'If each patch has a column, give layout="time-by-patch" (--layout).'
        more = (offer(words, layout="time-by-patch"),)
    if (events := role != "value" and table.find("eventID")) or (role == "time" and not guess):
        words = "If a table of samples or Darwin Core events has it, give that in `surveyed`."
        more = (advice(words),) if events else (*more, advice(words))
    cause = f"none of the columns {listing(table.columns, 12)} is known to hold the {role}."
    return table.error(cause, _name_it(role, None if matrix or events else guess), *more)


def axes(table: Table, options: SurveyOptions) -> list[str]:
    """The two columns of coordinates: x and y, or else (first, with ``lonlat``) the degrees."""
    pairs = [("x", "y"), ("longitude", "latitude")]
    if options.coord_columns:
        found = [column for name in options.coord_columns if (column := table.find(name))]
        return found if len(found) == 2 else []
    for pair in reversed(pairs) if options.lonlat else pairs:
        first, second = (candidates(role, table.columns) for role in pair)
        if len(first) == len(second) == 1:
            return first + second
    return []
