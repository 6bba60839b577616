"""Parsing dates and years as people write them. The order of day and month is never guessed."""

import datetime
import re
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, Remedy
from dormancy.limits import MAX_YEARS_SKIPPED
from dormancy.tables.messages import Notes, offer, quoted
from dormancy.tables.names import words
from dormancy.tables.table import Cells, Table

MINUTES_A_DAY = 1440

_MONTHS = (
    "january janvier", "february fevrier", "march mars", "april avril", "may mai", "june juin",
    "july juillet", "august aout", "september septembre", "october octobre", "november novembre",
    "december decembre",
)  # fmt: skip
_CLOCK = re.compile(r"[T ,]+\d{1,2}[:h]\d\d.*")  # a time after a date: T14:30, 14h30
# The same, capturing the hour, the minute, and the "a" or "p" of am or pm.
_TIME_OF_DAY = re.compile(r"(?i)[T ,]+(\d{1,2})[:h](\d\d)(?::\d\d(?:\.\d+)?)? *([ap](?=\.?m))?")
# A date as three numbers: 3/4/22, 2022-04-03 or 20220403.
_NUMERIC = re.compile(r"(\d{1,4})[-/. ]+(\d\d?)[-/. ]+(\d{1,4})\.?|(\d{4})(\d\d)(\d\d)")
_SERIAL = re.compile(r"([2-6]\d{4})([.,]\d+)?")  # a spreadsheet's count of days
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
_YEAR = r"(1[5-9]\d\d|2[01]\d\d)"
# A bare year: 2004, X2004, year_3. Not "X.1", which is R's name for a second unnamed column.
_BARE_YEAR = re.compile(
    r"(?!x\.\d{1,3}$)(?:(?:x|t|y|yr|year|an|ann[ée]e)[ _.]?)?(-?\d{1,15})(?:[.,]0+)?", re.I
)
_GROUPED = re.compile(r"([12])[ ,'\xa0\u202f](\d{3})")  # 2,004
_SEASON = re.compile(rf"x?{_YEAR} ?[-/._\u2013] ?(\d\d|\d{{4}})", re.I)  # 2004-05
_DATES = [
    re.compile(f"{pattern}(?:{_CLOCK.pattern})?", re.I)
    for pattern in (
        rf"{_YEAR}(?:0[1-9]|1[0-2])[0-3]\d",  # 20040512
        rf"x?{_YEAR}(?:[-/][01]?\d|[-/.][01]?\d[-/.][0-3]?\d)",  # 2004-5, 2004.05.12
        rf"{_YEAR}-\d\d-\d\d/(?:\1-)?(?:\d\d-)?\d\d",  # a span of days: 2004-05-12/14
        rf"x?(?:[0-3]?\d[-/. ])?[0-3]?\d[-/ ]{_YEAR}",  # 12/05/2004, 05/2004
        rf"x?[0-3]?\d\.[0-3]?\d\.{_YEAR}",  # 12.05.2004
        rf"(?:[^\W\d]+,? )?(?:\d\d?(?:st|nd|rd|th|er|\.)?[- ]?)?[^\W\d]{{3,9}}\.?[-, ]+"
        rf"(?:\d\d?(?:st|nd|rd|th)?,? )?{_YEAR}",  # 12 May 2004, May 12th, 2004
    )
]
_PREFIXED = re.compile(rf"(\D*?)[ _.\-]*{_YEAR}()|(){_YEAR}[ _.\-]+(\D+)")  # crop_2004
_DEC_AND_JAN = [
    re.compile(rf"^\d{{4}}[-/.]{number}[-/.]|^\d\d?[-/.]{number}[-/.]\d{{4}}|{name}", re.I)
    for number, name in (("12", "d[eé]c"), ("0?1", "jan"))
]
_SUSPECT_GAP_YEARS = 10
CALENDAR_YEARS = range(1500, 2200)
_MONTH, _DAY = r"(?:0?[1-9]|1[0-2]|[a-z]{3,9})", r"(?:0?[1-9]|[12]\d|3[01])"
_MM, _DD, _SEP = r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])", "[-/._ ]"
#: Where the year may stand in a date or a code, by the value of ``year_digits=``. In order, these
#: match such texts as 2011a, 6152012, 61512, 12-06-15 and a spreadsheet's 41075.
YEAR_DIGITS = {
    "first-4": rf"{_YEAR}{_SEP}?(?:[a-z]{{0,5}}\d{{1,3}}|[a-e])",
    "last-4": rf"(?:{_MONTH}{_DD}|{_DAY}{_MM}|{_MONTH}){_YEAR}",
    "last-2": rf"(?:{_MONTH}{_DD}|{_DAY}{_MM}|(?:{_DAY}{_SEP}{_MONTH}|{_MONTH}{_SEP}{_DAY})"
    rf"{_SEP})(\d\d)",
    "first-2": rf"(\d?\d)(?:{_MM}{_DD}|{_SEP}{_MONTH}{_SEP}{_DAY})",
    "serial": r"([2-6]\d{4})(?:[.,]\d+)?",
}
#: What may stand before such a code: R's X or a word for the time, or else what was measured.
_BEFORE = r"(?i)(?:(?:[xytd]|yr|year|date)[._ ]?|(\D+[._ ]))??"


