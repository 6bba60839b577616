"""``Analysis``: the verdicts on dormancy and colonisation that ``analyse`` gives for a species."""

import os
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dormancy.display.findings import Presentable
from dormancy.forks import refuse_if_forked
from dormancy.inference.intervals import Request
from dormancy.survey.fit import SurveyFit
from dormancy.survey.results.forecast import Scenario
from dormancy.survey.verdicts import tables
from dormancy.survey.verdicts.findings import AnalysisFindings, methods_in_words
from dormancy.survey.verdicts.study import Study
from dormancy.tables.files import write_whole


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Presentable):
    """What ``analyse`` found for one species. ``print(analysis)`` sums it up."""

    _study: Study

    @property
    def verdicts(self) -> pl.DataFrame:
        """A row per ``question``: its ``answer`` and ``reason``, and the model's ``probability``.

        An answer is "yes", "possible", "not shown" or, from buried seeds, "no". The size of the
        effect is a ``rate``, with its ``estimate``, ``lower`` and ``upper``.
        ``holds_throughout`` says whether every choice in ``sensitivity`` gives the same answer.
        It is null if none was tried, or if one did not converge or is within Monte Carlo error of
        another answer.
        ``probability_error`` is the Monte Carlo standard error of the probability.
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
        return tables.rate_table(self._study.published)

    @property
    def effects(self) -> pl.DataFrame:
        """What each ``covariate`` does to next year's share of patches with plants.

        A row gives the ``difference`` between a ``value`` and the ``baseline``, its ``lower`` and
        ``upper`` limits, and the ``probability`` that it is above 0.
        """
        return self._findings().effects

    def methods(self) -> str:
        """Return a paragraph on the methods, for a paper. The report lists the works it cites."""
        return methods_in_words(self._study)

    def report(self, path: str | os.PathLike[str], *, scenario: Scenario | None = None) -> Path:
        """Write the report as one offline HTML file, and return its path.

        Args:
            path: The file to write.
            scenario: The scenario of the report's forecast.
        """
        return write_whole(path, self._findings(scenario).html())

    def _findings(self, scenario: Scenario | None = None) -> AnalysisFindings:
        refuse_if_forked()
        study = self._study
        request = Request(study.level, seed=study.fit.seed)
        return AnalysisFindings(study.fit, request, scenario or Scenario(), study)
