"""Square matrices between patches, such as distances, with or without labels."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading.matrix_layout import made_up, without_titles
from dormancy.tables.headers import without_footer
from dormancy.tables.labels import Labels, Match, matched
from dormancy.tables.notes import Notes, counted
from dormancy.tables.numbers import looks_numeric, parse_numbers
from dormancy.tables.side_files import side_grid
from dormancy.tables.table import Table, tidy


def read_matrix(source: Any, patches: Sequence[str]) -> Floats:
    """Return a square matrix with its rows and columns in the order of ``patches``.

    Labels are matched; a matrix without any is taken to be in that order already.

    >>> import io
    >>> read_matrix(io.StringIO(",B,A\\nB,0,2\\nA,1,0"), ["A", "B"]).tolist()
    [[0.0, 1.0], [2.0, 0.0]]
    """
    notes = Notes()
    with side_grid(source, notes, "The matrix") as grid:
        matrix = square_matrix(grid, patches, notes)
    notes.warn()
    return matrix


def square_matrix(
    grid: Table,
    patches: Sequence[str],
    notes: Notes,
    unselected: Callable[[], Sequence[str]] | None = None,
) -> Floats:
    """``unselected`` gives the file's patches before ``where=``, which a matrix may cover."""
    body, columns, across, down = _split(without_footer(without_titles(grid), notes), patches)
    shape = (body.height, len(columns))
    order = patches
    if not (across or down) and shape[0] != len(patches) and unselected:
        order = unselected()
    if shape[0] != shape[1] or not (across or down or shape[0] == len(order)):
        raise DataError(
            f"{grid.source}: the matrix is {shape[0]} by {shape[1]}, but the survey has "
            f"{counted(len(patches), 'patch')}.",
            "It needs one row and one column per patch.",
        )
    if across or down:
        notes.add(f"{grid.source} is matched to the patches by its labels.")
    else:
        notes.add(f"{grid.source} has no labels, and is taken in the order {listing(order, 4)}.")
    rows = positions_of(patches, down or across or order, grid.source)
    places = positions_of(patches, across or down or order, grid.source)
    cells = body.cells(*columns)
    values = parse_numbers(cells).checked()
    cells.refuse(values < 0, "is negative.", "Give zero or more.")
    index = places[None, :] * body.height + rows[:, None]
    matrix = values[index]
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), posinf=np.inf))
    empty = np.isnan(matrix)
    if (empty ^ empty.T).sum() == empty.size - len(empty):  # one triangle stands for both
        matrix = np.where(empty, matrix.T, matrix)
    elif empty.any():
        raise cells.error(
            int(index[empty][0]),
            "leaves a pair of patches without a value.",
            "Fill it in: a distance may be inf.",
        )
    return np.asarray(matrix)


def positions_of(patches: Sequence[str], labels: Sequence[str], source: str) -> Integers:
    """Where each patch is among the labels of another table, which may have more."""
    match = Match.of(Labels.each(patches), Labels.natural(labels))
    rows = match.complete(source).rows
    if twice := [patches[int(at)] for at in np.flatnonzero(np.bincount(rows[rows >= 0]) > 1)]:
        raise DataError(f"{source} has {listing(twice)} more than once.", "Keep one of each.")
    return np.argsort(rows)[len(rows) - len(patches) :]


def _split(
    grid: Table, patches: Sequence[str]
) -> tuple[Table, list[str], list[str] | None, list[str] | None]:
    """The rows and columns of numbers, then the labels above them and to their left."""
    top, side = grid.lines(0, 1)[0], tidy(grid.frame.to_series(), grid.style).to_list()
    if _is_short_header(grid, top):
        return grid.part(1), grid.columns[1:], top[:-1], side[1:]
    has_top, has_side = _labelled(grid, top, side, patches)
    across = top[has_side:] if has_top else None
    down = side[has_top:] if has_side else None
    if across and made_up(across, grid) and set(across) != set(patches):
        if down in (across, [str(at) for at in range(1, grid.height)]):  # R's default row names
            down = None
        across = None
    return grid.part(int(has_top)), grid.columns[has_side:], across, down


def _labelled(
    grid: Table, top: list[str], side: list[str], patches: Sequence[str]
) -> tuple[bool, bool]:
    """Whether the first row, and the first column, hold labels. Labels may be numbers."""

    def are_labels(line: list[str]) -> bool:
        worded = sum(not _is_entry(cell, grid) for cell in line)
        return 2 * worded > len(line) or bool((matched(patches, line) >= 0).all())

    excess = grid.height - len(top)
    if excess == 0:
        # A corner that is no number may only be the start of an empty diagonal.
        cornered = not looks_numeric(top[0]) and grid.height != len(patches)
        cornered = cornered and grid.height > 1 and looks_numeric(grid.lines(1, 2)[0][1])
        both = grid.named or cornered or (are_labels(top[1:]) and are_labels(side[1:]))
        return both, both
    has_top = grid.named or (excess == 1 and are_labels(top))
    has_side = excess != 1 and are_labels(side[has_top:])
    return has_top or (has_side and excess != -1 and are_labels(top[1:])), has_side


def _is_short_header(grid: Table, top: list[str]) -> bool:
    """R's write.table leaves out the corner cell."""
    return grid.height == len(top) and not top[-1] and all(top[:-1]) and len(top) > 2


def _is_entry(text: str, grid: Table) -> bool:
    return looks_numeric(text) or text.lower() in ("inf", *grid.style.missing)
