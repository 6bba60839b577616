"""A fit to a survey."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from dormancy.arrays import Classes
from dormancy.display.fit import Fit
from dormancy.errors import warn
from dormancy.forks import refuse_if_forked
from dormancy.inference import intervals
from dormancy.survey.data.survey import Survey
from dormancy.survey.report.findings import FORECAST_YEARS, SurveyFindings
from dormancy.survey.results import apply, bank, checks, forecast, random_effects, rates
from dormancy.survey.results.fitted import design_of
from dormancy.survey.results.forecast import SIMULATIONS, Scenario, Settings
from dormancy.survey.results.law_tables import law_table
from dormancy.tables.files import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Outlook(forecast.Outlook):
    __doc__ = forecast.Outlook.__doc__

    _survey: Survey

    def plot(self) -> "Figure":
        """Return the fans of every scenario, as a matplotlib figure."""
        from dormancy.survey.report.plots import fan

        return fan.fan(self.summary, self._survey)


class SurveyFit(Fit):
    """The fit of an ``AbundanceModel`` or an ``OccupancyModel``.

    >>> import dormancy as dm
    >>> fit = dm.AbundanceModel(neighbours=dm.within(70)).fit(dm.example().survey)
    >>> fit.rates().columns
    ['rate', 'estimate', 'lower', 'upper']
    >>> fit.bank().shape, fit.forecast(steps=3).shape
    ((1728, 9), (324, 8))
    """

    @property
    def survey(self) -> Survey:
        """The survey that the fit describes."""
        survey: Survey = self.data
        return survey

    def rates(
        self,
        *,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        method: str = "wald",
        groups: str | Sequence[str] | None = None,
        replicates: int = 1000,
        seed: int = 0,
        executor: Any = None,
    ) -> pl.DataFrame:
        """Return ``rate``, ``estimate``, ``lower`` and ``upper``, over the model's long run.

        There is a set of rows for each level of the factors in the formulas, or of those in
        ``by``; ``by=[]`` gives one set, under the survey's own covariates. ``at`` holds
        covariates at given values, as in ``{"rain": [100, 200]}``. ``method`` is as for
        ``coefficients``; "profile" holds the truth most reliably.
        """
        refuse_if_forked()
        request = self._request(level, method, groups, replicates, seed, executor)
        return rates.rates(self._estimate, request, by, at)

    def random_effects(self, *, level: float = 0.95) -> pl.DataFrame:
        """Return ``process``, ``group``, ``level``, ``estimate``, ``lower`` and ``upper``.

        There is a row for each level of each random term, on the link scale.
        """
        return random_effects.random_effects(self._estimate, level)

    def bank(self) -> pl.DataFrame:
        """Return the restored bank: ``patch``, ``time``, ``viterbi``, ``mean``, ``p0``, ``p1``, ...

        The bank of a year is the one that its plants come from, and one more year follows the
        survey. With persistence or migration the first year has no bank, and holds nulls.
        """
        refuse_if_forked()
        return bank.bank(self._estimate, bank.restored(self._estimate))

    def bank_paths(self, count: int = 100, *, seed: int = 0) -> Classes:
        """Return posterior draws of the whole bank, as ``[draw, patch, time]``."""
        return bank.bank_paths(self._estimate, count, seed)

    def empty_patches(self) -> pl.DataFrame:
        """Return the patches with no plants at their last visit, and their chance of ``seeds``."""
        refuse_if_forked()
        return bank.empty_patches(self._estimate, bank.restored(self._estimate))

    def emission_table(self, *, covariates: Mapping[str, Any] | None = None) -> pl.DataFrame:
        """Return the fitted law of the plants, with a row per class of each of its parents."""
        refuse_if_forked()
        return law_table(self._estimate, "emission", covariates)

    def transition_table(self, *, covariates: Mapping[str, Any] | None = None) -> pl.DataFrame:
        """Return the fitted law of next year's bank, by ``bank``, ``plants`` and ``neighbours``."""
        refuse_if_forked()
        return law_table(self._estimate, "transition", covariates)

    def forecast(
        self,
        steps: int = 1,
        *,
        of: str = "plants",
        covariates: Any = None,
        rotation: Mapping[str, Sequence[Any]] | None = None,
        uncertainty: bool = False,
        simulations: int = SIMULATIONS,
        seed: int = 0,
    ) -> pl.DataFrame:
        """Return ``patch``, ``time``, ``mode``, ``p0``, ``p1``, ... for the plants or the bank.

        The first year is exact, and later ones are simulated. ``covariates`` is a table, or maps
        names to ``future[patch, step]``; ``rotation`` maps names to values that repeat.
        ``uncertainty`` also averages over the uncertainty of the parameters. A fit by
        ``method="nuts"`` always does, and draws the random effects of each new year.
        """
        refuse_if_forked()
        scenario = Scenario(covariates=covariates, rotation=rotation)
        found = forecast.laws(
            self._estimate, of, scenario, Settings(steps, simulations, uncertainty, seed)
        )
        if of == "plants" and (doubt := forecast.doubt(self._estimate, scenario, steps)):
            warn(doubt)
        return forecast.table(self.survey, found)

    def scenarios(
        self,
        scenarios: Mapping[str, Scenario],
        *,
        steps: int = FORECAST_YEARS,
        level: float = 0.95,
        uncertainty: bool = False,
        simulations: int = SIMULATIONS,
        seed: int = 0,
    ) -> Outlook:
        """Return what each named ``Scenario`` leads to, all on the same random numbers."""
        refuse_if_forked()
        found = forecast.scenarios(
            self._estimate, scenarios, Settings(steps, simulations, uncertainty, seed), level
        )
        for scenario in scenarios.values():
            if doubt := forecast.doubt(self._estimate, scenario, steps):
                warn(doubt)
                break
        return Outlook(found.summary, found.patches, self.survey)

    def residuals(self, *, seed: int = 0) -> pl.DataFrame:
        """Return randomised one-step-ahead residuals, on the ``uniform`` and ``normal`` scales."""
        refuse_if_forked()
        return checks.residuals(self._estimate, seed)

    def check(self, *, replicates: int = 499, level: float = 0.95, seed: int = 0) -> pl.DataFrame:
        """Return statistics of the survey, beside their range in surveys simulated from the fit."""
        return pl.DataFrame(checks.statistic_rows(self._estimate, replicates, level, seed))

    def apply(self, survey: Survey) -> Self:
        """Return this fit on another survey, such as one with new years, without refitting."""
        return type(self)(apply.carried(self._estimate, survey))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        level: float = 0.95,
        method: str = "wald",
        groups: str | Sequence[str] | None = None,
        scenario: Scenario | None = None,
    ) -> Path:
        """Write the report as one offline HTML file; ``scenario`` is that of its forecast."""
        refuse_if_forked()
        return write_whole(
            path, self._findings(intervals.Request(level, method, groups), scenario).page().html()
        )

    def _findings(
        self, request: intervals.Request, scenario: Scenario | None = None
    ) -> SurveyFindings:
        return SurveyFindings(self._estimate, request, scenario or Scenario())

    def _plots(self) -> dict[str, Callable[..., "Figure"]]:
        from dormancy.survey.report.plots import diagnostics, effects, life_cycle, patches
        from dormancy.survey.report.plots.rates import effect_plot, rate_plot

        def effect(of: str = "", **options: Any) -> "Figure":
            values = rates.spanning(design_of(self._estimate, "rates"), of)
            return effect_plot(self.rates(at={of: values, **options.pop("at", {})}, **options), of)

        def years(level: float = 0.95) -> "Figure":
            return effects.years(random_effects.years(self._estimate, level))

        def bank_map(time: int | None = None) -> "Figure":
            return patches.bank_map(self.survey, self.bank(), time)

        def forecast_fan(scenario: Scenario | None = None, **options: Any) -> "Figure":
            return self.scenarios({"forecast": scenario or Scenario()}, **options).plot()

        return {
            "survey": lambda: patches.panels(self.survey),
            "bank": lambda: patches.panels(self.survey, self.bank()),
            "map": bank_map,
            "rates": lambda **options: rate_plot(self.rates(**options)),
            "effect": effect,
            "years": years,
            "patches": lambda: effects.patches(self.survey, random_effects.ground(self._estimate)),
            "checks": lambda **options: diagnostics.checks(self.check(**options), self.residuals()),
            "forecast": forecast_fan,
            "life-cycle": lambda: life_cycle.diagram(
                design_of(self._estimate, "a life cycle").model
            ),
        }
