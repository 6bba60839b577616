"""The summary, the tables and the report of a fit to a germination trial."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from dormancy.display import references, statements, words
from dormancy.display.findings import FitFindings, methods_section
from dormancy.display.numbers import percent, with_interval
from dormancy.display.sections import Section
from dormancy.forks import refuse_if_forked
from dormancy.germination.model.processes import DAILY, mortality_in_words
from dormancy.germination.results import curves, diagnosis, rates
from dormancy.germination.results.levels import By, likelihood_of
from dormancy.germination.results.rate_values import emergence_times, is_share, median_of_viable
from dormancy.inference import intervals
from dormancy.inference.estimate import Estimate

MEANINGS = {
    "viability": "the seed can germinate",
    "steepness": "warmth raises the daily chance",
    "midpoint": "degree days for a daily chance of 1/2",
    "growth": "size gained a day",
    "mortality": "daily risk at size 0",
    "hardening": "size lowers the risk",
}
_OF_CURVES = {"steepness": "log of the curve's slope", "midpoint": "log of the {} at its middle"}
_NOT_DETERMINED = "not determined"
_HIDDEN_MARKOV = (
    "The trial was analysed with a hidden Markov model of germination, development and death "
    "(Csilléry et al.), summed over the days of germination and death."
)
_TIME_TO_EVENT = (
    "The trial was analysed with a time-to-event model (Ritz et al. 2013), in which the seeds of "
    "each set fall into the intervals between its visits, or never germinate."
)


def blanked(fit: Estimate, coefficients: pl.DataFrame) -> pl.DataFrame:
    """The coefficients, with no estimate for those that the data do not identify."""
    known = ~pl.col("parameter").is_in(diagnosis.unidentified(fit))
    return coefficients.with_columns(pl.when(known).then("estimate"))


@dataclass
class GerminationFindings(FitFindings):
    by: By = None
    day: int | None = None
    #: The comparison from which the timing was chosen, if it was.
    timings: pl.DataFrame | None = None

    @cached_property
    def coefficients(self) -> pl.DataFrame:
        refuse_if_forked()
        return blanked(self.fit, intervals.coefficients(self.fit, self.request))

    @cached_property
    def rates(self) -> pl.DataFrame:
        return rates.rates(self.fit, self._rate_request, self.by, self.day)

    @cached_property
    def curves(self) -> pl.DataFrame:
        return curves.curves(self.fit, self.by)

    def tables(self) -> dict[str, pl.DataFrame]:
        found = {"coefficients": self.coefficients, "rates": self.rates, "curves": self.curves}
        if self.timings is not None:
            found["timings"] = self.timings
        if self.fit.data.kind == "tracked" and likelihood_of(self.fit).design.clock.steps_a_day:
            found["events"] = curves.events(self.fit, self.request.level)
        return found

    @property
    def title(self) -> str:
        return "Germination report"

    def sections(self, full: bool) -> Iterator[Section]:
        coefficients = self.coefficients_section(self._explained())
        if full and self.rates.columns[:-4]:  # the table and the plot give each level
            overall = rates.rates(self.fit, self._rate_request, (), self.day)
            yield Section("On average over all levels", [*self._sentences(overall)], role="answer")
        else:
            for level, part in self._levels():
                yield Section(words.level_heading(level), [*self._sentences(part)], role="answer")
        yield Section("", text=self._opening(), role="aside")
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
            cited = [] if self._continuous else [references.GERMINATION]
            if likelihood_of(self.fit).design.model.timing != DAILY:
                cited.append(references.TIME_TO_EVENT)
            yield methods_section(self._methods(), cited)

    def _rate_sections(self) -> Iterator[Section]:
        from dormancy.germination.report import plots

        design = likelihood_of(self.fit).design
        unit = design.trial.time_unit or "time"
        times = {
            **{
                name: f"{unit} to {part:.0%}"
                for name, part in emergence_times(design.trial).items()
            },
            median_of_viable(design.trial): "to half of the viable",
            "degree_days_to_half_emergence": "degree days to 50%",
        }
        text = "Emergence is the share of the seeds that germinated by the last visit."
        if "growth" in design.places:
            text += " Days to a stage, and survival, count from germination."
        parts = plots.by_grouping(self.rates, 4) if self.rates.columns[:-4] else []
        others = {name: name.replace("_", " ") for name in self.rates["rate"] if name not in times}
        yield Section(
            "Rates",
            text=f"{text} A dash marks what the data do not determine.",
            figures=[plots.rates(part) for part in parts],
            table=self._wide_rates(others),
        )
        text = "From sowing until 10%, 50% and 90% of that emergence."
        if design.model.timing != DAILY:
            text += (
                " Half of the viable seeds is the median of the whole curve, which may run on "
                "beyond the last visit."
            )
        yield Section("Times to germination", text=text, table=self._wide_rates(times))

    def _fitted_and_observed(self) -> Section:
        from dormancy.germination.report import plots

        design = likelihood_of(self.fit).design
        figures = [plots.emergence(part) for part in plots.by_grouping(self.curves, 5)]
        if design.shown > 1:
            figures.append(plots.stages(curves.curves(self.fit, ())))
        counted = "Living seedlings" if design.trial.counted == "alive" else "Germinated seeds"
        return Section(
            "Fitted and observed",
            text=f"{counted} as a share of the seeds sown. Both are taken over the sets seen at "
            "each visit, so both jump where visits differ between sets.",
            figures=figures,
        )

    @property
    def _continuous(self) -> bool:
        return likelihood_of(self.fit).continuous(self.fit.theta)

    @property
    def _clock(self) -> str:
        design = likelihood_of(self.fit).design
        return "degree days" if design.clock.thermal else design.trial.time_unit or "time"

    @property
    def _rate_request(self) -> intervals.Request:
        return (
            replace(self.request, method="wald")
            if self.request.method == "profile"
            else self.request
        )

    def _explained(self) -> pl.DataFrame:
        meanings = dict(MEANINGS)
        if likelihood_of(self.fit).design.model.timing != DAILY:
            meanings |= {name: text.format(self._clock) for name, text in _OF_CURVES.items()}
        table = words.explained(self.fit, self.coefficients, meanings)
        unknown = pl.col("estimate").is_null()
        return table.with_columns(
            meaning=pl.when(unknown).then(pl.lit(_NOT_DETERMINED)).otherwise("meaning")
        )

    def _model(self) -> str:
        design = likelihood_of(self.fit).design
        model = design.model
        timing = "" if model.timing == DAILY else f" ({model.timing} in {self._clock})"
        stages = f", with {design.shown} stages" if design.shown > 1 else ""
        return " ".join(
            [
                f"Germination model{timing}{mortality_in_words(design.formulas)}{stages}.",
                *words.formulas_in_words(design.formulas, model.penalty),
            ]
        )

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

    def _opening(self) -> list[str]:
        kind = words.interval_kind(self.fit, self._rate_request)
        return [f"{self.fit.data}.", self._model(), *self._sampling(), f"Brackets hold {kind}."]

    def _levels(self) -> Iterator[tuple[dict[str, str], pl.DataFrame]]:
        factors = self.rates.columns[:-4]
        for part in (
            self.rates.partition_by(factors, maintain_order=True) if factors else [self.rates]
        ):
            yield {name: part[name][0] for name in factors if part[name][0] is not None}, part

    def _wide_rates(self, headers: dict[str, str]) -> pl.DataFrame:
        """A row per level, and a column for each of these rates that the fit has."""
        rows = []
        for level, part in self._levels():
            found = {row["rate"]: self._cell(row, "-") for row in part.iter_rows(named=True)}
            cells = {header: found[name] for name, header in headers.items() if name in found}
            rows.append({name: level.get(name, "") for name in self.rates.columns[:-4]} | cells)
        return pl.DataFrame(rows)

    def _sentences(self, part: pl.DataFrame) -> Iterator[str]:
        if part["estimate"].is_null().all():
            yield "The data determine no rate here."
            return
        cells = {
            row["rate"]: self._cell(row, _NOT_DETERMINED) for row in part.iter_rows(named=True)
        }
        trial = self.fit.data
        verb = "Emerged" if trial.counted == "alive" else "Germinated"
        unit = trial.time_unit or "time"
        yield f"{verb} by the last visit: {cells['emergence']}. Viable seeds: {cells['viability']}."
        if part["estimate"][2:].is_null().all():
            return
        early, half, late = (cells[name] for name in emergence_times(trial))
        yield f"{unit.capitalize()} to 10% of those: {early}; to 50%: {half}; to 90%: {late}."
        if warmth := cells.get("degree_days_to_half_emergence"):
            yield f"Degree days to 50% of those: {warmth}."
        if (median := cells.get(median_of_viable(trial), half)) not in (half, _NOT_DETERMINED):
            yield f"{unit.capitalize()} to 50% of the viable seeds: {median}."
        if stages := [
            f"{name.rpartition('_')[2]}: {cell}" for name, cell in cells.items() if "stage" in name
        ]:
            yield f"Days from germination to stage {'; '.join(stages)}."
        for name, cell in cells.items():
            if name.startswith("survival"):
                yield f"Seedlings alive {name.rpartition('_')[2]} days after germination: {cell}."

    def _cell(self, row: dict[str, Any], nothing: str) -> str:
        """A rate with its interval. Only values that the user gave are stated without one."""
        share = is_share(row["rate"])
        write, bounded = percent if share else _span, None not in (row["lower"], row["upper"])
        if row["estimate"] is None:
            return nothing
        if self.fit.method == "given":
            return with_interval(row, write) if bounded else write(row["estimate"])
        stated = statements.is_chance(row) if share else bounded
        return with_interval(row, write) if stated else nothing

    def _methods(self) -> list[str]:
        fit, notes = self.fit, self.fit.data.notes
        carried = "each refit" if self.request.method == "bootstrap" else "the delta method"
        return [
            " ".join(
                [
                    _TIME_TO_EVENT if self._continuous else _HIDDEN_MARKOV,
                    self._model(),
                    *self._sampling(),
                    f"{words.search_in_words(fit)} The seed was {fit.seed}. Rates have "
                    f"{words.interval_kind(fit, self._rate_request)}, carried through {carried}.",
                    "At or near 0% and 100%, emergence has the Clopper-Pearson interval.",
                ]
            ),
            words.reading_in_words(notes),
        ]


def _span(value: float) -> str:
    return (
        "beyond the trial" if value > 1e9 else f"{value:,.{int(value < 1000) + int(value < 10)}f}"
    )
