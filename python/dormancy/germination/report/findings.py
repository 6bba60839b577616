"""The summary, the tables and the report of a fit to a germination trial.

A "set" is a dish of seeds, or one seed that is "tracked" alone. A "timing" is the law of the time
to germination: a daily chance, or a curve in continuous time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from dormancy.display import references, statements, words
from dormancy.display.findings import FitFindings, methods_section
from dormancy.display.numbers import percent, with_interval
from dormancy.display.sections import Section
from dormancy.forks import refuse_if_forked
from dormancy.germination.model.processes import DAILY, mortality_in_words
from dormancy.germination.results import curves, diagnosis, rates
from dormancy.germination.results.levels import By, design_of, likelihood_of, unstacked
from dormancy.germination.results.rate_values import emergence_times, is_share, median_of_viable
from dormancy.inference import intervals

MEANINGS = {
    "viability": "the seed can germinate",
    "steepness": "warmth raises the daily chance",
    "midpoint": "degree days for a daily chance of 1/2",
    "growth": "size gained a day",
    "mortality": "daily risk at size 0",
    "hardening": "size lowers the risk",
}
_NOT_DETERMINED = "not determined"
#: The columns of results that follow the factors, in the tables of rates and of curves.
_RATE_COLUMNS, _CURVE_COLUMNS = 4, 5
_HIDDEN_MARKOV = (
    "The trial was analysed with a hidden Markov model of germination, development and death "
    "(Csilléry et al.), summed over the days of germination and death."
)
_TIME_TO_EVENT = (
    "The trial was analysed with a time-to-event model (Ritz et al. 2013), in which the seeds of "
    "each set fall into the intervals between its visits, or never germinate."
)


@dataclass
class GerminationFindings(FitFindings):
    title = "Germination report"
    #: The factors to give rates by, and the age for survival, as in ``GerminationFit.rates``.
    by: By = None
    day: int | None = None
    #: The comparison from which the timing law was chosen, with "--timing best".
    timings: pl.DataFrame | None = None

    @cached_property
    def coefficients(self) -> pl.DataFrame:
        refuse_if_forked()
        table = intervals.coefficients(self.fit, self.request)
        identified = ~pl.col("parameter").is_in(diagnosis.unidentified(self.fit))
        return table.with_columns(pl.when(identified).then("estimate"))

    @cached_property
    def rates(self) -> pl.DataFrame:
        return rates.table_of_rates(self.fit, self._rate_request, self.by, self.day)

    @cached_property
    def curves(self) -> pl.DataFrame:
        return curves.curves(self.fit, self.by)

    def tables(self) -> dict[str, pl.DataFrame]:
        tables = {"coefficients": self.coefficients, "rates": self.rates, "curves": self.curves}
        if self.timings is not None:
            tables["timings"] = self.timings
        if self.fit.data.kind == "tracked" and design_of(self.fit).clock.steps_per_day:
            tables["events"] = curves.events(self.fit, self.request.level)
        return tables

    def sections(self, full: bool) -> Iterator[Section]:
        coefficients = self.coefficients_section(self._explained())
        if full and self._factors:  # the table and the plot give each level
            overall = rates.table_of_rates(self.fit, self._rate_request, (), self.day)
            yield Section("On average over all levels", [*self._sentences(overall)], role="answer")
        else:
            for level, part in unstacked(self.rates, _RATE_COLUMNS):
                yield Section(words.level_heading(level), [*self._sentences(part)], role="answer")
        brackets = f"Brackets hold {words.interval_kind(self.fit, self._rate_request)}."
        about = [f"{self.fit.data}.", self._model(), *self._sampling(), brackets]
        yield Section("", text=about, role="aside")
        yield self.warnings_section()
        if full:
            yield from self._rate_sections()
            yield self._fitted_and_observed()
        if self.timings is not None:
            shown = ["loglik", "parameters", "aic", "delta"]
            if any(self.timings["note"]):
                shown.append("note")
            yield Section(
                "Timings, best first",
                text="The same model under each timing. The one with the lowest AIC is reported.",
                table=self.timings.select(pl.col("model").alias("timing"), *shown),
            )
        yield coefficients
        if full:
            cited = [] if self._is_time_to_event else [references.GERMINATION]
            if not design_of(self.fit).is_daily_law:
                cited.append(references.TIME_TO_EVENT)
            yield methods_section(self._methods(), cited)

    def _rate_sections(self) -> Iterator[Section]:
        from dormancy.germination.report import plots

        design = design_of(self.fit)
        unit = design.trial.time_unit or "time"
        times = {n: f"{unit} to {part:.0%}" for n, part in emergence_times(design.trial).items()}
        times[median_of_viable(design.trial)] = "to half of the viable"
        times["degree_days_to_half_emergence"] = "degree days to 50%"
        text = "Emergence is the share of the seeds that germinated by the last visit."
        if "growth" in design.slices:
            text += " Days to a stage, and survival, count from germination."
        parts = plots.by_grouping(self.rates, _RATE_COLUMNS) if self._factors else []
        others = {name: name.replace("_", " ") for name in self.rates["rate"] if name not in times}
        yield Section(
            "Rates",
            text=f"{text} A dash marks what the data do not determine.",
            figures=[plots.rates(part) for part in parts],
            table=self._wide_rates(others),
        )
        text = "From sowing until 10%, 50% and 90% of that emergence."
        if not design.is_daily_law:
            text += (
                " Half of the viable seeds is the median of the whole curve, which may run on "
                "beyond the last visit."
            )
        yield Section("Times to germination", text=text, table=self._wide_rates(times))

    def _fitted_and_observed(self) -> Section:
        from dormancy.germination.report import plots

        design = design_of(self.fit)
        figures = [plots.emergence(part) for part in plots.by_grouping(self.curves, _CURVE_COLUMNS)]
        if design.stages_seen > 1:
            figures.append(plots.stages(curves.curves(self.fit, ())))
        counted = "Living seedlings" if design.trial.counted == "alive" else "Germinated seeds"
        return Section(
            "Fitted and observed",
            text=f"{counted} as a share of the seeds sown. Both are taken over the sets seen at "
            "each visit, so both jump where visits differ between sets.",
            figures=figures,
        )

    @property
    def _factors(self) -> list[str]:
        return self.rates.columns[:-_RATE_COLUMNS]

    @property
    def _is_time_to_event(self) -> bool:
        """Whether the timing is a curve, and the counts show neither stages nor deaths."""
        return likelihood_of(self.fit).is_time_to_event(self.fit.theta)

    @property
    def _clock(self) -> str:
        design = design_of(self.fit)
        return "degree days" if design.clock.thermal else design.trial.time_unit or "time"

    @property
    def _rate_request(self) -> intervals.Request:
        """The rates have no profile intervals, so they get Wald's in their place."""
        profiled = self.request.method == "profile"
        return replace(self.request, method="wald") if profiled else self.request

    def _explained(self) -> pl.DataFrame:
        meanings = dict(MEANINGS)
        if not design_of(self.fit).is_daily_law:
            meanings["steepness"] = "log of the curve's slope"
            meanings["midpoint"] = f"log of the {self._clock} at its middle"
        table = words.explained(self.fit, self.coefficients, meanings)
        unknown = pl.when(pl.col("estimate").is_null()).then(pl.lit(_NOT_DETERMINED))
        return table.with_columns(meaning=unknown.otherwise("meaning"))

    def _model(self) -> str:
        design = design_of(self.fit)
        model = design.model
        timing = "" if model.timing == DAILY else f" ({model.timing} in {self._clock})"
        stages = f", with {design.stages_seen} stages" if design.stages_seen > 1 else ""
        opening = f"Germination model{timing}{mortality_in_words(design.formulas)}{stages}."
        return " ".join([opening, *words.formulas_in_words(design.formulas, model.penalty)])

    def _sampling(self) -> Iterator[str]:
        likelihood = likelihood_of(self.fit)
        if not likelihood.exact(self.fit.theta):
            sample = likelihood.sample
            short = sample.effective_sizes < likelihood.design.model.effective_size
            yield (
                f"{sample.sets.sum():,.0f} sets were too large for an exact sum and were sampled; "
                f"{sample.sets[short].sum():,.0f} stopped at the cap, and the least effective size "
                f"is {sample.effective_sizes.min():,.0f}. The Monte Carlo error of the "
                f"log-likelihood is {self.fit.loglik_error:.2f}."
            )

    def _wide_rates(self, headers: dict[str, str]) -> pl.DataFrame:
        """A row per level, and a column for each of these rates that the fit has."""
        rows = []
        for level, part in unstacked(self.rates, _RATE_COLUMNS):
            texts = self._cells(part, "-")
            cells = {header: texts[name] for name, header in headers.items() if name in texts}
            rows.append({name: level.get(name, "") for name in self._factors} | cells)
        return pl.DataFrame(rows)

    def _sentences(self, part: pl.DataFrame) -> Iterator[str]:
        if part["estimate"].is_null().all():
            yield "The data determine no rate here."
            return
        cells = self._cells(part, _NOT_DETERMINED)
        trial = self.fit.data
        verb = "Emerged" if trial.counted == "alive" else "Germinated"
        unit = trial.time_unit or "time"
        yield f"{verb} by the last visit: {cells['emergence']}. Viable seeds: {cells['viability']}."
        if part["estimate"][2:].is_null().all():  # the rates after viability and emergence
            return
        early, half, late = (cells[name] for name in emergence_times(trial))
        yield f"{unit.capitalize()} to 10% of those: {early}; to 50%: {half}; to 90%: {late}."
        if warmth := cells.get("degree_days_to_half_emergence"):
            yield f"Degree days to 50% of those: {warmth}."
        if (median := cells.get(median_of_viable(trial), half)) not in (half, _NOT_DETERMINED):
            yield f"{unit.capitalize()} to 50% of the viable seeds: {median}."
        stages = [f"{n.rpartition('_')[2]}: {cell}" for n, cell in cells.items() if "stage" in n]
        if stages:
            yield f"Days from germination to stage {'; '.join(stages)}."
        for name, cell in cells.items():
            if name.startswith("survival"):
                yield f"Seedlings alive {name.rpartition('_')[2]} days after germination: {cell}."

    def _cells(self, part: pl.DataFrame, placeholder: str) -> dict[str, str]:
        """Each rate with its interval. It may lack one only if the user gave the parameters."""
        cells, given = dict.fromkeys(part["rate"], placeholder), self.fit.method == "given"
        for row in part.drop_nulls("estimate").iter_rows(named=True):
            share, bounded = is_share(row["rate"]), None not in (row["lower"], row["upper"])
            write = percent if share else _duration
            if bounded and (given or not share or statements.is_informative(row)):
                cells[row["rate"]] = with_interval(row, write)
            elif given:
                cells[row["rate"]] = write(row["estimate"])
        return cells

    def _methods(self) -> list[str]:
        fit = self.fit
        carried = "each refit" if self.request.method == "bootstrap" else "the delta method"
        sentences = [
            _TIME_TO_EVENT if self._is_time_to_event else _HIDDEN_MARKOV,
            self._model(),
            *self._sampling(),
            f"{words.search_in_words(fit)} The seed was {fit.seed}. Rates have "
            f"{words.interval_kind(fit, self._rate_request)}, carried through {carried}.",
            "At or near 0% and 100%, emergence has the Clopper-Pearson interval.",
        ]
        return [" ".join(sentences), words.reading_in_words(fit.data.notes)]


def _duration(value: float) -> str:
    decimals = 2 if value < 10 else 1 if value < 1000 else 0
    return "beyond the trial" if value > 1e9 else f"{value:,.{decimals}f}"
