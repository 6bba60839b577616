"""An analysis in words: the verdicts first, and the warnings beside them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from dormancy.display import words
from dormancy.display.numbers import percent, text_table
from dormancy.display.page import Page, Section
from dormancy.display.statements import NOT_DETERMINED, Row, is_chance
from dormancy.inference.formula import CONSTANT
from dormancy.survey.report.findings import SurveyFindings
from dormancy.survey.report.words import (
    rate_name,
    rate_sentences,
    rates_stated,
    stated,
    years_in_words,
)
from dormancy.survey.results import random_effects
from dormancy.survey.results.questions import QUESTIONS
from dormancy.survey.verdicts import tables
from dormancy.survey.verdicts.answers import NOT_SHOWN, PERENNIAL, YES
from dormancy.survey.verdicts.comebacks import yearly_shares
from dormancy.survey.verdicts.doubts import REPLICATES
from dormancy.survey.verdicts.study import MAIN, SIZES, Outcome, Study
from dormancy.survey.verdicts.tables import NO_RATE

_ASKED = {"dormancy": "Is there dormancy?", "colonisation": "Do neighbours bring seeds?"}
_COMPARED = ("survival", "years_to_empty", "germination", "colonisation", "neighbour_colonisation")


def life_cycle_in_words(perennial: bool) -> str:
    if perennial:
        return "The plants were taken to be perennial: they can live through the year."
    return f"The plants were taken to be annual. If they live longer, give {PERENNIAL}."


@dataclass
class AnalysisFindings(SurveyFindings):
    study: Study

    def tables(self) -> dict[str, pl.DataFrame]:
        found = {
            "verdicts": tables.verdicts(self.study),
            "comebacks": tables.comebacks(self.study),
            **super().tables(),
            "published": tables.published(self.study),
        }
        others = tables.sensitivity(self.study)
        return found if others is None else {**found, "sensitivity": others}

    @cached_property
    def rates(self) -> pl.DataFrame:
        if self.model.formulas["emergence"] != CONSTANT:
            return super().rates
        return tables.rate_table(self.study.main)

    @property
    def _replicates(self) -> int:
        return min(REPLICATES, super()._replicates)

    def check(self) -> None:
        """An analysis has made its checks, and keeps their warnings on its fit."""

    def text(self) -> str:
        later = {
            "Rates": self._rate_sentences(),
            "Years": years_in_words(random_effects.years(self.fit, self.request.level)),
            "The bank and next year": self._now(),
        }
        blocks = [words.block("Verdicts", self._verdicts())]
        if doubts := self.request.warnings_of(self.fit):
            blocks.append(words.block("Warnings", doubts, "  ! "))
        blocks += [words.block(title, sentences) for title, sentences in later.items() if sentences]
        for section in self._comparisons():
            table = "" if section.table is None else f"\n{text_table(section.table)}"
            blocks.append(words.block(section.title, [section.text]) + table)
        fitted = [*self._opening(), words.search_in_words(self.fit)]
        return "\n\n".join([*blocks, words.block("What was fitted", fitted)])

    def brief(self) -> Page:
        page = super().brief()
        page.title = "Seed bank analysis"
        page.sections.insert(0, Section("Rates", points=self._rate_sentences()))
        return page

    def page(self) -> Page:
        from dormancy.survey.report.plots.shares import by_year

        page, failed = super().page(), self.study.grounds.failed
        titles = [section.title for section in page.sections]
        at = titles.index("The life cycle")
        page.sections[at : at + 2] = [*self._comparisons(), page.sections[at]]
        marked = {year.time: year.came_back for year in failed}
        text = (
            "A year failed if it had plants in at most a twentieth of the patches that had them in "
            "the best of the five years before. Plants that come back from that were not sown by "
            "plants nearby." + " No year failed here." * (not failed)
        )
        figure = by_year(self.survey.times, yearly_shares(self.survey), marked)
        page.sections.insert(0, Section("Plants by year", text, [figure]))
        return page

    def _answers(self) -> list[tuple[str, list[str]]]:
        return [("", self._verdicts())]

    def _opening(self) -> list[str]:
        *what, brackets = super()._opening()
        return [*what, " ".join(self.study.notes), brackets]

    @property
    def _holding(self) -> str:
        shown = self.study.verdict("dormancy").answer == YES
        return super()._holding if shown else "the model puts seeds in about {} of them"

    def _rate_sections(self) -> list[Section]:
        (section,) = super()._rate_sections()
        section.points = self._rate_sentences()
        if self.rates.width > 4:  # by the levels of a factor, where the sentences are over all
            section.table = rates_stated(self.rates)
        return [section]

    def _bank_sections(self) -> list[Section]:
        sections = super()._bank_sections()
        sections[0].points = self._now()
        return sections

    def _verdicts(self) -> list[str]:
        said = [" ".join([_ASKED[question], *self._verdict(question)]) for question in QUESTIONS]
        return [*said, life_cycle_in_words(self.study.grounds.perennial)]

    def _verdict(self, question: str) -> Iterator[str]:
        study, size = self.study, SIZES[question]
        verdict = study.verdict(question)
        yield f"{verdict.answer.capitalize()}. {verdict.reason}"
        if study.main.probabilities[question] is None or not study.main.converged:
            return
        if verdict.answer == NOT_SHOWN and is_chance(study.main.rates.get(size, NO_RATE)):
            yield f"That is not a no: see how high {rate_name(size)} could still be."
        if others := study.dissent(question):
            yield "* This does not hold throughout:"
            yield f"the answer differs with {_listed(others, 'or')}."
        if unsettled := [name for name in study.outcomes if name not in study.settled]:
            yield f"The sampler did not settle with {_listed(unsettled, 'or')}."

    def _rate_sentences(self) -> list[str]:
        rates, seeds = self.study.main.rates, self.study.verdict("dormancy").answer == YES
        sentences = list(rate_sentences(self.fit, rates, seeds))
        for rate in ("survival", "germination", "colonisation", "neighbour_colonisation"):
            own = rates.get(rate, NO_RATE)
            others = [o for name, o in self.study.settled.items() if name != MAIN]
            rows = [other.rates.get(rate, NO_RATE) for other in others]
            found = [row["estimate"] for row in rows if is_chance(row)]
            if is_chance(own) and any(not own["lower"] <= one <= own["upper"] for one in found):
                ends = dict.fromkeys(map(percent, (min(found), max(found))))
                sentences.append(
                    f"* {rate_name(rate).capitalize()} does not hold throughout: other choices "
                    f"give {' to '.join(ends)}."
                )
        return sentences

    def _comparisons(self) -> list[Section]:
        study, sections = self.study, []
        if study.published is not None:
            rates = [rate for rate in _COMPARED if rate in study.main.rates]
            figures = [_brief(study.published, rate) for rate in rates]
            table = pl.DataFrame({"rate": list(map(rate_name, rates)), "published model": figures})
            text = _beside(study.main, study.published)
            sections.append(Section("Beside the published model", text, table=table))
        if len(study.outcomes) == 1:
            text = (
                "They were not tried. sensitivity=True (--sensitivity) shows how far the findings "
                "depend on the classes and the law."
            )
            return [*sections, Section("Other choices", text)]
        rows = [
            {
                "choice": name,
                **{
                    q: study.verdict(q, name).answer if other.converged else "unsettled"
                    for q in QUESTIONS
                },
                **{rate: _brief(other, rate) for rate in ("survival", "germination")},
            }
            for name, other in study.outcomes.items()
            if name != MAIN
        ]
        text = (
            "The same analysis with another law for the plants, or with classes merged. Fewer "
            "classes hold less information, so a yes is harder to reach with them."
            if self.survey.n_classes > 2
            else "The same analysis with a bank of 3 classes."
        )
        table = pl.DataFrame(rows).rename({"colonisation": "neighbours"})
        return [*sections, Section("Other choices", text, table=table)]


def _beside(ours: Outcome, theirs: Outcome) -> str:
    """How the published model's figures stand to these, for the rates that both determine."""
    pairs = {
        rate_name(rate): (ours.rates[rate], theirs.rates[rate])
        for rate in _COMPARED
        if _is_stated(ours, rate) and _is_stated(theirs, rate)
    }
    said = ["The published model takes all years and all ground to be alike."]
    outside = [n for n, (a, b) in pairs.items() if not a["lower"] <= b["estimate"] <= a["upper"]]
    inside = [name for name in pairs if name not in outside]
    narrower = [name for name, (a, b) in pairs.items() if _width(b) < _width(a)]
    for names, finding in (
        (outside, "Its estimate lies outside this analysis's interval"),
        (
            inside,
            "It lies inside" if outside else "Its estimate lies inside this analysis's interval",
        ),
        (narrower, "Its interval is the narrower"),
    ):
        said += [f"{finding} for {_listed(names, 'and')}."] * bool(names)
    said += ["No rate is determined by both, so they cannot be compared."] * (not pairs)
    if theirs.production is not None and theirs.production < 0 < (ours.production or 0):
        said.append(
            "Here it even has plants draining their own bank, which this analysis does not."
        )
    return " ".join(said)


def _width(row: Row) -> float:
    return float(row["upper"] - row["lower"])


def _is_stated(outcome: Outcome, rate: str) -> bool:
    return rate in outcome.rates and stated(outcome.rates[rate]) != NOT_DETERMINED


def _brief(outcome: Outcome, rate: str) -> str:
    return stated(outcome.rates[rate]) if _is_stated(outcome, rate) else "not determined"


def _listed(names: list[str], last: str) -> str:
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
