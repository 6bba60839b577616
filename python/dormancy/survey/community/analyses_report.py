"""The summary and the report of the verdicts on many species."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from dormancy.display import references
from dormancy.display.findings import Findings, methods_section
from dormancy.display.numbers import NOTHING
from dormancy.display.sections import Section
from dormancy.survey.community.statuses import (
    failures,
    in_percent,
    labelled,
    plural,
    status_sections,
    statuses_in_words,
)
from dormancy.survey.report.words import OTHER_MEMORY
from dormancy.survey.results.questions import QUESTIONS
from dormancy.survey.verdicts.answers import NO, NO_POSITIONS, POSSIBLE, SURE, YES
from dormancy.survey.verdicts.findings import life_cycle_in_words

_SHOWN = ("survival", "neighbour_colonisation")
_EFFECTS = (
    "Emergence has effects of the year, and of any groups in each year. The lasting effects of the "
    "patch and of any groups are on the seed rain. With abundance, the patch also has one on "
    "production."
)


@dataclass(frozen=True)
class ManyAnalysesFindings(Findings):
    species: pl.DataFrame
    #: The distinct notes of the species' analyses.
    notes: list[str]
    level: float
    #: Whether other classes and laws were tried.
    sensitivity: bool
    perennial: bool
    #: A warning, if the results are of an earlier model.
    warnings: list[str]
    #: The column that tells the surveys apart.
    unit: str

    @property
    def fitted(self) -> pl.DataFrame:
        return self.species.filter(status="fitted")

    @property
    def title(self) -> str:
        return f"Seed bank analysis of {len(self.species)} {plural(self.unit)}"

    def sections(self, full: bool) -> Iterator[Section]:
        yield Section("Verdicts", self._answers(), role="answer")
        yield Section("Warnings", [*self.warnings, *failures(self.species)], role="warning")
        if len(self.fitted):
            overview = labelled(self._overview(), self.unit)
            yield Section(f"By {self.unit}", text=self._reading(), table=overview)
        if full and len(self.fitted):
            from dormancy.survey.community import plots

            reasons = self.species.select(
                "species", "dormancy", reason="dormancy_reason"
            ).drop_nulls()
            yield Section("Why each answer on dormancy", table=labelled(reasons, self.unit))
            yield Section(
                "Beside the published model",
                text="The published model takes all years and all ground to be alike. Where they "
                f"are not, its rates can shift either way. Lines are {100 * self.level:g}% "
                "intervals; a rate that is not determined has no mark.",
                figures=[plots.survival_both_ways(self.fitted)],
                role="folded",
            )
        if full:
            yield from status_sections(self.species, self.unit)
        yield Section("What was fitted", self.notes if self.warnings else [_EFFECTS, *self.notes])
        if full:
            text = (
                "Each survey was analysed on its own, with a hidden Markov model with data "
                "feedback (Le Coz et al. 2019) and random effects, sampled by the no-U-turn "
                "sampler (Hoffman and Gelman 2014) with the bank summed out. Rates follow Le Coz "
                "(2019, section 7.4.1)."
            )
            cited = [references.SAMPLER, references.THESIS, references.ARTICLE]
            yield methods_section([text], cited)

    def _answers(self) -> list[str]:
        def count(question: str, answer: str) -> int:
            return len(self.species.filter(pl.col(question) == answer))

        said = [statuses_in_words(self.species, "analysed", self.unit)]
        if not len(self.fitted):
            return said
        judged = self.fitted["colonisation_probability"].count()
        denied = f" Buried seeds deny it in {no}." if (no := count("dormancy", NO)) else ""
        return [
            *said,
            f"Dormancy is shown in {count('dormancy', YES)}, and possible in "
            f"{count('dormancy', POSSIBLE)}.{denied} A yes needs buried seeds, or else the model's "
            "test with either a comeback from a year that failed everywhere or whole patches. "
            f"Possible has the test or a comeback alone, or is borderline. {OTHER_MEMORY} So "
            "survival need not be that of seeds.",
            f"Seeds from neighbours are shown in {count('colonisation', YES)}."
            if judged
            else NO_POSITIONS,
            f"The test needs a probability of {SURE:.1%}. Only if the model is right do as few as "
            f"{1 - SURE:.1%} of those without a process pass it. Where plants are overlooked or "
            "good years come in runs, far more do: the manual's page on validation has the "
            "figures. Not shown does not mean absent.",
            life_cycle_in_words(self.perennial),
        ]

    def _reading(self) -> str:
        return (
            f"Rates are in whole percent, with {100 * self.level:g}% intervals, or {NOTHING} where "
            "they are not determined. A row marked ! has warnings. "
            + (
                "An answer marked * differs under other classes or laws."
                if self.sensitivity
                else "Other classes and laws were not tried (--sensitivity)."
            )
        )

    def _overview(self) -> pl.DataFrame:
        def marked(column: str, sign: str, condition: pl.Expr) -> pl.Expr:
            return pl.when(condition).then(pl.col(column) + f" {sign}").otherwise(column)

        survival, neighbours = (in_percent(self.fitted, rate) for rate in _SHOWN)
        answers = [marked(q, "*", ~pl.col(f"{q}_holds_throughout")) for q in QUESTIONS]
        return self.fitted.select(
            marked("species", "!", pl.col("warnings") != ""),
            "occupied",
            answers[0],
            survival,
            answers[1].alias("neighbours"),
            neighbours,
        )