def ordinals_of(text: str) -> tuple[float, float]:
    """A date's ordinal (day number) with the day first, and with the month first; NaN if invalid.

    >>> ordinals_of("2022-04-03") == ordinals_of("3 avril 2022") == ordinals_of("Apr 3rd, 2022")
    True
    >>> first, second = ordinals_of("03/04/22")
    >>> first - second
    30
    """
    text = _CLOCK.sub("", text[:100])
    if serial := _SERIAL.fullmatch(text):
        return (float(_SPREADSHEET_EPOCH + int(serial[1])),) * 2
    if numeric := _NUMERIC.fullmatch(text):
        first, second, third = (part for part in numeric.groups() if part)
        if len(first) == 4:
            return (_ordinal(first, second, third),) * 2
        return _ordinal(third, second, first), _ordinal(third, first, second)
    named = (_months(word) for word in re.findall(r"[a-z]{3,}", " ".join(words(text))))
    months = [found[0] for found in named if len(found) == 1]
    numbers = re.findall(r"[0-9]+", text)
    if len(months) != 1 or len(numbers) != 2:
        return np.nan, np.nan
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return (_ordinal(year, months[0], day),) * 2


def times_of_day(cells: Cells) -> Floats:
    """Each date's time of day as a fraction of a day, to the minute; 0 where it gives none."""
    text, codes = cells.distinct
    return np.asarray(np.array([_minutes(each[:100]) for each in text])[codes] / MINUTES_A_DAY)


def _minutes(text: str) -> int:
    """Minutes since midnight.

    >>> _minutes("2022-04-03 14:30:00"), _minutes("4/3/22 2:30 PM"), _minutes("44654.25")
    (870, 870, 360)
    """
    if serial := _SERIAL.fullmatch(text):
        return round(MINUTES_A_DAY * float((serial[2] or "0").replace(",", ".")))
    if not (clock := _TIME_OF_DAY.search(text)):
        return 0
    hour = int(clock[1]) % 12 + (12 if clock[3] in "pP" else 0) if clock[3] else int(clock[1])
    return 60 * hour + int(clock[2])


def _months(start: str) -> list[int]:
    """The numbers of the months whose English or French name begins with ``start``."""
    return [n for n, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]


def _ordinal(year: str, month: str | int, day: str) -> float:
    full = int(year)
    if len(year) == 2:
        full += 2000 if full < 69 else 1900  # as POSIX's strptime does
    try:
        return datetime.date(full, int(month), int(day)).toordinal() if full > 1500 else np.nan
    except (ValueError, OverflowError):
        return np.nan


def parse_dates(columns: Sequence[Cells], dayfirst: bool | None, notes: Notes) -> list[Floats]:
    """The ordinal of each cell. All the columns are taken to put day and month in one order."""
    both = [_cell_ordinals(cells) for cells in columns]
    if dayfirst is None:
        dayfirst = _is_day_first(columns, both, notes)
    found = [pair[:, 0 if dayfirst else 1] for pair in both]
    for cells, ordinals in zip(columns, found, strict=True):
        problem = f"is not a date with the {'day' if dayfirst else 'month'} first."
        remedy = "Write all dates in one order, or check dayfirst= (--dayfirst, --monthfirst)."
        cells.refuse(np.isnan(ordinals), problem, remedy)
    return found


def _cell_ordinals(cells: Cells) -> Floats:
    cells.refuse(cells.missing, "gives no date. Give every row its date.")
    text, codes = cells.distinct
    found = np.array([ordinals_of(spelling) for spelling in text])[codes]
    cells.refuse(np.isnan(found).all(axis=1), "is not a date. Write it as 2022-04-13.")
    return np.asarray(found)


