"""Parsing a table's columns of covariates, as numbers or as factors."""

from collections.abc import Collection
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError, listing
from dormancy.tables.covariates import Covariate
from dormancy.tables.dates import year_of
from dormancy.tables.headers import ROW_NAMES, with_header
from dormancy.tables.labels import parse_levels
from dormancy.tables.messages import Notes, quoted
from dormancy.tables.names import candidates
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.options import open_side_file
from dormancy.tables.table import Cells

#: Numbers that would not be written back as they were typed: 01, 3.10, +2, 1E2, or very long.
NOT_PLAIN = r"^\s*(-?0\d|\+|\d{16})|[.,]\d+0\s*$|\dE\d"
_MAX_LABELS = 100_000
#: What loggers and rasters write for no data. Any number as large as ``_FILL`` is one too.
_NO_DATA = {-99, 999, 9999, 99999, 32767, 65535, -999, -9999, -99999, -32767, -32768, -(2**31)}
_FILL = 1e20


class Variable(Covariate):
    """A covariate with a value per record, not yet laid out by patch and year."""

    #: Numbers as they were typed, as a factor, if they may be labels such as 01 or 3.10.
    text: "Variable | None"

    @classmethod
    def parse(cls, cells: Cells, notes: Notes) -> "Variable":
        """Numbers if every cell is one, unless the source declares a factor; else a factor."""
        if (name := cells.columns[0]) in cells.table.factors:
            factor = cls.factor(cells, notes)
            order = "in its own order" if cells.table.factors[name] else "in alphabetical order"
            notes.add(
                f"Column {quoted(name)} is declared a factor, and stays one. Its levels, {order}, "
                f"are {listing(factor.levels or ())}; the first is the reference."
            )
            return factor
        numbers = parse_numbers(cells)
        wrong = int(numbers.wrong.sum())
        if not wrong:
            values = _without_fill_values(cells, numbers.checked(), notes)
            return cls(values, text=_original_text(cells, values))
        if wrong < np.count_nonzero(~np.isnan(numbers.values)) / 4:
            problem = "is not a number, so the whole column is read as a factor."
            remedy = "Correct it, or list it in missing= (--missing)."
            notes.warn(str(cells.error(int(numbers.wrong.argmax()), problem, remedy)), "no number")
        factor = cls.factor(cells, notes)
        if "+" in (factor.levels or ()) and (dashes := cells.text.str.strip_chars() == "-").any():
            problem = 'is read as no value, though the column also holds "+".'
            error = cells.error(dashes.arg_true()[0], problem, "If it is a level, rename it.")
            notes.warn(str(error))
        return factor

    @classmethod
    def parse_or_set_aside(cls, cells: Cells, notes: Notes) -> "Variable | None":
        """As ``parse``, for a column that may never be used: its fault is only a warning."""
        try:
            return cls.parse(cells, notes)
        except DataError as error:
            notes.warn(f"{error} Until then the column is set aside.")
            return None

    @classmethod
    def factor(cls, cells: Cells, notes: Notes) -> "Variable":
        levels = parse_levels(cells, notes)
        return cls(np.where(levels.codes < 0, np.nan, levels.codes), tuple(levels.names))

    def at(self, rows: Integers | Flags | slice) -> "Variable":
        return self.map(lambda values: values[rows])

    def spread(
        self, cells: Integers, shape: tuple[int, int], collapse: bool = True
    ) -> tuple[Covariate, Integers]:
        """Lay the values out by [patch, year], at the flat positions ``cells``.

        Also returns the positions that were given conflicting values, and are left missing.
        With ``collapse``, a covariate that is constant within each patch, or each year, is reduced
        to one value for each, which also fills its gaps.
        """
        known = ~np.isnan(self.values)
        text = self.text.spread(cells, shape, collapse)[0] if self.text else None
        cells, values = (cells, self.values) if known.all() else (cells[known], self.values[known])
        grid = np.full(shape[0] * shape[1], np.nan)
        grid[cells] = values
        clashes = np.unique(cells[grid[cells] != values])
        grid[clashes] = np.nan
        table = grid.reshape(shape)
        # A mostly empty column, such as remarks, says nothing about the rest of a patch or year.
        if collapse and 2 * len(values) >= len(known) and not clashes.size:
            table = _narrowed(table)
        if text and np.array_equal(text.missing, np.isnan(table)):
            return Covariate(table, text=text), clashes
        if self.levels is None:
            return Covariate(table), clashes
        codes = table[known := ~np.isnan(table)].astype(np.intp)  # drop the levels left unused
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        table[known] = (np.cumsum(used) - 1)[codes]
        return Covariate(table, tuple(compress(self.levels, used))), clashes


