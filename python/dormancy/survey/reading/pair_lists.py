"""Distances as a list, with a row for each pair of patches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dormancy import limits
from dormancy.arrays import Floats
from dormancy.errors import DataError, listing
from dormancy.survey.reading.matrix_layout import made_up, without_titles
from dormancy.tables.headers import ROW_NAMES, with_header
from dormancy.tables.labels import Labels, Match, matched
from dormancy.tables.names import candidates
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.numbers import looks_numeric, parse_numbers
from dormancy.tables.table import Table

_WIDEST = 8


def as_pair_list(grid: Table, patches: Sequence[str], notes: Notes) -> Table | None:
    """The table of pairs, if the grid is one. None if it is more like a square matrix."""
    if not 3 <= len(grid.columns) <= _WIDEST:
        return None
    grid = without_titles(grid)
    lines = grid.lines(0, 200)
    top = lines[0]
    if len(top) < 3 or _has_empty_diagonal(lines, grid):
        return None
    headed = made_up(top, grid) or grid.named or not any(map(looks_numeric, top))
    named = all(candidates(role, top) for role in ("from", "to"))
    columns = zip(*lines[headed:], strict=True)
    if not named and sum(_holds_patches(column, patches) for column in columns) < 2:
        return None
    if headed and not made_up(top, grid):
        return with_header(grid, notes, expected=("from", "to"))
    if len(top) > 3:
        return None
    body = grid.part(int(headed))
    frame = body.frame.rename(dict(zip(body.columns, ("from", "to", "distance"), strict=True)))
    return replace(body, frame=frame, named=False)


def _has_empty_diagonal(lines: list[list[str]], grid: Table) -> bool:
    """Whether this is a square of distances, with or without labels above it and beside it."""
    size = min(len(lines), len(lines[0])) - (len(lines) == len(lines[0]))
    if abs(len(lines) - len(lines[0])) > 1 or size < 2:
        return False
    diagonal = [lines[-at][-at] for at in range(1, size + 1)]
    return all(
        not cell.strip("0.,") or cell.lower() in (*grid.style.missing, "inf") for cell in diagonal
    )


def _holds_patches(column: Sequence[str], patches: Sequence[str]) -> bool:
    """In a few rows, numbers may be the labels of patches by chance."""
    labels = list(set(column))
    found = matched(labels, patches) >= 0
    few_numbers = len(column) <= _WIDEST + 1 and all(map(looks_numeric, labels))
    return bool(found.all() if few_numbers else found.any())


def listed_distances(table: Table, patches: Sequence[str], notes: Notes) -> Floats:
    """The matrix in the order of ``patches``. A pair that is listed one way holds both ways."""
    limits.check_limit(
        table.source, len(patches) ** 2, limits.MAX_NEIGHBOUR_PAIRS, "pairs of patches"
    )
    start, end, length = _columns(table)
    match = Match.of(Labels.each(patches), Labels.natural(*table.cells(start, end).distinct))
    origin, target = match.complete(table.source).rows.reshape(2, -1)
    cells = table.cells(length)
    values = parse_numbers(cells).checked()
    cells.refuse(values < 0, "is negative.", "Give zero or more.")
    used = (origin >= 0) & (target >= 0) & ~np.isnan(values)
    matrix = np.full((len(patches),) * 2, np.nan)
    pairs, first_rows = np.unique((target * len(patches) + origin)[used], return_index=True)
    matrix.flat[pairs] = values[used][first_rows]
    cells.refuse(
        used & (matrix[target, origin] != values),
        "is a second distance for its pair of patches.",
        "Keep one.",
    )
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), posinf=np.inf))
    notes.add(
        f"{table.source} lists pairs of patches, in columns {listing([start, end])}, with their "
        f"distance in {quoted(length)}."
    )
    if (unlisted := np.isnan(matrix)).any():
        first, second = divmod(int(unlisted.argmax()), len(patches))
        notes.doubt(
            f"{table.source} gives no distance for {counted(int(unlisted.sum()) // 2, 'pair')} of "
            f"patches, such as {quoted(patches[first])} and {quoted(patches[second])}. They count "
            f"as not connected.{match.unmatched}"
        )
    return np.where(unlisted, np.inf, matrix)


def _columns(table: Table) -> tuple[str, str, str]:
    """The columns of the first patch, the second and the distance."""
    columns = table.columns[table.columns[0] == ROW_NAMES and len(table.columns) > 3 :]
    length = candidates("distance", columns) or columns[2:]
    others = [column for column in columns if column not in length]
    ends = candidates("from", others) + candidates("to", others)
    ends = ends if len(ends) == 2 else others
    if len(length) != 1 or len(ends) != 2:
        raise DataError(
            f"{table.source} is not a square matrix, and as a list of pairs its columns "
            f"{listing(table.columns)} are not clear.",
            'Name them "from", "to" and "distance".',
        )
    return ends[0], ends[1], length[0]
