"""Converting text in any usual encoding to UTF-8 with plain line ends."""

import codecs
import re

from dormancy.errors import DataError
from dormancy.tables.messages import offer, quoted, suggest
from dormancy.tables.unpacking import File

_BOMS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")]
_BOMS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]
_BOMS += [(codecs.BOM_UTF8, "utf-8")]
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950, 850)]
_CODE_PAGES += ["gb18030", "mac_roman"]
# The characters outside ASCII that are usual in Western European text.
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüÿœß°²³µ«»€±\xa0\xd7\u2013\u2014\u2019\u201c\u201d")
_WESTERN_PAGES = ("cp1252", "cp850", "iso8859-1", "iso8859-15", "mac-roman")
# A whole cell, between separators or quotes, that holds a byte outside ASCII.
_ACCENTED = re.compile(rb'(?<![^,;\t\r\n"])[^,;\t\r\n"\x80-\xff]*+[\x80-\xff][^,;\t\r\n"]*')
# `offer` and `likely` make a remedy: advice, and the options to give (None if only the user knows
# the value). A likely one may be tried automatically, to suggest a complete command.
_REMEDY = offer("Give its encoding= (--encoding), or save it as CSV UTF-8.", encoding=None)


def utf8(data: bytes, file: File) -> bytes:
    """The text in UTF-8, with no byte-order mark and every line ending in a line feed."""
    marked = next((name for mark, name in _BOMS if data.startswith(mark)), None)
    encoding = marked or file.encoding or _unmarked_utf16(data)
    if encoding or not (data.isascii() or _is_utf8(data)):
        data = _recoded(data, file.name, encoding or _code_page(data, file))
    data = data.removeprefix(codecs.BOM_UTF8)
    if data.endswith((b"\x1a", b"\0")):  # the end-of-file mark of DOS, or padding
        data = data.rstrip(b"\x1a\0")
    if b"\0" in data:
        raise _not_a_table(file.name)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def legacy_text(raw: bytes, file: File) -> str:
    """Decode one string of a file. Its first string that is not UTF-8 sets the encoding."""
    if _is_utf8(raw):
        return raw.decode()
    file.encoding = file.encoding or _code_page(raw, file)
    return _recoded(raw, file.name, file.encoding).decode()


def _not_a_table(source: str) -> DataError:
    return DataError(
        f"{source} is not a text table, a workbook, R data or Parquet. Open it in the program "
        "that made it, and save it as CSV UTF-8."
    )


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 with no byte-order mark: every second byte is often zero."""
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) * 8 < min(len(data), 4000) or min(even, odd) * 4 >= max(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _recoded(data: bytes, source: str, encoding: str) -> bytes:
    try:
        if codecs.lookup(encoding).name in _WESTERN_PAGES and _has_utf8(_accented_cells(data)):
            return _ACCENTED.sub(lambda cell: _cell_as_utf8(cell[0], encoding), data)
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(f"{source}, row {line}: this is not {encoding} text.", _REMEDY) from None
    except (LookupError, ValueError, TypeError):
        cause = f"encoding={encoding!r} (--encoding) cannot read {source}."
        raise DataError(cause, offer('Try "utf-8" or "cp1252".', encoding=None)) from None


def _cell_as_utf8(cell: bytes, encoding: str) -> bytes:
    """Convert a cell unless it is UTF-8 already: files joined end to end may mix encodings."""
    return cell if _is_utf8(cell) else cell.decode(encoding).encode()


def _accented_cells(data: bytes) -> list[bytes]:
    """The first distinct cells that are not ASCII."""
    start = re.search(rb"[\x80-\xff]", data)
    window = data[max(0, (start.start() if start else 0) - 200) :][:1_000_000]
    return list(dict.fromkeys(_ACCENTED.findall(window)))


def _has_utf8(cells: list[bytes]) -> bool:
    return any(_is_utf8(cell) and _looks_western(cell.decode()) for cell in cells)


def _code_page(data: bytes, file: File) -> str:
    """Guess a legacy encoding from the cells that are not ASCII, and say so."""
    cells = _accented_cells(data)
    sample = b"\n".join(cells[:500])
    if b"\0" in data.rstrip(b"\x1a\0"):
        raise _not_a_table(file.name)
    page = "cp1252"
    if not _looks_western(sample.decode(page, "replace")):
        from charset_normalizer import from_bytes

        if not (best := from_bytes(sample, cp_isolation=_CODE_PAGES).best()):
            return "utf-8"  # decoding will fail, with an error that names the row
        page = best.encoding
    if _has_utf8(cells):
        remedy = 'Name the other with encoding= (--encoding), such as "cp1252".'
        cause = "mixes UTF-8 with another encoding, so that one label may be spelled in two ways."
        raise DataError(f"{file.name} {cause}", suggest(remedy, encoding="cp1252"))
    example = quoted(cells[0].decode(page, "replace"))
    file.notes.warn(
        f"{file.name} is not UTF-8. It was read as {page}, which gives {example}. "
        "If that is wrong, give encoding= (--encoding)."
    )
    return page


def _looks_western(sample: str) -> bool:
    """Whether the letters are Western European. Detectors do badly on a few French words."""
    runs = re.findall(r"[^\x00-\x7f]+", sample.lower())
    return all(len(run) <= 3 and set(run) <= _WESTERN for run in runs)
