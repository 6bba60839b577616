"""Plots of a survey, its bank and its random effects: by patch, by year and on a map."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from dormancy.arrays import Floats
from dormancy.display.plots import style
from dormancy.display.plots.style import COLOURS, GREY, canvas, label, styled
from dormancy.errors import ModelError
from dormancy.survey.data.space import Coordinates
from dormancy.survey.data.survey import Survey

#: Beyond this many patches a row would be thinner than a pixel, so rows are sorted and pooled.
_MOST_ROWS = 400


@styled
def panels(survey: Survey, bank: pl.DataFrame | None = None) -> Figure:
    """The plants and, if given, the posterior mean of the bank."""
    plants = np.where(survey.classes >= 0, survey.classes, np.nan)
    layers = [("Plants seen", plants, survey.n_classes, "Greens")]
    if bank is not None:
        means = bank["mean"].to_numpy().reshape(len(plants), -1)
        n_classes = len(bank.columns) - 4  # less patch, time, viterbi and mean
        layers.append(("Bank restored", means, n_classes, "Oranges"))
    figure = canvas("Classes by patch and year", float(np.clip(2.6 + 0.04 * len(plants), 3.4, 7)))
    grid = figure.subplots(1, len(layers), sharey=True, squeeze=False)[0]
    crowded = len(plants) > _MOST_ROWS
    order = np.argsort(-np.nan_to_num(plants).sum(axis=1), kind="stable")
    for axes, (title, values, classes, colours) in zip(grid, layers, strict=True):
        shown = _pooled(values[order]) if crowded else values
        _panel(figure, axes, survey, shown, classes, colours)
        axes.set_title(title)
    if crowded:
        grid[0].set_ylabel(f"Patches by abundance, about {len(plants) / _MOST_ROWS:.0f} to a row")
    else:
        style.name_rows(grid[0], survey.patches, 20)
        grid[0].set_ylabel("Patch")
    return figure


def _panel(
    figure: Figure, axes: Axes, survey: Survey, values: Floats, classes: int, colours: str
) -> None:
    first = survey.times[0] - 0.5
    extent = (first, first + values.shape[1], len(survey.patches) - 0.5, -0.5)
    gaps = bool(np.isnan(values).any())
    if gaps:
        hatched: dict[str, Any] = {"hatch": "////", "fill": False, "edgecolor": GREY, "lw": 0}
        axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=-1, **hatched))
    scale: dict[str, Any] = {"cmap": colours, "vmin": 0, "vmax": classes - 1}
    image = axes.imshow(values, aspect="auto", interpolation="nearest", extent=extent, **scale)
    style.whole_years(axes, 4)
    ticks = range(0, classes, 1 + classes // 9)
    bar = figure.colorbar(image, ax=axes, location="bottom", ticks=ticks, pad=0.02)
    bar.set_label("Class (hatched: unknown)" if gaps else "Class")


def _pooled(values: Floats) -> Floats:
    """Means of consecutive rows, ignoring NaN, so that ``_MOST_ROWS`` remain."""
    firsts = np.linspace(0, len(values), _MOST_ROWS, endpoint=False).astype(int)
    counts = np.add.reduceat(~np.isnan(values), firsts, dtype=np.int64)
    sums = np.add.reduceat(np.nan_to_num(values), firsts)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


@styled
def bank_map(survey: Survey, bank: pl.DataFrame, time: int | None = None) -> Figure:
    """Each patch's chance of seeds in one year; by default the year after the survey."""
    if not isinstance(survey.space, Coordinates):
        raise ModelError("A map needs coordinates. Read the survey with coords=.")
    time = survey.times[-1] + 1 if time is None else time
    year = bank.filter(pl.col("time") == time).drop_nulls()
    if year.is_empty():
        raise ModelError(f"The fit has no bank for time={time!r}.")
    x, y = survey.space.points.T
    aspect = float(np.clip(np.ptp(y) / max(np.ptp(x), 1e-12), 0.3, 1))
    figure = canvas(f"Map of the chance of seeds in year {time}", 1.2 + 4.8 * aspect)
    axes = figure.subplots()
    drawn = _dots(axes, survey.space, 1 - year["p0"].to_numpy(), "Oranges", (0, 1))
    axes.set_title(f"Where the bank is in year {time}")
    figure.colorbar(drawn, label="Chance of seeds")
    return figure


