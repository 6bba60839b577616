"""Plots of a burial fit: the counts beside the decay curves, and the share that lasts a year.

To "lift" a bag is to dig it up and count it.
"""

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dormancy.burial.profiles import ConfidenceRegion
from dormancy.display.plots import style
from dormancy.display.plots.estimates import intervals

MOST_PANELS = 60
CAPTION = "Each point is a count, moved a little sideways. A band is the interval of the decay."


@style.styled
def decay(regions: dict[str, ConfidenceRegion]) -> Figure:
    """A panel for each level of the formula, with a curve for each law of decay in ``regions``."""
    first = next(iter(regions.values()))
    data, members = first.fit.data, first.levels.members[:MOST_PANELS]
    columns = 1 if len(members) == 1 else 2 if len(members) < 5 else 4
    rows, ages = -(-len(members) // columns), np.linspace(0, 1.5 * max(data.last_lift(), 1), 80)
    y_label = "Share that came up" if data.sowing else "Share alive and ungerminated"
    figure = style.canvas(f"{y_label}, by {data.unit} and fitted", 1.2 + rows * 2.9 / columns**0.6)
    curves = [region.bands(ages) for region in regions.values()]
    shares = np.where(data.counts >= 0, data.counts / data.buried[:, None], np.nan)
    jittered = np.abs(data.ages + np.random.default_rng(0).uniform(-1, 1, shares.shape) * ages[1])
    for level, bags in enumerate(members):
        axes, lines = figure.add_subplot(rows, columns, level + 1), []
        axes.axvspan(data.last_lift(bags), ages[-1], color="0.93")
        axes.plot(jittered[bags], shares[bags], "o", c="black", ms=3, alpha=0.3, clip_on=False)
        for index, (estimate, lower, upper) in enumerate(curve[level].T for curve in curves):
            lines += axes.plot(ages, estimate, style.DASHES[index], color=style.COLOURS[index])
            axes.fill_between(ages, lower, upper, color=style.COLOURS[index], alpha=0.2, lw=0)
        axes.set_title(style.label(first.levels.names[level], 80 // columns), fontsize=9)
        axes.set(xlim=(0, ages[-1]), ylim=(0, None if data.sowing else 1))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.tick_params(labelsize=9)
        axes.locator_params(axis="x", steps=[1, 2, 5, 10], min_n_ticks=3)
    figure.supylabel(y_label, fontsize=11)
    cut = f"; the first {MOST_PANELS} levels" if len(first.levels.names) > MOST_PANELS else ""
    figure.supxlabel(f"Years in the soil (shaded: past the last count{cut})", fontsize=11)
    figure.legend(lines, list(regions), loc="outside upper right", ncols=2)
    return figure


@style.styled
def carry_overs(region: ConfidenceRegion) -> Figure:
    table = pl.DataFrame(region.carry_over, ["estimate", "lower", "upper"], orient="row")
    figure = style.canvas("Carry-over with its interval", min(1.1 + 0.25 * len(table), 14))
    intervals(axes := figure.subplots(), table, np.arange(len(table)))
    style.name_rows(axes, region.levels.names)
    axes.set(xlim=(-0.02, 1.02), xlabel="Carry-over")
    return figure
