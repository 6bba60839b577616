"""Times since sowing, in the unit that they were given in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dormancy.tables.dates import MINUTES_A_DAY

#: Integers where all are whole, and floats otherwise.
Times = NDArray[Any]

MAX_DAYS = 3660
#: The hours in each unit. A unit of None means that the file did not state one.
UNITS = {"hours": 1, "days": 24, "weeks": 168}


def in_days(times: Any, unit: str | None) -> Any:
    return times if unit in ("days", None) else times * UNITS[unit] / 24


def from_days(days: Any, unit: str | None) -> Any:
    return days if unit in ("days", None) else days * 24 / UNITS[unit]


def latest(unit: str | None) -> int:
    """The longest that a trial may last, in its unit; in hours, if the unit is unknown."""
    return int(from_days(MAX_DAYS, unit or "hours"))


def rounded_times(times: Times) -> Times:
    """The times without rounding noise, which would split one visit in two."""
    times = np.round(times, 9)
    return times.astype(np.int64) if (times % 1 == 0).all() else times


def singular(unit: str | None) -> str:
    return unit[:-1] if unit else "time"


def moment(time: float, unit: str | None) -> str:
    """A time for a message.

    >>> moment(14, "days"), moment(36.5, "hours"), moment(3, None)
    ('day 14', 'hour 36.5', 'time 3')
    """
    return f"{singular(unit)} {time:g}"


def steps_per_day(times: Times, unit: str | None) -> int | None:
    """The fewest equal steps in a day that put every time on a step; None if too many.

    >>> steps_per_day(np.array([12, 24, 42]), "hours"), steps_per_day(np.array([1, 3]), "weeks")
    (4, 1)
    """
    minutes = in_days(times, unit) * MINUTES_A_DAY
    whole = np.round(minutes).astype(np.int64)
    if np.abs(minutes - whole).max(initial=0) > 1e-3:
        return None
    step = int(np.gcd.reduce(whole, initial=MINUTES_A_DAY))
    return MINUTES_A_DAY // step if whole.max(initial=0) <= step * MAX_DAYS else None
