import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.inference.seeds import child_seed
from scipy.special import expit
from support.command import flat
from support.surveys import WEED, epoisses, example_fit, grid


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


def test_occupancy_rates_have_the_profile_limits_of_their_parameters():
    model = dm.OccupancyModel()
    truth = {"initial": 0, "germination": 0.5, "seed_rain": -2, "survival": 1}
    fit = model.fit(model.simulate(truth, patches=40, times=10).survey)
    rates, coefficients = fit.rates(method="profile"), fit.coefficients(method="profile")
    for name in ("germination", "seed_rain", "survival"):
        expected = expit(coefficients.filter(parameter=name).select("lower", "upper").row(0))
        assert rates.filter(rate=name).row(0)[2:] == pytest.approx(expected, abs=2e-3)


def test_profile_limits_of_rates_equal_those_of_a_random_search():
    """Points at the critical fall, in random directions, come near the limits and pass none."""
    fixed = {"initial": -1, "emergence": -3, "production": 4, "colonisation": 1}
    fit = example_fit().model.fit(dm.example().survey, fixed=fixed)
    shifts = fit._estimate.parameter_draws(600, 1) - fit.theta
    near, far = np.zeros((600, 1)), np.full((600, 1), 100.0)
    for _ in range(25):
        middle = (near + far) / 2
        inside = fit.likelihood(fit.theta + middle * shifts)[0][:, None] > fit.loglik - 3.8415 / 2
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    thetas = fit.theta + near * shifts

    def run(thetas, years):  # on the random numbers of rates(), so that their noise cancels
        seeds = [child_seed(0, 1)] * len(thetas)
        runs = fit.likelihood.design.simulator.long_run(thetas, (40, years), seeds, 2)
        rain, colonised, _, kept, germinated, _ = runs.T
        return np.c_[rain, colonised, 1 - (1 - kept) / (1 - rain), germinated]

    order = run(thetas, 200).argsort(axis=0)
    searched = run(thetas[np.unique([order[:10], order[-10:]])], 250_000 // 108)
    limits = fit.rates(method="profile").select("lower", "upper").to_numpy()[[0, 1, 3, 5]]
    assert limits == pytest.approx(np.c_[searched.min(axis=0), searched.max(axis=0)], abs=0.005)


def test_a_profile_needs_no_free_parameter():
    fit = example_fit()
    rates = fit.model.fit(fit.survey, fixed=fit.params).rates(method="profile")
    assert rates["lower"].to_list() == rates["estimate"].to_list() == rates["upper"].to_list()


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


def test_the_years_until_empty_are_those_of_banks_left_without_seeds():
    params = {**example_fit().params, "seed_rain": -6.0, "survival": 9.5, "colonisation": 4.0}
    fit = example_fit().model.at(dm.example().survey, params)
    places, rng = fit.survey.space.points, np.random.default_rng(0)
    banks = fit.model.simulate(params, patches=108, times=2000, coords=places).bank[:, 40:].ravel()
    left, years = banks[banks > 0], []
    while left.size:  # the seed rain is too thin to matter
        years.append(left.size)
        left = rng.binomial(4, expit(-6 + 9.5 * left / 5))
        left = left[left > 0]
    assert estimates(fit.rates())["years_to_empty"] == pytest.approx(
        sum(years) / years[0], rel=0.03
    )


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
    assert "not determined by these data" in flat(fit)


@pytest.mark.slow
def test_a_rate_on_a_boundary_still_has_room_above_it(tmp_path):
    classes = np.zeros((40, 10), int)
    classes[:10] = np.random.default_rng(0).random((10, 10)) < 0.9  # no patch is ever colonised
    with pytest.warns(dm.DormancyWarning):
        fit = dm.OccupancyModel().fit(dm.Survey.from_array(classes))
    _, estimate, _, upper = fit.rates().row(0)
    limit = expit(fit.coefficients(method="profile").filter(parameter="seed_rain")["upper"].item())
    assert estimate < 1e-5
    assert 0.5 * limit < upper <= limit
    with pytest.warns(dm.IdentifiabilityWarning, match="may stop short"):
        assert fit.rates(method="profile").row(0)[3] == pytest.approx(limit, rel=0.02)
    with pytest.warns(dm.IdentifiabilityWarning):
        assert "may stop short" in fit.report(tmp_path / "r.html", method="profile").read_text()
    with pytest.warns(dm.IdentifiabilityWarning):
        assert "may stop short" in flat(fit.summary(method="profile"))


def test_estimates_that_have_run_far_off_give_no_rate_an_interval(field_data):
    survey = epoisses(field_data, "ALOMY").select(patches=range(1, 9))
    with pytest.warns(dm.DormancyWarning):
        rates = dm.AbundanceModel(colonisation=None).fit(survey).rates()
    assert rates["lower"].null_count() == len(rates)


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_a_process_that_is_off_has_a_rate_of_exactly_zero(method):
    rates = example_fit(survival=None).rates(method=method)
    assert rates.filter(pl.col("rate").is_in(["survival", "lifetime"])).rows() == [
        ("survival", 0, 0, 0),
        ("lifetime", 1, 1, 1),
    ]


def with_effects(process, sd=1.5, **params):
    """A model with an effect of each patch on one process, at given parameters."""
    model = dm.AbundanceModel(neighbours=dm.within(1.5), **{process: "~ (1|patch)"})
    params = WEED | params | {f"{process}:sd(patch)": sd}
    survey = model.simulate(params, patches=49, times=6, coords=grid(49)).survey
    return dict(model.at(survey, params).rates().select("rate", "estimate").rows())


@pytest.mark.parametrize("process", ["seed_rain", "production", "emergence", "germination"])
def test_a_process_at_zero_has_no_rate_whatever_the_ground(process):
    rates = with_effects(process, survival=0, colonisation=0)
    found = [rates[n] for n in ("survival", "neighbour_colonisation", "lifetime", "years_to_empty")]
    assert found == pytest.approx([0, 0, 1, 1], abs=1e-8)


@pytest.mark.parametrize("process", ["seed_rain", "survival"])
def test_survival_under_effects_is_the_mean_over_the_banks_of_all_patches(process):
    """Two classes of bank that never shows, so each patch has a closed form."""
    model = dm.AbundanceModel(bank_classes=2, colonisation=None, **{process: "~ (1|patch)"})
    params = {"initial": 0, "emergence": -30, "germination": 0, "production": 0}
    params |= {"seed_rain": -1.0, "survival": 3.0, f"{process}:sd(patch)": 1.0}
    rates = model.at(dm.Survey.from_array(np.eye(60, 5, dtype=int)), params).rates()
    normal, weights = np.polynomial.hermite_e.hermegauss(40)
    rain, memory = (
        -1 + normal * (process == "seed_rain"),
        (3 + normal * (process == "survival")) / 2,
    )
    gains, loses = expit(rain), expit(-rain - memory)
    banks, kept = weights * gains / (gains + loses), 1 - loses / (1 - gains)
    expected = banks @ np.maximum(kept, 0) / banks.sum(), banks @ (1 / (1 - kept)) / banks.sum()
    found = rates.filter(pl.col("rate").is_in(["survival", "years_to_empty"]))["estimate"]
    assert found.to_list() == pytest.approx(expected, rel=0.02)
