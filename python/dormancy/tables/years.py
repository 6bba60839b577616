"""Parsing years, written as numbers, seasons or dates, and checking that they are plausible."""

import datetime
import re
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError, Remedy
from dormancy.limits import MAX_YEARS_SKIPPED
from dormancy.tables.dates import ordinals_of
from dormancy.tables.messages import Notes, offer, quoted
from dormancy.tables.table import Cells, Table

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
CALENDAR_YEARS = range(1500, 2200)
_MONTH, _DAY = r"(?:0?[1-9]|1[0-2]|[a-z]{3,9})", r"(?:0?[1-9]|[12]\d|3[01])"
_MM, _DD, _SIGN = r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])", "[-/._ ]"
#: The places that the year may have in a date or a code, by the value of ``year_digits=``.
YEAR_DIGITS = {
    "first-4": rf"{_YEAR}{_SIGN}?(?:[a-z]{{0,5}}\d{{1,3}}|[a-e])",
    "last-4": rf"(?:{_MONTH}{_DD}|{_DAY}{_MM}|{_MONTH}){_YEAR}",
    "last-2": rf"(?:{_MONTH}{_DD}|{_DAY}{_MM}|(?:{_DAY}{_SIGN}{_MONTH}|{_MONTH}{_SIGN}{_DAY})"
    rf"{_SIGN})(\d\d)",
    "first-2": rf"(\d?\d)(?:{_MM}{_DD}|{_SIGN}{_MONTH}{_SIGN}{_DAY})",
    "serial": r"([2-6]\d{4})(?:[.,]\d+)?",
}
#: What may stand before such a code: R's X or a word for the time, or else what was measured.
_BEFORE = r"(?i)(?:(?:[xytd]|yr|year|date)[._ ]?|(\D+[._ ]))??"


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


@lru_cache(maxsize=4096)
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


def decoded_years(texts: Sequence[str], table: Table, notes: Notes) -> list[str]:
    """The texts, with plain years in place of dates and codes such as 24-05-11, 61512 or 20111.

    The year must have one place in all of them. If two places fit, the user is asked.
    """
    chosen = table.style.year_digits
    if any(0 <= (year_of(text) or -1) < 100 for text in texts[:100]):  # years numbered from 1
        return list(texts)
    plain = {text for text in texts if (year_in_header(text) or ("", 0))[1] in CALENDAR_YEARS}
    codes = [text for text in texts if text not in plain and re.search(r"\d.+\d\d|\d\d.+\d", text)]
    if not codes or (not chosen and (len(codes) < max(2, len(plain)) or _consecutive(codes))):
        return list(texts)
    options = {how: _decoded(codes, how) for how in ([chosen] if chosen else YEAR_DIGITS)}
    years = {how: np.unique([year for _, year in own]) for how, own in options.items() if own}
    if not years:
        return list(texts)
    likeliest = min(years, key=lambda how: max(np.diff(years[how]), default=np.inf))
    found, span = options[likeliest], years[likeliest]
    certain = likeliest == "first-4" and len(span) > 1 and not stray_year(span)
    if not certain and any(options[how] != found for how in years):
        remedies = []
        for how, own in years.items():
            words = f'For {own[0]} to {own[-1]}, give year_digits="{how}" (--year-digits {how}).'
            remedies.append(Remedy(words, {"year_digits": how}, likely=how == likeliest))
        raise table.error(f"the year in {quoted(codes[0])} is not clear.", *remedies)
    line = f"{table.source}: {quoted(codes[0])} is read as the year {found[0][1]}, and so on."
    if chosen:
        notes.add(line)
    else:
        notes.warn(f'{line} To say so, give year_digits="{likeliest}" (--year-digits).')
    as_year = {code: f"{measure}{year}" for code, (measure, year) in zip(codes, found, strict=True)}
    return [as_year.get(text, text) for text in texts]


