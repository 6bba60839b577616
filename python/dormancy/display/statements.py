"""The rule for which estimates a summary may state.

An estimate is stated only with an informative interval. One that is out of range, has no interval,
or has a very wide one is reported as not determined.
"""

from collections.abc import Mapping
from typing import Any

from dormancy.display.numbers import percent, with_interval

NOT_DETERMINED = "not determined by these data"
#: A duration above this many years is treated as unbounded. Our own choice.
LONGEST = 1000
#: An interval for a probability that is wider than this is uninformative. Our own choice.
_WIDEST = 0.9
_ENDS = ("estimate", "lower", "upper")

#: Has ``estimate``, ``lower`` and ``upper``, with None or NaN for what is not known.
Row = Mapping[str, Any]


def chance(row: Row) -> str:
    """A probability with its interval, as text.

    >>> chance({"estimate": 0.5, "lower": 0.4, "upper": 0.62})
    '50% (40% to 62%)'
    >>> chance({"estimate": -6.0, "lower": -9.0, "upper": 0.2})
    'not determined by these data'
    """
    return with_interval(row, percent) if is_informative(row) else NOT_DETERMINED


def span(row: Row) -> str:
    """A number of years with its interval, or with only its lower limit if the upper is huge.

    >>> span({"estimate": 5e6, "lower": 14.2, "upper": float("inf")})
    'at least 14 years'
    """
    if not _in_order(row, 1, float("inf")) or row["lower"] > LONGEST:
        return NOT_DETERMINED
    if row["upper"] > LONGEST:
        return f"at least {int(row['lower'])} years" if row["lower"] >= 2 else NOT_DETERMINED
    estimate, lower, upper = (f"{row[end]:.{1 if row[end] < 20 else 0}f}" for end in _ENDS)
    return f"{estimate} years ({lower} to {upper})"


def is_informative(row: Row) -> bool:
    """Whether the row is a probability with an informative interval."""
    return _in_order(row, 0, 1) and row["upper"] - row["lower"] <= _WIDEST


def _in_order(row: Row, least: float, most: float) -> bool:
    estimate, lower, upper = (row[end] for end in _ENDS)
    return None not in (estimate, lower, upper) and least <= lower <= estimate <= upper <= most
