"""The summary and the HTML report of ``analyse`` for one species, and its methods paragraph."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from dormancy import _core
from dormancy.display import references
from dormancy.display.findings import methods_section
from dormancy.display.numbers import percent
from dormancy.display.sections import Section
from dormancy.display.statements import Row, is_informative
from dormancy.display.words import joined, reading_in_words
from dormancy.inference.carry_over import PERSISTENT_SHARE
from dormancy.inference.formula import variables
from dormancy.inference.tasks import Runner
from dormancy.survey.data.survey import yearly_shares
from dormancy.survey.fitting.diagnosis import few_absences
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.report import words
from dormancy.survey.report.findings import RATES_TEXT, SurveyFindings
from dormancy.survey.report.futures import percentage_points
from dormancy.survey.results.fitted import design_of
from dormancy.survey.results.rate_sets import RATE_COLUMNS
from dormancy.survey.verdicts import comparisons, covariates, tables
from dormancy.survey.verdicts.answers import CUTOFF, NOT_SHOWN, PERENNIAL, YES
from dormancy.survey.verdicts.diagnosis import REPLICATES
from dormancy.survey.verdicts.study import EFFECT_SIZE_RATES, MAIN, Study
from dormancy.survey.verdicts.tables import NO_RATE

_QUESTION_TEXTS = {"dormancy": "Is there dormancy?", "colonisation": "Do neighbours bring seeds?"}
_CAUTION = "The chains disagree, so these figures are rough, and may change with the seed."
_FOOTER = (
    "The report adds the years to come, the chance of returns, good and bad years, other choices "
    "of model, the checks and the methods: found.report(path), or --out."
)


def life_cycle_in_words(perennial: bool) -> str:
    if perennial:
        return "The plants were taken to be perennial: they can live through the year."
    return f"The plants were taken to be annual. If not, give {PERENNIAL}."


@dataclass
class AnalysisFindings(SurveyFindings):
    study: Study

    def tables(self) -> dict[str, pl.DataFrame]:
        named = {
            "verdicts": tables.verdicts(self.study),
            "comebacks": tables.comebacks(self.study),
            **super().tables(),
            "published": tables.rate_table(self.study.published),
            "sensitivity": tables.sensitivity(self.study),
            "effects": self.effects if len(self.effects) else None,
            "returns": self.returns,
        }
        return {name: table for name, table in named.items() if table is not None}

    @cached_property
    def rates(self) -> pl.DataFrame:
        """Rates for each level of any factors, then pooled rates, whose factor columns are null."""
        pooled = tables.rate_table(self.study.main)
        by_level = super().rates if design_of(self.fit).factors else pooled
        if by_level.columns == pooled.columns:
            return pooled
        return pl.concat([by_level, pooled], how="diagonal_relaxed")

    @cached_property
    def effects(self) -> pl.DataFrame:
        return covariates.effects_next_year(self.fit, self.request.level)

    @cached_property
    def checked(self) -> list[Row]:
        return self.study.checks or super().checked

    @property
    def _replicates(self) -> int:
        return min(REPLICATES, super()._replicates)

    @property
    def title(self) -> str:
        return super().title if self.survey.species else "Seed bank analysis"

    def sections(self, full: bool) -> Iterator[Section]:
        if full:
            self._compute_in_parallel()
        present = self._present_state(self._memory_is_seeds)
        level = f"{100 * self.request.level:g}%"
        if not self.study.main.converged:
            present.append(_CAUTION)
        verdicts = {}
        for question, asked in _QUESTION_TEXTS.items():
            answer = self.study.verdict(question).answer.capitalize()
            verdicts[f"{asked} {answer}."] = " ".join(self._reasons(question))
        cycle = life_cycle_in_words(self.study.evidence.perennial)
        if not full:
            yield Section("Verdicts", [*map(" ".join, verdicts.items()), cycle], role="answer")
            yield self.warnings_section()
            yield Section(f"Rates, with {level} intervals", self._rate_sentences())
            yield Section("Covariates", list(self._covariate_sentences()))
            yield Section("The bank and next year", present)
            fitted = " ".join([words.survey_in_words(self.survey), *self.study.notes])
            yield Section("What was fitted", [fitted], _FOOTER)
            return
        yield from (Section(answer, text=why, role="answer") for answer, why in verdicts.items())
        yield Section("", highlights=list(self._highlights()), role="answer")
        yield Section("", text=f"{words.survey_in_words(self.survey)} {cycle}", role="aside")
        yield self.warnings_section()
        yield self._plants_by_year(present)
        yield self._rates(level)
        yield self._covariates()
        for section in [*self._bank_and_future(), self._years_and_ground(ground=False)]:
            trusted = self.study.main.converged or not section
            yield (section if trusted else replace(section, points=[_CAUTION, *section.points]))
        cited = [references.SAMPLER, references.THESIS, references.ARTICLE, references.CONVERGENCE]
        if self.survey.n_classes == 2:
            cited.append(references.OCCUPANCY)
        yield methods_section([methods_in_words(self.study)], sorted(cited))
        yield comparisons.other_choices(self.study)
        yield comparisons.published(self.study)
        yield self._checks(plotted=False)
        yield self._coefficients(plotted=False)
        details = [
            " ".join([words.model_in_words(self.model), *self.study.notes]),
            words.priors_in_words(self.fit),
            words.classes_in_words(self.survey),
            reading_in_words(self.survey.notes),
        ]
        yield Section("The model and the data in full", text=details, role="folded")

    def _compute_in_parallel(self) -> None:
        """Compute the slow tables in parallel, since each uses only about one core."""
        names = "_futures", "returns", "next_year", "effects", "rates"
        _ = self._bank_posterior  # first, since it caches the states that the others start from
        Runner(threads=self.fit.threads).map(partial(getattr, self), names, "Tables")

    @property
    def _memory_is_seeds(self) -> bool:
        """Whether the dependence on a patch's past that the model finds is known to be seeds."""
        study = self.study
        from_survey = study.evidence.from_survey("dormancy", study.main.test("dormancy"))
        return from_survey.answer == YES and study.verdict("dormancy").answer == YES

    def _reasons(self, question: str) -> Iterator[str]:
        study, rate = self.study, EFFECT_SIZE_RATES[question]
        verdict = study.verdict(question)
        yield verdict.reason
        if study.main.probabilities[question] is None or not study.main.converged:
            return
        if verdict.answer == NOT_SHOWN and is_informative(study.main.rates.get(rate, NO_RATE)):
            yield f"That is not a no: see how high {words.rate_name(rate)} could still be."
        if others := study.dissent(question):
            yield "* This does not hold throughout:"
            yield f"the answer differs with {joined(others, 'or')}."
        if unsettled := [name for name, other in study.outcomes.items() if not other.converged]:
            yield f"The sampler did not settle with {joined(unsettled, 'or')}."

    def _highlights(self) -> Iterator[tuple[str, str]]:
        """Up to four figures, each of which the report states in full further on."""
        empty, coming, main = self.empty_patches, self.survey.times[-1] + 1, self.study.main
        if buried := self.study.buried:
            yield from _highlight("of buried seeds last a year", vars(buried))
        if not main.converged or main.modes:
            return
        if not isinstance(self.outlook, str):  # text would say why there is no forecast
            row = self.outlook.row(0, named=True)
            span = "{occupancy_lower:.0%} to {occupancy_upper:.0%}".format(**row)
            caption = f"of patches are expected to have plants in year {coming}"
            yield percent(row["occupancy"]), f"{caption} ({span}, by the kind of year)"
        if len(empty) > 1 and not few_absences(self.fit):
            holding = "hold seeds" if self._memory_is_seeds else "hold seeds, if the model is right"
            yield f"{empty['seeds'].sum():,.0f} of {len(empty):,}", f"bare patches {holding}"
        lasting = "bank" if self._memory_is_seeds else "memory of its plants"
        caption = f"chance that a patch's {lasting} lasts a year"
        yield from _highlight(caption, main.rates.get("survival", NO_RATE))
        if not buried:
            caption = "chance that an empty patch gains a bank in a year"
            yield from _highlight(caption, main.rates.get("colonisation", NO_RATE))

    def _plants_by_year(self, present: list[str]) -> Section:
        from dormancy.survey.report.plots.patches import by_year

        failed = {year.time: year.came_back for year in self.study.evidence.failed}
        text = (
            "A year failed if it had plants in at most a twentieth of the patches that had them in "
            "the best of the five years before. Plants that come back from that were not sown by "
            "plants nearby."
        )
        figure = by_year(self.survey.times, yearly_shares(self.survey), failed)
        return Section("Plants by year", present, text if failed else "", figures=[figure])

    def _rates(self, level: str) -> Section:
        if not self.study.main.converged:
            return Section("Rates", self._rate_sentences())
        factors = self.rates.columns[: -len(RATE_COLUMNS)]
        table = words.rates_stated(self.rates.drop_nulls(factors)) if factors else None
        text = f"{RATES_TEXT} Brackets hold {level} credible intervals."
        return Section("Rates", self._rate_sentences(), text, table=table)

    def _rate_sentences(self) -> list[str]:
        if self.study.main.modes:
            return [comparisons.modes_in_words(self.study.main.modes)]
        if not self.study.main.converged:
            return ["None is stated, since the chains disagree. See the warnings."]
        sentences = words.rate_sentences(self.fit, self.study.main.rates, self._memory_is_seeds)
        return [*sentences, *comparisons.rates_that_move(self.study)]

    def _covariates(self) -> Section:
        from dormancy.survey.report.plots.futures import covariate_effects

        shown = len(self.effects) and self.study.main.converged
        figures = [covariate_effects(self.effects)] if shown else []
        return Section("Covariates", list(self._covariate_sentences()), figures=figures)

    def _covariate_sentences(self) -> Iterator[str]:
        factors = design_of(self.fit).factors
        for part in self.effects.partition_by("covariate", maintain_order=True):
            name, baseline = part["covariate"][0], part["baseline"][0]
            if not self.study.main.converged:
                yield f"The effect of {name} could not be judged, since the chains disagree."
                continue
            rows = (part if name in factors else part.tail(1)).to_dicts()
            changes = [f"{percentage_points(r)} where {name} is {r['value']}" for r in rows]
            # With many levels, one would differ by chance, so the tails are divided (Bonferroni).
            tail = self.request.tails[0] / len(rows)
            clear = any(not tail <= row["probability"] <= 1 - tail for row in rows)
            yield (
                f"{'An' if clear else 'No'} effect of {name} is shown. Against {baseline}, next "
                f"year's share of patches with plants changes by {'; '.join(changes)}."
            )


