"""Unpacking a user's file within a limit on memory, and choosing the part of it to read."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from dormancy import limits
from dormancy.errors import DataError, as_int, listing
from dormancy.tables.messages import Notes, offer, quoted, suggest
from dormancy.tables.names import folded
from dormancy.tables.table import CellFormat

#: The bytes of memory that reading takes for a byte of text, a table's cell, and a parser's object.
TEXT_BYTES, CELL_BYTES, OBJECT_BYTES = 3, 48, 64
_OR_SHEET = "For the main table, sheet= (--sheet) does the same."
_COMPRESSED = re.compile(rb"(\x1f\x8b)|(BZh[1-9]1AY&SY)|(\xfd7zXZ\0)")  # gzip, bzip2, xz
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_DOCUMENTATION = r"(?i)read_?me|licen[cs]e|citation|rights"
_TABLE_SUFFIXES = ".csv .tsv .tab .txt .dat .xlsx .xls .ods .parquet .rds .rda .rdata .gz"


@dataclass
class File:
    """A file being read. ``part`` is the sheet, zipped file or R object that was asked for.

    ``size`` is its bytes as stored, and ``spent`` the bytes of memory charged to it so far.
    """

    name: str
    size: int
    part: str | int | None
    encoding: str | None
    style: CellFormat
    notes: Notes
    spent: int = 0
    memory_left: float = field(default_factory=limits.memory_left)

    @property
    def limit(self) -> int:
        return int(limits.MAX_UNPACKED_BYTES * max(1, self.size / limits.SMALL_FILE_BYTES))

    def reserve(self, count: int, what: str = "bytes", each: int = TEXT_BYTES) -> None:
        """Charge ``count`` items of ``each`` bytes to the memory limit, before unpacking them."""
        self.spent += max(count, 0) * each
        if self.spent > self.limit:
            raise DataError(
                f"{self.name} takes {self.spent:,} bytes of memory when unpacked, and the limit "
                f"is {self.limit:,} for a file of its size. It passes that at {count:,} {what}.",
                "Remove what is not part of the table, or give the table as plain CSV.",
            )
        # Making a survey or a trial of the table takes about as much again.
        limits.check_memory(f"Reading {self.name}", 2 * self.spent, self.memory_left)

    def choose(self, names: Sequence[str], noun: str) -> str:
        """The only part, or the one that the user means: in any letter case, or by position."""
        if not names:
            raise DataError(f"{self.name} holds no table. Check that it is the right file.")
        if self.part is None and len(names) > 1:
            first = next((name for name in names if name.startswith("occurrence.")), names[0])
            cause = f"{self.name} has the {noun}s {listing(names, 16)}."
            remedy = f'End the file\'s name with one, as in "{self.name}#{first}".'
            raise DataError(cause, remedy, suggest(_OR_SHEET, sheet=first))
        wanted = names[0] if self.part is None else as_int(self.part)
        if wanted in names:
            return str(wanted)
        by_position = {str(at): name for at, name in enumerate(names, 1)}
        by_name = {folded(name.rpartition("/")[2]): name for name in reversed(names)}
        by_name |= {folded(name): name for name in names}
        known = by_position | by_name if isinstance(wanted, str) else by_name | by_position
        if folded(wanted) not in known:
            choice = f"one of {listing(names, 16)}, or a position from 1"
            remedies = f"End the file's name with a # and {choice}.", offer(_OR_SHEET, sheet=None)
            raise DataError(f"{self.name} has no {noun} {quoted(wanted)}.", *remedies)
        return known[folded(wanted)]

    def note_part(self, noun: str, part: str) -> None:
        """Note that this part is read, and name it in later messages."""
        self.notes.add(f"{self.name}: {noun} {quoted(part)} was read.")
        self.name += f"#{part}" if noun == "file" else f", {noun} {quoted(part)}"


def decompressed(data: bytes, file: File) -> bytes:
    """The content of a gzip, bzip2 or xz file. Anything else is returned as it is."""
    kind = _COMPRESSED.match(data)
    if not kind:
        return data
    packed, chunks = io.BytesIO(data), []
    try:
        with (gzip.open if kind[1] else bz2.open if kind[2] else lzma.open)(packed) as stream:
            while chunk := stream.read(1 << 24):
                file.reserve(len(chunk), "further bytes")
                chunks.append(chunk)
    except _DAMAGED as error:
        raise _damaged(file, error) from None
    return b"".join(chunks)


def opened_zip(data: bytes, file: File) -> zipfile.ZipFile | None:
    """The opened zip archive, or None if the data are not one."""
    try:
        return zipfile.ZipFile(io.BytesIO(data)) if data.startswith(_ZIP) else None
    except (*_DAMAGED, ValueError) as error:
        raise DataError(
            f"{file.name} cannot be read as an xlsx or ods workbook, or a zip archive ({error}). "
            "Save or download it again."
        ) from None


def zipped_table(archive: zipfile.ZipFile, file: File) -> bytes:
    """The content of the chosen file in the archive. Later messages name that file."""
    paths = {name: PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")}
    files = [n for n, p in paths.items() if not p.name.startswith(".") and "__MACOSX" not in n]
    tables = [name for name in files if paths[name].suffix.lower() in _TABLE_SUFFIXES.split()]
    tables = [name for name in tables if not re.match(_DOCUMENTATION, paths[name].name)]
    wanted, inner = file.part, None  # ``inner`` is a part of the zipped file, such as a sheet
    if len(tables) == 1 and paths[tables[0]].name.casefold() not in str(wanted).casefold():
        file.part, inner = tables[0], wanted
    elif isinstance(wanted, str) and wanted not in files and "#" in wanted:
        file.part, _, inner = wanted.partition("#")
    member = archive.getinfo(file.choose((wanted is None and tables) or files, "file"))
    file.reserve(member.file_size)
    if member.flag_bits & 1:
        raise _damaged(file, "it needs a password")
    try:
        data = archive.read(member)
    except (*_DAMAGED, ValueError) as error:
        raise _damaged(file, error) from None
    file.note_part("file", member.filename)
    file.part = inner
    return data


def _damaged(file: File, reason: object) -> DataError:
    remedy = "Download it again, or unpack it with another program."
    return DataError(f"{file.name} cannot be unpacked ({reason}). {remedy}")
