"""What the summary of a trial may state."""

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.cli.flags import IntervalFlags
from dormancy.inference.tasks import Runner

COUNTS = [[2, 8, 14, 16], [3, 9, 13, 15], [1, 4, 9, 11], [0, 5, 8, 12]]
COVARIATES = {"lot": list("aabb"), "light": list("xyxy"), "origin": list("nnss")}
TRIAL = dm.Trial.from_arrays(
    np.arange(1, 5), counts=COUNTS, sown=25, counted="cumulative", covariates=COVARIATES
)
MODEL = dm.GerminationModel(timing="log-logistic", formula="~ lot")


@pytest.fixture(scope="module")
def fit(quietly):
    return quietly(MODEL.fit, TRIAL)


@pytest.mark.filterwarnings("error")
def test_rates_by_a_column_that_no_formula_knows_are_doubted(fit, quietly):
    with pytest.warns(dm.MisfitWarning, match=r'No formula has "light".*"~ lot \* light"'):
        fit.rates(by="light")
    fit.rates(by="origin")  # each lot has one origin
    quietly(MODEL.replace(formula="~ lot * light").fit, TRIAL).rates(by="light")


@pytest.mark.parametrize(
    ("rate", "lower", "upper", "words"),
    [
        ("viability", None, None, "Viable seeds: not determined"),
        ("viability", 0.02, 0.99, "Viable seeds: not determined"),
        ("days_to_half_emergence", None, None, "to 50%: not determined"),
    ],
)
def test_a_figure_needs_an_interval_that_says_something(fit, rate, lower, upper, words):
    findings = fit._findings(IntervalFlags().request(0, Runner()))
    assert words not in " ".join(findings.text().split())
    chosen = pl.col("rate") == rate
    findings.rates = findings.rates.with_columns(
        lower=pl.when(chosen).then(lower).otherwise("lower"),
        upper=pl.when(chosen).then(upper).otherwise("upper"),
    )
    assert words in " ".join(findings.text().split())


def test_given_values_need_no_interval(fit):
    assert "Viable seeds: not" not in " ".join(str(MODEL.at(TRIAL, fit.params)).split())
