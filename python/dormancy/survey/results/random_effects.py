"""The table of a fit's random effects."""

import numpy as np
import polars as pl

from dormancy.arrays import Floats
from dormancy.errors import ModelError
from dormancy.forks import refuse_if_forked
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import checked_level, tails
from dormancy.survey.model.effects import TIME
from dormancy.survey.results.fitted import design_of


def random_effects(fit: Estimate, level: float) -> pl.DataFrame:
    refuse_if_forked()
    groupings, level = design_of(fit).groupings, checked_level(level)
    if fit.posterior is None or not groupings:
        raise ModelError(
            'This model has no random term. Add one, as in emergence="~ (1|time)", or use analyse.'
        )
    effects = fit.posterior.effects
    lower, upper = np.quantile(effects, tails(level), axis=0)
    rows = [(g.term.process, g.term.group, ":".join(key)) for g in groupings for key in g.labels]
    frame = pl.DataFrame(rows, ["process", "group", "level"], orient="row")
    estimate = effects.mean(axis=0)
    lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    return frame.with_columns(estimate=estimate, lower=lower, upper=upper)


def years(fit: Estimate, level: float) -> pl.DataFrame:
    """The effects of the terms that are grouped by the year alone, with the year as ``time``."""
    table = random_effects(fit, level).filter(pl.col("group").str.to_lowercase().is_in(TIME))
    return table.with_columns(time=pl.col("level").cast(pl.Int64, strict=False)).drop_nulls()


def by_patch(fit: Estimate) -> dict[str, Floats]:
    """For each process, such as emergence, the sum of each patch's effects that never change."""
    totals: dict[str, Floats] = {}
    means = fit.theta_and_effects
    first, patches = len(fit.names), len(fit.data.patches)
    for grouping in design_of(fit).groupings:
        levels = grouping.codes  # broadcasts to [patch, year]
        if (levels == levels[:, :1]).all():
            effects = means[first + np.broadcast_to(levels[:, 0], patches)]
            totals[grouping.term.process] = totals.get(grouping.term.process, 0) + effects
        first += grouping.count
    return totals
