"""The fits behind ``analyse``: the main one, the published model's, and sensitivity analyses.

A "choice" is one variant of the model or the data, and a "question" is dormancy or colonisation.
"""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dormancy.arrays import Flags, Floats
from dormancy.display.statements import Row
from dormancy.errors import DataError, ModelError
from dormancy.inference.carry_over import CarryOver
from dormancy.inference.diagnosis import diagnose
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.intervals import Request
from dormancy.inference.journal import Record
from dormancy.inference.mixing import modes
from dormancy.inference.nuts import FIRST_DRAWS
from dormancy.inference.saved import estimate_from_dict, estimate_to_dict
from dormancy.inference.tasks import Runner, thread_count
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.design import Design
from dormancy.survey.model.life_cycle import QUESTIONS
from dormancy.survey.models import AbundanceModel
from dormancy.survey.results import checks
from dormancy.survey.results.fitted import design_of
from dormancy.survey.results.rates import rate_rows
from dormancy.survey.verdicts import covariates, diagnosis
from dormancy.survey.verdicts.answers import Evidence, SignTest, Verdict
from dormancy.survey.verdicts.comebacks import Turnover
from dormancy.survey.verdicts.model import (
    MIN_OCCUPIED,
    AnalysisOptions,
    build_model,
    other_choices,
    published_model,
)

#: The rate that gives the size of each question's process.
EFFECT_SIZE_RATES = {"dormancy": "survival", "colonisation": "neighbour_colonisation"}
#: The name of the main fit among the choices.
MAIN = "as analysed"
#: A species is not judged if it has plants in under this share of the patch-years, and they hardly
#: ever return to a patch.
_SCARCE_SHARE = 0.02
#: A small survey's rates have wide intervals, whose limits need many draws to be steady to 0.01.
#: Its draws are cheap, so the main fit goes on until its draws times its patch-years come to this.
_DRAW_BUDGET = 10_000_000

#: By rate: its ``estimate``, ``lower`` and ``upper``.
Rates = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Outcome:
    """What one fit says, in a form that JSON can hold."""

    #: By question: the posterior probability that its process is positive, or None if untested.
    probabilities: dict[str, float | None]
    rates: Rates
    converged: bool
    #: The coefficient of a patch's plants on its next bank, if the model has one.
    production: float | None
    #: By question: that probability's Monte Carlo error, and its least and greatest in one chain.
    errors: dict[str, list[float]] = field(default_factory=dict)
    #: The covariates' coefficients.
    effects: dict[str, dict[str, float]] = field(default_factory=dict)
    #: The rates within each mode of the posterior, if it has more than one.
    modes: list[Rates] = field(default_factory=list)

    def test(self, question: str) -> SignTest | None:
        if (probability := self.probabilities[question]) is None:
            return None
        error, least, greatest = self.errors.get(question, (0, 0, 0))  # older records have none
        return SignTest(probability, error, least, greatest, self.converged)


