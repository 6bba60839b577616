"""The results of ``analyse`` as data frames: verdicts, rates and the sensitivity analysis."""

from collections.abc import Mapping
from operator import truediv
from typing import Any

import polars as pl

from dormancy.display.statements import Row
from dormancy.survey.model.life_cycle import QUESTIONS
from dormancy.survey.results.long_run import RATES
from dormancy.survey.verdicts.study import EFFECT_SIZE_RATES, MAIN, Outcome, Study

#: Column suffixes, each with the entry that it holds.
_ENDS = {"": "estimate", "_lower": "lower", "_upper": "upper"}
NO_RATE = dict.fromkeys(_ENDS.values())


def verdicts(study: Study) -> pl.DataFrame:
    rows = [
        {
            "question": question,
            "answer": study.verdict(question).answer,
            "probability": study.main.probabilities[question],
            "rate": rate,
            **{end: study.main.rates.get(rate, NO_RATE)[end] for end in _ENDS.values()},
            "holds_throughout": study.holds(question),  # under every sensitivity analysis
            "reason": study.verdict(question).reason,
            "probability_error": study.main.errors.get(question, [None])[0],  # Monte Carlo
        }
        for question, rate in EFFECT_SIZE_RATES.items()
    ]
    numbers = dict.fromkeys(["probability", "probability_error", *_ENDS.values()], pl.Float64)
    return pl.DataFrame(rows, schema_overrides={**numbers, "holds_throughout": pl.Boolean})


def comebacks(study: Study) -> pl.DataFrame:
    """The share of patches with plants before, during and after each failure that they survived."""
    years = study.evidence.comebacks
    rows = [(y.time, y.peak, truediv(*y.during), truediv(*y.after)) for y in years]
    shares = dict.fromkeys(["before", "during", "after"], pl.Float64)
    return pl.DataFrame(rows, {"time": pl.Int64, **shares}, orient="row")


def figures(study: Study, choice: str = MAIN) -> dict[str, Any]:
    """The answers and rates under one ``choice`` of the sensitivity analysis, as a table's row."""
    row: dict[str, Any] = {}
    outcome = study.outcomes[choice]
    for question in QUESTIONS:
        row[question] = study.verdict(question, choice).answer
        row[f"{question}_probability"] = outcome.probabilities[question]
    return row | rate_columns(outcome, "rate_") | {"converged": outcome.converged}


def rate_columns(outcome: Outcome | None, prefix: str) -> dict[str, float | None]:
    rates = outcome.rates if outcome else {}
    return _columns(prefix, {rate: rates.get(rate, NO_RATE) for rate in RATES})


def _columns(prefix: str, estimates: Mapping[str, Row]) -> dict[str, float | None]:
    """Each estimate and its limits as three columns, such as ``rate_survival_lower``."""
    ends = _ENDS.items()
    return {prefix + name + suffix: estimates[name][e] for name in estimates for suffix, e in ends}


def typed(rows: list[dict[str, Any]]) -> pl.DataFrame:
    """The rows as a table, in which a column of nulls alone is typed as numbers."""
    table = pl.DataFrame(rows, infer_schema_length=None)
    return table.with_columns(pl.col(pl.Null).cast(pl.Float64))


def sensitivity(study: Study) -> pl.DataFrame | None:
    if len(study.outcomes) == 1:
        return None
    rows = [
        {"choice": name, **figures(study, name), **_columns("effect_", outcome.effects)}
        for name, outcome in study.outcomes.items()
    ]
    return typed(rows)


def rate_table(outcome: Outcome | None) -> pl.DataFrame:
    rates = list(outcome.rates.values()) if outcome else []
    return pl.DataFrame(rates, {"rate": pl.String, **dict.fromkeys(_ENDS.values(), pl.Float64)})
