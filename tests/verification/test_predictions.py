"""Residuals, checks, forecasts and power."""

import dormancy as dm
import numpy as np
import polars as pl
from scipy.stats import kstest
from support.studies import repeated, with_error
from support.surveys import (
    EPOISSES_MODEL,
    EPOISSES_SPECIES,
    WEED,
    as_in_thesis,
    epoisses,
    grid,
    laws,
    portal,
)

MODEL = dm.AbundanceModel(neighbours=dm.within(1.1))
PLACE = {"patches": 100, "coords": grid(100)}


def test_residuals_are_uniform_and_the_checks_flag_a_wrong_model(record):
    shaken = MODEL.replace(emergence="~ weather")
    common = {**WEED, "emergence": -2.0, "production": 1.0}  # plants in a third of cells or more
    cases = {
        "the true model": (MODEL, common, MODEL),
        "dormancy left out": (
            MODEL,
            {**common, "survival": 6.0, "seed_rain": -2.8, "production": 0.0, "colonisation": 0.0},
            MODEL.replace(survival=None),
        ),
        "colonisation left out": (
            MODEL,
            {**common, "colonisation": 5.0, "survival": 2.0, "production": 1.0},
            MODEL.replace(colonisation=None),
        ),
        "good and bad years left out": (shaken, {**common, "emergence:weather": 0.5}, MODEL),
    }
    rows = []
    for name, (true, params, model) in cases.items():

        def run(seed, true=true, params=params, model=model):
            weather = {"weather": np.random.default_rng(seed).normal(size=20)}
            fit = model.fit(
                true.simulate(params, times=20, covariates=weather, seed=seed, **PLACE).survey,
                starts=8,
                threads=1,
            )
            return kstest(fit.residuals(seed=seed)["uniform"], "uniform").pvalue < 0.05, (
                fit.check(replicates=199, seed=seed)["p_value"] <= 0.01
            ).any()

        rows.append((name, *repeated(run, 60).mean(axis=0).tolist()))

    def at_the_truth(seed):
        fit = MODEL.at(MODEL.simulate(WEED, times=20, seed=seed, **PLACE).survey, WEED)
        return kstest(fit.residuals(seed=seed)["uniform"], "uniform").pvalue

    uniformity = kstest(repeated(at_the_truth, 500), "uniform").pvalue
    text = f"""
100 patches by 20 years. At the true parameters, the Kolmogorov-Smirnov p-values of the
residuals of 500 surveys are themselves uniform (p = {uniformity:.2f}). The table gives the
share of 60 fitted surveys that each tool rejects. A fit bends the residuals towards uniform, so
their histogram is a weak test: rely on `fit.check()`, whose p-values of 0.01 or less raise a
warning in the report. These surveys have plants in about a third of their cells or more. With
plants in a tenth, the checks seldom notice a missing process; compare models instead.
"""
    record(
        30,
        "Residuals and checks",
        text,
        pl.DataFrame(rows, ["fitted with", "residuals, at 5%", "any check, at 1%"], orient="row"),
    )
    assert uniformity > 0.01
    assert max(rows[0][1:]) < 0.12
    assert min(row[2] for row in rows[1:]) > 0.7


