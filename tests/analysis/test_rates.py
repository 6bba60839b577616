import dormancy as dm
import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from surveys import epoisses, example_fit, grid


def estimates(table):
    return dict(table.select("rate", "estimate").rows())


def test_occupancy_rates_are_its_parameters_and_so_are_their_intervals():
    model = dm.OccupancyModel()
    truth = {"initial": 0, "germination": 0.5, "seed_rain": -2, "survival": 1}
    fit = model.fit(model.simulate(truth, patches=200, times=15).survey)
    rates, coefficients = fit.rates(), fit.coefficients()
    for name in ("germination", "seed_rain", "survival"):
        expected = expit(
            coefficients.filter(parameter=name).select("estimate", "lower", "upper").row(0)
        )
        found = rates.filter(rate=name).row(0)[1:]
        assert found[0] == pytest.approx(expected[0], abs=1e-9)
        assert found[1:] == pytest.approx(expected[1:], abs=0.15 * (expected[2] - expected[1]))
    assert estimates(rates)["lifetime"] == pytest.approx(1 + np.exp(fit.params["survival"]))


def test_rates_equal_counts_in_a_long_simulation():
    fit, places = example_fit(), dm.example().survey.space.points
    run = fit.model.simulate(fit.params, patches=108, times=20_000, coords=places)
    y, x, later = run.survey.classes, run.bank[:, :-1], run.bank[:, 1:] > 0
    near = np.linalg.norm(places[:, None] - places, axis=2) < 70
    supplied = (near & ~np.eye(108, dtype=bool)) @ (y > 0).astype(np.float32) > 0
    bare, empty = y == 0, x == 0
    rain = later[bare & empty & ~supplied].mean()
    counted = {
        "seed_rain": rain,
        "colonisation": later[bare & empty].mean(),
        "neighbour_colonisation": 1 - (1 - later[bare & empty & supplied].mean()) / (1 - rain),
        "survival": 1 - (1 - later[bare & ~empty & ~supplied].mean()) / (1 - rain),
        "germination": (y[~empty] > 0).mean(),
    }
    found = estimates(fit.rates())
    assert {name: found[name] for name in counted} == pytest.approx(counted, abs=0.01)


def test_each_level_is_the_model_with_that_level_every_year():
    fit = example_fit(emergence="~ crop")
    params = fit.params
    params["emergence"] += params.pop("emergence:crop[T.winter]")
    winter = fit.model.replace(emergence="~ 1").at(fit.survey, params)
    assert estimates(fit.rates().filter(crop="winter")) == pytest.approx(
        estimates(winter.rates()), abs=0.005
    )
    assert fit.rates(by=[]).columns == ["rate", "estimate", "lower", "upper"]


def test_a_rate_that_rests_on_a_flat_direction_has_no_interval():
    model = dm.OccupancyModel(neighbours=dm.within(1.1))
    survey = dm.Survey.from_array(np.ones((9, 8), int), coords=grid(9))
    with pytest.warns(dm.DormancyWarning):
        fit = model.fit(survey)
    assert fit.rates().filter(pl.col("rate") == "survival")["lower"].item() is None
    assert "not determined by these data" in " ".join(str(fit).split())


def test_a_rate_on_a_boundary_still_has_room_above_it():
    classes = np.zeros((40, 10), int)
    classes[:10] = np.random.default_rng(0).random((10, 10)) < 0.9  # no patch is ever colonised
    with pytest.warns(dm.DormancyWarning):
        fit = dm.OccupancyModel().fit(dm.Survey.from_array(classes))
    _, estimate, _, upper = fit.rates().row(0)
    limit = expit(fit.coefficients(method="profile").filter(parameter="seed_rain")["upper"].item())
    assert estimate < 1e-5
    assert 0.5 * limit < upper <= limit


def test_estimates_that_have_run_far_off_give_no_rate_an_interval(field_data):
    survey = epoisses(field_data, "ALOMY").select(patches=range(1, 9))
    with pytest.warns(dm.DormancyWarning):
        rates = dm.AbundanceModel(colonisation=None).fit(survey).rates()
    assert rates["lower"].null_count() == len(rates)


def test_a_process_that_is_off_has_a_rate_of_exactly_zero():
    rates = example_fit(survival=None).rates()
    assert rates.filter(pl.col("rate").is_in(["survival", "lifetime"])).rows() == [
        ("survival", 0, 0, 0),
        ("lifetime", 1, 1, 1),
    ]
