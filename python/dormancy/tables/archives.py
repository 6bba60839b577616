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
from dormancy.tables.opened import File

_COMPRESSED = re.compile(rb"(\x1f\x8b)|(BZh[1-9]1AY&SY)|(\xfd7zXZ\0)")
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_ABOUT_THE_DATA = r"(?i)read_?me|licen[cs]e|citation|rights"
_TABLES = ".csv .tsv .tab .txt .dat .xlsx .xls .ods .parquet .rds .rda .rdata .gz"


def decompressed(data: bytes, file: File) -> bytes:
    """The content of a gzip, bzip2 or xz file. Anything else is returned as it is."""
    kind = _COMPRESSED.match(data)
    if not kind:
        return data
    packed, chunks = io.BytesIO(data), []
    try:
        with (gzip.open if kind[1] else bz2.open if kind[2] else lzma.open)(packed) as stream:
            while chunk := stream.read(1 << 24):
                file.spend(len(chunk), "further bytes")
                chunks.append(chunk)
    except _DAMAGED as error:
        raise _damaged(file.name, error) from None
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
    """The content of the chosen file, which ``file`` then stands for."""
    paths = {name: PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")}
    files = [n for n, p in paths.items() if not p.name.startswith(".") and "__MACOSX" not in n]
    tables = [name for name in files if paths[name].suffix.lower() in _TABLES.split()]
    tables = [name for name in tables if not re.match(_ABOUT_THE_DATA, paths[name].name)]
    wanted, inner = file.part, None
    if len(tables) == 1 and paths[tables[0]].name.casefold() not in str(wanted).casefold():
        file.part, inner = tables[0], wanted
    elif isinstance(wanted, str) and wanted not in files and "#" in wanted:
        file.part, _, inner = wanted.partition("#")
    member = archive.getinfo(file.choose((wanted is None and tables) or files, "file"))
    file.spend(member.file_size)
    if member.flag_bits & 1:
        raise _damaged(file.name, "it needs a password")
    try:
        data = archive.read(member)
    except (*_DAMAGED, ValueError) as error:
        raise _damaged(file.name, error) from None
    file.enter("file", member.filename)
    file.part = inner
    return data


def _damaged(source: str, reason: object) -> DataError:
    return DataError(
        f"{source} cannot be unpacked ({reason}). Download it again, or unpack it with another "
        "program."
    )
