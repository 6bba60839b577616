"""Fits of coupled chains: every method, what a fit offers, and what is refused."""

import json
import pickle
from pathlib import Path

import dormancy as dm
import numpy as np
import pytest
from dormancy.survey.model.simulation import grid_survey
from support.coupled_cases import BOTH, CASES, FULL, params_of
from support.surveys import with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.errors.DormancyWarning")

TRUTH = {"initial": 0, "emergence": -2.5, "germination": 5, "seed_rain": -2.5, "survival": 2.5}
TRUTH |= {"production": 1, "drift": 3}
DRIFT = dm.AbundanceModel(neighbours=dm.within(1.1), colonisation=None, drift=True)
#: Holds all but two parameters, so that a small survey determines those well.
KNOWN = {name: TRUTH[name] for name in TRUTH.keys() - {"seed_rain", "drift"}}
SAMPLED = ["sem", "mcem", "saem"]


@pytest.fixture(scope="module")
def small():
    return DRIFT.simulate(TRUTH, like=grid_survey(3, 150, 3), seed=0).survey


@pytest.fixture(scope="module")
def large():
    return with_gaps(DRIFT.simulate(TRUTH, like=grid_survey(25, 12, 3), seed=0).survey, 0.05)


@pytest.fixture(scope="module")
def fit(large):
    return DRIFT.fit(large, fixed=KNOWN)


@pytest.mark.parametrize("method", ["exact", "plug-in", "variational", *SAMPLED])
@pytest.mark.parametrize("process", ["drift", "spillover"])
def test_without_coupling_every_method_agrees_with_independent_chains(small, process, method):
    # Under the gate a neighbour's bank lets plants come up, even with spillover at 0.
    plain = dm.AbundanceModel(neighbours=dm.within(1.1), gated=process == "drift", bank_classes=2)
    survey, held = with_gaps(small, 0.05), {"initial": 0, "emergence": -2.5, "production": 1}
    expected = plain.fit(survey, fixed=held)
    found = plain.replace(**{process: True}).fit(survey, method=method, fixed={**held, process: 0})
    assert found.method == method and found.converged
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-3)
    for name, value in expected.params.items():
        assert found.params[name] == pytest.approx(value, abs=0.02)


def test_without_coupling_the_sampler_is_exact(large):
    plain = dm.AbundanceModel(neighbours=dm.within(1.1), persistence=True).likelihood(large)
    params = dict(zip(plain.names, params_of(plain), strict=True))
    expected = plain.design.model.at(large, params)
    found = plain.design.model.replace(drift=True).at(large, {**params, "drift": 0})
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-8)
    np.testing.assert_allclose(
        found.bank().to_numpy()[:, 1:].astype(float),
        expected.bank().to_numpy()[:, 1:].astype(float),
        atol=1e-9,
    )


@pytest.mark.parametrize("method", SAMPLED)
def test_stochastic_methods_reach_the_exact_maximum(small, method):
    exact = DRIFT.fit(small, fixed=KNOWN)
    found = DRIFT.fit(small, fixed=KNOWN, method=method)
    assert exact.method == "exact" and found.converged and found.loglik_error == 0
    assert 0 <= exact.loglik - found.loglik < 0.05


def test_a_bound_is_not_given_as_the_likelihood(small):
    found = DRIFT.fit(small, fixed=KNOWN, method="variational")
    assert found.loglik == DRIFT.loglik(small, found.params) > found.trace[-1]
    assert "approximate" in dm.compare([found])["note"].item()
    with pytest.raises(dm.ModelError, match="maximum"):
        found.coefficients(method="profile")


def test_a_fit_beyond_the_exact_limit(fit, large):
    assert fit.method == "saem" and fit.converged and 0 < fit.loglik_error < 0.3
    drift = fit.coefficients().row(-1, named=True)
    assert abs(drift["estimate"] - 3) < 3 * drift["std_error"] < 4
    assert "Monte Carlo error" in str(fit)
    assert DRIFT.fit(large, fixed=KNOWN, threads=1).params == fit.params
    again = DRIFT.at(large, fit.params)
    assert abs(again.loglik - fit.loglik) < 3 * np.hypot(again.loglik_error, fit.loglik_error)
    assert not DRIFT.fit(large, fixed=KNOWN, iterations=2).converged


def test_comparison(fit, large):
    null = DRIFT.replace(drift=None).fit(large, fixed=KNOWN)
    test = dm.likelihood_ratio(null, fit).row(0, named=True)
    assert test["replicates"] == 0 and test["p_value"] == test["p_chi_square"] > test["p_error"] > 0
    again = DRIFT.fit(large, fixed=KNOWN, seed=1)
    assert "within the Monte Carlo error" in dm.compare([fit, again])["note"][1]
    spillover = DRIFT.replace(drift=None, spillover=True).fit(large, fixed=KNOWN)
    with pytest.raises(dm.ModelError, match="under the gate"):
        dm.likelihood_ratio(null, spillover)


