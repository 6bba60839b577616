"""A sheet of an xlsx workbook to a grid."""

import io
import re
import zipfile
from typing import IO, Any

import polars as pl

from dormancy import limits
from dormancy.errors import DataError, listing
from dormancy.tables.names import folded
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.table import Style, Table, grid_of

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_FAILED_CELL = re.compile(rb'<c r="([A-Z]+\d+)"[^<>]* t="e"')
_CHUNK = 1 << 22


def workbook_grid(
    data: bytes, source: str, sheet: str | int | None, style: Style, notes: Notes
) -> Table:
    """The cells of the chosen sheet, or of the only one that holds a table."""
    import fastexcel

    try:
        _screen(data, source, notes)
        book = fastexcel.read_excel(data)
        name = _chosen(book, source, sheet)
        text, numbers = (_load(book, name, kind).to_polars() for kind in ("string", "float"))
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the parser is not an Exception
        reason = str(error).partition("\n")[0]
        raise DataError(
            f"{source} cannot be read as an xlsx workbook ({reason}). Save it again, or as CSV."
        ) from None
    if len(book.sheet_names) > 1:
        notes.add(f"{source}: sheet {quoted(name)} was read.")
        source = f"{source}, sheet {quoted(name)}"
    return grid_of(source, [_exact(*pair) for pair in zip(text, numbers, strict=True)], 1, style)


def _load(book: Any, name: str, kind: str) -> Any:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind)


def _exact(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """Restore the digits that a number loses when fastexcel spells it."""
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, text)


def _chosen(book: Any, source: str, sheet: str | int | None) -> str:
    names: list[str] = book.sheet_names
    if sheet is None:
        loaded = ((name, _load(book, name, "string")) for name in names)
        used = [name for name, s in loaded if s.width > 1 and s.visible == "visible"]
        if len(used) > 1:
            raise DataError(
                f"{source} has the sheets {listing(used, 16)}. Choose one with sheet= (--sheet), "
                f'or end the file\'s name with it, as in "{source}#{used[0]}".'
            )
        return (used or names)[0]
    by_position = {str(at): name for at, name in enumerate(names, 1)}
    by_name = {folded(name): name for name in names}
    known = by_position | by_name if isinstance(sheet, str) else by_name | by_position
    if folded(sheet) not in known:
        raise DataError(
            f"{source} has no sheet {quoted(sheet)}. Give sheet= (--sheet) one of "
            f"{listing(names, 16)}, or a position counted from 1."
        )
    return known[folded(sheet)]


def _screen(data: bytes, source: str, notes: Notes) -> None:
    """Refuse what is too large, and report errors of formulas, which fastexcel reads as empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        unpacked = sum(part.file_size for part in parts)
        limits.check_limit(source, unpacked, limits.MAX_WORKBOOK_BYTES, "bytes when unpacked")
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError(f"{source} is not an xlsx workbook. Unpack it, or save it as xlsx.")
        for part in parts:
            with archive.open(part) as content:
                rows, columns, failed = _scan(content)
            if failed:
                notes.doubt(
                    f"{source}: a sheet has formulas that give errors, as in cell {failed}. "
                    "Such cells are read as empty."
                )
            what = f"cells up to its last filled one (row {rows:,}, column {columns:,})"
            limits.check_limit(source, rows * columns, limits.MAX_SHEET_CELLS, what)


def _scan(content: IO[bytes]) -> tuple[int, int, str]:
    """The last row and column in use, up to which the parser allocates, and a failed cell."""
    rows, columns, failed, tail = 0, 0, "", b""
    while chunk := content.read(_CHUNK):
        if b't="e"' in tail + chunk and (error := _FAILED_CELL.search(tail + chunk)):
            failed = failed or error[1].decode()
        if found := _FILLED_CELL.findall(tail + chunk):
            letters, digits = zip(*found, strict=True)
            rows = max(rows, *map(int, set(digits)))
            columns = max(columns, *map(_column_number, set(letters)))
        tail = chunk[-500:]
    return rows, columns, failed


def _column_number(letters: bytes) -> int:
    return sum((c - 64) * 26**at for at, c in enumerate(reversed(letters.upper()[:8])))