def _highlight(caption: str, chance: Row) -> Iterator[tuple[str, str]]:
    if is_informative(chance):
        limits = f"{percent(chance['lower'])} to {percent(chance['upper'])}"
        yield percent(chance["estimate"]), f"{caption} ({limits})"


def methods_in_words(study: Study) -> str:
    """The methods of an analysis, as a paragraph for a paper."""
    fit, survey, model = study.fit, study.fit.data, study.fit.model
    assert isinstance(model, LifeCycle) and fit.draws is not None
    subject = f" of {survey.species}" if survey.species else ""
    sentences = [
        f"We analysed the survey{subject} ({len(survey.patches):,} patches, years "
        f"{survey.times[0]} to {survey.times[-1]}) with dormancy {_core.VERSION}, which fits a "
        "hidden Markov model with data feedback (Le Coz et al. 2019).",
        f"Plants were in {survey.n_classes} classes ({survey.scale.description}) under a "
        f"{model.emission} law, and were taken to be "
        f"{'perennial' if study.evidence.perennial else 'annual'}. The hidden seed bank had "
        f"{model.banks(survey)} classes.",
    ]
    if survey.n_classes == 2:
        sentences.append("Plants were taken always to leave seeds (Pluntz et al. 2018).")
    if model.has_neighbours:
        sentences.append(f"Seeds could come from neighbours, defined as {model.neighbours}.")
    if named := list(variables(model.formulas["emergence"])):
        sentences.append(f"Emergence depended on {joined(named)}.")
    units: dict[str, list[str]] = {}
    for term in model.random_terms:
        unit = "-".join("year" if column == "time" else column for column in term.columns)
        units.setdefault(term.process.replace("_", " "), []).append(unit)
    effects = [f"on {process} by {joined(names)}" for process, names in units.items()]
    mixing, (chains, draws, _) = fit.mixing, fit.draws.shape
    sentences += [
        f"There were normal random effects {'; '.join(effects)}.",
        "The bank and any unsurveyed patch-years were summed out exactly, and the posterior was "
        f"sampled with the no-U-turn sampler (Hoffman and Gelman 2014), in {chains} chains of "
        f"{draws:,} draws with seed {fit.seed}. The largest R-hat was "
        f"{np.nanmax(mixing.r_hat):.3f}, and the smallest bulk effective size "
        f"{np.nanmin(mixing.bulk):,.0f} (Vehtari et al. 2021)"
        + ("." if fit.converged else ", so the chains had not converged."),
        "Rates are those of Le Coz (2019, section 7.4.1), given as posterior medians with "
        f"{100 * study.level:g}% credible intervals.",
        "A process was taken as shown if its posterior probability of being positive was at least "
        f"{CUTOFF:.1%}, beyond Monte Carlo error. Dormancy also needed "
        + (
            "that no plant was missed, which we assumed."
            if study.whole_patches and not study.evidence.comebacks
            else "a comeback from a year in which the plants failed everywhere."
        ),
    ]
    if study.buried:
        sentences.append(
            "The share of buried seeds that lasted a year showed dormancy if its interval lay "
            f"above {PERSISTENT_SHARE:.0%}. An interval below that denied it, if it came from "
            "bags and there was no comeback."
        )
    if others := [name for name in study.outcomes if name != MAIN]:
        sentences.append(f"The analysis was repeated under other choices: {joined(others)}.")
    return " ".join(sentences)
