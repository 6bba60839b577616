"""``fit_many``, which fits one model to many species, and its result."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from dormancy.inference.fitting import Options
from dormancy.inference.intervals import Request
from dormancy.inference.journal import Folder, Record
from dormancy.inference.saved import estimate_from_dict
from dormancy.inference.search import Starts
from dormancy.inference.tasks import Runner
from dormancy.survey.community import fitting
from dormancy.survey.community.each_species import fitted_record
from dormancy.survey.community.fits_report import CommunityFindings
from dormancy.survey.community.statuses import unit_of
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.models import SurveyModel
from dormancy.survey.verdicts.model import MIN_OCCUPIED
from dormancy.tables.files import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Community:
    """The fits of many species. ``community[name]`` is one species' whole fit."""

    _plan: fitting.SharedFitSettings
    _records: dict[str, Record]
    _unit: str

    def table(self) -> pl.DataFrame:
        """Return a row per species: its ``status`` and ``reason``, or else its figures.

        Those are ``loglik``, ``aic``, the rise in AIC without dormancy and without colonisation,
        each rate and each coefficient with its interval, and the ``warnings``.
        """
        return fitting.table(self._records)

    def groups(self, count: int | None = None) -> pl.DataFrame:
        """Return each species' ``group`` of similar strategies, and the rates that placed it.

        Args:
            count: The number of groups. By default, Ward's tree is cut at its widest gap.
        """
        return fitting.strategies(self.table(), count)

    def plot(self, *, groups: int | None = None) -> "Figure":
        """Return survival against colonisation with intervals, as a matplotlib figure.

        Args:
            groups: The number of groups to colour, as ``count`` is for the method ``groups``.
        """
        from dormancy.survey.community import plots

        return plots.strategies(self.table(), self.groups(groups))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the community's report as one offline HTML file, and return its path.

        Args:
            path: The file to write.
        """
        return write_whole(path, self._findings().html())

    def __getitem__(self, name: str) -> SurveyFit:
        saved = fitted_record(self._records, name)["fit"]
        return SurveyFit(estimate_from_dict(self._plan.model, saved))

    def _findings(self) -> CommunityFindings:
        plan = self._plan
        return CommunityFindings(
            plan.model, self.table(), self.groups(), plan.request.level, plan.sampled, self._unit
        )

    def __repr__(self) -> str:
        return self._findings().text()

    def _repr_html_(self) -> str:
        return self._findings().notebook()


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
    plan = fitting.SharedFitSettings(
        model,
        Options(method, starts, fixed, iterations, seed),
        Request(level, intervals, groups, seed=seed),
        min_occupied,
    )
    records = fitting.fit_all(plan, surveys, Runner(executor, threads), out)
    return Community(plan, records, unit_of(surveys.values()))
