"""The summary and the report of the verdicts on many species."""

from dataclasses import dataclass

import polars as pl

from dormancy.display import references, words
from dormancy.display.numbers import NOTHING, text_table
from dormancy.display.page import Page, Section
from dormancy.survey.community.statuses import (
    failures,
    in_percent,
    species_sections,
    statuses_in_words,
)
from dormancy.survey.report.words import OTHER_MEMORY
from dormancy.survey.results.questions import QUESTIONS
from dormancy.survey.verdicts.answers import NO_POSITIONS, POSSIBLE, SURE, YES
from dormancy.survey.verdicts.findings import life_cycle_in_words

_SHOWN = ("survival", "neighbour_colonisation")


@dataclass(frozen=True)
class AnalysesFindings:
    species: pl.DataFrame
    #: The distinct notes of the species' analyses.
    notes: list[str]
    level: float
    #: Whether other classes and laws were tried.
    sensitivity: bool
    perennial: bool
    #: A warning, if the results are of an earlier model.
    doubts: list[str]

    @property
    def fitted(self) -> pl.DataFrame:
        return self.species.filter(status="fitted")

    def text(self) -> str:
        blocks = [words.block("Verdicts", self._answers())]
        if doubts := [*self.doubts, *failures(self.species)]:
            blocks.append(words.block("Warnings", doubts, "  ! "))
        if len(self.fitted):
            blocks.append(f"{words.paragraph(self._reading())}\n{text_table(self._overview())}")
        return "\n\n".join([*blocks, words.block("What was fitted", self._opening())])

    def page(self, whole: bool = True) -> Page:
        sections = [Section("Species", self._reading(), table=self._overview())] * bool(
            len(self.fitted)
        )
        page = Page(
            "Seed bank analysis of many species",
            self._opening(),
            [("", self._answers())],
            [*self.doubts, *failures(self.species)],
            sections,
        )
        if not whole:
            return page
        from dormancy.survey.community import plots

        if len(self.fitted):
            text = (
                "The published model takes all years and all ground to be alike. Where they are "
                "not, its rates can shift either way. Lines are "
                f"{100 * self.level:g}% intervals; a rate that is not determined has no mark."
            )
            sections.append(
                Section("Beside the published model", text, [plots.survival_both_ways(self.fitted)])
            )
            reasons = self.fitted.select("species", "dormancy", reason="dormancy_reason")
            sections.append(Section("Why each answer on dormancy", table=reasons))
        sections += species_sections(self.species)
        page.methods = [
            "Each species was analysed on its own, with a hidden Markov model with data feedback "
            "and random effects, sampled by the no-U-turn sampler with the bank "
            "summed out. Rates follow Le Coz (2019, section 7.4.1)."
        ]
        page.references = [references.ARTICLE, references.THESIS]
        return page

    def _opening(self) -> list[str]:
        return [
            "Emergence has effects of the year, and of any groups in each year. The lasting "
            "effects of the patch and of any groups are on the seed rain. With abundance, the "
            "patch also has one on production.",
        ] * (not self.doubts) + self.notes

    def _answers(self) -> list[str]:
        def count(question: str, answer: str) -> int:
            return len(self.fitted.filter(pl.col(question) == answer))

        said = [statuses_in_words(self.species, "analysed")]
        if not len(self.fitted):
            return said
        judged = self.fitted["colonisation_probability"].count()
        return [
            *said,
            f"Dormancy is shown in {count('dormancy', YES)}, and possible in "
            f"{count('dormancy', POSSIBLE)}. A yes needs the model's test, and either a comeback "
            "from a year that failed everywhere, or whole patches. Possible has the test or a "
            f"comeback alone. {OTHER_MEMORY} Without a yes, survival need not be that of seeds.",
            f"Seeds from neighbours are shown in {count('colonisation', YES)}."
            if judged
            else NO_POSITIONS,
            f"The test needs a probability of {SURE:.1%}. Up to {1 - SURE:.1%} of the species "
            "without a process can pass it by chance. Not shown does not mean absent.",
            life_cycle_in_words(self.perennial),
        ]

    def _reading(self) -> str:
        return (
            f"Rates are in whole percent, with {100 * self.level:g}% intervals, or {NOTHING} where "
            "they are not determined. A species marked ! has warnings. "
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
