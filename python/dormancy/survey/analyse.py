"""One call from a survey to verdicts that allow for good years and uneven ground."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, overload

import polars as pl

from dormancy.errors import DataError, ModelError, warn
from dormancy.forks import refuse_if_forked
from dormancy.inference.intervals import Request, checked_level
from dormancy.inference.journal import Folder, Record
from dormancy.inference.seeds import checked_seed
from dormancy.inference.tasks import Runner
from dormancy.survey.analysis.forecast import Scenario
from dormancy.survey.analysis.species import MIN_OCCUPIED, fitted_record
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.fitting.sampling import checked_iterations
from dormancy.survey.models import AbundanceModel
from dormancy.survey.verdicts import findings, many
from dormancy.survey.verdicts.study import Plan, Study, conduct
from dormancy.tables.files import write_whole
from dormancy.tables.where import several


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What ``analyse`` found for one species. ``print(analysis)`` sums it up."""

    _study: Study

    @property
    def verdicts(self) -> pl.DataFrame:
        """A row per ``question``: its ``answer`` and ``probability``, and the size of the effect.

        The size is a ``rate``, with its ``estimate``, ``lower`` and ``upper``.
        ``holds_throughout`` says whether every choice in ``sensitivity`` gives the same answer.
        It is null if none was tried, or if the sampler did not settle under one.
        """
        refuse_if_forked()
        return findings.verdicts(self._study)

    @property
    def fit(self) -> SurveyFit:
        """The fit behind the verdicts, for rates, the bank, forecasts and scenarios."""
        return SurveyFit(self._study.fit)

    @property
    def sensitivity(self) -> pl.DataFrame | None:
        """The answers and rates under each ``choice`` of classes and law; None if not asked for."""
        return findings.sensitivity(self._study)

    @property
    def published(self) -> pl.DataFrame:
        """The rates of the published model, which has no random effects."""
        return findings.published(self._study)

    def report(self, path: str | os.PathLike[str], *, scenario: Scenario | None = None) -> Path:
        """Write the report as one offline HTML file; ``scenario`` is that of its forecast."""
        return write_whole(path, self._findings(scenario).page().html())

    def _findings(self, scenario: Scenario | None = None) -> findings.AnalysisFindings:
        refuse_if_forked()
        study = self._study
        request = Request(study.level, seed=study.fit.seed)
        return findings.AnalysisFindings(study.fit, request, scenario or Scenario(), study)

    def __repr__(self) -> str:
        return self._findings().text()

    def _repr_html_(self) -> str:
        return self._findings().brief().html(whole=False)


@dataclass(frozen=True, eq=False, repr=False)
class Analyses:
    """What ``analyse`` found for many species. ``analyses[name]`` is one species' analysis."""

    _records: dict[str, Record]
    _level: float

    def table(self) -> pl.DataFrame:
        """Return a row per species: its ``status`` and ``reason``, or its answers and rates."""
        refuse_if_forked()
        return many.table(self._records)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the report as one offline HTML file, and return its path."""
        return write_whole(path, self._findings.page().html())

    def __getitem__(self, name: str) -> Analysis:
        return Analysis(Study.from_record(fitted_record(self._records, name)))

    @cached_property
    def _findings(self) -> many.ManyFindings:
        notes = [note for record in self._records.values() for note in record.get("notes", [])]
        tried = any(len(record.get("outcomes", ())) > 1 for record in self._records.values())
        return many.ManyFindings(self.table(), list(dict.fromkeys(notes)), self._level, tried)

    def __repr__(self) -> str:
        return self._findings.text()

    def _repr_html_(self) -> str:
        return self._findings.page(whole=False).html(whole=False)


@overload
def analyse(survey: Survey, **options: Any) -> Analysis: ...
@overload
def analyse(survey: Mapping[str, Survey | DataError], **options: Any) -> Analyses: ...
def analyse(  # type: ignore[misc]
    survey: Survey | Mapping[str, Survey | DataError],
    *,
    neighbours: Any = None,
    group: str | None = None,
    covariates: str | Sequence[str] = (),
    sensitivity: bool | None = None,
    iterations: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    threads: int | None = None,
    min_occupied: int = MIN_OCCUPIED,
    executor: Any = None,
    out: Folder = None,
) -> Analysis | Analyses:
    """Return verdicts on dormancy and colonisation, with the fit behind them.

    Emergence gets an effect of each year, group, group-year and patch, and of the ``covariates``.
    ``group`` names a column such as the field; by default groups come from the patch labels, or
    else from their positions. ``neighbours`` is as for a model, by default the 8 nearest patches.
    ``sensitivity`` repeats the analysis with other classes and laws; by default it does
    so for one survey, and not for many. ``iterations`` fixes the draws of each chain.

    Surveys by name, as from ``read_surveys``, are analysed one by one, on ``executor`` if one is
    given. With ``out``, each finished species is kept in that folder, and a later call resumes.

    >>> import dormancy as dm
    >>> found = dm.analyse(dm.example().survey, neighbours=dm.within(70), sensitivity=False)
    >>> found.verdicts.select("question", "answer").row(0)
    ('dormancy', 'yes')
    """
    if sensitivity is not None and not isinstance(sensitivity, bool):
        raise ModelError(f"sensitivity must be True or False; got {sensitivity!r}.")
    if group is not None and not isinstance(group, str):
        raise ModelError(f'group must be the name of one column, such as "field"; got {group!r}.')
    one = isinstance(survey, Survey)
    plan = Plan(
        None
        if neighbours is None
        else AbundanceModel(neighbours=neighbours).settings["neighbours"],
        group,
        several(covariates),
        one if sensitivity is None else sensitivity,
        checked_level(level),
        checked_seed(seed),
        threads,
        checked_iterations(iterations),
    )
    if not isinstance(survey, Survey):
        if not isinstance(survey, Mapping):
            raise DataError(
                "analyse needs a Survey from read_survey, or surveys by name from read_surveys; "
                f"got {type(survey).__name__}."
            )
        return Analyses(
            many.analyse_all(plan, survey, min_occupied, Runner(executor, threads), out), level
        )
    if out is not None:
        raise ModelError(
            "out= keeps the progress of many species. For one, use report or fit.save."
        )
    (study,) = Runner(executor, threads).map(partial(conduct, plan), [survey], "Analyses")
    for warning in study.fit.warnings:
        warn(warning)
    return Analysis(study)
