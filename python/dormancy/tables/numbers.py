"""Parsing numbers, however their decimals and thousands are marked."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Floats, Integers
from dormancy.tables.messages import suggest
from dormancy.tables.table import CellFormat, Cells, is_missing

YES = ("true", "t", "yes", "y", "x", "present", "presence", "vrai", "oui", "présent", "présente")
NO = ("false", "f", "no", "n", "absent", "absence", "faux", "non", "absente")

_SPACES = "[ '\u2019\xa0\u2009\u202f]"  # spaces and apostrophes that may separate thousands
# Typographic, full-width and Arabic signs, with their ASCII forms.
_SIGNS = {"\u2212": "-", "\uff0d": "-", "\uff0b": "+", "\uff0e": ".", "\uff0c": ",", "\u066b": "."}
_NUMBER = re.compile(r"[-+]?(\d{1,3}([\s']\d{3})+)?[\d.,]*(?<=\d)([eE][-+]?\d+)?")


@dataclass(frozen=True, eq=False)
class Numbers:
    """Parsed cells. ``values`` is NaN if missing, ``wrong`` (text) or ``unclear`` (as 1,234)."""

    cells: Cells
    values: Floats
    wrong: Flags
    unclear: Flags

    def checked(self, among: Flags | bool = True) -> Floats:
        """The values. A wrong or unclear cell ``among`` those flagged is an error."""
        self.cells.refuse_unless_missing(self.wrong & among, "is not a number.")
        words = 'Say which sign marks decimals with decimal="." or decimal="," (--decimal).'
        remedy = suggest(words, decimal="," if self.cells.table.style.separator == ";" else ".")
        problem = "could have a decimal mark or a thousands separator."
        self.cells.refuse(self.unclear & among, problem, remedy)
        return self.values


def looks_numeric(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text[:100]))


def parse_numbers(cells: Cells) -> Numbers:
    """Read each cell as a number. The other cells settle whether "1,234" is 1.234 or 1234."""
    style = cells.table.style
    if (plain := _plain_numbers(cells.text, style)) is not None:
        none = np.zeros(len(plain), dtype=bool)
        return Numbers(cells, _without_codes(plain, style), none, none)
    text, codes = cells.distinct
    missing = is_missing(text, style)
    text = _in_ascii(text)
    values, unclear = _choose_mark(_read_with(text, ".", ","), _read_with(text, ",", "."), cells)
    wrong = np.isnan(values) & ~missing & ~unclear
    values = _without_codes(np.where(missing, np.nan, values), style)
    return Numbers(cells, values[codes], wrong[codes], (unclear & ~missing)[codes])


def parse_flags(cells: Cells) -> Numbers:
    """Read yes and no, in words or as 1 and 0."""
    meanings = dict.fromkeys((*YES, "1"), 1.0) | dict.fromkeys((*NO, "0"), 0.0)
    return coded(cells, meanings)


def coded(cells: Cells, meanings: dict[str, float], longer: str = "^()$") -> Numbers:
    """Read codes as the numbers in ``meanings``, whose keys are in lower case.

    ``longer`` is a pattern whose first group extracts the code from a longer text.
    """
    text, codes = cells.distinct
    missing = is_missing(text, cells.table.style)
    keys = _in_ascii(text).str.to_lowercase().str.replace(longer, "${1}")
    # 2.0 and 2e+00 are the code 2.
    keys = keys.str.replace(r"^(\d+)([.,]0+)?(e\+0+)?$", "${1}")
    found = keys.replace_strict(meanings, default=None, return_dtype=pl.Float64).to_numpy()
    wrong = np.isnan(found) & ~missing
    values = np.where(missing, np.nan, found)
    return Numbers(cells, values[codes], wrong[codes], np.zeros(len(codes), dtype=bool))


def _in_ascii(text: pl.Series) -> pl.Series:
    """Full-width digits and signs, and the digits of other scripts, as the usual ones."""
    non_ascii = set("".join(text.filter(text.str.len_bytes() != text.str.len_chars())))
    usual = {sign: str(int(sign)) for sign in non_ascii if sign.isdecimal()} | _SIGNS
    return text.str.replace_many(usual) if non_ascii else text


def _plain_numbers(text: pl.Series, style: CellFormat) -> Floats | None:
    """The fast path: the values, if all have a decimal point at most, and no separators."""
    if style.decimal == "," or (style.separator == ";" and not style.decimal):
        return None
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.null_count() > text.null_count():
        others = text.filter(numbers.is_null()).drop_nulls().unique()
        if not is_missing(others, style).all():
            return None
    return numbers.to_numpy()


def _read_with(text: pl.Series, point: str, comma: str) -> Floats:
    """The values if ``point`` marks decimals and ``comma`` thousands; NaN where that fails."""
    grouped = "|".join(rf"[1-9]\d{{0,2}}({mark}\d{{3}})+" for mark in (f"[{comma}]", _SPACES))
    pattern = rf"(?i)^[-+]?((\d+|{grouped})([{point}]\d*)?|[{point}]\d+)(e[-+]?\d+)?$|^[-+]?inf$"
    bare = text.str.replace_all(f"[{comma}]|{_SPACES}", "").str.replace(point, ".", literal=True)
    values = bare.cast(pl.Float64, strict=False).to_numpy()
    return np.where(text.str.contains(pattern).to_numpy(), values, np.nan)


def _choose_mark(by_point: Floats, by_comma: Floats, cells: Cells) -> tuple[Floats, Flags]:
    """Choose each text's value, and flag the texts that stay ambiguous.

    ``by_point`` and ``by_comma`` are the values under each decimal mark, NaN where it cannot be.
    """
    style = cells.table.style
    point, comma = ~np.isnan(by_point), ~np.isnan(by_comma)
    ambiguous = point & comma & (by_point != by_comma)
    has_point = ambiguous & (np.abs(by_point) < np.abs(by_comma))  # 1.234, rather than 1,234
    either, none = np.where(point, by_point, by_comma), np.zeros(len(point), dtype=bool)
    if style.decimal == ".":
        return by_point, none
    if style.decimal == ",":  # a workbook's or a frame's true numbers always show a point
        use_point = ~comma | has_point if style.separator is None else none
        return np.where(use_point, by_point, by_comma), none
    points, commas = (point & ~comma).any(), (comma & ~point).any()  # cells valid one way only
    if points and not commas:
        return either, none
    if commas and not points:
        unclear = none if style.separator == ";" else has_point
        return np.where(unclear, np.nan, by_comma), unclear
    unclear = ambiguous if commas or style.separator == ";" else ambiguous & ~has_point
    return np.where(unclear, np.nan, either), unclear


def _without_codes(values: Floats, style: CellFormat) -> Floats:
    """Set to NaN any number in ``missing=``, such as -999, however it is spelled."""
    codes = pl.Series(list(style.missing)).cast(pl.Float64, strict=False).drop_nulls().drop_nans()
    return np.where(np.isin(values, codes.to_numpy()), np.nan, values) if len(codes) else values


def whole_numbers(cells: Cells, least: int, most: int, what: str) -> Integers:
    """The cells as whole numbers, with -1 where one is missing."""
    values = parse_numbers(cells).checked()
    known = ~np.isnan(values)
    wrong = known & ((values != np.round(values)) | (values < least) | (values > most))
    cells.refuse_unless_missing(wrong, f"is not {what}: a whole number from {least} to {most:,}.")
    return np.where(known, values, -1).astype(np.int64)
