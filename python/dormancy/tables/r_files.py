"""Reading R's .rds, .rda and .RData files into a grid of cells. No R code is run.

The library rdata does the parsing. R's compact vectors (ALTREP) are expanded here, since the
library truncates decreasing sequences, and formats numbers differently from R.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from dormancy import limits
from dormancy.errors import DataError
from dormancy.tables.decoding import legacy_text
from dormancy.tables.frames import columns_grid, reserve_for_text
from dormancy.tables.messages import Notes, quoted
from dormancy.tables.table import Table
from dormancy.tables.unpacking import CELL_BYTES, OBJECT_BYTES, File

Columns = list[tuple[str, pl.Series]]
# The start of an R file. The group is its form: X (XDR, the usual), B (native binary) or A (ASCII).
R_FILE = re.compile(rb"(?:RD[XAB][23]\n)?([XB]\n(?=\0{0,3}[\2\3]\0)|A\r?\n(?=[23]\r?\n\d{6}\r?\n))")
#: R's type code for a string, and the flags for its encoding.
_TEXT, _LATIN1, _UTF8 = 9, 4, 8


def r_grid(data: bytes, file: File) -> Table:
    """The chosen data frame, matrix or ``dist`` of a file, or its only one."""
    try:
        tables = dict(_tables(_parse(data, file), ""))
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
        file.note_part("table", name)
    reserve_for_text((column for _, column in columns), file)
    grid = columns_grid(columns, file.name, file.style)
    kinds = {str(at): column.dtype for at, (_, column) in enumerate(columns, 1)}
    levels = {at: tuple(kind.categories) for at, kind in kinds.items() if isinstance(kind, pl.Enum)}
    return replace(grid, factors=levels)


def _tables(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    """The tables in a workspace or in lists, named as R would reach them."""
    if node.info.type.name == "LIST":
        for key, value in _pairlist(node).items():
            yield from _tables(value, key)
        return
    attributes, classes = _pairlist(node.attributes), _classes(node)
    matrix = "dim" in attributes and len(attributes["dim"].value) == 2
    if matrix or classes & {"data.frame", "dist"}:
        yield name or "1", node
    elif node.info.type.name == "VEC" and not classes:
        keys = attributes["names"].value if "names" in attributes else []
        for at, item in enumerate(node.value):
            key = (keys and keys[at]) or str(at + 1)
            yield from _tables(item, f"{name}${key}" if name else key)


def _pairlist(node: Any) -> dict[str, Any]:
    """An R pairlist (a linked list, as of attributes or a workspace) as a dict by name."""
    found = {}
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            name = (node.tag.referenced_object or node.tag).value.value
            found[name.decode(errors="replace")] = node.value[0]
        node = node.value[1]
    return found


def _classes(node: Any) -> set[str | None]:
    named = _pairlist(node.attributes).get("class")
    return set() if named is None else set(named.value)


def _columns(table: Any, file: File) -> Columns:
    attributes, classes = _pairlist(table.attributes), _classes(table)
    if "dist" in classes:
        file.reserve(2 * len(table.value), "distances", CELL_BYTES)
        return _distances(table, attributes)
    if "data.frame" not in classes:
        return _matrix(table, attributes, file.name)
    labels = _vector(attributes["row.names"])
    # R stores the default row names 1, ..., n as the pair (NA, -n) or (NA, n).
    numbered = labels.dtype.is_integer() and labels.has_nulls()
    height = abs(labels[1]) if numbered else len(labels)
    numbered = numbered or np.array_equal(labels, np.arange(1, height + 1))
    columns: Columns = [] if numbered else [("", labels)]
    for name, column in zip(attributes["names"].value, table.value, strict=True):
        shape = _pairlist(column.attributes).get("dim")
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
    # From 10:00 on 31 December to 11:59 on 1 January.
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
    attributes, classes = _pairlist(vector.attributes), _classes(vector)
    if vector.info.type.name == "STR":
        values = pl.Series(vector.value, dtype=pl.String)
    elif "integer64" in classes:
        values = pl.Series(vector.value.view(np.int64)).replace(-(2**63), None)
    else:
        values = pl.Series(np.ma.getdata(vector.value), nan_to_null=True)
        values = values.scatter(np.flatnonzero(np.ma.getmaskarray(vector.value)), None)
    if "na_values" in attributes:  # SPSS's codes for missing, kept by R's package haven
        codes = _vector(attributes["na_values"]).cast(values.dtype)
        values = values.set(values.is_in(codes.implode()), None)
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
    zone = _pairlist(times.attributes).get("tzone")
    return None if zone is None else zone.value[0]


def _matrix(matrix: Any, attributes: dict[str, Any], source: str) -> Columns:
    height, width = map(int, attributes["dim"].value)
    limits.check_limit(source, width, limits.MAX_COLUMNS, "columns")
    rows, headers = attributes["dimnames"].value if "dimnames" in attributes else (None, None)
    names = _vector(headers, width) if headers and headers.value else _default_names(width)
    values = _vector(matrix, height * width)
    columns = [(name or "", values.slice(at * height, height)) for at, name in enumerate(names)]
    return [("", _vector(rows, height)), *columns] if rows and rows.value else columns


def _default_names(width: int) -> list[str]:
    return [f"V{at + 1}" for at in range(width)]


def _distances(triangle: Any, attributes: dict[str, Any]) -> Columns:
    """The full matrix of an R ``dist``, which stores only the lower triangle."""
    from scipy.spatial.distance import squareform

    columns = [pl.Series(row) for row in squareform(np.asarray(triangle.value, dtype=float))]
    if "Labels" not in attributes:
        return list(zip(_default_names(len(columns)), columns, strict=True))
    labels = _vector(attributes["Labels"]).cast(pl.String)
    return [("", labels), *zip(labels, columns, strict=True)]


def _parse(data: bytes, file: File) -> Any:
    """The file's R object, with its strings decoded. Vectors count against the memory limit."""
    from rdata.parser import DEFAULT_ALTREP_MAP, RObjectType, _ascii, _binary, _xdr

    start = R_FILE.match(data)
    assert start is not None
    form = start[1][:1]
    base: Any = {b"X": _xdr.ParserXDR, b"A": _ascii.ParserASCII, b"B": _binary.ParserBinary}[form]

    @lru_cache(maxsize=1 << 16)
    def decoded(raw: bytes, flags: int) -> str:
        try:
            return raw.decode("cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else native)
        except (UnicodeDecodeError, LookupError):
            return legacy_text(raw, file)

    class Parser(base):  # type: ignore[misc]
        def _parse_array(self, dtype: Any) -> Any:
            file.reserve(length := self.parse_int(), "numbers", CELL_BYTES)
            return self._parse_array_values(dtype, length)

        def _parse_vector_value(self, *known: Any) -> list[Any]:
            file.reserve(length := self.parse_int(), "texts or items of a list", OBJECT_BYTES)
            return [self.item(known, length) for _ in range(length)]

        def item(self, known: Any, length: int) -> Any:
            """The next item of a vector. ``known`` holds the parser's own state, passed through."""
            if form == b"X":  # the usual form, whose text is read without making objects of it
                head = self.file.read(8)
                if head[3] == _TEXT:
                    size, flags = int.from_bytes(head[4:], signed=True), head[2] >> 4
                    return None if size < 0 else decoded(self.file.read(size), flags)
                self.file.seek(-len(head), 1)
            found = self.parse_R_object(*known)
            if found.info.type is RObjectType.CHAR:
                return None if found.value is None else decoded(found.value, found.info.gp)
            file.reserve(1, f"more of {length:,} items of a list", 16 * OBJECT_BYTES)
            return found

    def sequence(kind: Any, dtype: type) -> Callable[[Any], Any]:
        def expand(state: Any) -> Any:
            length, first, step = state.value
            file.reserve(int(length), "numbers in one sequence", CELL_BYTES)
            state.info.type = kind
            return state.info, (first + step * np.arange(length)).astype(dtype)

        return expand

    def as_text(state: Any) -> Any:
        numbers, scipen = state.value[0].value, int(state.value[1].value[0])
        file.reserve(len(numbers), "numbers as text", 2 * OBJECT_BYTES)
        state.info.type = RObjectType.STR
        return state.info, [_as_character(number, scipen) for number in numbers.tolist()]

    expanders = {
        **DEFAULT_ALTREP_MAP,
        b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_string"],
        b"compact_intseq": sequence(RObjectType.INT, np.int32),
        b"compact_realseq": sequence(RObjectType.REAL, np.float64),
        b"deferred_string": as_text,
    }
    parser = Parser(data[start.end() :], expand_altrep=True, altrep_constructor_dict=expanders)
    native = parser.parse_extra_info(parser.parse_versions()).encoding or "utf-8"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about parts of functions, which are not used
        found = parser.parse_R_object()
    parser.check_complete()
    return found


def _as_character(number: float | None, scipen: int = 0) -> str | None:
    """A number as R's ``as.character`` gives it, under R's option ``scipen``.

    >>> [_as_character(x) for x in (1.1 * 3, 1e5, 100000, 123456789012.0, -np.inf)]
    ['3.3', '1e+05', '100000', '123456789012', '-Inf']
    """
    if number is None or isinstance(number, int) or not np.isfinite(number):
        return None if number is None or number != number else str(number).replace("inf", "Inf")
    digits, power = f"{number + 0:.14e}".split("e")
    digits = digits.rstrip("0").rstrip(".")
    fixed = f"{number + 0:.{max(0, len(digits.partition('.')[2]) - int(power))}f}"
    return fixed if len(fixed) <= len(f"{digits}e{power}") + scipen else f"{digits}e{power}"
