"""Cumulative growing degree days. A "curve" is their running sum on each day from sowing."""

from collections.abc import Iterable

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.germination.data.times import Times


def from_temperatures(daily: Floats, base: float) -> Floats:
    """The sums from mean temperatures on days 0, 1, ... The day of sowing adds nothing.

    >>> from_temperatures(np.array([9.0, 7.0, 2.0, 8.5]), base=5).tolist()
    [0.0, 2.0, 2.0, 5.5]
    """
    return np.concatenate([[0.0], np.cumsum(np.maximum(daily[1:] - base, 0))])


def from_visits(days: Times, sums: Floats, last: int) -> Floats:
    """Interpolate the known sums linearly from 0 at sowing, and extrapolate at their mean rate.

    >>> from_visits(np.array([2, 4]), np.array([2.0, 12.0]), last=5).tolist()
    [0.0, 1.0, 2.0, 7.0, 12.0, 15.0]
    """
    if days[0] > 0:
        days, sums = np.r_[0, days], np.r_[0.0, sums]
    every, rate = np.arange(last + 1), (sums[-1] - sums[0]) / (days[-1] or 1)
    return np.asarray(np.interp(every, days, sums) + rate * np.maximum(every - days[-1], 0))


def no_warmth(sets: int) -> tuple[Floats, Integers]:
    """As ``shared``, without degree days: one empty curve for all ``sets`` (dishes or seeds)."""
    return np.zeros((1, 0)), np.zeros(sets, dtype=np.int64)


def up_to(table: Floats, curves: Integers, days: Times) -> Floats:
    """The sums in the rows ``curves`` of ``table`` at these days, interpolated within a day.

    >>> up_to(np.array([[0.0, 4.0, 10.0]]), np.array(0), np.array([0.5, 2.0])).tolist()
    [2.0, 10.0]
    """
    early, late = (table[curves, end(days).astype(np.intp)] for end in (np.floor, np.ceil))
    return np.asarray(np.minimum(early + days % 1 * (late - early), late))


def shared(curves: Iterable[Floats]) -> tuple[Floats, Integers]:
    """The distinct curves as rows padded with NaN, and the row of each curve."""
    rows: dict[bytes, int] = {}
    places = np.array([rows.setdefault(curve.tobytes(), len(rows)) for curve in curves])
    distinct = [np.frombuffer(row) for row in rows]
    table = np.full((len(distinct), max(map(len, distinct))), np.nan)
    for row, curve in zip(table, distinct, strict=True):
        row[: len(curve)] = curve
    return table, places
