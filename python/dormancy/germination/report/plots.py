"""Plots of a germination fit: fitted against observed seedlings, and the rates.

Each table starts with a column for each factor. Then ``curves`` has five columns (day, stage,
seeds, observed, fitted), and the table of rates has four (rate, estimate, lower, upper).
"""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dormancy.display.plots.estimates import intervals
from dormancy.display.plots.style import COLOURS, canvas, label, legend, name_rows, series, styled
from dormancy.errors import ModelError
from dormancy.germination.results.levels import unstacked
from dormancy.germination.results.rate_values import is_share

MOST_PANELS = 60
#: A panel with more days than this, from dishes counted on different days, shows periods.
_MOST_DAYS, _PERIODS = 16, 10


def by_grouping(table: pl.DataFrame, results: int) -> list[pl.DataFrame]:
    """A table per factor, if each row has one factor only. ``results`` counts other columns."""
    factors = table.columns[:-results]
    if not any(table[name].has_nulls() for name in factors):
        return [table]
    return [table.drop_nulls(name)[[name, *table.columns[-results:]]] for name in factors]


def _levels(table: pl.DataFrame, results: int) -> list[tuple[str, pl.DataFrame]]:
    """The name and the last ``results`` columns of each combination of factor levels."""
    return [(", ".join(level.values()), part) for level, part in unstacked(table, results)]


def _panels(figure: Figure, curves: pl.DataFrame) -> Iterator[tuple[Axes, pl.DataFrame]]:
    levels, when = _levels(curves, 5), curves.columns[-5]
    shown, columns = levels[:MOST_PANELS], 1 if len(levels) == 1 else 2 if len(levels) < 5 else 3
    rows = math.ceil(len(shown) / columns)
    figure.set_figheight(1.2 + rows * (2.8 if columns == 1 else 1.55))
    for index, (name, part) in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, index)
        axes.set_title(label(name or "All seeds", 75 // columns), fontsize=9)
        yield axes, _pooled(part.rename({when: "day"}))
        top = max(axes.get_ylim()[1], 0.05)
        axes.set(xlim=(0, None), ylim=(-0.04 * top, top))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.tick_params(labelsize=9)
        if index > len(shown) - columns:
            unit = "Time" if when == "time" else f"{when.capitalize()}s"
            axes.set_xlabel(f"{unit} since sowing", fontsize=10)
    title = " and ".join(label(name) for name in curves.columns[:-5])
    if title:
        cut = f" (the first {len(shown)} of {len(levels)})" if len(shown) < len(levels) else ""
        figure.suptitle(f"By {title}{cut}", fontsize=11)
    figure.supylabel("Share of the seeds sown", fontsize=11)


def _pooled(part: pl.DataFrame) -> pl.DataFrame:
    """Average many unevenly sampled days into periods that hold about equal numbers of seeds."""
    seeds = part["seeds"].to_numpy()
    if part["day"].n_unique() <= _MOST_DAYS or seeds.min() >= 0.8 * seeds.max():
        return part
    counted = pl.col("seeds").cum_sum().over("stage") - 1
    part = part.with_columns(period=counted * _PERIODS // pl.col("seeds").sum().over("stage"))
    means = (pl.col("day", "observed", "fitted") * pl.col("seeds")).sum() / pl.col("seeds").sum()
    return part.group_by("period", "stage", maintain_order=True).agg(means)


@styled
def emergence(curves: pl.DataFrame) -> Figure:
    figure = canvas("Seedlings, fitted and observed", 4)
    for axes, part in _panels(figure, curves):
        totals = part.group_by("day", maintain_order=True).agg(pl.col("observed", "fitted").sum())
        handles = axes.plot(totals["day"], totals["observed"], "o", color="black", markersize=3)
        handles += axes.plot(totals["day"], totals["fitted"], color=COLOURS[0])
    legend(figure, handles, ["observed", "fitted"])
    return figure


@styled
def stages(curves: pl.DataFrame) -> Figure:
    count = curves["stage"].n_unique()
    if count == 1:
        raise ModelError('This fit has no stages. Use plot("emergence").')
    figure = canvas("Seedlings at each stage: points are observed, and lines fitted", 4)
    for axes, part in _panels(figure, curves):
        for index, stage in enumerate(part.partition_by("stage", maintain_order=True)):
            points, line = {**series(index), "linestyle": ""}, {**series(index), "marker": ""}
            axes.plot(stage["day"], stage["observed"], **points, markersize=4)
            axes.plot(stage["day"], stage["fitted"], **line)
    handles = [Line2D([], [], **series(index)) for index in range(count)]
    legend(figure, handles, [f"stage {index + 1}" for index in range(count)])
    return figure


@styled
def rates(table: pl.DataFrame) -> Figure:
    names = [name or "all seeds" for name, _ in _levels(table, 4)]
    parts = [p for p in table.partition_by("rate", maintain_order=True) if p["estimate"].count()]
    rows = max(1, math.ceil(len(parts) / 3))
    row_height = 0.9 + 0.19 * min(len(names), MOST_PANELS)
    figure = canvas("Rates with their intervals", rows * row_height)
    for index, part in enumerate(parts):
        axes, rate = figure.add_subplot(rows, 3, index + 1), part["rate"][0]
        intervals(axes, part, np.arange(len(names)))
        name_rows(axes, [label(name, 28) for name in names])
        axes.tick_params(labelleft=index % 3 == 0, labelsize=9)
        axes.set_title(rate.replace("_", " ").replace(" to ", " to\n"), fontsize=9)
        highest = part["estimate"].drop_nulls().to_numpy().max()
        axes.set_xlim(0, min(axes.get_xlim()[1], 2 * highest))
        axes.xaxis.set_major_locator(MaxNLocator(3))
        if is_share(rate):
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure
