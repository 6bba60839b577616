"""``fit_many``, which fits one model to many species, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from dormancy.display.findings import Presentable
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
from dormancy.inference.journal import Folder, Record, fields_at_default
from dormancy.inference.objective import Objective
from dormancy.inference.parameters import named_values
from dormancy.inference.saved import check_loglik, estimate_from_dict, estimate_to_dict
from dormancy.inference.search import Starts
from dormancy.inference.seeds import checked_seed
from dormancy.inference.tasks import Runner
from dormancy.survey.community.each_species import fitted_record, for_each, too_few
from dormancy.survey.community.findings import STRATEGY, CommunityFindings, unit_of
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.model.life_cycle import LifeCycle, reduced
from dormancy.survey.models import SurveyModel
from dormancy.survey.results import rates
from dormancy.survey.verdicts.model import MIN_OCCUPIED
from dormancy.tables.where import as_texts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The most groups of species that are made, unless more are asked for.
_MAX_GROUPS = 6
#: Warnings that mark a fit "doubtful", which keeps it out of the groups and the summary's counts.
_SERIOUS_WARNINGS = (IdentifiabilityWarning, MisfitWarning)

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
#: Survival, colonisation and germination: the table has these even if no species was fitted.
_STRATEGY_COLUMNS = [f"rate_{rate}{end}" for rate in STRATEGY for end in ("", "_lower", "_upper")]


@dataclass(frozen=True, eq=False, repr=False)
class Community(Presentable):
    """The fits of many species. ``community[name]`` is one species' whole fit."""

    _plan: "SharedFitSettings"
    _records: dict[str, Record]
    _unit: str  # what tells the surveys apart: the species, or a column such as the site

    def table(self) -> pl.DataFrame:
        """Return a row per species: its ``status`` and ``reason``, or else its figures.

        Those are ``loglik``, ``aic``, the rise in AIC without dormancy and without colonisation,
        each rate and each coefficient with its interval, and the ``warnings``.
        """
        rows = [{"species": name, **record["row"]} for name, record in self._records.items()]
        names = [*(name for row in rows for name in row), "loglik", "aic", *_STRATEGY_COLUMNS]
        figures = {name: pl.Float64 for name in names if name not in (*_FIRST_COLUMNS, "warnings")}
        return pl.DataFrame(rows, {**_FIRST_COLUMNS, **figures, "warnings": pl.String})

    def groups(self, count: int | None = None) -> pl.DataFrame:
        """Return each species' ``group`` of similar strategies, and the rates that placed it.

        Args:
            count: The number of groups. By default, Ward's tree is cut at its widest gap.
        """
        return _strategies(self.table(), count)

    def plot(self, *, groups: int | None = None) -> "Figure":
        """Return survival against colonisation with intervals, as a matplotlib figure.

        Args:
            groups: The number of groups to colour, as ``count`` is for the method ``groups``.
        """
        from dormancy.survey.community import plots

        return plots.strategies(self.table(), self.groups(groups))

    def __getitem__(self, name: str) -> SurveyFit:
        saved = fitted_record(self._records, name)["fit"]
        return SurveyFit(estimate_from_dict(self._plan.model, saved))

    def _findings(self) -> CommunityFindings:
        plan = self._plan
        return CommunityFindings(
            self.table(), plan.request.level, self._unit, plan.model, self.groups(), plan.sampled
        )


def fit_many(
    model: SurveyModel,
    surveys: Mapping[str, Survey],
    *,
    min_occupied: int = MIN_OCCUPIED,
    level: float = 0.95,
    intervals: str = "wald",
    groups: str | Sequence[str] | None = None,
    method: str = "auto",
    starts: Starts | None = None,
    fixed: Mapping[str, float] | None = None,
    iterations: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    executor: Any = None,
    out: Folder = None,
) -> Community:
    """Return the fits of one model to many surveys. One that is too rare, or fails, gets a reason.

    Options that suit no species raise a ``ModelError`` before any is fitted.

    Args:
        model: An ``AbundanceModel`` or an ``OccupancyModel``.
        surveys: Each species' survey by name, as from ``read_surveys``.
        min_occupied: The fewest patch-years with plants that a species needs to be fitted.
        level: The confidence level of the intervals.
        intervals: The ``method`` of ``fit.coefficients``, such as "wald", "profile" or "robust".
        groups: For robust intervals, the columns whose levels may be correlated, such as "field".
        method: The algorithm, as for ``model.fit``, such as "direct", "em" or "nuts".
        starts: The number of starting points, or the points themselves. For a sampler, of chains.
        fixed: Parameters to hold at given values, by name.
        iterations: The most iterations from each start. For a sampler, the draws of each chain.
        seed: The seed of the random numbers. Each species gets the fit that it would get alone.
        threads: How many species are fitted at once. By default, one on each core.
        executor: A Dask client or a ``concurrent.futures.Executor``, to use in place of threads.
        out: A folder in which each finished species is saved. A later call fits only the
            species that are missing there, or whose data have changed.

    >>> import dormancy as dm
    >>> surveys = {"first": dm.example().survey, "unseen": dm.Survey.from_array([[0, 0]])}
    >>> dm.fit_many(dm.AbundanceModel(), surveys).table()["status"].to_list()
    ['fitted', 'too rare']
    """
    options = Options(method, starts, fixed, iterations, seed)
    request = Request(level, intervals, groups, seed=seed)
    plan = SharedFitSettings(model, options, request, min_occupied)
    return fit_all(plan, surveys, Runner(executor, threads), out)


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
    plan: SharedFitSettings, surveys: Mapping[str, Survey | DataError], runner: Runner, out: Folder
) -> Community:
    if not isinstance(plan.model, LifeCycle):
        raise ModelError(
            f"This needs an abundance or occupancy model; got {type(plan.model).__name__}."
        )
    checked_seed(plan.options.seed)
    request = replace(plan.request, runner=Runner(threads=1))
    plan = replace(plan, options=replace(plan.options, threads=1), request=request)
    asked = {n: getattr(request, n) for n in ("level", "method", "groups", "replicates", "seed")}
    records = for_each(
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
        defaults=fields_at_default(plan.options),
        reopen=lambda record: check_loglik(estimate_from_dict(plan.model, record["fit"]), False),
        scarcity=partial(too_few, whole("min_occupied", plan.min_occupied, 1)),
        runner=runner,
        folder=out,
    )
    return Community(plan, records, unit_of(surveys.values()))


def _check(plan: SharedFitSettings, survey: Survey) -> None:
    """Raise any error that these options would cause on this survey, without fitting."""
    options, request = plan.options, plan.request
    likelihood = plan.model.prepare(survey, 1)
    likelihood.check_estimable()
    choice("method", options.method, likelihood.methods())
    fixed = named_values("fixed", {} if options.fixed is None else options.fixed, likelihood.names)
    if plan.sampled:
        check_credible(request.method)
    if not plan.model.random_terms:  # starting values exist only without random terms
        options.points(Objective(likelihood, fixed, plan.model.penalty), 1)
    options.iteration_cap(1)  # checks the number of iterations
    if reason := likelihood.refusal(request.method):
        raise ModelError(f'method="{request.method}" {reason}')
    if request.groups:
        likelihood.groups(as_texts(request.groups))


def _fit(plan: SharedFitSettings, survey: Survey) -> Record:
    """A species' row of the table, and its fit in saved form."""
    fit = fit_and_diagnose(plan.model, survey, plan.options)
    row: dict[str, Any] = {"converged": fit.converged, "loglik": fit.loglik}
    row["aic"] = fit.aic if fit.posterior is None else None
    # A sampled fit warns of even a few divergences, so only `converged` judges its convergence.
    kinds = (ConvergenceWarning, *_SERIOUS_WARNINGS) if fit.posterior is None else _SERIOUS_WARNINGS
    row["doubtful"] = not fit.converged or any(isinstance(w, kinds) for w in fit.warnings)
    for question, simpler in reduced(plan.model).items():
        row[f"{question}_delta_aic"] = _aic_without(simpler, fit, plan.options)
    request = replace(plan.request, warnings=[], quiet=True)
    estimates = {f"rate_{rate.pop('rate')}": rate for rate in rates.rate_rows(fit, request, [])}
    columns = coefficient_columns(fit, request)
    for index, name in enumerate(fit.names):
        estimates[name] = {column: values[index] for column, values in columns.items()}
    for name, figures in estimates.items():
        for figure, value in figures.items():
            column = name if figure == "estimate" else f"{name}_{figure}"
            row[column] = None if np.isnan(value) else float(value)
    row["doubtful"] |= (row["rate_lifetime"] or 0) > LONGEST  # survival is at its boundary
    if request.method == "profile":  # profiling may have found a higher maximum
        row["doubtful"] |= any(isinstance(w, ConvergenceWarning) for w in request.warnings)
    row["warnings"] = " ".join(request.warnings_of(fit))
    return {"row": row, "fit": estimate_to_dict(fit)}


def _aic_without(simpler: LifeCycle, fit: Estimate, options: Options) -> float | None:
    """How far AIC rises without a process; None for sampled fits, which have no AIC."""
    if fit.draws is not None:
        return None
    names = simpler.prepare(fit.data, 1).names
    fixed = {name: value for name, value in (options.fixed or {}).items() if name in names}
    starts = options.starts if isinstance(options.starts, int) else None
    return estimate(simpler, fit.data, replace(options, fixed=fixed, starts=starts)).aic - fit.aic


def _strategies(species: pl.DataFrame, count: int | None) -> pl.DataFrame:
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
        gaps = -np.diff(tree[::-1, 2][:_MAX_GROUPS])  # between the heights of the last merges
        labels = fcluster(tree, count or 2 + int(gaps.argmax()), "maxclust").tolist()
    survival = pl.col("survival").mean().over(pl.Series(labels, dtype=pl.Int64))
    group = survival.rank("dense", descending=True).cast(pl.Int64).alias("group")
    return known.select("species", group, *STRATEGY)
