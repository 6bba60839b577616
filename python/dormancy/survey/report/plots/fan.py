"""Forecast fans."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from dormancy.display.plots.style import GREY, canvas, legend, series, styled, whole_years
from dormancy.survey.data.survey import Survey


@styled
def fan(summary: pl.DataFrame, survey: Survey) -> Figure:
    """The share of patches with plants, and with seeds, under each scenario."""
    figure = canvas("Forecast share of patches with plants and with seeds", 4.0)
    plants, bank = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    shown = max(8, summary["time"].n_unique())
    classes = survey.classes[:, -shown:]
    visits = (classes >= 0).sum(axis=0)
    seen = (classes > 0).sum(axis=0) / np.where(visits > 0, visits, np.nan)
    handles = plants.plot(survey.times[-shown:], seen, color=GREY, marker=".")
    names = ["survey"]
    for index, part in enumerate(summary.partition_by("scenario", maintain_order=True)):
        look = series(index)
        for axes, column in ((bank, "bank_occupancy"), (plants, "occupancy")):
            band = (part["time"], part[f"{column}_lower"], part[f"{column}_upper"])
            if len(part) == 1:
                axes.vlines(*band, color=look["color"])
            axes.fill_between(*band, color=look["color"], alpha=0.16, linewidth=0)
            (line,) = axes.plot(part["time"], part[column], **look, markersize=4)
        handles.append(line)
        names.append(part["scenario"][0])
    plants.set(title="Plants", ylabel="Share of patches", ylim=(0, 1.02))
    bank.set_title("Seeds left")
    whole_years(plants, 5)
    whole_years(bank, 3)
    legend(figure, handles, names)
    return figure
