"""Summary statistics for predictive checks, each sensitive to something that a model may lack.

A survey is an array of abundance classes, in which 0 is absence and -1 is not surveyed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dormancy.arrays import Classes, Floats, Integers

LONG_ABSENCE = 5

#: Pairs of nearby patches, as two arrays of indices; None if no patches are known to be near.
Links = tuple[Integers, Integers] | None


def statistics(surveys: Classes, n_classes: int, links: Links) -> dict[str, Floats]:
    """Each statistic of ``surveys[survey, patch, time]``, which share their unsurveyed cells."""
    surveyed = surveys[0] >= 0
    visits = surveyed.sum(axis=0)
    yearly = np.maximum(surveys, 0).sum(axis=1)[:, visits > 0] / visits[visits > 0]
    absent = surveys == 0
    # A run of absence begins after any year that was not a recorded absence, such as a gap.
    begins = absent.copy()
    begins[..., 1:] &= ~absent[..., :-1]
    runs, long_runs = np.maximum(_total(begins), 1), begins
    for later in range(1, LONG_ABSENCE):
        long_runs = long_runs[..., :-1] & absent[..., later:]
    # Plants after a year with none must come from the bank or from neighbours. Mask all others.
    after_none = np.where(absent[..., :-1], surveys[..., 1:], np.int8(-1))
    values = {
        **{f"share of class {c}": _total(surveys == c) / visits.sum() for c in range(n_classes)},
        "mean run of absence": _total(absent) / runs,
        f"share of absences of {LONG_ABSENCE} years or more": _total(long_runs) / runs,
        "year-to-year correlation": _correlation(surveys[..., :-1], surveys[..., 1:]),
        "correlation across a bare year": _correlation(surveys[..., :-2], after_none[..., 1:]),
        "spread of the yearly means": yearly.std(axis=1),
        # Good and bad years show here, where the bank's slow swings cannot mask them.
        "change in the mean from year to year": np.sqrt(
            (np.diff(yearly) ** 2).sum(axis=1) / max(yearly.shape[1] - 1, 1)
        ),
    }
    if links is not None:
        here, near = (surveys.take(patches, axis=1) for patches in links)
        values["spatial correlation"] = _correlation(here, near)
        values["correlation of arrivals with neighbours"] = _correlation(
            after_none.take(links[0], axis=1), near[..., :-1]
        )
    return values


def _total(values: NDArray[Any]) -> Floats:
    """The sum for each survey. It is of whole numbers, so equal surveys tie exactly."""
    return np.asarray(values.reshape(len(values), -1).sum(axis=1, dtype=np.int64), np.float64)


def _correlation(first: Classes, second: Classes) -> Floats:
    """Over the cells where both were surveyed; 0 if either never varies."""
    both = (first >= 0) & (second >= 0)
    a, b = ((values * both).view(np.uint8) for values in (first, second))  # classes are below 16
    size, sum_a, sum_b = _total(both), _total(a), _total(b)
    spread = np.sqrt((size * _total(a * a) - sum_a**2) * (size * _total(b * b) - sum_b**2))
    cross = size * _total(a * b) - sum_a * sum_b
    return np.clip(np.divide(cross, spread, out=np.zeros_like(cross), where=spread > 0), -1, 1)
