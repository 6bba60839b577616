"""The fits behind an analysis: its own, the published model's, and those under other choices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dormancy.errors import DataError, ModelError
from dormancy.inference.diagnosis import fit_and_diagnose
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options
from dormancy.inference.intervals import Request
from dormancy.inference.journal import Record
from dormancy.inference.random_terms import quoted
from dormancy.inference.saved import estimate_from_dict, estimate_to_dict
from dormancy.survey.analysis.fitted import design_of
from dormancy.survey.analysis.questions import QUESTIONS
from dormancy.survey.analysis.rates import rate_rows
from dormancy.survey.data.neighbours import nearest
from dormancy.survey.data.survey import Survey
from dormancy.survey.models import AbundanceModel, OccupancyModel
from dormancy.survey.verdicts import groups

#: The posterior chance that a process is positive, from which the answer is "yes".
SURE = 0.975
YES, NOT_SHOWN = "yes", "not shown"
#: The rate that gives the size of each question's process.
SIZES = {"dormancy": "survival", "colonisation": "neighbour_colonisation"}
NEAREST = 8
MAIN = "as analysed"
#: Arguments that warnings can ask for, and that ``analyse`` does not take.
_OF_THE_MODEL = ("priors=", "emission=", "bank_classes=")
#: Real classes have more zeros than a binomial. Unless the law allows for that, the fit makes
#: them with a bank that lasts, and finds dormancy that is not there.
_ABUNDANCE: dict[str, Any] = {"emission": "zero-inflated", "priors": None}
#: Presence cannot tell a bank that lasts from plants that leave no seeds. Like Pluntz and others
#: (2018), this takes plants to leave some.
_PRESENCE: dict[str, Any] = {"emission": "binomial", "priors": {"production": (8, 2)}}


@dataclass(frozen=True)
class Plan:
    #: A model's setting, or None to choose.
    neighbours: Any
    group: str | None
    covariates: tuple[str, ...]
    sensitivity: bool
    level: float
    seed: int
    threads: int | None
    iterations: int | None = None


@dataclass(frozen=True)
class Outcome:
    """What one fit says, in a form that JSON can hold."""

    #: By question; None where it could not be judged.
    probabilities: dict[str, float | None]
    #: By rate: its ``estimate``, ``lower`` and ``upper``.
    rates: dict[str, dict[str, Any]]
    converged: bool
    production: float | None

    def answer(self, question: str) -> str:
        sure = self.converged and (self.probabilities[question] or 0) >= SURE
        return YES if sure else NOT_SHOWN


@dataclass(frozen=True)
class Study:
    fit: Estimate
    #: What was chosen for the user, and what could not be done.
    notes: list[str]
    #: ``MAIN``, then each other choice that was tried.
    outcomes: dict[str, Outcome]
    published: Outcome | None
    level: float

    @property
    def main(self) -> Outcome:
        return self.outcomes[MAIN]

    @property
    def settled(self) -> dict[str, Outcome]:
        return {name: outcome for name, outcome in self.outcomes.items() if outcome.converged}

    def dissent(self, question: str) -> list[str]:
        """The other choices under which the sampler settled, and the answer differs."""
        answer = self.main.answer(question)
        return [name for name, other in self.settled.items() if other.answer(question) != answer]

    def holds(self, question: str) -> bool | None:
        """Whether every choice gives the same answer; None if untried, or if one did not settle."""
        if self.main.converged and self.dissent(question):
            return False
        tried, all_settled = len(self.outcomes) > 1, len(self.settled) == len(self.outcomes)
        return True if tried and all_settled else None

    def to_record(self) -> Record:
        return {
            "fit": estimate_to_dict(self.fit),
            "notes": self.notes,
            "outcomes": {name: vars(outcome) for name, outcome in self.outcomes.items()},
            "published": self.published and vars(self.published),
            "level": self.level,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Study":
        return cls(
            estimate_from_dict(AbundanceModel(**record["fit"]["model"]), record["fit"]),
            record["notes"],
            {name: Outcome(**outcome) for name, outcome in record["outcomes"].items()},
            record["published"] and Outcome(**record["published"]),
            record["level"],
        )


def prepare(plan: Plan, survey: Survey) -> tuple[AbundanceModel, Survey, list[str]]:
    """The model, the survey with its groups, and a note of each choice."""
    found, patches = groups.find(survey, plan.group), len(survey.patches)
    terms = ["time", *["patch"] * (patches > 1)]
    if found.column is not None:
        terms[1:1] = [quoted(found.column), f"{quoted(found.column)}:time"]
    formula = "~ " + " + ".join([*map(quoted, plan.covariates), *(f"(1|{term})" for term in terms)])
    notes, neighbours = [found.source, *filter(None, [found.caution])], plan.neighbours
    if neighbours is None and survey.space is not None and patches > 2:
        neighbours = nearest(min(NEAREST, (patches - 1) // 2))
        notes.append(
            f"No neighbours were named, so they are {neighbours} (see --radius, --nearest)."
        )
    model = AbundanceModel(
        neighbours="all" if neighbours is None else neighbours,
        colonisation=neighbours is not None or None,
        emergence=formula,
        **(_PRESENCE if survey.n_classes == 2 else _ABUNDANCE),
    )
    graphs = model.neighbours.graphs(survey)
    if neighbours is not None and all(g is not None and not len(g.sources) for g in graphs):
        raise ModelError(f"No patch has a neighbour among {model.neighbours}. Take a wider rule.")
    return model, found.survey, notes


def conduct(plan: Plan, survey: Survey) -> Study:
    model, survey, notes = prepare(plan, survey)
    options = Options(seed=plan.seed, threads=plan.threads)
    sampling = replace(options, iterations=plan.iterations)
    fit = fit_and_diagnose(model, survey, sampling)
    if any(argument in str(warning) for warning in fit.warnings for argument in _OF_THE_MODEL):
        notes.append(
            "To change the model as a warning suggests, fit analysis.fit.model.replace(...) to "
            "analysis.fit.survey, or use dormancy fit."
        )
    outcomes = {MAIN: outcome_of(fit, plan)}
    for name, other, data in _other_choices(model, survey) if plan.sensitivity else ():
        outcomes[name] = outcome_of(fit_and_diagnose(other, data, sampling), plan)
    try:
        published = outcome_of(fit_and_diagnose(_published(model, survey), survey, options), plan)
    except (DataError, ModelError) as error:
        published = None
        notes.append(f"The published model could not be fitted. {error}")
    return Study(fit, notes, outcomes, published, plan.level)


def probabilities(fit: Estimate) -> dict[str, float | None]:
    """For each question, the share of the draws in which its process is positive."""
    design, found = design_of(fit, "verdicts"), dict.fromkeys(QUESTIONS)
    for question, process in QUESTIONS.items():
        if fit.draws is not None and (slots := design.slots_of(process)):
            # With rings, that is the sum over them: what all neighbours bring together.
            found[question] = float(np.mean(sum(design.average(s, fit.draws) for s in slots) > 0))
    return found


def outcome_of(fit: Estimate, plan: Plan) -> Outcome:
    rows = rate_rows(fit, Request(plan.level, seed=plan.seed, quiet=True), [])
    rates = {row["rate"]: {k: None if v != v else v for k, v in row.items()} for row in rows}
    return Outcome(probabilities(fit), rates, fit.converged, fit.params.get("production"))


def _published(model: AbundanceModel, survey: Survey) -> AbundanceModel | OccupancyModel:
    """The model with the same covariates and neighbours, and with no random term or extra zeros."""
    formula = model.formulas["emergence"]
    if survey.n_classes > 2 or model.has_kernel:
        return model.replace(emergence=formula, emission="binomial", priors=None)
    colonisation = model.settings["colonisation"]
    return OccupancyModel(
        neighbours=model.neighbours, germination=formula, colonisation=colonisation
    )


def _other_choices(
    model: AbundanceModel, survey: Survey
) -> Iterator[tuple[str, AbundanceModel, Survey]]:
    """A survey keeps its classes and not its counts, so other classes are made by merging."""
    count, classes = survey.n_classes, survey.classes
    if count == 2:
        yield "3 bank classes", model.replace(bank_classes=3), survey
        return
    for law in ("ordinal", "binomial"):
        yield f"{law} law", model.replace(emission=law), survey
    if count > 3:
        merged = np.where(classes > 0, (classes + 1) // 2, classes)
        yield (
            f"{count // 2 + 1} classes",
            model,
            replace(survey, classes=merged, n_classes=count // 2 + 1),
        )
    yield (
        "presence only",
        model.replace(**_PRESENCE),
        replace(survey, classes=np.minimum(classes, 1), n_classes=2),
    )
