"""Reshaping a table: from wide to long form, and by transposing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy import limits
from dormancy.arrays import Flags
from dormancy.errors import DataError, listing
from dormancy.tables.table import Table

ColumnLabels = Mapping[str, Sequence[str]]


def melted(
    table: Table, columns: list[str], value: str, labels: ColumnLabels, kept: Flags | None = None
) -> Table:
    """A row for each cell of ``columns``, which become one column called ``value``.

    ``labels`` are further new columns, each with a label for each of ``columns``. ``kept`` flags
    the cells to keep, column after column. Messages still name a cell's own row and header.
    """
    rest = table.frame.drop(columns)
    if taken := {value, *labels}.intersection(rest.columns):
        cause = f"{table.source} has a column {listing(taken)} beside {listing(columns, 3)}."
        raise DataError(cause, "Rename it, so that those can be turned into rows.")
    size = table.height * len(columns)
    limits.check_limit(table.source, size, limits.MAX_CELLS, "cells to turn into rows")
    cells = np.arange(size) if kept is None else np.flatnonzero(kept)
    if not len(cells):
        raise DataError(f"{table.source} has no values in {listing(columns)}.")
    across, down = np.divmod(cells, table.height)
    new = [pl.Series(name, own, dtype=pl.String).gather(across) for name, own in labels.items()]
    new.append(table.cells(*columns).text.gather(cells).alias(value))
    frame = pl.DataFrame([*(column.gather(down) for column in rest), *new])
    headers, listed = pl.Series(value, columns)[across], len(cells) + sum(table.left.values())
    return replace(table, frame=frame, rows=table.rows[down], headers=headers, listed=listed)


def transposed(grid: Table) -> Table:
    """A grid with its columns as rows, which keep their numbers."""
    limits.check_limit(grid.source, grid.height, limits.MAX_COLUMNS, "rows to turn into columns")
    frame = grid.frame.transpose(column_names=[str(row + grid.named) for row in grid.rows])
    return Table(f"{grid.source} (turned)", frame, np.array(grid.columns, dtype=int), grid.style)
