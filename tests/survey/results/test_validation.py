from dataclasses import replace

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from support.surveys import (
    EPOISSES_MODEL,
    EPOISSES_SPECIES,
    as_in_thesis,
    epoisses,
    example_fit,
    laws,
)


def test_nothing_from_a_forecasts_future_reaches_it():
    survey = dm.example().survey
    models = [dm.AbundanceModel(neighbours=dm.within(70), emergence="~ scale(time) + crop")]
    classes, crop = survey.classes.copy(), survey.covariates["crop"].values.copy()
    classes[:, -2:], crop[:, -1] = 4 - classes[:, -2:], 1 - crop[:, -1]
    altered = replace(
        survey,
        classes=classes,
        covariates={"crop": replace(survey.covariates["crop"], values=crop)},
    )
    first, second = (
        dm.cross_validate(models, s, first=2023, details=True).forecasts for s in (survey, altered)
    )
    assert (
        laws(first.filter(pl.col("time") < 2025)) == laws(second.filter(pl.col("time") < 2025))
    ).all()
    assert (
        laws(first.filter(time=2025, model="model 1"))
        != laws(second.filter(time=2025, model="model 1"))
    ).all()


def test_the_tables_summarise_the_forecasts():
    survey, model = dm.example().survey, dm.AbundanceModel()
    found = dm.cross_validate({"ours": model}, survey, first=2025, details=True)
    law, seen = (
        laws(model.fit(survey.select(times=range(2011, 2025))).forecast()),
        survey.classes[:, -1],
    )
    scores = found.scores.row(0, named=True)
    assert scores["log_score"] == pytest.approx(-np.log(law[range(108), seen]).mean())
    right = found.confusion.filter(pl.col("mode") == pl.col("observed"), model="ours")[
        "count"
    ].sum()
    assert scores["accuracy"] == pytest.approx(right / 108) == (law.argmax(axis=1) == seen).mean()
    bins = found.calibration.filter(model="ours")
    assert bins["observed"].dot(bins["count"]) == pytest.approx((seen > 0).sum())


def test_an_average_is_the_weighted_mean_of_its_members(tmp_path):
    members = [example_fit(), example_fit(colonisation=None)]
    fit = dm.average([m.model for m in members], weights=[3, 1]).fit(members[0].survey)
    expected = 0.75 * laws(members[0].forecast()) + 0.25 * laws(members[1].forecast())
    assert laws(dm.load(fit.save(tmp_path / "fit.json")).forecast()) == pytest.approx(expected)
    by_aic = dm.average([m.model for m in members], weights="aic").fit(members[0].survey)
    assert list(by_aic.weights.values()) == pytest.approx(dm.compare(members)["weight"].to_list())


def test_the_baselines_and_the_authors_model_at_epoisses(field_data):
    tables = [
        dm.cross_validate([EPOISSES_MODEL], as_in_thesis(epoisses(field_data, s), 17), first=9)
        for s in EPOISSES_SPECIES
    ]
    means = np.mean([table.select("log_score", "rps").to_numpy() for table in tables], axis=0)
    assert means == pytest.approx(
        np.array([[0.863, 0.350], [0.978, 0.417], [0.917, 0.374]]), abs=0.005
    )
