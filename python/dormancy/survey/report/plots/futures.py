"""Plots of the years to come: forecast bands, scenarios compared, and effects of covariates."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from dormancy.display.plots import style
from dormancy.display.plots.estimates import intervals
from dormancy.display.plots.style import GREY, canvas, label, series, styled
from dormancy.survey.data.survey import Survey, yearly_shares
from dormancy.survey.report.words import interval_of
from dormancy.survey.results.scenarios import most_at_risk_first

#: With more scenarios than this, overlapping bands would hide the lines.
_MOST_BANDS = 2
_MOST_GROUPS = 40


@styled
def fans(summary: pl.DataFrame, survey: Survey) -> Figure:
    """The share of patches with plants, and with seeds, under each scenario."""
    parts = summary.partition_by("scenario", maintain_order=True)
    figure = canvas("Forecast share of patches with plants and with seeds", 3.6 + 0.15 * len(parts))
    plants, bank = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    shown = max(8, summary["time"].n_unique())
    observed = yearly_shares(survey)[-shown:]
    handles = plants.plot(survey.times[-shown:], observed, color=GREY, marker=".")
    names = ["survey"]
    for index, part in enumerate(parts):
        look = series(index)
        for axes, column in ((bank, "bank_occupancy"), (plants, "occupancy")):
            band = (part["time"], part[f"{column}_lower"], part[f"{column}_upper"])
            if len(parts) <= _MOST_BANDS or not index:
                if len(part) == 1:
                    axes.vlines(*band, color=look["color"])
                axes.fill_between(*band, color=look["color"], alpha=0.16, linewidth=0)
            (line,) = axes.plot(part["time"], part[column], **look, markersize=4)
        handles.append(line)
        name, banded = part["scenario"][0], len(parts) > _MOST_BANDS and not index
        names.append(f"{label(name, 28)} (with band)" if banded else name)
    plants.set(title="Plants", ylabel="Share of patches", ylim=(0, 1.02))
    bank.set_title("Seeds left after the year")
    style.whole_years(plants, 5)
    style.whole_years(bank, 3)
    style.legend(figure, handles, names)
    return figure


@styled
def contrasts(table: pl.DataFrame, first: str) -> Figure:
    """A row of panels for each scenario: its expected difference from the first."""
    parts = table.partition_by("scenario", maintain_order=True)
    figure = canvas("Each scenario less the first, with intervals", 1.1 + 1.35 * len(parts))
    grid = figure.subplots(len(parts), 2, sharex=True, sharey=True, squeeze=False)
    for index, (row, part) in enumerate(zip(grid, parts, strict=True), 1):
        look = {**series(index), "linestyle": "-", "markersize": 3}
        for axes, quantity in zip(row, ("occupancy", "bank_occupancy"), strict=True):
            rows = part.filter(quantity=quantity)
            time = rows["time"].to_numpy()
            middle, *ends = (100 * rows[end].to_numpy() for end in ("difference", "lower", "upper"))
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.fill_between(time, *ends, color=look["color"], alpha=0.25, linewidth=0)
            if len(rows) == 1:
                axes.vlines(time, *ends, color=look["color"])
            axes.plot(time, middle, **look)
            what = "plants" if quantity == "occupancy" else "seeds left"
            axes.set_title(f"{label(part['scenario'][0], 22)}: {what}", fontsize=10)
    for axes in grid[-1]:
        style.whole_years(axes, 4)
    figure.suptitle(f'Difference from "{label(first)}"', fontsize=11)
    figure.supylabel("Points, in the share of patches", fontsize=11)
    return figure


@styled
def groups(table: pl.DataFrame, by: str) -> Figure:
    """Each group of patches in the last year, with those likeliest to lose their seeds first."""
    last = table.filter(pl.col("time") == pl.col("time").max())
    order = most_at_risk_first(last)[by].unique(maintain_order=True)
    names, parts = order.head(_MOST_GROUPS), last.partition_by("scenario", maintain_order=True)
    height = 1.6 + len(names) * min(0.16 + 0.06 * len(parts), 0.4)
    figure = canvas(f"The bank of each {label(by)} in year {last['time'][0]}", height)
    (kept, gone), handles = figure.subplots(1, 2, sharey=True), []
    for index, part in enumerate(parts):
        part = names.to_frame().join(part, on=by, maintain_order="left")
        rows = np.arange(len(names)) + 0.7 * ((index + 0.5) / len(parts) - 0.5)
        handles.append(intervals(kept, interval_of(part, "bank_occupancy"), rows, index))
        gone.plot(part["bank_gone"], rows, **{**series(index), "linestyle": ""}, clip_on=False)
    style.name_rows(kept, names.to_list())
    kept.set(xlim=(-0.02, 1.02), xlabel="Share of patches", title="Seeds left")
    gone.set(xlim=(0, max(0.1, gone.get_xlim()[1])), xlabel="Chance", title="No seeds left at all")
    if len(names) < len(order):
        kept.set_ylabel(f"The {len(names)} most at risk, of {len(order):,}")
    style.legend(figure, handles, [part["scenario"][0] for part in parts])
    return figure


@styled
def covariate_effects(table: pl.DataFrame) -> Figure:
    """A panel for each covariate: what each of its values does to next year's plants."""
    parts = table.partition_by("covariate", maintain_order=True)
    sizes = [min(len(part), 30) + 3 for part in parts]
    figure = canvas("The effect of each covariate on next year's plants", 0.5 + 0.27 * sum(sizes))
    grid = figure.subplots(len(parts), sharex=True, squeeze=False, height_ratios=sizes)[:, 0]
    for axes, part in zip(grid, parts, strict=True):
        axes.axvline(0, color=GREY, linewidth=0.8)
        in_points = part.select(pl.col("lower", "upper") * 100, estimate=pl.col("difference") * 100)
        intervals(axes, in_points, np.arange(len(part)))
        style.name_rows(axes, part["value"].to_list(), 30)
        axes.set_title(f"{label(part['covariate'][0])}, against {label(part['baseline'][0])}")
    grid[-1].set_xlabel("Points, in the share of patches with plants next year")
    return figure