def _is_day_first(columns: Sequence[Cells], both: Sequence[Floats], notes: Notes) -> bool:
    """Infer the order from a date that is valid only one way. If all are ambiguous, ask."""
    for cells, pair in zip(columns, both, strict=True):
        if (decisive := np.isnan(pair).any(axis=1)).any():
            at = int(decisive.argmax())
            dayfirst = bool(np.isnan(pair[at, 1]))
            notes.add(
                f"Dates have the {'day' if dayfirst else 'month'} first, as "
                f"{quoted(cells.text[at])} shows."
            )
            return dayfirst
    for cells, pair in zip(columns, both, strict=True):
        if (differ := pair[:, 0] != pair[:, 1]).any():
            at = int(differ.argmax())
            problem = f"could be {iso_date(pair[at, 0])} or {iso_date(pair[at, 1])}."
            remedy = offer("Give dayfirst=True (--dayfirst) for the first,", dayfirst=True)
            other = offer("or dayfirst=False (--monthfirst) for the second.", dayfirst=False)
            raise cells.error(at, problem, remedy, other)
    return True


def iso_date(ordinal: float) -> str:
    return datetime.date.fromordinal(int(ordinal)).isoformat()


def year_of(text: str) -> int | None:
    """The year that a cell names. A season counts as the year in which it starts.

    >>> [year_of(t) for t in ("2004.0", "X2004", "2004-05", "12/05/2004", "soon")]
    [2004, 2004, 2004, 2004, None]
    """
    if len(text) > 60:
        return None
    if date := _DATES[0].fullmatch(text):
        return int(date[1])
    if whole := _BARE_YEAR.fullmatch(text):
        return int(whole[1])
    if grouped := _GROUPED.fullmatch(text):
        return int(grouped[1] + grouped[2])
    season = _SEASON.fullmatch(text)
    if season and str(int(season[1]) + 1).endswith(season[2]):
        return int(season[1])
    return next((int(date[1]) for form in _DATES if (date := form.fullmatch(text))), None)


@lru_cache(maxsize=4096)
def year_in_header(header: str) -> tuple[str, int] | None:
    """The variable (or "") and the year that a header names. None if it names no year.

    >>> year_in_header("crop_2004"), year_in_header("X2004")
    (('crop', 2004), ('', 2004))
    """
    found = None if _BARE_YEAR.fullmatch(header) else _PREFIXED.fullmatch(header[:200])
    if found:
        return found[1] or found[6] or "", int(found[2] or found[5])
    year = year_of(header)
    return None if year is None else ("", year)


def decoded_years(texts: Sequence[str], table: Table, notes: Notes) -> list[str]:
    """The texts, with plain years in place of dates and codes such as 24-05-11, 61512 or 20111.

    The year must stand at the same place in every code. If two places fit, the user is asked.
    """
    chosen = table.style.year_digits
    if any(0 <= (year_of(text) or -1) < 100 for text in texts[:100]):  # years numbered from 1
        return list(texts)
    dated = {text for text in texts if (year_in_header(text) or ("", 0))[1] in CALENDAR_YEARS}
    # Any other text with at least three digits may be a code that holds a year.
    codes = [text for text in texts if text not in dated and re.search(r"\d.+\d\d|\d\d.+\d", text)]
    if not codes or (not chosen and (len(codes) < max(2, len(dated)) or _consecutive(codes))):
        return list(texts)
    readings = {how: _decoded(codes, how) for how in ([chosen] if chosen else YEAR_DIGITS)}
    years = {how: np.unique([year for _, year in read]) for how, read in readings.items() if read}
    if not years:
        return list(texts)
    # The likeliest reading is the one whose largest gap between years is smallest.
    likeliest = min(years, key=lambda how: max(np.diff(years[how]), default=np.inf))
    decoded, span = readings[likeliest], years[likeliest]
    certain = likeliest == "first-4" and len(span) > 1 and not stray_year(span)
    if not certain and any(readings[how] != decoded for how in years):
        remedies = []
        for how, each in years.items():
            remedy = f'For {each[0]} to {each[-1]}, give year_digits="{how}" (--year-digits {how}).'
            remedies.append(Remedy(remedy, {"year_digits": how}, likely=how == likeliest))
        raise table.error(f"the year in {quoted(codes[0])} is not clear.", *remedies)
    line = f"{table.source}: {quoted(codes[0])} is read as the year {decoded[0][1]}, and so on."
    if chosen:
        notes.add(line)
    else:
        notes.warn(f'{line} To say so, give year_digits="{likeliest}" (--year-digits).')
    as_year = {code: f"{name}{year}" for code, (name, year) in zip(codes, decoded, strict=True)}
    return [as_year.get(text, text) for text in texts]


