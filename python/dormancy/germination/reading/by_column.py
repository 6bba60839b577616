"""A row for each set, and a column for each day or date."""

import re

import numpy as np
import polars as pl

from dormancy.errors import DataError, listing
from dormancy.germination.data.times import latest, moment, tidied
from dormancy.germination.data.trial import MAX_SOWN
from dormancy.germination.reading import sets
from dormancy.germination.reading.calendar import Calendar
from dormancy.germination.reading.columns import UNIT_NAMES, Columns, unit_in
from dormancy.germination.reading.options import Options
from dormancy.germination.reading.visits import Grid, Seen
from dormancy.tables.dates import readings
from dormancy.tables.keyless_rows import without_keyless
from dormancy.tables.notes import quoted
from dormancy.tables.numbers import whole_numbers
from dormancy.tables.questions import flag
from dormancy.tables.table import Style, Table

_UNIT = "|".join(UNIT_NAMES.values())
#: R puts an X before a number.
_TIME = re.compile(
    rf"(?i)(?:(?P<stem>[^\W\d]+?)[ _.]+)??(?:(?P<before>{_UNIT}|x|t)[ _.-]*)?"
    rf"(?P<time>\d{{1,4}}(?:[.,]\d+)?)[ _.]*(?P<after>{_UNIT})?"
)
_DATED = re.compile(r"(?i)x(?=\d)")


def time_columns(names: list[str]) -> list[str]:
    """The largest family of columns whose names are dates, or times spelt alike."""
    families: dict[object, list[str]] = {}
    for name in names:
        if is_date(name):
            families.setdefault("dates", []).append(name)
        elif (match := _TIME.fullmatch(name)) and (not match["stem"] or _unit(match)):
            spelling = (match[part] or "" for part in ("stem", "before", "after"))
            families.setdefault(tuple(p.casefold().rstrip("s") for p in spelling), []).append(name)
    found = max(families.values(), key=len, default=[])
    return found if len(found) > 1 else []


def is_date(name: str) -> bool:
    return not np.isnan(readings(_DATED.sub("", name, count=1))).all()


def _unit(match: re.Match[str]) -> str | None:
    return unit_in(match["after"] or match["before"] or "")


def without_totals(columns: Columns, options: Options) -> Table:
    """The table less its unlabelled totals, which would be read as further sets."""
    table = columns.table
    visits = time_columns(table.columns)
    keys = _set_columns(columns, options) or [c for c in table.columns[:1] if c not in visits]
    return without_keyless(table, keys, columns.notes) if keys else table


def _set_columns(columns: Columns, options: Options) -> list[str]:
    named = [columns.table.column(name, "set") for name in options.set]
    return named or [*columns.matching("set"), *columns.matching("replicate")]


def read(columns: Columns, options: Options, calendar: Calendar) -> Seen:
    table = columns.table
    given = [table.column(name, "count") for name in options.count]
    names = columns.named("count", *time_columns(given or columns.free))
    if odd := [name for name in given if name not in names]:
        raise DataError(
            f"{flag('count')} lists a column per day, and {listing(odd)} is no such day."
        )
    _refuse_strays(columns, names, insisted=bool(given))
    times = np.broadcast_to(_times(table, names, calendar), (table.height, len(names)))
    order = np.argsort(times[0], kind="stable")
    names, times = [names[at] for at in order], tidied(times[:, order])
    if (same := np.diff(times[0]) == 0).any():
        at = int(same.argmax())
        raise DataError(
            f"{table.source}: the columns {listing(names[at : at + 2])} are both "
            f"{moment(times[0, at], calendar.unit)}. Rename one."
        )
    columns.notes.add(
        f"Columns {quoted(names[0])} to {quoted(names[-1])} are read as one per visit."
    )
    cells = table.cells(*names)
    counts = whole_numbers(cells, 0, MAX_SOWN, "a count").reshape(len(names), -1).T
    beyond = (times < 0) | (times > latest(calendar.unit))
    cells.refuse(
        (beyond & (counts > 0)).T.ravel(),
        f"is before the sowing, or over ten years after. Correct it, or {flag('sowing')}.",
    )
    if (counts < 0).any() and not (counts == 0).any():
        columns.notes.doubt(
            "Empty cells are read as missed visits, and no count is 0. If an empty cell means that "
            "nothing germinated, write 0 there."
        )
    own = columns.named("set", *_set_columns(columns, options))
    labels = sets.of_rows(columns, own, insisted=bool(options.set))
    grid = Grid.of_rows(table.source, labels, np.where(beyond, -1, times))
    rows = grid.rows[:, 0]
    seen = np.where(beyond, -1, counts)[rows, :, None]
    return Seen(grid, own, "totals", labels.names, np.arange(len(rows)), seen, column=names[0])


def _refuse_strays(columns: Columns, names: list[str], insisted: bool) -> None:
    """A day that is spelt unlike its neighbours would lose its counts, as a covariate."""
    every = columns.table.columns
    between = every[every.index(names[0]) : every.index(names[-1]) + 2]
    strays = [n for n in between if n in columns.free and (is_date(n) or _TIME.fullmatch(n))]
    if strays and not insisted:
        raise DataError(
            f"{columns.table.source}: the column {quoted(strays[0])} is not named as "
            f"{quoted(names[0])} is. If it holds a visit, name it alike. If not, list the visits' "
            f"columns in {flag('count')}."
        )


def _times(table: Table, names: list[str], calendar: Calendar) -> np.ndarray:
    """As [visit], or as [row, visit] where they go by dates."""
    if is_date(names[0]):
        frame = pl.DataFrame({"dates": [_DATED.sub("", name, count=1) for name in names]})
        header = Table(f"The header of {table.source}", frame, np.ones(len(names), int), Style())
        sowing, dates = calendar.with_sowing(header.cells("dates"))
        return np.asarray(calendar.in_unit(dates - sowing[:, None]))
    matches = [match for name in names if (match := _TIME.fullmatch(name))]
    times = np.array([float(match["time"].replace(",", ".")) for match in matches])
    # Bare numbers are days, unless they go as hours do.
    calendar.take_unit(names[0], _unit(matches[0]) or ("days" if (times % 6).any() else None))
    return times
