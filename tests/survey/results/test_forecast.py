import itertools

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from support.surveys import WEED, example_fit, laws

ROTATION = {"crop": ["winter", "summer"]}


@pytest.mark.parametrize("extra", [{}, {"persistence": 1.0, "migration": 2.0}])
def test_two_years_ahead_equals_enumeration_of_every_future(extra):
    model = dm.AbundanceModel(bank_classes=3, **dict.fromkeys(extra, True))
    past = np.array([[1, 0, 1], [0, 1, -1], [0, 1, 0]])
    survey = dm.Survey.from_array(past)
    params = dict.fromkeys(model.likelihood(survey).names, 0.3) | WEED | extra | {"emergence": -1.5}
    exact = np.zeros((3, 2, 2))
    for future in itertools.product(range(2), repeat=6):
        future = np.reshape(future, (3, 2))
        chance = np.exp(model.loglik(dm.Survey.from_array(np.c_[past, future]), params))
        exact += chance * np.eye(2)[future]
    exact /= np.exp(model.loglik(survey, params))
    found = laws(model.at(survey, params).forecast(2, simulations=100_000)).reshape(3, 2, 2)
    assert found[:, 0] == pytest.approx(exact[:, 0], abs=1e-12)
    assert found[:, 1] == pytest.approx(exact[:, 1], abs=4 * 0.5 / np.sqrt(100_000))


def test_the_bank_ahead_equals_the_posterior_across_a_gap():
    fit = example_fit(colonisation=None)
    padded = dm.Survey.from_array(np.pad(fit.survey.classes, ((0, 0), (0, 2)), constant_values=-1))
    exact = laws(fit.model.at(padded, fit.params).bank()).reshape(108, 18, 5)[:, -3:]
    found = laws(fit.forecast(3, of="bank", simulations=10_000)).reshape(108, 3, 5)
    assert found == pytest.approx(exact, abs=4.5 * 0.5 / 100)


def test_every_form_of_future_covariates_gives_one_forecast(tmp_path):
    fit = example_fit(emergence="~ crop")
    by_year = pl.DataFrame({"Year": [2028, 2026, 2027], "Crop": ["winter", "Winter ", "summer"]})
    by_year.write_csv(tmp_path / "future.csv")
    by_cell = pl.DataFrame({"patch": fit.survey.patches[::-1]}).join(by_year, how="cross")
    expected = fit.forecast(3, rotation=ROTATION, simulations=50)
    for given in (
        by_year,
        by_cell,
        tmp_path / "future.csv",
        {"crop": [["winter", "summer", "winter"]] * 108},
    ):
        assert fit.forecast(3, covariates=given, simulations=50).equals(expected)
    with pytest.warns(dm.DataWarning, match="Remarks"):
        assert fit.forecast(3, covariates=by_year.with_columns(Remarks=1), simulations=50).equals(
            expected
        )
    with pytest.raises(dm.DataError, match="no row for Year 2029"):
        fit.forecast(4, covariates=by_year)
    with pytest.raises(dm.ModelError, match='depends on "crop"'):
        fit.forecast()


def test_next_years_plants_need_no_covariate_of_the_bank():
    fit = example_fit(survival="~ crop")
    assert fit.forecast().equals(fit.forecast(rotation={"crop": ["summer"]}))


def test_scenarios_share_their_random_numbers():
    fit = example_fit(emergence="~ crop")
    plans = {
        "a": dm.Scenario(rotation=ROTATION),
        "b": dm.Scenario(rotation=ROTATION, remove=["A5"]),
        "c": dm.Scenario(rotation=ROTATION, remove="all", remove_times=[2027]),
    }
    found = fit.scenarios(plans, steps=3, simulations=300)
    a, b, c = (found.patches.filter(scenario=name).drop("scenario") for name in plans)
    elsewhere = ~pl.col("patch").str.starts_with("A")
    assert a.filter(elsewhere).equals(b.filter(elsewhere))
    assert a.filter(time=2026).equals(c.filter(time=2026))
    assert (c["bank_gone"] >= a["bank_gone"]).all()
    assert c.filter(time=2028)["occupancy"].mean() < a.filter(time=2028)["occupancy"].mean() - 0.02
    assert found.summary["occupancy"][0] == pytest.approx(
        a.filter(time=2026)["occupancy"].mean(), abs=0.01
    )


def test_the_chances_of_hidden_seeds_and_of_no_bank_at_all():
    model = dm.OccupancyModel(seed_rain=None)
    fit = model.at(
        dm.Survey.from_array([[1, 0], [1, 1]]), {"initial": 0, "germination": 0, "survival": 0}
    )
    found = fit.scenarios({"weeded": dm.Scenario(remove="all")}, steps=2, simulations=100_000)
    assert fit.empty_patches().rows() == [("1", 2, 1, 0.5)]
    assert found.patches["seeds_if_empty"][0] == pytest.approx(1 / 3, abs=0.01)
    assert found.summary["bank_gone"].to_list() == pytest.approx(
        [3 / 4 * 1 / 2, 7 / 8 * 3 / 4], abs=0.01
    )


def test_parameter_uncertainty_widens_the_fan():
    def width(uncertainty):
        row = (
            example_fit()
            .scenarios({"": dm.Scenario()}, steps=8, uncertainty=uncertainty)
            .summary[-1]
        )
        return (row["mean_class_upper"] - row["mean_class_lower"]).item()

    assert width(True) > 1.05 * width(False)


def test_a_fit_applies_to_new_years_with_its_own_coding(tmp_path):
    whole = dm.example().survey
    model = dm.AbundanceModel(neighbours=dm.within(70), emergence="~ center(time)")
    early = model.fit(whole.select(times=range(2011, 2022)))
    later = dm.load(early.apply(whole).save(tmp_path / "fit.json"))
    params = early.params
    slope = params.pop("emergence:center(time)")
    params |= {"emergence": params["emergence"] - 2016 * slope, "emergence:time": slope}
    expected = model.replace(emergence="~ time").at(whole, params)
    assert laws(later.forecast()) == pytest.approx(laws(expected.forecast()))
    assert later.coefficients().equals(early.coefficients())


def test_scenarios_that_the_fit_cannot_answer_are_doubted():
    fit = example_fit()
    with pytest.warns(dm.MisfitWarning, match='holds "crop"'):
        fit.scenarios({"": dm.Scenario(rotation=ROTATION)}, simulations=4)
    draining = fit.model.at(fit.survey, {**fit.params, "production": -1})
    with pytest.warns(dm.MisfitWarning, match="Production is negative"):
        draining.scenarios({"": dm.Scenario(remove="all")}, simulations=4)


def test_a_fit_with_year_effects_prints_without_a_forecast():
    fit = dm.AbundanceModel(emergence="~ C(time)").fit(dm.example().survey, starts=2)
    assert "Coefficients" in str(fit) and "Plants are expected" not in str(fit)


def test_presence_is_not_taken_for_the_lowest_class():
    presence = dm.read_survey(dm.example().survey.to_frame(), classes="presence")
    with pytest.raises(dm.DataError, match="must mean the same"):
        example_fit().apply(presence)


def test_a_patch_that_was_never_visited_needs_no_covariate_for_next_year():
    classes, soil = np.array(dm.example().survey.classes), np.linspace(-1, 1, 108)
    classes[0], soil[0] = -1, np.nan
    survey = dm.Survey.from_array(classes, covariates={"soil": soil})
    fit = dm.AbundanceModel(emergence="~ soil").at(survey, WEED | {"emergence:soil": 1})
    assert laws(fit.forecast()).sum(axis=1) == pytest.approx(1)