def _dots(
    axes: Axes, space: Coordinates, values: Floats, colours: str, limits: tuple[float, float]
) -> Any:
    """Draw each patch at its place, coloured by its value."""
    (x, y), lonlat = space.points.T, space.lonlat
    size = float(np.clip(min(90_000 / len(x), 1200 / len(x) ** 0.5), 1, 110))
    edges: dict[str, Any] = {"edgecolors": GREY, "linewidths": 0.5 if len(x) < 2000 else 0}
    drawn = axes.scatter(x, y, size, values, cmap=colours, vmin=limits[0], vmax=limits[1], **edges)
    aspect = 1 / np.cos(np.radians(min(abs(y.mean()), 85))) if lonlat else 1
    axes.set_aspect(aspect, adjustable="datalim")
    axes.set(xlabel="Longitude" if lonlat else "x", ylabel="Latitude" if lonlat else "y")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)
    return drawn


@styled
def by_year(times: Sequence[int], shares: Floats, failed: Mapping[int, bool]) -> Figure:
    """Occupancy by year. ``failed`` maps each year that failed to whether plants came back."""
    figure = canvas("The share of patches with plants by year, with the failed years marked", 3.0)
    axes = figure.subplots()
    handles = axes.plot(times, shares, color=COLOURS[0], marker="o", markersize=3.5, clip_on=False)
    names = ["surveyed"]
    for back, name, fill in ((True, "failed, then came back", COLOURS[1]), (False, "failed", "w")):
        if years := [year for year in failed if failed[year] == back]:
            heights = [shares[year - times[0]] for year in years]
            look = {"markersize": 9, "markerfacecolor": fill, "clip_on": False, "zorder": 3}
            handles += axes.plot(years, heights, "v", color=COLOURS[1], **look)  # type: ignore[arg-type]
            names.append(name)
    axes.set(ylabel="Share of patches with plants", ylim=(0, min(1, 1.08 * axes.get_ylim()[1])))
    style.whole_years(axes)
    if failed:
        style.legend(figure, handles, names)
    return figure


@styled
def year_effects(table: pl.DataFrame) -> Figure:
    if table.is_empty():
        raise ModelError('This model has no effect of the year. Add one, as in "~ (1|time)".')
    parts = table.partition_by("process", maintain_order=True)
    figure = canvas("The effect of each year, with its interval", 0.8 + 2.2 * len(parts))
    for axes, part in zip(figure.subplots(len(parts), squeeze=False)[:, 0], parts, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.8)
        good, bad = pl.col("lower") > 0, pl.col("upper") < 0
        looks = (COLOURS[0], "^"), (COLOURS[1], "v"), (GREY, "o")
        for rows, (colour, marker) in zip((good, bad, ~good & ~bad), looks, strict=True):
            years = part.filter(rows)
            axes.vlines(years["time"], years["lower"], years["upper"], color=colour, linewidth=1.2)
            axes.plot(years["time"], years["estimate"], marker, color=colour, markersize=5)
        axes.set(title=f"Good and bad years for {part['process'][0]}", ylabel="Effect")
        style.whole_years(axes)
    return figure


@styled
def patch_effects(survey: Survey, effects: Mapping[str, Floats]) -> Figure:
    """A map for each process; without coordinates, the patches in a row."""
    if not effects:
        raise ModelError('This model has no effect of the ground. Add one, as in "~ (1|patch)".')
    mapped = isinstance(survey.space, Coordinates)
    figure = canvas("The effect of each patch's ground", (4.6 if mapped else 2.8) * len(effects))
    grid = figure.subplots(len(effects), squeeze=False)[:, 0]
    for axes, (process, values) in zip(grid, effects.items(), strict=True):
        limit = max(float(np.abs(values).max()), 0.5)  # so that slight effects look slight
        if isinstance(survey.space, Coordinates):
            drawn = _dots(axes, survey.space, values, "RdBu", (-limit, limit))
            figure.colorbar(drawn, ax=axes, label="Effect (below 0: worse)")
        else:
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.plot(values, "o", color=COLOURS[0], markersize=3.5)
            ticks = np.arange(0, len(values), -(-len(values) // 10))
            names = [label(survey.patches[at], 8) for at in ticks.tolist()]
            axes.set_xticks(ticks, names, parse_math=False)
            axes.set(xlabel="Patch", ylabel="Effect", ylim=(-1.1 * limit, 1.1 * limit))
        axes.set_title(f"Good and bad ground for {process.replace('_', ' ')}")
    return figure
