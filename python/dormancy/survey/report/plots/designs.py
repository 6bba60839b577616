"""The power of designs."""

import polars as pl
from matplotlib.figure import Figure

from dormancy.display.plots.style import GREY, canvas, legend, series, styled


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
        for index, part in enumerate(
            question.sort(other, "missing", along).partition_by(other, "missing")
        ):
            for axes, column in ((top, "power"), (bottom, "width")):
                values, errors = (part[name].to_numpy() for name in (column, f"{column}_error"))
                drawn = axes.errorbar(part[along], values, errors, **series(index), markersize=4)
            handles[f"{part[other][0]} {words}, {part['missing'][0]:.0%} missing"] = drawn
        top.axhline(1 - level, color=GREY, linewidth=0.8)
        top.set(title=question["question"][0].capitalize(), ylim=(0, 1.04))
        bottom.set(xlabel="Patches" if along == "patches" else "Years", ylim=(0, None))
    grid[0, 0].set_ylabel("Chance of detection")
    grid[1, 0].set_ylabel(f"Width of the {100 * level:g}% interval")
    legend(figure, list(handles.values()), list(handles))
    return figure
