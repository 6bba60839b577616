"""Plots of estimates with their intervals, and of profile likelihoods."""

import math
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import chdtri

from dormancy.display.plots.style import COLOURS, GREY, canvas, label, name_rows, series, styled


def intervals(axes: Axes, table: pl.DataFrame, rows: Any, index: int = 0) -> Any:
    """Draw each ``estimate``, ``lower`` and ``upper`` at the heights ``rows``, in the style of
    series ``index``. A hollow marker has no interval, and an arrow marks an infinite limit."""
    look = {**series(index), "linestyle": ""}
    values = table.select("estimate", "lower", "upper").cast(pl.Float64).to_numpy()
    estimate, lower, upper = values.T
    known, finite = ~np.isnan(lower), values[np.isfinite(values)]
    low, high = finite.min(initial=0), finite.max(initial=0)
    edges = low - 0.1 * (high - low), high + 0.1 * (high - low)
    axes.hlines(rows[known], *np.clip([lower[known], upper[known]], *edges), color=look["color"])
    for end, edge, arrow in ((lower, edges[0], "<"), (upper, edges[1], ">")):
        unbounded = rows[np.isinf(end)]
        axes.plot(np.full(len(unbounded), edge), unbounded, **{**look, "marker": arrow})
    axes.plot(estimate[~known], rows[~known], **look, markerfacecolor="white")
    return axes.plot(estimate[known], rows[known], **look)[0]


@styled
def coefficients(table: pl.DataFrame) -> Figure:
    figure = canvas("Coefficients with their intervals", min(1.1 + 0.3 * len(table), 14))
    axes = figure.subplots()
    axes.axvline(0, color=GREY, linewidth=0.8)
    intervals(axes, table, np.arange(len(table)))
    name_rows(axes, table["parameter"].to_list())
    hollow = " (hollow: no interval)" if table["lower"].has_nulls() else ""
    axes.set_xlabel(f"Link scale{hollow}")
    return figure


@styled
def profiles(curves: pl.DataFrame, level: float) -> Figure:
    parts = curves.partition_by("parameter", maintain_order=True)
    columns, critical = min(3, len(parts)), float(chdtri(1, 1 - level))
    rows = math.ceil(len(parts) / columns)
    figure = canvas("Profile likelihoods", 0.7 + 1.6 * rows)
    for index, part in enumerate(parts, 1):
        axes = figure.add_subplot(rows, columns, index)
        axes.plot(part["value"], part["deviance"], color=COLOURS[0])
        axes.locator_params(axis="x", nbins=3)
        axes.axhline(critical, color=GREY, linestyle="--", linewidth=0.9)
        axes.set_ylim(min(0, part["deviance"].to_numpy().min()) - 0.3, 2.6 * critical)
        axes.set_title(label(part["parameter"][0]).replace(":", ":\n", 1), fontsize=10)
    figure.supylabel("Rise in deviance", fontsize=11)
    caption = f"Values under the dashed line form the {100 * level:g}% profile interval"
    figure.supxlabel(caption, fontsize=11)
    return figure
