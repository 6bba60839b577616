"""Reading polars and pandas frames, arrays and Parquet into a grid of cells."""

import io
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from dormancy import limits
from dormancy.errors import DataError
from dormancy.tables.messages import quoted
from dormancy.tables.table import CellFormat, Table, grid_of
from dormancy.tables.unpacking import CELL_BYTES, File

#: How R stores NA in a column of integers. Reticulate passes it on as a number.
_R_INTEGER_NA = -(2**31)


def frame_grid(given: Any, source: str, style: CellFormat) -> Table:
    """The grid of a frame. Its column names are row 0, so that its data count from 1."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(given, pandas.DataFrame):
        named = _from_pandas(given)
    else:
        named = [(column.name, column) for column in _as_polars(given, source)]
    return columns_grid(named, source, style)


def columns_grid(named: list[tuple[str, pl.Series]], source: str, style: CellFormat) -> Table:
    """The grid of columns given as (name, values), keeping the level order of any factor."""
    limits.check_limit(source, len(named), limits.MAX_COLUMNS, "columns")
    columns = [pl.concat([pl.Series([name]), _as_text(c, name, source)]) for name, c in named]
    factors = {str(at): categorical(column) for at, (_, column) in enumerate(named, 1)}
    orders = {at: declared_order(column) for at, column in factors.items() if column is not None}
    return replace(grid_of(source, columns, 0, style), from_frame=True, factors=orders)


def declared_order(column: pl.Series) -> tuple[str, ...]:
    """The ordered levels of a categorical column of numbers. Empty for text, which is sorted later.

    The first level is the reference, so the names of the parameters depend on this order.
    """
    present = column.drop_nulls().unique().cast(pl.String)
    numbers = present.cast(pl.Float64, strict=False)
    if numbers.has_nulls():
        return ()
    if isinstance(column.dtype, pl.Enum):
        return tuple(column.dtype.categories)
    return tuple(present.gather(numbers.arg_sort()))


def categorical(given: Any) -> pl.Series | None:
    """A pandas or polars column of categories, as a polars one. None for anything else."""
    if isinstance(given, pl.Series):
        return given if isinstance(given.dtype, pl.Enum | pl.Categorical) else None
    if getattr(getattr(given, "dtype", None), "name", "") != "category":
        return None
    values = getattr(given, "array", given)
    levels = pl.Series([_cell_text(level) for level in values.categories], dtype=pl.String)
    codes = pl.Series(np.array(values.codes, dtype=np.int64)).replace(-1, None)
    return levels.gather(codes).cast(pl.Enum(levels.unique(maintain_order=True)))


def parquet_grid(data: bytes, file: File) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        cells = scan.select(pl.len()).collect().item() * len(scan.collect_schema())
        file.reserve(cells, "cells", CELL_BYTES)
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise DataError(f"{file.name} cannot be read as Parquet ({error}). Save it anew.") from None
    reserve_for_text(frame, file)
    return frame_grid(frame, file.name, file.style)


def reserve_for_text(columns: Iterable[pl.Series], file: File) -> None:
    """Charge text to the memory limit: a file stores a level once, but each cell gets a copy."""
    for column in columns:
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            sizes = (column.str if column.dtype == pl.String else column.cat).len_bytes()
            file.reserve(int(sizes.cast(pl.Int64).sum()), "letters of text")


def _as_polars(given: Any, source: str) -> pl.DataFrame:
    if isinstance(given, pl.LazyFrame):
        return given.collect()
    if isinstance(given, pl.DataFrame):
        return given
    try:
        if isinstance(given, dict):
            return pl.DataFrame({k: unmasked(v) for k, v in given.items()}, strict=False)
        if isinstance(given, np.ndarray | list | tuple):
            rows = [unmasked(row) for row in given] if isinstance(given, list | tuple) else given
            rows = unmasked(rows)
            return pl.DataFrame(rows, orient="row", strict=False, infer_schema_length=None)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise DataError(f"{source} is not a table: {error}") from None
    raise DataError(f"{source} must be a file's path, or a polars or pandas frame: {given!r:.60}.")


def unmasked(given: Any) -> Any:
    """A masked array as a list with None for masked entries, since older polars ignores a mask."""
    return given.tolist() if isinstance(given, np.ma.MaskedArray) else given


def _from_pandas(frame: Any) -> list[tuple[str, pl.Series]]:
    """The named columns, after any informative index. Polars' own conversion needs pyarrow."""
    index = frame.index
    named = [(str(n[-1] if isinstance(n, tuple) else n), column) for n, column in frame.items()]
    if any(index.names) or not np.array_equal(index, np.arange(len(index))):
        levels = [at for at, n in enumerate(index.names) if n is None or n not in frame.columns]
        named = [(str(index.names[i] or ""), index.get_level_values(i)) for i in levels] + named
    return [(name, _pandas_column(column)) for name, column in named]


def _pandas_column(column: Any) -> pl.Series:
    if (categories := categorical(column)) is not None:
        return categories
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb":
        return pl.Series(column.to_numpy())
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pl.Series([None if na else _cell_text(cell) for cell, na in pairs], dtype=pl.String)


def _cell_text(cell: object) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _as_text(column: pl.Series, name: str, source: str) -> pl.Series:
    if column.dtype.is_signed_integer() and "rpycall" in sys.modules:  # run from R's reticulate
        column = column.cast(pl.Int64).replace(_R_INTEGER_NA, None)
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Duration):
        cells = [None if cell is None else _cell_text(cell) for cell in column.to_list()]
        return pl.Series(cells, dtype=pl.String)
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        cause = f"{source}, column {quoted(name)} holds {column.dtype}, not text or numbers."
        raise DataError(cause, "Drop it.") from None
