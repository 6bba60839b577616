"""R's .rds, .rda and .RData files to a grid. They are parsed, and no R code is run."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from dormancy import limits
from dormancy.errors import DataError
from dormancy.tables.frames import columns_grid
from dormancy.tables.members import named_member, only_member
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.table import Style, Table

_START = re.compile(rb"(RD[XAB][23]\n)?([XB]\n\0{0,3}[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n)")
_LATIN1 = 4

Columns = list[tuple[str, pl.Series]]


def is_r_file(data: bytes) -> bool:
    return bool(_START.match(data))


def r_grid(data: bytes, source: str, wanted: str | int | None, style: Style, notes: Notes) -> Table:
    """The chosen data frame, matrix or ``dist`` of a file, or its only one."""
    try:
        tables = dict(_tables(_parsed(data, source), ""))
        if wanted is None or not tables:
            name = only_member(source, list(tables), "table")
        else:
            name = named_member(source, list(tables), "table", wanted)
        columns = _columns(tables[name], source, notes)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # the parser raises many kinds, all meaning that it cannot go on
        raise DataError(
            f"{source} cannot be read as R data ({error!r:.80}). In R, save the table alone "
            "with saveRDS() or write.csv()."
        ) from None
    if len(tables) > 1:
        notes.add(f"{source}: table {quoted(name)} was read.")
        source = f"{source}, table {quoted(name)}"
    grid = columns_grid(columns, source, style)
    levels = {
        str(at): tuple(column.dtype.categories)
        for at, (_, column) in enumerate(columns, 1)
        if isinstance(column.dtype, pl.Enum)
    }
    return replace(grid, factors=levels)


def _parsed(data: bytes, source: str) -> Any:
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    def limited(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def checked(state: Any) -> Any:  # R stores 1:n in a few bytes, however large n is
            most = limits.MAX_UNPACKED_BYTES // 8
            limits.check_limit(source, int(state.value[0]), most, "numbers in one sequence")
            return expand(state)

        return checked

    expanders = {
        name: limited(expand) if name.startswith(b"compact_") else expand
        for name, expand in DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's extension, which is not relied on
        return parse_data(data, altrep_constructor_dict=expanders).object


def _tables(thing: Any, name: str) -> Iterator[tuple[str, Any]]:
    """The tables in a workspace or in lists, named as R would reach them."""
    if thing.info.type.name == "LIST":
        for key, value in _pairs(thing).items():
            yield from _tables(value, key)
        return
    attributes, classes = _pairs(thing.attributes), _classes(thing)
    if classes & {"data.frame", "dist"} or (
        "dim" in attributes and len(attributes["dim"].value) == 2
    ):
        yield name or "1", thing
    elif thing.info.type.name == "VEC" and not classes:
        keys = _strings(attributes["names"]) if "names" in attributes else []
        for at, item in enumerate(thing.value):
            key = (keys and keys[at]) or str(at + 1)
            yield from _tables(item, f"{name}${key}" if name else key)


def _pairs(node: Any) -> dict[str, Any]:
    found = {}
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            found[_text((node.tag.referenced_object or node.tag).value) or ""] = node.value[0]
        node = node.value[1]
    return found


def _classes(thing: Any) -> set[str | None]:
    named = _pairs(thing.attributes).get("class")
    return set() if named is None else set(_strings(named))


def _text(char: Any) -> str | None:
    raw: bytes | None = char.value
    if raw is None:
        return None
    try:
        return raw.decode("cp1252" if char.info.gp & _LATIN1 else "utf-8")
    except UnicodeDecodeError:  # unmarked text from an older R on Windows
        return raw.decode("cp1252", "backslashreplace")


def _strings(vector: Any) -> list[str | None]:
    return [_text(char) for char in vector.value]


def _columns(table: Any, source: str, notes: Notes) -> Columns:
    attributes, classes = _pairs(table.attributes), _classes(table)
    if "dist" in classes:
        return _distances(table, attributes)
    if "data.frame" not in classes:
        return _matrix(table, attributes)
    columns: Columns = []
    if attributes["row.names"].info.type.name == "STR":
        columns.append(("", _vector(attributes["row.names"])))
    for name, column in zip(_strings(attributes["names"]), table.value, strict=True):
        shape = _pairs(column.attributes).get("dim")
        if column.info.type.name in ("VEC", "CPLX") or (shape and np.prod(shape.value[1:]) > 1):
            notes.doubt(f"{source}: column {quoted(name)} is a list or a matrix, and is not read.")
            continue
        if "POSIXct" in _classes(column) and not _zone(column):
            notes.add(f"{source}: column {quoted(name)} names no time zone, and is read in UTC.")
        columns.append((name or "", _vector(column)))
    return columns


def _vector(vector: Any) -> pl.Series:
    if vector.info.type.name == "STR":
        return pl.Series(_strings(vector), dtype=pl.String)
    attributes, classes = _pairs(vector.attributes), _classes(vector)
    raw = np.ma.getdata(vector.value)
    values = pl.Series(raw.view(np.int64) if "integer64" in classes else raw, nan_to_null=True)
    absent = values == -(2**63) if "integer64" in classes else np.ma.getmaskarray(vector.value)
    values = values.scatter(np.flatnonzero(absent), None)
    if "factor" in classes:
        levels = pl.Series(_strings(attributes["levels"]), dtype=pl.String)
        kind = pl.Enum(levels.drop_nulls().unique(maintain_order=True))
        return levels.gather(values - 1).cast(kind)
    if "Date" in classes:
        return values.floor().cast(pl.Int32).cast(pl.Date)
    if "POSIXct" in classes:
        times = (values.cast(pl.Float64) * 1000).cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))
        return times.dt.convert_time_zone(_zone(vector) or "UTC").dt.strftime("%Y-%m-%d %H:%M:%S")
    return values


def _zone(times: Any) -> str | None:
    zone = _pairs(times.attributes).get("tzone")
    return None if zone is None else _strings(zone)[0]


def _matrix(matrix: Any, attributes: dict[str, Any]) -> Columns:
    height, width = map(int, attributes["dim"].value)
    down, across = attributes["dimnames"].value if "dimnames" in attributes else (None, None)
    names = _strings(across) if across and across.value else [f"V{n + 1}" for n in range(width)]
    values = _vector(matrix)
    columns = [(name or "", values.slice(at * height, height)) for at, name in enumerate(names)]
    return [("", _vector(down)), *columns] if down and down.value else columns


def _distances(triangle: Any, attributes: dict[str, Any]) -> Columns:
    from scipy.spatial.distance import squareform

    columns = [pl.Series(row) for row in squareform(np.asarray(triangle.value, dtype=float))]
    if "Labels" not in attributes:
        return [(f"V{at}", column) for at, column in enumerate(columns, 1)]
    labels = _vector(attributes["Labels"]).cast(pl.String)
    return [("", labels), *zip(labels, columns, strict=True)]
