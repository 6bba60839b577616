"""Parsing dates in their usual spellings. The order of day and month is never guessed."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from dormancy.arrays import Floats
from dormancy.tables.messages import Notes, offer, quoted
from dormancy.tables.names import words
from dormancy.tables.table import Cells

MINUTES_A_DAY = 1440

_MONTHS = (
    "january janvier", "february fevrier", "march mars", "april avril", "may mai", "june juin",
    "july juillet", "august aout", "september septembre", "october octobre", "november novembre",
    "december decembre",
)  # fmt: skip
_CLOCK = re.compile(r"[T ,]+\d{1,2}[:h]\d\d.*")
_TIME_OF_DAY = re.compile(r"(?i)[T ,]+(\d{1,2})[:h](\d\d)(?::\d\d(?:\.\d+)?)? *([ap](?=\.?m))?")
_NUMERIC = re.compile(r"(\d{1,4})[-/. ]+(\d\d?)[-/. ]+(\d{1,4})\.?|(\d{4})(\d\d)(\d\d)")
_SERIAL = re.compile(r"([2-6]\d{4})([.,]\d+)?")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()


def ordinals_of(text: str) -> tuple[float, float]:
    """A date's ordinal if read with the day first, and with the month first; NaN if impossible.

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
    months = list(filter(None, map(_month, re.findall(r"[a-z]{3,}", " ".join(words(text))))))
    numbers = re.findall(r"[0-9]+", text)
    if len(months) != 1 or len(numbers) != 2:
        return np.nan, np.nan
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return (_ordinal(year, months[0], day),) * 2


def times_of_day(cells: Cells) -> Floats:
    """The part of its day that each date gives, to the minute; 0 where it gives none."""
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


def _month(word: str) -> int | None:
    found = [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 else None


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
