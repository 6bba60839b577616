"""The fits behind an analysis: its own, the published model's, and those under other choices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dormancy.errors import DataError, ModelError
from dormancy.inference.diagnosis import diagnose
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.intervals import Request
from dormancy.inference.journal import Record
from dormancy.inference.nuts import FIRST_DRAWS
from dormancy.inference.random_terms import quoted
from dormancy.inference.saved import estimate_from_dict, estimate_to_dict
from dormancy.inference.tasks import Runner, thread_count
from dormancy.survey.data.neighbours import nearest
from dormancy.survey.data.survey import Survey
from dormancy.survey.models import AbundanceModel, OccupancyModel
from dormancy.survey.results.fitted import design_of
from dormancy.survey.results.questions import QUESTIONS
from dormancy.survey.results.rates import rate_rows
from dormancy.survey.verdicts import doubts, groups
from dormancy.survey.verdicts.answers import Grounds, Verdict
from dormancy.survey.verdicts.comebacks import Turnover

#: The rate that gives the size of each question's process.
SIZES = {"dormancy": "survival", "colonisation": "neighbour_colonisation"}
NEAREST = 8
MAIN = "as analysed"
#: Patch-years with plants below which a species is not judged.
MIN_OCCUPIED = 20
#: Nor is it with plants in under this share of them, if the plants hardly ever return to a patch.
_SCARCE = 0.02
#: The laws that the sensitivity tries. Real classes have more zeros than a binomial, and unless the
#: law allows for that, the fit makes them with a bank that lasts. So the first is the default.
#: Perennials take the second, since under the others a plant in a low class cannot be sure to stay.
_LAWS = ("zero-inflated", "ordinal", "binomial")
#: The prior scale of a lasting effect on emergence. A survey cannot tell whether a patch that never
#: has plants lacks seeds, or has poor ground over a full bank. Soil cores say that it lacks seeds.
#: Hundreds of records outweigh a wider prior.
_LASTING = 0.06
#: Presence cannot tell a bank that lasts from plants that leave no seeds. Like Pluntz and others
#: (2018), this takes plants to leave some for certain.
_SURE_PRODUCTION = {"production": (16, 1)}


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
    whole_patches: bool = False
    perennial: bool = False
    emission: str | None = None
    min_occupied: int = MIN_OCCUPIED


@dataclass(frozen=True)
class Outcome:
    """What one fit says, in a form that JSON can hold."""

    #: By question; None where it could not be judged.
    probabilities: dict[str, float | None]
    #: By rate: its ``estimate``, ``lower`` and ``upper``.
    rates: dict[str, dict[str, Any]]
    converged: bool
    production: float | None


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

    @cached_property
    def grounds(self) -> Grounds:
        perennial = bool(self.fit.model.settings["persistence"])
        return Grounds(self.fit.data, self.whole_patches, perennial, self.scarce)

    def verdict(self, question: str, choice: str = MAIN) -> Verdict:
        outcome = self.outcomes[choice]
        return self.grounds.verdict(question, outcome.probabilities[question], outcome.converged)

    @property
    def main(self) -> Outcome:
        return self.outcomes[MAIN]

    @property
    def settled(self) -> dict[str, Outcome]:
        return {name: outcome for name, outcome in self.outcomes.items() if outcome.converged}

    def dissent(self, question: str) -> list[str]:
        """The other choices under which the sampler settled, and the answer differs."""
        answer = self.verdict(question).answer
        return [name for name in self.settled if self.verdict(question, name).answer != answer]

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
            "whole_patches": self.whole_patches,
            "scarce": self.scarce,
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
        )


def prepare(plan: Plan, survey: Survey) -> tuple[AbundanceModel, Survey, list[str]]:
    """The model, the survey with its groups, and a note of each choice."""
    found, patches = groups.find(survey, plan.group), len(survey.patches)
    lasting = [*filter(None, [found.column]), *["patch"] * (patches > 1)]
    ground = [f"(1|{quoted(name)})" for name in lasting]
    terms = [*map(quoted, plan.covariates), "(1|time)", *ground]
    if found.column is not None:
        terms.insert(-1, f"(1|{quoted(found.column)}:time)")
    notes, neighbours = [found.source], plan.neighbours
    if neighbours is None and survey.space is not None and patches > 2:
        neighbours = nearest(min(NEAREST, (patches - 1) // 2))
        notes.append(
            f"No neighbours were named, so they are {neighbours} (see --radius, --nearest)."
        )
    model = AbundanceModel(
        neighbours="all" if neighbours is None else neighbours,
        colonisation=neighbours is not None or None,
        emergence="~ " + " + ".join(terms),
        seed_rain="~ " + " + ".join(ground) if ground else True,
        # Good ground multiplies a patch's own seeds too. Left out, that passes for survival.
        production="~ (1|patch)" if patches > 1 and survey.n_classes > 2 else True,
        persistence=plan.perennial or None,
        emission=plan.emission or ("binomial" if survey.n_classes == 2 else _LAWS[plan.perennial]),
        priors={f"emergence:sd({name})": _LASTING for name in lasting}
        | (_SURE_PRODUCTION if survey.n_classes == 2 else {}),
    )
    graphs = model.neighbours.graphs(survey)
    if neighbours is not None and all(g is not None and not len(g.sources) for g in graphs):
        raise ModelError(f"No patch has a neighbour among {model.neighbours}. Take a wider rule.")
    return model, found.survey, notes


def scarcity(survey: Survey, min_occupied: int) -> str:
    """Why the species is too scarce to judge; empty if it is not."""
    occupied, lower = int(np.count_nonzero(survey.classes > 0)), "min_occupied= (--min-occupied)"
    seen = f"The species is too scarce to judge: it has plants in {occupied:,}"
    if occupied < min_occupied:
        return f"{seen} patch-years, and {lower} asks for {min_occupied:,}."
    if min_occupied >= MIN_OCCUPIED and occupied < _SCARCE * survey.surveyed:
        turnover = Turnover.of(survey)
        if turnover.hardly_returns:
            return (
                f"{seen} of {survey.surveyed:,} patch-years, and only {turnover.returned} of those "
                f"were a return to a patch. With {lower} under {MIN_OCCUPIED}, it is tried anyway."
            )
    return ""


def conduct(plan: Plan, survey: Survey) -> Study:
    model, survey, notes = prepare(plan, survey)
    scarce = scarcity(survey, plan.min_occupied)
    if scarce and plan.iterations is None:  # more draws would change no answer
        plan = replace(plan, iterations=FIRST_DRAWS)
    fit = _sampled(plan, model, survey)
    grounds = Grounds(survey, plan.whole_patches, plan.perennial, scarce)
    fit.warnings += diagnose(fit)
    fit.warnings = doubts.of_analysis(fit, grounds, plan.level)
    outcomes = {MAIN: outcome_of(fit, plan)}
    if plan.sensitivity:
        choices, threads = dict(_other_choices(model, survey)), thread_count(plan.threads)
        shared = replace(plan, threads=max(1, threads // len(choices)))
        found = Runner(threads=threads).map(
            lambda choice: outcome_of(_sampled(shared, *choice), shared),
            list(choices.values()),
            "Other choices",
        )
        outcomes |= zip(choices, found, strict=True)
    try:
        options = Options(seed=plan.seed, threads=plan.threads)
        published = outcome_of(estimate(_published(model, survey), survey, options), plan)
    except (DataError, ModelError) as error:
        published = None
        notes.append(f"The published model could not be fitted. {error.cause}")
    return Study(fit, notes, outcomes, published, plan.level, plan.whole_patches, scarce)


def _sampled(plan: Plan, model: AbundanceModel, survey: Survey) -> Estimate:
    options = Options(iterations=plan.iterations, seed=plan.seed, threads=plan.threads)
    return estimate(model, survey, options)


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
    if survey.n_classes > 2 or model.has_kernel or model.has_first_year:
        return model.replace(
            emergence=formula, seed_rain=True, production=True, emission="binomial", priors=None
        )
    colonisation = model.settings["colonisation"]
    return OccupancyModel(
        neighbours=model.neighbours, germination=formula, colonisation=colonisation
    )


def _other_choices(
    model: AbundanceModel, survey: Survey
) -> Iterator[tuple[str, tuple[AbundanceModel, Survey]]]:
    """A survey keeps its classes and not its counts, so other classes are made by merging."""
    count, classes = survey.n_classes, survey.classes
    if count == 2:
        yield "3 bank classes", (model.replace(bank_classes=3), survey)
        return
    for law in _LAWS:
        if law != model.emission:
            yield f"{law} law", (model.replace(emission=law), survey)
    if count > 3:
        merged, fewer = np.where(classes > 0, (classes + 1) // 2, classes), count // 2 + 1
        yield f"{fewer} classes", (model, replace(survey, classes=merged, n_classes=fewer))
    sure = model.priors | _SURE_PRODUCTION
    presence = model.replace(emission="binomial", production=True, priors=sure)
    yield "presence only", (presence, replace(survey, classes=np.minimum(classes, 1), n_classes=2))
