"""Plots of a fit's long-run rates, such as seed bank survival, with their intervals."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from dormancy.display.plots.estimates import intervals
from dormancy.display.plots.style import canvas, label, legend, name_rows, series, styled
from dormancy.display.statements import LONGEST, NOT_DETERMINED
from dormancy.survey.report.words import distinct_rates, rate_name, stated
from dormancy.survey.results.long_run import DURATIONS
from dormancy.survey.results.rate_sets import RATE_COLUMNS

_ENDS = ("estimate", "lower", "upper")
#: A rate that changes by less than this over a covariate gets no panel.
_VISIBLE = 0.02


@styled
def rate_plot(table: pl.DataFrame) -> Figure:
    factors, years = table.columns[: -len(RATE_COLUMNS)], pl.col("rate").is_in(DURATIONS)
    table = _determined(distinct_rates(table))
    groups = table.partition_by(factors, maintain_order=True) if factors else [table]
    figure = canvas("Rates with their intervals", 3.2 + 0.6 * len(groups))
    chances, lifetime = figure.subplots(2, height_ratios=[5, 2])
    handles = []
    for index, group in enumerate(groups):
        shift = 0.7 * ((index + 0.5) / len(groups) - 0.5)
        for axes, part in ((lifetime, years), (chances, ~years)):
            rows = group.filter(part)
            handle = intervals(axes, rows, np.arange(len(rows)) + shift, index)
            name_rows(axes, [rate_name(rate) for rate in rows["rate"]])
        handles.append(handle)
    chances.set(xlim=(min(0, chances.get_xlim()[0]), 1.02), xlabel="Chance per year")
    if lifetime.get_xlim()[1] > 200:
        lifetime.set_xscale("log")
        lifetime.xaxis.set_major_formatter("{x:g}")
        lifetime.xaxis.set_minor_formatter("")
    else:
        lifetime.set_xlim(left=0)
    unmarked = " (no mark: not determined)" if table["lower"].has_nulls() else ""
    lifetime.set_xlabel(f"Years{unmarked}")
    if factors:
        legend(figure, handles, [", ".join(f"{n} {g[n][0]}" for n in factors) for g in groups])
    return figure


@styled
def effect_plot(table: pl.DataFrame, of: str) -> Figure:
    """Plot each chance that changes with the numeric covariate ``of`` against that covariate."""
    table = _determined(table).filter(~pl.col("rate").is_in(DURATIONS))
    factors = [name for name in table.columns[: -len(RATE_COLUMNS)] if name != of]
    parts = table.partition_by("rate", maintain_order=True)
    spread = (pl.col("estimate").max() - pl.col("estimate").min()).over(factors or pl.lit(0))
    changes = [part.select(spread.max().fill_null(0)).item() for part in parts]
    visible = min(_VISIBLE, max(changes))
    parts = [part for part, change in zip(parts, changes, strict=True) if change >= visible]
    columns = min(2, len(parts))
    rows = -(-len(parts) // columns)
    figure = canvas(f"Rates against {label(of)}, with their intervals", 1.1 + 2.3 * rows)
    for index, part in enumerate(parts, 1):
        axes, handles = figure.add_subplot(rows, columns, index), []
        groups = part.partition_by(factors, maintain_order=True) if factors else [part]
        for at, group in enumerate(groups):
            look, x = {**series(at), "marker": ""}, group[of].to_numpy()
            estimate, lower, upper = (group[end].to_numpy() for end in _ENDS)
            axes.fill_between(x, lower, upper, color=look["color"], alpha=0.18, linewidth=0)
            handles += axes.plot(x, estimate, **look)
        axes.set(title=rate_name(part["rate"][0]).capitalize(), ylim=(0, 1))
        axes.set(xlabel=label(of), ylabel="Chance per year")
    if factors:
        legend(figure, handles, [", ".join(f"{n} {g[n][0]}" for n in factors) for g in groups])
    return figure


def _determined(table: pl.DataFrame) -> pl.DataFrame:
    """The rates, null where the summary says not determined, and with unbounded limits infinite."""
    known = pl.Series([stated(row) != NOT_DETERMINED for row in table.iter_rows(named=True)])
    table = table.with_columns(pl.when(known).then(pl.col(end).cast(pl.Float64)) for end in _ENDS)
    return table.with_columns(
        estimate=pl.when(pl.col("estimate") <= LONGEST).then("estimate"),
        upper=pl.when(pl.col("upper") > LONGEST).then(np.inf).otherwise("upper"),
    )
