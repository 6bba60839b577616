"""Finding which row of a grid (a file's cells, as text) is its header, and if it spans two rows."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from dormancy.tables.dates import year_in_header
from dormancy.tables.names import candidates, folded, is_named
from dormancy.tables.numbers import NO, YES, looks_numeric
from dormancy.tables.table import EMPTY_FORMULA, Table

_SEARCHED_ROWS = 60
_ROLES = ("patch", "time", "value", "species", "x", "y", "longitude", "latitude")

Line = list[str]


def header_position(grid: Table, expected: Collection[str]) -> int:
    """The index of the first row that spans the data, preferring one with known column names.

    Known names are years, the usual names of columns, and those ``expected`` from the user.
    """
    if grid.from_frame:  # from a data frame, whose column names are the first row
        return 0
    lines = grid.lines(0, _SEARCHED_ROWS)
    used = np.array([[bool(cell) for cell in line] for line in lines])
    several = used.sum(axis=1) >= 2
    if not several.any():
        return 0
    in_data = used[several][several.sum() // 2 :].mean(axis=0) > 0.5  # columns that hold data
    spanned = used[:, in_data].sum(axis=1)  # how many of those each row fills
    rows = [at for at in np.flatnonzero(several).tolist() if not lines[at][0].startswith("# ")]
    rows = [at for at in rows if 2 * spanned[at] >= in_data.sum()] or [int(several.argmax())]
    wanted, lines = {folded(name) for name in expected}, [line[:200] for line in lines]
    # The row with the most known names wins. Rows of data, after a row of text, end the search.
    best, most, seen_text, full_row = None, 1, False, None
    for at in rows:
        kinds = list(map(_kind, lines[at]))
        if seen_text and {"number", "year"} & set(kinds) and _like_the_next(kinds, lines[at + 1 :]):
            break
        if (known := _known_names(lines[at], lines[at + 1 :], wanted)) > most:
            best, most = at, known
        elif best is not None and any(map(looks_numeric, lines[at])):
            break
        if not seen_text and spanned[at] == in_data.sum() and set(kinds) <= {"", "text"}:
            seen_text, full_row = True, at if known else None
    if best is not None:
        return best
    first = next((at for at in rows if spanned[at] >= in_data.sum() - 1), rows[0])
    # Prefer a full row just below a row with gaps, if only the full one has a known name.
    next_is_better = full_row == first + 1 and not _known_names(lines[first], [], wanted)
    return first + 1 if next_is_better and lines[first][0] else first


def _kind(cell: str) -> str:
    if (year := year_in_header(cell)) and 1800 < year[1] < 2200:
        return "year"
    return "number" if looks_numeric(cell) else "text" if cell else ""


def _like_the_next(kinds: list[str], below: list[Line]) -> bool:
    """Whether the first row ``below`` has the same kinds of cell, as rows of data do."""
    pairs = zip(kinds, map(_kind, below[0]), strict=True) if below else []
    return bool(below) and all(one == other for one, other in pairs if one and other)


def _known_names(line: Line, below: list[Line], wanted: set[str]) -> int:
    """Count a row's known column names and years, except those like the cells below them."""
    later = [row for row in below[1:] if row != line]
    names = {at: cell for at, cell in enumerate(line) if cell and not cell.endswith(":")}
    names = {at: cell for at, cell in names.items() if all(row[at] != cell for row in later)}
    known = {name for role in _ROLES for name in candidates(role, names.values())}
    known |= {name for name in names.values() if folded(name) in wanted}
    if not known and line[0]:
        return 0
    dated = {at: year_in_header(name) for at, name in names.items() if _kind(name) == "year"}
    in_data = [at for at in dated if later and all(_kind(row[at]) == "year" for row in later[:5])]
    years = {year[1] for at, year in dated.items() if year and at not in in_data}
    return len(known) + (len(years) if len(years) > 1 else 0)


