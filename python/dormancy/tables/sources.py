"""Loading any file or frame as a grid: its cells as text. The content shows a file's format."""

import codecs
import os
import re
import sys
from pathlib import Path
from typing import Any

from dormancy import limits
from dormancy.errors import DataError
from dormancy.forks import refuse_if_forked
from dormancy.tables.decoding import utf8
from dormancy.tables.delimited import delimited_grid
from dormancy.tables.files import expanded
from dormancy.tables.frames import frame_grid, parquet_grid
from dormancy.tables.messages import Notes
from dormancy.tables.r_files import R_FILE, r_grid
from dormancy.tables.table import CellFormat, Table
from dormancy.tables.unpacking import File, decompressed, opened_zip, zipped_table
from dormancy.tables.workbook import is_workbook, workbook_grid


def load_grid(
    source: Any,
    notes: Notes,
    *,
    what: str = "The table",
    style: CellFormat | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Table:
    """The cells of a path ("-" is standard input), an open file or a frame.

    ``what`` names the source in messages, if it has no name of its own. ``style`` is how it
    spells its cells: the separator, the decimal mark and the codes for missing values.
    """
    refuse_if_forked()
    style, named_sheet = style or CellFormat(), None
    if isinstance(source, str | os.PathLike):
        name, data, named_sheet = _from_path(os.fsdecode(source))
        sheet = named_sheet or sheet
    elif hasattr(source, "read") and callable(source.read):
        name, data = str(getattr(source, "name", what)), _from_stream(source, what)
    else:
        return frame_grid(source, what, style)
    file = File(name, len(data), sheet, encoding, style, notes)
    archive = opened_zip(data := decompressed(data, file), file)
    if archive and not is_workbook(archive):
        archive = opened_zip(data := decompressed(zipped_table(archive, file), file), file)
        if archive and not is_workbook(archive):
            raise DataError(f"{file.name} is an archive within an archive. Unpack the outer one.")
    if archive or data.startswith(b"\xd0\xcf\x11\xe0"):  # the signature of an .xls file
        return workbook_grid(data, archive, file)
    if R_FILE.match(data):
        return r_grid(data, file)
    if file.part is not None:
        remedy = f'Omit "#{named_sheet}" from its name' if named_sheet else "Omit sheet= (--sheet)"
        raise DataError(f"{file.name} is not a workbook, so it has no sheets. {remedy}.")
    if data.startswith(b"PAR1") and b"\0" in data:
        return parquet_grid(data, file)
    if data[257:263] in (b"ustar\0", b"ustar "):
        remedy = "Take the table out of it, and give that file."
        raise DataError(f"{file.name} is a tar archive.", remedy)
    return delimited_grid(utf8(data, file), file)


def file_and_member(path: str) -> tuple[Path, str | None]:
    """The file at a path, and the sheet or other part of it that is named after a "#"."""
    marks = [] if os.path.exists(expanded(path)) else [m.start() for m in re.finditer("#", path)]
    end = next((at for at in reversed(marks) if os.path.isfile(expanded(path[:at]))), len(path))
    return expanded(path[:end]), path[end + 1 :] or None


def _from_path(path: str) -> tuple[str, bytes, str | None]:
    """The name and content of a file, and the part of it that is named after a "#"."""
    if path == "-":
        name = "Standard input"
        return name, _from_stream(getattr(sys.stdin, "buffer", sys.stdin), name), None
    file, member = file_and_member(path)
    try:
        limits.check_limit(file.name, file.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
        with file.open("rb") as stream:
            data = stream.read() if file.is_file() else _from_stream(stream, file.name)
    except DataError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"{path:.300} cannot be opened: {reason}. Check the path.") from None
    return file.name, data, member


def _from_stream(stream: Any, name: str) -> bytes:
    chunks: list[bytes] = []
    size = 0
    try:
        while chunk := stream.read(1 << 24):
            if isinstance(chunk, str):  # already decoded, so add a BOM to override encoding=
                chunk = (b"" if chunks else codecs.BOM_UTF8) + chunk.encode()
            chunks.append(chunk)
            size += len(chunk)
            limits.check_limit(name, size, limits.MAX_FILE_BYTES, "bytes or more")
    except UnicodeError:
        raise DataError(f"{name} was opened with the wrong encoding. Give its path.") from None
    return b"".join(chunks)