def test_a_saved_fit_forecasts_alike(fit, tmp_path):
    for copy in (dm.load(fit.save(tmp_path / "fit.json")), pickle.loads(pickle.dumps(fit))):
        assert copy.loglik_error == fit.loglik_error
        assert copy.forecast(2, simulations=50).equals(fit.forecast(2, simulations=50))


def test_a_fit_saved_in_format_1_opens():
    path = Path(__file__).parents[2] / "fixtures" / "v1" / "coupled.json"
    saved, stored = dm.load(path), json.loads(path.read_text())
    assert saved.method == "saem" and saved.model.unsurveyed == "hidden"
    again = saved.model.at(saved.survey, stored["params"])
    assert abs(again.loglik - stored["loglik"]) < 4 * np.hypot(
        again.loglik_error, saved.loglik_error
    )
    assert saved.forecast(simulations=50).height == len(saved.survey.patches)


def test_the_forecast_matches_the_exact_one():
    case = CASES["mixture"]
    model, names = case.likelihood.design.model, case.likelihood.names
    found = model.at(case.survey, dict(zip(names, case.theta, strict=True))).forecast()
    longer = dm.Survey.from_array(np.c_[case.plants, [-1] * 3], n_classes=3)
    exact = model.likelihood(longer).predictions(case.theta)[:, -1]
    np.testing.assert_allclose(found.select("p0", "p1", "p2"), exact, atol=0.03)


def test_the_report(fit, tmp_path, undrawn):
    page = fit.report(tmp_path / "report.html").read_text()
    assert "Monte Carlo error" in page and "Bacave" in page


def test_hidden_neighbours_need_gaps_to_matter(small, large):
    model = dm.AbundanceModel(neighbours=dm.within(1.1), unsurveyed="hidden")
    assert model.fit(small).params == model.replace(unsurveyed="skipped").fit(small).params
    for method in ("plug-in", "variational"):
        with pytest.raises(dm.ModelError, match="hidden"):
            model.fit(large, method=method)


@pytest.mark.parametrize(
    "options",
    [{"method": "profile"}, {"method": "bootstrap"}, {"method": "robust", "groups": "time"}],
)
def test_intervals_that_need_an_exact_likelihood_are_refused(fit, options):
    with pytest.raises(dm.ModelError, match="Monte Carlo"):
        fit.coefficients(**options)


def test_an_estimate_is_not_passed_off_as_exact(large):
    with pytest.raises(dm.ModelError, match="1,024 combinations"):
        DRIFT.loglik(large, TRUTH)
    with pytest.raises(dm.ModelError, match="1,024 combinations"):
        DRIFT.fit(large, method="exact")


@pytest.mark.parametrize(
    ("options", "method", "reason"),
    [
        ({"transition": "table"}, "auto", "table law"),
        ({"neighbours": dm.kernel()}, "auto", "kernel"),
        ({"neighbours": dm.rings([1.1, 2])}, "auto", "first ring"),
        ({"unsurveyed": "guess"}, "auto", "unsurveyed"),
        ({"neighbours": "all"}, "variational", "12 neighbours"),
        ({"neighbours": np.eye(25, k=1) + 2 * np.eye(25, k=2)}, "variational", "equal weights"),
        ({}, "em", "saem"),
    ],
)
def test_refusals(large, options, method, reason):
    with pytest.raises(dm.ModelError, match=reason):
        DRIFT.replace(**options).fit(large, method=method)


def test_too_many_neighbours_are_refused():
    with pytest.raises(dm.ModelError, match="500 neighbours"):
        dm.AbundanceModel(drift=True).likelihood(grid_survey(502, 2, 3))


@pytest.mark.parametrize("patches", [3, 12])
def test_extreme_parameters_give_a_number_or_an_error(patches):
    survey = dm.Survey.from_array(np.resize(FULL, (patches, 3)), n_classes=3)
    model, rng = dm.AbundanceModel(**BOTH), np.random.default_rng(0)
    names = model.likelihood(survey).names
    for size in (10, 30, 100, 1000, 1e50):
        try:
            found = model.at(survey, dict(zip(names, size * rng.normal(size=9), strict=True)))
            bank = found.likelihood.posterior(found.theta)
        except dm.ModelError as error:
            assert "probability zero" in str(error) and size > 10
        else:
            assert found.loglik < 0 and np.isfinite(found.loglik_error)
            np.testing.assert_allclose(bank.sum(axis=2), 1)


def test_a_rival_maximum_is_named():
    # Ungated, a mirror image is as high; a patch with no neighbours keeps the two apart.
    model = DRIFT.replace(gated=False, neighbours=np.eye(12, k=-1))
    survey = model.simulate(TRUTH, patches=12, times=40, n_classes=3).survey
    image = dict(TRUTH, initial=0, emergence=-2.5 + 10 / 3, germination=-5, production=-1)
    image["seed_rain"] = 2.5 - 2.5 * 2 / 3
    found = model.fit(survey, starts=[TRUTH, image], fixed={"survival": 2.5, "drift": 0})
    assert any(isinstance(warning, dm.RivalMaximaWarning) for warning in found.warnings)
