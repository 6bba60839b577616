"""Compressed files and zip archives, unpacked in memory within a budget."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath

from dormancy.errors import DataError
from dormancy.tables.budget import Budget
from dormancy.tables.members import member

_COMPRESSED = re.compile(rb"(\x1f\x8b)|(BZh[1-9]1AY&SY)|(\xfd7zXZ\0)")
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_TABLES = ".csv .tsv .tab .txt .dat .xlsx .xls .ods .parquet .rds .rda .rdata .gz"


def decompressed(data: bytes, source: str, budget: Budget) -> bytes:
    """The content of a gzip, bzip2 or xz file. Anything else is returned as it is."""
    kind = _COMPRESSED.match(data)
    if not kind:
        return data
    packed, chunks = io.BytesIO(data), []
    try:
        with (gzip.open if kind[1] else bz2.open if kind[2] else lzma.open)(packed) as stream:
            while chunk := stream.read(1 << 24):
                budget.spend(len(chunk), "further bytes")
                chunks.append(chunk)
    except _DAMAGED as error:
        raise _damaged(source, error) from None
    return b"".join(chunks)


def opened_zip(data: bytes, source: str) -> zipfile.ZipFile | None:
    """None for anything but a zip archive."""
    try:
        return zipfile.ZipFile(io.BytesIO(data)) if data.startswith(_ZIP) else None
    except (*_DAMAGED, ValueError) as error:
        raise DataError(
            f"{source} cannot be read as an xlsx or ods workbook, or a zip archive ({error}). "
            "Save or download it again."
        ) from None


def zipped_table(
    archive: zipfile.ZipFile, source: str, wanted: str | int | None, budget: Budget
) -> tuple[str, bytes, str | int | None]:
    """The name and content of the chosen file, and what is left to choose within that file."""
    paths = {name: PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")}
    files = [n for n, p in paths.items() if not p.name.startswith(".") and "__MACOSX" not in n]
    tables = [
        name
        for name in files
        if paths[name].suffix.lower() in _TABLES.split()
        and not re.match(r"(?i)read_?me|licen[cs]e|citation|rights", paths[name].name)
    ]
    inner: str | int | None = None
    if wanted is None:
        name = member(source, tables or files, "file", None)
    elif len(tables) == 1 and not str(wanted).casefold().count(paths[tables[0]].name.casefold()):
        name, inner = tables[0], wanted
    else:
        if isinstance(wanted, str) and wanted not in files and "#" in wanted:
            wanted, _, inner = wanted.partition("#")
        name = member(source, files, "file", wanted)
    budget.spend(archive.getinfo(name).file_size)
    if archive.getinfo(name).flag_bits & 1:
        raise _damaged(source, "it needs a password")
    try:
        return name, archive.read(name), inner
    except (*_DAMAGED, ValueError) as error:
        raise _damaged(source, error) from None


def _damaged(source: str, reason: object) -> DataError:
    return DataError(
        f"{source} cannot be unpacked ({reason}). Download it again, or unpack it with another "
        "program."
    )
