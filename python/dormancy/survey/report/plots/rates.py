"""The rates of a survey, with their intervals."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from dormancy.display.plots.estimates import intervals
from dormancy.display.plots.style import canvas, legend, name_rows, styled


@styled
def rate_plot(table: pl.DataFrame) -> Figure:
    factors = table.columns[:-4]
    groups = table.partition_by(factors, maintain_order=True) if factors else [table]
    figure = canvas("Rates with their intervals", 3.0 + 0.55 * len(groups))
    chances, lifetime = figure.subplots(2, height_ratios=[5, 1])
    handles = []
    for index, group in enumerate(groups):
        shift = 0.7 * ((index + 0.5) / len(groups) - 0.5)
        for axes, part in (
            (lifetime, pl.col("rate") == "lifetime"),
            (chances, pl.col("rate") != "lifetime"),
        ):
            rows = group.filter(part)
            handle = intervals(axes, rows, np.arange(len(rows)) + shift, index)
            name_rows(axes, rows["rate"].str.replace("_", " ").to_list())
        handles.append(handle)
    chances.set(xlim=(min(0, chances.get_xlim()[0]), 1.02), xlabel="Chance per year")
    if lifetime.get_xlim()[1] > 200:
        lifetime.set_xscale("log")
        lifetime.xaxis.set_major_formatter("{x:g}")
        lifetime.xaxis.set_minor_formatter("")
    else:
        lifetime.set_xlim(left=0)
    lifetime.set_xlabel("Years" + " (hollow: no interval)" * table["lower"].has_nulls())
    if factors:
        legend(
            figure, handles, [", ".join(f"{n} {group[n][0]}" for n in factors) for group in groups]
        )
    return figure
