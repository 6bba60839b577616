"""``SurveyFit``: a model fitted to a survey, with its rates, seed bank, forecasts and checks."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from dormancy.arrays import Classes
from dormancy.base.fit import Fit
from dormancy.errors import warn, whole
from dormancy.forks import refuse_if_forked
from dormancy.inference.intervals import Request
from dormancy.survey.data.survey import Survey
from dormancy.survey.outlook import Outlook
from dormancy.survey.report.findings import FORECAST_YEARS, SurveyFindings
from dormancy.survey.results import apply, bank, checks, forecast, random_effects, rates
from dormancy.survey.results.fitted import design_of
from dormancy.survey.results.forecast import SIMULATIONS, Scenario, Settings
from dormancy.survey.results.law_tables import law_table
from dormancy.survey.results.random_effects import by_patch
from dormancy.survey.results.rate_sets import spanning
from dormancy.survey.results.scenarios import RETURN_SIMULATIONS, Comparison, chance_of_return
from dormancy.tables.files import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

        Args:
            by: The factors that get a set of rows for each level: by default, those in the
                formulas. ``[]`` gives one set, under the survey's own covariates.
            at: Values at which to hold covariates, as in ``{"rain": [100, 200]}``.
            level, method, groups, replicates, seed, executor: As for ``coefficients``. The method
                "profile" has the most reliable coverage.
        """
        refuse_if_forked()
        request = self._request(level, method, groups, replicates, seed, executor)
        return rates.rates(self._estimate, request, by, at)

    def random_effects(self, *, level: float = 0.95) -> pl.DataFrame:
        """Return ``process``, ``group``, ``level``, ``estimate``, ``lower`` and ``upper``.

        There is a row for each level of each random term, on the link scale.

        Args:
            level: The level of the credible intervals.
        """
        return random_effects.random_effects(self._estimate, level)

    def bank(self) -> pl.DataFrame:
        """Return the restored bank: ``patch``, ``time``, ``viterbi``, ``mean``, ``p0``, ``p1``, ...

        The bank of a year is the one that its plants come from, and one more year follows the
        survey. If plants depend on last year's plants, the first year has no bank, and holds nulls.
        """
        refuse_if_forked()
        return bank.bank(self._estimate, bank.restored(self._estimate))

    def bank_paths(self, count: int = 100, *, seed: int = 0) -> Classes:
        """Return posterior draws of the whole bank, as ``[draw, patch, time]``.

        Args:
            count: The number of draws.
            seed: The seed of the random numbers.
        """
        return bank.bank_paths(self._estimate, count, seed)

    def empty_patches(self) -> pl.DataFrame:
        """Return the patches with no plants at their last visit, and their chance of ``seeds``."""
        refuse_if_forked()
        return bank.empty_patches(self._estimate, bank.restored(self._estimate))

    def emission_table(self, *, covariates: Mapping[str, Any] | None = None) -> pl.DataFrame:
        """Return the fitted law of the plants, by the classes that it is conditional on.

        Args:
            covariates: Their values by name. A factor that is left out gets rows for each level.
        """
        refuse_if_forked()
        return law_table(self._estimate, "emission", covariates)

    def transition_table(self, *, covariates: Mapping[str, Any] | None = None) -> pl.DataFrame:
        """Return the fitted law of next year's bank, by ``bank``, ``plants`` and ``neighbours``.

        Args:
            covariates: As for ``emission_table``.
        """
        refuse_if_forked()
        return law_table(self._estimate, "transition", covariates)

    def forecast(
        self,
        steps: int = 1,
        *,
        of: str = "plants",
        covariates: Any = None,
        rotation: Mapping[str, Sequence[Any]] | None = None,
        resample: bool = False,
        uncertainty: bool = False,
        simulations: int = SIMULATIONS,
        seed: int = 0,
    ) -> pl.DataFrame:
        """Return ``patch``, ``time``, ``mode``, ``p0``, ``p1``, ... for the plants or the bank.

        The first year is exact, and later ones are simulated.

        Args:
            steps: The number of years.
            of: "plants", or "bank" for the bank that each year's plants come from.
            covariates: Their future values, as for a ``Scenario``.
            rotation: Future values that repeat, as for a ``Scenario``.
            resample: Whether whole past years stand in for covariates that are not given.
            uncertainty: Whether to average over the uncertainty of the parameters. A fit by
                ``method="nuts"`` always does, and draws the random effects of each new year.
            simulations: The number of simulated futures.
            seed: The seed of the random numbers.
        """
        refuse_if_forked()
        scenario = Scenario(covariates=covariates, rotation=rotation, resample=resample)
        fit, settings = self._estimate, Settings(steps, simulations, uncertainty, seed)
        laws = forecast.laws(fit, of, scenario, settings)
        if of == "plants" and (warning := forecast.undetermined_warning(fit, scenario, steps)):
            warn(warning)
        return forecast.table(self.survey, laws)

    def scenarios(
        self,
        scenarios: Mapping[str, Scenario],
        *,
        steps: int = FORECAST_YEARS,
        by: str | None = None,
        level: float = 0.95,
        uncertainty: bool = False,
        simulations: int = SIMULATIONS,
        seed: int = 0,
    ) -> Outlook:
        """Return what each scenario leads to, and how it differs from the first.

        Args:
            scenarios: Each ``Scenario``, by name. They all run on the same random numbers.
            steps: The number of years.
            by: A column that groups the patches, such as the site, for ``outlook.groups``.
            level: The share of futures in a range, and the level of a contrast's interval.
            uncertainty: Whether the futures allow for the uncertainty of the parameters.
                Contrasts always do, and so does a fit by ``method="nuts"``.
            simulations: The number of simulated futures of each scenario.
            seed: The seed of the random numbers.
        """
        refuse_if_forked()
        settings = Settings(steps, simulations, uncertainty, seed)
        compared = Comparison(self._estimate, scenarios, settings, level, by)
        outlook = Outlook(compared.summary, compared.patches, compared.groups, compared)
        for warning in compared.warnings:
            warn(warning)
        return outlook

    def returns(
        self,
        years: int = FORECAST_YEARS,
        *,
        covariates: Any = None,
        rotation: Mapping[str, Sequence[Any]] | None = None,
        simulations: int = RETURN_SIMULATIONS,
        seed: int = 0,
    ) -> pl.DataFrame:
        """Return each ``patch``, its ``blank_years``, and the ``chance`` that plants come up in it.

        Blank years are the visits since it last had plants, or null if it never had any. After a
        long gap the chance can be twice too high, so read it beside ``survey.returns()``.
        A survey alone cannot tell when it is safe to stop looking: that takes buried seeds, and
        ``years_to_clear``.

        Args:
            years: The chance is that of any plants within so many years after the survey.
            covariates: Their future values, as for a ``Scenario``. Whole past years stand in for
                those that are not given.
            rotation: Future values that repeat, as for a ``Scenario``.
            simulations: The number of simulated futures of the neighbours and the years.
            seed: The seed of the random numbers.

        >>> import dormancy as dm
        >>> dm.AbundanceModel().fit(dm.example().survey).returns(years=5).columns
        ['patch', 'blank_years', 'chance']
        """
        refuse_if_forked()
        scenario = Scenario(covariates=covariates, rotation=rotation, resample=True)
        settings = Settings(whole("years", years, 1, 10_000), simulations, seed=seed)
        chances = chance_of_return(self._estimate, scenario, settings)
        if warning := forecast.undetermined_warning(self._estimate, scenario, settings.steps):
            warn(warning)
        return chances

    def residuals(self, *, seed: int = 0) -> pl.DataFrame:
        """Return randomised one-step-ahead residuals, on the ``uniform`` and ``normal`` scales.

        Args:
            seed: The seed of the random numbers that spread each residual within its class.
        """
        refuse_if_forked()
        return checks.residuals(self._estimate, seed)

    def check(self, *, replicates: int = 499, level: float = 0.95, seed: int = 0) -> pl.DataFrame:
        """Return statistics of the survey, beside their range in surveys simulated from the fit.

        Args:
            replicates: The number of simulated surveys.
            level: The share of them that lies within each range.
            seed: The seed of the random numbers.
        """
        return pl.DataFrame(checks.statistic_rows(self._estimate, replicates, level, seed))

    def apply(self, survey: Survey) -> Self:
        """Return this fit on another survey, such as one with new years, without refitting.

        Args:
            survey: One with the same classes, and with the covariates that the formulas name.
        """
        return type(self)(apply.applied(self._estimate, survey))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        level: float = 0.95,
        method: str = "wald",
        groups: str | Sequence[str] | None = None,
        scenario: Scenario | None = None,
    ) -> Path:
        """Write the report as one offline HTML file, and return its path.

        Args:
            path: The file to write.
            level, method, groups: The intervals, as for ``coefficients``.
            scenario: The scenario of the report's forecast.
        """
        refuse_if_forked()
        request = Request(level, method, groups)
        return write_whole(path, self._findings(request, scenario).html())

    def _findings(self, request: Request, scenario: Scenario | None = None) -> SurveyFindings:
        return SurveyFindings(self._estimate, request, scenario or Scenario())

    def _plots(self) -> dict[str, Callable[..., "Figure"]]:
        from dormancy.survey.report.plots import diagnostics, life_cycle, patches
        from dormancy.survey.report.plots.rates import effect_plot, rate_plot

        def effect(of: str = "", **options: Any) -> "Figure":
            values = spanning(design_of(self._estimate), of)
            return effect_plot(self.rates(at={of: values, **options.pop("at", {})}, **options), of)

        def years(level: float = 0.95) -> "Figure":
            return patches.year_effects(random_effects.years(self._estimate, level))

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
            "patches": lambda: patches.patch_effects(self.survey, by_patch(self._estimate)),
            "checks": lambda **options: diagnostics.checks(self.check(**options), self.residuals()),
            "forecast": forecast_fan,
            "life-cycle": lambda: life_cycle.diagram(design_of(self._estimate).model),
        }
