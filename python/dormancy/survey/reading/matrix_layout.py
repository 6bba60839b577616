"""Reading a survey from a patch-by-year matrix or its transpose, with or without labels.

A ``grid`` is the table as it was read, header and all. A matrix is *bare*: it has no column of
species or of covariates.
"""

from dataclasses import replace

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError
from dormancy.survey.data.classes import BRAUN_BLANQUET
from dormancy.survey.reading.clues import without_digits
from dormancy.survey.reading.options import LABELS, SurveyOptions
from dormancy.survey.reading.records import SurveyPlan
from dormancy.tables.dates import check_years, decoded_years, year_in_header
from dormancy.tables.headers import without_footer
from dormancy.tables.labels import Labels
from dormancy.tables.messages import Notes, flag, offer, quoted, spell_flags, suggest
from dormancy.tables.names import is_named
from dormancy.tables.numbers import NO, YES, looks_numeric
from dormancy.tables.table import Table, filled, refuse_formulas, tidy

#: Text that is a value, and so no label: codes for cover, and yes or no.
_CODES = {*BRAUN_BLANQUET, *YES, *NO, "2a", "2b", "2m", "."}


def is_matrix(grid: Table, options: SurveyOptions) -> bool:
    """Whether the layout is a bare matrix. A table with a column of species is never one."""
    if options.layout == "time-by-patch":
        names = [name for line in grid.lines(0, 5) for name in line[:3]]
        return not any(name == options.species or is_named("species", name) for name in names)
    return bool(options.layout == "patch-by-time")


def decide_matrix(grid: Table, options: SurveyOptions, notes: Notes) -> tuple[Table, SurveyPlan]:
    """The rows of values, and how to read them. Unlabelled patches and years count from 1."""
    if options.where or options.by:
        cause = spell_flags("is read as a bare matrix, which has no columns for `where` or `by`.")
        remedy = offer('With such columns, use layout="wide" (--layout).', layout="wide")
        raise DataError(f"{grid.source} {cause}", remedy)
    _warn_of_unused(grid, options, notes)
    grid = without_footer(without_titles(grid), notes)
    by_patch = options.layout == "patch-by-time"
    top = grid.lines(0, 1)[0]  # the first row
    side = tidy(grid.frame.to_series(), grid.style).to_list()  # the first column
    refuse_formulas([*top, *side], grid.source)
    if not top[-1] and default_names(top[:-1], grid) and top[0]:  # R writes no top-left cell
        top = ["", *top[:-1]]
    has_top, has_side = _labelled(grid, top, side, by_patch, options.labels)
    body, columns = grid.part(int(has_top)), grid.columns[has_side:]
    if not columns or not body.height:
        raise DataError(f"{grid.source} holds labels, and no values.")
    headers = top[has_side:] if has_top and not default_names(top[has_side:], grid) else None
    row_names = side[has_top:] if has_side else None
    rows = _indices(body.rows, row_names, "row", grid, notes)
    places = _indices(np.array(columns, dtype=int), headers, "column", grid, notes)
    row, place = np.tile(rows, len(places)), np.repeat(places, len(rows))
    patch_names, patch = (row_names, row) if by_patch else (headers, place)
    year_names, time = (headers, place) if by_patch else (row_names, row)
    how = ["labelled" if names else "numbered from 1" for names in (patch_names, year_names)]
    notes.add(f"Matrix layout, {options.layout}: patches are {how[0]}, and years are {how[1]}.")
    years = _years(year_names, grid, notes)[time] if year_names else time + 1
    names = patch_names or [str(at + 1) for at in range(patch.max() + 1)]
    if "" in names:
        raise grid.error(f"patch {names.index('') + 1} has no label.", "Give it one.")
    labels = {"patch labels" if by_patch else "year": tuple(grid.columns[:has_side])}
    roles, cells = (labels | {"value": tuple(columns)}, (Labels.natsorted(names, patch), years))
    body = replace(body, source_rows=body.height + sum(body.left.values()))
    return body, SurveyPlan(str(options.layout), roles, matrix_labels=cells)


def _warn_of_unused(grid: Table, options: SurveyOptions, notes: Notes) -> None:
    given = {
        "patch": options.patch,
        # time= is still used if there is a table of visits or an attached table.
        "time": options.time and options.surveyed is None and not options.attach,
        "value": options.value,
        "species": options.species,
        "header_row": options.header_row is not None,
    }
    if unused := [flag(option) for option, value in given.items() if value]:
        notes.warn(
            f"{grid.source} is read as a bare matrix, which has no use for {' or '.join(unused)}. "
            'Omit that, or for a table with a header use layout="wide" or "long" (--layout).'
        )


