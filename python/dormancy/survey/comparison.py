"""``dormancy compare``: candidate models ranked, and tests of dormancy and of colonisation."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import polars as pl

from dormancy.display.terminal import paragraph, printable, text_table
from dormancy.errors import ModelError
from dormancy.inference.diagnosis import fit_and_diagnose
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options
from dormancy.inference.selection import compare, likelihood_ratio, refit_from_null
from dormancy.inference.tasks import Runner
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.life_cycle import QUESTIONS, LifeCycle, reduced
from dormancy.survey.report.words import MEMORY_CAVEAT, SHARED_CONDITIONS
from dormancy.survey.results.checks import shows_shared_conditions, statistic_rows
from dormancy.survey.results.fitted import lowers

SIGNIFICANT = 0.05


@dataclass(frozen=True)
class ModelComparison:
    """``models`` ranks all candidates. ``tests`` tests dormancy and colonisation in ``best``.

    ``clustered``: nearby patches, or the patches in one year, are more alike than ``best`` allows.
    """

    models: pl.DataFrame
    tests: pl.DataFrame
    best: str
    fits: dict[str, Estimate]
    clustered: bool


def variants(model: LifeCycle, choices: Mapping[str, Mapping[str, Any]]) -> dict[str, LifeCycle]:
    """The model under every combination of ``choices[argument][label] = value``."""
    offered = {name: options for name, options in choices.items() if options}
    models = {}
    for labels in product(*offered.values()):
        changes = {name: offered[name][label] for name, label in zip(offered, labels, strict=True)}
        models[", ".join(labels) or "full"] = model.replace(**changes)
    return models


def compare_models(
    candidates: Mapping[str, LifeCycle],
    survey: Survey,
    criterion: str,
    replicates: int,
    seed: int,
    runner: Runner,
) -> ModelComparison:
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
    checks = statistic_rows(fits[best], replicates=199, level=0.95, seed=seed)
    clustered = shows_shared_conditions(checks)
    table = pl.concat(tests) if tests else pl.DataFrame()
    return ModelComparison(compare(fits, criterion), table, best, fits, clustered)


def _fit_all(
    models: Mapping[str, LifeCycle], survey: Survey, seed: int, runner: Runner
) -> dict[str, Estimate]:
    task = partial(fit_and_diagnose, data=survey, options=Options(seed=seed, threads=1))
    fits = runner.map(task, list(models.values()), "Models")
    for fit in fits:
        fit.threads = runner.threads
    return dict(zip(models, fits, strict=True))


def comparison_in_words(
    result: ModelComparison, criterion: str, correlation: pl.DataFrame | None, analyse: str
) -> str:
    """The command's output. ``analyse`` is the command line that it suggests running next."""
    verdicts = []
    for test in result.tests.iter_rows(named=True):
        if test["p_value"] > SIGNIFICANT:
            verdict = "The data do not show it, which is not to say that there is none"
        elif test["lowers"]:
            verdict = "No: the term improves the fit, but with a negative effect"
        elif result.clustered:
            verdict = "It cannot be told this way: the term improves the fit, but see below"
        else:
            verdict = "Yes, if all years and all ground are alike"
        kind = "bootstrap" if test["replicates"] else "chi-square"
        or_less = " or less" if test["p_value"] <= 1 / (1 + test["replicates"]) < 1 else ""
        verdicts.append(
            f"Is there {test['question']}? {verdict}. Leaving it out changes "
            f"{criterion.upper()} by {test['delta']:+.1f}; "
            f"{kind} p = {test['p_value']:.3g}{or_less}."
        )
    if len(result.tests) and "dormancy" in result.tests["question"]:
        verdicts.append(MEMORY_CAVEAT)
    if result.clustered:
        verdicts.append(f"Take these with caution. {SHARED_CONDITIONS}")
    if (
        result.fits[result.best].model.settings.get("transition") == "sparse"
    ):  # a bank moves by steps
        verdicts.append("Dormancy is not tested: under the sparse law a bank always lasts.")
    if result.best != "full":
        verdicts.append(
            f"The tests use {result.best}. They do not allow for its having been chosen among "
            "several."
        )
    columns = ["model", "loglik", "parameters", criterion, "delta", "weight"]
    shown = result.models.select([*columns, "note"] if any(result.models["note"]) else columns)
    blocks = [
        "\n".join(map(paragraph, verdicts)),
        f"To allow for good and bad years and for uneven ground, run:\n  {printable(analyse)}",
        f"Models, best first\n{text_table(shown.with_columns(pl.col('weight').round(3)))}",
    ]
    if warnings := [f"{name}: {w}" for name, fit in result.fits.items() for w in fit.warnings]:
        blocks.append("\n".join(["Warnings", *(paragraph(text, "  ! ") for text in warnings)]))
    if correlation is not None:
        table = text_table(correlation.with_columns(pl.col("correlation").round(3)))
        blocks.append(f"Correlation with other patches a year earlier, by distance\n{table}")
    return "\n\n".join(filter(None, blocks))
