"""Checking and shaping the arrays that a user gives ``Trial.from_arrays``.

A "set" is a dish or a tracked seed, and ``size`` is the number of sets.
"""

from typing import Any

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError
from dormancy.germination.data.degree_days import no_warmth, shared
from dormancy.germination.data.times import Times, latest, rounded_times
from dormancy.limits import MAX_CELLS
from dormancy.tables.covariates import Covariate


def numbers(name: str, given: Any) -> Floats:
    try:
        array = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{name} must be a regular array of numbers; got {given!r:.60}.") from None
    if array.size > MAX_CELLS:
        raise DataError(f"{name} has {array.size:,} entries, and the limit is {MAX_CELLS:,}.")
    return np.asarray(array)


def whole(name: str, given: Any, least: int, most: int) -> Integers:
    """Whole numbers, with -1 for NaN."""
    array = numbers(name, given)
    array = np.where(np.isnan(array), -1, array)
    if (wrong := (array != np.round(array)) | (array < least) | (array > most)).any():
        place = np.argwhere(np.atleast_1d(wrong))[0].tolist() if array.ndim else ""
        missed = ", or -1 for a missed visit" if least < 0 else ""
        raise DataError(
            f"{name}{place} is {array[wrong][0]:g}. It must be a whole number from "
            f"{max(least, 0)} to {most:,}{missed}."
        )
    return array.astype(np.int64)


def times(given: Any, unit: str | None) -> Times:
    """Times since sowing, with -1 for NaN."""
    array = np.nan_to_num(numbers("days", given), nan=-1, posinf=np.inf)
    if (wrong := ((array < 0) & (array != -1)) | (array > latest(unit))).any():
        raise DataError(
            f"days{np.argwhere(np.atleast_1d(wrong))[0].tolist()} is {array[wrong][0]:g}. It must "
            f"be a time from 0 to {latest(unit):,}, or -1 for a missed visit."
        )
    return rounded_times(array)


def per_set(name: str, array: Times, shape: tuple[int, ...]) -> Times:
    if array.shape not in (shape, shape[1:]):
        raise DataError(
            f"{name} has the shape {array.shape}. It needs {shape}, or {shape[1:]} if it is the "
            "same for every set."
        )
    return np.broadcast_to(array, shape).copy()


def curves(degree_days: Any, size: int) -> tuple[Floats, Integers]:
    """The distinct series of cumulative degree days as rows, and the row of each set."""
    if degree_days is None:
        return no_warmth(size)
    sums = np.atleast_2d(numbers("degree_days", degree_days))
    if sums.ndim != 2 or len(sums) not in (1, size) or not sums.size:
        raise DataError(f"degree_days must be [day] or [set, day]; got the shape {sums.shape}.")
    if (wrong := np.isinf(sums) | (np.diff(sums, axis=1, prepend=sums[:, :1]) < 0)).any():
        raise DataError(
            f"degree_days falls or is infinite on day {np.argwhere(wrong)[0, 1]}. It must be the "
            "sum since sowing, and not each day's own: numpy.cumsum gives that."
        )
    table, rows = shared(sums)
    return table, np.broadcast_to(rows, size).copy()


def covariate(name: str, given: Any, size: int) -> Covariate:
    if not isinstance(given, Covariate) and np.shape(given) not in ((), (size,), (size, 1)):
        raise DataError(
            f'Covariate "{name}" has shape {np.shape(given)}. It needs one value for each of the '
            f"{size} seeds or sets."
        )
    converted = Covariate.from_values(name, given, (size, 1))
    return converted.map(lambda values: np.broadcast_to(values, (size, 1)))
