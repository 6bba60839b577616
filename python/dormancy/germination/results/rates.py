"""The table of a trial's rates (viability, emergence, times, survival), by factor level."""

import numpy as np
import polars as pl

from dormancy.arrays import Floats
from dormancy.errors import MisfitWarning, listing, whole
from dormancy.germination.data.times import in_days
from dormancy.germination.data.trial import Trial
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.model.processes import DAILY
from dormancy.germination.results import diagnosis, rate_intervals, undetermined
from dormancy.germination.results.curves import with_levels_first
from dormancy.germination.results.levels import (
    By,
    Level,
    formula_for,
    groupings,
    levels,
    likelihood_of,
)
from dormancy.germination.results.rate_values import Rates, emergence_times, median_of_viable
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import Request

DAY = 30
#: A viability of 100% is reported only if at least this share emerged. Our own choice.
_NEARLY_ALL = 0.9
#: Emergence is near its boundary if fewer seeds than this germinated, or fewer failed to.
_FEW = 5


def survival_age(trial: Trial, day: int | None, option: str = "day") -> int:
    """The days after germination to which survival is quoted. The trial must last that long."""
    last = int(np.ceil(in_days(trial.days.max(), trial.time_unit)))
    return min(DAY, last) if day is None else whole(option, day, 1, last)


def rates(fit: Estimate, request: Request, by: By, day: int | None) -> pl.DataFrame:
    design = likelihood_of(fit).design
    quoted = Rates(design, survival_age(design.trial, day), design.deathless(fit.theta[None]))
    chosen = [level for names in groupings(design, by) for level in levels(design, names)]
    with np.errstate(all="ignore"):
        table = rate_intervals.modelled(fit, request, quoted, chosen)
    if fit.method != "given":
        _blank_unknown(fit, quoted, chosen, table)
        _fill_boundaries(fit, request, quoted, chosen, table)
        if design.model.timing != DAILY:
            _without_a_curve(fit, request, quoted, chosen, table)
    _warn_of_shared_curves(design, request, chosen)
    frames = [
        pl.DataFrame(
            {
                "rate": quoted.names,
                **dict(zip(("estimate", "lower", "upper"), table[:, at], strict=True)),
            },
            nan_to_null=True,
        ).with_columns(pl.lit(value).alias(name) for name, value in level.values.items())
        for at, level in enumerate(chosen)
    ]
    return with_levels_first(frames, 4)


def _blank_unknown(fit: Estimate, quoted: Rates, chosen: list[Level], table: Floats) -> None:
    """Set to NaN the rates that the data do not determine. ``table`` is
    [(estimate, lower, upper), level, rate], and its first rates are viability and emergence."""
    design = quoted.design
    seen = design.counts.sum(axis=(1, 2))
    table[:, [not seen[level.sets].any() for level in chosen]] = np.nan
    # Unseen deaths can push viability to 1, where the other rates only look precise.
    unknown = [level for at, level in enumerate(chosen) if np.isnan(table[0, at, 0])]
    table[:, [chosen.index(level) for level in diagnosis.mostly_unseen(fit, unknown)]] = np.nan
    if design.model.timing != DAILY and fit.objective.free[design.places["viability"]].all():
        # A mean of classes that lie at 0% and at 100% would seem to be known exactly.
        widths = table[2, :, :2] - table[1, :, :2]
        spreads = np.sqrt(table[0, :, :2] * (1 - table[0, :, :2]) / design.trial.sown.sum())
        table[:, :, :2][:, widths < 0.2 * spreads] = np.nan
    if diagnosis.deaths_unseen(fit):
        table[:, :, -1] = np.nan


def _without_a_curve(
    fit: Estimate, request: Request, quoted: Rates, chosen: list[Level], table: Floats
) -> None:
    """Where viability or steepness diverges, blank the times or take them from the visits."""
    trial = quoted.design.trial
    table[:, np.isnan(table[0, :, 0]), quoted.names.index(median_of_viable(trial))] = np.nan
    for level in undetermined.step_like(fit, chosen):
        rows = table[:, chosen.index(level)]
        rows[:, np.equal(quoted.processes, "midpoint")] = np.nan
        for name, part in emergence_times(trial).items() if quoted.deathless else ():
            rows[:, quoted.names.index(name)] = rate_intervals.between_visits(
                fit, request, level, part
            )


def _fill_boundaries(
    fit: Estimate, request: Request, quoted: Rates, chosen: list[Level], table: Floats
) -> None:
    """With viability at or near 0% or 100%, Wald intervals for emergence are invalid.

    Emergence then comes straight from the counts, unless seedlings may have died unseen.
    """
    design, seen = quoted.design, quoted.design.new.sum(axis=1)
    curve = design.model.timing != DAILY
    for at, level in enumerate(chosen):
        viability, emergence = table[:, at, 0], table[:, at, 1]
        up, down = seen[level.sets].sum(), (design.trial.sown - seen)[level.sets].sum()
        near = (
            curve and design.separate and len(design.curves) >= len(chosen) and min(up, down) < _FEW
        )
        if not down or (quoted.deathless and (near or np.isnan(table[0, at, :2]).any())):
            emergence[:] = rate_intervals.counted(fit, request, level)
            if not down or (
                emergence[0] >= _NEARLY_ALL and undetermined.fully_viable(fit, [level])
            ):
                viability[:] = 1.0, emergence[1], np.nan if np.isnan(emergence[1]) else 1.0
        elif np.isnan(viability[0]) and not np.isnan(emergence).any():
            # The limits treated viability as known, so widen the lower one to that of the counts.
            emergence[1] = min(emergence[1], rate_intervals.counted(fit, request, level)[1])
        # Cap each lower limit at the exact binomial one for all the seeds emerging.
        seeds = (
            up + down
            if design.separate and len(design.curves) >= len(chosen)
            else design.trial.sown.sum()
        )
        table[1, at, :2] = np.minimum(table[1, at, :2], request.tails[0] ** (1 / seeds))
        if curve:  # a seed that germinated was viable
            viability[1:] = np.maximum(viability[1:], emergence[1:])


def _warn_of_shared_curves(design: TrialDesign, request: Request, chosen: list[Level]) -> None:
    """Warn of rates by a covariate that is in no formula, whose levels would look alike."""
    asked = dict.fromkeys(name for level in chosen for name in level.values)
    if names := [name for name in asked if _share_a_curve(design, levels(design, [name]))]:
        formula = formula_for(design.trial, [*design.factors, *names])
        which = "all levels" if len(design.curves) == 1 else "levels that differ only in that"
        request.add_warning(
            MisfitWarning(
                f"No formula has {listing(names)}, so {which} share one fitted curve. For a "
                f'curve each, give formula="{formula}" (--formula).'
            )
        )


def _share_a_curve(design: TrialDesign, found: list[Level]) -> bool:
    classes = [np.unique(design.classes[level.sets]) for level in found]
    return sum(map(len, classes)) > len(design.curves)
