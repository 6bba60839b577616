"""The verdicts on many species: each one's task, their table, and their report."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from dormancy.display import references, words
from dormancy.display.numbers import NOTHING, text_table
from dormancy.display.page import Page, Section
from dormancy.errors import DataError
from dormancy.inference.journal import Folder, Record
from dormancy.inference.tasks import Runner
from dormancy.survey.analysis import species
from dormancy.survey.analysis.questions import QUESTIONS
from dormancy.survey.data.survey import Survey
from dormancy.survey.report.community import (
    failures,
    in_percent,
    species_sections,
    statuses_in_words,
)
from dormancy.survey.verdicts.findings import NO_POSITIONS, figures, rate_columns, typed
from dormancy.survey.verdicts.groups import cautions, without_cautions
from dormancy.survey.verdicts.study import SURE, YES, Outcome, Plan, Study, conduct, prepare

_SHOWN = ("survival", "neighbour_colonisation")


def analyse_all(
    plan: Plan,
    surveys: Mapping[str, Survey | DataError],
    min_occupied: int,
    runner: Runner,
    folder: Folder,
) -> dict[str, Record]:
    plan = replace(plan, threads=1)
    return species.for_each(
        partial(_record, plan),
        surveys,
        check=partial(_check, plan),
        settings={"command": "analyse", **vars(plan)},
        min_occupied=min_occupied,
        runner=runner,
        folder=folder,
    )


def _check(plan: Plan, survey: Survey) -> None:
    model, grouped, _ = prepare(plan, survey)
    model.prepare(grouped, 1)


def _record(plan: Plan, survey: Survey) -> Record:
    study = conduct(plan, survey)
    return {"row": _row(study), **study.to_record()}


def _row(study: Study) -> Record:
    return {
        **figures(study.main),
        **{f"{q}_holds_throughout": study.holds(q) for q in QUESTIONS},
        **rate_columns(study.published, "published_"),
        "warnings": " ".join(map(str, study.fit.warnings)),
    }


def table(records: Mapping[str, Record]) -> pl.DataFrame:
    figured = figures(Outcome(dict.fromkeys(QUESTIONS), {}, False, None))
    holds = [f"{question}_holds_throughout" for question in QUESTIONS]
    leading = ["species", "status", "reason", "surveyed", "occupied", "classes"]
    blank = dict.fromkeys(
        [*leading, *figured, *holds, *rate_columns(None, "published_"), "warnings"]
    )
    found = typed([{**blank, "species": name, **record["row"]} for name, record in records.items()])
    return found.with_columns(
        pl.col("reason", "warnings", *QUESTIONS).cast(pl.String),
        pl.col("converged", *holds).cast(pl.Boolean),
    )


@dataclass(frozen=True)
class ManyFindings:
    species: pl.DataFrame
    #: The distinct notes of the species' analyses.
    notes: list[str]
    level: float
    #: Whether other classes and laws were tried.
    sensitivity: bool

    @property
    def fitted(self) -> pl.DataFrame:
        return self.species.filter(status="fitted")

    def text(self) -> str:
        blocks = [words.block("Verdicts", self._answers())]
        if len(self.fitted):
            blocks.append(f"{words.paragraph(self._reading())}\n{text_table(self._overview())}")
        if doubts := failures(self.species):
            blocks.append(words.block("Warnings", doubts, "  ! "))
        return "\n\n".join([*blocks, words.block("What was fitted", self._opening())])

    def page(self, whole: bool = True) -> Page:
        sections = [Section("Species", self._reading(), table=self._overview())] * bool(
            len(self.fitted)
        )
        page = Page(
            "Seed bank analysis of many species",
            self._opening(),
            [("", self._answers())],
            failures(self.species),
            sections,
        )
        if not whole:
            return page
        from dormancy.survey.report.plots import many

        if len(self.fitted):
            text = (
                "The published model takes all years and all ground to be alike. Where they are "
                "not, its rates can shift either way, and it is too sure of them. Lines are "
                f"{100 * self.level:g}% intervals; a rate that is not determined has no mark."
            )
            sections.append(
                Section("Beside the published model", text, [many.survival_both_ways(self.fitted)])
            )
        sections += species_sections(self.species)
        page.methods = [
            "Each species was analysed on its own, with a hidden Markov model with data feedback "
            "and random effects on emergence, sampled by the no-U-turn sampler with the bank "
            "summed out. Rates follow Le Coz (2019, section 7.4.1)."
        ]
        page.references = [references.ARTICLE, references.THESIS]
        return page

    def _opening(self) -> list[str]:
        effects = (
            "Emergence has effects of the year and the patch, and of any groups and group-years."
        )
        return [effects, *without_cautions(self.notes)]

    def _answers(self) -> list[str]:
        shown = {
            question: len(self.fitted.filter(pl.col(question) == YES)) for question in QUESTIONS
        }
        said = [statuses_in_words(self.species, "analysed")]
        if not len(self.fitted):
            return said
        judged = self.fitted["colonisation_probability"].count()
        return [
            *said,
            f"Dormancy is shown in {shown['dormancy']}.",
            f"Seeds from neighbours are shown in {shown['colonisation']}."
            if judged
            else NO_POSITIONS,
            f"A yes needs a probability of {SURE:.1%}. Among many species, up to {1 - SURE:.1%} of "
            "those without a process can get one by chance. Not shown does not mean absent.",
            *cautions(self.notes),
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
            answers[1],
            neighbours.alias("from neighbours %"),
        )
