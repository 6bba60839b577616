"""Reading a sheet of an xlsx, xls or ods workbook into a grid of cells.

A sheet's ``Outline`` (its extent, and its merged and faulty cells) is read before its values.
``file.part`` is the sheet asked for, if any.
"""

import math
import zipfile
from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from dormancy import limits
from dormancy.errors import DataError, listing
from dormancy.tables.messages import counted, quoted
from dormancy.tables.sheet_outlines import Outline, Place, cell_name, read_outlines
from dormancy.tables.table import EMPTY_FORMULA, Table, grid_of
from dormancy.tables.unpacking import OBJECT_BYTES, File

#: A sheet's columns, by their number from 1.
Columns = dict[int, pl.Series]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = set(archive.namelist())
    return "xl/workbook.xml" in names or {"content.xml", "mimetype"} <= names


def workbook_grid(data: bytes, archive: zipfile.ZipFile | None, file: File) -> Table:
    """The cells of the chosen sheet, or of the only one that holds a table.

    ``archive`` is the opened file, and None for xls, which is not a zip archive.
    """
    import fastexcel

    kind = "xls" if archive is None else "ods" if "content.xml" in archive.namelist() else "xlsx"
    try:
        outlines = defaultdict(Outline, read_outlines(data, archive, file))
        for name in outlines if kind != "xlsx" else ():  # fastexcel opens all their sheets
            _check_size(outlines[name], name, file)
        book = fastexcel.read_excel(data)
        names = book.sheet_names
        if file.part is None and len(names) > 1:
            names = [n for n in names if _holds_table(book, n, outlines[n], file)] or names[:1]
        name = file.choose(names, "sheet")
        if kind == "xlsx":
            _check_size(outlines[name], name, file)
        columns = _columns(book, name)
    except (DataError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the parser is not an Exception
        reason = str(error).partition("\n")[0]
        raise DataError(
            f"{file.name} cannot be read as an {kind} workbook ({reason}). Save it again with no "
            "password, or as CSV."
        ) from None
    if len(book.sheet_names) > 1:
        file.note_part("sheet", name)
    outline = outlines[name]
    if outline.failed:
        file.notes.warn(
            f"{file.name} has formulas that give errors, as in cell "
            f"{cell_name(outline.failed[0])}. Such cells are read as empty."
        )
    if doubtful := outline.maybe_uncalculated:
        file.notes.warn(
            f"{file.name}: the cells {listing(map(cell_name, doubtful))} are read as empty. "
            "If they hold formulas that were never calculated, open the workbook and save it as "
            "xlsx."
        )
    marks: dict[Place, str | None] = dict.fromkeys(outline.failed)
    marks |= {place: EMPTY_FORMULA + cell_name(place) for place in outline.uncalculated}
    columns = _with_cells(columns, marks)
    columns = _with_cells(columns, _merged_cells(columns, outline, file))
    empty = pl.Series([], dtype=pl.String)
    in_order = [columns.get(at, empty) for at in range(1, max(columns, default=0) + 1)]
    return grid_of(file.name, in_order, 1, file.style)


def _check_size(outline: Outline, name: str, file: File) -> None:
    (row, column), sheet = outline.last, f"{file.name}, sheet {quoted(name)}"
    if row * column > max(limits.MAX_EMPTY_SHEET_CELLS, 4 * math.prod(outline.used)):
        raise DataError(
            f"{sheet} reaches to row {row:,}, column {column:,} ({cell_name(outline.last)}), "
            f"though only {counted(outline.used[0], 'row')} and "
            f"{counted(outline.used[1], 'column')} hold anything. The limit for so empty a sheet "
            f"is {limits.MAX_EMPTY_SHEET_CELLS:,} cells. Delete the stray cells in that row and "
            "column, or copy the table to a new workbook."
        )
    what = f"cells up to its last filled one (row {row:,}, column {column:,})"
    limits.check_limit(sheet, row * column, limits.MAX_SHEET_CELLS, what)
    file.reserve(row * column, what, OBJECT_BYTES)
    file.reserve(outline.text, "letters of text that its cells repeat")
    merged = (
        (min(bottom, row) - top + 1) * (min(right, column) - left + 1)
        for (top, left), (bottom, right) in outline.merged
    )
    file.reserve(sum(max(0, cells) for cells in merged), "merged cells", 8 * OBJECT_BYTES)


def _load(book: Any, name: str, kind: str) -> Any:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind)


def _holds_table(book: Any, name: str, outline: Outline, file: File) -> bool:
    """Whether a sheet is visible and has several columns. One too large to open is assumed to."""
    size = math.prod(outline.last) * OBJECT_BYTES + outline.text
    if size > (file.limit - file.spent) / 4:
        return True
    file.reserve(size // 2, "bytes in one of its sheets", 1)
    loaded = _load(book, name, "string")
    return bool(loaded.width > 1 and loaded.visible == "visible")


def _columns(book: Any, name: str) -> Columns:
    sheet = _load(book, name, "string")
    text, numbers = sheet.to_polars(), _load(book, name, "float").to_polars()
    parts = zip(sheet.selected_columns, text, numbers, strict=True)
    return {column.absolute_index + 1: _exact(*pair) for column, *pair in parts}


def _exact(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """Restore the digits that a number loses when fastexcel converts it to text."""
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, text)


def _with_cells(columns: Columns, cells: dict[Place, str | None]) -> Columns:
    """The columns with these cells written into them, lengthened as needed."""
    by_column: dict[int, dict[int, str | None]] = defaultdict(dict)
    for (row, column), text in sorted(cells.items()):
        by_column[column][row - 1] = text
    height = max([*map(len, columns.values()), *(row for row, _ in cells)], default=0)
    updated = {}
    for at in {*columns, *by_column}:
        old = columns.get(at, pl.Series([], dtype=pl.String))
        updated[at] = old.extend_constant(None, height - len(old))
        if new := by_column.get(at):
            texts = pl.Series(list(new.values()), dtype=pl.String)
            source = np.arange(height)
            source[list(new)] = height + np.arange(len(new))
            updated[at] = pl.concat([updated[at], texts]).gather(source)
    return updated


def _merged_cells(columns: Columns, outline: Outline, file: File) -> dict[Place, str | None]:
    """Each merged cell's text, copied across its range. A title alone in its row is not copied."""
    if not outline.merged or not columns:
        return {}
    filled = np.sum([column.is_not_null().to_numpy() for column in columns.values()], axis=0)
    height, width = len(filled), max(columns)
    cells: dict[Place, str | None] = {}
    for (top, left), (bottom, right) in sorted(outline.merged):
        text = columns[left][top - 1] if left in columns and top <= height else None
        if text is None or (right > left and filled[top - 1] == 1):
            continue
        if not cells:
            example = f"{cell_name((top, left))}:{cell_name((bottom, right))}"
            file.notes.add(f"{file.name}: merged cells, such as {example}, fill their range.")
        for row in range(top, min(bottom, height) + 1):
            cells |= {(row, column): text for column in range(left, min(right, width) + 1)}
    return cells
