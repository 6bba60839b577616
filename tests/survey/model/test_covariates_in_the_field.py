"""Covariates as real surveys have them: late levels, and plots that come and go."""

import json
from functools import cache

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.display.statements import NOT_DETERMINED
from scipy.special import expit
from support.command import dormancy, flat
from support.surveys import WEED

RAIN = np.random.default_rng(0).uniform(100, 300, (60, 12))


@cache
def plain():
    return dm.AbundanceModel().simulate(WEED, patches=60, times=12).survey.classes


def crops():
    return np.random.default_rng(1).choice(["oats", "rye"], (60, 12)).astype(object)


def test_a_crop_first_seen_in_the_last_year_gives_no_forecast_and_no_parameter():
    crop = crops()
    model = dm.AbundanceModel(survival="~ crop")
    before = model.fit(dm.Survey.from_array(plain(), covariates={"crop": crop}))
    crop[:, -1] = "spelt"
    with pytest.warns(dm.IdentifiabilityWarning, match="spelt"):
        fit = model.fit(dm.Survey.from_array(plain(), covariates={"crop": crop}))
    assert fit.aic == pytest.approx(before.aic, abs=1e-3)
    with pytest.warns(dm.IdentifiabilityWarning, match="not determined"):
        fit.forecast()
    assert f"plants of year 13 are {NOT_DETERMINED}" in flat(fit)


def records(classes, crop):
    patch, time = np.nonzero(classes >= 0)
    columns = {"count": classes[patch, time], "crop": crop[patch, time].tolist()}
    table = pl.DataFrame({"plot": patch, "year": 2001 + time, **columns})
    return dm.read_survey(table, value="count", classes="as-is", absent="missing")


def test_a_covariate_is_not_needed_after_a_plot_is_abandoned():
    classes, model = plain().copy(), dm.AbundanceModel(formula="~ crop")
    classes[:10, 8:] = -1
    known = model.fit(dm.Survey.from_array(classes, covariates={"crop": crops()}))
    with pytest.warns(dm.DataWarning, match="10 after their last"):
        fit = model.fit(records(classes, crops()))
    assert fit.loglik == pytest.approx(known.loglik, abs=1e-5)


def test_a_plot_may_start_late_but_a_gap_between_visits_needs_its_covariate():
    classes, model = plain().copy(), dm.AbundanceModel(survival="~ crop")
    classes[:10, :4] = -1
    with pytest.warns(dm.DataWarning, match="10 patches before their first visit"):
        assert model.fit(records(classes, crops())).converged
    classes[20, 5] = -1
    with pytest.raises(dm.DataError, match="crop"):
        model.fit(records(classes, crops()))


@cache
def rainy():
    model = dm.OccupancyModel(germination="~ rain", colonisation=None)
    truth = {"initial": 0, "germination": -2, "germination:rain": 0.01}
    truth |= {"survival": 1, "seed_rain": -2}
    return model.fit(model.simulate(truth, patches=60, times=12, covariates={"rain": RAIN}).survey)


def test_rates_against_a_number_follow_its_coefficients():
    fit, rain = rainy(), np.array([120.0, 280.0])
    rates = fit.rates(at={"rain": rain}).filter(rate="germination")
    rows = np.c_[np.ones(2), rain]
    at = [fit.names.index(name) for name in ("germination", "germination:rain")]
    errors = np.sqrt(np.diag(rows @ fit._estimate.curvature.covariance[np.ix_(at, at)] @ rows.T))
    expected = expit((rows @ fit.theta[at])[:, None] + 1.96 * np.outer(errors, [0, -1, 1]))
    assert rates.select("estimate", "lower", "upper").to_numpy() == pytest.approx(
        expected, abs=0.005
    )
    drawn = [line.get_xdata() for axes in fit.plot("effect", of="rain").axes for line in axes.lines]
    assert (drawn[0].min(), drawn[0].max()) == pytest.approx((RAIN.min(), RAIN.max()))


def test_rates_beyond_the_survey_warn_and_a_number_is_no_factor():
    with pytest.warns(dm.MisfitWarning, match="extrapolation"):
        rainy().rates(at={"rain": 900})
    with pytest.raises(dm.ModelError, match="give its values"):
        rainy().rates(by="rain")


def test_the_command_gives_rates_against_a_number(tmp_path):
    rainy().survey.to_frame().write_csv(path := tmp_path / "survey.csv")
    options = ["--value", "class", "--classes", "presence", "--formula", "germination=~ rain"]
    done = dormancy("fit", path, *options, "--at", "rain=120,280", "--json")
    assert {row["rain"] for row in json.loads(done.out)["rates"]} == {120, 280}
