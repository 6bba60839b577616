"""Plots of the random effects of years and of patches."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from dormancy.arrays import Floats
from dormancy.display.plots.style import COLOURS, GREY, canvas, label, styled, whole_years
from dormancy.errors import ModelError
from dormancy.survey.data.space import Coordinates
from dormancy.survey.data.survey import Survey
from dormancy.survey.report.plots.patches import dots


@styled
def years(table: pl.DataFrame) -> Figure:
    if table.is_empty():
        raise ModelError('This model has no effect of the year. Add one, as in "~ (1|time)".')
    parts = table.partition_by("process", maintain_order=True)
    figure = canvas("The effect of each year, with its interval", 0.8 + 2.2 * len(parts))
    for axes, part in zip(figure.subplots(len(parts), squeeze=False)[:, 0], parts, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.8)
        good, bad = pl.col("lower") > 0, pl.col("upper") < 0
        for rows, colour, marker in (
            (good, COLOURS[0], "^"),
            (bad, COLOURS[1], "v"),
            (~good & ~bad, GREY, "o"),
        ):
            own = part.filter(rows)
            axes.vlines(own["time"], own["lower"], own["upper"], color=colour, linewidth=1.2)
            axes.plot(own["time"], own["estimate"], marker, color=colour, markersize=5)
        axes.set(title=f"Good and bad years for {part['process'][0]}", ylabel="Effect")
        whole_years(axes)
    return figure


@styled
def patches(survey: Survey, effects: Mapping[str, Floats]) -> Figure:
    """A map for each process; without coordinates, the patches in a row."""
    if not effects:
        raise ModelError('This model has no effect of the ground. Add one, as in "~ (1|patch)".')
    mapped = isinstance(survey.space, Coordinates)
    figure = canvas("The effect of each patch's ground", (4.6 if mapped else 2.8) * len(effects))
    grid = figure.subplots(len(effects), squeeze=False)[:, 0]
    for axes, (process, values) in zip(grid, effects.items(), strict=True):
        reach = max(float(np.abs(values).max()), 0.5)  # so that slight effects look slight
        if isinstance(survey.space, Coordinates):
            drawn = dots(axes, survey.space, values, "RdBu", (-reach, reach))
            figure.colorbar(drawn, ax=axes, label="Effect (below 0: worse)")
        else:
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.plot(values, "o", color=COLOURS[0], markersize=3.5)
            ticks = np.arange(0, len(values), -(-len(values) // 10))
            axes.set_xticks(
                ticks, [label(survey.patches[at], 8) for at in ticks.tolist()], parse_math=False
            )
            axes.set(xlabel="Patch", ylabel="Effect", ylim=(-1.1 * reach, 1.1 * reach))
        axes.set_title(f"Good and bad ground for {process.replace('_', ' ')}")
    return figure
