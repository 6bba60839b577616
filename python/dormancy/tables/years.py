"""Years, written as numbers, seasons or dates."""

import re
from collections.abc import Callable

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError
from dormancy.limits import MAX_YEARS_SKIPPED
from dormancy.tables.names import words
from dormancy.tables.notes import Notes
from dormancy.tables.questions import offer
from dormancy.tables.table import Cells

_YEAR = r"(1[5-9]\d\d|2[01]\d\d)"
_CLOCK = r"(?:[T ,]+\d{1,2}[:h]\d\d.*)?"
# R calls a second column with no name "X.1", which is not year 1.
_WHOLE = re.compile(
    r"(?!x\.\d{1,3}$)(?:(?:x|t|y|yr|year|an|ann[ée]e)[ _.]?)?(-?\d{1,15})(?:[.,]0+)?", re.I
)
_GROUPED = re.compile(r"([12])[ ,'\xa0\u202f](\d{3})")
_SEASON = re.compile(rf"x?{_YEAR} ?[-/._\u2013] ?(\d\d|\d{{4}})", re.I)
_DATES = [
    re.compile(pattern + _CLOCK, re.I)
    for pattern in (
        rf"{_YEAR}(?:0[1-9]|1[0-2])[0-3]\d",
        rf"x?{_YEAR}(?:[-/][01]?\d|[-/.][01]?\d[-/.][0-3]?\d)",
        rf"{_YEAR}-\d\d-\d\d/(?:\1-)?(?:\d\d-)?\d\d",
        rf"x?(?:[0-3]?\d[-/. ])?[0-3]?\d[-/ ]{_YEAR}",
        rf"x?[0-3]?\d\.[0-3]?\d\.{_YEAR}",
        rf"(?:[^\W\d]+,? )?(?:\d\d?(?:st|nd|rd|th|er|\.)?[- ]?)?[^\W\d]{{3,9}}\.?[-, ]+"
        rf"(?:\d\d?(?:st|nd|rd|th)?,? )?{_YEAR}",
    )
]
_PREFIXED = re.compile(rf"(\D*?)[ _.\-]*{_YEAR}()|(){_YEAR}[ _.\-]+(\D+)")
_MIDWINTER = [
    re.compile(rf"^\d{{4}}[-/.]{number}[-/.]|^\d\d?[-/.]{number}[-/.]\d{{4}}|{name}", re.I)
    for number, name in (("12", "d[eé]c"), ("0?1", "jan"))
]
_SUSPECT_GAP = 10


def year_of(text: str) -> int | None:
    """The year that a cell names. A season counts as the year in which it starts.

    >>> [year_of(t) for t in ("2004.0", "X2004", "2004-05", "12/05/2004", "soon")]
    [2004, 2004, 2004, 2004, None]
    """
    if len(text) > 60:
        return None
    if date := _DATES[0].fullmatch(text):
        return int(date[1])
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1])
    if grouped := _GROUPED.fullmatch(text):
        return int(grouped[1] + grouped[2])
    season = _SEASON.fullmatch(text)
    if season and str(int(season[1]) + 1).endswith(season[2]):
        return int(season[1])
    return next((int(date[1]) for form in _DATES if (date := form.fullmatch(text))), None)


def year_in_header(header: str) -> tuple[str, int] | None:
    """What a column measures, if its header says, and in which year.

    >>> year_in_header("crop_2004"), year_in_header("X2004")
    (('crop', 2004), ('', 2004))
    """
    found = None if _WHOLE.fullmatch(header) else _PREFIXED.fullmatch(header[:200])
    if found:
        return found[1] or found[6] or "", int(found[2] or found[5])
    year = year_of(header)
    return None if year is None else ("", year)


def parse_years(cells: Cells, notes: Notes) -> Integers:
    """The year of each cell."""
    text, codes = cells.distinct
    spellings = text.to_list()
    years = [year_of(spelling) for spelling in spellings]
    if None in years:
        cells.refuse(
            np.array([year is None for year in years])[codes],
            "is not a year.",
            "Write it as 2004, 2004-05 or a date with a four-digit year.",
            offer("Or name another column with time= (--time).", time=None),
        )
    pairs = zip(spellings, years, strict=True)
    if dated := [(text, year) for text, year in pairs if not _WHOLE.fullmatch(text)]:
        notes.add('Seasons and dates count as their first year: "{}" is {}.'.format(*min(dated)))
    if all(any(month.search(text) for text, _ in dated) for month in _MIDWINTER):
        notes.doubt(
            f"{cells.table.source} has dates in December and in January, which count as different "
            "years. If they are one season, give a column such as 2004-05 in time= (--time)."
        )
    found = np.array(years, dtype=np.int64)
    if "date" in words(cells.columns[0]):
        serial = (found >= 20_000) & (found < 70_000)
        cells.refuse(serial[codes], "is a spreadsheet's number for a date.", "Format it as a date.")
    check_strays(found, lambda at, problem: cells.error(at, problem).cause, notes, codes)
    return found[codes]


def check_strays(
    years: Integers, told: Callable[[int, str], str], notes: Notes, codes: Integers | None = None
) -> None:
    """Refuse or doubt a year far from the rest. ``told`` says where it stands, and its problem."""
    if stray := stray_year(years, codes):
        remedy = "Correct it if it is mistyped, or read the two periods separately."
        if stray[2]:
            raise DataError(told(*stray[:2]), remedy)
        notes.doubt(f"{told(*stray[:2])} {remedy}")


def stray_year(years: Integers, codes: Integers | None = None) -> tuple[int, str, bool] | None:
    """A cell whose year lies far from the rest, what to say, and whether it must be a slip."""
    known, codes = np.unique(years), np.arange(len(years)) if codes is None else codes
    gaps = np.diff(known) - 1
    if gaps.max(initial=0) <= _SUSPECT_GAP:
        return None
    gap, last = int(gaps.max()), known[gaps.argmax()]
    late = (years > last)[codes]
    odd = late if 2 * late.sum() <= len(late) else ~late
    rest = known[known <= last] if odd is late else known[known > last]
    alone = odd.sum() == 1 and len(codes) > 2 * len(known) and gap > 2 * _SUSPECT_GAP
    span = f"{rest[0]} to {rest[-1]}"
    problem = f"is far from the other years ({span}), with {gap:,} empty years between."
    return int(odd.argmax()), problem, bool(alone or gap > MAX_YEARS_SKIPPED)
