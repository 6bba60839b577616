"""The survey and its bank, by patch and year and on a map."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from dormancy.arrays import Floats
from dormancy.display.plots.style import GREY, canvas, name_rows, styled, whole_years
from dormancy.errors import ModelError
from dormancy.survey.data.space import Coordinates
from dormancy.survey.data.survey import Survey

#: Beyond this many patches a row would be thinner than a pixel, so rows are sorted and pooled.
MOST_ROWS = 400


def plant_classes(survey: Survey) -> Floats:
    return np.where(survey.classes >= 0, survey.classes, np.nan)


@styled
def panels(survey: Survey, bank: pl.DataFrame | None = None) -> Figure:
    """The plants and, if given, the posterior mean of the bank."""
    plants = plant_classes(survey)
    layers = [("Plants seen", plants, survey.n_classes, "Greens")]
    if bank is not None:
        means = bank["mean"].to_numpy().reshape(len(plants), -1)
        layers.append(("Bank restored", means, len(bank.columns) - 4, "Oranges"))
    figure = canvas("Classes by patch and year", float(np.clip(2.6 + 0.04 * len(plants), 3.4, 7)))
    grid = figure.subplots(1, len(layers), sharey=True, squeeze=False)[0]
    crowded = len(plants) > MOST_ROWS
    order = np.argsort(-np.nan_to_num(plants).sum(axis=1), kind="stable")
    for axes, (title, values, classes, colours) in zip(grid, layers, strict=True):
        _panel(
            figure, axes, survey, _pooled(values[order]) if crowded else values, classes, colours
        )
        axes.set_title(title)
    if crowded:
        grid[0].set_ylabel(f"Patches by abundance, about {len(plants) / MOST_ROWS:.0f} to a row")
    else:
        name_rows(grid[0], survey.patches, 20)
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
    image = axes.imshow(
        values,
        cmap=colours,
        vmin=0,
        vmax=classes - 1,
        aspect="auto",
        interpolation="nearest",
        extent=extent,
    )
    whole_years(axes, 4)
    bar = figure.colorbar(
        image, ax=axes, location="bottom", ticks=range(0, classes, 1 + classes // 9), pad=0.02
    )
    bar.set_label("Class (hatched: unknown)" if gaps else "Class")


def _pooled(values: Floats) -> Floats:
    firsts = np.linspace(0, len(values), MOST_ROWS, endpoint=False).astype(int)
    counts = np.add.reduceat(~np.isnan(values), firsts, dtype=np.int64)
    return np.asarray(
        np.add.reduceat(np.nan_to_num(values), firsts) / np.where(counts > 0, counts, np.nan)
    )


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
    tall = float(np.clip(np.ptp(y) / max(np.ptp(x), 1e-12), 0.3, 1))
    figure = canvas(f"Map of the chance of seeds in year {time}", 1.2 + 4.8 * tall)
    axes = figure.subplots()
    drawn = dots(axes, survey.space, 1 - year["p0"].to_numpy(), "Oranges", (0, 1))
    axes.set_title(f"Where the bank is in year {time}")
    figure.colorbar(drawn, label="Chance of seeds")
    return figure


def dots(
    axes: Axes, space: Coordinates, values: Floats, colours: str, limits: tuple[float, float]
) -> Any:
    """Draw each patch at its place, coloured by its value."""
    (x, y), lonlat = space.points.T, space.lonlat
    look: dict[str, Any] = {
        "s": float(np.clip(min(90_000 / len(x), 1200 / len(x) ** 0.5), 1, 110)),
        "linewidths": 0.5 if len(x) < 2000 else 0,
    }
    drawn = axes.scatter(
        x, y, c=values, cmap=colours, vmin=limits[0], vmax=limits[1], edgecolors=GREY, **look
    )
    axes.set_aspect(
        1 / np.cos(np.radians(min(abs(y.mean()), 85))) if lonlat else 1, adjustable="datalim"
    )
    axes.set(xlabel="Longitude" if lonlat else "x", ylabel="Latitude" if lonlat else "y")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)
    return drawn
