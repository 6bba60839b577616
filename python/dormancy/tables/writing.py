"""Writing CSV in which users' labels stay text, in a spreadsheet and in a terminal."""

import codecs
import os
from pathlib import Path

import polars as pl

from dormancy.forks import refuse_if_forked
from dormancy.tables.files import write_whole

# A spreadsheet runs a cell that starts with one of these signs, unless an apostrophe comes first.
# Text such as '=x gets a second apostrophe, so that ``unguarded`` can always remove exactly one.
_FORMULA = r"['\s]*[=+\-@\t\r]"
_NEGATIVE_NUMBER = r"^-[0-9]+(\.[0-9]+)?$"
#: A terminal obeys control characters, so all but the tab and the line feed are spelt out.
_CONTROLS = {chr(c): repr(chr(c))[1:-1] for c in (*range(9), *range(11, 32), *range(127, 160))}


def csv_text(frame: pl.DataFrame) -> str:
    """Return the frame as CSV, with an apostrophe before any text that looks like a formula.

    >>> print(csv_text(pl.DataFrame({"patch": ["=SUM(A1)"], "slope": [-1.5]})), end="")
    patch,slope
    '=SUM(A1),-1.5
    """
    refuse_if_forked()
    names = _guarded(pl.Series(frame.columns, dtype=pl.String))
    textual = (pl.String, pl.Categorical, pl.Enum)
    columns = [_guarded(c.cast(pl.String)) if c.dtype in textual else c for c in frame]
    return pl.DataFrame(dict(zip(names, columns, strict=True))).write_csv()


def csv_bytes(frame: pl.DataFrame) -> bytes:
    """``csv_text(frame)`` for a file. Excel reads UTF-8 only after a byte-order mark.

    Text that is all ASCII needs none, and gets none, since some programs stumble on it.
    """
    data = csv_text(frame).encode()
    return data if data.isascii() else codecs.BOM_UTF8 + data


def write_csv(frame: pl.DataFrame, path: str | os.PathLike[str]) -> Path:
    """Write ``csv_bytes(frame)`` whole or not at all, and return the path."""
    return write_whole(path, csv_bytes(frame))


def unguarded(text: pl.Series) -> pl.Series:
    """The text as it was before ``csv_text`` wrote it."""
    return text.str.replace(f"^'({_FORMULA})", "${1}")


def _guarded(text: pl.Series) -> pl.Series:
    text = text.str.replace_many(_CONTROLS)
    risky = text.str.contains(f"^{_FORMULA}") & ~text.str.contains(_NEGATIVE_NUMBER)
    return ("'" + text).zip_with(risky.fill_null(False), text)
