"""Telling a germination trial's table from a survey's, for ``dormancy inspect``."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from dormancy.errors import DataError
from dormancy.germination.reading.deciding import names
from dormancy.tables.dates import ordinals_of, year_in_header, year_of
from dormancy.tables.headers import with_header
from dormancy.tables.messages import Notes
from dormancy.tables.names import candidates
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.sources import load_grid
from dormancy.tables.table import Table

_YEARS = range(1800, 2200)


def looks_like_trial(path: str, sheet: str | None, encoding: str | None, row: int | None) -> bool:
    """Guess from headers and cells if a file holds a trial; the first rule to apply decides.

    A survey revisits its patches in several years, while a trial follows seeds from their sowing.
    """
    try:
        grid = load_grid(path, Notes(), sheet=sheet, encoding=encoding)
        table = with_header(grid, Notes(), expected=names.USUAL_HEADERS, row=row)
    except DataError:  # the reader that is tried next will report the error
        return False
    columns, visits = table.columns, names.time_columns(table.columns)

    def has(*kinds: str) -> list[str]:
        """The columns with a usual name for any of these roles. A "set" is a dish or tray, "start"
        begins an interval between visits, and "germinated" is the time of germination."""
        return [column for kind in kinds for column in names.named_like(kind, columns)]

    germinants = has("germinated") or "germinated" in map(names.what_it_counts, columns)
    # Only a trial has a sowing date with germinants or days, or dishes with a column per seed.
    if (has("sowing") and (germinants or has("day"))) or (has("set") and len(has("each_seed")) > 1):
        return True
    in_header = {year[1] for name in columns if (year := year_in_header(name))}
    if visits and _in_one_season(visits):  # dates of visits, even if they straddle New Year
        in_header = set()
    labels = (has("set") or candidates("patch", columns) or has("replicate"))[:1]
    # Records over several years are a survey, unless they have all the columns of a trial.
    if len(in_header.intersection(_YEARS)) > 1 or _revisited(table, labels):
        return bool(germinants and has("set", "sown") and has("day", "start", "germinated"))
    timing = has("day", "start", "time", "date")
    # Patches and times fit both. A trial also needs a sign of germination, and days or dates.
    if candidates("patch", columns) and (candidates("time", columns) or visits):
        signs = germinants or has("sown") or _rises(table, labels + has("count")[:1])
        timed = has("day", "start", "date") or visits or (germinants and has("sown"))
        return bool(signs and timed and not in_header)
    # Otherwise look for columns typical of a trial, including times with a unit, such as "24h".
    typical = has("sown", "seed", "sowing", "degree_days", "set", "day", "start", "time")
    typical += [name for name in visits if (time := names.time_in(name)) and time[1]]
    # With none, three or more visits are a trial if their counts look like running totals.
    if len(visits) >= 3 and not typical:
        counts = parse_numbers(table.cells(*visits)).values.reshape(len(visits), -1)
        return bool(germinants or ((counts > 1).any() and not (np.diff(counts, axis=0) < 0).any()))
    return bool(germinants or ((timing or visits) and typical))


def _revisited(table: Table, labels: list[str]) -> bool:
    """Whether rows with one label lie in several years."""
    for column in candidates("time", table.columns):
        text, codes = table.cells(column).distinct
        years = pl.Series([year_of(cell) for cell in text[:5000]], dtype=pl.Int64)
        dated = years.is_in(_YEARS).any() or re.search(r"(?i)year|yr|ann[eé]e", column)
        years = years.gather(np.minimum(codes, len(years) - 1))
        frame = table.frame.select(year=years, label=table.frame[labels[0]] if labels else 0)
        if dated and frame.unique().height > frame["label"].n_unique():
            return not _in_one_season(text[:5000].to_list())
    return False


def _in_one_season(texts: Sequence[str]) -> bool:
    """Whether these are dates within half a year, with the day first or with the month first."""
    days = [ordinals_of(text) for text in texts if text] or [(0, 0)]
    return bool((np.ptp(days, axis=0) < 183).any())


def _rises(table: Table, label_and_count: list[str]) -> bool:
    """Whether each label has several counts, which never fall."""
    if len(set(label_and_count)) < 2:
        return False
    label, count = (table.frame[name] for name in label_and_count)
    frame = pl.DataFrame({"label": label, "count": count.cast(pl.Float64, strict=False)})
    steps = frame.select(pl.col("count").diff().over("label")).to_series().drop_nulls()
    return len(steps) >= 2 * label.n_unique() and bool((steps >= 0).all() and (steps > 0).any())
