"""The summary, the tables and the report of a fit to a survey."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl

from dormancy.display import references, words
from dormancy.display.numbers import percent
from dormancy.display.page import Page, Section
from dormancy.errors import DataError, ModelError
from dormancy.inference import intervals, profile
from dormancy.inference.estimate import Estimate
from dormancy.survey.analysis import bank, checks, forecast, rates
from dormancy.survey.analysis.forecast import Scenario, Settings
from dormancy.survey.data.space import Coordinates
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.model.simulation import SIMULATED
from dormancy.survey.report.words import MEANINGS, model_in_words, rates_in_words, survey_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORECAST_YEARS = 5
#: A report stays quick by doing less on a large survey; the methods of a fit do it all.
_CELL_BUDGET = 30_000_000
_MOST_PROFILES = 12
_WALD_CAUTION = (
    ' They can be too short: for publication use method="profile" (--intervals profile).'
)


@dataclass
class SurveyFindings:
    """What is shown of a fit, each part worked out once."""

    fit: Estimate
    request: intervals.Request
    scenario: Scenario

    @property
    def survey(self) -> Survey:
        survey: Survey = self.fit.data
        return survey

    @property
    def model(self) -> LifeCycle:
        assert isinstance(self.fit.model, LifeCycle)
        return self.fit.model

    @cached_property
    def coefficients(self) -> pl.DataFrame:
        return intervals.coefficients(self.fit, self.request)

    @cached_property
    def rates(self) -> pl.DataFrame:
        return rates.rates(self.fit, self.request, None)

    @cached_property
    def bank(self) -> pl.DataFrame:
        return bank.bank(self.fit)

    @cached_property
    def next_year(self) -> pl.DataFrame | str:
        """Next year's plants, or why they cannot be forecast."""
        try:
            return forecast.table(
                self.survey, forecast.laws(self.fit, "plants", self.scenario, Settings())
            )
        except (DataError, ModelError) as error:
            return str(error)

    def tables(self) -> dict[str, pl.DataFrame]:
        found = {"coefficients": self.coefficients, "rates": self.rates, "bank": self.bank}
        return found if isinstance(self.next_year, str) else {**found, "forecast": self.next_year}

    def text(self) -> str:
        table = words.explained(self.fit, self.coefficients, MEANINGS)
        return words.printed(
            self.fit,
            self._opening(),
            self._answers(),
            table,
            self.request,
        )

    def brief(self) -> Page:
        """The summary as a page."""
        table = words.explained(self.fit, self.coefficients, MEANINGS)
        kind = words.interval_kind(self.fit, self.request)
        text = f"On the link scale, with {kind}. {words.search_in_words(self.fit)}"
        return Page(
            "Seed bank report",
            self._opening(),
            self._answers(),
            self.request.warnings_of(self.fit),
            [Section("Coefficients", text, table=table)],
        )

    def page(self) -> Page:
        from dormancy.display.plots import estimates
        from dormancy.survey.report.plots import life_cycle
        from dormancy.survey.report.plots.rates import rate_plot

        page, (checked, failed) = self.brief(), self._checks()
        if failed:
            page.warnings.append(
                "Surveys simulated from this fit rarely match the real one in: "
                f"{', '.join(failed)}. "
                "The model misses something there, so its intervals may be too narrow. See the "
                "checks."
            )
        page.sections[0].figures += [estimates.coefficients(self.coefficients), *self._profiles()]
        cycle = (
            "Arrows are the model's processes. The bank is never seen: it is restored from the "
            "plants."
        )
        quoted = (
            "Over the long run of the fitted model. They belong to a patch's whole bank, not to "
            "one seed, and so depend on the size of a patch."
        )
        page.sections = [
            Section("Rates", quoted, [rate_plot(self.rates)], self.rates),
            *self._bank_sections(),
            self._forecast_section(),
            Section("The life cycle", cycle, [life_cycle.diagram(self.model)]),
            *page.sections,
            checked,
        ]
        page.methods, page.references = self._methods(), self._references()
        return page

    def _opening(self) -> list[str]:
        kind = words.interval_kind(self.fit, self.request)
        subject = [n for n in self.survey.notes if n.startswith(("Rows read", SIMULATED))]
        return [
            " ".join([*subject, survey_in_words(self.survey)]),
            model_in_words(self.model),
            f"Brackets hold {kind}.{_WALD_CAUTION * self._profile_would_be_safer()}",
        ]

    def _profile_would_be_safer(self) -> bool:
        return self.request.method == "wald" and self.fit.method in ("direct", "em", "exact")

    def _answers(self) -> list[tuple[str, list[str]]]:
        answers, coming = rates_in_words(self.fit, self.rates), self.survey.times[-1] + 1
        empty, now = bank.empty_patches(self.fit), []
        if len(empty):
            now.append(
                f"{len(empty):,} patches had no plants at their last visit; about "
                f"{empty['seeds'].sum():,.0f} of them hold seeds for year {coming}."
            )
        if not isinstance(self.next_year, str):
            share = 1 - self.next_year["p0"].to_numpy().mean()
            now.append(f"Plants are expected in {percent(share)} of patches in year {coming}.")
        if answers[0][0]:
            return [("", now), *answers] if now else answers
        return [("", answers[0][1] + now)]

    def _bank_sections(self) -> list[Section]:
        from dormancy.survey.report.plots import patches

        figures = [patches.panels(self.survey, self.bank)]
        if isinstance(self.survey.space, Coordinates):
            figures.append(patches.bank_map(self.survey, self.bank))
        panels = (
            "The bank of a year is the one that its plants come from. The last column is what "
            "the survey left behind."
        )
        empty = bank.empty_patches(self.fit)
        hidden = (
            f"The chance of seeds in year {self.survey.times[-1] + 1}, for the likeliest of the "
            f"{len(empty):,} patches with no plants at their last visit."
        )
        return [
            Section("The survey and the restored bank", panels, figures),
            *[Section("Empty patches that may hold seeds", hidden, table=empty.head(15))]
            * bool(len(empty)),
        ]

    def _forecast_section(self) -> Section:
        from dormancy.survey.report.plots import fan

        count = max(50, min(1000, _CELL_BUDGET // (FORECAST_YEARS * len(self.survey.patches))))
        settings = Settings(FORECAST_YEARS, count, uncertainty=True, seed=self.request.seed)
        try:
            outlook = forecast.scenarios(
                self.fit, {"forecast": self.scenario}, settings, self.request.level
            )
        except (DataError, ModelError) as error:
            return Section("The years to come", f"There is no forecast. {error}")
        text = (
            f"The band holds {100 * self.request.level:g}% of {count:,} simulated futures, which "
            "allow for the uncertainty of the parameters."
        )
        table = outlook.summary.select(
            "time", "occupancy", "mean_class", "bank_occupancy", "bank_gone"
        )
        return Section("The years to come", text, [fan.fan(outlook.summary, self.survey)], table)

    def _profiles(self) -> list["Figure"]:
        from dormancy.display.plots import estimates

        small = 0 < self.fit.n_parameters <= _MOST_PROFILES and self.survey.classes.size < 100_000
        if not small or self.fit.method not in ("direct", "em"):
            return []
        return [estimates.profiles(profile.curves(self.fit, None), self.request.level)]

    def _checks(self) -> tuple[Section, list[str]]:
        from dormancy.survey.report.plots import diagnostics

        count = max(39, min(499, _CELL_BUDGET // self.survey.classes.size))
        table = checks.check(self.fit, count, self.request.level, self.request.seed)
        figure = diagnostics.checks(table, checks.residuals(self.fit, self.request.seed))
        text = (
            f"The survey is set against {count} others simulated from the fit. Under a good "
            "model the residuals are level, and few statistics are flagged."
        )
        return Section("Checks", text, [figure], table), table.filter(pl.col("p_value") <= 0.01)[
            "statistic"
        ].to_list()

    def _methods(self) -> list[str]:
        source = "Pluntz et al. 2018" if self.model.kind == "occupancy" else "Le Coz et al. 2019"
        banks = self.model.banks(self.survey)
        how = (
            ": the range of each rate over the parameters within the chi-square limit"
            if self.request.method == "profile"
            else " carried through simulation"
        )
        return [
            f"The survey was analysed with a hidden Markov model with data feedback ({source}), "
            "with "
            f"{self.survey.n_classes} classes of plants ({self.survey.scale.description}) and "
            f"{banks} of bank. "
            f"{model_in_words(self.model)} Unsurveyed patch-years were summed over. "
            f"{words.search_in_words(self.fit)} The seed was {self.fit.seed}. Coefficients have "
            f"{words.interval_kind(self.fit, self.request)}. Rates follow Le Coz (2019, section "
            "7.4.1), "
            f"with {words.interval_kind(self.fit, self.request)}{how}.",
            *(
                [f"How the data were read: {' '.join(self.survey.notes)}"]
                if self.survey.notes
                else []
            ),
        ]

    def _references(self) -> list[str]:
        first = references.OCCUPANCY if self.model.kind == "occupancy" else references.ARTICLE
        dispersal = not {"migration", "drift", "spillover"}.isdisjoint(self.model.formulas)
        return [first, references.THESIS, *[references.PREPRINT] * dispersal]