def _consecutive(codes: Sequence[str]) -> bool:
    """Whether these are five or more consecutive integers, as the years of a simulation are."""
    numbers = sorted(int(code) for code in codes if code.isdecimal() and len(code) < 10)
    return len(numbers) > 4 and numbers[-1] - numbers[0] == len(codes) - 1


def _decoded(codes: Sequence[str], how: str) -> list[tuple[str, int]]:
    """Each code's measure and year. Empty, unless all fit this form and lie in the past."""
    found, latest = [], datetime.date.today().year + 1
    for code in codes:
        if not (match := re.fullmatch(_BEFORE + YEAR_DIGITS[how] + _CLOCK, code[:100])):
            return []
        year = int(match[2])
        if how == "serial":
            year = datetime.date.fromordinal(int(ordinals_of(match[2])[0])).year
        elif year < 100:
            year += 2000 if 2000 + year <= latest else 1900
        found.append((match[1] or "", year))
    return found if all(1800 < year <= latest for _, year in found) else []


def parse_years(cells: Cells, notes: Notes) -> Integers:
    """The year of each cell."""
    text, codes = cells.distinct
    spellings = decoded_years(text.to_list(), cells.table, notes)
    years = [year_of(spelling) for spelling in spellings]
    if None in years:
        wrong = np.array([year is None for year in years])[codes]
        remedy = "Write it as 2004, 2004-05 or a date with a four-digit year."
        other = offer("Or name another column with time= (--time).", time=None)
        cells.refuse(wrong, "is not a year.", remedy, other)
    pairs = zip(spellings, years, strict=True)
    if dated := [(text, year) for text, year in pairs if not _WHOLE.fullmatch(text)]:
        notes.add('Seasons and dates count as their first year: "{}" is {}.'.format(*min(dated)))
    if all(any(month.search(text) for text, _ in dated) for month in _MIDWINTER):
        notes.warn(
            f"{cells.table.source} has dates in December and in January, which count as different "
            "years. If they are one season, give a column such as 2004-05 in time= (--time)."
        )
    found = np.array(years, dtype=np.int64)
    check_years(found, lambda at: cells.error(at, "").cause.strip(), notes, codes)
    return found[codes]


def check_years(
    years: Integers, place: Callable[[int], str], notes: Notes, codes: Integers | None = None
) -> None:
    """Refuse, or warn of, implausible or outlying years. ``place`` names a cell."""
    first, as_dates = years.min(), "If these are dates, write them as 2004-05-12."
    if stray := stray_year(years, codes):
        (at, problem, certain), late = stray, first >= CALENDAR_YEARS.stop
        remedy = "Correct it if it is mistyped, or read the two periods separately."
        error = DataError(f"{place(at)} {problem}", as_dates if late else remedy)
        if certain or late:
            raise error
        notes.warn(str(error))
    elif first > 100 and first not in CALENDAR_YEARS:
        notes.warn(f"{place(0)} is no calendar year, and is read as a year's number. {as_dates}")


def stray_year(years: Integers, codes: Integers | None = None) -> tuple[int, str, bool] | None:
    """The cell whose year is far from the rest, a message, and whether it is surely a typo."""
    known, codes = np.unique(years), np.arange(len(years)) if codes is None else codes
    gaps = np.diff(known) - 1
    if gaps.max(initial=0) <= _SUSPECT_GAP:
        return None
    gap, last = int(gaps.max()), known[gaps.argmax()]
    late = (years > last)[codes]
    outliers = late if 2 * late.sum() <= len(late) else ~late
    rest = known[known <= last] if outliers is late else known[known > last]
    isolated = outliers.sum() == 1 and len(codes) > 2 * len(known) and gap > 2 * _SUSPECT_GAP
    span = f"{rest[0]} to {rest[-1]}"
    problem = f"is far from the other years ({span}), with {gap:,} empty years between."
    return int(outliers.argmax()), problem, bool(isolated or gap > MAX_YEARS_SKIPPED)
