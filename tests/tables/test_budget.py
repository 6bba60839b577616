"""Small files that stand for large tables."""

import gzip
import io
import re
import struct
import zipfile

import polars as pl
import pytest
from dormancy import limits
from dormancy.errors import DataError
from support.reading_forms import LONG, assert_clean, ods, read, text, xls, xlsx, zipped

NULL = struct.pack(">i", 254)


def edited(book, part, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    return zipped(parts | {part: re.sub(old, new, parts[part])})


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def symbol(name):
    return ints(1, 9, len(name)) + name


def in_short(kind, state):
    return ints(238, 2) + symbol(kind) + NULL + state + NULL


def sequence(length):
    return in_short(b"compact_intseq", ints(14, 3) + struct.pack(">3d", length, 1, 1))


def rds(body):
    return gzip.compress(b"X\n" + ints(2, 262_658, 131_840) + body)


def parquet(rows, cell=1):
    pl.select(a=pl.repeat(cell, rows), b=2).write_parquet(out := io.BytesIO())
    return out.getvalue()


WORDY = [["x" * 30_000] * 10] * 10
LARGE = {
    "sequences that each fit": lambda: rds(ints(19, 9) + sequence(30_000) * 9),
    "numbers as text": lambda: rds(
        in_short(b"deferred_string", ints(2) + sequence(30_000) + ints(13, 1, 0))
    ),
    "texts": lambda: rds(ints(16, 90_000) + ints(9, 0) * 90_000),
    "items of a list": lambda: rds(ints(19, 5000) + NULL * 5000),
    "numbers that are not there": lambda: b"A\n2\n262658\n131840\n14\n2000000000\n",
    "blank lines": lambda: gzip.compress(text([*LONG, *[[]] * 100_000, LONG[1]]).encode()),
    "one line": lambda: gzip.compress(b"," * 500_000),
    "parquet": lambda: parquet(100_000),
    "repeated text in parquet": lambda: parquet(200, "x" * 30_000),
    "shared text in xlsx": lambda: xlsx(WORDY),
    "shared text in xls": lambda: xls(WORDY),
    "repeated text in ods": lambda: edited(
        ods([["x" * 9000]]),
        "content.xml",
        "<table:table-row(?=>)",
        r'\g<0> table:number-rows-repeated="200"',
    ),
    "merged cells": lambda: xlsx([["a", "b"], *[[]] * 98, [*[None] * 99, 1]], [(1, 90, 0, 90)]),
}


@pytest.mark.parametrize("form", LARGE)
def test_all_that_a_file_unpacks_to_counts_against_one_limit(form, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 4_000_000)
    with pytest.raises(DataError, match="when unpacked, and the limit is 4,000,000"):
        read(LARGE[form]())


def test_a_larger_file_may_take_more(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    monkeypatch.setattr(limits, "SMALL_FILE_BYTES", 10)
    assert_clean(read(LONG))


def test_blank_lines_at_the_end_cost_only_their_bytes(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 400_000)
    assert_clean(read(gzip.compress(text(LONG).encode() + b"\n" * 100_000)))


def test_a_matrix_of_no_rows_has_a_limit_on_its_columns():
    with pytest.raises(DataError, match="90,000,000 columns"):
        read(rds(ints(526, 0, 1026) + symbol(b"dim") + ints(13, 2, 0, 90_000_000) + NULL))


def test_a_stray_cell_with_no_address_is_found():
    stray = '<row r="900000">' + "<c/>" * 701 + "<c><v>1</v></c></row></sheetData>"
    with pytest.raises(DataError, match=r"\(ZZ900000\).*Delete the stray"):
        read(edited(xlsx(LONG), "xl/worksheets/sheet1.xml", "</sheetData>", stray))
