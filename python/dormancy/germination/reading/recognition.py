"""Whether a file is a germination trial's, by the names of its columns."""

import re

from dormancy.errors import DataError
from dormancy.germination.reading import by_column, counting
from dormancy.germination.reading.columns import USUAL_HEADERS, Columns
from dormancy.tables.headers import with_header
from dormancy.tables.names import candidates
from dormancy.tables.notes import Notes
from dormancy.tables.sources import load_grid
from dormancy.tables.table import Style


def looks_like_trial(path: str, sheet: str | None, encoding: str | None, row: int | None) -> bool:
    """A file that could be a survey's too is not taken for one."""
    notes = Notes()
    try:
        grid = load_grid(path, notes, style=Style(), sheet=sheet, encoding=encoding)
        table = with_header(grid.part(0, 200), notes, expected=USUAL_HEADERS, row=row)
    except DataError:  # whichever reader comes next says why
        return False
    columns, names = Columns(table, notes), table.columns
    has, visits = columns.matching, by_column.time_columns(names)
    if any(
        re.search(r"(?i)year|yr|ann[eé]e|(?<!\d)(18|19|20)\d\d$", name)
        for name in names
        if not by_column.is_date(name)
    ):
        return False
    seeds = has("sown") or has("seed") or has("sowing") or has("degree_days")
    germinants = has("germinated") or any(counting.by_name(n) == "germinated" for n in names)
    timed = has("day") or (has("start") and has("end")) or has("time") or has("date") or visits
    if candidates("patch", names) and (candidates("time", names) or visits):
        return bool(has("sowing") and (germinants or has("day")))
    return bool(
        (timed or germinants)
        and (seeds or germinants or has("set") or has("day") or has("start") or has("time"))
    )
