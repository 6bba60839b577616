"""Covariates in ``analyse``: the level of their random effect, and how their effect is stated."""

from dataclasses import replace
from functools import cache

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.survey.verdicts.model import AnalysisOptions, build_model
from support.command import flat
from support.surveys import clarkia

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
SITE, TRANSECT = np.arange(48) // 8, np.arange(48) // 4


def built(survey, *covariates, group="transect"):
    return build_model(AnalysisOptions(None, group, covariates, False, 0.95, 0, 1), survey)


def with_covariate(values, named_sites=True):
    columns = {"transect": TRANSECT.astype(str), "x": values}
    if named_sites:
        columns["site"] = SITE.astype(str)
    return dm.Survey.from_array(np.eye(48, 7, dtype=int), covariates=columns)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(
    ("values", "named_sites", "added", "free"),
    [
        (noise(1, 7), True, set(), None),
        (noise(6, 7)[SITE], True, {"site", "site:time"}, None),
        (noise(6, 7)[SITE], False, {"x_group", "x_group:time"}, None),
        (noise(3, 7)[SITE // 2], True, {"x_group", "x_group:time"}, None),
        (noise(12, 7)[TRANSECT], True, set(), None),
        (noise(48, 7), True, set(), None),
        (noise(6, 1)[SITE], True, {"site", "site:time"}, "site"),
        (noise(48, 1), True, set(), "patch"),
        (np.where(SITE % 2, "grazed", "not")[:, None], True, {"site", "site:time"}, "site"),
        (np.where((TRANSECT[:, None] + np.arange(7)) % 2, "oat", "pea"), True, set(), None),
    ],
)
def test_a_covariate_has_a_random_effect_at_its_own_level(values, named_sites, added, free):
    survey = with_covariate(values, named_sites)
    plain, model = built(survey)[0], built(survey, "x")[0]
    groups = [{t.group for t in m.random_terms if t.process == "emergence"} for m in (plain, model)]
    assert groups[1] == groups[0] | added
    lasting = {f"emergence:sd({group})" for group in groups[1] if "time" not in group}
    assert lasting - set(model.priors) == ({f"emergence:sd({free})"} if free else set())


def test_clarkias_rain_varies_by_site(field_data):
    model, _, notes = built(clarkia(field_data), "rain", group=None)
    assert "(1|site:time)" in model.settings["emergence"]
    assert '"rain" varies by "site" and year' in " ".join(notes)


@cache
def analysis():
    survey = dm.example().survey.select(times=range(2011, 2019))
    rain = dm.Survey.from_array(survey.classes, covariates={"rain": 300 + 50 * noise(108, 8)})
    survey = replace(survey, covariates=survey.covariates | rain.covariates, space=None)
    return dm.analyse(survey, covariates=["crop", "rain"], name="a weed", sensitivity=False)


def test_an_effect_is_the_difference_between_two_forecasts_and_is_sure_with_its_coefficient():
    found = analysis()
    crop, *rain = found.effects.to_dicts()
    shares = [
        1 - found.fit.forecast(rotation={"crop": [season]}, resample=True)["p0"].mean()
        for season in ("summer", "winter")
    ]
    assert crop["difference"] == pytest.approx(shares[1] - shares[0], abs=0.02)
    for row, name in ((crop, "emergence:crop[T.winter]"), (rain[-1], "emergence:rain")):
        draws = found.fit.draws[:, :, found.fit.names.index(name)]
        assert row["probability"] == pytest.approx((draws > 0).mean())
    assert "An effect of crop is shown. Against summer" in flat(found)
    assert f"No effect of rain is shown. Against {rain[0]['baseline']}" in flat(found)


def test_the_report_names_the_species_and_what_its_forecast_assumed(tmp_path, undrawn):
    scenario = dm.Scenario(rotation={"crop": ["winter"]})
    page = analysis().report(tmp_path / "report.html", scenario=scenario).read_text()
    assert "<title>The seed bank of a weed</title>" in page
    assert "crop is winter every year; rain is as in one of 8 past years" in page
    assert "The effect of each covariate" in page and "cannot tell when it is safe" in page


def test_the_seed_rain_is_the_same_in_every_crop_and_the_pooled_rates_are_written():
    rates = analysis()._findings().tables()["rates"]
    assert rates.filter(rate="seed_rain").drop("crop").n_unique() == 1
    assert rates.filter(rate="germination").drop("crop").n_unique() == 3
    pooled = rates.filter(pl.col("crop").is_null(), rate="survival")
    assert pooled["estimate"].item() == analysis().verdicts["estimate"][0]


def test_each_covariate_has_a_column_in_the_sensitivity():
    survey = dm.example().survey.select(times=range(2011, 2016))
    presence = replace(survey, classes=np.minimum(survey.classes, 1), n_classes=2)
    found = dm.analyse(presence, covariates="crop", iterations=20)
    draws = found.fit.draws[:, :, found.fit.names.index("emergence:crop[T.winter]")]
    assert found.sensitivity["effect_crop_winter"][0] == pytest.approx(np.median(draws), abs=0.05)
    assert found.sensitivity["effect_crop_winter_lower"].n_unique() == 2


def test_plots_that_share_their_sites_position_are_all_neighbours():
    survey = dm.Survey.from_array(np.eye(90, 7, dtype=int), coords=np.c_[[0, 1, 2] * 30, [0] * 90])
    model, _, notes = built(survey, group=None)
    (graph,) = model.neighbours.graphs(survey)
    assert set(np.diff(graph.starts)) == {29}
    assert "at the same position" in " ".join(notes)
    tied, whole = (
        dm.AbundanceModel(neighbours=rule).fit(survey, starts=1)
        for rule in (dm.nearest(8), dm.within(0.5))
    )
    assert "share their position" in flat(tied) and "share their position" not in flat(whole)
