"""Plots that compare the fitted rates of many species."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from dormancy.display.plots.estimates import intervals
from dormancy.display.plots.style import GREY, canvas, label, legend, name_rows, series, styled
from dormancy.display.statements import is_informative
from dormancy.survey.report.words import interval_of

_MOST_NAMES, _MOST_ROWS = 20, 30
_NAME_BACKGROUND = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
_NAME_STYLE: Any = {"textcoords": "offset points", "fontsize": 9, "in_layout": False}


@styled
def strategies(species: pl.DataFrame, groups: pl.DataFrame) -> Figure:
    """Survival against colonisation, with intervals. The commonest species are named."""
    figure = canvas("Survival against colonisation, by species", 6.2)
    axes, handles, names = figure.subplots(), [], []
    rates = species.join(groups.select("species", "group"), on="species")
    rates = rates.sort("occupied", descending=True, maintain_order=True)
    for (group,), part in rates.sort("group").partition_by("group", as_dict=True).items():
        look = {**series(group - 1), "linestyle": ""}
        x, y = part["rate_colonisation"], part["rate_survival"]
        faint = {"color": look["color"], "alpha": 0.4, "linewidth": 1}
        axes.hlines(y, part["rate_colonisation_lower"], part["rate_colonisation_upper"], **faint)
        axes.vlines(x, part["rate_survival_lower"], part["rate_survival_upper"], **faint)
        handles += axes.plot(x, y, **look)
        names.append(f"group {group}")
    if len(rates):
        across, up = rates["rate_colonisation"].to_numpy(), rates["rate_survival"].to_numpy()
        axes.set_xlim(-0.02, 1.1 * across.max() + 0.05)
        axes.set_ylim(min(0, max(-1, up.min())) - 0.04, 1.04)
        legend(figure, handles, names)
    else:
        message = "No species has rates that its data determine."
        axes.text(0.5, 0.5, message, ha="center", color=GREY)
    axes.set(xlabel="Colonisation: chance that an empty patch gains a bank", ylabel="Survival")
    figure.draw_without_rendering()
    taken: list[Bbox] = []  # a name that would overlap an earlier one is dropped
    commonest = rates.head(2 * _MOST_NAMES)
    for name, x, y in commonest.select("species", "rate_colonisation", "rate_survival").rows():
        text = axes.annotate(label(name, 16), (x, y), (4, 4), bbox=_NAME_BACKGROUND, **_NAME_STYLE)
        box = text.get_window_extent()
        if len(taken) == _MOST_NAMES or any(box.overlaps(other) for other in taken):
            text.remove()
        else:
            taken.append(box)
    return figure


@styled
def survival_both_ways(species: pl.DataFrame) -> Figure:
    """Survival of the commonest species, with random effects and by the published model."""
    shown = species.sort("occupied", descending=True, maintain_order=True).head(_MOST_ROWS)
    height = 1.6 + 0.3 * len(shown)
    figure = canvas("Survival by species, in this analysis and the published model", height)
    axes, handles = figure.subplots(), []
    for index, prefix in enumerate(("rate_", "published_")):
        rows = interval_of(shown, f"{prefix}survival")
        known = pl.Series([is_informative(row) for row in rows.iter_rows(named=True)])
        rows = rows.select(pl.when(known).then(end) for end in rows.columns)
        handles.append(intervals(axes, rows, np.arange(len(rows)) + 0.3 * index - 0.15, index))
    name_rows(axes, shown["species"].to_list())
    axes.set(xlim=(-0.02, 1.02), xlabel="Survival")
    if len(shown) < len(species):
        axes.set_title(f"The {len(shown)} commonest of {len(species)} species")
    legend(figure, handles, ["this analysis", "published model"])
    return figure