@dataclass(frozen=True)
class Study:
    fit: Estimate
    #: What was chosen for the user, and what could not be done.
    notes: list[str]
    #: ``MAIN``, then each other choice that was tried.
    outcomes: dict[str, Outcome]
    published: Outcome | None
    level: float
    whole_patches: bool = False
    #: Why the species is too scarce to judge, if it is.
    scarce: str = ""
    #: The posterior predictive checks, if they were made.
    checks: list[Row] = field(default_factory=list)
    #: The result of any burial experiment. It affects no fit, so ``to_record`` leaves it out.
    buried: CarryOver | None = None

    @cached_property
    def evidence(self) -> Evidence:
        perennial = bool(self.fit.model.settings["persistence"])
        return Evidence(self.fit.data, self.whole_patches, perennial, self.scarce, self.buried)

    def verdict(self, question: str, choice: str = MAIN) -> Verdict:
        return self.evidence.verdict(question, self.outcomes[choice].test(question))

    @property
    def main(self) -> Outcome:
        return self.outcomes[MAIN]

    def decided(self, question: str) -> dict[str, str]:
        """The answer under each choice that gives one beyond Monte Carlo error."""
        answers = {}
        for name, outcome in self.outcomes.items():
            test, verdict = outcome.test(question), self.verdict(question, name)
            if (outcome.converged or (test and test.passed)) and not verdict.borderline:
                answers[name] = verdict.answer
        return answers

    def dissent(self, question: str) -> list[str]:
        """The other choices under which the answer clearly differs."""
        answers = self.decided(question)
        return [name for name in answers if MAIN in answers and answers[name] != answers[MAIN]]

    def holds(self, question: str) -> bool | None:
        """Whether every choice gives the same answer; None if untried, or if one is undecided."""
        if self.dissent(question):
            return False
        return True if len(self.decided(question)) == len(self.outcomes) > 1 else None

    def to_record(self) -> Record:
        return {
            "fit": estimate_to_dict(self.fit),
            "notes": self.notes,
            "outcomes": {name: asdict(outcome) for name, outcome in self.outcomes.items()},
            "published": self.published and asdict(self.published),
            "level": self.level,
            "whole_patches": self.whole_patches,
            "scarce": self.scarce,
            "checks": self.checks,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Study":
        return cls(
            estimate_from_dict(AbundanceModel(**record["fit"]["model"]), record["fit"]),
            record["notes"],
            {name: Outcome(**outcome) for name, outcome in record["outcomes"].items()},
            record["published"] and Outcome(**record["published"]),
            record["level"],
            record.get("whole_patches", False),
            record.get("scarce", ""),
            record.get("checks", []),
        )


def scarcity(survey: Survey, min_occupied: int) -> str:
    """Why the species is too scarce to judge; empty if it is not."""
    occupied, option = int(np.count_nonzero(survey.classes > 0)), "min_occupied= (--min-occupied)"
    seen = f"The species is too scarce to judge: it has plants in {occupied:,}"
    if occupied < min_occupied:
        return f"{seen} patch-years, and {option} asks for {min_occupied:,}."
    if min_occupied >= MIN_OCCUPIED and occupied < _SCARCE_SHARE * survey.surveyed:
        turnover = Turnover.of(survey)
        if turnover.hardly_returns:
            return (
                f"{seen} of {survey.surveyed:,} patch-years, and only {turnover.returned} of those "
                f"were a return to a patch. With {option} under {MIN_OCCUPIED}, it is tried anyway."
            )
    return ""


def run_analysis(options: AnalysisOptions, survey: Survey) -> Study:
    model, survey, notes = build_model(options, survey)
    scarce = scarcity(survey, options.min_occupied)
    if scarce and options.iterations is None:  # more draws would change no answer
        options = replace(options, iterations=FIRST_DRAWS)
    evidence = Evidence(survey, options.whole_patches, options.perennial, scarce)
    choices = dict(other_choices(model, survey)) if options.sensitivity else {}
    threads, fits = thread_count(options.threads), 1 + len(choices)
    per_fit = replace(options, threads=max(1, threads // fits))
    (fit, main, checked), *others, published = Runner(threads=min(threads, fits)).call_each(
        [
            partial(_main_fit, per_fit, model, evidence),
            *(partial(_other_fit, per_fit, *choice) for choice in choices.values()),
            partial(_published_fit, per_fit, model, survey),
        ],
        "Fits",
    )
    if fit.threads != threads:  # later work on this fit may use all the threads
        fit = replace(fit, threads=options.threads)
    if isinstance(published, str):
        notes, published = [*notes, published], None
    outcomes = {MAIN: main, **dict(zip(choices, others, strict=True))}
    whole = options.whole_patches
    return Study(fit, notes, outcomes, published, options.level, whole, scarce, checked)


def _main_fit(
    options: AnalysisOptions, model: AbundanceModel, evidence: Evidence
) -> tuple[Estimate, Outcome, list[Row]]:
    """The fit with its warnings, its outcome, and its posterior predictive checks."""
    least_draws = _DRAW_BUDGET // evidence.survey.classes.size
    fit = sampled(options, model, evidence.survey, evidence, least_draws)

    def check() -> list[Row]:
        count = min(diagnosis.REPLICATES, checks.affordable(fit))
        rows = [] if evidence.scarce else checks.statistic_rows(fit, count, options.level, fit.seed)
        fit.warnings += diagnose(fit)
        fit.warnings = diagnosis.warnings_of(fit, evidence, rows)
        return rows

    runner = Runner(threads=options.threads)
    outcome, checked = runner.call_each([partial(outcome_of, fit, options), check], "Results")
    if len(masks := modes(_draws(fit))) > 1:
        within = [_rates(_within(fit, mask), options, rough=True) for mask in masks]
        outcome = replace(outcome, modes=within)
    return fit, outcome, checked


def _other_fit(options: AnalysisOptions, model: AbundanceModel, survey: Survey) -> Outcome:
    return outcome_of(sampled(options, model, survey), options, "rough")


def _published_fit(
    options: AnalysisOptions, model: AbundanceModel, survey: Survey
) -> Outcome | str:
    """The published model's outcome, or why it has none."""
    try:
        search = Options(seed=options.seed, threads=options.threads)
        return outcome_of(estimate(published_model(model, survey), survey, search), options)
    except (DataError, ModelError) as error:
        return f"The published model could not be fitted. {error.cause}"


def sampled(
    options: AnalysisOptions,
    model: AbundanceModel,
    survey: Survey,
    evidence: Evidence | None = None,
    least_draws: int = 0,
) -> Estimate:
    """Fit by MCMC. With ``evidence``, the sampler goes on, within its budget, while a verdict is
    borderline or its chains have under ``least_draws`` in all."""
    search = Options(iterations=options.iterations, seed=options.seed, threads=options.threads)
    if evidence is None:
        return estimate(model, survey, search)
    design = Design(model, survey)

    def undecided(draws: Floats) -> bool:
        if draws[:, :, 0].size < least_draws:
            return True
        tests = _sign_tests(design, draws, converged=True)
        return any(evidence.verdict(*test).borderline for test in tests.items())

    return estimate(model, survey, replace(search, undecided=undecided))


def outcome_of(fit: Estimate, options: AnalysisOptions, rates: str = "precise") -> Outcome:
    """A fit's tests, effects and rates. ``rates`` is "precise", "rough" or "none"."""
    tests, effects = {}, {}
    if fit.draws is not None:
        tests = _sign_tests(design_of(fit), fit.draws, fit.converged)
        effects = covariates.coefficients(fit, options.level)
    return Outcome(
        dict.fromkeys(QUESTIONS) | {question: test.probability for question, test in tests.items()},
        {} if rates == "none" else _rates(fit, options, rates == "rough"),
        fit.converged,
        fit.params.get("production"),
        {question: [test.error, test.least, test.greatest] for question, test in tests.items()},
        effects,
    )


def _sign_tests(design: Design, draws: Floats, converged: bool) -> dict[str, SignTest]:
    """With rings of neighbours, the test is of their sum: what all neighbours bring together."""
    return {
        question: SignTest.of(np.sum([design.average(c, draws) for c in coefs], axis=0), converged)
        for question, process in QUESTIONS.items()
        if (coefs := design.coefs_of(process))
    }


def _rates(fit: Estimate, options: AnalysisOptions, rough: bool) -> Rates:
    """The rates pooled over all factors, with None in place of NaN."""
    rows = rate_rows(fit, Request(options.level, seed=options.seed, quiet=True), [], rough=rough)
    return {row["rate"]: {k: None if v != v else v for k, v in row.items()} for row in rows}


def _draws(fit: Estimate) -> Floats:
    assert fit.draws is not None
    return fit.draws


def _within(fit: Estimate, mode: Flags) -> Estimate:
    """The fit with only the draws of one mode of the posterior."""
    draws = _draws(fit)[mode]
    part = replace(fit, theta=draws.mean(axis=0), draws=draws[None])
    part.likelihood = fit.likelihood
    return part
