"""The table of a trial's rates (viability, emergence, times, survival), by factor level.

The helpers edit an array ``table[(estimate, lower, upper), level, rate]`` in place. Its first two
rates are viability and emergence, and survival, if the model has it, is the last.

A "set" is a dish, or a seed followed alone. Sets with the same covariates and degree days form a
"class".
"""

import numpy as np
import polars as pl

from dormancy.arrays import Floats
from dormancy.errors import MisfitWarning, listing, whole
from dormancy.germination.data.times import in_days
from dormancy.germination.data.trial import Trial
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.results import diagnosis, rate_intervals
from dormancy.germination.results.levels import (
    By,
    Level,
    design_of,
    formula_for,
    levels,
    levels_by,
    stacked,
)
from dormancy.germination.results.rate_values import Rates, emergence_times, median_of_viable
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import Request

#: The default age, in days, to which seedlings' survival is given.
DAY = 30
#: A viability of 100% is reported only if at least this share emerged. Our own choice.
_NEARLY_ALL = 0.9
#: Emergence is near its boundary if fewer seeds than this germinated, or fewer failed to.
_FEW = 5
_ESTIMATE, _LOWER, _UPPER = range(3)


def survival_age(trial: Trial, day: int | None, option: str = "day") -> int:
    """The days after germination to which survival is given. The trial must last that long."""
    last = int(np.ceil(in_days(trial.days.max(), trial.time_unit)))
    return min(DAY, last) if day is None else whole(option, day, 1, last)


def table_of_rates(fit: Estimate, request: Request, by: By, day: int | None) -> pl.DataFrame:
    design = design_of(fit)
    age = survival_age(design.trial, day)
    rates = Rates(fit, levels_by(design, by), age)
    with np.errstate(all="ignore"):
        table = rate_intervals.from_model(rates, request)
    if fit.method != "given":  # the parameters were fitted to these data
        _blank_unknown(rates, table)
        _fill_boundaries(rates, request, table)
        if not design.is_daily_law:
            _without_a_curve(rates, request, table)
    _warn_of_shared_curves(design, request, rates.levels)
    columns = [
        {"rate": rates.names, "estimate": estimate, "lower": lower, "upper": upper}
        for estimate, lower, upper in table.swapaxes(0, 1)
    ]
    return stacked(rates.levels, [pl.DataFrame(each, nan_to_null=True) for each in columns])


def _blank_unknown(rates: Rates, table: Floats) -> None:
    """Set to NaN the rates that the data do not determine."""
    fit, design, chosen = rates.fit, rates.design, rates.levels
    seen = design.counts.sum(axis=(1, 2))
    table[:, [not seen[level.sets].any() for level in chosen]] = np.nan
    # Unseen deaths can push viability to 1, where the other rates only look precise.
    unknown = [level for at, level in enumerate(chosen) if np.isnan(table[_ESTIMATE, at, 0])]
    table[:, [chosen.index(level) for level in diagnosis.mostly_unseen(fit, unknown)]] = np.nan
    if not design.is_daily_law and fit.objective.free[design.slices["viability"]].all():
        # A mean over treatments at 0% and at 100% would seem to be known exactly. So blank any
        # interval that is far narrower than a binomial standard error.
        widths = table[_UPPER, :, :2] - table[_LOWER, :, :2]
        shares = table[_ESTIMATE, :, :2]
        binomial_errors = np.sqrt(shares * (1 - shares) / design.trial.sown.sum())
        table[:, :, :2][:, widths < 0.2 * binomial_errors] = np.nan
    if diagnosis.deaths_unseen(fit):
        table[:, :, -1] = np.nan


def _without_a_curve(rates: Rates, request: Request, table: Floats) -> None:
    """Where viability or steepness diverges, blank the times or take them from the visits."""
    fit, trial = rates.fit, rates.design.trial
    table[:, np.isnan(table[_ESTIMATE, :, 0]), rates.names.index(median_of_viable(trial))] = np.nan
    for level in diagnosis.step_like(fit, rates.levels):
        rows = table[:, rates.levels.index(level)]
        rows[:, np.equal(rates.processes, "midpoint")] = np.nan
        for name, part in emergence_times(trial).items() if rates.deathless else ():
            quantile = rate_intervals.between_visits(fit, request, level, part)
            rows[:, rates.names.index(name)] = quantile


def _fill_boundaries(rates: Rates, request: Request, table: Floats) -> None:
    """With viability at or near 0% or 100%, Wald intervals for emergence are invalid.

    Emergence then comes straight from the counts, unless seedlings may have died unseen.
    """
    fit, design, seen = rates.fit, rates.design, rates.design.new_seedlings.sum(axis=1)
    own_curves = design.saturated and design.n_classes >= len(rates.levels)
    for at, level in enumerate(rates.levels):
        viability, emergence = table[:, at, 0], table[:, at, 1]
        emerged, failed = seen[level.sets].sum(), (design.trial.sown - seen)[level.sets].sum()
        near_boundary = own_curves and not design.is_daily_law and min(emerged, failed) < _FEW
        undetermined = np.isnan(table[_ESTIMATE, at, :2]).any()
        if not failed or (rates.deathless and (near_boundary or undetermined)):
            emergence[:] = rate_intervals.binomial_emergence(fit, request, level)
            share, lower, _ = emergence
            if not failed or (share >= _NEARLY_ALL and diagnosis.fully_viable(fit, [level])):
                viability[:] = 1.0, lower, np.nan if np.isnan(lower) else 1.0
        elif np.isnan(viability[_ESTIMATE]) and not np.isnan(emergence).any():
            # The limits treated viability as known, so widen the lower one to that of the counts.
            lower = rate_intervals.binomial_emergence(fit, request, level)[_LOWER]
            emergence[_LOWER] = min(emergence[_LOWER], lower)
        # Cap each lower limit at the exact binomial one for all the seeds emerging.
        seeds = emerged + failed if own_curves else design.trial.sown.sum()
        table[_LOWER, at, :2] = np.minimum(table[_LOWER, at, :2], request.tails[0] ** (1 / seeds))
        if not design.is_daily_law:  # a seed that germinated was viable
            viability[_LOWER:] = np.maximum(viability[_LOWER:], emergence[_LOWER:])


def _warn_of_shared_curves(design: TrialDesign, request: Request, chosen: list[Level]) -> None:
    """Warn of rates by a covariate that is in no formula, whose levels would look alike."""
    asked = dict.fromkeys(name for level in chosen for name in level.values)
    if names := [name for name in asked if _share_a_curve(design, levels(design, [name]))]:
        formula = formula_for(design.trial, [*design.factors, *names])
        which = "all levels" if design.n_classes == 1 else "levels that differ only in that"
        request.add_warning(
            MisfitWarning(
                f"No formula has {listing(names)}, so {which} share one fitted curve. For a "
                f'curve each, give formula="{formula}" (--formula).'
            )
        )


def _share_a_curve(design: TrialDesign, among: list[Level]) -> bool:
    classes = [np.unique(design.classes[level.sets]) for level in among]
    return sum(map(len, classes)) > design.n_classes
