"""Numbers, intervals and the cells of tables as text."""

from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

NOTHING = "-"  # shown for a missing value


def number(value: Any) -> str:
    """Two decimals, or two significant figures for a very small or very large number.

    >>> [number(v) for v in (-1290.538, 0.004567, 12, None)]
    ['-1290.54', '0.0046', '12', '-']
    """
    if value is None:
        return NOTHING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return f"{value:.2g}" if 0 < abs(value) < 0.01 or abs(value) >= 1e9 else f"{value + 0:.2f}"


def percent(share: float) -> str:
    """A proportion as a percentage. One that is neither 0 nor 1 is not rounded to 0% or 100%.

    >>> [percent(p) for p in (0.5, 0.004, 0.0001, 0.9999)]
    ['50%', '0.4%', 'under 0.1%', 'over 99.9%']
    """
    if 1e-9 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 1e-9 < share < 0.01 or 0.99 < share < 1 else f"{round(100 * share)}%"


def with_interval(row: Mapping[str, Any], write: Callable[[float], str]) -> str:
    """An estimate and its interval, from a row with ``estimate``, ``lower`` and ``upper``."""
    return f"{write(row['estimate'])} ({write(row['lower'])} to {write(row['upper'])})"


def cells(frame: pl.DataFrame) -> list[list[str]]:
    """A table's cells as text: the header, then the rows."""
    return [frame.columns, *([number(value) for value in row] for row in frame.iter_rows())]