def _without_fill_values(cells: Cells, values: Floats, notes: Notes) -> Floats:
    """Warn of no-data codes such as -9999. One too large to be a measurement becomes NaN."""
    for extreme in (np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)):
        fill = _FILL <= abs(extreme) < np.inf
        is_code = fill or np.trunc(extreme) in _NO_DATA
        if is_code and not (values[values != extreme] / extreme > 0.5).any():  # far from the rest
            mark = cells.text[at := int((values == extreme).argmax())].strip()
            fate = "as unknown" if fill else "as a number"
            problem = f"looks like a mark for no data, and is read {fate}."
            remedy = f"If it is one, give missing={quoted(mark)} (--missing={mark})."
            notes.warn(str(cells.error(at, problem, remedy)), "no data")
            values = np.where(fill & (values == extreme), np.nan, values)
    return values


def _original_text(cells: Cells, values: Floats) -> Variable | None:
    """The text of numbers that may be labels, if the numbers alone would not give it back."""
    many = len(values) > _MAX_LABELS and pl.Series(values).approx_n_unique() > _MAX_LABELS  # type: ignore[operator]
    if many or not cells.text.unique().str.contains(NOT_PLAIN).any():
        return None
    text, codes = cells.distinct
    numbers = np.empty(len(text))
    numbers[codes] = values
    pairs = pl.DataFrame({"number": numbers, "text": text.str.replace(",", ".", literal=True)})
    known = pairs.drop_nans().unique().sort("number", "text")
    if not known["text"].cast(pl.Float64, strict=False).eq_missing(known["number"]).all():
        return None  # it has thousands separators, so it holds amounts
    places = pairs["text"].cast(pl.Enum(known["text"]), strict=False).to_physical()
    return Variable(places.cast(pl.Float64).to_numpy()[codes], tuple(known["text"]))


def _narrowed(table: Floats) -> Floats:
    """One value per patch or per year, if the data show that it never varies the other way."""
    count = np.count_nonzero(~np.isnan(table))
    for axis in (1, 0):
        low = np.fmin.reduce(table, axis=axis, keepdims=True)
        constant = np.array_equal(low, np.fmax.reduce(table, axis, keepdims=True), equal_nan=True)
        if constant and count >= 1.5 * np.count_nonzero(~np.isnan(low)):  # enough repeats to tell
            return np.asarray(low)
    return table


def read_table(source: Any, labels: Collection[str] = ()) -> pl.DataFrame:
    """Return any table as a frame, with tidy headers and levels, and numbers as numbers.

    The column of patches stays text, as do those in ``labels``, and years become whole numbers.

    >>> import io
    >>> read_table(io.StringIO("patch; year ;rain\\n1.10;X2004;2,5")).row(0, named=True)
    {'patch': '1.10', 'year': 2004, 'rain': 2.5}
    """
    with open_side_file(source, "The table") as (grid, notes):
        table = with_header(grid, notes)
        names = [name for name in table.columns if name != ROW_NAMES]
        return pl.DataFrame({name: _parsed(table.cells(name), labels, notes) for name in names})


def _parsed(cells: Cells, labels: Collection[str], notes: Notes) -> pl.Series:
    table, name, (text, codes) = cells.table, cells.columns[0], cells.distinct
    if [name] == candidates("patch", table.columns):
        return text.replace("", None).gather(codes)
    if [name] == candidates("time", table.columns) and None not in (years := [*map(year_of, text)]):
        return pl.Series(years, dtype=pl.Int64).gather(codes)
    parsed = (Variable.factor if name in map(table.find, labels) else Variable.parse)(cells, notes)
    column = parsed.to_series()
    whole = parsed.levels is None and ((column % 1 == 0) & (column.abs() < 2**53)).all()
    return column.cast(pl.Int64) if whole else column