def _indices(
    numbers: Integers, labels: list[str] | None, what: str, grid: Table, notes: Notes
) -> Integers:
    """Each row's or column's index. Without labels, an empty one counts as a patch or a year."""
    steps = np.diff(numbers)
    double_spaced = len(steps) > 1 and (steps == 2).all()
    if labels or double_spaced or (steps == 1).all():
        return np.arange(len(numbers))
    notes.warn(
        f"{grid.source}: {what} {numbers[(steps > 1).argmax()] + 1} is empty, and holds the place "
        "of a patch or a year with no record. Delete it if it is only a spacer."
    )
    return np.asarray(numbers - numbers[0], dtype=np.int64)


def without_titles(grid: Table) -> Table:
    """The grid from its first row that has numbers or spans the columns."""
    if grid.from_frame:
        return grid
    for at, line in enumerate(grid.lines(0, 60)):
        cells = [cell for cell in line if cell]
        textual = cells and not _is_value(cells[0], grid) and not any(map(looks_numeric, cells[1:]))
        if not (textual and (len(cells) < max(2, len(line) - 1) or cells[0].startswith("# "))):
            part = grid.part(at)
            used = [column.name for column in part.frame if not at or filled(column).any()]
            return replace(part, frame=part.frame[used])
    return grid


def default_names(names: list[str], grid: Table) -> bool:
    """Whether these are the names that R, polars or pandas give to unnamed columns."""
    forms = [("V", 1), ("column_", 0), ("column_", 1), *([("", 0)] if grid.from_frame else [])]
    return any(names == [f"{stem}{first + i}" for i in range(len(names))] for stem, first in forms)


def _labelled(
    grid: Table, top: list[str], side: list[str], by_patch: bool, given: str | None
) -> tuple[bool, bool]:
    """Whether the first row, and the first column, hold labels."""
    if given:
        return grid.from_frame or given in ("columns", "both"), given in ("rows", "both")
    corner = top[0]
    if is_named("patch" if by_patch else "time", corner):
        return True, True
    if not corner and (grid.from_frame or (_all_distinct(top[1:]) and _all_distinct(side[1:]))):
        return True, True
    has_top = grid.from_frame or _are_labels(top[1:], by_patch, grid)
    has_side = _are_labels(side[1:], not by_patch, grid)
    # A top-left header unlike those of the years suggests that the first column labels patches.
    unlike = not _is_value(corner, grid) and without_digits(corner) != without_digits(top[-1])
    if has_top and not has_side and unlike:
        has_side = by_patch and not year_in_header(corner)
    for line, labelled, what in ((top, has_top, "row"), (side, has_side, "column")):
        numbered = _counts_up(line, 3 if corner == "1" else 5) or _counts_up(line[1:], 5)
        if numbered and not labelled:
            top_likely = has_top or line is top or _counts_up(top[1:], 5)
            side_likely = has_side or line is side or _counts_up(side[1:], 5)
            words = 'Say what is labelled with labels="none", "rows", "columns" or "both"'
            cause = f"the first {what} counts up one by one, so it may hold labels or values."
            guess = suggest(f"{words} (--labels).", labels=LABELS[2 * top_likely + side_likely])
            raise grid.error(cause, guess)
    return has_top, has_side


def _is_value(text: str, grid: Table) -> bool:
    return looks_numeric(text) or text.lower() in _CODES or text.lower() in grid.style.missing


def _are_labels(line: list[str], of_years: bool, grid: Table) -> bool:
    if 2 * sum(not _is_value(cell, grid) for cell in line) > len(line):
        return True
    years = [found[1] if (found := year_in_header(cell)) else 0 for cell in line]
    return of_years and bool(years) and 2 * sum(1800 < y < 2200 for y in set(years)) > len(years)


def _all_distinct(line: list[str]) -> bool:
    return all(line) and len(set(line)) == len(line)


def _counts_up(line: list[str], least: int) -> bool:
    """Whether the line is a run of at least ``least`` consecutive whole numbers."""
    if len(line) < least or not all(cell.isdecimal() and len(cell) < 10 for cell in line):
        return False
    return bool((np.diff([int(cell) for cell in line]) == 1).all())


def _years(labels: list[str], grid: Table, notes: Notes) -> Integers:
    found = [year_in_header(label) for label in decoded_years(labels, grid, notes)]
    if None in found:
        remedy = "Correct it, or check which way round the matrix is in layout= (--layout)."
        raise grid.error(f"the label {quoted(labels[found.index(None)])} is not a year.", remedy)
    years = np.array([year[1] for year in found if year])
    check_years(years, lambda at: f"{grid.source}: the label {quoted(labels[at])}", notes)
    return years
