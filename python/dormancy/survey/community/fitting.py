"""One model fitted to many species."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dormancy.display.statements import LONGEST
from dormancy.errors import (
    ConvergenceWarning,
    DataError,
    IdentifiabilityWarning,
    MisfitWarning,
    ModelError,
    choice,
    whole,
)
from dormancy.forks import refuse_if_forked
from dormancy.inference.diagnosis import fit_and_diagnose
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.intervals import Request, check_credible, coefficient_columns
from dormancy.inference.journal import Folder, Record, at_default
from dormancy.inference.objective import Objective
from dormancy.inference.parameters import named_values
from dormancy.inference.saved import check_loglik, estimate_from_dict, estimate_to_dict
from dormancy.inference.seeds import checked_seed
from dormancy.inference.tasks import Runner
from dormancy.survey.community.each_species import for_each, too_few
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.results import rates
from dormancy.survey.results.questions import reduced
from dormancy.tables.where import several

#: The rates by which species are clustered.
STRATEGY = ("survival", "colonisation", "germination")
#: The most groups of species that are made, unless more are asked for.
_MAX_GROUPS = 6
#: Warnings that keep a species out of the groups, and out of the counts of the summary.
_SERIOUS_WARNINGS = (ConvergenceWarning, IdentifiabilityWarning, MisfitWarning)

_FIRST_COLUMNS = {
    "species": pl.String,
    "status": pl.String,
    "reason": pl.String,
    "surveyed": pl.Int64,
    "occupied": pl.Int64,
    "classes": pl.Int64,
    "converged": pl.Boolean,
    "doubtful": pl.Boolean,
}
#: Columns that the table has even if no species was fitted.
_REQUIRED_FIGURES = (
    "loglik",
    "aic",
    *(f"rate_{rate}{end}" for rate in STRATEGY for end in ("", "_lower", "_upper")),
)


@dataclass(frozen=True)
class SharedFitSettings:
    """The model, fitting options and kind of interval that every species gets."""

    model: LifeCycle
    options: Options
    request: Request
    min_occupied: int

    @property
    def sampled(self) -> bool:
        return self.model.needs_sampler or self.options.method in ("nuts", "gibbs")


def fit_all(
    plan: SharedFitSettings,
    surveys: Mapping[str, Survey | DataError],
    runner: Runner,
    folder: Folder,
) -> dict[str, Record]:
    """For each species, its row of the table and its fit in saved form, if it has one."""
    if not isinstance(plan.model, LifeCycle):
        raise ModelError(
            f"This needs an abundance or occupancy model; got {type(plan.model).__name__}."
        )
    checked_seed(plan.options.seed)
    plan = replace(
        plan,
        options=replace(plan.options, threads=1),
        request=replace(plan.request, runner=Runner(threads=1)),
    )
    asked = {
        n: getattr(plan.request, n) for n in ("level", "method", "groups", "replicates", "seed")
    }
    return for_each(
        partial(_fit, plan),
        surveys,
        check=partial(_check, plan),
        settings={
            "model": [plan.model.kind, plan.model.settings],
            **vars(plan.options),
            # The last three entries are unused, but keep the hash equal to that of saved folders.
            "intervals": {**asked, "runner": None, "doubts": [], "quiet": False},
            "min_occupied": plan.min_occupied,
        },
        defaults=at_default(plan.options),
        reopen=lambda record: check_loglik(estimate_from_dict(plan.model, record["fit"]), False),
        scarcity=partial(too_few, whole("min_occupied", plan.min_occupied, 1)),
        runner=runner,
        folder=folder,
    )


def _check(plan: SharedFitSettings, survey: Survey) -> None:
    """Raise any error that these options would cause on this survey, without fitting."""
    options, request = plan.options, plan.request
    likelihood = plan.model.prepare(survey, 1)
    likelihood.check_estimable()
    choice("method", options.method, likelihood.methods())
    fixed = named_values("fixed", {} if options.fixed is None else options.fixed, likelihood.names)
    if plan.sampled:
        check_credible(request.method)
    if not plan.model.random_terms:  # check the starts, which have no standard deviations
        options.points(Objective(likelihood, fixed, plan.model.penalty), 1)
    options.most(1)  # checks the number of iterations
    if reason := likelihood.refusal(request.method):
        raise ModelError(f'method="{request.method}" {reason}')
    if request.groups:
        likelihood.groups(several(request.groups))


def _fit(plan: SharedFitSettings, survey: Survey) -> Record:
    fit = fit_and_diagnose(plan.model, survey, plan.options)
    return {"row": _figures(plan, fit), "fit": estimate_to_dict(fit)}


def _figures(plan: SharedFitSettings, fit: Estimate) -> dict[str, Any]:
    """A fitted species' row of the table."""
    row: dict[str, Any] = {"converged": fit.converged, "loglik": fit.loglik}
    row["aic"] = fit.aic if fit.posterior is None else None
    # A sampled fit warns of even a few divergences, so only `converged` judges its convergence.
    kinds = _SERIOUS_WARNINGS if fit.posterior is None else _SERIOUS_WARNINGS[1:]
    row["doubtful"] = not fit.converged or any(isinstance(w, kinds) for w in fit.warnings)
    for question, simpler in reduced(plan.model).items():
        row[f"{question}_delta_aic"] = _aic_without(simpler, fit, plan.options)
    request = replace(plan.request, warnings=[], quiet=True)
    for rate in rates.rate_rows(fit, request, []):
        row |= _prefixed(f"rate_{rate.pop('rate')}", rate)
    columns = coefficient_columns(fit, request)
    for index, name in enumerate(fit.names):
        row |= _prefixed(name, {column: values[index] for column, values in columns.items()})
    row["doubtful"] |= (row["rate_lifetime"] or 0) > LONGEST  # survival is at its boundary
    if request.method == "profile":  # profiling may have found a higher maximum
        row["doubtful"] |= any(isinstance(w, ConvergenceWarning) for w in request.warnings)
    return {**row, "warnings": " ".join(request.warnings_of(fit))}


