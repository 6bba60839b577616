"""Fitted and observed seedling curves, and each tracked seed's days of germination and death.

A "step" is a day, or an equal part of one, and a "stage" is a seedling's stage of development. A
``Level`` is the sets that share values of some factors; in ``events``, ``level`` is an interval's.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from dormancy.arrays import Floats, Integers
from dormancy.errors import ModelError
from dormancy.germination.data.times import singular
from dormancy.germination.model import curve
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.results.levels import (
    By,
    Level,
    design_of,
    levels_by,
    likelihood_of,
    stacked,
)
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import checked_level


def _classes(fit: Estimate) -> Iterator[tuple[Integers, Floats, Floats, Floats]]:
    """For each class of sets (dishes or seeds) with the same covariates and degree days: its sets,
    the log chance of germinating at each step, survival by age, and each stage's log chance by age.
    """
    design = design_of(fit)
    for which in range(design.n_classes):
        ln_born, alive, ln_stage = design.laws(fit.theta[None], which)
        yield np.flatnonzero(design.classes == which), ln_born[0], alive[0], ln_stage[0]


def expected(fit: Estimate) -> Floats:
    """The chance that a sown seed is a living seedling, as [set, visit, stage]."""
    design = design_of(fit)
    if likelihood_of(fit).is_time_to_event(fit.theta):
        return curve.germinated(design, fit.theta)[:, :, None]
    chances, steps = np.zeros(design.counts.shape), design.clock.steps(design.trial.days)
    for sets, ln_born, alive, ln_stage in _classes(fit):
        daily = [np.convolve(np.exp(ln_born), alive * stage) for stage in np.exp(ln_stage).T]
        chances[sets] = np.column_stack(daily)[steps[sets]]
    return chances * design.trial.visited[:, :, None]


def curves(fit: Estimate, by: By) -> pl.DataFrame:
    design, shares = design_of(fit), expected(fit)
    among = levels_by(design, by)
    return stacked(among, [_curve_of_level(design, shares, level) for level in among])


def _curve_of_level(design: TrialDesign, shares: Floats, level: Level) -> pl.DataFrame:
    trial = design.trial
    visited = trial.visited & level.sets[:, None]
    days, day = np.unique(trial.days[visited], return_inverse=True)
    sown = trial.sown[np.nonzero(visited)[0]]
    seeds = np.bincount(day, sown)

    def pooled(counts: Floats | Integers) -> Floats:
        return np.column_stack([np.bincount(day, stage) / seeds for stage in counts.T]).ravel()

    return pl.DataFrame(
        {
            singular(trial.time_unit): np.repeat(days, design.stages_seen),
            "stage": np.tile(np.arange(1, design.stages_seen + 1), len(days)),
            "seeds": np.repeat(seeds.astype(np.int64), design.stages_seen),
            "observed": pooled(design.counts[visited]),
            "fitted": pooled(shares[visited] * sown[:, None]),
        }
    )


def events(fit: Estimate, level: float) -> pl.DataFrame:
    design = design_of(fit)
    trial, tail = design.trial, (1 - checked_level(level)) / 2
    if trial.kind != "tracked":
        raise ModelError("Days of germination and death need seeds that were tracked one by one.")
    # Indexed as [seed, (germination, death), (median, lower, upper)].
    quantiles = np.full((len(trial.sets), 2, 3), np.nan)
    stages = design.counts @ np.arange(1, design.stages_seen + 1)
    steps = design.clock.steps(trial.days)
    for seeds, *laws in _classes(fit):
        for seed in seeds[stages[seeds].any(axis=1)]:
            visited = trial.visited[seed]
            posteriors = _posterior(steps[seed, visited], stages[seed, visited], *laws)
            for event, (days, weights) in enumerate(posteriors):
                cumulative = weights.cumsum() / weights.sum()
                quantiles[seed, event] = days[np.searchsorted(cumulative, [0.5, tail, 1 - tail])]
    names = [event + end for event in ("germination", "death") for end in ("", "_lower", "_upper")]
    times = design.clock.times(quantiles.reshape(-1, 6).T)
    frame = pl.DataFrame(dict(zip(names, times, strict=True)), nan_to_null=True)
    frame = frame if np.nansum(times % 1) else frame.cast(pl.Int64)
    return frame.insert_column(0, pl.Series("seed", trial.sets))


def _posterior(
    visits: Integers, stages: Integers, ln_born: Floats, alive: Floats, ln_stage: Floats
) -> Iterator[tuple[Integers, Floats]]:
    """The possible days of germination with their weights; then those of death, if it died."""
    seen = np.flatnonzero(stages)
    first, last = seen[0], seen[-1]
    born = np.arange(visits[first - 1] + 1 if first else 1, visits[first] + 1)
    logs = ln_born[born] + ln_stage[visits[seen] - born[:, None], stages[seen] - 1].sum(axis=1)
    weights = np.exp(logs - logs.max())
    if last + 1 == len(visits):
        yield born, weights * alive[visits[last] - born]
        return
    died = np.arange(visits[last] + 1, visits[last + 1] + 1)
    ages = died - born[:, None]
    # If the fall in survival rounds to 0 on every day, the floor makes those days equally likely.
    joint = weights[:, None] * np.maximum(alive[ages - 1] - alive[ages], 1e-300)
    yield born, joint.sum(axis=1)
    yield died, joint.sum(axis=0)
