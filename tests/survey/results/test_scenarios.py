"""Closed ground, past years, contrasts, groups and returns, against sums done by hand."""

import itertools
import json
import re
from functools import cache

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.cli.futures import ScenarioFlags, _named_flags
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.command import dormancy, flat
from support.surveys import WEED, example_fit, laws

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
WEED_IN_RAIN = {n: v for n, v in WEED.items() if n != "colonisation"} | {"emergence:rain": 0.1}
WINTER, SUMMER = (dm.Scenario(rotation={"crop": [crop]}) for crop in ("winter", "summer"))


@cache
def sampled():
    model = dm.AbundanceModel(emergence="~ crop + (1|time)", colonisation=None)
    return model.fit(dm.example().survey.select(times=range(2011, 2019)), iterations=100)


def test_on_closed_ground_the_bank_follows_its_table_but_never_grows():
    fit = example_fit(colonisation=None)
    table = laws(fit.transition_table().filter(plants=0).sort("bank"))
    table = np.tril(table) + np.diag(np.triu(table, 1).sum(axis=1))
    now = laws(fit.forecast(of="bank"))
    found = fit.scenarios({"": dm.Scenario(remove="all", closed=True)}, steps=3).patches
    exact = np.vstack(np.stack([now @ np.linalg.matrix_power(table, n) for n in (1, 2, 3)], axis=1))
    assert found["bank_gone"].to_numpy() == pytest.approx(exact[:, 0], abs=4.5 * 0.5 / 2000**0.5)
    assert found["bank_mean_class"].mean() == pytest.approx(exact.mean(0) @ range(5), abs=0.01)


def test_on_closed_ground_neighbours_still_feed_an_empty_bank():
    survey = dm.Survey.from_array([[0, 0], [1, 1]])
    params = {"initial": 0, "germination": 40, "survival": -40, "seed_rain": 0, "colonisation": 1}
    fit = dm.OccupancyModel(colonisation=True).at(survey, {**params, "seed_rain": -20})
    rainy = fit.model.at(survey, params)
    expected = fit.scenarios({"": dm.Scenario()}, steps=1).patches["bank_gone"][0]
    found = rainy.scenarios({"": dm.Scenario(closed=True)}, steps=1, simulations=40_000).patches
    # Half of the time the rain and the neighbour have left the bank empty: 0.5 * (1 - k).
    empty = 1 - laws(rainy.forecast(of="bank"))[0, 1]
    assert found["bank_gone"][0] == pytest.approx(empty * 1 / (1 + np.e), abs=0.003)
    assert expected == pytest.approx((1 / (1 + np.e)) ** 2, abs=0.02)


def test_removal_on_open_ground_names_its_floor_and_the_remedy_lifts_it():
    fit, plans = example_fit(), {"weeded": dm.Scenario(remove="all")}
    with pytest.warns(dm.MisfitWarning, match="seed rain sets a floor"):
        outlook = fit.scenarios(plans, steps=60, simulations=20)
    closed = fit.scenarios({"": dm.Scenario(remove="all", closed=True)}, steps=60, simulations=20)
    assert "sets a floor" in flat(outlook) and "sets a floor" not in flat(closed)
    assert closed.summary["bank_occupancy"][-1] < 0.01 < 0.1 < outlook.summary["bank_occupancy"][-1]


def test_resampled_years_are_whole_and_equally_likely():
    fit = example_fit(emergence="~ crop")
    crops = fit.survey.covariates["crop"]
    past = np.array(crops.levels)[crops.values.astype(int)]
    each = [laws(fit.forecast(covariates={"crop": year[:, None]})) for year in past.T]
    assert laws(fit.forecast(resample=True)) == pytest.approx(np.mean(each, axis=0))
    pairs = [
        laws(fit.forecast(2, covariates={"crop": past[:, years]}, simulations=1000))[1::2]
        for years in map(list, itertools.product(range(3), repeat=2))  # the crops repeat in threes
    ]
    found = laws(fit.forecast(2, resample=True, simulations=9000))[1::2]
    assert found == pytest.approx(np.mean(pairs, axis=0), abs=4.5 * 0.5 * (2 / 9000) ** 0.5)
    assert fit.forecast(rotation=WINTER.rotation, resample=True).equals(
        fit.forecast(rotation=WINTER.rotation)
    )


def test_a_year_is_resampled_for_all_patches_together():
    rain = np.tile([[-9.0, 9.0]], (50, 3))
    survey = dm.Survey.from_array(rain > 0, covariates={"rain": rain})
    params = {"initial": 9, "germination": 0, "germination:rain": 1, "survival": 9, "seed_rain": 9}
    fit = dm.OccupancyModel(germination="~ rain").at(survey, params)
    outlook = fit.scenarios({"": dm.Scenario(resample=True)}, steps=1, level=0.8)
    row = outlook.summary.row(0, named=True)
    assert (row["occupancy_lower"], row["occupancy_upper"]) == (0, 1)
    assert "rain is as in one of 6 past years" in flat(outlook)


