import math

import dormancy as dm
import numpy as np
import polars as pl
import pytest


@pytest.fixture(scope="module")
def chamber(field_data):
    return field_data / "seedlings" / "climate_chamber_pheno_stages_seeds.csv"


@pytest.fixture(scope="module")
def gardens(field_data):
    return field_data / "seedlings" / "microgarden_2022_counts.csv"


def test_each_quirk_names_its_option(chamber, gardens):
    with pytest.raises(dm.DataError, match="--exclude Position_chamber=absolut"):
        dm.read_trial(chamber)
    with pytest.raises(dm.DataError, match=r"9 rows like this.*--sown 10"):
        dm.read_trial(gardens)


@pytest.mark.parametrize(("genus", "seeds", "empty"), [("Abies", 1800, 0), ("Fagus", 1400, 2)])
def test_the_chamber_fits_by_provenance(genus, seeds, empty, chamber, quietly):
    trial = dm.read_trial(chamber, where={"Genus": genus}, exclude={"Position_chamber": "absolut"})
    fit = quietly(dm.GerminationModel(formula="~ Provenance").fit, trial)
    assert (len(trial.sets), fit.converged) == (seeds, True)
    assert "mortality" in fit.unidentified
    last = fit.curves().filter(pl.col("day") == pl.col("day").max().over("Provenance"))
    seen = last.group_by("Provenance").agg(pl.col("observed").sum())
    rates = fit.rates().filter(rate="emergence").join(seen, on="Provenance")
    assert (rates["estimate"] == 0).sum() == empty
    assert (rates["estimate"] - rates["observed"]).abs().max() < 0.002


def test_the_gardens_fit_exactly_by_garden_and_provenance(gardens, quietly):
    with pytest.warns(dm.DataWarning, match="last visit of 100 sets"):
        trial = dm.read_trial(gardens, sown=10)
    assert (len(trial.sets), trial.visited.sum()) == (1800, 14075)
    fit = quietly(dm.GerminationModel(viability="~ Garden_ID + ID").fit, trial, starts=1)
    assert (fit.converged, fit.loglik_error, fit.unidentified) == (True, 0, ["growth"])


@pytest.mark.parametrize(("genus", "top"), [("Abies", -2359.3), ("Fagus", -1442.1)])
def test_first_emergence_in_the_chamber_reaches_its_maximum(genus, top, chamber, quietly):
    trial = dm.read_trial(chamber, where={"Genus": genus}, exclude={"Position_chamber": "absolut"})
    model = dm.GerminationModel(timing="log-logistic", formula="~ Provenance", stages=1)
    assert quietly(model.fit, trial).loglik == pytest.approx(top, abs=0.05)


def test_a_garden_whose_few_seedlings_died_is_not_asked_about(gardens, quietly):
    assert quietly(dm.read_trial, gardens, sown=10, where={"Garden_ID": 3}).counted == "alive"


@pytest.mark.parametrize(
    ("name", "formula", "tops", "constant"),
    [
        ("chickweed", "~ 1", [-188.17, -197.75, -193.62], 160.60),
        ("verbascum", "~ Species", [-395.36, -414.28, -395.54], 282.08),
        ("alfalfaSG", "~ C(Temp)", [-4147.35, -4500.56, -4180.70], 3216.39),
    ],
)
def test_published_dishes_reach_their_maxima(name, formula, tops, constant, field_data, quietly):
    trial = dm.read_trial(field_data / "dishes" / f"{name}.csv", counted="new")
    fit = quietly(dm.GerminationModel(timing="weibull", formula=formula).fit, trial)
    found = dict(fit.timings().select("model", "loglik").rows())
    laws = ("log-logistic", "weibull", "log-normal")
    assert [found[law] - constant for law in laws] == pytest.approx(tops, abs=0.02)


def test_chickweed_gives_the_estimates_of_drc(field_data):
    trial = dm.read_trial(field_data / "dishes" / "chickweed.csv", time_unit="hours")
    fit = dm.GerminationModel(timing="log-logistic").fit(trial)
    rates = dict(fit.rates()[:, :2].rows())
    assert rates["viability"] == pytest.approx(0.200, abs=0.0005)
    assert rates["hours_to_half_of_viable"] == pytest.approx(196.05, abs=0.005)
    assert math.exp(fit.params["steepness"]) == pytest.approx(20.77, abs=0.005)


def test_the_empty_treatments_of_barley_leave_the_rest_alone(field_data, quietly):
    file, model = field_data / "dishes" / "hordeum.csv", dm.GerminationModel(timing="log-logistic")
    fit = quietly(model.replace(formula="~ C(temp) * C(water)").fit, dm.read_trial(file))
    rates = fit.rates()
    assert (fit.converged, rates.filter(rate="emergence", estimate=0).height) == (True, 6)
    for temp, water in (("20", "-1.2"), ("28", "-0.6"), ("8", "-1.5")):
        alone = model.fit(dm.read_trial(file, where={"temp": temp, "water": water})).rates()
        np.testing.assert_allclose(
            rates.filter(temp=temp, water=water)[:, -3:], alone[:, -3:], rtol=1e-4
        )
