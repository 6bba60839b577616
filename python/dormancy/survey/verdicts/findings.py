"""An analysis in words and tables: the verdicts first."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from dormancy.display import words
from dormancy.display.numbers import percent, text_table
from dormancy.display.page import Page, Section
from dormancy.display.statements import NOT_DETERMINED, Row, chance, is_chance
from dormancy.inference.formula import CONSTANT
from dormancy.survey.analysis import random_effects
from dormancy.survey.analysis.questions import QUESTIONS
from dormancy.survey.report.findings import SurveyFindings
from dormancy.survey.report.words import RATE_NAMES, rate_sentences, stated, years_in_words
from dormancy.survey.verdicts.groups import cautions, without_cautions
from dormancy.survey.verdicts.study import SIZES, SURE, YES, Outcome, Study

_ASKED = {"dormancy": "Is there dormancy?", "colonisation": "Do neighbours bring seeds?"}
_SIZED = {
    "dormancy": "chance that a bank survives a year",
    "colonisation": "chance that neighbours give an empty patch a bank in a year",
}
_ENDS = {"": "estimate", "_lower": "lower", "_upper": "upper"}
_COMPARED = ("survival", "years_to_empty", "germination", "colonisation", "neighbour_colonisation")
_NO_RATE = dict.fromkeys(_ENDS.values())
NO_POSITIONS = (
    "The survey does not say where its patches are, so neighbours cannot be judged. Give coords= "
    "or distances= (--coords, --distances)."
)
_TOO_FEW = "Neighbours cannot be judged with fewer than 3 patches."


def verdicts(study: Study) -> pl.DataFrame:
    rows = [
        {
            "question": question,
            "answer": study.main.answer(question),
            "probability": study.main.probabilities[question],
            "rate": rate,
            **{end: study.main.rates.get(rate, _NO_RATE)[end] for end in _ENDS.values()},
            "holds_throughout": study.holds(question),
        }
        for question, rate in SIZES.items()
    ]
    numbers = dict.fromkeys(["probability", *_ENDS.values()], pl.Float64)
    return pl.DataFrame(rows, schema_overrides={**numbers, "holds_throughout": pl.Boolean})


def figures(outcome: Outcome) -> dict[str, Any]:
    """One fit's answers and rates, as a row of a table."""
    row: dict[str, Any] = {}
    for question in QUESTIONS:
        row[question] = outcome.answer(question)
        row[f"{question}_probability"] = outcome.probabilities[question]
    return row | rate_columns(outcome, "rate_") | {"converged": outcome.converged}


def rate_columns(outcome: Outcome | None, prefix: str) -> dict[str, float | None]:
    rates = outcome.rates if outcome else {}
    return {
        f"{prefix}{rate}{suffix}": rates.get(rate, _NO_RATE)[end]
        for rate in RATE_NAMES
        for suffix, end in _ENDS.items()
    }


def typed(rows: list[dict[str, Any]]) -> pl.DataFrame:
    """A table in which a figure that no row has is still a number."""
    table = pl.DataFrame(rows, infer_schema_length=None)
    return table.with_columns(pl.col(pl.Null).cast(pl.Float64))


def sensitivity(study: Study) -> pl.DataFrame | None:
    if len(study.outcomes) == 1:
        return None
    return typed([{"choice": name, **figures(other)} for name, other in study.outcomes.items()])


def published(study: Study) -> pl.DataFrame:
    return _rate_table(study.published)


def _rate_table(outcome: Outcome | None) -> pl.DataFrame:
    rates = list(outcome.rates.values()) if outcome else []
    return pl.DataFrame(rates, {"rate": pl.String, **dict.fromkeys(_ENDS.values(), pl.Float64)})