def test_a_contrast_is_sure_where_the_bands_overlap_and_allows_for_the_parameters():
    fit = example_fit(emergence="~ crop")
    outlook = fit.scenarios({"a": SUMMER, "b": WINTER, "same": SUMMER}, steps=2, simulations=1000)
    found = outlook.contrasts.filter(time=2026, quantity="occupancy")
    assert found.columns == [
        "scenario",
        "time",
        "quantity",
        "difference",
        "lower",
        "upper",
        "probability",
    ]
    assert found.row(1) == ("same", 2026, "occupancy", 0, 0, 0, 0.5)
    first = outlook.summary.filter(time=2026)
    assert found["difference"][0] == pytest.approx(first["occupancy"][1] - first["occupancy"][0])
    assert first["occupancy_upper"][0] > first["occupancy_lower"][1] and found["lower"][0] > 0
    shares = [
        np.diff([1 - own.forecast(rotation=s.rotation)["p0"].mean() for s in (SUMMER, WINTER)])
        for own in (
            fit.model.at(fit.survey, dict(zip(fit.names, theta, strict=True)))
            for theta in fit._estimate.parameter_draws(30, 1)
        )
    ]
    assert found["upper"][0] - found["lower"][0] > 3 * np.std(shares)
    assert "bank_mean_class" in outlook.contrasts["quantity"]
    few = fit.scenarios({"a": SUMMER, "b": WINTER}, simulations=10).contrasts
    assert few["lower"].is_null().all() and few["difference"].is_not_null().all()


@pytest.mark.parametrize("simulations", [1, 10])
def test_few_simulations_of_a_sampled_fit_have_the_mean_of_many(simulations):
    def gain(count, seed):
        plans = {"a": SUMMER, "b": WINTER}
        shares = sampled().scenarios(plans, steps=1, simulations=count, seed=seed).patches
        return np.diff(shares["occupancy"].to_numpy().reshape(2, -1).mean(axis=1))[0]

    few = [gain(simulations, seed) for seed in range(20)]
    assert np.mean(few) == pytest.approx(gain(1000, 0), abs=4 * np.std(few) / 20**0.5)


def test_a_group_has_the_future_of_its_own_patches():
    fit, plans = example_fit(), {"": dm.Scenario(remove="all", closed=True)}
    outlook = fit.scenarios(plans, steps=9, by="field", simulations=4000)
    assert outlook.groups.drop("field").columns == outlook.summary.columns
    assert outlook.summary.equals(fit.scenarios(plans, steps=9, simulations=4000).summary)
    # With every plant removed, the patches of a field are independent.
    patches = outlook.patches.filter(time=2034).group_by(field=pl.col("patch").str.head(1))
    exact = patches.agg(pl.col("bank_gone").product(), pl.mean("occupancy")).sort("field")
    found = outlook.groups.filter(time=2034).select(exact.columns)
    assert found["field"].equals(exact["field"]) and exact["bank_gone"].max() > 0.05
    assert found.drop("field").to_numpy() == pytest.approx(exact.drop("field").to_numpy(), abs=0.03)
    for by, message in (("crop", "changes in patch"), ("feild", 'Did you mean "field"')):
        with pytest.raises(dm.ModelError, match=message):
            fit.scenarios(plans, by=by)


@pytest.mark.parametrize("extra", [{}, {"persistence": 1.0}])
def test_returns_equal_one_minus_the_chance_of_the_blank_years(extra):
    model = dm.AbundanceModel(colonisation=None, **dict.fromkeys(extra, True))
    past = np.array([[1, 0, 2, 0], [0, 1, 0, -1], [0, 0, 0, 0], [2, 0, 1, 2]])
    survey = dm.Survey.from_array(past)
    params = {name: (WEED | extra).get(name, 0.3) for name in model.likelihood(survey).names}

    def loglik(row):
        return model.loglik(dm.Survey.from_array([row], n_classes=3), params)

    exact = [1 - np.exp(loglik([*row, 0, 0, 0]) - loglik(row)) for row in past]
    found = model.at(survey, params).returns(years=3, simulations=3)
    assert found["chance"].to_list() == pytest.approx(exact, abs=1e-12)
    assert found["blank_years"].to_list() == [1, 1, None, 0]


def test_returns_take_in_the_neighbours():
    fit = example_fit()
    first = 1 - fit.forecast()["p0"].to_numpy()
    assert fit.returns(years=1)["chance"].to_numpy() == pytest.approx(first)
    alone = fit.model.at(fit.survey, {**fit.params, "colonisation": 0})
    assert fit.returns()["chance"].mean() > alone.returns()["chance"].mean() + 0.02