def continues_header(lines: list[Line], grid: Table) -> bool:
    """Whether the second of these lines, under the header, holds units or names, and no data."""
    if len(lines) < 3:
        return False
    upper, lower, *body = lines
    added = {n: cell for n, cell in enumerate(lower) if cell and cell != upper[n]}
    added = {n: cell for n, cell in added.items() if cell.lower() not in grid.style.missing}
    id_columns = [n for n, name in enumerate(upper[:200]) if is_named("patch", name)] or [0]
    if any(cell.startswith(EMPTY_FORMULA) for cell in added.values()):
        return False  # a spreadsheet formula with no stored result is data
    if any(n in added and not _is_heading(added[n], upper[n]) for n in id_columns):
        return False
    over_numbers = [n for n in added if _mostly_numbers([row[n] for row in body])]
    years = {cell for cell in added.values() if _kind(cell) == "year"}
    if len(years) > 1 and not _like_the_next(list(map(_kind, lower)), body):
        return not any(_kind(cell) == "number" for cell in added.values())
    textual = all(_kind(cell) == "text" for cell in added.values())
    # Text above numbers is a unit, unless it is itself a value: yes, no, or a code for cover.
    return textual and any(added[n].lower() not in (*YES, *NO, "r", "+", ".") for n in over_numbers)


def annotates_header(lines: list[Line]) -> bool:
    """Whether the first row only annotates the header, as with dates above a full row of names."""
    upper, *rest = lines
    if upper[0] or len(rest) < 2 or len({"", *rest[0]}) <= len(upper):  # a blank or repeated name
        return False
    named = [n for n, x in enumerate(rest[0]) if x.lower() not in (*YES, *NO) and len(x) > 3]
    over_numbers = [n for n in named if upper[n] and _mostly_numbers([row[n] for row in rest[1:]])]
    return len(over_numbers) > 1 and not any(map(looks_numeric, rest[0]))


def second_row_is_header(lines: list[Line]) -> bool:
    """Whether the second row is a header too: it has no number, and names a column of times."""
    if len(lines) < 3 or lines[0] == lines[1] or any(map(looks_numeric, lines[1])):
        return False
    textual = {n: name for n, name in enumerate(lines[1][:200]) if not re.search(r"\d", name)}
    times = [n for n, name in textual.items() if is_named("time", name) or is_named("visit", name)]
    return any(all(re.search(r"\d", row[n]) for row in lines[2:]) for n in times)


def _is_heading(cell: str, above: str) -> bool:
    """Whether a cell under the header's cell ``above`` is a unit in brackets or a column name."""
    bracketed = re.fullmatch(r"\(.*\)|\[.*\]", cell)
    named = (not above and _is_key(cell) and cell.isalpha()) or folded(cell) in ("species", "taxon")
    return bool(bracketed or named)


def _mostly_numbers(cells: Line) -> bool:
    return 2 * sum(map(looks_numeric, cells)) > sum(map(bool, cells))


def _is_key(name: str) -> bool:
    """Whether this is a name for a column that identifies a record: its patch, time or species."""
    return any(is_named(role, name) for role in ("patch", "time", "species"))


def needs_both(names: Line, other: Line) -> bool:
    """Whether ``other`` tells apart columns that are blank or repeated in ``names``."""
    counts, pairs = Counter(names), zip(names, other, strict=True)
    return any(cell and cell != name and (not name or counts[name] > 1) for name, cell in pairs)


def completes_header(upper: Line, lower: Line) -> bool:
    """Whether the row above the header is part of it, and not a title."""
    named = [name for name in lower if name]
    if len(set(named)) == len(named):
        pairs = zip(upper, lower, strict=True)
        return any(not name and _is_key(cell) and ":" not in cell for cell, name in pairs)
    both = [name for name in joined(upper, lower) if name]
    return len(set(both)) == len(both)


def joined(upper: Line, lower: Line) -> Line:
    """One name from two rows. A name in the upper row also covers the empty cells after it.

    >>> joined(["plot", "2004", "", "2005", ""], ["", "count", "crop", "count", "crop"])
    ['plot', '2004 count', '2004 crop', '2005 count', '2005 crop']
    """
    spread, last = [], ""
    for above, below in zip(upper, lower, strict=True):
        spread.append(above or (last if below else ""))
        last = spread[-1] if below and above != below else ""
    uppers, lowers, names = Counter(spread), Counter(lower), []
    for above, below in zip(spread, lower, strict=True):
        if not above or above == below or (lowers[below] == 1 and _is_key(below)):
            names.append(below)
        elif not below or (uppers[above] == 1 and any(is_named(role, above) for role in _ROLES)):
            names.append(above)
        else:
            names.append(f"{above} {below}")
    return names