@dataclass
class AnalysisFindings(SurveyFindings):
    study: Study

    def tables(self) -> dict[str, pl.DataFrame]:
        found = {
            "verdicts": verdicts(self.study),
            **super().tables(),
            "published": published(self.study),
        }
        others = sensitivity(self.study)
        return found if others is None else {**found, "sensitivity": others}

    @cached_property
    def rates(self) -> pl.DataFrame:
        if self.model.formulas["emergence"] != CONSTANT:
            return super().rates
        return _rate_table(self.study.main)

    def text(self) -> str:
        level = self.request.level
        parts = {
            "Verdicts": self._verdicts(),
            "Rates": self._rate_sentences(),
            "Years": years_in_words(random_effects.years(self.fit, level)),
            "The bank and next year": self._now(),
        }
        blocks = [words.block(title, sentences) for title, sentences in parts.items() if sentences]
        for section in self._comparisons():
            table = "" if section.table is None else f"\n{text_table(section.table)}"
            blocks.append(words.block(section.title, [section.text]) + table)
        if doubts := self.request.warnings_of(self.fit):
            blocks.append(words.block("Warnings", doubts, "  ! "))
        return "\n\n".join(
            [
                *blocks,
                words.block("What was fitted", [*self._opening(), words.search_in_words(self.fit)]),
            ]
        )

    def brief(self) -> Page:
        page = super().brief()
        page.title = "Seed bank analysis"
        return page

    def page(self) -> Page:
        page = super().page()
        at = [section.title for section in page.sections].index("The life cycle")
        page.sections[at:at] = self._comparisons()
        return page

    def _answers(self) -> list[tuple[str, list[str]]]:
        return [("", self._verdicts())]

    def _opening(self) -> list[str]:
        *what, brackets = super()._opening()
        return [*what, " ".join(without_cautions(self.study.notes)), brackets]

    def _rate_sections(self) -> list[Section]:
        (section,) = super()._rate_sections()
        section.points = self._rate_sentences()
        return [section]

    def _bank_sections(self) -> list[Section]:
        sections = super()._bank_sections()
        sections[0].points = self._now()
        return sections

    def _verdicts(self) -> list[str]:
        said = [" ".join([_ASKED[question], *self._verdict(question)]) for question in QUESTIONS]
        return said + cautions(self.study.notes)

    def _verdict(self, question: str) -> Iterator[str]:
        main = self.study.main
        probability, size = main.probabilities[question], main.rates.get(SIZES[question], _NO_RATE)
        if probability is None:
            yield f"Not shown. {NO_POSITIONS if self.survey.space is None else _TOO_FEW}"
            return
        if not main.converged:
            yield "Not shown, since the sampler did not settle: see the warnings."
            return
        sure = _probability(probability)
        if main.answer(question) == YES:
            yield f"Yes, with a probability of {sure}. The {_SIZED[question]} is {chance(size)}."
        else:
            yield f"Not shown: the probability is {sure}, and a yes needs {SURE:.1%}."
            bound = (
                f"could still be {percent(size['upper'])}"
                if is_chance(size)
                else f"is {NOT_DETERMINED}"
            )
            yield f"The {_SIZED[question]} {bound}."
        if others := self.study.dissent(question):
            yield f"* This does not hold throughout: the answer differs with {_either(others)}."
        if unsettled := [name for name in self.study.outcomes if name not in self.study.settled]:
            yield f"There is no answer with {_either(unsettled)}, where the sampler did not settle."

    def _rate_sentences(self) -> list[str]:
        rates = self.study.main.rates
        sentences = list(rate_sentences(self.fit, rates))
        for rate in ("survival", "germination", "colonisation", "neighbour_colonisation"):
            own = rates.get(rate, _NO_RATE)
            rows = [
                own,
                *(other.rates.get(rate, _NO_RATE) for other in self.study.settled.values()),
            ]
            found = [row["estimate"] for row in rows if is_chance(row)]
            if is_chance(own) and not own["lower"] <= min(found) <= max(found) <= own["upper"]:
                sentences.append(
                    f"* The chance that {RATE_NAMES[rate]} does not hold throughout: other "
                    f"choices give {percent(min(found))} to {percent(max(found))}."
                )
        return sentences

    def _comparisons(self) -> list[Section]:
        study, sections = self.study, []
        if study.published is not None:
            sides = {"this analysis": study.main, "published model": study.published}
            rates = [rate for rate in _COMPARED if rate in study.main.rates]
            columns = {name: [_brief(side, rate) for rate in rates] for name, side in sides.items()}
            table = pl.DataFrame({"rate": [RATE_NAMES[rate] for rate in rates], **columns})
            sections.append(
                Section("Beside the published model", self._why(study.published), table=table)
            )
        if len(study.outcomes) == 1:
            text = (
                "They were not tried. sensitivity=True (--sensitivity) shows how far the findings "
                "depend on the classes and the law."
            )
            return [*sections, Section("Other choices", text)]
        rows = [
            {
                "choice": name,
                **{q: other.answer(q) if other.converged else "unsettled" for q in QUESTIONS},
                **{rate: _brief(other, rate) for rate in ("survival", "germination")},
            }
            for name, other in study.outcomes.items()
        ]
        text = (
            "The same analysis with another law for the plants, or with classes merged. Fewer "
            "classes hold less information, so a yes is harder to reach with them."
            if self.survey.n_classes > 2
            else "The same analysis with a bank of 3 classes."
        )
        return [*sections, Section("Other choices", text, table=pl.DataFrame(rows))]

    def _why(self, other: Outcome) -> str:
        alike = "The published model takes all years and all ground to be alike"
        pairs = [
            (self.study.main.rates.get(rate, _NO_RATE), other.rates.get(rate, _NO_RATE))
            for rate in _COMPARED
        ]
        if all(_agree(*pair) for pair in pairs):
            text = f"{alike}. Here that makes little difference: "
            text += "each of its rates lies within this analysis's interval."
        else:
            text = (
                f"{alike}. It must explain good years and good fields by the bank and the "
                "neighbours, which can shift its rates either way, and makes it too sure of them."
            )
        ours, theirs = self.study.main.production, other.production
        if ours is not None and theirs is not None and theirs < 0 < ours:
            text += (
                " Here it even has plants draining their own bank, which this analysis does not."
            )
        return text


def _probability(value: float) -> str:
    """Rounded down, so that one short of a yes never reads as enough."""
    if not 0.001 <= value <= 0.999:
        return "over 99.9%" if value > 0.5 else "under 0.1%"
    return f"{math.floor(1000 * value + 1e-9) / 10:.1f}%"


def _agree(ours: Row, theirs: Row) -> bool:
    if theirs["estimate"] is None or ours["lower"] is None:
        return ours == theirs
    return bool(ours["lower"] <= theirs["estimate"] <= ours["upper"])


def _brief(outcome: Outcome, rate: str) -> str:
    text = stated(outcome.rates[rate]) if rate in outcome.rates else NOT_DETERMINED
    return "not determined" if text == NOT_DETERMINED else text


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
