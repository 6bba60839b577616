"""A survey, its model and its rates in plain words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from dormancy.display.numbers import percent, with_interval, years
from dormancy.display.words import formulas_in_words
from dormancy.inference.estimate import Estimate
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.life_cycle import LifeCycle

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
