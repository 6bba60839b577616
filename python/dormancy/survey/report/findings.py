"""The summary, the tables and the report of a fit to a survey."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl

from dormancy.arrays import Floats
from dormancy.display import references, words
from dormancy.display.numbers import percent
from dormancy.display.page import Page, Section
from dormancy.display.statements import NOT_DETERMINED, Row
from dormancy.errors import DataError, MisfitWarning, ModelError
from dormancy.inference import intervals, profile
from dormancy.inference.estimate import Estimate
from dormancy.inference.priors import EFFECT_SD, SD_SCALE
from dormancy.survey.data.space import Coordinates
from dormancy.survey.data.survey import Survey
from dormancy.survey.fitting.diagnosis import few_absences
from dormancy.survey.fitting.sampling import is_positive, usual_priors
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.model.simulation import SIMULATED
from dormancy.survey.report.words import (
    MEANINGS,
    OTHER_MEMORY,
    SHARED_CONDITIONS,
    model_in_words,
    rates_in_words,
    survey_in_words,
    years_in_words,
)
from dormancy.survey.results import bank, checks, forecast, random_effects, rates
from dormancy.survey.results.fitted import design_of
from dormancy.survey.results.forecast import Scenario, Settings
from dormancy.survey.results.rates import At

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORECAST_YEARS = 5
#: A report stays quick by doing less on a large survey; the methods of a fit do it all.
_CELL_BUDGET = 30_000_000
_MOST_PROFILES = 12
_PLOTTED_DRAWS = 50
_WALD_CAUTION = (
    ' They can be too short: for publication use method="profile" (--intervals profile).'
)


@dataclass
class SurveyFindings:
    """What is shown of a fit, each part worked out once."""

    fit: Estimate
    request: intervals.Request
    scenario: Scenario
    at: At = field(default=None, kw_only=True)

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
        return rates.rates(self.fit, self.request, None, self.at)

    @cached_property
    def _restored(self) -> Floats:
        return bank.restored(self.fit)

    @cached_property
    def bank(self) -> pl.DataFrame:
        return bank.bank(self.fit, self._restored)

    @cached_property
    def next_year(self) -> pl.DataFrame | str:
        """Next year's plants, or why they cannot be forecast."""
        try:
            return forecast.table(
                self.survey, forecast.laws(self.fit, "plants", self.scenario, Settings())
            )
        except (DataError, ModelError) as error:
            return str(error)

    @cached_property
    def forecast_doubt(self) -> str:
        """Why the forecast is not determined, if there is one and it is not."""
        found = (
            None if isinstance(self.next_year, str) else forecast.doubt(self.fit, self.scenario, 1)
        )
        if found is not None:
            replace(self.request, quiet=True).doubt(found)
        return str(found or "")

    @cached_property
    def empty_patches(self) -> pl.DataFrame:
        return bank.empty_patches(self.fit, self._restored)

    @cached_property
    def checked(self) -> list[Row]:
        return checks.statistic_rows(
            self.fit, self._replicates, self.request.level, self.request.seed
        )

    @property
    def clustered(self) -> bool:
        """Whether the checks show shared conditions, in a model that has no effects for them."""
        return not self.model.random_terms and checks.shows_shared_conditions(self.checked)

    @property
    def _replicates(self) -> int:
        return checks.affordable(self.fit)

    def check(self) -> None:
        """Add what the checks find to the warnings. A summary alone does not wait for them."""
        keep = replace(self.request, quiet=True).doubt
        if self.clustered:
            keep(MisfitWarning(SHARED_CONDITIONS, "The analyse command allows for them."))
        if missed := checks.clearly_missed(self.checked):
            keep(checks.misfit(missed))

    def tables(self) -> dict[str, pl.DataFrame]:
        found = {"coefficients": self.coefficients, "rates": self.rates, "bank": self.bank}
        if self.model.random_terms:
            found["random_effects"] = random_effects.random_effects(self.fit, self.request.level)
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

        self.check()
        page = self.brief()
        page.sections[-1].figures += [estimates.coefficients(self.coefficients), *self._profiles()]
        cycle = (
            "Arrows are the model's processes. The bank is never seen: it is restored from the "
            "plants."
        )
        page.sections = [
            *self._rate_sections(),
            *self._effect_sections(),
            *self._bank_sections(),
            self._forecast_section(),
            Section("The life cycle", cycle, [life_cycle.diagram(self.model)]),
            *page.sections,
            self._checks(),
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
        answers, now = rates_in_words(self.fit, self.rates), self._now()
        now += [OTHER_MEMORY] * ("survival" in self.model.formulas)
        if answers[0][0]:
            return [("", now), *answers] if now else answers
        return [("", answers[0][1] + now)]

    @property
    def _holding(self) -> str:
        return "about {} of them hold seeds"

    def _now(self) -> list[str]:
        """The bank that the survey left, and next year's plants."""
        empty, coming, now = self.empty_patches, self.survey.times[-1] + 1, []
        if self.forecast_doubt:
            return [f"The bank and the plants of year {coming} are {NOT_DETERMINED}."]
        if len(empty) and not few_absences(self.fit):
            now.append(
                f"{len(empty):,} patches had no plants at their last visit; "
                + self._holding.format(f"{empty['seeds'].sum():,.0f}")
                + f" for year {coming}."
                if len(empty) > 1
                else "One patch had no plants at its last visit. The chance that it holds seeds "
                f"for year {coming} is {percent(empty['seeds'][0])}."
            )
        if not isinstance(self.next_year, str):
            share = 1 - self.next_year["p0"].to_numpy().mean()
            now.append(f"Plants are expected in {percent(share)} of patches in year {coming}.")
        return now

    def _rate_sections(self) -> list[Section]:
        from dormancy.survey.report.plots.rates import rate_plot

        text = (
            "Over the long run of the fitted model. They belong to a patch's whole bank, not to "
            "one seed, and so depend on the size of a patch."
        )
        return [Section("Rates", text, [rate_plot(self.rates)])]

    def _effect_sections(self) -> list[Section]:
        from dormancy.survey.report.plots import effects

        if not self.model.random_terms:
            return []
        years, ground = (
            random_effects.years(self.fit, self.request.level),
            random_effects.ground(self.fit),
        )
        figures = [effects.years(years)] if len(years) else []
        if ground:
            figures.append(effects.patches(self.survey, ground))
        text = (
            "Effects are on the link scale. One above 0 raises its process beyond what the bank "
            "and the covariates explain."
        )
        points = years_in_words(years)
        return [Section("Good years and good ground", text, figures, points=points)] * bool(figures)

    def _bank_sections(self) -> list[Section]:
        from dormancy.survey.report.plots import patches

        figures = [patches.panels(self.survey, self.bank)]
        if isinstance(self.survey.space, Coordinates):
            figures.append(patches.bank_map(self.survey, self.bank))
        panels = (
            "The bank of a year is the one that its plants come from. The last column is what "
            "the survey left behind."
        )
        empty = self.empty_patches
        hidden = (
            f"The model's chance of seeds in year {self.survey.times[-1] + 1}, for the likeliest "
            f"of the {len(empty):,} patches with no plants at their last visit."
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
            "allow for the uncertainty of the parameters"
            + (", and draw good and bad years. " if self.model.random_terms else ". ")
            + self.forecast_doubt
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

    def _checks(self) -> Section:
        from dormancy.survey.report.plots import diagnostics

        count, table = self._replicates, pl.DataFrame(self.checked)
        figure = diagnostics.checks(
            table, checks.residuals(self.fit, self.request.seed, _PLOTTED_DRAWS)
        )
        text = (
            f"The survey is set against {count} others simulated from the fit. Under a good "
            "model the residuals are level, and few statistics are flagged."
        )
        return Section("Checks", text, [figure], table)

    def _methods(self) -> list[str]:
        source = "Pluntz et al. 2018" if self.model.kind == "occupancy" else "Le Coz et al. 2019"
        banks, kind = self.model.banks(self.survey), words.interval_kind(self.fit, self.request)
        how = (
            ": the range of each rate over the parameters within the chi-square limit"
            if self.request.method == "profile"
            else " carried through simulation"
        )
        return [
            f"The survey was analysed with a hidden Markov model with data feedback ({source}), "
            f"with {self.survey.n_classes} classes of plants ({self.survey.scale.description}) "
            f"and {banks} of bank. {model_in_words(self.model)} Unsurveyed patch-years were "
            f"summed over. {words.search_in_words(self.fit)} The seed was {self.fit.seed}. "
            f"Coefficients have {kind}. Rates follow Le Coz (2019, section 7.4.1), with "
            f"{kind}{how}.",
            *self._priors(),
            *(
                [f"How the data were read: {' '.join(self.survey.notes)}"]
                if self.survey.notes
                else []
            ),
        ]

    def _priors(self) -> list[str]:
        if self.fit.posterior is None:
            return []
        design, given = design_of(self.fit, "priors"), self.model.priors
        normal = usual_priors(design)
        normal |= {name: prior for name, prior in given.items() if ":sd(" not in name}
        scales = {term.name: given.get(term.name, SD_SCALE) for term in self.model.random_terms}
        return [
            "The bank was summed out exactly. Normal priors, as mean and standard deviation: "
            + "; ".join(f"{name} {mean:g}, {sd:g}" for name, (mean, sd) in normal.items())
            + f". Other coefficients have 0, {EFFECT_SD:g}, per level or per two standard "
            "deviations."
            + " Germination is kept above 0." * any(is_positive(design, s) for s in design.slots)
            + " Half-normal scales: " * bool(scales)
            + "; ".join(f"{name} {scale:g}" for name, scale in scales.items())
            + "." * bool(scales)
        ]

    def _references(self) -> list[str]:
        first = references.OCCUPANCY if self.model.kind == "occupancy" else references.ARTICLE
        dispersal = not {"migration", "drift", "spillover"}.isdisjoint(self.model.formulas)
        return [first, references.THESIS, *[references.PREPRINT] * dispersal]
