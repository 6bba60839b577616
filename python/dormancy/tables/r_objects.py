"""The bytes of an R file to its objects, within a budget. No R code is run.

The library rdata does the parsing. R's compact vectors (ALTREP) are expanded here, since the
library truncates decreasing sequences, and formats numbers differently from R.
"""

import re
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from dormancy.tables.decoding import legacy_text
from dormancy.tables.opened import CELL, OBJECT, File

START = re.compile(rb"(?:RD[XAB][23]\n)?([XB]\n(?=\0{0,3}[\2\3]\0)|A\r?\n(?=[23]\r?\n\d{6}\r?\n))")
_TEXT, _LATIN1, _UTF8 = 9, 4, 8


def parsed(data: bytes, file: File) -> Any:
    """The file's object, whose symbols and vectors of text hold plain strings."""
    from rdata.parser import DEFAULT_ALTREP_MAP, RObjectType, _ascii, _binary, _xdr

    start = START.match(data)
    assert start is not None
    form = start[1][:1]
    base: Any = {b"X": _xdr.ParserXDR, b"A": _ascii.ParserASCII, b"B": _binary.ParserBinary}[form]

    @lru_cache(maxsize=1 << 16)
    def decoded(raw: bytes, marks: int) -> str:
        try:
            return raw.decode("cp1252" if marks & _LATIN1 else "utf-8" if marks & _UTF8 else native)
        except (UnicodeDecodeError, LookupError):
            return legacy_text(raw, file)

    class Parser(base):  # type: ignore[misc]
        def _parse_array(self, dtype: Any) -> Any:
            file.spend(length := self.parse_int(), "numbers", CELL)
            return self._parse_array_values(dtype, length)

        def _parse_vector_value(self, *known: Any) -> list[Any]:
            file.spend(length := self.parse_int(), "texts or items of a list", OBJECT)
            return [self.item(known, length) for _ in range(length)]

        def item(self, known: Any, length: int) -> Any:
            if form == b"X":  # the usual form, whose text is read without making objects of it
                head = self.file.read(8)
                if head[3] == _TEXT:
                    size, marks = int.from_bytes(head[4:], signed=True), head[2] >> 4
                    return None if size < 0 else decoded(self.file.read(size), marks)
                self.file.seek(-len(head), 1)
            found = self.parse_R_object(*known)
            if found.info.type is RObjectType.CHAR:
                return None if found.value is None else decoded(found.value, found.info.gp)
            file.spend(1, f"more of {length:,} items of a list", 16 * OBJECT)
            return found

    def sequence(kind: Any, dtype: type) -> Callable[[Any], Any]:
        def expand(state: Any) -> Any:
            length, first, step = state.value
            file.spend(int(length), "numbers in one sequence", CELL)
            state.info.type = kind
            return state.info, (first + step * np.arange(length)).astype(dtype)

        return expand

    def as_text(state: Any) -> Any:
        numbers, penalty = state.value[0].value, int(state.value[1].value[0])
        file.spend(len(numbers), "numbers as text", 2 * OBJECT)
        state.info.type = RObjectType.STR
        return state.info, [shown(number, penalty) for number in numbers.tolist()]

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


def shown(number: float | None, penalty: int = 0) -> str | None:
    """A number as R's ``as.character`` gives it, where ``penalty`` is its option ``scipen``.

    >>> shown(1.1 * 3), shown(1e5), shown(100000), shown(123456789012.0), shown(-np.inf)
    ('3.3', '1e+05', '100000', '123456789012', '-Inf')
    """
    if number is None or isinstance(number, int) or not np.isfinite(number):
        return None if number is None or number != number else str(number).replace("inf", "Inf")
    digits, power = f"{number + 0:.14e}".split("e")
    digits = digits.rstrip("0").rstrip(".")
    fixed = f"{number + 0:.{max(0, len(digits.partition('.')[2]) - int(power))}f}"
    return fixed if len(fixed) <= len(f"{digits}e{power}") + penalty else f"{digits}e{power}"
