"""What a sheet holds besides its values: its extent, merged cells and the state of its formulas.

fastexcel, which reads the values, reports none of this. It also allocates every cell up to the last
filled one, so the extent must be checked first.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.etree import ElementTree

from dormancy.tables.unpacking import OBJECT_BYTES, File

#: A row and a column, counted from 1.
Place = tuple[int, int]

# Patterns in the XML of an xlsx sheet. A cell's tag captures its column letters and row number.
_CELL = rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["']"""
_FILLED = re.compile(_CELL + rb"[^<>]*(?<!/)>")  # a cell's tag that is not empty
_FAILED = re.compile(_CELL + rb'[^<>]* t="e"')  # a cell that holds an error
_FORMULA = re.compile(  # also captures the cell's attributes, its result's tag, and the result
    _CELL + rb"([^<>]*)>\s*<(?:\w+:)?f\b[^<>]*?(?:/>|>[^<]*</(?:\w+:)?f>)\s*"
    rb"(<(?:\w+:)?(?:v|is)\b[^<>]*>([^<]*))?"
)
_SHARED = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>\s*(\d+)""")  # a shared string
# A cell or a row with no address, which is its attribute r.
_UNADDRESSED = re.compile(rb"<(?:\w+:)?(?:c|row)(?! r=)(?=[\s/>])(?![^<>]*\sr=)")
_ROW_OR_CELL = re.compile(
    rb"""<(?:\w+:)?(row|c)(?=[\s/>])(?:(?=[^<>]*?\sr\s*=\s*["']([A-Za-z]*)(\d+)))?"""
)
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")
_CHUNK = 1 << 22
#: The memory for a text of fewer bytes is already counted with its cell.
_SHORT_TEXT_BYTES = 64
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_LIBRE_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


@dataclass
class Outline:
    """The structure of one sheet. ``failed`` cells hold errors, such as #DIV/0!.

    ``last`` is the last row and column in use, and ``used`` the number of each in use.
    xls stores an uncalculated formula as it does an empty result, hence ``maybe_uncalculated``.
    ``text`` is the total length of the shared strings, once they are copied into their cells.
    """

    last: Place = (0, 0)
    used: tuple[int, int] = (0, 0)
    text: int = 0
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    failed: list[Place] = field(default_factory=list)
    uncalculated: list[Place] = field(default_factory=list)
    maybe_uncalculated: list[Place] = field(default_factory=list)

    def set_extent(self, rows: set[int], columns: set[int]) -> None:
        self.last = max(rows, default=0), max(columns, default=0)
        self.used = len(rows), len(columns)


def cell_name(place: Place) -> str:
    """A cell as a spreadsheet names it.

    >>> cell_name((7, 28))
    'AB7'
    """
    row, column = place
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{row}"


def read_outlines(data: bytes, archive: zipfile.ZipFile | None, file: File) -> dict[str, Outline]:
    """The outline of each sheet, by name. ``archive`` is None for xls, which is not zipped."""
    if archive is None:
        return _xls_outlines(data)
    file.reserve(sum(part.file_size for part in archive.infolist()))
    if "content.xml" in archive.namelist():
        return _ods_outlines(archive)
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {name.lower(): name for name in archive.namelist()}
    stale = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    shared = b"".join(archive.read(parts[n]) for n in parts if n.endswith("sharedstrings.xml"))
    file.reserve(shared.count(b"<"), "parts of texts", OBJECT_BYTES // 4)
    texts = enumerate(map(len, re.split(rb"<(?:\w+:)?si\b", shared)[1:]))
    long, found = {at: size for at, size in texts if size > _SHORT_TEXT_BYTES}, {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        target = targets.get(link, "").lower().removeprefix("/").removeprefix("xl/")
        if part := parts.get(posixpath.normpath(f"xl/{target}")):
            with archive.open(part) as content:
                found[sheet.get("name", "")] = _xlsx_outline(_chunks(content, file), stale, long)
    return found


def _chunks(content: IO[bytes], file: File) -> Iterator[bytes]:
    """A sheet's XML in whole rows, with an address in each cell: a file may leave them out."""
    row, column, rest = 0, 0, b""

    def addressed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        if tag[1] == b"row":
            row, column = int(tag[3] or row + 1), 0
            return tag[0]
        column = _column_number(tag[2]) if tag[2] else column + 1
        return tag[0] if tag[2] else b'%s r="%s"' % (tag[0], cell_name((row, column)).encode())

    while text := rest + (chunk := content.read(_CHUNK)):
        cut = (text.rfind(b"row>") + 1 or text.rfind(b"<")) if chunk else 0
        text, rest = (text[:cut], text[cut:]) if cut > 0 else (text, b"")
        if _UNADDRESSED.search(text):
            file.reserve(
                text.count(b"<"), "further parts of cells with no address", OBJECT_BYTES // 2
            )
            text = _ROW_OR_CELL.sub(addressed, text)
        else:  # only to follow the row and the column into the next chunk
            _ROW_OR_CELL.sub(addressed, text[max(text.rfind(b"<row"), text.rfind(b":row ") - 20) :])
        yield text


def _xlsx_outline(chunks: Iterator[bytes], stale: bool, long: dict[int, int]) -> Outline:
    """The outline of an xlsx sheet. ``stale`` says that the file asks to be recalculated.

    ``long`` has the length of each long shared string, by its index.
    """
    outline, rows, columns = Outline(), set[int](), set[int]()
    zeros, calculated = [], False
    for text in chunks:
        if long:
            outline.text += sum(long.get(int(at), 0) for at in _SHARED.findall(text))
        if found := _FILLED.findall(text):
            letters, digits = zip(*found, strict=True)
            rows.update(map(int, set(digits)))
            columns.update(map(_column_number, set(letters)))
        if b't="e"' in text:
            outline.failed += [_place(*cell) for cell in _FAILED.findall(text)]
        formulas = _FORMULA.findall(text) if re.search(rb"f(?<=[<:]f)[ />]", text) else []
        for column, row, kind, tag, value in formulas:
            if value == b"0":
                zeros.append(_place(column, row))
            elif value or (tag and b"tr" in kind):  # "str" or "inlineStr": the result may be ""
                calculated = True
            else:
                outline.uncalculated.append(_place(column, row))
        outline.merged += [(_place(*m[:2]), _place(*m[2:])) for m in _MERGED.findall(text)]
    if stale and not calculated:  # a program that cannot calculate stores 0 as every result
        outline.uncalculated += zeros
    outline.set_extent(rows, columns)
    return outline


def _place(letters: bytes, digits: bytes) -> Place:
    return int(digits), _column_number(letters)


def _column_number(letters: bytes) -> int:
    return sum((c - 64) * 26**at for at, c in enumerate(reversed(letters.upper()[:8])))


def _ods_outlines(archive: zipfile.ZipFile) -> dict[str, Outline]:
    found, outline, columns = {}, Outline(), set[int]()
    row, last, used = 1, 0, 0
    with archive.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                repeats = _count(element, "rows-repeated")
                if filled := _ods_row(element, row, outline):
                    columns.update(filled)
                    last, used = row + repeats - 1, used + repeats
                row += repeats
                element.clear()
            elif element.tag == f"{_TABLE}table":
                outline.last, outline.used = (last, max(columns, default=0)), (used, len(columns))
                found[element.get(f"{_TABLE}name", "")] = outline
                outline, columns, row, last, used = Outline(), set(), 1, 0, 0
    return found


def _ods_row(cells: ElementTree.Element, row: int, outline: Outline) -> list[int]:
    """The filled columns of a row, whose other features go into the outline."""
    filled, column = list[int](), 1
    for cell in cells:
        repeats = _count(cell, "columns-repeated")
        if _VALUE_TYPE in cell.attrib:
            copies = repeats * _count(cells, "rows-repeated")
            outline.text += copies * sum(map(len, cell.itertext()))
            filled += [*range(column, column + min(repeats, 1 << 14)), column + repeats - 1]
        elif f"{_TABLE}formula" in cell.attrib and not len(cell):
            outline.uncalculated.append((row, column))
        if cell.get(_LIBRE_TYPE) == "error":
            outline.failed.append((row, column))
        down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        if down > 1 or across > 1:
            outline.merged.append(((row, column), (row + down - 1, column + across - 1)))
        column += repeats
    return filled


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _xls_outlines(data: bytes) -> dict[str, Outline]:
    import xlrd

    log = io.StringIO()
    book = xlrd.open_workbook(None, log, file_contents=data, formatting_info=True, ragged_rows=True)
    found = {}
    for sheet in book.sheets():
        outline, rows, columns = Outline(), set(), set()
        for row in range(1, sheet.nrows + 1):
            for column, kind in enumerate(sheet.row_types(row - 1), 1):
                if kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    rows.add(row)
                    columns.add(column)
                if kind == xlrd.XL_CELL_TEXT:
                    outline.text += (size := len(sheet.cell_value(row - 1, column - 1)))
                    outline.maybe_uncalculated += [] if size else [(row, column)]
                if kind == xlrd.XL_CELL_ERROR:
                    outline.failed.append((row, column))
        outline.set_extent(rows, columns)
        for top, bottom, left, right in sheet.merged_cells:  # from 0, with the ends excluded
            outline.merged.append(((top + 1, left + 1), (bottom, right)))
        found[sheet.name] = outline
    return found
