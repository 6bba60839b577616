"""The summary, the tables and the report of a fit to a survey."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from dormancy.arrays import Floats
from dormancy.display import references, words
from dormancy.display.findings import FitFindings, methods_section
from dormancy.display.numbers import percent
from dormancy.display.sections import Section
from dormancy.display.statements import NOT_DETERMINED, Row
from dormancy.errors import DataError, MisfitWarning, ModelError
from dormancy.inference import profile
from dormancy.survey.data.space import Coordinates
from dormancy.survey.data.survey import Survey
from dormancy.survey.fitting.diagnosis import few_absences
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.report.futures import assumptions, futures_table, returns_section
from dormancy.survey.report.words import (
    MEANINGS,
    MEMORY_CAVEAT,
    SHARED_CONDITIONS,
    classes_in_words,
    model_in_words,
    priors_in_words,
    rate_sentences,
    survey_in_words,
    years_in_words,
)
from dormancy.survey.results import bank, checks, forecast, random_effects, rates
from dormancy.survey.results.fitted import draw_count
from dormancy.survey.results.forecast import Scenario, Settings
from dormancy.survey.results.rate_sets import RATE_COLUMNS, At
from dormancy.survey.results.scenarios import Comparison, chance_of_return, scenario_warnings

FORECAST_YEARS = 5
#: Limits that keep a report quick: on patch-years simulated, on the parameters of a model whose
#: profiles are plotted, and on the posterior draws behind the plotted residuals.
_FORECAST_CELLS = 1_000_000
_MOST_PROFILES = 12
_PLOTTED_DRAWS = 50
_WALD_CAUTION = 'They can be too short: for publication use method="profile" (--intervals profile).'
RATES_TEXT = (
    "Over the long run of the fitted model. They belong to a patch's whole bank, not to one seed, "
    "and so depend on the size of a patch."
)


@dataclass
class SurveyFindings(FitFindings):
    #: The scenario of the forecasts. Past years stand in for any covariate that it does not give.
    scenario: Scenario
    #: Values at which to hold covariates for the rates, by name.
    at: At = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.scenario = replace(self.scenario, resample=True)

    @property
    def survey(self) -> Survey:
        survey: Survey = self.fit.data
        return survey

    @property
    def model(self) -> LifeCycle:
        assert isinstance(self.fit.model, LifeCycle)
        return self.fit.model

    @cached_property
    def rates(self) -> pl.DataFrame:
        return rates.rates(self.fit, self.request, None, self.at)

    @cached_property
    def _bank_posterior(self) -> Floats:
        return bank.restored(self.fit)

    @cached_property
    def bank(self) -> pl.DataFrame:
        return bank.bank(self.fit, self._bank_posterior)

    @cached_property
    def next_year(self) -> pl.DataFrame | str:
        """Next year's plants, or why they cannot be forecast."""
        try:
            laws = forecast.laws(self.fit, "plants", self.scenario, Settings())
            return forecast.table(self.survey, laws)
        except (DataError, ModelError) as error:
            return str(error)

    @cached_property
    def forecast_warning(self) -> str:
        """A warning if the data do not determine the forecast; otherwise empty."""
        if isinstance(self.next_year, str):
            return ""
        if warning := forecast.undetermined_warning(self.fit, self.scenario, 1):
            replace(self.request, quiet=True).add_warning(warning)
        return str(warning or "")

    @cached_property
    def empty_patches(self) -> pl.DataFrame:
        return bank.empty_patches(self.fit, self._bank_posterior)

    @cached_property
    def _futures(self) -> pl.DataFrame | str:
        settings = self._settings(self._simulations, uncertainty=True)
        try:
            scenarios = {"forecast": self.scenario}
            return Comparison(self.fit, scenarios, settings, self.request.level).summary
        except (DataError, ModelError) as error:
            return str(error)

    @cached_property
    def outlook(self) -> pl.DataFrame | str:
        """The summary of the coming years, or why there is none."""
        if isinstance(table := self._futures, str) or isinstance(self.next_year, str):
            return table
        # The first year is known without simulation, and the text gives that figure.
        shares = self.next_year.select(r"^p\d+$").to_numpy().mean(axis=0)  # p0, p1, ... by class
        exact = {"occupancy": 1 - shares[0], "mean_class": shares @ np.arange(len(shares))}
        return table.with_columns(table[name].scatter(0, v) for name, v in exact.items())

    @cached_property
    def checked(self) -> list[Row]:
        """Statistics of the survey, each beside its range in surveys simulated from the fit."""
        count = self._replicates
        return checks.statistic_rows(self.fit, count, self.request.level, self.request.seed)

    @property
    def clustered(self) -> bool:
        """Whether patches or years are more alike than a model with no random terms allows."""
        return not self.model.random_terms and checks.shows_shared_conditions(self.checked)

    @property
    def _replicates(self) -> int:
        return checks.affordable(self.fit)

    @property
    def _simulations(self) -> int:
        """The number of futures: 400 to 1,000, or as few as 50 on a very large survey."""
        cells = FORECAST_YEARS * len(self.survey.patches)
        return min(max(_FORECAST_CELLS // cells, min(400, 30 * _FORECAST_CELLS // cells), 50), 1000)

    def _settings(self, simulations: int, uncertainty: bool) -> Settings:
        """A sampled fit uses the same draws as for its bank, whose last states are cached."""
        draws = draw_count(self.fit)
        return Settings(FORECAST_YEARS, simulations, uncertainty, self.request.seed, draws)

    def check(self) -> None:
        """Add what the checks find to the warnings. A summary alone does not wait for them."""
        keep = replace(self.request, quiet=True).add_warning
        if self.clustered:
            keep(MisfitWarning(SHARED_CONDITIONS, "The analyse command allows for them."))
        if missed := checks.clearly_missed(self.checked):
            keep(checks.misfit(missed))

    def tables(self) -> dict[str, pl.DataFrame]:
        named = {"coefficients": self.coefficients, "rates": self.rates, "bank": self.bank}
        if self.model.random_terms:
            named["random_effects"] = random_effects.random_effects(self.fit, self.request.level)
        return named if isinstance(self.next_year, str) else {**named, "forecast": self.next_year}

    @property
    def title(self) -> str:
        species = self.survey.species
        return f"The seed bank of {species}" if species else "Seed bank report"

    def sections(self, full: bool) -> Iterator[Section]:
        coefficients = self._coefficients(full)
        if full:
            self.check()
        factors, present = self.rates.columns[: -len(RATE_COLUMNS)], self._present_state()
        if "survival" in self.model.formulas:
            present.append(MEMORY_CAVEAT)
        if factors:
            yield Section(words.level_heading({}), present, role="answer")
        for part in self.rates.partition_by(factors) if factors else [self.rates]:
            heading = words.level_heading({name: part[name][0] for name in factors})
            rows = {row["rate"]: row for row in part.to_dicts()}
            sentences = list(rate_sentences(self.fit, rows))
            yield Section(heading, sentences if factors else sentences + present, role="answer")
        brackets = f"Brackets hold {words.interval_kind(self.fit, self.request)}."
        if self.request.method == "wald" and self.fit.method in ("direct", "em", "exact"):
            brackets += f" {_WALD_CAUTION}"
        data = f"{survey_in_words(self.survey)} {classes_in_words(self.survey)}"
        yield Section("", text=[data, model_in_words(self.model), brackets], role="aside")
        yield self.warnings_section()
        if full:
            from dormancy.survey.report.plots import life_cycle
            from dormancy.survey.report.plots.rates import rate_plot

            yield Section("Rates", text=RATES_TEXT, figures=[rate_plot(self.rates)])
            yield self._years_and_ground()
            yield from self._bank_and_future()
            yield self._methods()
            yield Section(
                "The life cycle",
                text="Arrows are the model's processes. The bank is never seen: it is restored "
                "from the plants.",
                figures=[life_cycle.diagram(self.model)],
                role="folded",
            )
            yield self._checks()
        yield coefficients

    def _present_state(self, seeds: bool = True) -> list[str]:
        """Sentences on the bank at the end of the survey, and on next year's plants.

        ``seeds`` says whether the hidden state is known to be seeds.
        """
        empty, coming, sentences = self.empty_patches, self.survey.times[-1] + 1, []
        if self.forecast_warning:
            return [f"The bank and the plants of year {coming} are {NOT_DETERMINED}."]
        if len(empty) == 1 and not few_absences(self.fit):
            sentences.append(
                "One patch had no plants at its last visit. The chance that it holds seeds "
                f"for year {coming} is {percent(empty['seeds'][0])}."
            )
        elif len(empty) and not few_absences(self.fit):
            count = f"about {empty['seeds'].sum():,.0f} of them"
            holding = f"{count} hold seeds" if seeds else f"the model puts seeds in {count}"
            bare = f"{len(empty):,} patches had no plants at their last visit"
            sentences.append(f"{bare}; {holding} for year {coming}.")
        if not isinstance(self.next_year, str):
            share = 1 - self.next_year["p0"].to_numpy().mean()
            expected = f"Plants are expected in {percent(share)} of patches in year {coming}."
            assumed = assumptions(self.fit, self.scenario, 1, "plants")
            sentences.append(f"{expected} {assumed}".strip())
        return sentences

    def _years_and_ground(self, ground: bool = True) -> Section:
        """The random effects of the years and, with ``ground``, of the patches."""
        from dormancy.survey.report.plots import patches

        if not self.model.random_terms:
            return Section("")
        years = random_effects.years(self.fit, self.request.level)
        figures = [patches.year_effects(years)] if len(years) else []
        if ground and (lasting := random_effects.by_patch(self.fit)):
            figures.append(patches.patch_effects(self.survey, lasting))
        if not figures:
            return Section("")
        return Section(
            "Good years and good ground" if ground else "Good and bad years",
            years_in_words(years),
            "Effects are on the link scale. One above 0 raises its process beyond what the bank "
            "and the covariates explain.",
            figures=figures,
        )

    def _bank_and_future(self) -> Iterator[Section]:
        from dormancy.survey.report.plots import patches

        figures = [patches.panels(self.survey, self.bank)]
        if isinstance(self.survey.space, Coordinates):
            figures.append(patches.bank_map(self.survey, self.bank))
        yield Section(
            "The survey and the restored bank",
            text="The bank of a year is the one that its plants come from. The last column is "
            "what the survey left behind.",
            figures=figures,
        )
        if len(empty := self.empty_patches):
            likeliest = empty.head(10).with_columns(
                pl.col("last_seen").cast(pl.String).fill_null("never"),
                seeds=pl.Series([percent(chance) for chance in empty["seeds"].head(10)]),
            )
            yield Section(
                "Empty patches that may hold seeds",
                text=f"The model's chance of seeds in year {self.survey.times[-1] + 1}, for the "
                f"likeliest of the {len(empty):,} patches with no plants at their last visit.",
                table=likeliest.rename(lambda name: name.replace("_", " ")),
            )
        yield self._years_to_come()
        if self.returns is not None and not self.forecast_warning:
            yield returns_section(self.returns, self.survey, FORECAST_YEARS)

    @cached_property
    def returns(self) -> pl.DataFrame | None:
        """Each patch's chance of plants in the coming years, if they can be forecast."""
        unmanaged = replace(self.scenario, remove=None, remove_times=None, closed=False)
        settings = self._settings(self._simulations // 5, uncertainty=False)
        try:
            return chance_of_return(self.fit, unmanaged, settings)
        except (DataError, ModelError):  # the section on the years to come says why
            return None

    def _years_to_come(self) -> Section:
        from dormancy.survey.report.plots import futures

        if isinstance(self.outlook, str):
            return Section("The years to come", text=f"There is no forecast. {self.outlook}")
        bands = (
            f"Bands and brackets hold {100 * self.request.level:g}% of {self._simulations:,} "
            "simulated futures, which allow for the uncertainty of the parameters"
            + (", and draw good and bad years." if self.model.random_terms else ".")
        )
        return Section(
            "The years to come",
            text=[
                f"{assumptions(self.fit, self.scenario, FORECAST_YEARS)} {bands}",
                *scenario_warnings(self.fit, self.scenario, FORECAST_YEARS),
                self.forecast_warning,
            ],
            figures=[futures.fans(self.outlook, self.survey)],
            table=futures_table(self.outlook, ["time"]),
        )

    def _coefficients(self, plotted: bool) -> Section:
        section = self.coefficients_section(words.explained(self.fit, self.coefficients, MEANINGS))
        if not plotted:
            return section
        from dormancy.display.plots import estimates

        figures = [estimates.coefficients(self.coefficients)]
        small = 0 < self.fit.n_parameters <= _MOST_PROFILES and self.survey.classes.size < 100_000
        if small and self.fit.method in ("direct", "em"):
            figures.append(estimates.profiles(profile.curves(self.fit, None), self.request.level))
        return replace(section, figures=figures)

    def _checks(self, plotted: bool = True) -> Section:
        from dormancy.survey.report.plots import diagnostics

        table, figures = pl.DataFrame(self.checked), []
        text = (
            f"The survey is set against {self._replicates} others simulated from the fit. Under a "
            "good model few statistics are flagged"
        )
        if plotted:
            residuals = checks.residuals(self.fit, self.request.seed, _PLOTTED_DRAWS)
            figures.append(diagnostics.checks(table, residuals))
            text += ", and the residuals are level"
        return Section("Checks", text=f"{text}.", figures=figures, table=table, role="folded")

    def _methods(self) -> Section:
        source, cited = "Le Coz et al. 2019", [references.ARTICLE, references.THESIS]
        if self.model.kind == "occupancy":
            source, cited[0] = "Pluntz et al. 2018", references.OCCUPANCY
        if {"migration", "drift", "spillover"} & self.model.formulas.keys():
            cited.append(references.PREPRINT)
        banks, kind = self.model.banks(self.survey), words.interval_kind(self.fit, self.request)
        how = " carried through simulation"
        if self.request.method == "profile":
            how = ": the range of each rate over the parameters within the chi-square limit"
        text = [
            f"The survey was analysed with a hidden Markov model with data feedback ({source}), "
            f"with {self.survey.n_classes} classes of plants ({self.survey.scale.description}) "
            f"and {banks} of bank. {model_in_words(self.model)} Unsurveyed patch-years were "
            f"summed over. {words.search_in_words(self.fit)} The seed was {self.fit.seed}. "
            f"Coefficients have {kind}. Rates follow Le Coz (2019, section 7.4.1), with "
            f"{kind}{how}.",
            priors_in_words(self.fit),
            words.reading_in_words(self.survey.notes),
        ]
        return methods_section(text, cited)