def _consecutive(codes: Sequence[str]) -> bool:
    """Whether these are five or more consecutive integers, as the years of a simulation are."""
    numbers = sorted(int(code) for code in codes if code.isdecimal() and len(code) < 10)
    return len(numbers) > 4 and numbers[-1] - numbers[0] == len(codes) - 1


def _decoded(codes: Sequence[str], how: str) -> list[tuple[str, int]]:
    """Each code's variable and year. Empty, unless all fit the form ``how`` with a likely year."""
    found, latest = [], datetime.date.today().year + 1
    pattern = f"{_BEFORE}{YEAR_DIGITS[how]}(?:{_CLOCK.pattern})?"
    for code in codes:
        if not (match := re.fullmatch(pattern, code[:100])):
            return []
        year = int(match[2])
        if how == "serial":
            year = datetime.date.fromordinal(int(ordinals_of(match[2])[0])).year
        elif year < 100:
            year += 2000 if 2000 + year <= latest else 1900
        found.append((match[1] or "", year))
    return found if all(1800 < year <= latest for _, year in found) else []


def parse_years(cells: Cells, notes: Notes) -> Integers:
    """The year of each cell, which may hold a year, a season, a date or a code."""
    text, codes = cells.distinct
    spellings = decoded_years(text.to_list(), cells.table, notes)
    years = [year_of(spelling) for spelling in spellings]
    if None in years:
        wrong = np.array([year is None for year in years])[codes]
        remedy = "Write it as 2004, 2004-05 or a date with a four-digit year."
        other = offer("Or name another column with time= (--time).", time=None)
        cells.refuse(wrong, "is not a year.", remedy, other)
    pairs = zip(spellings, years, strict=True)
    if dated := [(text, year) for text, year in pairs if not _BARE_YEAR.fullmatch(text)]:
        notes.add('Seasons and dates count as their first year: "{}" is {}.'.format(*min(dated)))
    if all(any(month.search(text) for text, _ in dated) for month in _DEC_AND_JAN):
        notes.warn(
            f"{cells.table.source} has dates in December and in January, which count as different "
            "years. If they are one season, give a column such as 2004-05 in time= (--time)."
        )
    parsed = np.array(years, dtype=np.int64)
    check_years(parsed, lambda at: cells.error(at, "").cause.strip(), notes, codes)
    return parsed[codes]


def check_years(
    years: Integers, place: Callable[[int], str], notes: Notes, codes: Integers | None = None
) -> None:
    """Refuse, or warn of, implausible or outlying years. ``place`` names a cell."""
    first, as_dates = years.min(), "If these are dates, write them as 2004-05-12."
    if stray := stray_year(years, codes):
        (at, problem, certain), beyond_calendar = stray, first >= CALENDAR_YEARS.stop
        remedy = "Correct it if it is mistyped, or read the two periods separately."
        error = DataError(f"{place(at)} {problem}", as_dates if beyond_calendar else remedy)
        if certain or beyond_calendar:
            raise error
        notes.warn(str(error))
    elif first > 100 and first not in CALENDAR_YEARS:
        notes.warn(f"{place(0)} is no calendar year, and is read as a year's number. {as_dates}")


def stray_year(years: Integers, codes: Integers | None = None) -> tuple[int, str, bool] | None:
    """The cell whose year is far from the rest, a message, and whether it is surely a typo.

    The cells' years are ``years[codes]``. None if there is no long gap between years.
    """
    known, codes = np.unique(years), np.arange(len(years)) if codes is None else codes
    gaps = np.diff(known) - 1
    if gaps.max(initial=0) <= _SUSPECT_GAP_YEARS:
        return None
    gap, last = int(gaps.max()), known[gaps.argmax()]
    late = (years > last)[codes]
    outliers = late if 2 * late.sum() <= len(late) else ~late
    rest = known[known <= last] if outliers is late else known[known > last]
    isolated = outliers.sum() == 1 and len(codes) > 2 * len(known) and gap > 2 * _SUSPECT_GAP_YEARS
    span = f"{rest[0]} to {rest[-1]}"
    problem = f"is far from the other years ({span}), with {gap:,} empty years between."
    return int(outliers.argmax()), problem, bool(isolated or gap > MAX_YEARS_SKIPPED)
