"""Plots that assess a model: its fit, its forecasts, and the power of a study."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from scipy.special import ndtri

from dormancy.display.plots import style
from dormancy.display.plots.style import COLOURS, GREY, canvas, series, styled

_BINS = 20


@styled
def checks(table: pl.DataFrame, residuals: pl.DataFrame) -> Figure:
    """Randomised quantile residuals, on the "uniform" and "normal" scales; then the survey's
    statistics in ``table``, which are "flagged" if outside their range in simulated surveys.
    """
    figure = canvas("Residuals, and the survey against simulated ones", 3.8 + 0.27 * len(table))
    grid = figure.add_gridspec(2, height_ratios=[2.5, 1.3 + 0.27 * len(table)])
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    histogram, yearly = top.subplots(1, 2)
    bars: dict[str, Any] = {"color": COLOURS[6], "edgecolor": "white"}
    histogram.hist(residuals["uniform"], _BINS, range=(0, 1), density=True, **bars)
    histogram.axhline(1, color="black", linestyle="--", linewidth=1)
    histogram.set(title="Residuals", xlabel="Quantile of the forecast", ylabel="Density")

    years = residuals.group_by("time").agg(pl.col("normal").mean(), pl.len()).sort("time")
    band = ndtri(0.975) / np.sqrt(years["len"].to_numpy())
    yearly.fill_between(years["time"], -band, band, color=GREY, alpha=0.25, linewidth=0)
    yearly.plot(years["time"], years["normal"], "o", color=COLOURS[0], markersize=4)
    yearly.set(title="Mean residual (95% band)")
    style.whole_years(yearly, 4)

    axes, rows = bottom.subplots(), np.arange(len(table))
    ranges = axes.hlines(rows, -1, 1, color=GREY, alpha=0.35, linewidth=7)
    lower, upper, observed = (table[name].to_numpy() for name in ("lower", "upper", "observed"))
    # Rescale each statistic so that its simulated range runs from -1 to 1.
    place = np.clip((2 * observed - lower - upper) / np.maximum(upper - lower, 1e-12), -3, 3)
    flagged = table["flagged"].to_numpy()
    (inside,) = axes.plot(place[~flagged], rows[~flagged], "o", color=COLOURS[0])
    (outside,) = axes.plot(place[flagged], rows[flagged], "X", color=COLOURS[1], markersize=9)
    style.name_rows(axes, table["statistic"].to_list())
    axes.set_xticks([-2.6, 0, 2.6], ["lower", "as simulated", "higher"])
    axes.set(xlim=(-3.3, 3.3), title="Survey against simulations")
    names = ["simulated range", "survey", "survey, flagged"]
    bottom.legend([ranges, inside, outside], names, loc="outside lower center", ncols=3)
    return figure


@styled
def calibration(table: pl.DataFrame) -> Figure:
    figure = canvas("Forecast chance of plants against how often they came", 5.2)
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    parts, handles = table.partition_by("model", maintain_order=True), []
    for index, part in enumerate(parts):
        look, points = series(index), (part["forecast"], part["observed"])
        handles += axes.plot(*points, **look, markersize=3)
        sizes = 250 * np.sqrt(part["count"].to_numpy() / part["count"].sum())
        axes.scatter(*points, sizes, color=look["color"], marker=look["marker"], alpha=0.6, lw=0)
    axes.set(title="Calibration", ylabel="Share with plants")
    axes.set_xlabel("Forecast chance of plants (larger marks: more forecasts)")
    style.legend(figure, handles, [part["model"][0] for part in parts])
    return figure


@styled
def power(table: pl.DataFrame, level: float) -> Figure:
    """The chance of detection, and the width of the interval, against the size of the study."""
    questions = table.partition_by("question", maintain_order=True)
    along = "patches" if table["patches"].n_unique() >= table["times"].n_unique() else "times"
    other, words = ("times", "years") if along == "patches" else ("patches", "patches")
    figure = canvas("Power and precision by design", 6)
    grid = figure.subplots(2, len(questions), sharex=True, squeeze=False)
    handles = {}
    for (top, bottom), question in zip(grid.T, questions, strict=True):
        parts = question.sort(other, "missing", along).partition_by(other, "missing")
        for index, part in enumerate(parts):
            for axes, column in ((top, "power"), (bottom, "width")):
                values, errors = (part[name].to_numpy() for name in (column, f"{column}_error"))
                drawn = axes.errorbar(part[along], values, errors, **series(index), markersize=4)
            handles[f"{part[other][0]} {words}, {part['missing'][0]:.0%} missing"] = drawn
        top.axhline(1 - level, color=GREY, linewidth=0.8)
        top.set(title=question["question"][0].capitalize(), ylim=(0, 1.04))
        bottom.set(xlabel="Patches" if along == "patches" else "Years", ylim=(0, None))
    grid[0, 0].set_ylabel("Chance of detection")
    grid[1, 0].set_ylabel(f"Width of the {100 * level:g}% interval")
    style.legend(figure, list(handles.values()), list(handles))
    return figure
