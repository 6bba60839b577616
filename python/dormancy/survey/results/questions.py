"""Is there dormancy, and is there colonisation? The candidate models that answer both."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import polars as pl

from dormancy.errors import ModelError
from dormancy.inference.diagnosis import fit_and_diagnose
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options
from dormancy.inference.selection import compare, likelihood_ratio, refit_from_null
from dormancy.inference.tasks import Runner
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.results.checks import shows_shared_conditions, statistic_rows
from dormancy.survey.results.fitted import lowers

#: Each question, and the process that it is about.
QUESTIONS = {"dormancy": "survival", "colonisation": "colonisation"}


@dataclass(frozen=True)
class Answers:
    """``models`` ranks all candidates. ``tests`` has a row per question, for the model ``best``.

    ``clustered``: nearby patches, or the patches in one year, are more alike than ``best`` allows.
    """

    models: pl.DataFrame
    tests: pl.DataFrame
    best: str
    fits: dict[str, Estimate]
    clustered: bool


def reduced(model: LifeCycle) -> dict[str, LifeCycle]:
    """For each question, the null model: this one without the process that is tested.

    Under the sparse law a bank lasts with or without ``survival``, so that is no test of dormancy.
    """
    return {
        question: model.replace(**{process: None})
        for question, process in QUESTIONS.items()
        if process in model.formulas and (process, model.transition) != ("survival", "sparse")
    }


def variants(model: LifeCycle, choices: Mapping[str, Mapping[str, Any]]) -> dict[str, LifeCycle]:
    """The model under every combination of ``choices[argument][label] = value``."""
    offered = {name: options for name, options in choices.items() if options}
    found = {}
    for labels in product(*offered.values()):
        changes = {name: offered[name][label] for name, label in zip(offered, labels, strict=True)}
        found[", ".join(labels) or "full"] = model.replace(**changes)
    return found


def answer(
    candidates: Mapping[str, LifeCycle],
    survey: Survey,
    criterion: str,
    replicates: int,
    seed: int,
    runner: Runner,
) -> Answers:
    """Fit the candidates, then the best of them without dormancy, colonisation, or either."""
    if any(model.needs_sampler for model in candidates.values()):
        raise ModelError(
            "AIC and the likelihood ratio do not apply to a model with random terms or priors. "
            "dormancy analyse answers the same questions with them."
        )
    fits = _fit_all(candidates, survey, seed, runner)
    best = str(compare(fits, criterion)["model"][0])
    simpler = reduced(candidates[best])
    prefix = "" if len(candidates) == 1 else f"{best}, "
    rest = {f"{prefix}no {question}": model for question, model in simpler.items()}
    if len(simpler) == len(QUESTIONS):
        rest[f"{prefix}neither"] = candidates[best].replace(**dict.fromkeys(QUESTIONS.values()))
    fits |= _fit_all(rest, survey, seed, runner)
    for name in rest:
        fits[best] = refit_from_null(fits[name], fits[best]) or fits[best]
    tests = []
    for question in simpler:
        null, full = fits[f"{prefix}no {question}"], fits[best]
        test = likelihood_ratio(null, full, replicates, seed, runner.executor)
        rise = getattr(null, criterion) - getattr(full, criterion)
        row = {"question": question, "lowers": lowers(full, QUESTIONS[question]), "delta": rise}
        tests.append(pl.DataFrame([row]).hstack(test))
    clustered = shows_shared_conditions(statistic_rows(fits[best], 199, 0.95, seed))
    table = pl.concat(tests) if tests else pl.DataFrame()
    return Answers(compare(fits, criterion), table, best, fits, clustered)


def _fit_all(
    models: Mapping[str, LifeCycle], survey: Survey, seed: int, runner: Runner
) -> dict[str, Estimate]:
    task = partial(fit_and_diagnose, data=survey, options=Options(seed=seed, threads=1))
    fits = runner.map(task, list(models.values()), "Models")
    for fit in fits:
        fit.threads = runner.threads
    return dict(zip(models, fits, strict=True))
