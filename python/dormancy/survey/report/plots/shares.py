"""The share of patches with plants, year by year."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from dormancy.arrays import Floats
from dormancy.display.plots.style import COLOURS, canvas, legend, styled, whole_years


@styled
def by_year(times: Sequence[int], shares: Floats, failed: Mapping[int, bool]) -> Figure:
    """``failed`` says of each failed year whether the plants came back from it."""
    figure = canvas("The share of patches with plants by year, with the failed years marked", 3.0)
    axes = figure.subplots()
    handles = axes.plot(times, shares, color=COLOURS[0], marker="o", markersize=3.5, clip_on=False)
    names = ["surveyed"]
    for back, name, fill in ((True, "failed, then came back", COLOURS[1]), (False, "failed", "w")):
        if years := [year for year in failed if failed[year] == back]:
            own = [shares[year - times[0]] for year in years]
            look = {"markersize": 9, "markerfacecolor": fill, "clip_on": False, "zorder": 3}
            handles += axes.plot(years, own, "v", color=COLOURS[1], **look)  # type: ignore[arg-type]
            names.append(name)
    axes.set(ylabel="Share of patches with plants", ylim=(0, min(1, 1.08 * axes.get_ylim()[1])))
    whole_years(axes)
    if failed:
        legend(figure, handles, names)
    return figure
