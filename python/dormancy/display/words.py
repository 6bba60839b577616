"""A fit in plain words, shared by the printed summary and the report."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from dormancy.analysis.intervals import Request
from dormancy.data.survey import Survey
from dormancy.estimation.estimate import Estimate
from dormancy.models.life_cycle import LifeCycle
from dormancy.report.numbers import percent, text_table, with_interval, years
from dormancy.report.terminal import printable

WIDTH = 92

MEANINGS = {
    "initial": "the bank at the start",
    "initial_plants": "the first year's plants",
    "initial_production": "first plants feed the first bank",
    "initial_colonisation": "neighbours feed the first bank",
    "emergence": "baseline of emergence",
    "germination": "the bank gives plants",
    "persistence": "plants last the year",
    "migration": "plants come from neighbours",
    "spillover": "neighbours' banks give plants",
    "excess_zeros": "years when nothing comes up",
    "seed_rain": "seeds from outside",
    "survival": "dormancy: the bank lasts",
    "production": "own plants feed the bank, or drain it",
    "colonisation": "neighbours' plants feed the bank",
    "drift": "neighbours' banks feed the bank",
    "depletion": "emergence drains the bank",
    "log_scale": "log of the dispersal distance",
}

_INTERVALS = {
    "wald": "intervals from the observed information",
    "profile": "profile likelihood intervals",
    "bootstrap": "parametric bootstrap intervals",
    "robust": "group-robust intervals",
    "complete": "complete-data intervals, which are too narrow",
}


def interval_kind(fit: Estimate, request: Request) -> str:
    kind = "credible intervals" if fit.draws is not None else _INTERVALS[request.method]
    return f"{100 * request.level:g}% {kind}"


def survey_in_words(survey: Survey) -> str:
    return (
        f"{len(survey.patches):,} patches, years {survey.times[0]} to {survey.times[-1]}, "
        f"{survey.surveyed:,} of {survey.classes.size:,} patch-years surveyed. "
        f"Patch-years by class, from 0 (absent): {', '.join(map(str, survey.class_counts))}."
    )


def model_in_words(model: LifeCycle) -> str:
    parts = [f"{model.describe()}."]
    if model.has_neighbours:
        parts.append(f"Neighbours: {model.neighbours} ({model.aggregate}).")
    if off := [
        n
        for n in ("germination", "survival", "production", "colonisation")
        if n in model.settings and n not in model.formulas
    ]:
        parts.append(f"Turned off: {', '.join(off)}.")
    return " ".join([*parts, *formulas_in_words(model.formulas, model.penalty)])


def formulas_in_words(formulas: dict[str, str], penalty: float) -> Iterator[str]:
    for formula in dict.fromkeys(formulas.values()):
        if formula != "~ 1":
            yield f"{', '.join(name for name, f in formulas.items() if f == formula)} {formula}."
    if penalty:
        yield f"Ridge penalty: {penalty:g}."


def search_in_words(fit: Estimate) -> str:
    error = f" (Monte Carlo error {fit.loglik_error:.2f})" if fit.loglik_error else ""
    text = f"Log-likelihood {fit.loglik:.3f}{error}"
    if fit.method == "given":
        saddle = " They are not near a maximum, so there are no intervals." * fit.curvature.saddle
        return f"{text}, at parameters that were not fitted to these data.{saddle}"
    if fit.draws is not None:
        return (
            f"{text} at the posterior mean of {len(fit.draws)} Gibbs chains of "
            f"{fit.draws.shape[1]:,} draws."
        )
    state = "converged" if fit.converged else "DID NOT CONVERGE"
    text += f", AIC {fit.aic:.1f}, {fit.n_parameters} parameters. Method: {fit.method}, {state}."
    if fit.found:
        text += (
            f" {fit.found[0].starts} of {sum(m.starts for m in fit.found)} converged starts "
            "reached the highest maximum."
        )
    if len(fit.found) > 1:
        others = ", ".join(f"{m.loglik:.2f}" for m in fit.found[1:6])
        text += f" Other maxima: {others}{' and more' * (len(fit.found) > 6)}."
    return text


def rates_in_words(fit: Estimate, rates: pl.DataFrame) -> list[tuple[str, list[str]]]:
    """Sentences, under a heading for each level of the factors; the heading may be empty."""
    factors = rates.columns[:-4]
    groups = rates.partition_by(factors, maintain_order=True) if factors else [rates]
    return [
        (
            " and ".join(f"{name} is {group[name][0]}" for name in factors),
            list(_sentences(fit, {row["rate"]: row for row in group.iter_rows(named=True)})),
        )
        for group in groups
    ]


def _sentences(fit: Estimate, rate: dict[str, dict[str, Any]]) -> Iterator[str]:
    def chance(name: str) -> str:
        # An interval that reaches below zero only says that the process may be absent.
        floor = 0 if rate[name]["estimate"] > 0 else -np.inf
        return with_interval(rate[name], lambda share: percent(max(share, floor)))

    assert isinstance(fit.model, LifeCycle)
    if "survival" not in fit.model.formulas and fit.model.transition != "sparse":
        yield "Dormancy is turned off: a bank does not outlast its year."
    elif rate["survival"]["estimate"] <= 0:
        yield (
            "There is no sign of dormancy: a bank is no likelier after a bank. Survival: "
            f"{chance('survival')}."
        )
    else:
        yield f"A patch's bank survives a year without new seeds with chance {chance('survival')}."
        yield (
            f"So it lasts {with_interval(rate['lifetime'], _at_least_a_year, ' years')} on average."
        )
    yield f"A patch that has a bank shows plants in {chance('germination')} of years."
    yield f"An empty patch gains a bank with chance {chance('colonisation')} a year."
    if "neighbour_colonisation" in rate:
        yield f"Seeds from outside the survey alone give {chance('seed_rain')}."
        if rate["neighbour_colonisation"]["estimate"] > 0:
            yield f"Occupied neighbours alone give {chance('neighbour_colonisation')}."
        else:
            yield (
                "There is no sign that neighbours add to this: their part is "
                f"{chance('neighbour_colonisation')}."
            )


def _at_least_a_year(span: float) -> str:
    return years(max(span, 1.0))


def explained(fit: Estimate, coefficients: pl.DataFrame, meanings: dict[str, str]) -> pl.DataFrame:
    """The coefficients with a word on each."""
    said = [
        "fixed" if name in fit.fixed else "not determined" if loose else meanings.get(name, "")
        for name, loose in zip(fit.names, fit.curvature.undetermined, strict=True)
    ]
    return coefficients.with_columns(meaning=pl.Series(said))


def paragraph(text: object, bullet: str = "") -> str:
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )


def printed(
    fit: Estimate,
    opening: list[str],
    answers: list[tuple[str, list[str]]],
    coefficients: pl.DataFrame,
    request: Request,
) -> str:
    """The summary of any fit: what was fitted, the answers, the warnings, then the detail."""
    blocks = ["\n".join(map(paragraph, opening))]
    for where, sentences in answers:
        heading = f"Where {where}" if where else "What the fit says"
        blocks.append("\n".join([paragraph(heading), *(paragraph(s, "  ") for s in sentences)]))
    if warnings := request.warnings_of(fit):
        blocks.append("\n".join(["Warnings", *(paragraph(w, "  ! ") for w in warnings)]))
    shown, kind = coefficients.head(60), interval_kind(fit, request)
    rest = f"\n  and {len(coefficients) - len(shown)} more" * (len(coefficients) > len(shown))
    blocks.append(f"Coefficients on the link scale, with {kind}\n{text_table(shown)}{rest}")
    return "\n\n".join([*blocks, paragraph(search_in_words(fit))])