def test_forecasts_five_years_ahead_are_calibrated(record):
    def run(seed):
        survey = MODEL.simulate(WEED, times=20, seed=seed, **PLACE).survey
        fit = MODEL.fit(survey.select(times=range(1, 16)), starts=8, threads=1)
        options = {"steps": 5, "uncertainty": True, "simulations": 300, "seed": seed}
        chance = 1 - laws(fit.forecast(**options))[:, 0].reshape(100, 5)
        band, came = (
            fit.scenarios({"": dm.Scenario()}, **options).summary,
            survey.classes[:, 15:] > 0,
        )
        share = came.mean(axis=0)
        inside = (band["occupancy_lower"].to_numpy() <= share) & (
            share <= band["occupancy_upper"].to_numpy()
        )
        likely = chance > np.median(chance, axis=0)
        return [
            *(
                ((came - chance) * half).sum(axis=0) / half.sum(axis=0)
                for half in (likely, ~likely)
            ),
            inside,
        ]

    results = repeated(run, 200)
    text = """
Fits to 100 patches by 15 years forecast the next five, with parameter uncertainty, 200 times.
The first columns give the share of patches with plants less its forecast, in points, among the
likelier and the less likely half of the patches. The last is how often the 95% fan held the
share.
"""
    rows = [
        (year + 1, *(with_error(results[:, k, year], 100, 1) for k in range(3)))
        for year in range(5)
    ]
    record(
        31,
        "Calibration of forecasts",
        text,
        pl.DataFrame(
            rows,
            ["years ahead", "likelier half", "less likely half", "inside the fan (%)"],
            orient="row",
        ),
    )
    assert np.abs(results[:, :2].mean(axis=0)).max() < 0.02
    assert (results[:, 2].mean(axis=0) > 0.90).all()


def test_the_ensemble_at_epoisses(field_data, record):
    near = dm.within(70)
    models = {
        "the authors' model": EPOISSES_MODEL,
        "default model": dm.AbundanceModel(neighbours=near),
        "ensemble": dm.ensemble(neighbours=near, covariates=["crop"]),
    }
    tables = [
        dm.cross_validate(models, as_in_thesis(epoisses(field_data, s), 17), first=9)
        for s in EPOISSES_SPECIES
    ]
    means = pl.concat(tables).group_by("model", maintain_order=True).mean().drop("forecasts")
    text = """
Years 9 to 17 of 88 patches, each forecast from the years before it, averaged over seven
species. Neighbours are within 70 m. Lower scores are better. The ensemble holds nothing
particular to these data, but it is the best of four rules that were scored on them, all within
0.004, so its figure is a little optimistic.
"""
    record(
        32,
        "Forecasts at Epoisses",
        text,
        means.with_columns(pl.col("log_score").round(4).cast(pl.String)),
    )
    assert means.filter(model="ensemble")["log_score"].item() <= 0.85


def test_the_ensemble_at_portal(field_data, record):
    surveys, near = portal(field_data), dm.within(20)
    commonest = sorted(surveys, key=lambda name: -sum(surveys[name].class_counts[1:]))[:5]
    models = {
        "default model": dm.AbundanceModel(neighbours=near),
        "ensemble": dm.ensemble(neighbours=near),
    }
    scores = {name: dm.cross_validate(models, surveys[name], first=2016) for name in commonest}
    table = pl.concat(t.with_columns(species=pl.lit(name)) for name, t in scores.items()).pivot(
        "model", index="species", values="log_score"
    )
    text = """
Log scores for the five commonest winter annuals at Portal (Ernest et al. 2018,
doi:10.1101/332783), in the surveyed years from 2016 on, with neighbours within 20 m. No model
here knows the year's rain, which drives desert annuals, so the baselines are hard to beat.
"""
    record(33, "Forecasts at Portal", text, table)
    assert table["ensemble"].mean() < table["default model"].mean()


def test_power_finds_an_absent_process_at_the_nominal_rate(record):
    rows = []
    for question, truth in (
        ("dormancy", {"survival": 0.0, "production": 6.0, "seed_rain": -2.0}),
        ("colonisation", {"colonisation": 0.0}),
    ):
        table = dm.power(
            MODEL, {**WEED, **truth}, patches=100, times=20, missing=0.1, replicates=600
        ).table()
        rows.append(table.filter(question=question).select("question", "power", "power_error"))
    table = pl.concat(rows)
    text = (
        "`dm.power` at the 5% level, on 600 surveys of 100 patches by 20 years, with 10% of "
        "cells missing, in\nwhich the process in question is absent."
    )
    record(90, "False detections", text, table)
    assert (table["power"] - 0.05).abs().max() < 3 * np.sqrt(0.05 * 0.95 / 600)
