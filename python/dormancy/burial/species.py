"""Selecting the buried bags of a surveyed species, and estimating their carry-over."""

from typing import Any

import numpy as np

from dormancy.arrays import Flags
from dormancy.burial.levels import Levels
from dormancy.burial.likelihood import BurialLikelihood
from dormancy.burial.profiles import Region
from dormancy.errors import DataWarning, ModelError, listing, warn
from dormancy.inference.carry_over import CarryOver
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options
from dormancy.inference.intervals import Request
from dormancy.tables.covariates import Covariate
from dormancy.tables.names import folded, is_named, mentions
from dormancy.tables.questions import condition


def carry_over(fit: Estimate, species: str | None, level: float, many: bool) -> CarryOver | None:
    """The share of the species' seeds that last a year, or None if it cannot be estimated.

    One decay curve is refitted to that species' bags alone. Covariates of the original formula
    that vary among them, such as the site, define the clusters of a robust interval. ``many`` is
    true when each species of a community is analysed in turn.
    """
    variables = Levels(fit).likelihood.variables
    if (bags := _bags_of(fit, list(variables), species, many)) is None:
        return None
    if (data := fit.data._take(bags)).sowing and not (data.counts > 0).any():
        return None
    too_few_lifts = BurialLikelihood(data, "weibull", "~ 1").against_weibull()
    decay = "exponential" if too_few_lifts else fit.model.settings["decay"]
    groups = [name for name, covariate in variables.items() if _varies(covariate, bags)]
    request = Request(level, "robust" if groups else "profile", groups)
    model: Any = fit.model.replace(decay=decay, formula="~ 1")
    region = Region(model.fit_quietly(data, Options(seed=fit.seed)), request)
    estimate, lower, upper = region.carry_over[0].tolist()
    named = [c for n, c in data.covariates.items() if c.levels and mentions("species", n)]
    names = tuple(str(name) for c in named for name in np.unique(c.to_numpy()))
    found = CarryOver(estimate, lower, upper, data.last_lift(), data.sowing, len(data.rows), names)
    return found if region.fit.converged else None


def _bags_of(fit: Estimate, terms: list[str], species: str | None, many: bool) -> Flags | None:
    """Which bags hold ``species``, or None if none does. ``terms`` are the formula's covariates.

    A species column is a factor that is named as one, or has ``species`` among its levels.
    - If a bag is labelled ``species``, the bags with that label are used.
    - If there is no species column, all bags are used; with ``many``, that is an error.
    - If all bags have one other name, they are used with a warning, unless ``many``.
    - It is an error if the chosen bags mix species, or if the formula pools several species.
    """
    known = {name: covariate for name, covariate in fit.data.covariates.items() if covariate.levels}
    every = np.ones(len(fit.data.rows), dtype=bool)
    bearing = {name: bags for name, c in known.items() if (bags := _bearing(c, species)).any()}
    columns = [n for n in known if n in bearing or is_named("species", n) or mentions("species", n)]
    mixed = [name for name in columns if _varies(known[name], every)]
    if many and not columns:
        cause = "The buried seeds bear no species' name, so they match none among many."
        raise ModelError(cause, 'Give their file a column "species", spelt as in the survey.')
    if columns and species is not None and not bearing:
        if mixed or many:
            return None
        names = listing(name for column in columns for name in known[column].levels or ())
        warn(DataWarning(f'The buried seeds are of {names}, and were taken to be "{species}".'))
    bags = next(iter(bearing.values()), every)
    unsplit = [name for name in mixed if _varies(known[name], bags)]
    if unsplit or (mixed and set(map(folded, terms)).isdisjoint(map(folded, mixed))):
        column = [*unsplit, *mixed][0]
        held, term = known[column].levels or (), column if column.isidentifier() else f"`{column}`"
        problem = "the survey names none of them" if unsplit else "their formula pools them"
        one = condition("where", column, held[int(np.nanmin(known[column].values[bags]))])
        cause = f"The buried seeds are of several species ({listing(held)}), and {problem}."
        other = "" if unsplit else f'Or fit them with formula="~ {term}" (--formula).'
        raise ModelError(cause, f"Read only the right one, as with {one}.", other)
    return bags


def _bearing(factor: Covariate, species: str | None) -> Flags:
    """The bags whose ``factor`` is ``species``. Failing an exact match, case is ignored."""
    levels = factor.levels or ()
    alike = [at for at, name in enumerate(levels) if species and folded(name) == folded(species)]
    return np.isin(factor.values[:, 0], [levels.index(species)] if species in levels else alike)


def _varies(covariate: Covariate, bags: Flags) -> bool:
    return len(np.unique(covariate.labels.values[bags])) > 1
