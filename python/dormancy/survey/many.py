"""Many species at once, and the design of a study."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from dormancy.analysis import community
from dormancy.analysis import power as studies
from dormancy.analysis.intervals import Request
from dormancy.analysis.journal import Folder, Record
from dormancy.analysis.tasks import Runner
from dormancy.api.loading import restored
from dormancy.api.survey_fit import SurveyFit
from dormancy.api.survey_models import SurveyModel
from dormancy.data.files import write_whole
from dormancy.data.survey import Survey
from dormancy.errors import ModelError, suggestion
from dormancy.estimation.fitting import Options
from dormancy.estimation.search import Starts
from dormancy.models.life_cycle import LifeCycle
from dormancy.models.simulation import class_count
from dormancy.report.community import CommunityFindings
from dormancy.report.numbers import text_table
from dormancy.report.words import paragraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Community:
    """The fits of many species. ``community[name]`` is one species' whole fit."""

    _plan: community.Plan
    _records: dict[str, Record]

    def table(self) -> pl.DataFrame:
        """Return a row per species: its ``status`` and ``reason``, or else its figures.

        Those are ``loglik``, ``aic``, the rise in AIC without dormancy and without colonisation,
        each rate and each coefficient with its interval, and the ``warnings``.
        """
        return community.table(self._records)

    def groups(self, count: int | None = None) -> pl.DataFrame:
        """Return each species' ``group`` of similar strategies, and the rates that placed it."""
        return community.strategies(self.table(), count)

    def plot(self, *, groups: int | None = None) -> "Figure":
        """Return survival against colonisation with intervals, as a matplotlib figure."""
        from dormancy.report.plots import many

        return many.strategies(self.table(), self.groups(groups))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the community's report as one offline HTML file, and return its path."""
        return write_whole(path, self._findings.page().html())

    def __getitem__(self, species: str) -> SurveyFit:
        if species not in self._records:
            raise ModelError(
                f'There is no species "{species}". {suggestion(species, self._records)}'
            )
        record = self._records[species]
        if record["fit"] is None:
            raise ModelError(f'"{species}" has no fit. {record["row"]["reason"]}')
        fit: SurveyFit = restored(record["fit"])
        return fit

    @cached_property
    def _findings(self) -> CommunityFindings:
        return CommunityFindings(
            self._plan.model, self.table(), self.groups(), self._plan.request.level
        )

    def __repr__(self) -> str:
        return self._findings.text()

    def _repr_html_(self) -> str:
        return self._findings.page(whole=False).html(whole=False)


def fit_many(
    model: SurveyModel,
    surveys: Mapping[str, Survey],
    *,
    min_occupied: int = community.MIN_OCCUPIED,
    level: float = 0.95,
    intervals: str = "wald",
    groups: str | Sequence[str] | None = None,
    method: str = "auto",
    starts: Starts | None = None,
    fixed: Mapping[str, float] | None = None,
    seed: int = 0,
    threads: int | None = None,
    executor: Any = None,
    out: Folder = None,
) -> Community:
    """Return the fits of one model to many surveys. One that is too rare, or fails, gets a reason.

    ``method`` is that of ``fit``, and ``intervals`` is the ``method`` of ``coefficients``.
    With ``out``, each finished species is kept in that folder, and a later call resumes there.

    >>> import dormancy as dm
    >>> surveys = {"first": dm.example().survey, "unseen": dm.Survey.from_array([[0, 0]])}
    >>> fit_many(dm.AbundanceModel(), surveys).table()["status"].to_list()
    ['fitted', 'too rare']
    """
    plan = community.Plan(
        model,
        Options(method, starts, fixed, seed=seed),
        Request(level, intervals, groups, seed=seed),
        min_occupied,
    )
    return Community(plan, community.fit_all(plan, surveys, Runner(executor, threads), out))


@dataclass(frozen=True, eq=False, repr=False)
class Power:
    """What each design of a study can be expected to find."""

    _table: pl.DataFrame
    level: float

    def table(self) -> pl.DataFrame:
        """Return a row per design and question, with ``power`` and the median interval ``width``.

        Each has a Monte Carlo error. ``undetermined`` counts studies with no interval, and
        ``failed`` those with no fit; both count as infinitely wide, and the latter as no detection.
        """
        return self._table

    def plot(self) -> "Figure":
        """Return power and width against the size of the study, as a matplotlib figure."""
        from dormancy.report.plots import many

        return many.power(self._table, self.level)

    def __repr__(self) -> str:
        text = (
            f"Power is the share of {self._table['replicates'][0]} simulated studies in which a "
            f"likelihood-ratio test at the {100 * (1 - self.level):.3g}% level finds the "
            "process. "
            f"Width is the median width of its coefficient's {100 * self.level:g}% interval; it "
            "is missing where half of the studies give none."
        )
        return f"{paragraph(text)}\n\n{text_table(self._table.drop('replicates'))}"


def power(
    model: SurveyModel | SurveyFit,
    params: Mapping[str, float] | None = None,
    *,
    patches: int | Iterable[int],
    times: int | Iterable[int],
    missing: float | Iterable[float] = 0.0,
    n_classes: int | None = None,
    like: Survey | None = None,
    replicates: int = studies.REPLICATES,
    level: float = 0.95,
    seed: int = 0,
    threads: int | None = None,
    executor: Any = None,
    out: Folder = None,
) -> Power:
    """Return the chance of detecting dormancy and colonisation, for each design in a grid.

    Give a model and its ``params``, or a pilot fit, whose values ``params`` may change. Patches
    lie on a square grid of spacing 1, or repeat the layout and covariates of the pilot or of
    ``like``. With ``out``, finished batches are kept in that folder, and a later call resumes.

    >>> import dormancy as dm
    >>> pilot = dm.AbundanceModel(neighbours=dm.within(70)).fit(dm.example().survey)
    >>> power(pilot, patches=[27, 216], times=10, replicates=4).table().shape
    (4, 11)
    """
    stated: Any = model
    if isinstance(model, SurveyFit):
        stated, params, like = (
            model.model,
            {**model.params, **(params or {})},
            like or model.reference or model.survey,
        )
    if not isinstance(stated, LifeCycle) or params is None:
        raise ModelError("Give a pilot fit of a survey, or a model of one with its params.")
    if like is not None and n_classes not in (None, like.n_classes):
        raise ModelError(f"The survey has {like.n_classes} classes, so leave out n_classes=.")
    classes = like.n_classes if like else class_count(stated.kind, n_classes)
    fixed = tuple(model.fixed) if isinstance(model, SurveyFit) else ()
    study = studies.Study(stated, dict(params), classes, like, level, seed, fixed)
    return Power(
        studies.power(study, (patches, times, missing), replicates, Runner(executor, threads), out),
        level,
    )
