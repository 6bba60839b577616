"""Reading matrices between patches, such as distances: square, or with a row per pair.

A "grid" is a table whose header is not yet found.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, listing
from dormancy.limits import MAX_NEIGHBOUR_PAIRS, check_limit
from dormancy.survey.data.space import Distances
from dormancy.survey.reading.matrix_layout import default_names, without_titles
from dormancy.survey.reading.side_tables import Matcher
from dormancy.tables.frames import unmasked
from dormancy.tables.headers import ROW_NAMES, with_header, without_footer
from dormancy.tables.labels import Labels, Match, matched
from dormancy.tables.messages import Notes, counted, quoted
from dormancy.tables.names import candidates
from dormancy.tables.numbers import looks_numeric, parse_numbers
from dormancy.tables.options import open_side_file
from dormancy.tables.table import Table, tidy

Names = Sequence[str]
AllPatches = Callable[[], Names]  # gives every patch in the file, before where= selects some
#: A table with more columns than this is never read as a list of pairs.
_MAX_PAIR_COLUMNS = 8


def read_matrix(source: Any, patches: Sequence[str]) -> Floats:
    """Return a square matrix with its rows and columns in the order of ``patches``.

    Labels are matched; a matrix without any is taken to be in that order already.

    >>> import io
    >>> read_matrix(io.StringIO(",B,A\\nB,0,2\\nA,1,0"), ["A", "B"]).tolist()
    [[0.0, 1.0], [2.0, 0.0]]
    """
    with open_side_file(source, "The matrix") as (grid, notes):
        return _square(grid, patches, notes, None)


def read_distances(matcher: Matcher, all_patches: AllPatches) -> Distances:
    patches, options, notes = matcher.lattice.patches, matcher.options, matcher.notes
    if isinstance(options.distances, np.ndarray | list | tuple):
        return Distances.checked(unmasked(options.distances), len(patches))
    grid = options.load(options.distances, "The table of distances", notes)
    if pairs := _as_pair_list(grid, patches, notes):
        matrix = _from_pair_list(pairs, patches, notes)
    else:
        matrix = _square(grid, patches, notes, all_patches)
    if (away := np.isfinite(matrix.diagonal()) & (matrix.diagonal() > 0)).any():
        notes.warn(
            f"{grid.source} puts patch {quoted(patches[away.argmax()])} at a distance from itself. "
            "Check that its rows and columns are in the same order."
        )
    return Distances.checked(matrix, len(patches))


def _square(grid: Table, patches: Names, notes: Notes, all_patches: AllPatches | None) -> Floats:
    """The square matrix in a grid, in the order of ``patches``. It may cover more patches."""
    body, columns, headers, row_names = _split(without_footer(without_titles(grid), notes), patches)
    shape = (body.height, len(columns))
    order = patches
    if not (headers or row_names) and shape[0] != len(patches) and all_patches:
        order = all_patches()
    if shape[0] != shape[1] or not (headers or row_names or shape[0] == len(order)):
        size, count = f"{shape[0]} by {shape[1]}", counted(len(patches), "patch")
        cause = f"the matrix is {size}, but the survey has {count}."
        raise grid.error(cause, "It needs one row and one column per patch.")
    if headers or row_names:
        notes.add(f"{grid.source} is matched to the patches by its labels.")
    else:
        notes.add(f"{grid.source} has no labels, and is taken in the order {listing(order, 4)}.")
    rows = _positions_of(patches, row_names or headers or order, grid.source)
    places = _positions_of(patches, headers or row_names or order, grid.source)
    cells = body.cells(*columns)
    values = parse_numbers(cells).checked()
    cells.refuse(values < 0, "is negative.", "Give zero or more.")
    index = places[None, :] * body.height + rows[:, None]
    matrix = values[index]
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), posinf=np.inf))
    empty = np.isnan(matrix)
    if (empty ^ empty.T).sum() == empty.size - len(empty):  # only one triangle is given
        matrix = np.where(empty, matrix.T, matrix)
    elif empty.any():
        problem = "leaves a pair of patches without a value."
        raise cells.error(int(index[empty][0]), problem, "Fill it in: a distance may be inf.")
    return np.asarray(matrix)


def _positions_of(patches: Names, labels: Names, source: str) -> Integers:
    """Where each patch is among the labels of another table, which may have more."""
    match = Match.of(Labels.one_each(patches), Labels.natsorted(labels))
    rows = match.require_all(source).rows
    if twice := [patches[int(at)] for at in np.flatnonzero(np.bincount(rows[rows >= 0]) > 1)]:
        raise DataError(f"{source} has {listing(twice)} more than once.", "Keep one of each.")
    return np.argsort(rows)[len(rows) - len(patches) :]


def _split(grid: Table, patches: Names) -> tuple[Table, Names, Names | None, Names | None]:
    """The rows and columns of numbers, then the labels above them and to their left."""
    top, side = grid.lines(0, 1)[0], tidy(grid.frame.to_series(), grid.style).to_list()
    # R's write.table omits the top-left cell, so its header is one cell short.
    if grid.height == len(top) and not top[-1] and all(top[:-1]) and len(top) > 2:
        return grid.part(1), grid.columns[1:], top[:-1], side[1:]
    has_top, has_side = _labelled(grid, top, side, patches)
    headers = top[has_side:] if has_top else None
    row_names = side[has_top:] if has_side else None
    if headers and default_names(headers, grid) and set(headers) != set(patches):
        if row_names in (headers, [str(at) for at in range(1, grid.height)]):  # as R numbers rows
            row_names = None
        headers = None
    return grid.part(int(has_top)), grid.columns[has_side:], headers, row_names


def _labelled(grid: Table, top: Names, side: Names, patches: Names) -> tuple[bool, bool]:
    """Whether the first row, and the first column, hold labels. Labels may be numbers."""
    entries = ("inf", *grid.style.missing)

    def are_labels(line: Names) -> bool:
        textual = sum(not (looks_numeric(cell) or cell.lower() in entries) for cell in line)
        return 2 * textual > len(line) or bool((matched(patches, line) >= 0).all())

    extra_rows = grid.height - len(top)
    if extra_rows == 0:
        # A non-numeric top-left cell implies labels, unless it may be part of an empty diagonal.
        has_corner = not looks_numeric(top[0]) and grid.height != len(patches)
        has_corner = has_corner and grid.height > 1 and looks_numeric(grid.lines(1, 2)[0][1])
        both = grid.from_frame or has_corner or (are_labels(top[1:]) and are_labels(side[1:]))
        return both, both
    has_top = grid.from_frame or (extra_rows == 1 and are_labels(top))
    has_side = extra_rows != 1 and are_labels(side[has_top:])
    return has_top or (has_side and extra_rows != -1 and are_labels(top[1:])), has_side


def _as_pair_list(grid: Table, patches: Names, notes: Notes) -> Table | None:
    """The table of pairs, if the grid is one. None if it is more like a square matrix."""
    if not 3 <= len(grid.columns) <= _MAX_PAIR_COLUMNS:
        return None
    grid = without_titles(grid)
    lines = grid.lines(0, 200)
    top = lines[0]
    if len(top) < 3 or _has_empty_diagonal(lines, grid):
        return None
    headed = default_names(top, grid) or grid.from_frame or not any(map(looks_numeric, top))
    named = all(candidates(role, top) for role in ("from", "to"))
    columns = zip(*lines[headed:], strict=True)
    if not named and sum(_holds_patches(column, patches) for column in columns) < 2:
        return None
    if headed and not default_names(top, grid):
        return with_header(grid, notes, expected=("from", "to"))
    if len(top) > 3:
        return None
    body = grid.part(int(headed))
    frame = body.frame.rename(dict(zip(body.columns, ("from", "to", "distance"), strict=True)))
    return replace(body, frame=frame, from_frame=False)


def _has_empty_diagonal(lines: list[list[str]], grid: Table) -> bool:
    """Whether the lines form a square, labels aside, with only 0, inf or blanks on its diagonal."""
    size = min(len(lines), len(lines[0])) - (len(lines) == len(lines[0]))
    if abs(len(lines) - len(lines[0])) > 1 or size < 2:
        return False
    diagonal = [lines[-at][-at] for at in range(1, size + 1)]
    return all(not c.strip("0.,") or c.lower() in (*grid.style.missing, "inf") for c in diagonal)


def _holds_patches(column: Names, patches: Names) -> bool:
    """Whether a column names patches. A few numbers could match by chance, so then all must."""
    labels = list(set(column))
    found = matched(labels, patches) >= 0
    few_numbers = len(column) <= _MAX_PAIR_COLUMNS + 1 and all(map(looks_numeric, labels))
    return bool(found.all() if few_numbers else found.any())


def _from_pair_list(table: Table, patches: Names, notes: Notes) -> Floats:
    """The matrix in the order of ``patches``. A pair that is listed one way holds both ways."""
    check_limit(table.source, len(patches) ** 2, MAX_NEIGHBOUR_PAIRS, "pairs of patches")
    start, end, distance = _columns(table)
    match = Match.of(Labels.one_each(patches), Labels.natsorted(*table.cells(start, end).distinct))
    origin, target = match.require_all(table.source).rows.reshape(2, -1)
    cells = table.cells(distance)
    values = parse_numbers(cells).checked()
    cells.refuse(values < 0, "is negative.", "Give zero or more.")
    used = (origin >= 0) & (target >= 0) & ~np.isnan(values)
    matrix = np.full((len(patches),) * 2, np.nan)
    pairs, first_rows = np.unique((target * len(patches) + origin)[used], return_index=True)
    matrix.flat[pairs] = values[used][first_rows]
    wrong = used & (matrix[target, origin] != values)
    cells.refuse(wrong, "is a second distance for its pair of patches.", "Keep one.")
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), posinf=np.inf))
    notes.add(
        f"{table.source} lists pairs of patches, in columns {listing([start, end])}, with their "
        f"distance in {quoted(distance)}."
    )
    if (unlisted := np.isnan(matrix)).any():
        first, second = divmod(int(unlisted.argmax()), len(patches))
        notes.warn(
            f"{table.source} gives no distance for {counted(int(unlisted.sum()) // 2, 'pair')} of "
            f"patches, such as {quoted(patches[first])} and {quoted(patches[second])}. They count "
            f"as not connected.{match.unmatched}"
        )
    return np.where(unlisted, np.inf, matrix)


def _columns(table: Table) -> tuple[str, str, str]:
    """The columns of the first patch, the second and the distance."""
    numbered = table.columns[0] == ROW_NAMES and len(table.columns) > 3
    columns = table.columns[1:] if numbered else table.columns
    distance = candidates("distance", columns) or columns[2:]
    others = [column for column in columns if column not in distance]
    ends = candidates("from", others) + candidates("to", others)
    ends = ends if len(ends) == 2 else others
    if len(distance) != 1 or len(ends) != 2:
        raise DataError(
            f"{table.source} is not a square matrix, and as a list of pairs its columns "
            f"{listing(table.columns)} are not clear.",
            'Name them "from", "to" and "distance".',
        )
    return ends[0], ends[1], distance[0]