def _prefixed(name: str, figures: Mapping[str, float]) -> dict[str, float | None]:
    """An estimate as the column ``name``, and its limits as ``name_lower`` and so on."""
    columns = {}
    for figure, value in figures.items():
        column = name if figure == "estimate" else f"{name}_{figure}"
        columns[column] = None if np.isnan(value) else float(value)
    return columns


def _aic_without(simpler: LifeCycle, fit: Estimate, options: Options) -> float | None:
    """How far AIC rises without a process; None for sampled fits, which have no AIC."""
    if fit.draws is not None:
        return None
    names = simpler.prepare(fit.data, 1).names
    fixed = {name: value for name, value in (options.fixed or {}).items() if name in names}
    starts = options.starts if isinstance(options.starts, int) else None
    return estimate(simpler, fit.data, replace(options, fixed=fixed, starts=starts)).aic - fit.aic


def table(records: Mapping[str, Record]) -> pl.DataFrame:
    rows = [{"species": name, **record["row"]} for name, record in records.items()]
    figures = dict.fromkeys([*(key for row in rows for key in row), *_REQUIRED_FIGURES], pl.Float64)
    rest = {
        key: kind
        for key, kind in figures.items()
        if key not in _FIRST_COLUMNS and key != "warnings"
    }
    return pl.DataFrame(rows, {**_FIRST_COLUMNS, **rest, "warnings": pl.String})


def strategies(species: pl.DataFrame, count: int | None) -> pl.DataFrame:
    """Ward's clustering of the rates, each kept within 0 and 1 and scaled by its spread.

    Species whose rates are undetermined or doubtful are left out. Without ``count``, the tree is
    cut at its widest gap. Groups are numbered by falling survival.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    refuse_if_forked()
    known = species.drop_nulls([f"rate_{rate}_lower" for rate in STRATEGY]).filter(doubtful=False)
    known = known.select("species", *(pl.col(f"rate_{rate}").alias(rate) for rate in STRATEGY))
    if count is not None and whole("The number of groups", count, 1) > len(known):
        raise ModelError(
            f"Only {len(known)} species have determined rates, too few for {count} groups."
        )
    labels: Sequence[int] = [1] * len(known)
    if len(known) > 2 or count == 2:
        values = known.select(STRATEGY).to_numpy().clip(0, 1)
        tree = linkage(values / np.maximum(values.std(axis=0), 1e-9), "ward")
        gaps = -np.diff(tree[::-1, 2][:_MAX_GROUPS])
        labels = fcluster(tree, count or 2 + int(gaps.argmax()), "maxclust").tolist()
    typical = pl.col("survival").mean().over(pl.Series(labels, dtype=pl.Int64))
    return known.select(
        "species", typical.rank("dense", descending=True).cast(pl.Int64).alias("group"), *STRATEGY
    )
