"""The summary, the tables and the report of a fit to a germination trial."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from dormancy.display import references, statements, words
from dormancy.display.numbers import percent, text_table, with_interval
from dormancy.display.page import Page, Section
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
class GerminationFindings:
    """What is shown of a fit, each part worked out once."""

    fit: Estimate
    request: intervals.Request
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

    def text(self) -> str:
        text = words.printed(
            self.fit, self._opening(), self._answers(), self._explained(), self.request
        )
        if self.timings is None:
            return text
        return f"{text}\n\nTimings, best first\n{text_table(self._timings(self.timings))}"

    @staticmethod
    def _timings(table: pl.DataFrame) -> pl.DataFrame:
        shown = ["loglik", "parameters", "aic", "delta", *["note"] * any(table["note"])]
        return table.select(pl.col("model").alias("timing"), *shown)

    def brief(self) -> Page:
        """The summary as a page."""
        kind = words.interval_kind(self.fit, self.request)
        text = f"On the link scale, with {kind}. {words.search_in_words(self.fit)}"
        table = self._explained()
        return Page(
            "Germination report",
            self._opening(),
            self._answers(),
            self.request.warnings_of(self.fit),
            [Section("Coefficients", text, table=table)],
        )

    def page(self) -> Page:
        from dormancy.germination.report import plots

        page, factors = self.brief(), self.rates.columns[:-4]
        if factors:  # the table and the plot say it more briefly
            overall = rates.rates(self.fit, self._rate_request, (), self.day)
            page.answers = [("all levels are averaged", list(self._sentences(overall)))]
        parts = plots.by_grouping(self.curves, 5)
        shown = [plots.emergence(part) for part in parts]
        design = likelihood_of(self.fit).design
        if design.shown > 1:
            shown.append(plots.stages(curves.curves(self.fit, ())))
        unit = design.trial.time_unit or "time"
        times = {
            **{
                name: f"{unit} to {part:.0%}"
                for name, part in emergence_times(design.trial).items()
            },
            median_of_viable(design.trial): "to half of the viable",
            "degree_days_to_half_emergence": "degree days to 50%",
        }
        page.sections = [
            Section(
                "Rates",
                "Emergence is the share of the seeds that germinated by the last visit. "
                + "Days to a stage, and survival, count from germination. "
                * ("growth" in design.places)
                + "A dash marks what the data do not determine.",
                [plots.rates(part) for part in plots.by_grouping(self.rates, 4)] if factors else [],
                self._wide_rates(
                    {n: n.replace("_", " ") for n in self.rates["rate"] if n not in times}
                ),
            ),
            Section(
                "Times to germination",
                "From sowing until 10%, 50% and 90% of that emergence."
                + " Half of the viable seeds is the median of the whole curve, which may run on "
                "beyond the last visit." * (design.model.timing != DAILY),
                table=self._wide_rates(times),
            ),
            Section(
                "Fitted and observed",
                f"{'Living seedlings' if design.trial.counted == 'alive' else 'Germinated seeds'} "
                "as a share of the seeds sown. Both are taken over the sets seen at each visit, "
                "so both jump where visits differ between sets.",
                shown,
            ),
            *page.sections,
        ]
        if self.timings is not None:
            text = "The same model under each timing. The one with the lowest AIC is reported."
            page.sections.insert(3, Section("Timings", text, table=self._timings(self.timings)))
        page.methods = self._methods()
        page.references = [references.GERMINATION] * (not self._continuous)
        page.references += [references.TIME_TO_EVENT] * (design.model.timing != DAILY)
        return page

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
        timing = f" ({model.timing} in {self._clock})" * (model.timing != DAILY)
        stages = f", with {design.shown} stages" * (design.shown > 1)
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

    def _answers(self) -> list[tuple[str, list[str]]]:
        return [
            (
                " and ".join(f"{name} is {value}" for name, value in level.items()),
                list(self._sentences(part)),
            )
            for level, part in self._levels()
        ]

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
        verb, unit = (
            "Emerged" if trial.counted == "alive" else "Germinated",
            trial.time_unit or "time",
        )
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
            *[f"How the data were read: {' '.join(notes)}"] * bool(notes),
        ]


def _span(value: float) -> str:
    return (
        "beyond the trial" if value > 1e9 else f"{value:,.{int(value < 1000) + int(value < 10)}f}"
    )
