"""What ``analyse`` returns for one species."""

import os
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dormancy.forks import refuse_if_forked
from dormancy.inference.intervals import Request
from dormancy.survey.fit import SurveyFit
from dormancy.survey.results.forecast import Scenario
from dormancy.survey.verdicts import tables
from dormancy.survey.verdicts.findings import AnalysisFindings
from dormancy.survey.verdicts.study import Study
from dormancy.tables.files import write_whole


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What ``analyse`` found for one species. ``print(analysis)`` sums it up."""

    _study: Study

    @property
    def verdicts(self) -> pl.DataFrame:
        """A row per ``question``: its ``answer`` and ``reason``, and the model's ``probability``.

        An answer is "yes", "not shown" or, for dormancy, "possible". The size of the effect is a
        ``rate``, with its ``estimate``, ``lower`` and ``upper``.
        ``holds_throughout`` says whether every choice in ``sensitivity`` gives the same answer.
        It is null if none was tried, or if the sampler did not settle under one.
        """
        refuse_if_forked()
        return tables.verdicts(self._study)

    @property
    def comebacks(self) -> pl.DataFrame:
        """A row per ``time`` in which the plants failed everywhere, and from which they came back.

        ``before`` is the highest share of patches with plants in the five surveyed years before it,
        ``during`` is its own share, and ``after`` the next year's.
        """
        refuse_if_forked()
        return tables.comebacks(self._study)

    @property
    def fit(self) -> SurveyFit:
        """The fit behind the verdicts, for rates, the bank, forecasts and scenarios."""
        return SurveyFit(self._study.fit)

    @property
    def sensitivity(self) -> pl.DataFrame | None:
        """The answers and rates under each ``choice`` of classes and law; None if not asked for."""
        return tables.sensitivity(self._study)

    @property
    def published(self) -> pl.DataFrame:
        """The rates of the published model, which has no random effects."""
        return tables.published(self._study)

    def report(self, path: str | os.PathLike[str], *, scenario: Scenario | None = None) -> Path:
        """Write the report as one offline HTML file; ``scenario`` is that of its forecast."""
        return write_whole(path, self._findings(scenario).page().html())

    def _findings(self, scenario: Scenario | None = None) -> AnalysisFindings:
        refuse_if_forked()
        study = self._study
        request = Request(study.level, seed=study.fit.seed)
        return AnalysisFindings(study.fit, request, scenario or Scenario(), study)

    def __repr__(self) -> str:
        return self._findings().text()

    def _repr_html_(self) -> str:
        return self._findings().brief().html(whole=False)
