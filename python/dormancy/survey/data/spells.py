"""A survey's own record of how often plants returned to a patch after blank years."""

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from dormancy.arrays import Classes, Integers
from dormancy.errors import whole

#: Stands for the blank years of a patch that has had no plants yet.
NEVER_SEEN = -1


def blank_years(classes: Classes) -> Integers:
    """The number of visits with no plants since a patch last had some, as [patch, time]."""
    blanks = np.cumsum(classes == 0, axis=1)
    before = np.maximum.accumulate(np.where(classes > 0, blanks, -1), axis=1)
    return np.where(before < 0, NEVER_SEEN, blanks - before)


def tally(classes: Classes, years: int) -> pl.DataFrame:
    """The table of ``Survey.returns``: how often plants returned, by length of absence."""
    years = whole("years", years, 1, 10_000)
    lengths, returned = np.zeros(0, np.int64), np.zeros(0, bool)
    if years < classes.shape[1]:
        ahead = sliding_window_view(classes[:, 1:], years, axis=1)
        so_far = blank_years(classes)[:, :-years]
        known = (classes[:, :-years] >= 0) & (so_far != NEVER_SEEN) & (ahead.min(axis=2) >= 0)
        lengths, returned = so_far[known], ahead.max(axis=2)[known] > 0
    spells = pl.DataFrame({"blank_years": lengths, "returned": returned})
    return (
        spells.group_by("blank_years")
        .agg(spells=pl.len().cast(pl.Int64), returned=pl.col("returned").sum().cast(pl.Int64))
        .with_columns(share=pl.col("returned") / pl.col("spells"))
        .sort("blank_years")
    )
