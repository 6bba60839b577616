"""Reading R's .rds, .rda and .RData files into a grid of cells."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from dormancy import limits
from dormancy.errors import DataError
from dormancy.tables.frames import columns_grid, spend_on_text
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.opened import CELL, File
from dormancy.tables.r_objects import parsed
from dormancy.tables.table import Table

Columns = list[tuple[str, pl.Series]]


def r_grid(data: bytes, file: File) -> Table:
    """The chosen data frame, matrix or ``dist`` of a file, or its only one."""
    try:
        tables = dict(_tables(parsed(data, file), ""))
        name = file.choose(list(tables), "table")
        columns = _columns(tables[name], file)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # the parser raises many kinds, all meaning that it cannot go on
        raise DataError(
            f"{file.name} cannot be read as R data ({error!r:.80}). In R, save the table alone "
            "with saveRDS() or write.csv()."
        ) from None
    if len(tables) > 1:
        file.enter("table", name)
    spend_on_text((column for _, column in columns), file)
    grid = columns_grid(columns, file.name, file.style)
    kinds = {str(at): column.dtype for at, (_, column) in enumerate(columns, 1)}
    levels = {at: tuple(kind.categories) for at, kind in kinds.items() if isinstance(kind, pl.Enum)}
    return replace(grid, factors=levels)


def _tables(thing: Any, name: str) -> Iterator[tuple[str, Any]]:
    """The tables in a workspace or in lists, named as R would reach them."""
    if thing.info.type.name == "LIST":
        for key, value in _pairs(thing).items():
            yield from _tables(value, key)
        return
    attributes, classes = _pairs(thing.attributes), _classes(thing)
    matrix = "dim" in attributes and len(attributes["dim"].value) == 2
    if matrix or classes & {"data.frame", "dist"}:
        yield name or "1", thing
    elif thing.info.type.name == "VEC" and not classes:
        keys = attributes["names"].value if "names" in attributes else []
        for at, item in enumerate(thing.value):
            key = (keys and keys[at]) or str(at + 1)
            yield from _tables(item, f"{name}${key}" if name else key)


def _pairs(node: Any) -> dict[str, Any]:
    found = {}
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            name = (node.tag.referenced_object or node.tag).value.value
            found[name.decode(errors="replace")] = node.value[0]
        node = node.value[1]
    return found


def _classes(thing: Any) -> set[str | None]:
    named = _pairs(thing.attributes).get("class")
    return set() if named is None else set(named.value)


def _columns(table: Any, file: File) -> Columns:
    attributes, classes = _pairs(table.attributes), _classes(table)
    if "dist" in classes:
        file.spend(2 * len(table.value), "distances", CELL)
        return _distances(table, attributes)
    if "data.frame" not in classes:
        return _matrix(table, attributes, file.name)
    labels = _vector(attributes["row.names"])
    # R stores the default row names 1, ..., n as the pair (NA, -n) or (NA, n).
    plain = labels.dtype.is_integer() and labels.has_nulls()
    height = abs(labels[1]) if plain else len(labels)
    plain = plain or np.array_equal(labels, np.arange(1, height + 1))
    columns: Columns = [] if plain else [("", labels)]
    for name, column in zip(attributes["names"].value, table.value, strict=True):
        shape = _pairs(column.attributes).get("dim")
        if column.info.type.name in ("VEC", "CPLX") or (shape and np.prod(shape.value[1:]) > 1):
            line = f"column {quoted(name)} is a list or a matrix, and is not read."
            file.notes.warn(f"{file.name}: {line}")
            continue
        columns.append((name or "", _vector(column, height)))
        if "POSIXct" in _classes(column) and not _zone(column):
            _note_zone(columns[-1][1], f"{file.name}: column {quoted(name)}", file.notes)
    return columns


def _note_zone(times: pl.Series, column: str, notes: Notes) -> None:
    """Warn if the user's zone, from 12 hours behind UTC to 14 ahead, could change a year."""
    near = times.filter(times.str.contains("-12-31 [12]|-01-01 (0|1[01])"))
    line = f"{column} names no time zone, and is read in UTC."
    if len(near):
        notes.warn(
            f"{line} By your clock, {quoted(near[0])} may lie in another year. In R, turn the "
            "column into text with format(), and save it again."
        )
    else:
        notes.add(line)


def _vector(vector: Any, length: int | None = None) -> pl.Series:
    """An R vector as a column. ``length``, if given, is the length that it must have."""
    if length not in (None, len(vector.value)):
        raise ValueError(f"{len(vector.value):,} values stand where {length:,} belong")
    attributes, classes = _pairs(vector.attributes), _classes(vector)
    if vector.info.type.name == "STR":
        values = pl.Series(vector.value, dtype=pl.String)
    elif "integer64" in classes:
        values = pl.Series(vector.value.view(np.int64)).replace(-(2**63), None)
    else:
        values = pl.Series(np.ma.getdata(vector.value), nan_to_null=True)
        values = values.scatter(np.flatnonzero(np.ma.getmaskarray(vector.value)), None)
    if "na_values" in attributes:  # SPSS's codes for missing, kept by R's package haven
        marks = _vector(attributes["na_values"]).cast(values.dtype)
        values = values.set(values.is_in(marks.implode()), None)
    if "na_range" in attributes:
        values = values.set(values.is_between(*attributes["na_range"].value.tolist()), None)
    if "factor" in classes:
        levels = _vector(attributes["levels"])
        kind = pl.Enum(levels.drop_nulls().unique(maintain_order=True))
        return levels.cast(kind).gather(values - 1)
    if "Date" in classes:
        return values.floor().cast(pl.Int32).cast(pl.Date)
    if "POSIXct" in classes:
        times = (values.cast(pl.Float64) * 1000).cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))
        return times.dt.convert_time_zone(_zone(vector) or "UTC").dt.strftime("%Y-%m-%d %H:%M:%S")
    return values


def _zone(times: Any) -> str | None:
    zone = _pairs(times.attributes).get("tzone")
    return None if zone is None else zone.value[0]


def _matrix(matrix: Any, attributes: dict[str, Any], source: str) -> Columns:
    height, width = map(int, attributes["dim"].value)
    limits.check_limit(source, width, limits.MAX_COLUMNS, "columns")
    down, across = attributes["dimnames"].value if "dimnames" in attributes else (None, None)
    names = _vector(across, width) if across and across.value else _numbered(width)
    values = _vector(matrix, height * width)
    columns = [(name or "", values.slice(at * height, height)) for at, name in enumerate(names)]
    return [("", _vector(down, height)), *columns] if down and down.value else columns


def _numbered(width: int) -> list[str]:
    return [f"V{at + 1}" for at in range(width)]


def _distances(triangle: Any, attributes: dict[str, Any]) -> Columns:
    from scipy.spatial.distance import squareform

    columns = [pl.Series(row) for row in squareform(np.asarray(triangle.value, dtype=float))]
    if "Labels" not in attributes:
        return list(zip(_numbered(len(columns)), columns, strict=True))
    labels = _vector(attributes["Labels"]).cast(pl.String)
    return [("", labels), *zip(labels, columns, strict=True)]
