import dormancy as dm
import numpy as np
import pytest
from dormancy.inference.mixing import mixing
from scipy.optimize import minimize
from scipy.signal import lfilter
from support.surveys import ARTICLE, WEED, example_fit, grid, laws


def test_the_default_fit_em_and_scipy_reach_one_maximum():
    fit = example_fit()
    by_em = fit.model.fit(fit.survey, method="em", starts=1)
    plain = minimize(
        lambda theta: [-v / 1000 for v in fit.likelihood(theta)],
        list(WEED.values()),
        jac=True,
        tol=1e-9,
    )
    assert fit.converged and by_em.converged and not fit.warnings
    assert fit.theta == pytest.approx(plain.x, abs=1e-3)
    assert by_em.theta == pytest.approx(plain.x, abs=1e-3)
    assert np.abs(fit.likelihood(fit.theta)[1]).max() < 1e-3


def test_fixing_a_process_at_zero_is_turning_it_off():
    full, off = example_fit(), example_fit(colonisation=None)
    held = full.model.fit(full.survey, fixed={"colonisation": 0})
    assert held.aic == pytest.approx(off.aic, abs=1e-6)
    assert held.coefficients().row(-1) == ("colonisation", 0, None, None, None)
    assert full.model.fit(full.survey, fixed=WEED).loglik == full.model.loglik(full.survey, WEED)


def test_the_penalty_is_a_ridge_and_stays_out_of_the_likelihood():
    fit = example_fit(penalty=0.5)
    value, gradient = fit.likelihood(fit.theta)
    assert gradient == pytest.approx(2 * 0.5 * fit.theta, abs=1e-3)
    assert fit.loglik == pytest.approx(value)


@pytest.mark.parametrize("method", ["auto", "em"])
def test_of_two_mirror_images_positive_germination_is_reported(method):
    model = dm.AbundanceModel(gated=False)
    survey = model.simulate(ARTICLE, patches=10, times=100).survey
    mirror = {
        "initial": 1,
        "emergence": 1.5,
        "germination": -6.5,
        "seed_rain": -0.2,
        "survival": 4,
        "production": -4,
        "colonisation": -2,
    }
    assert model.loglik(survey, mirror) == pytest.approx(model.loglik(survey, ARTICLE))
    assert model.fit(survey, starts=mirror, method=method).theta == pytest.approx(
        model.fit(survey, starts=ARTICLE).theta, abs=1e-2
    )


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(dm.DormancyWarning):
        fit = dm.AbundanceModel().fit(dm.example().survey, iterations=3)
    assert not fit.converged
    assert isinstance(fit.warnings[0], dm.ConvergenceWarning)
    assert "DID NOT CONVERGE" in str(fit)


@pytest.mark.parametrize(
    ("classes", "options", "error", "message"),
    [
        ([[1], [0]], {}, dm.DataError, "single year"),
        ([[0, 0], [0, -1]], {}, dm.DataError, "never seen"),
        ([[0, 1]], {"fixed": {"survive": 1}}, dm.ModelError, 'Did you mean "survival"'),
        ([[0, 1]], {"method": "newton"}, dm.ModelError, "Choose from"),
        ([[0, 1]], {"method": "gibbs"}, dm.ModelError, "table"),
        ([[0, 1]], {"starts": 0}, dm.ModelError, "starts"),
        ([[0, 1]], {"seed": -1}, dm.ModelError, "seed"),
        ([[0, 1]], {"threads": 0}, dm.ModelError, "threads"),
    ],
)
def test_a_fit_that_cannot_be_made(classes, options, error, message):
    with pytest.raises(error, match=message):
        dm.AbundanceModel().fit(dm.Survey.from_array(classes), **options)


def test_data_that_the_model_cannot_produce():
    survey = dm.Survey.from_array([[0, 1, 0, 1]] * 3)
    with pytest.raises(dm.ModelError, match="impossible"):
        dm.OccupancyModel(seed_rain=None, survival=None).fit(survey)


@pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
def test_gibbs_draws_follow_the_posterior_found_by_quadrature():
    model = dm.AbundanceModel(emission="table", colonisation=None)
    truth = {
        "initial": 0.0,
        "emission[1|bank=1]": 0.5,
        "seed_rain": -1.0,
        "survival": 4.0,
        "production": 2.0,
    }
    survey = model.simulate(truth, patches=12, times=8, n_classes=2).survey
    fixed = {name: truth[name] for name in ("seed_rain", "survival", "production")}
    fit = model.fit(survey, method="gibbs", fixed=fixed, iterations=1500)
    chances = (np.arange(80) + 0.5) / 80  # both priors are flat for a probability
    pairs = np.stack(np.meshgrid(chances, chances), axis=-1).reshape(-1, 2)
    weights = np.exp(
        fit.likelihood(
            np.c_[np.log(pairs / (1 - pairs)), np.tile(list(fixed.values()), (len(pairs), 1))]
        )[0]
    )
    mean = weights @ pairs / weights.sum()
    spread = np.sqrt(weights @ (pairs - mean) ** 2 / weights.sum())
    drawn, table = 1 / (1 + np.exp(-fit.draws[:, :, :2].reshape(-1, 2))), fit.coefficients()
    assert (
        np.abs(drawn.mean(axis=0) - mean) < 4 * spread / np.sqrt(table["ess"][:2].to_numpy())
    ).all()
    assert drawn.std(axis=0) == pytest.approx(spread, rel=0.1)
    assert fit.converged and table["r_hat"].max() < 1.02
    with pytest.raises(dm.ModelError, match="Gibbs"):
        dm.compare([fit])


@pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
def test_a_table_law_is_at_least_as_good_as_the_binomial_that_it_contains():
    plain = dm.AbundanceModel(colonisation=None)
    survey = plain.simulate(
        {k: WEED[k] for k in list(WEED)[:-1]}, patches=100, times=15, n_classes=3
    ).survey
    fit = plain.replace(emission="table", transition="table").fit(survey, starts=3)
    assert fit.loglik > plain.fit(survey).loglik
    assert laws(fit.emission_table())[0].tolist() == [1, 0, 0]
    assert list(fit.fixed) == [f"transition[{k}|bank=0,plants={y}]" for y in (1, 2) for k in (1, 2)]


def test_mixing_of_an_autoregression_and_of_chains_that_disagree():
    draws = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 5000, 1)), axis=1)
    r_hat, size = mixing(draws)
    assert r_hat[0] < 1.01
    assert size[0] == pytest.approx(20_000 * 0.2 / 1.8, rel=0.15)
    assert mixing(draws + np.arange(4)[:, None, None])[0][0] > 1.2


def test_a_large_survey_reaches_its_own_maximum_by_way_of_a_pilot():
    model = dm.AbundanceModel(neighbours=dm.nearest(4))
    survey = model.simulate(WEED, patches=21_000, times=20, coords=grid(21_000)).survey
    fit = model.fit(survey, starts=4)
    assert fit.likelihood.pilot().observations < survey.surveyed / 8
    assert fit.converged and fit.maxima["starts"].sum() == 4
    value, gradient = model.likelihood(survey)(fit.theta)
    assert fit.loglik == pytest.approx(value, abs=1e-6)
    assert gradient @ fit._estimate.curvature.covariance @ gradient < 1e-6