@given(arrays(np.int8, (3, 9), elements=st.integers(-1, 1)), st.integers(1, 10))
def test_the_tally_equals_a_count_of_spells(classes, years):
    counts = {}
    for row in classes.tolist():
        for time in range(9 - years):
            past, ahead = row[: time + 1], row[time + 1 : time + 1 + years]
            if 1 in past and past[-1] >= 0 and -1 not in ahead:
                blank = past[::-1][: past[::-1].index(1)].count(0)
                counts[blank] = counts.get(blank, 0) + np.array([1, 1 in ahead])
    found = dm.Survey.from_array(classes, n_classes=2).returns(years)
    assert found.rows() == [(n, *counts[n], counts[n][1] / counts[n][0]) for n in sorted(counts)]


def test_the_commands_give_what_python_does_and_say_what_they_assumed(tmp_path):
    fit = example_fit(emergence="~ crop")
    fit.save(tmp_path / "fit.json")
    plans = ["--scenario", "as now", "--scenario", "<b>: --rotation crop=winter --remove all"]
    flags = [*plans, "--resample", "--by", "field", "--simulations", 200]
    done = dormancy("scenarios", tmp_path, *flags, "--out", tmp_path)
    weeded = dm.Scenario(rotation=WINTER.rotation, remove="all", resample=True)
    named = {"as now": dm.Scenario(resample=True), "<b>": weeded}
    outlook = fit.scenarios(named, by="field", simulations=200)
    assert pl.read_csv(tmp_path / "contrasts.csv").equals(outlook.contrasts)
    assert "crop is winter every year; all plants are removed" in flat(done.out)
    assert flat(done.out + done.err).count("sets a floor") == 1
    assert "<b>:" not in (tmp_path / "scenarios.html").read_text()
    assert (tmp_path / "scenarios.png").stat().st_size and (tmp_path / "fit.json").exists()
    printed = json.loads(dormancy("scenarios", tmp_path, *flags, "--json").out)
    assert printed["scenario_groups"] == outlook.groups.to_dicts()
    for wrong in ("--closed", "a: --clsoed", "a: --rotation 'crop", "a: --rotation soil=wet"):
        done = dormancy("scenarios", tmp_path, "--scenario", wrong, "--resample")
        assert done.status == 2 and re.search('Error: (--scenario|.*no covariate "soil")', done.err)

    done = dormancy("returns", tmp_path, "--years", 3, "--simulations", 20)
    assert done.out.startswith("patch,blank_years,chance")
    assert "earlier spells" in done.err and "cannot tell when it is safe" in flat(done.err)
    of_bank, summed = (
        dormancy("forecast", tmp_path, "--resample", "--of", "bank", *more)
        for more in ([], ["--summary"])
    )
    assert "its year come from" in of_bank.err and "left after its year" in summed.err
    assert "bank_time" in summed.out and "past years, drawn at random" in summed.err


def test_past_years_stand_in_where_patches_come_and_go():
    whole = dm.example().survey
    classes, rain = np.array(whole.classes, float), np.tile(np.arange(15.0), (108, 1))
    for cells in (np.s_[0, 3:], np.s_[1, :5]):
        classes[cells] = rain[cells] = np.nan
    fits = [
        dm.AbundanceModel(emergence="~ rain", colonisation=None).at(
            dm.Survey.from_array(classes, covariates={"rain": given}), WEED_IN_RAIN
        )
        for given in (rain, np.tile(np.arange(15.0), (108, 1)))
    ]
    gappy, full = (laws(fit.forecast(resample=True))[2:] for fit in fits)
    assert gappy == pytest.approx(full) and "one of 15 past years" in flat(fits[0])
    with pytest.warns(dm.MisfitWarning, match='"rain" from 0 to 14'):
        fits[0].scenarios({"": dm.Scenario(rotation={"rain": [300]})}, simulations=4)


def test_patches_can_be_named_by_a_generator():
    weeded = dm.Scenario(remove=(patch for patch in ["A1"]), closed=True)
    outlook = example_fit().scenarios({"a": dm.Scenario(), "b": weeded}, simulations=20)
    assert 'the plants of "A1" are removed' in flat(outlook)


def test_a_forecast_asks_only_for_the_covariates_that_it_depends_on(tmp_path):
    for process, flags in (("emergence", ["--of", "bank"]), ("survival", [])):
        example_fit(**{process: "~ crop"}).save(tmp_path / "fit.json")
        done = dormancy("forecast", tmp_path, *flags)
        assert done.status == 0 and "assumes" not in done.err


def test_a_scenarios_own_rotation_leaves_the_shared_ones():
    shared = ScenarioFlags(rotation=["rain=200", "crop=oat"])
    own = _named_flags("a: --rotation crop=pea", shared)[1].scenario()
    assert own.rotation == {"rain": [200], "crop": ["pea"]}
