"""Selecting the buried bags of a surveyed species, and estimating their carry-over."""

from typing import Any

import numpy as np

from dormancy.arrays import Flags
from dormancy.burial.data import Burial
from dormancy.burial.likelihood import BurialLikelihood
from dormancy.burial.profiles import ConfidenceRegion, Levels
from dormancy.errors import DataWarning, ModelError, listing, warn
from dormancy.inference.carry_over import CarryOver
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options
from dormancy.inference.intervals import Request
from dormancy.tables.covariates import Covariate
from dormancy.tables.messages import condition
from dormancy.tables.names import folded, is_named, mentions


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
    no_weibull = BurialLikelihood(data, "weibull", "~ 1").why_not_weibull()
    decay = "exponential" if no_weibull else fit.model.settings["decay"]
    groups = [name for name, covariate in variables.items() if _varies(covariate, bags)]
    request = Request(level, "robust" if groups else "profile", groups)
    model: Any = fit.model.replace(decay=decay, formula="~ 1")
    region = ConfidenceRegion(model.fit_quietly(data, Options(seed=fit.seed)), request)
    estimate, lower, upper = region.carry_over[0].tolist()
    columns = _species_columns(fit.data, species).values()
    held = (name for c in columns for at, name in enumerate(c.levels or ()) if at in c.values[bags])
    names = tuple(dict.fromkeys(held))
    result = CarryOver(estimate, lower, upper, data.last_lift(), data.sowing, len(data.rows), names)
    return result if region.fit.converged else None


def _species_columns(data: Burial, species: str | None) -> dict[str, Covariate]:
    """The factors that are named as a species column, or have ``species`` among their levels."""
    factors = {name: c for name, c in data.covariates.items() if c.levels}
    named = [name for name in factors if is_named("species", name) or mentions("species", name)]
    return {name: c for name, c in factors.items() if name in named or _matching(c, species).any()}


def _bags_of(fit: Estimate, terms: list[str], species: str | None, many: bool) -> Flags | None:
    """Which bags hold ``species``, or None if none does. ``terms`` are the formula's covariates.

    - If a bag is labelled ``species``, the bags with that label are used.
    - If there is no species column, all bags are used; with ``many``, that is an error.
    - If all bags have one other name, they are used with a warning, unless ``many``.
    - It is an error if the chosen bags mix species, or if the formula pools several species.
    """
    columns, every = _species_columns(fit.data, species), np.ones(len(fit.data.rows), dtype=bool)
    matches = [bags for factor in columns.values() if (bags := _matching(factor, species)).any()]
    mixed = [name for name, factor in columns.items() if _varies(factor, every)]
    if many and not columns:
        cause = "The buried seeds bear no species' name, so they match none among many."
        raise ModelError(cause, 'Give their file a column "species", spelt as in the survey.')
    if columns and species is not None and not matches:
        if mixed or many:
            return None
        names = listing(name for factor in columns.values() for name in factor.levels or ())
        warn(DataWarning(f'The buried seeds are of {names}, and were taken to be "{species}".'))
    bags = matches[0] if matches else every
    still_mixed = [name for name in mixed if _varies(columns[name], bags)]
    if still_mixed or (mixed and set(map(folded, terms)).isdisjoint(map(folded, mixed))):
        column = [*still_mixed, *mixed][0]
        held = columns[column].levels or ()
        term = column if column.isidentifier() else f"`{column}`"
        problem = "the survey names none of them" if still_mixed else "their formula pools them"
        one = condition("where", column, held[int(np.nanmin(columns[column].values[bags]))])
        cause = f"The buried seeds are of several species ({listing(held)}), and {problem}."
        other = "" if still_mixed else f'Or fit them with formula="~ {term}" (--formula).'
        raise ModelError(cause, f"Read only the right one, as with {one}.", other)
    return bags


def _matching(factor: Covariate, species: str | None) -> Flags:
    """The bags whose ``factor`` is ``species``. Failing an exact match, case is ignored."""
    levels = factor.levels or ()
    alike = [at for at, name in enumerate(levels) if species and folded(name) == folded(species)]
    return np.isin(factor.values[:, 0], [levels.index(species)] if species in levels else alike)


def _varies(covariate: Covariate, bags: Flags) -> bool:
    return len(np.unique(covariate.labels.values[bags])) > 1
